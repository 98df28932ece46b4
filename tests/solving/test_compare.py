from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from pytest import approx

import rld_opt as rld
from rld_opt.lp import solve as lp
from rld_opt.problem.decisions import decision_tree
from tests.builders import row_of_markets
from tests.random_models import models, outcome


def check_agreement(model):
    by_curves = outcome(rld.solve, model)
    if isinstance(by_curves, type):
        assert outcome(lambda model: rld.solve(model, method="lp"), model) is by_curves
        return
    comparison = rld.compare(model)
    assert comparison.cost_difference <= 1e-9
    assert comparison.suboptimal_decisions == 0
    if not any(np.any(offer.slope) for _, offer in model.offers()):
        assert comparison.textbook_cost is not None
    assert comparison.agree


@settings(max_examples=120)
@given(models())
def test_the_solvers_agree_on_random_trees_blocks_and_prices(model):
    check_agreement(model)


@settings(max_examples=120)
@given(models(curves=True, limits=True))
def test_the_solvers_agree_on_every_cost_form_and_reliability_limit(model):
    check_agreement(model)


@settings(max_examples=80)
@given(models(curves=True, limits=True, wild=True))
def test_the_solvers_give_the_same_verdict_where_prices_cross(model):
    check_agreement(model)


def test_the_random_models_reach_every_verdict():
    from tests.random_models import random_model

    found = [
        outcome(rld.solve, random_model(seed, curves=True, limits=True, wild=True))
        for seed in range(40)
    ]
    kinds = {each if isinstance(each, type) else type(each) for each in found}
    assert kinds == {rld.Solution, rld.InfeasibleError, rld.UnboundedError}


def test_the_default_tree_of_three_markets_is_within_three_in_ten_thousand(cases):
    comparison = rld.compare(rld.load(cases / "three_markets.toml"))
    assert comparison.agree
    assert comparison.lp_cost == approx(57001.85877, rel=3e-4)
    assert comparison.tree_loss == approx(comparison.lp_cost / 57001.85877 - 1, abs=1e-6)


def mislead_the_lp(monkeypatch, wrong_model):
    solve_tree = lp.solve_tree
    monkeypatch.setattr(lp, "solve_tree", lambda _: solve_tree(decision_tree(wrong_model, 6)))


def test_compare_fails_when_one_solver_is_given_a_wrong_price(monkeypatch):
    mislead_the_lp(monkeypatch, row_of_markets([52, 60.001], error_std=[170, 60]))
    comparison = rld.compare(row_of_markets([52, 60], error_std=[170, 60]), branches=6)
    assert not comparison.agree
    assert comparison.to_dict()["agree"] is False
    assert "DISAGREE" in str(comparison)


def test_compare_fails_when_one_solver_finds_no_optimum(monkeypatch):
    mislead_the_lp(monkeypatch, row_of_markets([52, (60, 55)], error_std=[170, 60]))
    with pytest.raises(rld.DisagreementError, match="the LP says"):
        rld.compare(row_of_markets([52, 60], error_std=[170, 60]), branches=6)


def test_compare_finds_a_wrong_decision_at_a_node_too_rare_to_show_in_the_cost(monkeypatch):
    tree = rld.Tree(parent=[-1, 0, 0], probability=[1, 1 - 1e-14, 1e-14], demand=[None, 100, 900])
    solve_tree = lp.solve_tree

    def careless(decisions):
        plan = solve_tree(decisions)._plan
        first, second = plan.positions
        return rld.Solution.of_plan(
            replace(plan, positions=(first, second - np.array([0, 1]))), "lp"
        )

    monkeypatch.setattr(lp, "solve_tree", careless)
    comparison = rld.compare(row_of_markets([52, 60], demand=tree))
    assert comparison.cost_difference < 1e-12
    assert comparison.suboptimal_decisions == 1
    assert comparison.to_frame()["lp_regret"].max() == approx(1000 - 60)

"""The textbook program is right by itself, and so it catches faults that both solvers share."""

import json
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import rld_opt as rld
from rld_opt.problem import decisions, horizon
from rld_opt.textbook import textbook_program
from tests.builders import fan, row_of_markets


def test_it_is_a_plain_pyomo_model_with_the_reference_cost(cases):
    model = rld.load(cases / "small_tree.toml")
    program = textbook_program(model, model.demand)
    pyo.SolverFactory("highs").solve(program)
    expected = json.loads((cases / "small_tree.json").read_text())["expected_cost"]
    assert pyo.value(program.expected_cost) == approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", ["weather_tree", "three_markets", "rts_merit_order", "battery"])
def test_it_agrees_with_both_solvers_on_the_bundled_models(name):
    model = rld.load(name).replace(storage=None, ramp=None, risk_aversion=None)
    found = rld.compare(model, branches=None if isinstance(model.demand, rld.Tree) else 5).to_dict()
    assert found["textbook_cost"] == approx(found["threshold_cost"], rel=1e-9)
    assert found["agree"]


@pytest.mark.parametrize(
    ("name", "branches", "reason"),
    [("cost_curves", 3, "a curved cost"), ("lolp_limit", 3, "full distribution")],
)
def test_compare_says_why_it_was_not_run(name, branches, reason):
    found = rld.compare(rld.load(name), branches=branches).to_dict()
    assert found["textbook_cost"] is None
    assert found["agree"]
    assert reason in " ".join(found["notes"])


def two_hours():
    """By hand: 100 MW are held. Buy 10 and 30 MW, the limits, then cover each outcome at 80."""
    demand = fan([[120, 140], [200, 260]], [0.25, 0.75])
    offer = {"price": [50, 40], "limit": [10, 30]}
    return row_of_markets([offer, 80], demand=demand, initial_supply=100)


def changed_horizon(monkeypatch, change):
    lay_out = horizon._lay_out
    monkeypatch.setattr(horizon, "_lay_out", lambda model: change(lay_out(model)))


def changed_first_market(monkeypatch, **changes):
    def change(laid_out):
        first, *others = laid_out.offers
        buy = replace(first.buy, **{k: f(getattr(first.buy, k)) for k, f in changes.items()})
        return replace(laid_out, offers=(replace(first, buy=buy), *others))

    changed_horizon(monkeypatch, change)


def equal_probabilities(monkeypatch):
    level = decisions.Level

    def wrong(node, parent, chance, probability):
        return level(node, parent, *[np.full(node.size, 1 / node.size)] * 2)

    monkeypatch.setattr(decisions, "Level", wrong)


FAULTS = {
    "a block's length": lambda patch: changed_horizon(patch, lambda h: replace(h, period_hours=2)),
    "a price's period": lambda patch: changed_first_market(patch, price=np.flipud),
    "a probability": equal_probabilities,
    "the initial supply": lambda patch: changed_horizon(
        patch, lambda h: replace(h, initial_supply=0 * h.initial_supply)
    ),
    "a limit": lambda patch: changed_first_market(patch, width=lambda width: width + 1),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_compare_catches_a_fault_in_the_layout_that_both_solvers_share(fault, monkeypatch):
    assert rld.compare(two_hours()).agree
    FAULTS[fault](monkeypatch)
    comparison = rld.compare(two_hours())
    by_hand = 10 * 50 + 30 * 40 + 80 * (0.25 * (10 + 10) + 0.75 * (90 + 130))
    assert comparison.textbook_cost == approx(by_hand, rel=1e-12)
    assert comparison.lp_cost == approx(comparison.threshold_cost, rel=1e-12)
    assert not comparison.agree

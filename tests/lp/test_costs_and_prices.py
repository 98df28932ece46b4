"""The LP against closed forms: its trades, its marginal prices and its curved costs."""

import json
import math
import re

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar

import rld_opt as rld
from rld_opt.lp import search
from rld_opt.problem.decisions import decision_tree
from tests.builders import fan, row_of_markets

DEMANDS = np.array([800.0, 950, 1000, 1300])


def least(cost):
    return minimize_scalar(cost, bounds=(0, 2000), method="bounded", options={"xatol": 1e-9})


@pytest.mark.parametrize("name", ["small_tree", "storage_inventory"])
def test_the_reference_trees_give_their_costs(cases, name):
    expected = json.loads((cases / f"{name}.json").read_text())["expected_cost"]
    solution = rld.solve(rld.load(cases / f"{name}.toml"), method="lp")
    assert solution.expected_cost == approx(expected, rel=1e-9)


@pytest.mark.parametrize("block", ["15min", "1h", "4h"])
def test_a_marginal_price_is_per_mwh_and_given_that_the_node_is_reached(block):
    """One node sells, one buys, and one holds, where a MWh averts a shortfall with chance 0.05."""
    tree = rld.Tree(
        parent=[-1, 0, 0, 0, 1, 2, 3, 3],
        probability=[1, 0.1, 0.7, 0.2, 1, 1, 0.95, 0.05],
        demand=[None] * 4 + [500, 2000, 900, 1100],
    )
    markets = [
        rld.Market("closed", lead="24h", block=block),
        rld.Market("open", lead="1h", block=block, buy=70, sell=30),
    ]
    model = rld.Model(
        markets=markets, demand=tree, penalty={"shortfall": 1000}, initial_supply=1000
    )
    frame = rld.solve(model, method="lp").to_frame()
    assert frame["trade"].tolist() == approx([0, -500, 1000, 0])
    assert frame["marginal_price"].tolist() == approx([0.1 * 30 + 0.7 * 70 + 0.2 * 50, 30, 70, 50])


@pytest.mark.parametrize("steps", [3, 200])
def test_a_merit_order_is_taken_exactly_however_long(steps):
    prices = np.linspace(20, 420, steps)
    order = {"steps": [[300 / steps, price] for price in prices]}
    solution = rld.solve(row_of_markets([order], demand=fan([1000]), shortfall=250), method="lp")
    cheap = prices[prices < 250]
    bought = 300 / steps * cheap.size
    assert solution.first_trade[0] == approx(bought, rel=1e-12)
    assert solution.expected_cost == approx(bought * cheap.mean() + 250 * (1000 - bought), 1e-12)
    assert solution.gap is None


@pytest.mark.parametrize(("mw", "money"), [(1, 1), (1e6, 1e-6), (1e-3, 1e3)])
def test_a_slope_buys_until_the_marginal_price_meets_the_penalty(mw, money):
    offer = {"price": 50 * money, "slope": 0.7 * money / mw}
    model = row_of_markets([offer], demand=fan([1000 * mw]), shortfall=300 * money)
    solution, bought = rld.solve(model, method="lp"), 250 / 0.7
    assert solution.first_trade[0] == approx(bought * mw, rel=1e-8)
    assert solution.expected_cost == approx((300_000 - 125 * bought) * mw * money, rel=1e-12)


def test_pieces_that_are_left_coarse_report_a_gap_that_holds_the_optimum(monkeypatch):
    monkeypatch.setattr(search, "_MOST_ROUNDS", 1)
    model = row_of_markets([{"price": 50, "slope": 0.7}], demand=fan([1000]), shortfall=300)
    solution, optimum = rld.solve(model, method="lp"), 300_000 - 125 * 250 / 0.7
    assert solution.expected_cost - solution.gap <= optimum < solution.expected_cost
    assert any("above the optimum" in note for note in solution.notes)


def test_a_slope_bounds_an_arbitrage_far_beyond_the_models_size():
    model = row_of_markets([{"price": 50, "slope": 1e-4}, (None, 60)], demand=fan([0.0, 10]))
    assert rld.solve(model, method="lp").first_trade[0] == approx(10 / 1e-4, rel=1e-7)


def test_a_python_cost_is_met_within_the_bound_that_the_result_states():
    def cost(mw):
        return 20_000 * math.expm1(mw / 500)

    solution = rld.solve(row_of_markets([cost], demand=fan(DEMANDS)), method="lp")
    best = least(lambda mw: cost(mw) + 1000 * np.maximum(DEMANDS - mw, 0).mean())
    bound = float(re.search(r"in pieces, .*?about (\S*\d)", " ".join(solution.notes))[1])
    assert abs(solution.expected_cost - best.fun) <= bound < 1e-4 * best.fun


@pytest.mark.parametrize(
    "penalty",
    [
        lambda demand, supply: 0.9 * (demand - supply) ** 2,
        lambda demand, supply: 2000 * np.maximum(demand - supply, 0) ** 2 / demand,
        lambda demand, supply: 50 * max(demand - supply, 0) ** 1.5 + 0.01 * supply**2,
    ],
)
def test_any_convex_penalty_gives_the_minimum_of_its_mean(penalty):
    solution = rld.solve(row_of_markets([52], demand=fan(DEMANDS), penalty=penalty), method="lp")
    best = least(lambda mw: 52 * mw + np.mean([penalty(demand, mw) for demand in DEMANDS]))
    assert solution.expected_cost == approx(best.fun, rel=1e-6)
    assert solution.first_trade[0] == approx(best.x, abs=0.05)


def test_a_curve_at_each_of_many_leaves_gives_the_closed_form():
    """The settlement costs 60 e + e^2 / 2 for an imbalance e of either sign."""
    demands = np.random.default_rng(0).normal(1000, 100, 300)
    curve = {"price": 60, "slope": 1}
    model = row_of_markets([52], demand=fan(demands), settlement={"buy": curve, "sell": curve})
    solution, bought = rld.solve(model, method="lp"), demands.mean() + 8
    assert solution.first_trade[0] == approx(bought, abs=2e-3)
    assert solution.expected_cost == approx(52 * bought - 480 + (demands.var() + 64) / 2, 1e-10)


def test_many_curves_that_are_steep_for_the_models_size_close_their_gap():
    demands = np.random.default_rng(0).normal(50_000, 3, 300)
    curve = {"price": 60, "slope": 1000}
    model = row_of_markets([52], demand=fan(demands), settlement={"buy": curve, "sell": curve})
    solution = rld.solve(model, method="lp")
    optimum = 52 * demands.mean() + 500 * demands.var() - 8**2 / 2000
    assert solution.expected_cost == approx(optimum, rel=1e-10)
    assert solution.gap is None


def test_a_curved_penalty_gets_a_smaller_default_tree():
    def leaves(slope):
        settlement = {"buy": {"price": 80, "slope": slope}}
        model = row_of_markets([52, 60], error_std=[100, 30], settlement=settlement)
        return decision_tree(model).tree.is_leaf.sum()

    assert 5000 < leaves(1) < leaves(0) / 3


def test_a_branch_of_probability_zero_sets_no_limit():
    model = row_of_markets(
        [{"price": 52, "limit": 1500}],
        demand=fan([1000, 9000], [1, 0]),
        reliability={"max_lolp": 0},
    )
    assert rld.solve(model, method="lp").expected_cost == approx(52_000)

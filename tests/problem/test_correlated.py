"""Revisions that last, as paths and as the timed tree of linked periods."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import rld_opt as rld
from rld_opt.problem.correlated import draw_revisions
from rld_opt.problem.horizon import lay_out
from rld_opt.solving.prepare import prepared

MARKETS = [rld.Market("early", lead="24h", buy=50), rld.Market("late", lead="0h", buy=100)]
STORE = rld.Storage(energy=20)


def linked(correlation, periods=2, markets=MARKETS, keys=(), **errors):
    demand = rld.Forecast([100] * periods, correlation=correlation, **errors)
    keys = {"penalty": {"shortfall": 1000}, "storage": STORE, **dict(keys)}
    return rld.Model(markets=markets, demand=demand, **keys)


def unlinked(model):
    return model.replace(storage=None, risk_aversion=None)


@pytest.mark.parametrize("shape", [stats.norm(5, 10), stats.expon(0, 10), stats.bernoulli(0.1)])
def test_any_revision_keeps_its_distribution_and_goes_with_the_next_by_the_hour(shape):
    model = linked(0.64, 5, [MARKETS[0].replace(block="30min")], revisions=[shape])
    (drawn,) = draw_revisions(lay_out(model), 0.64, np.random.default_rng(1), 400_000)
    assert np.corrcoef(drawn.T)[0] == approx(0.8 ** np.arange(5), abs=0.02)
    assert (drawn[:, -1].mean(), drawn[:, -1].std()) == approx(
        (shape.mean(), shape.std()), rel=0.04
    )


@pytest.mark.parametrize("correlation", [0, 0.5, 1])
def test_a_store_saves_less_the_longer_errors_last(correlation):
    # Buy 110 and 90. The store then covers all but two rises in a row, which cost 20 MWh at 100.
    solution = rld.solve(linked(correlation, revisions=[[-10, 10], 0]))
    assert solution.expected_cost == approx(50 * 200 + 20 * 100 * (1 + correlation) / 4)


def test_so_it_does_with_normal_errors_and_the_key_survives_the_variants(tmp_path):
    linked(0.9, 6, error_std=[10, 0]).save(tmp_path / "model.toml")
    lasting = rld.load(tmp_path / "model.toml")
    assert rld.scale_errors(rld.without(lasting, "late"), 2).demand.correlation == 0.9
    costs = [rld.solve(each).expected_cost for each in (linked(0, 6, error_std=[10, 0]), lasting)]
    none = rld.solve(unlinked(lasting)).expected_cost
    assert 0 < none - costs[1] < (none - costs[0]) / 2


@pytest.mark.parametrize(
    "model",
    [
        linked(0.8, 24, error_std=[20, 5]),
        linked(0.0, 24, revisions=[stats.laplace(3, 10), stats.gumbel_r(0, 4)]),
        linked(0.8, 8, [MARKETS[0].replace(block="4h"), MARKETS[1]], error_std=[[20, 10], 5]),
        linked(
            0.8,
            12,
            [MARKETS[0], rld.Market("mid", lead="6h", buy=60), MARKETS[1]],
            error_std=[20, 10, 5],
        ),
    ],
)
def test_each_period_of_the_tree_costs_what_the_closed_form_says(model):
    on_tree = rld.solve(unlinked(prepared(model)[0]))
    assert on_tree.expected_cost == approx(rld.solve(unlinked(model)).expected_cost, rel=0.005)


def test_a_limit_holds_on_the_distribution_and_not_only_on_the_leaves():
    keys = {"reliability": {"max_lolp": 1e-4}, "penalty": None, "storage": rld.Storage(energy=0)}
    solution = rld.solve(linked(0.5, 3, MARKETS[:1], keys, error_std=[10]), branches=[4])
    assert solution.first_trade == approx(100 + 10 * stats.norm.isf(1e-4))
    assert solution.lolp == approx(1e-4, rel=1e-3)


@pytest.mark.parametrize(("correlation", "std"), [(0, 10 * 4**0.5), (1, 10 * 4)])
def test_a_tail_cost_adds_up_the_errors_as_they_go_together(correlation, std):
    # Nothing can be bought in advance, so the cost is normal.
    market = rld.Market("none", lead="1h")
    averse = {"weight": 1, "tail_probability": 0.05}
    keys = {"penalty": None, "storage": None, "settlement": {"buy": 1, "sell": 1}}
    model = linked(correlation, 4, [market], keys | {"risk_aversion": averse}, error_std=[10])
    tail = std * stats.norm.pdf(stats.norm.isf(0.05)) / 0.05
    assert rld.solve(model).objective - 400 == approx(tail, rel=0.05)


def test_a_tree_that_cannot_tell_two_closes_apart_says_so():
    markets = [MARKETS[0], rld.Market("mid", lead="15min", buy=60), MARKETS[1]]
    notes = prepared(linked(0.5, 24, markets, error_std=[20, 10, 5]))[1]
    assert any("too few levels" in note for note in notes)


def test_a_market_that_foresees_its_revision_from_the_last_one_shows_in_a_note():
    # The second hour's early market has seen the first hour's revision, which lasts for certain.
    markets = [MARKETS[0].replace(lead="1h"), MARKETS[1].replace(buy=80)]
    model = linked(1, 2, markets, {"storage": rld.Storage(energy=0)}, revisions=[[-10, 10], 0])
    solution = rld.solve(model)
    assert solution.expected_cost == approx((50 * 90 + 80 * 20 / 2) + 50 * 100)
    assert any("2.8% below the closed form's" in note for note in solution.notes)


def test_a_curved_settlement_gets_a_smaller_tree_that_is_still_accurate():
    curved = {"buy": {"price": 150, "slope": 0.5}, "sell": {"price": 0, "slope": 0.5}}
    model = linked(0.8, 24, keys={"penalty": None, "settlement": curved}, error_std=[20, 5])
    on_tree = unlinked(prepared(model)[0])
    assert on_tree.demand.is_leaf.sum() * 24 < 5000
    assert rld.solve(on_tree).expected_cost == approx(
        rld.solve(unlinked(model)).expected_cost, rel=0.005
    )

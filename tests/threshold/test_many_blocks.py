"""Blocks that all differ are solved together, and each gets the answer that it has alone."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import rld_opt as rld
from rld_opt.probability.by_block import ByBlock, quantiles_by_block
from rld_opt.problem.horizon import lay_out
from rld_opt.threshold.on_revisions import solve_revisions
from rld_opt.threshold.recursion import COARSE, FINE, Recursion

HOURS = 10
RANDOM = np.random.default_rng(0)
PRICE, ERROR, FORECAST = RANDOM.uniform([[30], [0.2], [500]], [[80], [3], [1500]], (3, HOURS))
SHAPE = RANDOM.normal(0, 40, (HOURS, 4))
SAMPLES = [RANDOM.standard_t(5, 300) * size for size in (150, 50, 20)]
WEIGHTS = RANDOM.dirichlet(np.ones(300))
KINDS = ["flat", "limits", "slopes", "nested", "floor", "settlement", "samples", "few outcomes"]


def hours(kind, chosen):
    """Three markets over the `chosen` hours, each of which has its own prices and errors."""
    price, error, forecast = PRICE[chosen], ERROR[chosen], FORECAST[chosen]
    buy = [{"price": price + extra} for extra in (0, 8, 20)]
    sell, block = [price - less for less in (5, 12, 20)], "1h"
    demand = {"error_std": [170 * error, 60 * error, 20 * np.sqrt(error)]}
    keys = {"penalty": {"shortfall": 10 * price}}
    if kind == "limits":
        buy[1]["limit"], buy[2]["limit"] = 80 * error, 30
    if kind == "slopes":
        buy = [side | {"slope": 0.02 * error} for side in buy]
    if kind == "nested":
        block, keys = "15min", {"penalty": {"shortfall": 900}}
        buy[2], sell[2] = (price + 20).repeat(4), sell[2].repeat(4)
        forecast = (forecast[:, None] + SHAPE[chosen]).ravel()
    if kind == "floor":
        keys["reliability"] = {"max_lolp": 0.001}
    if kind == "settlement":
        sides = {"buy": price + 60, "sell": price - 28}
        keys = {"settlement": {key: {"price": at, "slope": 0.07} for key, at in sides.items()}}
    if kind == "samples":
        demand = {"revisions": [rld.Discrete(SAMPLES[0], WEIGHTS), *SAMPLES[1:]]}
    if kind == "few outcomes":
        demand = {"revisions": [each[:7] for each in SAMPLES]}
    markets = [
        rld.Market(f"m{at}", lead=f"{3 - at}h", block=length, buy=buy[at], sell=sell[at])
        for at, length in enumerate(["1h", "1h", block])
    ]
    return rld.Model(markets=markets, demand=rld.Forecast(forecast, **demand), **keys)


@pytest.mark.parametrize("kind", KINDS)
def test_each_hour_has_the_trades_and_the_cost_that_it_has_alone(kind):
    together = rld.solve(hours(kind, slice(None)))
    alone = [rld.solve(hours(kind, [hour])) for hour in range(HOURS)]
    assert together.first_trade.tolist() == [each.first_trade[0] for each in alone]
    for at, market in enumerate(together.markets):
        premiums = np.concatenate([each.markets[at].buy_premium for each in alone])
        np.testing.assert_array_equal(market.buy_premium, premiums)
    assert together.expected_cost == approx(sum(each.expected_cost for each in alone), rel=1e-7)
    assert together.lolp == approx(np.mean([each.lolp for each in alone]), rel=1e-3)
    assert together.policy.trade("m0", position=0) == approx(together.first_trade, abs=1e-9)


@pytest.mark.parametrize("kind", ["nested", "slopes", "samples"])
def test_the_coarse_resolution_is_good_to_a_thousandth_of_the_error(kind):
    horizon = lay_out(hours(kind, slice(4)))
    coarse, fine = (Recursion(horizon, each).rule(0).band for each in (COARSE, FINE))
    assert np.array(coarse) == approx(np.array(fine), abs=0.2)


@pytest.mark.parametrize("slope", [1e-4, 1e-2, 1.0])
def test_a_threshold_before_a_sloping_market_matches_quadrature(slope):
    def entering(position):
        """The price at which the later market's offer meets the chance of a shortfall."""

        def gap(bought):
            return 1000 * stats.norm.sf(position + bought, scale=20) - 60 - slope * bought

        if gap(0) <= 0:
            return gap(0) + 60
        return 60 + slope * optimize.brentq(gap, 0, 5000)

    kink = stats.norm.isf(0.06, scale=20)

    def expected(position):
        nodes, weights = np.polynomial.legendre.leggauss(48)
        total = 0
        for low, high in ((position - 600, kink), (kink, kink + 140)):
            held = low + (high - low) * (nodes + 1) / 2
            values = [entering(each) for each in held] * stats.norm.pdf(held, position, 80)
            total += (high - low) / 2 * weights @ values
        return total

    markets = [
        rld.Market("early", lead="2h", buy=52),
        rld.Market("late", lead="1h", buy={"price": 60, "slope": slope}),
    ]
    demand = rld.Forecast(1000, revisions=[stats.norm(0, 80), stats.norm(0, 20)])
    solution = rld.solve(rld.Model(markets=markets, demand=demand, penalty={"shortfall": 1000}))
    assert expected(solution.markets[0].buy_premium[0]) == approx(52, abs=2e-4)


def test_quantile_forecasts_are_met_exactly_and_have_tails():
    levels, quantiles = [0.1, 0.5, 0.9], np.array([[-80, 0, 30], [-5, 0, 200], [0, 0, 0.0]])
    revision = quantiles_by_block(levels, quantiles)

    def bought(level):
        market = rld.Market("spot", lead="1h", buy=100 * (1 - level))
        demand = rld.Forecast([1000] * 3, revisions=[revision])
        return rld.solve(rld.Model(markets=[market], demand=demand, penalty={"shortfall": 100}))

    for level, column in zip(levels, quantiles.T, strict=True):
        assert bought(level).first_trade == approx(1000 + column, abs=1e-9)
    # The density just inside is 0.4 / 200, so the tail's mean length is 50.
    assert bought(1 - 0.1 / np.e).first_trade[1] == approx(1250)


def test_the_cost_under_a_distribution_for_each_block_is_the_sum_of_theirs():
    parts = [rld.Discrete(SAMPLES[0]), rld.Discrete(SAMPLES[1], WEIGHTS)]
    market = rld.Market("spot", lead="1h", buy=50)
    demand = rld.Forecast([1000] * 2, revisions=[ByBlock(parts)])
    solution = rld.solve(rld.Model(markets=[market], demand=demand, penalty={"shortfall": 400}))
    costs = [
        min(
            50 * (1000 + x) + 400 * each.probabilities @ (each.values - x).clip(0)
            for x in each.values
        )
        for each in parts
    ]
    assert solution.expected_cost == approx(sum(costs), rel=1e-12)


def test_progress_counts_the_blocks():
    calls = []
    solve_revisions(hours("flat", slice(None)), lambda *counts: calls.append(counts))
    assert len(calls) > 1
    assert calls[-1] == (HOURS, HOURS)

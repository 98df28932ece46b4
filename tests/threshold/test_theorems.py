"""The paper's results, against values that come from outside the solver."""

from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, optimize, stats
from scipy.stats import norm

import rld_opt as rld
from tests.builders import fan, row_of_markets
from tests.random_models import models, outcome


def test_theorem_1_on_a_tree_matches_a_search_over_all_policies():
    low, high = [80, 120], [110, 170, 200]
    tree = rld.Tree(
        parent=[-1, 0, 0, 1, 1, 2, 2, 2],
        probability=[1, 0.4, 0.6, 0.7, 0.3, 0.5, 0.3, 0.2],
        demand=[None, None, None, *low, *high],
    )

    def cost(first, *seconds):
        total = 50 * first
        branches = [(0.4, low, [0.7, 0.3]), (0.6, high, [0.5, 0.3, 0.2])]
        for second, (chance, demands, chances) in zip(seconds, branches, strict=True):
            trade = (70 if second > first else 30) * (second - first)
            total += chance * (trade + 200 * np.maximum(np.subtract(demands, second), 0) @ chances)
        return total

    best = min(product([0, *low, *high], repeat=3), key=lambda positions: cost(*positions))
    solution = rld.solve(row_of_markets([50, (70, 30)], shortfall=200, demand=tree))
    assert solution.expected_cost == approx(cost(*best), rel=1e-13)
    assert solution.to_frame()["position"].tolist() == list(best)


def test_theorem_2_trades_to_the_nearest_point_of_the_band():
    policy = rld.solve(row_of_markets([(52, 40)], error_std=[170])).policy
    low, high = 1040 + 170 * norm.isf([0.052, 0.040])
    assert policy.band("m0", forecast=1040) == approx((low, high), abs=1e-3)
    trades = policy.trade("m0", forecast=1040, position=[0, (low + high) / 2, 2000])
    assert trades == approx([low, 0, high - 2000], abs=1e-3)


def test_theorem_3_buys_until_the_rising_price_meets_the_marginal_value():
    model = row_of_markets([{"price": 30, "slope": 0.05}], error_std=[170])
    best = optimize.brentq(lambda x: 1000 * norm.sf(x, 1000, 170) - 30 - 0.05 * x, 0, 3000)
    assert rld.solve(model).first_trade[0] == approx(best, abs=1e-3)


def test_theorem_4_premiums_do_not_depend_on_the_forecast():
    laws = [stats.laplace(5, 60), rld.Discrete([-30, 0, 45])]
    near, far = (
        rld.solve(row_of_markets([52, 60], forecast=f, revisions=laws)) for f in (900, 9e4)
    )
    assert far.first_trade - near.first_trade == approx([9e4 - 900], abs=1e-6)
    assert far.markets[1].buy_premium.tolist() == near.markets[1].buy_premium.tolist() == [45]


def test_formula_34_by_multivariate_normal_probabilities():
    """One more MWh is worth the price of the first later market in which one would buy."""
    left = np.array([170, 60, 20, 0])
    solution = rld.solve(row_of_markets([52, 60, 72], error_std=left[:3]))
    edges = np.array([market.buy_premium[0] for market in solution.markets[1:]] + [0])
    variances = left[0] ** 2 - left[1:] ** 2

    def not_yet_short(offset, markets):
        covariance = np.minimum.outer(variances[:markets], variances[:markets])
        limits = offset - edges[:markets]
        seeded = type(stats.multivariate_normal)(seed=1)
        return seeded.cdf(limits, cov=covariance, abseps=1e-7, releps=0)

    for offset in (-200, solution.markets[0].buy_premium[0], 0, 150):
        still_long = [1, *(not_yet_short(offset, markets) for markets in (1, 2, 3))]
        by_formula = -np.diff(still_long) @ [60, 72, 1000]
        assert solution.policy.marginal_value("m0", position=1000 + offset) == approx(
            by_formula, abs=5e-4
        )


@pytest.mark.parametrize("branches", [None, 7])
def test_slope_bounds_30_and_69(branches):
    """The cost to go is convex, with a slope between minus the next buy and sell prices."""
    prices = [(52, 45), (60, 35), (72, 20)]
    solution = rld.solve(row_of_markets(prices, error_std=[170, 60, 20]), branches=branches)
    positions = np.linspace(-1000, 3000, 4001)
    for market, (buy, sell) in enumerate([*prices[1:], (1000, 0)]):
        values = solution.policy.rule(market).value(positions, 0)
        assert (np.diff(values) <= 1e-12).all()
        assert values[[0, -1]] == approx([buy, sell], abs=1e-9)


CONTINUOUS = {
    "normal": stats.norm(20, 170),
    "lognormal": stats.lognorm(0.6, scale=300),
    "uniform": stats.uniform(-200, 500),
    "laplace": stats.laplace(0, 40),
    "gamma with a pole": stats.gamma(0.4, scale=90),
    "heavy tails": stats.t(3, scale=50),
    "no variance": stats.t(1.5, scale=50),
    "pareto": stats.pareto(1.8, scale=60),
    "triangular": stats.triang(0.3, -100, 400),
}


@pytest.mark.parametrize("law", CONTINUOUS.values(), ids=CONTINUOUS)
def test_newsvendor_closed_form(law):
    solution = rld.solve(row_of_markets([52], revisions=[law]))
    quantile, width = law.isf(0.052), law.isf(0.16) - law.ppf(0.16)
    shortfall = integrate.quad(lambda chance: law.isf(chance) - quantile, 0, 0.052)[0]
    assert solution.first_trade[0] == approx(1000 + quantile, abs=1e-5 * width)
    assert solution.expected_cost == approx(52 * (1000 + quantile) + 1000 * shortfall, rel=1e-6)
    assert solution.lolp == approx(0.052, rel=1e-4)


def test_newsvendor_for_poisson_demand_is_exact():
    law, values = stats.poisson(40), np.arange(200)
    solution = rld.solve(row_of_markets([52], forecast=0, revisions=[law]))
    quantile = law.isf(0.052)
    shortfall = law.pmf(values) @ np.maximum(values - quantile, 0)
    assert solution.first_trade[0] == quantile
    assert solution.expected_cost == approx(52 * quantile + 1000 * shortfall, rel=1e-12)
    assert solution.lolp == approx(law.sf(quantile), rel=1e-12)


def test_newsvendor_for_forecast_error_plus_outages():
    outages, chances = np.array([0, 200, 400]), np.array([0.9, 0.08, 0.02])
    revision = rld.Sum(stats.norm(0, 50), rld.Discrete(outages, chances))
    solution = rld.solve(row_of_markets([52], revisions=[revision]))
    best = optimize.brentq(lambda x: norm.sf(x, outages, 50) @ chances - 0.052, 0, 900)
    z = (best - outages) / 50
    shortfall = 50 * (norm.pdf(z) - z * norm.sf(z)) @ chances
    assert solution.first_trade[0] == approx(1000 + best, abs=1e-3)
    assert solution.expected_cost == approx(52 * (1000 + best) + 1000 * shortfall, rel=1e-6)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (stats.norm(0, 0.17), stats.norm(0, 170)),
        (stats.norm(0, 170), stats.norm(0, 0.17)),
        (stats.uniform(-90, 200), stats.expon(-30, 30)),
        (stats.t(2.5, scale=80), stats.t(2.2, scale=30)),
        (stats.lognorm(1.2, -50, 50), stats.laplace(3, 20)),
    ],
    ids=["tiny then large", "large then tiny", "with corners", "heavy tails", "skewed"],
)
def test_two_markets_match_quadrature(first, second):
    solution = rld.solve(row_of_markets([52, 60], revisions=[first, second]))
    later = second.isf(0.06)

    def worth(offset):
        def short_at_the_end(chance):
            return second.sf(offset - first.ppf(chance))

        held = first.cdf(offset - later)
        corners = first.cdf(offset - second.isf([0.03, 1e-2, 1e-3, 1e-5, 1e-9]))
        tail = integrate.quad(short_at_the_end, 0, held, points=corners, limit=200)[0]
        return 60 * (1 - held) + 1000 * tail

    premium = solution.markets[0].buy_premium[0]
    within = 1e-5 * max(law.isf(0.16) - law.median() for law in (first, second))
    assert solution.markets[1].buy_premium[0] == approx(later, abs=3 * within)
    assert worth(premium - within) > 52 > worth(premium + within)


def test_thousands_of_samples_give_the_empirical_answer():
    rng = np.random.default_rng(1)
    first, second = 150 * rng.standard_t(5, 3000), 60 * rng.standard_normal(3000) + 9
    solution = rld.solve(row_of_markets([52, 60], revisions=[first, second]))
    later = np.sort(second)[-181]
    ranked = np.sort(second)
    above = np.append(np.cumsum(ranked[::-1])[::-1], 0)

    def cost(offset):
        held = np.maximum(offset - first, later)
        index = np.searchsorted(ranked, held)
        shortfall = (above[index] - held * (ranked.size - index)) / ranked.size
        return 52 * (1000 + offset) + np.mean(60 * (held - offset + first) + 1000 * shortfall)

    best = optimize.minimize_scalar(cost, bounds=(-500, 500), options={"xatol": 1e-8})
    assert solution.markets[1].buy_premium[0] == later
    assert solution.expected_cost == approx(best.fun, rel=1e-8)


def test_a_tie_gives_the_smallest_trade_though_rounding_blurs_it():
    tenths = fan(list(range(10, 110, 10)), [0.1] * 10)
    for held, trade in [(0, 70), (75, 0), (200, -120)]:
        model = row_of_markets([(30, 30)], shortfall=100, demand=tenths, initial_supply=held)
        assert rld.solve(model).first_trade[0] == trade


@pytest.mark.parametrize("later", [52, 45])
def test_nothing_is_bought_early_when_a_later_market_is_no_dearer(later):
    solution = rld.solve(row_of_markets([52, later], error_std=[170, 60]))
    assert solution.first_trade[0] == 0
    assert solution.to_dict()["markets"][0]["buy_premium"] == [None]


@pytest.mark.parametrize("unit", [1e6, 1e-4])
def test_watts_and_per_unit_scale_the_answer(unit):
    model = row_of_markets(
        [52, 60, 72], forecast=1000 * unit, error_std=unit * np.array([170, 60, 20])
    )
    assert rld.solve(model).expected_cost == approx(57001.85877 * unit, rel=1e-6)


def test_errors_by_block_solve_each_block_on_its_own():
    stds = np.array([0, 30, 170, 30])
    solution = rld.solve(row_of_markets([52], forecast=[900, 950, 1000, 800], error_std=[stds]))
    assert solution.markets[0].buy_premium == approx(stds * norm.isf(0.052), abs=1e-3)
    assert solution.lolp == approx(0.052 * 3 / 4, rel=1e-4)


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.integers(40, 90), st.integers(0, 39)), min_size=3, max_size=3),
    st.lists(st.integers(0, 200), min_size=3, max_size=3),
    st.floats(0, 1),
)
def test_one_more_market_or_a_better_forecast_never_costs_more(prices, errors, shrink):
    errors = sorted(errors, reverse=True)

    def cost(prices, errors):
        return rld.solve(row_of_markets(prices, error_std=errors)).expected_cost

    whole = cost(prices, errors)
    assert whole <= cost(prices[:2], errors[:2]) * (1 + 1e-6)
    assert whole <= cost(prices[::2], errors[::2]) * (1 + 1e-6)
    assert cost(prices, [*errors[:2], shrink * errors[2]]) <= whole * (1 + 1e-6)
    assert cost(prices, shrink * np.array(errors)) <= whole * (1 + 1e-6)


def test_under_a_reliability_limit_one_more_market_can_cost_more():
    """The limit then holds at every close of the later market, not just on average over them."""
    limit = {"reliability": rld.Reliability(max_lolp=0.2), "shortfall": 0}
    one = rld.solve(row_of_markets([52], error_std=[170], **limit))
    two = rld.solve(row_of_markets([52, 900], error_std=[170, 120], **limit))
    assert one.expected_cost == approx(52 * (1000 + 170 * norm.isf(0.2)), rel=1e-9)
    assert two.expected_cost > 1.1 * one.expected_cost


@settings(max_examples=150)
@given(
    st.one_of(
        models(tree=False),
        models(tree=False, curves=True, limits=True),
        models(tree=False, curves=True, wild=True),
    )
)
def test_convolution_of_discrete_revisions_equals_their_whole_tree(model):
    convolved = outcome(rld.solve, model)
    on_tree = outcome(lambda model: rld.solve(model, branches=9), model)
    if isinstance(on_tree, type):
        assert convolved is on_tree
        return
    for key in ("expected_cost", "first_trade", "lolp", "shortfall_mwh", "surplus_mwh"):
        assert getattr(convolved, key) == approx(getattr(on_tree, key), rel=1e-9, abs=1e-6)
    for pair in zip(convolved.markets, on_tree.markets, strict=True):
        for one, other in pairwise(pair):
            assert (one.bought_mwh, one.sold_mwh) == approx(
                (other.bought_mwh, other.sold_mwh), abs=1e-6
            )

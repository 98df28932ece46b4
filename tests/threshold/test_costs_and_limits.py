"""Costs and penalties given in Python, and the reliability limits."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, optimize, stats
from scipy.stats import norm

import rld_opt as rld
from rld_opt.problem.horizon import lay_out
from tests.builders import fan, row_of_markets


def shortfall(supply):
    z = (supply - 1000) / 170
    return 170 * (norm.pdf(z) - z * norm.sf(z))


COSTS = {
    "cubic": lambda q: 30 * q + 2e-5 * q**3,
    "with a kink": lambda q: max(40 * q, 300 * q - 260 * 1100),
    "exponential, of numbers only": lambda q: 9000 * math.expm1(q / 500),
    "with a barrier": lambda q: -9000 * math.log(1 - q / 1300),
    "with a cost when idle": lambda q: 500 + 52 * q,
}


@pytest.mark.parametrize("cost", COSTS.values(), ids=COSTS)
def test_any_convex_cost_is_minimised(cost):
    def total(q):
        return cost(q) + 1000 * shortfall(q)

    best = optimize.minimize_scalar(total, bounds=(0, 1299), options={"xatol": 1e-9})
    solution = rld.solve(row_of_markets([cost], error_std=[170]))
    assert solution.expected_cost == approx(best.fun, rel=1e-7)
    assert solution.first_trade[0] == approx(best.x, abs=2e-3)


def test_a_cost_function_is_followed_as_far_as_selling_pays():
    model = row_of_markets([lambda q: 1e-4 * q**2, (None, 60)], forecast=0, error_std=[0, 0])
    assert rld.solve(model).first_trade[0] == approx(60 / 2e-4, rel=1e-9)


def test_a_concave_revenue_sells_until_it_meets_the_marginal_value():
    model = row_of_markets([(None, lambda q: 90 * q - 0.1 * q**2)], forecast=-300, error_std=[70])
    best = optimize.brentq(lambda q: 90 - 0.2 * q - 1000 * norm.cdf(q, 300, 70), 0, 400)
    assert rld.solve(model).first_trade[0] == approx(-best, abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"prices": [lambda q: 100 * np.sqrt(q)]}, r"market.m0.buy: .*must be convex"),
        ({"prices": [(50, lambda q: q**2)]}, r"market.m0.sell: .*must be concave"),
        ({"prices": [lambda q: np.where(q > 900, np.inf, q)]}, "give a limit"),
        ({"prices": [lambda: 1]}, "the function raised TypeError"),
        ({"prices": [50], "penalty": lambda d, x: -abs(d - x)}, "penalty: .*not convex"),
        ({"prices": [50], "penalty": lambda d, x: 1e4 * (d > x)}, "penalty: .*convex"),
    ],
)
def test_a_function_that_is_not_convex_and_finite_is_refused(keys, words):
    with pytest.raises(rld.InputError, match=words):
        row_of_markets(error_std=[170], **keys)


def test_a_quadratic_penalty_has_its_closed_form():
    solution = rld.solve(
        row_of_markets([52], error_std=[170], penalty=lambda d, x: 0.4 * (d - x) ** 2)
    )
    assert solution.first_trade[0] == approx(1000 - 52 / 0.8, abs=1e-3)
    assert solution.expected_cost == approx(52 * 935 + 0.4 * (170**2 + 65**2), rel=1e-7)


def exponential_penalty(width, **keys):
    return row_of_markets(
        [52], error_std=[40], penalty=lambda d, x: math.exp((d - x) / width), **keys
    )


@pytest.mark.parametrize("width", [100, 30, 15])
def test_an_exponential_penalty_has_its_closed_form(width):
    premium = 40**2 / (2 * width) - width * math.log(52 * width)
    solution = rld.solve(exponential_penalty(width))
    assert solution.first_trade[0] == approx(1000 + premium, abs=4e-4)
    assert solution.expected_cost == approx(52 * (1000 + premium + width), rel=1e-6)


def test_what_the_pieces_miss_is_measured_and_too_much_is_refused():
    solution = rld.solve(exponential_penalty(10))
    missed = 52 * (1000 + 80 - 10 * math.log(520) + 10) - solution.expected_cost
    assert f"miss this cost by about {missed:.1g}." in solution.notes[-1]
    with pytest.raises(rld.InputError, match="rises too steeply"):
        rld.solve(exponential_penalty(3))
    assert rld.solve(exponential_penalty(30, forecast=-1000)).expected_cost == approx(0, abs=1e-9)


def test_a_cost_that_may_be_infinite_is_said_to_be():
    model = row_of_markets([52], revisions=[stats.t(2)], penalty=lambda d, x: (d - x) ** 2)
    assert "may be infinite" in rld.solve(model, branches=3).notes[1]


def test_a_penalty_that_would_drown_the_prices_in_rounding_is_refused():
    with pytest.raises(rld.InputError, match=r"penalty.shortfall: 1e\+15 is over"):
        row_of_markets([52], error_std=[170], shortfall=1e15)


def test_a_threshold_far_out_in_a_heavy_tail_keeps_its_shortfall():
    law = stats.t(2.5, scale=100)
    held = law.isf(55e-5)
    revisions = [stats.laplace(0, 0.1), law]
    model = row_of_markets([None, None], forecast=-held, revisions=revisions)
    expected = integrate.quad(law.sf, held, np.inf)[0]
    assert rld.solve(model).shortfall_mwh == approx(expected, rel=2e-5)


@pytest.mark.parametrize("method", ["threshold", "lp"])
def test_a_penalty_that_depends_on_demand_itself_is_solved_on_a_tree(method):
    def penalty(demand, supply):
        return 2000 * np.maximum(demand - supply, 0) ** 2 / demand

    demands = np.array([700, 950, 1000, 1400])
    best = optimize.minimize_scalar(lambda x: 52 * x + penalty(demands, x).mean(), bounds=(0, 2000))
    model = row_of_markets([52], revisions=[demands - 1000], penalty=penalty)
    solution = rld.solve(model, method=method)
    assert solution.expected_cost == approx(best.fun, rel=1e-8)
    assert solution.first_trade[0] == approx(best.x, abs=0.05)


@pytest.mark.parametrize("law", [stats.norm(0, 80), stats.t(4, scale=50), stats.uniform(-90, 150)])
def test_a_floor_behind_a_rising_price_passes_back_as_a_slope(law):
    """The last market must buy what is missing, at 60 and 0.5 more for each MW."""
    limit = rld.Reliability(max_lolp=0)
    model = row_of_markets([52, {"price": 60, "slope": 0.5}], revisions=[law, 0], reliability=limit)

    def worth(offset):
        beyond = integrate.quad(law.sf, offset, law.support()[1])[0]
        return 60 * law.sf(offset) + 0.5 * beyond

    best = optimize.brentq(lambda offset: worth(offset) - 52, -89, 59)
    assert rld.solve(model).first_trade[0] == approx(1000 + best, abs=1e-3)


@pytest.mark.parametrize("branches", [None, 5])
@pytest.mark.parametrize(
    ("limits", "margin"),
    [
        ({"max_lolp": 0.001}, 170 * norm.isf(0.001)),
        (
            {"max_crar": {"tail_probability": 0.01, "mw": 50}},
            170 * norm.pdf(norm.isf(0.01)) / 0.01 - 50,
        ),
        ({"max_lolp": 0.3, "max_crar": {"tail_probability": 0.5, "mw": 200}}, 170 * norm.isf(0.3)),
    ],
)
def test_a_limit_sets_the_floor_of_the_law_also_on_a_cut_tree(limits, margin, branches):
    model = row_of_markets([52], error_std=[170], shortfall=0, reliability=limits)
    assert rld.solve(model, branches=branches).first_trade[0] == approx(1000 + margin, abs=1e-8)


def test_a_limit_on_surplus_caps_what_the_penalty_would_buy():
    model = row_of_markets([52], error_std=[170], reliability={"max_surplus_probability": 0.6})
    assert rld.solve(model).first_trade[0] == approx(1000 + 170 * norm.ppf(0.6), abs=1e-8)


@pytest.mark.parametrize("on_a_tree", [False, True])
@pytest.mark.parametrize(
    ("limits", "position"),
    [
        ({"max_lolp": 0}, 400),
        ({"max_lolp": 0.1}, 300),
        ({"max_lolp": 0.3}, 200),
        ({"max_lolp": 0.29}, 300),
        ({"max_lolp": 1}, 0),
        ({"max_crar": {"tail_probability": 0.2, "mw": 10}}, 340),
    ],
)
def test_limits_on_discrete_demand_are_exact(limits, position, on_a_tree):
    values, chances = [100, 200, 300, 400, 999], [0.4, 0.3, 0.2, 0.1, 0]
    demand = (
        fan(values, chances)
        if on_a_tree
        else rld.Forecast(0, revisions=[rld.Discrete(values, chances)])
    )
    model = row_of_markets([52], demand=demand, shortfall=0, reliability=limits)
    assert rld.solve(model).first_trade[0] == approx(position, abs=1e-9)


def test_a_floor_that_the_last_market_cannot_reach_passes_back():
    revisions = [stats.uniform(-100, 200), stats.uniform(-10, 20)]
    prices = [52, {"price": 40, "limit": 30}]
    model = row_of_markets(prices, revisions=revisions, shortfall=0, reliability={"max_lolp": 0})
    solution = rld.solve(model)
    assert solution.first_trade[0] == approx(1000 + 100 + 10 - 30, abs=1e-9)
    assert solution.lolp == 0


@pytest.mark.parametrize("method", ["threshold", "lp"])
@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {"prices": [{"price": 52, "limit": 900}], "forecast": [800, 1000], "error_std": [0]},
            r'after "m0" for period 2.* 100 MW are missing',
        ),
        ({"prices": [52, None], "error_std": [170, 0]}, '"m1" cannot buy, but'),
        (
            {"prices": [52, {"price": 60, "limit": 500}], "error_std": [170, 0]},
            r'"m1" can buy only so much, but the revision after "m0" is unbounded',
        ),
        (
            {
                "prices": [{"price": 52, "limit": 100}, {"price": 60, "limit": 50}],
                "demand": rld.Tree(
                    names=["now", "calm", "storm"],
                    parent=[-1, 0, 0],
                    probability=[1, 0.9, 0.1],
                    demand=[None, 120, 175],
                ),
            },
            r'after "m1" at node "storm".* 25 MW are missing',
        ),
        (
            {
                "prices": [52],
                "revisions": [[0, 80]],
                "reliability": {"max_lolp": 0, "max_surplus_probability": 0.1},
            },
            "at least 1,080 MW and at most 1,000 MW, so 80 MW are missing",
        ),
    ],
)
def test_an_infeasible_limit_names_the_market_the_place_and_the_missing_power(keys, words, method):
    model = row_of_markets(**{"reliability": {"max_lolp": 0.01}, **keys})
    with pytest.raises(rld.InfeasibleError, match=words):
        rld.solve(model, method=method)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"prices": [-5]}, r'bought at -5 in "m0" can be left as surplus at a cost of 0.*surplus'),
        ({"prices": [50], "shortfall": 0, "surplus": -30}, "so that their sum is at least 0"),
        ({"prices": [50], "settlement": {"sell": 30}}, "A side that is left out is 0"),
        ({"prices": [(50, 55)]}, r'bought at 50 in "m0" can be sold at 55 in "m0"'),
        ({"prices": [(None, 55), 52]}, r'sold at 55 in "m0" can be bought at 52 in "m1"'),
        ({"prices": [(None, 55)], "shortfall": 0}, "left unserved at a penalty of 0.*shortfall"),
    ],
)
def test_unbounded_profit_names_the_two_prices(keys, words):
    with pytest.raises(rld.UnboundedError, match=words):
        rld.solve(row_of_markets(error_std=[50] * len(keys["prices"]), **keys))


def test_crossed_prices_within_a_limit_are_bought_and_sold_at_once():
    model = row_of_markets([(50, {"price": 55, "limit": 200})], error_std=[0])
    solution = rld.solve(model)
    assert solution.expected_cost == approx(50 * 1200 - 55 * 200, rel=1e-12)
    assert solution.markets[0].sold_mwh == approx(200, rel=1e-12)


def test_a_negative_price_is_ordinary_where_surplus_has_a_cost():
    solution = rld.solve(row_of_markets([-5], forecast=-300, error_std=[170], surplus=20))
    assert solution.first_trade[0] == approx(-300 + 170 * norm.isf(15 / 1020), abs=1e-3)


def test_crossing_prices_are_bought_and_sold_until_they_meet():
    """Selling s at 70 - 0.2 s meets the steps at 30, 40 and 50 at s = 200, 150 and 100."""
    steps = [[100, 30], [0, 35], [60, 40], [20, 40], [120, 50], [50, 90]]
    model = row_of_markets([({"steps": steps}, {"price": 70, "slope": 0.2})], error_std=[0])
    bought, sold = lay_out(model).offers[0].split(np.array([-300.0, -120, 0, 60, 150, 320]))
    assert bought == approx([0, 80, 150, 180, 250, 320])
    assert sold == approx([300, 200, 150, 120, 100, 0])

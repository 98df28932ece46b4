"""Storage, ramp limits and risk aversion, against searches and a plain LP."""

from itertools import product

import numpy as np
import pytest
from pytest import approx

import rld_opt as rld
from rld_opt.problem.horizon import lay_out
from tests.builders import fan, row_of_markets
from tests.lp.scenario_form import decisions_of, optimum, random_case
from tests.random_models import random_model

IDLE = {
    "storage": {"energy": 0, "efficiency": 0.8},
    "ramp": {"limit": 1e12},
    "risk_aversion": {"weight": 0, "tail_probability": 0.1},
}
PRICES, SHORTFALL, SURPLUS = [20, 70, 40], 200, 15
PATHS = np.array([[2, 1, 0], [2, 1, 4], [2, 5, 1], [2, 5, 3]])
CHANCES = np.array([0.15, 0.45, 0.3, 0.1])


def unfolding(**links):
    """Hours 0 and 1 are decided at the root, and hour 2 once hour 1 has shown its demand."""
    tree = rld.Tree(
        names=["root", "low", "high", *"abcd"],
        parent=[-1, 0, 0, 1, 1, 2, 2],
        probability=[1, 0.6, 0.4, 0.25, 0.75, 0.75, 0.25],
        demand=[None] * 3 + PATHS.tolist(),
        known_at=["-1h", "2h", "3h"],
    )
    return rld.Model(
        markets=[rld.Market("hourly", lead="0h", buy=PRICES)],
        demand=tree,
        penalty={"shortfall": SHORTFALL, "surplus": SURPLUS},
        **links,
    )


def plans(values):
    """Every choice for the four decisions of `unfolding`: plans by scenarios by periods."""
    return np.array(list(product(values, repeat=4)))[:, [[0, 1, 2]] * 2 + [[0, 1, 3]] * 2]


def costs(bought, released=0):
    short = PATHS - bought - released
    return (PRICES * bought + np.maximum(SHORTFALL * short, -SURPLUS * short)).sum(axis=-1)


def hours(prices, demands, **keys):
    market = rld.Market("hourly", lead="1h", buy=prices)
    return rld.Model(markets=[market], demand=fan([demands]), **keys)


@pytest.mark.parametrize(("energy", "power", "initial"), [(2, 2, 0), (3, 1, 2), (1, 2, 1)])
def test_storage_matches_a_search_over_whole_mw(energy, power, initial):
    released = plans(range(-power, power + 1))
    level = initial - released.cumsum(axis=-1)
    fits = ((level >= 0) & (level <= energy)).all(axis=(1, 2))
    total = costs(plans(range(7))[:, None], released[fits]) + 3 * level[fits].sum(axis=-1)
    store = {"energy": energy, "power": power, "initial": initial, "holding_cost": 3}
    solution = rld.solve(unfolding(storage=store))
    assert solution.expected_cost == approx((total @ CHANCES).min(), rel=1e-12)


@pytest.mark.parametrize("limit", [0, 1, 2])
def test_a_ramp_limit_matches_a_search_over_whole_mw(limit):
    bought = plans(range(7))
    allowed = bought[(np.abs(np.diff(bought)) <= limit).all(axis=(1, 2))]
    solution = rld.solve(unfolding(ramp={"limit": limit}))
    assert solution.expected_cost == approx((costs(allowed) @ CHANCES).min(), rel=1e-12)
    assert solution.expected_cost > (costs(bought) @ CHANCES).min()


@pytest.mark.parametrize(("weight", "worst"), [(0.4, 2), (0.8, 5), (1, 1), (1, 10)])
def test_risk_aversion_matches_a_search_over_the_purchase(weight, worst):
    """Of ten equal outcomes. Without a surplus penalty, the optimum is at one of the demands."""
    demands = np.array([3, 8, 15, 21, 22, 30, 41, 47, 60, 95])
    bought = np.arange(100)[:, None]
    paid = np.sort(52 * bought + 80 * np.maximum(demands - bought, 0))
    objective = (1 - weight) * paid.mean(axis=1) + weight * paid[:, -worst:].mean(axis=1)
    risk = {"weight": weight, "tail_probability": worst / 10}
    model = row_of_markets([52], demand=fan(demands), shortfall=80, risk_aversion=risk)
    solution = rld.solve(model)
    assert solution.first_trade[0] == approx(objective.argmin())
    assert solution.to_dict()["objective"] == approx(objective.min(), rel=1e-12)
    assert solution.expected_cost == approx(paid[objective.argmin()].mean(), rel=1e-12)


def test_at_full_weight_the_scenarios_outside_the_tail_waste_nothing():
    model = row_of_markets(
        [None, 60], demand=fan([100, 900]), risk_aversion={"weight": 1, "tail_probability": 0.5}
    )
    solution = rld.solve(model)
    assert (solution.expected_cost, solution.objective) == approx((60 * 500, 60 * 900))


@pytest.mark.parametrize(("seed", "weight"), [(189, 1), (195, 1), (237, 1), (115, 0.5), (165, 0.5)])
def test_a_trade_that_breaks_even_is_no_arbitrage_under_risk_aversion(seed, weight):
    """Power is paid for at just what its surplus costs. A limit that is far off changes nothing."""
    model = random_model(seed, curves=seed % 3 > 0, wild=seed % 5 == 0)

    def objective(limit):
        first, *later = (market.replace(sell=None) for market in model.markets)
        linked = model.replace(
            markets=[first.replace(buy={"price": -model.penalty.surplus, "limit": limit}), *later],
            demand=model.demand.replace(buy=None, sell=None),
            storage={"energy": 30, "power": 20, "efficiency": 0.8},
            ramp={"limit": 1e9},
            risk_aversion={"weight": weight, "tail_probability": 0.2},
        )
        return rld.solve(linked).objective

    assert objective(np.inf) == approx(objective(100 * (lay_out(model).scale + 30)), rel=1e-8)


@pytest.mark.parametrize("seed", range(48))
def test_any_mix_of_links_matches_a_plain_lp_in_any_units(seed):
    case, (mw, money) = random_case(seed), [(1, 1), (1e6, 1e-6), (1e-3, 1e3)][seed % 3]
    if (expected := optimum(case)) is None:
        with pytest.raises(rld.InfeasibleError):
            rld.solve(case.model(mw, money), method="lp")
        return
    solution = rld.solve(case.model(mw, money), method="lp")
    objective = solution.expected_cost if solution.objective is None else solution.objective
    assert objective / mw / money == approx(expected, rel=1e-9)
    assert optimum(case, fixed=decisions_of(case, solution, mw)) == approx(expected, rel=1e-9)


def test_linked_decisions_are_the_best_at_rare_and_impossible_nodes():
    checked = 0
    for seed in range(24):
        case = random_case(seed, chances=(0, 1, 1e-12))
        case.risk, case.never_short = None, False
        if case.period == case.markets[-1][1]:
            made = decisions_of(case, rld.solve(case.model(), method="lp"))
            for node in np.flatnonzero(np.array(case.chance) < 1e-6).tolist():
                earlier = {name: mw for name, mw in made.items() if node not in case.path(name[1])}
                if len(earlier) < len(made):
                    best = optimum(case, start=node, fixed=earlier)
                    assert optimum(case, start=node, fixed=made) == approx(best, rel=1e-7)
                    checked += 1
    assert checked > 10


@pytest.mark.parametrize("seed", range(12))
def test_idle_links_give_the_threshold_solvers_cost(seed):
    model = random_model(seed)
    exact = rld.solve(model, method="threshold").expected_cost
    assert rld.solve(model.replace(**IDLE)).expected_cost == approx(exact, rel=1e-9)


def test_a_timed_tree_written_out_from_revisions_gives_the_closed_form():
    """Two hours draw their own revisions, and each second market sees its own hour's first."""
    first, last, forecast = rld.Discrete([-30, 40], [0.6, 0.4]), rld.Discrete([-10, 15]), [100, 160]
    parent, chance, demand, level = [-1], [1.0], [np.array(forecast, float)], [0]
    for law, hour in (first, 0), (first, 1), (last, 0), (last, 1):
        start = len(parent)
        for node, at in product(level, range(2)):
            parent.append(node)
            chance.append(([0.6, 0.4] if law is first else [0.5, 0.5])[at])
            step = ([-30, 40] if law is first else [-10, 15])[at]
            demand.append(demand[node] + step * np.eye(2)[hour])
        level = range(start, len(parent))
    known_at = ["-48h", "-2h", "-1h", "1h", "2h"]
    tree = rld.Tree(parent=parent, probability=chance, demand=demand, known_at=known_at)
    model = rld.Model(
        markets=[
            rld.Market("day-ahead", lead="24h", buy=52, sell=45),
            rld.Market("intraday", lead="2h", buy=70, sell=30),
        ],
        demand=rld.Forecast(forecast, revisions=[first, last]),
        penalty={"shortfall": 300, "surplus": 5},
    )
    closed_form, timed = rld.solve(model), rld.solve(model.replace(demand=tree, **IDLE))
    assert (closed_form.method, timed.method) == ("threshold", "lp")
    assert timed.expected_cost == approx(closed_form.expected_cost, rel=1e-9)
    assert timed.first_trade == approx(closed_form.first_trade)


def test_scenarios_with_the_same_past_get_the_same_decisions():
    program = rld.build_lp(unfolding(storage={"energy": 2}, ramp={"limit": 3}))
    program.solve()

    def done(scenario, period):
        position = program.position[program.decision("hourly", scenario, period)]
        return position.value, program.stored[program.delivery(scenario, period)].value

    a, b, c, d = ([done(scenario, period) for period in range(3)] for scenario in "abcd")
    assert a[:2] == c[:2]
    assert (a, c) == (b, d)
    assert a[2] != c[2]


def test_efficiency_is_charged_on_the_way_in():
    store = {"energy": 40, "efficiency": 0.8}
    solution = rld.solve(hours([10, 90], [0, 100], penalty={"shortfall": 500}, storage=store))
    assert solution.first_trade == approx([50, 60])
    assert solution.to_frame()["stored"].tolist() == approx([40, 0])
    assert not any("at once in" in note for note in solution.notes)


def test_a_store_that_charges_and_discharges_at_once_says_so():
    store = {"energy": 100, "initial": 100, "power": 20, "efficiency": 0.75}
    solution = rld.solve(hours(-30, [50], penalty={"shortfall": 500, "surplus": 40}, storage=store))
    assert solution.expected_cost == approx(-30 * (50 + 20 - 15))
    assert any("charges and discharges at once in 1 of 1" in note for note in solution.notes)


def test_linked_periods_without_known_at_are_called_optimistic():
    def optimistic(model):
        return any("optimistic" in note for note in rld.solve(model, method="lp").notes)

    untimed = hours([10, 90], [0, 100], penalty={"shortfall": 500})
    assert optimistic(untimed.replace(ramp={"limit": 5}))
    assert not optimistic(untimed)
    assert not optimistic(unfolding(ramp={"limit": 5}))


@pytest.mark.parametrize("feature", IDLE)
def test_the_lp_is_chosen_for_a_link_and_the_threshold_solver_refuses_it(feature):
    model = unfolding(**{feature: IDLE[feature]})
    solution = rld.solve(model)
    assert solution.method == "lp"
    assert f"[{feature}]" in solution.notes[0]
    with pytest.raises(rld.InputError, match=rf"threshold solver .*\[{feature}\]"):
        rld.solve(model, method="threshold")


@pytest.mark.parametrize(
    "link",
    [
        {"storage": {"energy": 20}},
        {"ramp": {"limit": 20}},
        {"risk_aversion": {"weight": 0.5, "tail_probability": 0.1}},
    ],
)
def test_a_link_that_matters_refuses_blocks_that_share_one_draw(link):
    model = row_of_markets([52, 60], forecast=[100, 200], error_std=[30, 10])
    with pytest.raises(rld.InputError, match=f"{next(iter(link))}: .* Give demand a tree"):
        rld.solve(model.replace(**link), branches=4)
    idle = rld.solve(model.replace(**IDLE), branches=4)
    assert idle.expected_cost == approx(rld.solve(model, branches=4).expected_cost, rel=1e-9)


def test_a_store_helps_to_keep_a_reliability_limit_or_is_named_in_the_clash():
    model = hours({"price": 50, "limit": 200}, [100, 260], reliability={"max_lolp": 0})
    assert rld.solve(model.replace(storage={"energy": 60})).first_trade == approx([160, 200])
    with pytest.raises(rld.InfeasibleError) as clash:
        rld.solve(model.replace(storage={"energy": 60, "power": 59}))
    for limit in ("reliability limit on shortfall", "what a market can buy", "storage.power"):
        assert limit in str(clash.value)
    assert "sell" not in str(clash.value)


def test_a_ramp_that_cannot_follow_demand_names_the_three_limits():
    exactly = {"max_lolp": 0, "max_surplus_probability": 0}
    with pytest.raises(rld.InfeasibleError) as clash:
        rld.solve(hours(50, [100, 100, 300], reliability=exactly, ramp={"limit": 150}))
    for limit in ("supply_floor['0',2]", "supply_cap['0',1]", "ramp_limit['0',2]"):
        assert limit in str(clash.value)


def test_an_unbounded_profit_beside_a_store_names_the_two_prices():
    with pytest.raises(rld.UnboundedError, match=r"bought at -10 .* surplus at a cost of 4"):
        rld.solve(hours([-10, 60], [1, 1], penalty={"surplus": 4}, storage={"energy": 20}))

import json

import numpy as np
import pytest
from pytest import approx

import rld_opt as rld
from rld_opt.network import memory
from rld_opt.network.fast import solve as fast
from rld_opt.solving import network_compare
from tests.random_grids import bus, case, gen, line, polynomial, random_model, spot

BOTH = pytest.mark.parametrize("method", ["lp", "fast"])
PUBLISHED = ["certain_case3", "certain_case24", "certain_case300", "certain_pjm", "certain_rts"]


def check_against(file, method):
    fields = rld.solve(rld.load(file), method=method).to_dict()
    for key, known in json.loads(file.with_suffix(".json").read_text()).items():
        if isinstance(known, dict):
            assert {each: fields[key][each] for each in known} == approx(known, abs=1e-3)
        else:
            assert fields[key] == approx(known, rel=1e-7)


@BOTH
@pytest.mark.parametrize("name", ["two_bus", "two_bus_reserve"])
def test_the_examples_after_morales_have_their_known_answers(name, method, cases):
    check_against(cases / "network" / f"{name}.toml", method)


@pytest.mark.parametrize("name", [*PUBLISHED, "pjm_three_markets", "case118_100"])
def test_published_cases_have_their_known_answers(name, data):
    check_against(data.parent / "cases" / "network" / f"{name}.toml", "fast")


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 6, 7, 9, 11, 12, 13, 14, 18, 19, 21])
def test_the_solvers_agree_on_random_networks(seed):
    comparison = rld.compare(random_model(seed, curved=seed % 4 == 0))
    assert comparison.cost_difference < 1e-9
    assert comparison.fast_cost - comparison.fast.gap <= comparison.lp_cost + 1e-6


@pytest.mark.parametrize("seed", [5, 10, 15, 20, 30])
def test_the_threshold_solver_agrees_where_no_line_binds(seed):
    comparison = rld.compare(random_model(seed, curved=seed % 4 == 0, limited=False))
    assert comparison.threshold_cost == approx(comparison.lp_cost, rel=1e-8)


def test_compare_catches_a_fault_that_both_network_solvers_share(monkeypatch, cases):
    model = rld.load(cases / "network" / "two_bus.toml")
    assert rld.compare(model).agree
    lay_out = network_compare.network_problem

    def with_periods_twice_as_long(*arguments):
        problem = lay_out(*arguments)
        for level in (*problem.stages, problem.outcomes):
            vars(level)["hours"] *= 2
        return problem

    monkeypatch.setattr(network_compare, "network_problem", with_periods_twice_as_long)
    assert not rld.compare(model).agree


@BOTH
@pytest.mark.parametrize("seed", [2, 3, 7])
def test_a_price_lies_between_the_one_sided_differences_of_the_cost(seed, method):
    model, step = random_model(seed), 0.01
    solution = rld.solve(model, method=method)
    hours = model.period_length.total_seconds() / 3600
    own = {row[0]: row[2] for row in model.network.case["bus"]} | model.demand.forecast
    for at, price in list(solution.nodal_price.items())[:3]:
        costs = [
            rld.solve(
                model.replace(
                    demand=model.demand.replace(
                        forecast={**model.demand.forecast, at: np.add(own[at], change)}
                    )
                ),
                method="lp",
            ).expected_cost
            for change in (-step, step)
        ]
        below, above = np.diff([costs[0], solution.expected_cost, costs[1]]) / step
        assert min(below, above) - 1e-3 <= hours * np.sum(price) <= max(below, above) + 1e-3


@BOTH
def test_surplus_cannot_be_a_phantom_load_that_relieves_a_line(method):
    # A third of what bus 1 sends to bus 2 goes by bus 3. A load at 3 would push back on that line.
    lines = [line(1, 2), line(1, 3), line(3, 2, rating=10)]
    grid = case([bus(1), bus(2, 90), bus(3)], [gen(1, 500)], lines, [polynomial(10, 0)])
    solution = rld.solve(spot(grid), method=method)
    assert solution.expected_cost == approx(30 * 10 + 60 * 1000)
    assert solution.bus_lolp == {1: 0, 2: 1, 3: 0}
    assert solution.congestion == {1: 0, 2: 0, 3: 1}


@BOTH
def test_a_first_block_holds_one_schedule_over_its_periods(method):
    grid = case([bus(1)], [gen(1, 500)], [], [polynomial(10, 0)])
    markets = [
        rld.Market("hourly", lead="2h", buy={"plus": [0, 1]}),
        rld.Market("halves", lead="1h", block="30min", buy={"plus": 8}, sell={"plus": -2}),
    ]
    model = spot(grid, markets=markets, demand={"forecast": {1: [10, 30, 50, 90]}})
    solution = rld.solve(model, method=method)
    assert solution.schedule[1] == approx([30, 90], abs=1e-6)
    assert solution.expected_cost == approx(10 * 90 + 90 + 2 * (20 + 40) / 2)
    # The conventional schedule is each hour's mean.
    assert solution.conventional_cost == approx(10 * 90 + 70 + (8 + 2) * (10 + 20) / 2)


@BOTH
def test_a_tree_may_end_early_leave_blanks_and_hold_impossible_scenarios(method):
    grid = case([bus(1, 50), bus(2, 5)], [gen(1, 500)], [line(1, 2)], [polynomial(10, 0)])
    markets = [rld.Market("a", lead="2h"), rld.Market("b", lead="1h", buy={"plus": 1})]
    tree = rld.Tree(
        parent=[-1, 0, 0, 0, 2, 2],
        probability=[1, 0.5, 0.5, 0, 0.9, 0.1],
        demand={1: [np.nan, np.nan, np.nan, 999, 10, 70]},
    )
    cost = rld.solve(spot(grid, markets=markets, demand=tree), method=method).expected_cost
    assert cost == approx(11 * (55 + 75) / 2)
    told = spot(grid, markets=markets, demand={"tree": tree, "forecast": {1: 20, 2: 0}})
    assert rld.solve(told, method=method).expected_cost == approx(11 * (20 + 70) / 2)


@BOTH
def test_an_island_without_supply_is_named_and_sheds_its_demand(method):
    grid = case([bus(1, 10), bus(4, 7), bus(5)], [gen(1, 50)], [line(4, 5)], [polynomial(10, 0)])
    solution = rld.solve(spot(grid), method=method)
    assert solution.expected_cost == approx(100 + 7000)
    assert solution.nodal_price == approx({1: 10, 4: 1000, 5: 1000})
    assert "the island of buses 4 and 5" in solution.notes[0]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([], "island of bus 4 cannot balance: 7 MW"),
        ([line(1, 4, rating=5)], "bus 4 misses by 2 MW"),
    ],
)
def test_an_island_that_cannot_balance_is_named(lines, message):
    grid = case([bus(1), bus(4, shunt=7)], [gen(1, 50)], lines, [polynomial(0.1, 10, 0)])
    with pytest.raises(rld.InfeasibleError, match=message):
        rld.solve(spot(grid))


def test_the_lp_takes_over_where_the_fast_solver_proves_nothing(monkeypatch):
    monkeypatch.setattr(fast, "_MOST_STEPS", 3)
    model = spot(case([bus(1, 10)], [gen(1, 50)], [], [polynomial(0.1, 10, 0)]))
    solution = rld.solve(model)
    assert (solution.method, solution.expected_cost) == ("lp", approx(110))
    with pytest.raises(rld.NoOptimumError, match="could not certify"):
        rld.solve(model, method="fast")


@BOTH
def test_a_program_that_would_not_fit_is_refused_before_it_is_built(monkeypatch, method):
    monkeypatch.setattr(memory, "memory", lambda: 50_000)
    with pytest.raises(rld.InputError, match="GB of memory"):
        rld.solve(rld.load("six_buses"), method=method)

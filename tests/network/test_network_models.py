import tomllib

import highspy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import rld_opt as rld
from tests.random_grids import bus, case, gen, line, polynomial, spot


@pytest.fixture
def two_bus(cases):
    return rld.load(cases / "network" / "two_bus.toml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("{ 1 = 46 }", "{ 9 = 46 }", "demand.forecast: bus 9 is not in the case"),
        ("{ 1 = 46 }", "{ north = 46 }", "north: this is no bus"),
        ("{ 1 = 46 }", "46", "demand.forecast: a network needs it by bus"),
        ("{ 1 = 46 }", "{ 1 = [1, 2], 2 = [1, 2, 3] }", "from 2 to 3 periods"),
        ("{ 1 = [-16, 24] }", "{ 3 = [-16, 24] }", "revisions.1: bus 3"),
        ("{ 1 = [-16, 24] }", "{ 1 = [-16, 24], 2 = [1] }", "drawn together"),
        ("[0.6, 0.4]", "[0.6, 0.6]", "probabilities: they sum to 1.2"),
        ("}, 0]", "}, 5]", "revisions.2: a network needs it by bus"),
        ("{ 1 = 5 }", "{ 4 = 5 }", "balancing.buy.plus: there is no generator 4"),
        ("{ 1 = 5 }", "[5, 6]", "there are 2 values"),
        ("{ 1 = 5 }", "{ 1 = -2 }", "generator 1 would earn"),
        ("{ plus = 0 }", "50", "day-ahead.buy.price: on a network"),
        ("{ plus = 0 }", "{ plus = 0, reserve = 1 }", "Move the key to a later market"),
        ("[penalty]\nshortfall = 200", "", "penalty: a network needs"),
        ("[penalty]", "[ramp]\nlimit = 5\n[penalty]", "ramp: networks do not support"),
        ("[penalty]", "[reliability]\nmax_lolp = 0.1\n[penalty]", "reliability: networks do not"),
        ("[network]", "initial_supply = 5\n[network]", "initial_supply: networks do not"),
        ("revisions = ", "error_std = [9, 0] # ", "error_std: networks do not"),
        ('[network]\ncase = "two_bus.m"', "", r"add a \[network\]"),
    ],
)
def test_what_does_not_fit_the_network_is_refused_by_its_key(cases, monkeypatch, old, new, message):
    monkeypatch.chdir(cases / "network")
    keys = tomllib.loads((cases / "network" / "two_bus.toml").read_text().replace(old, new))
    with pytest.raises(rld.InputError, match=message):
        rld.solve(rld.Model(**keys))


@pytest.mark.parametrize("study", ["simulate", "fit", "worth"])
def test_a_study_without_networks_refuses_them_by_name(two_bus, study):
    with pytest.raises(rld.InputError, match=rf"{study} does not support \[network\]"):
        getattr(rld, study)(two_bus)


def test_a_model_survives_saving_with_revisions_or_a_tree(two_bus, tmp_path):
    rld.export(two_bus, tmp_path / "tree.csv")
    for model in (two_bus, two_bus.replace(demand={"tree": tmp_path / "tree.csv"})):
        model.save(tmp_path / "saved.toml")
        assert rld.load(tmp_path / "saved.toml") == model
        assert rld.solve(model).conventional_cost == approx(3720)


def test_reserves_fuel_and_energy_add_up(cases):
    solution = rld.solve(rld.load(cases / "network" / "two_bus_reserve.toml"))
    costs = {"buy": [16, 13, 10], "sell": [15, 12, 9]}
    held = solution.reserve["balancing"]
    reserve = sum(np.dot(list(held[side].values()), costs[side]) for side in costs)
    fuel = solution.to_frame().query("element == 'generator'")["output"] @ [10, 30, 35]
    assert reserve + fuel + solution.penalty_cost == approx(2620)
    assert sum(market.cost for market in solution.markets) + solution.penalty_cost == approx(2620)
    net = sum(market.bought_mwh - market.sold_mwh for market in solution.markets)
    assert net + solution.shortfall_mwh - solution.surplus_mwh == approx(106)


def test_the_program_takes_a_users_constraint_supply_and_integers(two_bus):
    program = rld.build_lp(two_bus)
    program.built = pyo.Var(within=pyo.Binary)
    for scenario, period in program.outcomes:
        program.other_supply[scenario, period, 2].expr += 10 * program.built
    program.expected_cost.expr += 250 * program.built
    assert program.solve().expected_cost == approx(3184 - 10 * 30 + 250)
    program.cap = pyo.Constraint(expr=program.output["day-ahead", "0", 0, 3] <= 45)
    program.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert program.solve().expected_cost == approx(3134 + 5 * (30 - 10))
    assert program.dual[program.cap] == approx(10 - 30)


def test_an_exported_program_has_the_same_optimum_in_highs(tmp_path):
    grid = case([bus(1, 10)], [gen(1, 50, 2)], [], [polynomial(0.1, 10, 3)])
    rld.export(spot(grid), tmp_path / "program.mps")
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "program.mps"))
    highs.run()
    assert highs.getObjectiveValue() == approx(113, rel=1e-8)


@pytest.fixture
def recorded(tmp_path):
    """Wind at bus 1 and load at bus 2, whose errors cancel in every hour."""
    errors = np.tile([-10.0, 0, 4, 6], 12)
    times = pd.date_range("2024-01-01", periods=48, freq="h")
    columns = {"wind_da": 20 + np.arange(48.0), "load_da": 100.0}
    frame = pd.DataFrame({"time": times, **columns})
    frame.assign(wind=frame.wind_da + errors, load=100 + errors).to_csv(
        tmp_path / "r.csv", index=False
    )
    entries = [
        {
            "file": tmp_path / "r.csv",
            "time": "time",
            "bus": at,
            "kind": kind,
            "actual": name,
            "forecasts": f"{name}_da",
        }
        for at, kind, name in ((1, "generation", "wind"), (2, "load", "load"))
    ]
    grid = case(
        [bus(1, 5), bus(2, 777)], [gen(1, 500)], [line(1, 2, rating=105)], [polynomial(10, 0)]
    )
    return spot(grid, history=entries)


def test_recorded_errors_are_taken_together_at_their_buses(recorded):
    solution = rld.solve(recorded)
    assert solution.schedule[1] == approx(5 + 100 - 43.5)
    assert (solution.bus_lolp[2], solution.shortfall_mwh) == approx((0.25, 0.25))
    day = rld.solve(recorded.replace(start="2024-01-02"), branches=1)
    assert day.schedule[1] == approx(105 - (44 + np.arange(24)))


def test_thinned_draws_keep_each_buss_mean(tmp_path):
    draws = np.random.default_rng(0).gamma(2, 10, (500, 2))
    grid = case([bus(1), bus(2)], [gen(1, 500)], [line(1, 2)], [polynomial(10, 0)])
    model = spot(grid, demand={"revisions": [{"values": {1: draws[:, 0], 2: draws[:, 1]}}]})
    rld.export(model, tmp_path / "tree.csv", branches=12)
    leaves = pd.read_csv(tmp_path / "tree.csv").dropna()
    assert len(leaves) <= 12
    values = leaves[["bus_1", "bus_2"]].to_numpy()
    assert leaves["probability"] @ values == approx(draws.mean(axis=0))
    assert values.sum(axis=1).max() > np.quantile(draws.sum(axis=1), 0.98)


def test_the_report_draws_the_network_and_names_the_line_that_binds(tmp_path):
    rld.write_report(solution := rld.solve(rld.load("six_buses")), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "binds over half the time" in page
    assert "Lines that bind" in page
    dots = next(
        each for each in solution.plot().axes[0].collections if each.get_array() is not None
    )
    assert list(dots.get_array()) == approx(list(solution.nodal_price.values()))


def test_reserve_that_a_users_constraint_asks_for_is_reported_paid_and_deliverable():
    program = rld.build_lp(rld.load("six_buses"))
    held = sum(program.reserve["real-time", "buy", 0, unit] for unit in (2, 3, 4))
    program.least = pyo.Constraint(expr=held >= 175)
    solution = program.solve()
    bought = solution.reserve["real-time"]["buy"].values()
    assert (sum(bought), max(bought)) == approx((175, 60))
    paid = solution.penalty_cost + sum(market.cost for market in solution.markets)
    assert paid == approx(solution.expected_cost, rel=1e-9)
    program.least.set_value(held >= 3 * 60 + 1)
    with pytest.raises(rld.InfeasibleError):
        program.solve()

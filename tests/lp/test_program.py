"""The public program: reading it, extending it and choosing how it is solved."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pytest import approx

import rld_opt as rld
from tests.builders import fan, row_of_markets
from tests.lp.hard_program import even_split

NEWSVENDOR = row_of_markets([(52, 40)], demand=fan([900, 1000, 1100]))
ROOT = "m0", "0", 0


@pytest.fixture
def program():
    return rld.build_lp(NEWSVENDOR)


@pytest.fixture
def nested():
    """An hour, then its halves. The leaf "calm" comes early, and "never" cannot happen."""
    tree = rld.Tree(
        names=["root", "calm", "storm", "never", "low", "high"],
        parent=[-1, 0, 0, 0, 2, 2],
        probability=[1, 0.75, 0.25, 0, 0.5, 0.5],
        demand=[None, [100, 120], None, [0, 0], [200, 220], [300, 320]],
    )
    markets = [
        rld.Market("hour", lead="24h", buy=50),
        rld.Market("half", lead="1h", block="30min", buy=80),
    ]
    return rld.build_lp(rld.Model(markets=markets, demand=tree, penalty={"shortfall": 1000}))


def test_there_is_one_decision_for_each_possible_node_and_block(nested):
    halves = {("half", node, block) for node in ("calm", "storm") for block in (0, 1)}
    assert set(nested.decisions) == {("hour", "root", 0), *halves}
    assert set(nested.scenarios) == {"calm", "low", "high"}
    assert nested.probability["high"] == 0.125
    assert nested.demand["high", 1] == 320
    assert nested.period_hours == 0.5


def test_a_node_leads_to_its_ancestors_and_their_decisions(nested):
    assert nested.path("high") == ("root", "storm", "high")
    assert nested.decision("hour", "high", 1) == ("hour", "root", 0)
    assert nested.decision("half", "high", 1) == ("half", "storm", 1)
    assert nested.delivery("calm", 1) == ("calm", 1)


def test_the_costs_of_a_solved_program_can_be_read_by_node_and_scenario(nested):
    """A MW from 100 to 120 would save 80 x (0.25 + 0.75 / 2) = 50, so any of them is optimal."""
    nested.buy["hour", "root", 0].fix(100)
    solution = nested.solve()
    assert pyo.value(nested.cost["storm"]) == approx(80 * 210)
    assert pyo.value(nested.scenario_cost("calm")) == approx(5000 + 80 * 10)
    assert solution.expected_cost == approx(5000 + 0.75 * 800 + 0.25 * 80 * 210)
    assert pyo.value(nested.expected_cost) == approx(solution.expected_cost)


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda p: p.path("strom"), 'Did you mean "storm"'),
        (lambda p: p.decision("halves", "high", 0), 'Did you mean "half"'),
        (lambda p: p.decision("half", "root", 0), "on more than is known"),
        (lambda p: p.delivery("high", 2), "Give 0 to 1"),
        (lambda p: p.add_supply("high", 0, 5), "on less than is known"),
        (lambda p: p.add_column("x", p.buy), "by program.deliveries"),
        (lambda p: p.add_column("trade", p.supply), "Choose another name"),
        (lambda p: p.solve(solver="higs"), 'Did you mean "highs"'),
        (lambda p: p.solve(time_limit="10s"), "Give it in seconds"),
        (lambda p: (p.objective.deactivate(), p.solve()), "0 active objectives"),
    ],
)
def test_misuse_is_refused_with_its_fix(nested, misuse, words):
    with pytest.raises(rld.InputError, match=words):
        misuse(nested)


def test_a_users_variable_supplies_power_at_a_cost_and_shows_in_the_solution(program):
    program.diesel = pyo.Var(program.deliveries, bounds=(0, 300))
    program.add_supply("0", 0, program.diesel["0", 0])
    program.add_cost("0", 45 * program.diesel["0", 0])
    program.add_column("diesel", program.diesel)
    program.add_note(lambda: f"It ran at {program.diesel['0', 0].value:g} MW.")
    solution = program.solve()
    assert solution.expected_cost == approx(45 * 300 + 52 * 800)
    assert solution.to_frame()["diesel"].tolist() == approx([300])
    assert solution.lolp == 0
    assert "It ran at 300 MW." in solution.notes
    assert "other costs" in str(solution)


def test_a_constraint_can_be_changed_between_solves_and_has_its_dual(program):
    program.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    program.credit = pyo.Param(mutable=True, initialize=950)
    program.within_credit = pyo.Constraint(expr=(0, program.buy[ROOT], program.credit))
    for credit, chance_short in (950, 2 / 3), (1050, 1 / 3):
        program.credit = credit
        assert program.solve().first_trade[0] == approx(credit)
        assert program.dual[program.within_credit] == approx(52 - 1000 * chance_short)


def test_another_objective_is_reported_beside_the_expected_cost(program):
    program.objective.deactivate()
    program.profit = pyo.Objective(expr=90_000 - program.expected_cost, sense=pyo.maximize)
    solution = program.solve()
    assert (solution.expected_cost, solution.objective) == approx((57_200, 90_000 - 57_200))


def test_duals_follow_the_sense_of_an_objective_in_any_block(program):
    program.objective.deactivate()
    program.dual, program.own = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Block()
    program.own.profit = pyo.Objective(expr=-program.expected_cost, sense=pyo.maximize)
    program.credit = pyo.Constraint(expr=program.buy[ROOT] <= 1050)
    assert program.solve().to_frame()["marginal_price"][0] == approx(1000 / 3)
    assert program.dual[program.credit] == approx(1000 / 3 - 52)


def test_a_users_cost_counts_in_the_tail_too():
    program = rld.build_lp(NEWSVENDOR.replace(risk_aversion={"weight": 1, "tail_probability": 0.1}))
    program.add_cost("3", 3000)
    solution = program.solve()
    assert (solution.expected_cost, solution.objective) == approx((58_200, 60_200))


@pytest.mark.parametrize("solver", [None, "appsi_highs"])
@pytest.mark.parametrize("slope", [0, 0.3])
def test_whole_lots_match_a_search_over_their_number(slope, solver):
    demands = np.array([900, 1000, 1100])
    program = rld.build_lp(row_of_markets([{"price": 52, "slope": slope}], demand=fan(demands)))
    program.lots = pyo.Var(within=pyo.NonNegativeIntegers)
    program.whole_lots = pyo.Constraint(expr=program.buy[ROOT] == 70 * program.lots)
    solution, mw = program.solve(solver=solver), 70 * np.arange(30)
    costs = 52 * mw + slope / 2 * mw**2 + 1000 * np.maximum(demands - mw[:, None], 0).mean(axis=1)
    assert program.lots.value == costs.argmin()
    assert solution.expected_cost == approx(costs.min(), rel=1e-9)


def test_a_time_limit_returns_the_best_solution_with_its_gap(program):
    solution = even_split(program).solve(time_limit=1.5)
    assert "best solution so far" in solution.notes[0]
    assert solution.gap > 0
    assert solution.expected_cost - solution.gap == approx(57_200, abs=100)
    assert solution.expected_cost == approx(pyo.value(program.expected_cost))
    assert solution.to_dict()["gap"] == solution.gap


@pytest.mark.parametrize("solver", [None, "appsi_highs"])
@pytest.mark.parametrize("money", [1e-3, 1e3])
def test_an_absolute_gap_is_in_the_users_money(money, solver):
    """The bound stays at 57,200, so the search ends at the first solution within the gap."""
    model = row_of_markets([52 * money], demand=fan([900, 1100]), shortfall=1000 * money)
    program = even_split(rld.build_lp(model), price=money)
    solution = program.solve(solver=solver, time_limit=5, options={"mip_abs_gap": 500 * money})
    assert "best solution so far" not in " ".join(solution.notes)
    assert 0 < solution.gap <= 500 * money


def test_a_target_for_a_maximised_objective_is_in_the_users_money(program):
    program.objective.deactivate()
    program.profit = pyo.Objective(expr=-even_split(program).expected_cost, sense=pyo.maximize)
    solution = program.solve(time_limit=5, options={"objective_target": -107_200})
    assert -107_200 <= solution.objective < -57_200


@pytest.mark.parametrize("solver", [None, "appsi_highs"])
@pytest.mark.parametrize("big", [1e13, 1e15, 1e40])
def test_a_big_m_beyond_the_solvers_precision_is_refused_by_name(program, big, solver):
    program.on = pyo.Var(within=pyo.Binary)
    program.only_if_on = pyo.Constraint(expr=program.buy[ROOT] <= big * program.on)
    program.add_cost("0", 5000 * program.on)
    with pytest.raises(rld.InputError, match=r"only_if_on holds the coefficient 1e\+\d\d"):
        program.solve(solver=solver)


def test_a_huge_coefficient_is_refused_beside_a_quadratic_cost_too(program):
    program.add_cost("0", program.buy[ROOT] ** 2)
    program.huge = pyo.Constraint(expr=program.buy[ROOT] <= 1e15 * program.sell[ROOT])
    with pytest.raises(rld.InputError, match="huge holds the coefficient"):
        program.solve()


def test_a_limit_that_highs_takes_for_infinite_is_refused(program):
    program.huge = pyo.Constraint(expr=program.buy[ROOT] >= 1e35)
    with pytest.raises(rld.InputError, match="too large for HiGHS"):
        program.solve()


def test_a_program_on_a_cut_tree_says_so_and_warns_that_its_blocks_share_a_draw():
    def notes(forecast):
        model = row_of_markets([52], forecast=forecast, error_std=[30])
        return " ".join(rld.build_lp(model, branches=5).solve().notes)

    assert "cut from the revisions" in notes(100)
    assert "share one draw" not in notes(100)
    assert "share one draw" in notes([100, 200])


def test_options_reach_the_solver():
    options = {"presolve": "off", "simplex_iteration_limit": 0}
    with pytest.raises(rld.NoOptimumError, match="reached its limit"):
        rld.solve(NEWSVENDOR, options=options)


def test_a_solver_that_is_not_installed_is_named(monkeypatch):
    glpk = pyo.SolverFactory.get_class("_glpk_shell")
    monkeypatch.setattr(glpk, "available", lambda *_, **__: False)
    with pytest.raises(rld.InputError, match='"glpk" is not installed'):
        rld.solve(NEWSVENDOR, solver="glpk")


def test_the_program_is_a_whole_pyomo_model_with_its_slopes_as_squares():
    model = row_of_markets([{"price": 50, "slope": 0.7}], demand=fan([1000]), shortfall=300)
    program = rld.build_lp(model)
    ours = program.solve().expected_cost
    assert pyo.value(program.objective) == approx(ours, rel=1e-12)
    pyo.SolverFactory("highs").solve(program)
    assert pyo.value(program.objective) == approx(300_000 - 125 * 250 / 0.7)


def test_a_disjunction_is_refused_until_it_is_made_linear(program):
    buy = program.buy[ROOT]
    buy.setub(2000)
    program.all_or_nothing = Disjunction(expr=[[buy == 0], [buy >= 1200]])
    with pytest.raises(rld.InputError, match="all_or_nothing: HiGHS takes no Disjunction"):
        program.solve()
    pyo.TransformationFactory("gdp.bigm").apply_to(program)
    assert program.solve().expected_cost == approx(52 * 1200 - 40 * 100)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_a_clash_names_the_users_constraints_that_take_part_and_no_others(program, domain):
    program.lots = pyo.Var(within=domain)
    program.whole_lots = pyo.Constraint(expr=program.buy[ROOT] == 100 * program.lots)
    program.harmless = pyo.Constraint(expr=program.sell[ROOT] <= 7)
    program.few = pyo.Constraint(expr=program.lots <= 1.5)
    least = 120 if domain is pyo.Integers else 160
    program.enough = pyo.Constraint(expr=program.position[ROOT] >= least)
    with pytest.raises(rld.InfeasibleError, match=r"These clash: whole_lots; few; enough\. "):
        program.solve()

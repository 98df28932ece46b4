"""What Pyomo and HiGHS do when left alone, and what the package does in their place."""

import math
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.stats import norm

import rld_opt as rld
from rld_opt.backend.compiling import compile_program
from rld_opt.backend.highs import Clock, Highs, Status
from rld_opt.backend.start import Imbalances
from rld_opt.lp.optimise import linear_form
from rld_opt.probability.distributions import normal
from rld_opt.problem.cutting import cells
from tests.builders import fan, row_of_markets

NEWSVENDOR = row_of_markets([(52, 40)], demand=fan([900, 1000, 1100]))
ROOT = "m0", "0", 0


@pytest.mark.parametrize("solver", [None, "appsi_highs"])
@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize(
    "relation",
    [
        lambda buy: buy <= math.nan,
        lambda buy: buy == math.nan,
        lambda buy: buy >= math.inf,
        lambda buy: math.nan * buy <= 3,
    ],
)
def test_a_number_that_is_not_finite_is_refused_with_its_constraint(relation, quadratic, solver):
    program = rld.build_lp(NEWSVENDOR)
    program.faulty = pyo.Constraint(expr=relation(program.buy[ROOT]))
    if quadratic:
        program.add_cost("0", program.buy[ROOT] ** 2)
    with pytest.raises(rld.InputError, match=r"faulty holds the number (nan|inf)"):
        program.solve(solver=solver)


@pytest.mark.parametrize("power", [1, 2])
def test_a_cost_or_a_bound_of_nan_is_refused(power):
    program = rld.build_lp(NEWSVENDOR)
    program.add_cost("0", program.buy[ROOT] ** power)
    program.buy[ROOT].setub(math.nan)
    with pytest.raises(rld.InputError, match=r"buy\[m0.* holds the number nan"):
        program.solve()
    program.buy[ROOT].setub(None)
    program.add_cost("1", math.nan * program.shortfall["1", 0])
    with pytest.raises(rld.InputError, match="objective holds the number nan"):
        program.solve()


def test_a_probability_of_nan_never_reaches_the_solver():
    with pytest.raises(rld.InputError, match='node "2": it has no probability'):
        fan([900, 1000], [1, math.nan])


@pytest.mark.parametrize("solver", [None, "appsi_highs"])
@pytest.mark.parametrize("chance", [1e-6, 1e-12, 1e-40, 0])
def test_decisions_and_prices_are_right_at_a_node_however_rare(chance, solver):
    """There, 5000 or 9000 MW are as likely, so at 60 against 1000 it pays to cover both."""
    tree = rld.Tree(
        parent=[-1, 0, 0, 1, 2, 2],
        probability=[1, 1 - chance, chance, 1, 0.5, 0.5],
        demand=[None, None, None, 1000, 5000, 9000],
    )
    solution = rld.solve(row_of_markets([52, 60], demand=tree), method="lp", solver=solver)
    frame = solution.to_frame().set_index("node")
    assert frame["trade"].to_dict() == approx({"0": 1000, "1": 0, "2": 8000})
    assert frame["marginal_price"]["2"] == approx(60)


def test_the_far_tails_of_a_cut_tree_get_the_threshold_solvers_decisions():
    model = row_of_markets([(52, 45), (60, 35), (72, 20)], error_std=[170, 60, 20])
    comparison = rld.compare(model, branches=[40, 40, 2])
    assert comparison.to_frame()["probability"].min() < 1e-6
    assert comparison.suboptimal_decisions == 0


def test_a_plain_solve_goes_past_pyomos_slow_interfaces(monkeypatch):
    monkeypatch.delattr(pyo, "SolverFactory")
    assert rld.solve(NEWSVENDOR, method="lp").expected_cost == approx(52 * 1100)


def test_a_quadratic_cost_goes_to_the_interface_that_takes_it_and_does_not_drift():
    """52 + 2 q meets the penalty of 1000 at q = 474."""
    program = rld.build_lp(NEWSVENDOR)
    program.add_cost("0", program.buy[ROOT] ** 2)
    solution = program.solve()
    assert solution.first_trade[0] == approx(474, abs=1e-7)
    assert "not linear" in solution.notes[0]
    with pytest.raises(rld.InputError, match='"appsi_highs" cannot solve this program'):
        program.solve(solver="appsi_highs")


@pytest.mark.parametrize("solver", [None, "appsi_highs"])
def test_infeasible_unbounded_and_timed_out_are_told_apart(solver):
    program = rld.build_lp(row_of_markets([52, 60], error_std=[100, 30]), branches=12)
    with pytest.raises(rld.NoOptimumError, match="no feasible solution yet") as stopped:
        program.solve(solver=solver, time_limit=0, options={"presolve": "off"})
    assert stopped.type is rld.NoOptimumError

    program.subsidy = pyo.Var()
    program.add_cost("0", -program.subsidy)
    with pytest.raises(rld.UnboundedError, match="without end along subsidy"):
        program.solve(solver=solver)
    assert program.subsidy.value is None

    program.never = pyo.Constraint(expr=program.buy[ROOT] <= -1)
    with pytest.raises(rld.InfeasibleError, match="never"):
        program.solve(solver=solver)


def test_the_time_of_earlier_runs_does_not_count_against_the_next():
    program = rld.build_lp(NEWSVENDOR)
    matrix, solver = linear_form(program, Highs())[0].matrix, Highs()
    solver.run(matrix, 100)
    spent = solver._highs.getRunTime()
    solver.run(matrix, 100)
    assert solver._highs.getOptionValue("time_limit")[1] > 100 + spent / 2


def test_the_clock_runs_down_over_all_the_runs_of_a_solve(monkeypatch):
    clock, readings = Clock(5), iter([100, 103, 109])
    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: next(readings))
        left = [clock.left() for _ in range(3)]
    assert left == [5, 2, 0]


@pytest.mark.parametrize("solver", [None, "appsi_highs"])
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mip_gap": 0.01}, 'no option "mip_gap". Did you mean "mip_rel_gap"'),
        ({"presolve": "no"}, "does not take 'no' for presolve"),
        ({"time_limit": 3}, "beside the options"),
        ("presolve=off", "give them by name"),
    ],
)
def test_an_option_that_highs_would_ignore_is_refused(options, words, solver):
    with pytest.raises(rld.InputError, match=words):
        rld.solve(NEWSVENDOR, options=options, solver=solver)


def test_the_number_of_threads_may_change_between_solves():
    costs = [rld.solve(NEWSVENDOR, options={"threads": n}).expected_cost for n in (2, 1)]
    assert costs == approx([52 * 1100] * 2)


def test_threads_solve_side_by_side():
    def cost(price):
        model = row_of_markets([price], demand=fan(np.arange(1.0, 101)))
        return rld.solve(model, method="lp", solver="appsi_highs" if price % 2 else None)

    with ThreadPoolExecutor(4) as pool:
        solutions = list(pool.map(cost, [55, 106, 155, 206], timeout=120))
    assert [each.first_trade[0] for each in solutions] == approx([95, 90, 85, 80])


def test_the_cells_of_a_cut_lose_a_quarter_of_the_variance_that_equal_ones_do():
    values, chances = cells(normal(1), 20)
    equal = -20 * np.diff(norm.pdf(norm.ppf(np.linspace(0, 1, 21))))
    assert 1 - chances @ values**2 < 0.4 * (1 - np.mean(equal**2))


def test_a_tree_with_one_outcome_for_each_delivery_is_not_merged():
    """The merged program would be as large, and far slower without presolve."""
    program = rld.build_lp(row_of_markets([52, 60], error_std=[170, 60]), branches=[800, 1])
    assert Imbalances.find(compile_program(program, []).matrix) is None


def test_the_merged_program_that_starts_a_large_solve_has_the_same_optimum():
    model = row_of_markets([(52, 45), (60, 35)], error_std=[170, 60], surplus=15)
    program = rld.build_lp(model, branches=[30, 80])
    matrix = compile_program(program, []).matrix
    imbalances = Imbalances.find(matrix)
    run = Highs().run(imbalances.merged(), math.inf)
    start = imbalances.unmerged(run.values)
    exact = rld.solve(model, branches=[30, 80]).expected_cost
    assert run.status is Status.OPTIMAL
    assert matrix.coefficients @ start == approx(matrix.row_lower)
    assert matrix.cost @ start == approx(exact, rel=1e-9)
    assert program.solve().expected_cost == approx(exact, rel=1e-12)

"""The real CBC, GLPK and Ipopt. Each test skips where its solver is not installed."""

import re
import shutil
import subprocess

import pyomo.environ as pyo
import pytest
from pytest import approx

import rld_opt as rld
from rld_opt.backend.other_solver import OtherSolver
from tests.builders import fan, row_of_markets
from tests.lp.hard_program import even_split
from tests.random_models import outcome, random_model

NEWSVENDOR = row_of_markets([(52, 40)], demand=fan([900, 1000, 1100]))
THREE_MARKETS = row_of_markets([52, 60, 72], error_std=[170, 60, 20])
ROOT = "m0", "0", 0


def needing(solver):
    program = {"glpk": "glpsol"}.get(solver, solver)
    missing = pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")
    return pytest.param(solver, marks=missing)


CBC, GLPK, IPOPT = map(needing, ["cbc", "glpk", "ipopt"])


@pytest.mark.parametrize("solver", [CBC, GLPK, IPOPT])
def test_cost_trades_and_loss_of_load_are_the_closed_forms_within_a_time_limit(solver):
    exact = rld.solve(THREE_MARKETS, branches=5)
    found = rld.solve(THREE_MARKETS, branches=5, solver=solver, time_limit=20.5)
    assert found.expected_cost == approx(exact.expected_cost, rel=1e-11)
    assert found.lolp == approx(exact.lolp, rel=1e-12)
    assert found.to_frame()["trade"].tolist() == approx(
        exact.to_frame()["trade"].tolist(), abs=1e-7
    )
    assert found.to_frame()["marginal_price"][0] == approx(52)


@pytest.mark.parametrize("solver", [IPOPT])
def test_an_interior_point_solver_runs_once_and_says_so(solver, monkeypatch):
    runs, run = [], OtherSolver.run
    monkeypatch.setattr(OtherSolver, "run", lambda *given: runs.append(1) or run(*given))
    assert "solved once" in " ".join(rld.solve(THREE_MARKETS, branches=4, solver=solver).notes)
    assert len(runs) == 1


@pytest.mark.parametrize("solver", [CBC, GLPK, IPOPT])
def test_a_slope_is_followed_to_the_optimum(solver):
    model = row_of_markets([{"price": 50, "slope": 0.7}], demand=fan([1000]), shortfall=300)
    solution = rld.solve(model, solver=solver)
    assert solution.expected_cost == approx(300_000 - 125 * 250 / 0.7, rel=1e-10)
    assert solution.first_trade[0] == approx(250 / 0.7, abs=1e-3)
    assert solution.gap is None


@pytest.mark.parametrize("solver", [CBC, GLPK, IPOPT])
def test_infeasible_and_unbounded_are_told_apart(solver):
    program = rld.build_lp(NEWSVENDOR)
    program.subsidy = pyo.Var()
    program.add_cost("0", -program.subsidy)
    with pytest.raises(rld.UnboundedError, match="without end along subsidy"):
        program.solve(solver=solver)
    program.never = pyo.Constraint(expr=program.buy[ROOT] <= -1)
    with pytest.raises(rld.InfeasibleError, match="never"):
        program.solve(solver=solver)


@pytest.mark.parametrize("solver", [CBC, GLPK, IPOPT])
def test_the_verdict_on_a_random_model_is_the_closed_forms(solver):
    for seed in 5, 9:
        model = random_model(seed, curves=seed == 9, limits=True, wild=seed == 5)
        with pytest.raises(outcome(rld.solve, model)):
            rld.solve(model, solver=solver)


def in_lots():
    program = rld.build_lp(NEWSVENDOR)
    program.lots = pyo.Var(within=pyo.NonNegativeIntegers)
    program.whole_lots = pyo.Constraint(expr=program.buy[ROOT] == 70 * program.lots)
    return program


@pytest.mark.parametrize("solver", [CBC, GLPK])
def test_integers_come_out_whole(solver):
    solution = in_lots().solve(solver=solver, time_limit=20)
    assert solution.expected_cost == approx(52 * 1120 - 40 * 20, rel=1e-12)
    assert (solution.lolp, solution.gap) == (0, None)


@pytest.mark.parametrize("solver", [IPOPT])
def test_a_solver_that_would_ignore_integers_is_refused(solver):
    with pytest.raises(rld.InputError, match="takes no integers"):
        in_lots().solve(solver=solver)


@pytest.mark.parametrize("solver", [CBC, GLPK])
def test_a_time_limit_gives_the_best_solution_so_far(solver):
    solution = even_split(rld.build_lp(NEWSVENDOR)).solve(solver=solver, time_limit=0.5)
    assert "best solution so far" in solution.notes[0]
    assert solution.expected_cost - solution.gap <= 57_200 + 1e-3 < solution.expected_cost


@pytest.mark.parametrize("solver", [CBC])
def test_an_absolute_gap_is_in_money(solver):
    program = even_split(rld.build_lp(NEWSVENDOR), price=1e-3)
    solution = program.solve(solver=solver, time_limit=5, options={"allowableGap": 0.3})
    assert "best solution so far" not in " ".join(solution.notes)
    assert 57_200 < solution.expected_cost <= 57_200.3


@pytest.mark.parametrize("solver", [IPOPT])
def test_a_point_that_is_not_yet_feasible_is_no_solution(solver):
    with pytest.raises(rld.NoOptimumError, match="no feasible solution yet"):
        rld.solve(THREE_MARKETS, branches=3, solver=solver, options={"max_iter": 1})


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("solver", [None, IPOPT])
def test_a_quadratic_program_keeps_its_prices_and_its_loss_of_load(solver, sense):
    """The price 52 + q / 500 is below the penalty, so all 1,100.3 MW are covered."""
    program = rld.build_lp(row_of_markets([52], demand=fan([900, 1100.3])))
    program.add_cost("0", program.buy[ROOT] ** 2 / 1000)
    program.objective.set_value(int(sense) * program.expected_cost)
    program.objective.sense = sense
    solution = program.solve(solver=solver, time_limit=20)
    assert solution.to_frame()["marginal_price"][0] == approx(52 + 1100.3 / 500)
    assert solution.lolp == 0


@pytest.mark.parametrize("solver", [GLPK, IPOPT])
def test_a_wrong_option_is_quoted_from_the_solver(solver):
    with pytest.raises(rld.InputError, match=r"no_such.*Check its options"):
        rld.solve(NEWSVENDOR, solver=solver, options={"no_such": 1})


@pytest.mark.parametrize("ending", ["lp", "mps"])
@pytest.mark.parametrize("solver", [CBC, GLPK])
def test_an_export_reads_into_other_solvers(solver, ending, tmp_path):
    """A fixed cost of 700, and 1,100 MW at 50."""
    model = row_of_markets([{"function": lambda mw: 700 + 50 * mw}], demand=fan([900, 1100]))
    rld.export(model, path := tmp_path / f"program.{ending}")
    glpsol = ["glpsol", "--lp" if ending == "lp" else "--freemps", path]
    command = ["cbc", path, "solve"] if solver == "cbc" else glpsol
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "INTEGER" not in said
    cost = re.findall(r"(?:Optimal objective|obj =) +(\S+)", said)[-1]
    assert float(cost) == approx(700 + 50 * 1100, rel=1e-6)

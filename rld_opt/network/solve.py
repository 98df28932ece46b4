"""Choosing a solver for a network, and the cost of the conventional schedule."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from rld_opt.errors import InfeasibleError
from rld_opt.network.fast.solve import NotCertifiedError, Progress, solve_fast
from rld_opt.network.problem import Problem
from rld_opt.network.solution import NetworkSolution

if TYPE_CHECKING:
    from rld_opt.network.program import NetworkProgram

_SMALL = 1000
"""Outcomes times buses, up to which the plain program is as quick and gives rounder numbers."""


def solve_problem(
    problem: Problem, method: str | None = None, progress: Progress = None, **lp_options: Any
) -> NetworkSolution:
    """By `method`, "lp" or "fast", or else by the solver that suits the problem's size."""
    if method == "lp":
        solution = plain_program(problem).solve(**lp_options)
    elif method == "fast":
        solution = _solve_fast(problem, progress)
    else:
        solution = _solve(problem, _suits_fast(problem), progress)
    return replace(solution, _conventional=partial(_conventional_cost, problem))


def plain_program(problem: Problem) -> "NetworkProgram":
    """Pyomo loads only here."""
    from rld_opt.network.program import NetworkProgram

    return NetworkProgram(problem)


def _suits_fast(problem: Problem) -> bool:
    case = problem.case
    return len(problem.outcomes) * case.buses.size > _SMALL or case.generators.are_curved


def _solve(problem: Problem, fast: bool, progress: Progress = None) -> NetworkSolution:
    """By the LP, unless `fast` is set and that solver certifies its answer."""
    if fast:
        try:
            return _solve_fast(problem, progress)
        except NotCertifiedError:
            note = "The fast solver could not certify an optimum, so the LP took over."
            problem = replace(problem, notes=(*problem.notes, note))
    return plain_program(problem).solve()


def _solve_fast(problem: Problem, progress: Progress) -> NetworkSolution:
    dispatch, gap = solve_fast(problem, progress)
    return NetworkSolution.of_dispatch(dispatch, "fast", gap=gap)


def _conventional_cost(problem: Problem) -> float | None:
    """Where the forecast's optima tie, the solver picks one. So its choice goes by size alone."""
    units, fast = problem.case.generators, _suits_fast(problem)
    try:
        schedule = _solve(problem.on_forecast(), fast)._dispatch.outputs[0]
        fixed = replace(problem, schedule=schedule.clip(units.low, units.high))
        return _solve(fixed, fast).expected_cost
    except InfeasibleError:
        return None

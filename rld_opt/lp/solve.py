"""Solving a model on its tree by the linear program."""

from collections.abc import Mapping
from typing import Any

from rld_opt.backend.settings import Settings
from rld_opt.lp.reading import Reading
from rld_opt.lp.unlinked import solve_unlinked
from rld_opt.lp.zero_probability import decide_impossible
from rld_opt.problem.decisions import DecisionTree
from rld_opt.results.solution import Solution


def solve_tree(
    decisions: DecisionTree,
    *,
    solver: str | None = None,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
) -> Solution:
    """The optimal decisions at every node, with storage, ramp limit and risk aversion."""
    if decisions.model.links:
        from rld_opt.lp.program import Program  # Pyomo is slow to load.

        return Program(decisions).solve(solver=solver, time_limit=time_limit, options=options)
    reading, settings = Reading(decisions), Settings(solver, time_limit, options)
    optimum = solve_unlinked(decisions, reading, settings)
    decide_impossible(reading, settings, solve_unlinked)
    return reading.solution(optimum)

"""Solving a model on its tree by the linear program."""

import math
from collections.abc import Mapping
from typing import Any

from pyomo.common.gc_manager import PauseGC

from rld_opt.lp.core import Core
from rld_opt.lp.optimise import Optimum, Settings, optimise
from rld_opt.lp.reading import Reading
from rld_opt.lp.search import ROUNDING
from rld_opt.lp.zero_probability import decide_impossible, leanest
from rld_opt.problem.decisions import DecisionTree
from rld_opt.results.result import figure
from rld_opt.results.solution import Solution


def solve_tree(
    decisions: DecisionTree,
    *,
    solver: str | None = None,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
) -> Solution:
    """The optimal decisions at every node, with storage, ramp limit and risk aversion."""
    with PauseGC():
        return solve_program(leanest(decisions), Settings(solver, time_limit, options))


def solve_program(program: Core, settings: Settings) -> Solution:
    with PauseGC():
        optimum = optimise(program, settings)
        notes = [note() if callable(note) else note for note in program._notes]
        reading = Reading(program._layout.decisions)
        reading.add(program, optimum.duals)
        decide_impossible(reading, settings)

    objective = optimum.objective
    if objective is None and reading.index.decisions.model.risk_aversion:
        objective = optimum.expected_cost
    size = abs(optimum.expected_cost if objective is None else objective)
    gap = optimum.gap if optimum.stopped or optimum.gap > ROUNDING * size else None
    return reading.plan().solution(
        "lp",
        expected_cost=optimum.expected_cost,
        objective=objective,
        gap=gap,
        notes=tuple(filter(None, [*_caveats(optimum, gap), *notes])),
    )


def _caveats(optimum: Optimum, gap: float | None) -> list[str]:
    caveats = ["The solver stopped at a limit: this is its best solution so far."] * optimum.stopped
    if gap is not None:
        by = f"at most {figure(gap, digits=2)}" if math.isfinite(gap) else "by an unknown amount"
        caveats.append(f"The objective lies {by} above the optimum.")
    if not optimum.refined:
        caveats.append(
            "The program is not linear, so the solver took it as it stands. Decisions at nodes "
            "rarer than about one in a million may be off."
        )
    return caveats

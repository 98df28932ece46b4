"""The search for an optimum, over integers and over the pieces of curves."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.backend.highs import MIP_GAP, Clock, Run, Solver, Status
from rld_opt.backend.matrix import Matrix
from rld_opt.backend.refinement import solve_once, solve_refined
from rld_opt.lp.pieces import Pieces

_MOST_ROUNDS = 100
ROUNDING = 1e-10
"""A gap below this share of the objective is none."""


@dataclass(frozen=True, eq=False)
class Search:
    """`plain` is the program without its curves, which `pieces` add to it."""

    solver: Solver
    plain: Matrix
    pieces: Pieces | None

    @property
    def matrix(self) -> Matrix:
        return self.pieces.matrix if self.pieces else self.plain

    def run(self, clock: Clock) -> Run:
        """The best solution. It is `UNBOUNDED` only if the program is also feasible."""
        run = self._with_integers(clock) if self.plain.integer.any() else self._linear(clock)
        if run.status is not Status.UNBOUNDED:
            return run
        free = replace(self.matrix, cost=np.zeros_like(self.matrix.cost))
        status = solve_once(self.solver, free, clock.left()).status
        if status is Status.OPTIMAL:
            return run
        return Run(Status.STOPPED if status is Status.STOPPED else Status.INFEASIBLE)

    def _linear(self, clock: Clock, integers: Floats | None = None) -> Run:
        """With the integer columns, if any, held at their values in `integers`."""

        def solved(matrix: Matrix) -> Run:
            held = matrix if integers is None else matrix.with_integers_at(integers)
            return solve_refined(self.solver, held, clock)

        if not (pieces := self.pieces):
            return solved(self.plain)
        best = Run(Status.STOPPED)
        for _ in range(_MOST_ROUNDS):
            run = solved(pieces.matrix)
            if self._extended(run, solved):
                continue
            if run.status is Status.STOPPED and best.values.size:
                break
            if not run.values.size:
                return run
            best = replace(run, gap=run.gap + pieces.understatement(run))
            right = best.gap <= ROUNDING * abs(self._value(run))
            if run.status is Status.STOPPED or not pieces.refine(run.values, cost_is_right=right):
                return best
        return replace(best, status=Status.STOPPED)

    def _with_integers(self, clock: Clock) -> Run:
        """Choose the integers on the pieces so far, refine for that choice, and choose again."""

        def solved(matrix: Matrix) -> Run:
            return solve_once(self.solver, matrix, clock.left())

        best, upper, lower, tried = Run(Status.STOPPED), math.inf, -math.inf, set()
        for _ in range(_MOST_ROUNDS):
            found = solved(self.matrix)
            if self._extended(found, solved):
                continue
            if not found.values.size:
                best = best if best.values.size else found
                break
            lower = max(lower, self._value(found) - found.gap)
            choice = tuple(np.round(found.values[np.flatnonzero(self.plain.integer)]).tolist())
            if choice in tried:
                break
            tried.add(choice)
            # This gives the prices too, and is quick enough to be let past the time limit.
            run = self._linear(Clock(None), found.values)
            if run.status is Status.UNBOUNDED:
                return run
            run = run if run.values.size else replace(found, gap=0.0)
            if (value := self._value(run) + run.gap) < upper:
                best, upper = run, value
            if (
                found.status is Status.STOPPED
                or not self.pieces
                or upper - lower <= MIP_GAP * abs(upper)
            ):
                break
        if not best.values.size:
            return best
        status = Status.OPTIMAL if found.status is Status.OPTIMAL else Status.STOPPED
        return replace(best, status=status, gap=max(upper - lower, 0.0))

    def _extended(self, run: Run, solved: Callable[[Matrix], Run]) -> bool:
        """A profit without limit on the last tangents is real only if it needs none of them."""
        if run.status is not Status.UNBOUNDED or not self.pieces:
            return False
        return solved(self.pieces.cut_off()).status is not Status.UNBOUNDED and self.pieces.extend()

    def _value(self, run: Run) -> float:
        return float(self.plain.cost @ run.values[: self.plain.cost.size]) + self.plain.offset

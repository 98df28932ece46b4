"""The search for an optimum, over integers and over the pieces of curves."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.backend.highs import MIP_GAP, Clock, Run, Solver, Status
from rld_opt.backend.matrix import Matrix
from rld_opt.backend.refinement import checked_feasible, solve_once, solve_refined
from rld_opt.lp.pieces import Pieces

_MOST_ROUNDS = 100
ROUNDING = 1e-10
"""A gap below this share of the objective is none."""
_LEAK = 1e-3
"""By how many of their units rounding the integers may move a row's other variables."""


class BigMError(Exception):
    """An integer was taken for whole, though the rest of it, times a coefficient, matters."""

    def __init__(self, row: int, coefficient: float) -> None:
        self.row, self.coefficient = row, coefficient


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
        """The best solution, in which each markup is that of its curve and not of the pieces."""
        run = self._with_integers(clock) if self.plain.integer.any() else self._linear(clock)
        if (pieces := self.pieces) and run.values.size:
            run.values[pieces.markups] = pieces.curves.markup(run.values[pieces.trades])
        return checked_feasible(run, self.solver, self.matrix, clock)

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
            right = best.gap <= ROUNDING * abs(self.plain.value(run.values))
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
            lower = max(lower, self.plain.value(found.values) - found.gap)
            choice = tuple(np.round(found.values[np.flatnonzero(self.plain.integer)]).tolist())
            if choice in tried:
                break
            tried.add(choice)
            # This gives the prices too, and is quick enough to be let past the time limit.
            run = self._linear(Clock(None), found.values)
            if run.status is Status.UNBOUNDED:
                return run
            self._check_rounding(found, run)
            run = run if run.values.size else replace(found, gap=0.0)
            if (value := self.plain.value(run.values) + run.gap) < upper:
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

    def _check_rounding(self, found: Run, rounded: Run) -> None:
        """Refuse a solution that lives on the solver's tolerance for what is whole."""
        plain, value = self.plain, self.plain.value(found.values)
        if rounded.values.size and plain.value(rounded.values) <= value + MIP_GAP * abs(value):
            return
        values = found.values[: plain.cost.size]
        entries: Any = plain.coefficients
        leak = np.abs(entries @ (plain.integer * (values - values.round())))
        others = abs(entries) @ (plain.unit * ~plain.integer)
        leak /= np.where(others > 0, others, 1)
        if leak[row := int(np.argmax(leak))] > _LEAK:
            raise BigMError(row, abs(entries[[row]]).max())

    def _extended(self, run: Run, solved: Callable[[Matrix], Run]) -> bool:
        """A profit without limit on the last tangents is real only if it needs none of them."""
        if run.status is not Status.UNBOUNDED or not self.pieces:
            return False
        return solved(self.pieces.cut_off()).status is not Status.UNBOUNDED and self.pieces.extend()

"""HiGHS, given the matrix itself. Pyomo's interfaces take twice as long, and hang in threads."""

import math
import numbers
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, Protocol

import highspy
import numpy as np

from rld_opt.arrays import Floats
from rld_opt.backend.interrupts import run_interruptibly
from rld_opt.backend.matrix import Matrix
from rld_opt.backend.start import Imbalances
from rld_opt.errors import InputError, NoOptimumError, Option, suggest

MIP_GAP = 1e-6
_DEFAULTS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-8,
    "mip_feasibility_tolerance": 1e-8,
    "mip_rel_gap": MIP_GAP,
    "small_matrix_value": 1e-12,
    "large_matrix_value": 1e30,
    "infinite_bound": 1e30,
    "qp_regularization_value": 0.0,
}
_MONEY = "mip_abs_gap", "objective_bound", "objective_target"
"""The options that are values of the objective. They guide the search over integers."""
_QUICK = 20_000
"""A linear program with fewer coefficients is solved before Ctrl-C is missed."""
_QUICK_PRICING = "simplex_dual_edge_weight_strategy", 1
"""Devex. From a good start, steepest edge spends longer on its weights than the solve takes."""


class Status(Enum):
    OPTIMAL = auto()
    STOPPED = auto()
    """At a limit, such as the time limit."""
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    """If it is feasible, which a solver does not always know."""


@dataclass(frozen=True, eq=False)
class Run:
    """What a solver found. The arrays are empty where it has no feasible solution or no prices."""

    status: Status
    values: Floats = field(default_factory=lambda: np.empty(0))
    duals: Floats = field(default_factory=lambda: np.empty(0))
    gap: float = 0.0
    """How far below the objective the optimum may lie."""


class Clock:
    """The time that is left, over all the runs of one solve."""

    def __init__(self, time_limit: float | None) -> None:
        limit: Any = math.inf if time_limit is None else time_limit
        if isinstance(limit, bool) or not isinstance(limit, numbers.Real) or not float(limit) >= 0:
            raise InputError(
                Option("time_limit"), f": {time_limit!r} cannot be used. Give it in seconds."
            )
        self.limit, self._start = float(limit), math.inf

    def left(self) -> float:
        self._start = min(self._start, now := time.monotonic())
        return max(self.limit - (now - self._start), 0.0)


class Solver(Protocol):
    is_exact: bool
    """Whether it ends at a vertex, so that further runs can put the rare nodes right."""

    def run(self, matrix: Matrix, seconds: float) -> Run: ...


class Highs:
    """Starts each run from the basis of the last, if the matrix has the same rows.

    Any of its numbers may have changed, and it may have gained columns at the end.
    """

    is_exact = True

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        self.options = checked_options(options or {})
        self._highs: Any = None
        self._held: Matrix | None = None

    def run(self, matrix: Matrix, seconds: float) -> Run:
        clock, held, warm = Clock(seconds), self._held, False
        if held and _continues(held, matrix):
            self._update(held, matrix)
            warm = True
        elif imbalances := Imbalances.find(matrix):
            warm = self._start_near_the_answer(imbalances, clock)
        else:
            self.load(matrix)
        run = self._run(matrix, clock.left())
        # A basis can be too ill-conditioned to go on from, and presolve can misjudge a tiny bound.
        doubtful = (Status.INFEASIBLE, Status.UNBOUNDED) if warm else (Status.INFEASIBLE,)
        if run is None or run.status in doubtful:
            self.load(matrix).setOptionValue("presolve", "on" if warm else "off")
            run = self._run(matrix, clock.left()) or run
        if run is None:
            status = self._highs.modelStatusToString(self._highs.getModelStatus())
            raise NoOptimumError(
                f'HiGHS gave up with the status "{status}". Bring the largest and the smallest '
                "prices, limits and coefficients closer together, or name another solver."
            )
        return run

    def load(self, matrix: Matrix) -> Any:
        """Start afresh from `matrix`, and return the solver."""
        self._highs, self._held = self._fresh(), matrix
        return self._pass(matrix)

    def _pass(self, matrix: Matrix) -> Any:
        entries, rows = matrix.coefficients, matrix.row_lower.size
        status = self._highs.passModel(
            *(matrix.cost.size, rows, entries.nnz),
            *(highspy.MatrixFormat.kColwise, highspy.ObjSense.kMinimize, matrix.offset),
            *(matrix.cost, matrix.lower, matrix.upper, matrix.row_lower, matrix.row_upper),
            *(entries.indptr, entries.indices, entries.data, matrix.integer),
        )
        # To go on after that would crash Python.
        if status == highspy.HighsStatus.kError:
            raise InputError(
                "the program holds a number that is too large for HiGHS. Bring the largest and "
                "the smallest limits and coefficients closer together."
            )
        return self._highs

    def _fresh(self) -> Any:
        highs = highspy.Highs()
        if "threads" in self.options:
            # HiGHS keeps the threads of its first run, and fails if asked for another number.
            highs.resetGlobalScheduler(True)
        for name, value in self.options.items():
            if name not in _MONEY:
                highs.setOptionValue(name, value)
        return highs

    def _convert_money(self, unit: float) -> None:
        """HiGHS applies these options to the objective as scaled, and a user means money."""
        for name in self.options.keys() & _MONEY:
            value = float(self.options[name]) / unit
            self._highs.setOptionValue(name, abs(value) if name == "mip_abs_gap" else value)

    def _start_near_the_answer(self, imbalances: Imbalances, clock: Clock) -> bool:
        self.load(merged := imbalances.merged()).setOptionValue("presolve", "off")
        run = self._run(merged, clock.left())
        self.load(imbalances.matrix).setOptionValue(*_QUICK_PRICING)
        if run is None or not run.values.size:
            return False
        start = highspy.HighsSolution()
        start.col_value, start.value_valid = imbalances.unmerged(run.values), True
        self._highs.setSolution(start)
        return True

    def _update(self, held: Matrix, matrix: Matrix) -> None:
        highs, self._held = self._highs, matrix
        old = held.cost.size
        highs.setOptionValue(*_QUICK_PRICING)
        if not _same_entries(held, matrix):
            basis = highs.getBasis()
            self._pass(matrix).setBasis(basis)
            return
        if matrix.cost.size > old:
            added = matrix.coefficients[:, old:]
            columns = matrix.cost[old:], matrix.lower[old:], matrix.upper[old:]
            entries = added.nnz, added.indptr[:-1], added.indices, added.data
            highs.addCols(added.shape[1], *columns, *entries)
            # The usual perturbation is larger than what tells close tangents apart.
            highs.setOptionValue("dual_simplex_cost_perturbation_multiplier", 1e-3)
        moved = np.flatnonzero(
            (matrix.lower[:old] != held.lower) | (matrix.upper[:old] != held.upper)
        )
        highs.changeColsBounds(moved.size, moved, matrix.lower[moved], matrix.upper[moved])
        rows = np.flatnonzero(
            (matrix.row_lower != held.row_lower) | (matrix.row_upper != held.row_upper)
        )
        highs.changeRowsBounds(rows.size, rows, matrix.row_lower[rows], matrix.row_upper[rows])
        highs.changeColsCost(old, np.arange(old), matrix.cost[:old])

    def _run(self, matrix: Matrix, seconds: float) -> Run | None:
        highs, code = self._highs, highspy.HighsModelStatus
        # HiGHS counts the time of its earlier runs against the limit.
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        if matrix.integer.any():
            self._convert_money(matrix.cost_unit)
        if matrix.integer.any() or matrix.coefficients.nnz > _QUICK:
            run_interruptibly(highs)
        else:
            highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        if status == code.kInfeasible:
            return Run(Status.INFEASIBLE)
        if status in (code.kUnbounded, code.kUnboundedOrInfeasible):
            return Run(Status.UNBOUNDED)
        limits = code.kTimeLimit, code.kIterationLimit, code.kSolutionLimit
        stopped = status in (*limits, code.kObjectiveBound, code.kObjectiveTarget, code.kInterrupt)
        if not stopped and status != code.kOptimal:
            return None
        if stopped and info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return Run(Status.STOPPED)
        solution, ending = highs.getSolution(), Status.STOPPED if stopped else Status.OPTIMAL
        values = np.array(solution.col_value)
        if matrix.integer.any():
            return Run(ending, values, gap=info.objective_function_value - info.mip_dual_bound)
        if stopped:
            return Run(ending, values, gap=math.inf)
        return Run(ending, values, np.array(solution.row_dual))


def _continues(held: Matrix, matrix: Matrix) -> bool:
    (rows, columns), (new_rows, new_columns) = held.coefficients.shape, matrix.coefficients.shape
    fits = rows == new_rows and (columns == new_columns or _same_entries(held, matrix))
    return fits and not (matrix.integer.any() or held.integer.any())


def _same_entries(held: Matrix, matrix: Matrix) -> bool:
    """Whether the columns of `held` are the first of `matrix`."""
    old, new = held.coefficients, matrix.coefficients
    parts = (old.indptr, new.indptr), (old.indices, new.indices), (old.data, new.data)
    return old is new or all(np.array_equal(was, now[: was.size]) for was, now in parts)


def checked_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Our defaults with `options` on top. HiGHS itself would ignore one that is misspelt."""
    checked: dict[str, Any] = dict(_DEFAULTS)
    for name, value in options.items():
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        if not isinstance(name, str) or highs.getOptionType(name)[0] != highspy.HighsStatus.kOk:
            names = [name for name in dir(highs.getOptions()) if not name.startswith("_")]
            raise InputError(f'options: HiGHS has no option "{name}". {suggest(str(name), names)}')
        if name == "time_limit":
            raise InputError("give ", Option("time_limit"), " beside the options, not among them.")
        # As text, HiGHS reads a value by the option's own type.
        checked[name] = str(value).lower() if isinstance(value, bool) else str(value)
        if highs.setOptionValue(name, checked[name]) != highspy.HighsStatus.kOk:
            usual = highs.getOptionValue(name)[1]
            raise InputError(
                f"options: HiGHS does not take {value!r} for {name}. Give a value like {usual!r}."
            )
    return checked

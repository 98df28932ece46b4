"""Any solver that Pyomo knows, given the same matrix as HiGHS or else the program itself."""

import io
import math
import subprocess
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from rld_opt.arrays import Floats
from rld_opt.backend.highs import Highs, Run, Status, checked_options
from rld_opt.backend.interrupts import run_interruptibly
from rld_opt.backend.matrix import Matrix
from rld_opt.errors import InputError, NoOptimumError, Option, suggest

_ENDINGS = {
    **dict.fromkeys(["optimal", "globallyOptimal", "locallyOptimal"], Status.OPTIMAL),
    **dict.fromkeys(
        ["maxTimeLimit", "maxIterations", "feasible", "minFunctionValue"], Status.STOPPED
    ),
    **dict.fromkeys(["unbounded", "infeasibleOrUnbounded"], Status.UNBOUNDED),
    "infeasible": Status.INFEASIBLE,
}
_EXACT, _BROKEN = 1e-10, 1e-3
"""A row that is missed by less is kept, and one that is missed by more is broken."""
_SCALED = "scaled_matrix"
_IPOPT_ON_A_MATRIX = {"nlp_scaling_method": "none", "diverging_iterates_tol": 1e10}
"""The matrix is scaled already, so Ipopt can tell sooner what grows without end."""
_HIGHS_TAKES = "It takes a quadratic cost only if that is convex and there are no integers. "
_ONE_AT_A_TIME = threading.Lock()
"""Pyomo's interfaces take over the output of the whole process, and hang if two threads do."""


class OtherSolver:
    """A solver by its name in Pyomo, which must be installed."""

    def __init__(self, name: str, options: Mapping[str, Any] | None) -> None:
        known = sorted(each for each in pyo.SolverFactory if not each.startswith("_"))
        if not isinstance(name, str) or name not in known:
            hint = suggest(str(name), known)
            raise InputError(Option("solver"), f': Pyomo knows no solver "{name}". {hint}')
        with _ONE_AT_A_TIME, LoggingIntercept(module="pyomo"):
            available = pyo.SolverFactory(name).available(exception_flag=False)
        if not available:
            raise InputError(
                Option("solver"),
                f': "{name}" is not installed, or has no licence. Install it, or name no solver '
                "to use HiGHS.",
            )
        self.name, self.is_exact = name, "ipopt" not in name
        self._has_options = bool(options)
        self.options = checked_options(options or {}) if "highs" in name else dict(options or {})

    def run(self, matrix: Matrix, seconds: float) -> Run:
        if (matrix.lower > matrix.upper + _BROKEN).any():
            return Run(Status.INFEASIBLE)
        # An option such as an absolute gap is in money, and each solver has its own name for it.
        unit = matrix.cost_unit if self._has_options and matrix.integer.any() else 1.0
        # Ipopt starts from 0, and takes ten times as many steps to a power of 1,000 as to 1.
        size = 1 if self.is_exact else 1024
        model = _as_pyomo(matrix.divided(size), unit)
        run = self.run_model(model, list(model.row.values()), seconds)
        if not run.values.size:
            return run
        # A solver leaves out a column that is in no row and costs nothing.
        values = np.clip(size * np.nan_to_num(run.values), matrix.lower, matrix.upper)
        if not matrix.integer.any() and (not self.is_exact or _misses_a_row(matrix, values)):
            values = _to_full_precision(matrix, values)
        return replace(run, values=values, gap=run.gap / abs(unit))

    def run_model(self, model: Any, priced: list[Any], seconds: float) -> Run:
        """Load the solution into `model`. The run has its values, and the duals of `priced`."""
        variables = list(model.component_data_objects(pyo.Var))
        integers = [each for each in variables if not (each.is_continuous() or each.fixed)]
        if integers and not self.is_exact:
            raise InputError(
                Option("solver"),
                f': "{self.name}" takes no integers, and would give them fractions. Name another.',
            )
        with _importing_duals(model) if not integers else nullcontext():
            status, results = self._results(model, seconds)
            if results is None:
                return Run(status)
            with _ONE_AT_A_TIME, LoggingIntercept(module="pyomo"):
                model.solutions.load_from(results)
            priced = [] if integers or not len(model.dual) else priced
            duals = np.array([model.dual.get(row, 0) for row in priced], float)
        # At a limit, some solvers hand back the point that they have reached, feasible or not.
        if status is Status.STOPPED and not _is_feasible(model, integers):
            return Run(status)
        gap = 0.0
        if status is Status.STOPPED or integers:
            bounds = np.array([results.problem.lower_bound, results.problem.upper_bound], float)
            known = integers and np.isfinite(bounds).all()
            gap = float(np.ptp(bounds)) if known else math.inf
        return Run(status, np.array([each.value for each in variables], float), duals, gap)

    def _results(self, model: Any, seconds: float) -> tuple[Status, Any]:
        """How the solver ended, and Pyomo's results if they hold a solution."""
        if seconds <= 0:  # Pyomo would take that for no limit.
            return Status.STOPPED, None
        try:
            with _ONE_AT_A_TIME, LoggingIntercept(log := io.StringIO(), module="pyomo"):
                results = self._solve(model, seconds)
        except subprocess.TimeoutExpired:
            return Status.STOPPED, None
        except Exception as error:  # Each interface has exceptions of its own.
            said = (log.getvalue().strip() or str(error)).rpartition("Solver log:")[2]
            advice = "Check its options, or name" if self._has_options else "Name"
            raise InputError(
                Option("solver"),
                f': "{self.name}" cannot solve this program ({" ".join(said.split())[-300:]}). '
                f"{advice} a solver that takes every part of the program.",
            ) from error
        ending = str(results.solver.termination_condition)
        if (status := _ENDINGS.get(ending)) is None:
            limits = _HIGHS_TAKES * ("highs" in self.name)
            raise NoOptimumError(
                f'"{self.name}" ended with "{ending}". {limits}Try another solver.'
            )
        solved = status in (Status.OPTIMAL, Status.STOPPED) and len(results.solution)
        return status, results if solved else None

    def _solve(self, model: Any, seconds: float) -> Any:
        solver, options, limit = pyo.SolverFactory(self.name), dict(self.options), {}
        if math.isfinite(seconds):
            # GLPK takes only whole seconds, and Pyomo does not tell Ipopt of the limit.
            limit["timelimit"] = math.ceil(seconds) if self.name == "glpk" else seconds
            if self.name == "ipopt":
                options.setdefault("max_cpu_time", seconds)
        if self.name == "glpk":
            # After its presolve, it does not say why there is no optimum.
            options.setdefault("nopresol", "")
        if self.name == "ipopt" and model.name == _SCALED:
            options = _IPOPT_ON_A_MATRIX | options
        if "highs" in self.name:
            # Pyomo offers no other way to let Ctrl-C stop its run.
            solver.set_instance(model)
            solver._solver_model.run = partial(run_interruptibly, solver._solver_model)
        return solver.solve(model, load_solutions=False, options=options, **limit)


@contextmanager
def _importing_duals(model: Any) -> Iterator[None]:
    if hasattr(model, "dual"):
        yield
        return
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    try:
        yield
    finally:
        model.del_component("dual")


def _is_feasible(model: Any, integers: list[Any]) -> bool:
    values = np.array([each.value or 0 for each in integers], float)
    rows = model.component_data_objects(pyo.Constraint, active=True)
    whole = (np.abs(values - values.round()) <= _BROKEN).all()
    return bool(whole) and all(row.slack() >= -_BROKEN for row in rows)


def _misses_a_row(matrix: Matrix, values: Floats) -> bool:
    rows = matrix.coefficients @ values
    return bool((np.maximum(matrix.row_lower - rows, rows - matrix.row_upper) > _EXACT).any())


def _to_full_precision(matrix: Matrix, values: Floats) -> Floats:
    """The best solution that differs from `values` only by rounding, if there is one.

    CBC prints eight digits, and Ipopt stops short of each bound. A supply that should meet a
    demand would then miss it by a few watts, which counts as a loss of load.
    """
    for reach in np.outer([1, 30], _BROKEN + 1e-7 * np.abs(values)):
        lower, upper = (np.clip(values + by, matrix.lower, matrix.upper) for by in (-reach, reach))
        run = Highs().run(replace(matrix, lower=lower, upper=upper), math.inf)
        if run.values.size:
            return run.values
    return values


def _as_pyomo(matrix: Matrix, unit: float) -> Any:
    """With the objective times `unit`, and so maximised if that is negative."""
    model = pyo.ConcreteModel(_SCALED)
    bounds = list(zip(matrix.lower.tolist(), matrix.upper.tolist(), strict=True))
    model.column = pyo.Var(range(len(bounds)), bounds=dict(enumerate(bounds)))
    columns = list(model.column.values())
    for whole in np.flatnonzero(matrix.integer):
        columns[whole].domain = pyo.Integers

    def total(factors: Any, places: Any) -> Any:
        pairs = zip(factors.tolist(), places.tolist(), strict=True)
        return LinearExpression(
            [MonomialTermExpression((factor, columns[at])) for factor, at in pairs]
        )

    rows = matrix.coefficients.tocsr()

    def row(_: Any, at: int) -> Any:
        own = slice(rows.indptr[at], rows.indptr[at + 1])
        low, high = float(matrix.row_lower[at]), float(matrix.row_upper[at])
        body = total(rows.data[own], rows.indices[own])
        return body == low if low == high else (low, body, high)

    model.row = pyo.Constraint(range(matrix.row_lower.size), rule=row)
    cost = total(unit * matrix.cost, np.arange(len(columns))) + float(unit * matrix.offset)
    model.cost = pyo.Objective(expr=cost, sense=pyo.minimize if unit > 0 else pyo.maximize)
    return model

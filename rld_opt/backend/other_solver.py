"""Any solver that Pyomo knows, given the same matrix as HiGHS or else the program itself."""

import math
import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from rld_opt.backend.highs import Run, Status, checked_options
from rld_opt.backend.matrix import Matrix
from rld_opt.errors import InputError, NoOptimumError, suggest

_ENDINGS = {
    **dict.fromkeys(["optimal", "globallyOptimal", "locallyOptimal"], Status.OPTIMAL),
    **dict.fromkeys(
        ["maxTimeLimit", "maxIterations", "feasible", "minFunctionValue"], Status.STOPPED
    ),
    **dict.fromkeys(["unbounded", "infeasibleOrUnbounded"], Status.UNBOUNDED),
    "infeasible": Status.INFEASIBLE,
}
_HIGHS_TAKES = "It takes a quadratic cost only if that is convex and there are no integers. "
_ONE_AT_A_TIME = threading.Lock()
"""Pyomo's interfaces take over the output of the whole process, and hang if two threads do."""


class OtherSolver:
    def __init__(self, name: str, options: Mapping[str, Any] | None) -> None:
        known = sorted(each for each in pyo.SolverFactory if not each.startswith("_"))
        if not isinstance(name, str) or name not in known:
            raise InputError(f'solver: Pyomo knows no solver "{name}". {suggest(str(name), known)}')
        with _ONE_AT_A_TIME, LoggingIntercept(module="pyomo"):
            available = pyo.SolverFactory(name).available(exception_flag=False)
        if not available:
            raise InputError(
                f'solver: "{name}" is not installed, or has no licence. Install it, or leave '
                "solver out to use HiGHS."
            )
        self.name, self.is_exact = name, "ipopt" not in name
        self.options = checked_options(options or {}) if "highs" in name else dict(options or {})

    def run(self, matrix: Matrix, seconds: float) -> Run:
        model = _as_pyomo(matrix)
        run = self.run_model(model, list(model.row.values()), seconds)
        if not run.values.size:
            return run
        # A solver leaves out a column that is in no row and costs nothing.
        values = np.array([column.value for column in model.column.values()], float)
        return replace(run, values=np.clip(np.nan_to_num(values), matrix.lower, matrix.upper))

    def run_model(self, model: Any, priced: list[Any], seconds: float) -> Run:
        """Load the solution into `model`. The run holds its value, and the duals of `priced`."""
        if seconds <= 0:  # Pyomo would take that for no limit.
            return Run(Status.STOPPED)
        variables = model.component_data_objects(pyo.Var)
        continuous = all(variable.is_continuous() or variable.fixed for variable in variables)
        ours = continuous and not hasattr(model, "dual")
        if ours:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        try:
            results = self._results(model, seconds)
            ending = str(results.solver.termination_condition)
            if (status := _ENDINGS.get(ending)) is None:
                limits = _HIGHS_TAKES * ("highs" in self.name)
                raise NoOptimumError(
                    f'"{self.name}" ended with "{ending}". {limits}Try another solver.'
                )
            if status in (Status.INFEASIBLE, Status.UNBOUNDED) or not len(results.solution):
                return Run(status)
            with _ONE_AT_A_TIME, LoggingIntercept(module="pyomo"):
                model.solutions.load_from(results)
            duals = (
                [model.dual.get(row, 0) for row in priced] if continuous and len(model.dual) else []
            )
        finally:
            if ours:
                model.del_component("dual")
        gap = 0.0
        if status is Status.STOPPED or not continuous:
            bounds = np.array([results.problem.lower_bound, results.problem.upper_bound], float)
            gap = float(np.ptp(bounds)) if np.isfinite(bounds).all() else math.inf
        value = pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))
        return Run(status, np.array([value]), np.array(duals, float), gap)

    def _results(self, model: Any, seconds: float) -> Any:
        limit = {"timelimit": seconds} if math.isfinite(seconds) else {}
        try:
            with _ONE_AT_A_TIME:
                solver = pyo.SolverFactory(self.name)
                return solver.solve(model, load_solutions=False, options=self.options, **limit)
        except Exception as error:  # Each interface has exceptions of its own.
            raise InputError(
                f'solver: "{self.name}" cannot solve this program ({error}). Name a solver that '
                "takes every part of it, or make those parts linear."
            ) from error


def _as_pyomo(matrix: Matrix) -> Any:
    model = pyo.ConcreteModel()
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
    model.cost = pyo.Objective(expr=total(matrix.cost, np.arange(len(columns))) + matrix.offset)
    return model

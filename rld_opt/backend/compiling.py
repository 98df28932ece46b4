"""A linear Pyomo program as arrays, checked, and in units that suit a solver's tolerances."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.repn import generate_standard_repn
from pyomo.repn.plugins import standard_form
from scipy import sparse

from rld_opt.arrays import Flags, Floats
from rld_opt.backend.highs import Clock, Highs, Status
from rld_opt.backend.matrix import Compiled, Matrix, places, power_of_two
from rld_opt.backend.refinement import checked_feasible, solve_refined
from rld_opt.errors import InfeasibleError, InputError, NoOptimumError, UnboundedError

_LOWER, _UPPER = -1, 1
"""The one bound of a row, as Pyomo marks it."""
_TOO_LARGE = 1e15
"""HiGHS takes no coefficient of this size."""


class NotLinearError(InputError):
    """The program has parts that a matrix cannot hold."""


def compile_program(model: Any, known: Sequence[tuple[list[Any], float]]) -> Compiled:
    """The matrix that minimises the sum of the active objectives.

    `known` gives groups of variables with their unit. Each gets a column, also if it is fixed.
    """
    given = [variable for variables, _ in known for variable in variables]
    with _unfixed(given):
        form = _standard_form(model)
    variables, constraints = form.columns, [row.constraint for row in form.rows]
    columns = places(variables, given)
    unused = np.flatnonzero(columns < 0)
    columns[unused] = len(variables) + np.arange(unused.size)
    variables += [given[place] for place in unused]
    entries: Any = sparse.csc_array(form.A)
    entries.resize((len(constraints), len(variables)))
    cost = np.append(form.c.sum(axis=0), np.zeros(unused.size))

    kind, bound = np.array([row.bound_type for row in form.rows], int), np.array(form.rhs, float)
    lower, upper, integer = _domains(variables)
    row_lower = np.where(kind == _UPPER, -np.inf, bound)
    row_upper = np.where(kind == _LOWER, np.inf, bound)
    _check_bounds(row_lower, row_upper, constraints)
    _check_coefficients(entries.data, constraints, entries.indices)
    _check_numbers(
        np.append(cost, form.c_offset.sum()), form.objectives, np.zeros(cost.size + 1, int)
    )
    _check_bounds(lower, upper, variables)

    unit = np.where(integer, 1.0, np.nan)
    unit[columns] = np.repeat([size for _, size in known], [len(group) for group, _ in known])
    unit[integer] = 1
    unit, row_unit = _spread_units(entries, unit)
    matrix = Matrix(
        cost=cost,
        offset=float(form.c_offset.sum()),
        coefficients=entries,
        row_lower=row_lower,
        row_upper=row_upper,
        lower=lower,
        upper=upper,
        integer=integer,
        unit=unit,
        row_unit=row_unit,
        cost_unit=float(min(objective.sense for objective in form.objectives)),
    )
    return Compiled(matrix, variables, constraints)


def minimum(model: Any) -> float:
    """The least value of a Pyomo model that is linear, has no integers, and is minimised."""
    matrix, solver, clock = compile_program(model, []).matrix, Highs(), Clock(None)
    bounds = np.abs(np.append(matrix.row_lower, matrix.row_upper))
    size = power_of_two(bounds[np.isfinite(bounds)].max(initial=0) / 1024 or 1.0)
    matrix = replace(matrix, unit=size * matrix.unit, row_unit=size * matrix.row_unit)
    run = checked_feasible(solve_refined(solver, matrix, clock), solver, matrix, clock)
    if run.status is not Status.OPTIMAL:
        errors = {Status.INFEASIBLE: InfeasibleError, Status.UNBOUNDED: UnboundedError}
        raise errors.get(run.status, NoOptimumError)(f"the program is {run.status.name.lower()}.")
    return matrix.value(run.values)


def _standard_form(model: Any) -> Any:
    formats = getattr(standard_form, "StandardFormFormat", None)  # New in Pyomo 6.11.
    mixed = {"format": formats.MIXED_STANDARD_FORM} if formats else {"mixed_form": True}
    try:
        return standard_form.LinearStandardFormCompiler().write(model, **mixed)
    except InfeasibleConstraintException as error:
        raise InfeasibleError(f"the {error}: free one of its variables, or remove it.") from None
    except (ValueError, TypeError) as error:
        if "nonlinear terms" in str(error) or "active components" in str(error):
            raise NotLinearError(str(error)) from None
        raise InputError(
            f"the program holds a value that is not a finite number: {error}"
        ) from None


@contextmanager
def _unfixed(variables: list[Any]) -> Iterator[None]:
    # As constants they could leave a row with no variable, which Pyomo checks with no tolerance.
    fixed = [variable for variable in variables if variable.fixed]
    for variable in fixed:
        variable.unfix()
    try:
        yield
    finally:
        for variable in fixed:
            variable.fixed = True


def _domains(variables: list[Any]) -> tuple[Floats, Floats, Flags]:
    lower, upper, integer = [], [], []
    intervals: dict[int, Any] = {}
    for variable in variables:
        if (domain := id(variable.domain)) not in intervals:
            intervals[domain] = variable.is_integer()
            if not (intervals[domain] or variable.is_continuous()):
                raise NotLinearError(f"{variable.name} is neither continuous nor integer.")
        try:
            low, high = (variable.value + 0, variable.value) if variable.fixed else variable.bounds
        except (ValueError, TypeError):
            low = high = np.nan
        lower.append(-np.inf if low is None else low)
        upper.append(np.inf if high is None else high)
        integer.append(intervals[domain])
    return np.array(lower, float), np.array(upper, float), np.array(integer, bool)


def check_for_highs(program: Any) -> None:
    """Pyomo's interfaces to HiGHS skip what they do not know, and still report an optimum."""
    plain = pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix
    passive = pyo.Var, pyo.Param, pyo.Expression, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.BooleanVar
    for part in program.component_objects(active=True):
        if part.ctype not in (*plain, *passive):
            raise InputError(
                f"{part.name}: HiGHS takes no {part.ctype.__name__}. Turn it into linear "
                'constraints, as TransformationFactory("gdp.bigm") does, or name another solver.'
            )
    for part in program.component_data_objects((pyo.Constraint, pyo.Objective), active=True):
        is_cost = part.ctype is pyo.Objective
        terms = generate_standard_repn(part.expr if is_cost else part.body)
        numbers = [terms.constant, *terms.linear_coefs, *terms.quadratic_coefs]
        _check_numbers(np.array([np.sum(numbers)]), [part])
        if not is_cost:
            _check_coefficients(np.array(terms.linear_coefs), [part] * len(numbers))
            _check_stated_bounds(part, part.to_bounded_expression()[::2])
    for variable in program.component_data_objects(pyo.Var):
        _check_stated_bounds(variable, [variable.lower, variable.upper])


def _check_stated_bounds(part: Any, bounds: Any) -> None:
    lower, upper = ([0 if bound is None else pyo.value(bound)] for bound in bounds)
    _check_bounds(lower, upper, [part])


def _check_numbers(values: Floats, owners: Sequence[Any], owner: Any = None) -> None:
    """With one such number, HiGHS would drop constraints and still report an optimum."""
    for place in np.flatnonzero(~np.isfinite(values))[:1]:
        name = owners[place if owner is None else owner[place]].name
        raise InputError(f"{name} holds the number {values[place]}. Give a finite one.")


def _check_bounds(lower: Any, upper: Any, owners: Sequence[Any]) -> None:
    """Refuse a bound that is NaN, or infinite on the side that no value can meet."""
    _check_numbers(np.maximum(lower, 0), owners)
    _check_numbers(np.minimum(upper, 0), owners)


def _check_coefficients(values: Floats, owners: Sequence[Any], owner: Any = None) -> None:
    """Refuse a coefficient that is not finite, or too large to solve with."""
    _check_numbers(values, owners, owner)
    for place in np.flatnonzero(np.abs(values) >= _TOO_LARGE)[:1]:
        raise too_large(owners[place if owner is None else owner[place]], values[place])


def too_large(constraint: Any, coefficient: float) -> InputError:
    return InputError(
        f"{constraint.name} holds the coefficient {abs(coefficient):g}, which is too large for a "
        "solver's precision. As a big-M, use the most that the variable beside it can be."
    )


def _spread_units(entries: Any, unit: Floats) -> tuple[Floats, Floats]:
    """Give each row the mean size of its terms, and each new column that of its rows."""
    size, present = entries.copy(), entries.copy()
    size.data, present.data = np.log2(np.abs(entries.data)), np.ones(entries.nnz)
    column = np.log2(unit)
    with np.errstate(invalid="ignore"):
        while True:
            known = ~np.isnan(column)
            row = (size @ known + present @ np.nan_to_num(column)) / (present @ known)
            sized = ~np.isnan(row)
            found = (present.T @ np.nan_to_num(row) - size.T @ sized) / (present.T @ sized)
            column = np.where(known, column, found)
            if known.sum() == (~np.isnan(column)).sum():
                break
    return np.exp2(np.nan_to_num(column).round()), np.exp2(np.nan_to_num(row).round())

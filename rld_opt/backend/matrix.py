"""A linear Pyomo program as arrays, checked, and in units that suit a solver's tolerances."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.repn.plugins.standard_form import (
    BoundType,
    LinearStandardFormCompiler,
    StandardFormFormat,
)
from scipy import sparse

from rld_opt.arrays import Flags, Floats, Ints
from rld_opt.errors import InfeasibleError, InputError


class NotLinearError(InputError):
    """The program has parts that a matrix cannot hold."""


@dataclass(frozen=True, eq=False)
class Matrix:
    """Minimise `cost` x + `offset`, with x and `coefficients` x between their bounds."""

    cost: Floats
    offset: float
    coefficients: "sparse.csc_array[np.float64]"
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    unit: Floats
    """By column, what a solver should see as 1."""
    row_unit: Floats

    def with_columns(self, entries: Any, lower: Floats, upper: Floats, unit: Floats) -> "Matrix":
        """With more continuous columns, which cost nothing."""
        return replace(
            self,
            cost=np.append(self.cost, np.zeros(unit.size)),
            coefficients=sparse.hstack([self.coefficients, entries], format="csc"),
            lower=np.append(self.lower, lower),
            upper=np.append(self.upper, upper),
            integer=np.append(self.integer, np.zeros(unit.size, bool)),
            unit=np.append(self.unit, unit),
        )

    def with_equations(self, entries: Any, unit: Floats) -> "Matrix":
        """With more rows, each equal to zero."""
        return replace(
            self,
            coefficients=sparse.vstack([self.coefficients, entries], format="csc"),
            row_lower=np.append(self.row_lower, np.zeros(unit.size)),
            row_upper=np.append(self.row_upper, np.zeros(unit.size)),
            row_unit=np.append(self.row_unit, unit),
        )

    def with_integers_at(self, values: Floats) -> "Matrix":
        """The linear program that is left when the integer columns keep their `values`."""
        whole = np.flatnonzero(self.integer)
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[whole] = upper[whole] = np.round(values[whole])
        return replace(self, lower=lower, upper=upper, integer=np.zeros_like(self.integer))

    def in_units(self) -> "Matrix":
        """The same with each column and row counted in its unit. The objective keeps its own."""
        entries = self.coefficients.copy()
        entries.data *= (
            np.repeat(self.unit, np.diff(entries.indptr)) / self.row_unit[entries.indices]
        )
        return replace(
            self,
            cost=self.cost * self.unit,
            coefficients=entries,
            row_lower=self.row_lower / self.row_unit,
            row_upper=self.row_upper / self.row_unit,
            lower=self.lower / self.unit,
            upper=self.upper / self.unit,
            unit=np.ones_like(self.unit),
            row_unit=np.ones_like(self.row_unit),
        )


@dataclass(frozen=True, eq=False)
class Compiled:
    """A matrix, with the Pyomo variable of each column and the constraint of each row."""

    matrix: Matrix
    variables: list[Any]
    constraints: list[Any]

    def columns(self, variables: Sequence[Any]) -> Ints:
        return _places(self.variables, variables)

    def rows(self, constraints: Sequence[Any]) -> Ints:
        return _places(self.constraints, constraints)


def compile_program(model: Any, known: Sequence[tuple[list[Any], float]]) -> Compiled:
    """The matrix that minimises the sum of the active objectives.

    `known` gives groups of variables with their unit. Each gets a column, also if it is fixed.
    """
    given = [variable for variables, _ in known for variable in variables]
    with _unfixed(given):
        form = _standard_form(model)
    variables, constraints = form.columns, [row.constraint for row in form.rows]
    columns = _places(variables, given)
    unused = np.flatnonzero(columns < 0)
    columns[unused] = len(variables) + np.arange(unused.size)
    variables += [given[place] for place in unused]
    entries: Any = sparse.csc_array(form.A)
    entries.resize((len(constraints), len(variables)))
    cost = np.append(form.c.sum(axis=0), np.zeros(unused.size))

    kind, bound = np.array([row.bound_type for row in form.rows], int), np.array(form.rhs, float)
    lower, upper, integer = _domains(variables)
    check_numbers(bound, constraints)
    check_numbers(entries.data, constraints, entries.indices)
    check_numbers(
        np.append(cost, form.c_offset.sum()), form.objectives, np.zeros(cost.size + 1, int)
    )
    check_numbers(np.maximum(lower, 0) + np.minimum(upper, 0), variables)

    unit = np.where(integer, 1.0, np.nan)
    unit[columns] = np.repeat([size for _, size in known], [len(group) for group, _ in known])
    unit[integer] = 1
    unit, row_unit = _spread_units(entries, unit)
    matrix = Matrix(
        cost=cost,
        offset=float(form.c_offset.sum()),
        coefficients=entries,
        row_lower=np.where(kind == BoundType.UPPER, -np.inf, bound),
        row_upper=np.where(kind == BoundType.LOWER, np.inf, bound),
        lower=lower,
        upper=upper,
        integer=integer,
        unit=unit,
        row_unit=row_unit,
    )
    return Compiled(matrix, variables, constraints)


def power_of_two(size: Any) -> Any:
    """The nearest one, by which numbers divide with no rounding."""
    return np.exp2(np.round(np.log2(size)))


def _standard_form(model: Any) -> Any:
    try:
        return LinearStandardFormCompiler().write(
            model, format=StandardFormFormat.MIXED_STANDARD_FORM
        )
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


def check_numbers(values: Floats, owners: Sequence[Any], owner: Any = None) -> None:
    """With one such number, HiGHS would drop constraints and still report an optimum."""
    for place in np.flatnonzero(~np.isfinite(values))[:1]:
        name = owners[place if owner is None else owner[place]].name
        raise InputError(f"{name} holds the number {values[place]}. Give a finite one.")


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
                return np.exp2(np.round(np.nan_to_num(column))), np.exp2(
                    np.round(np.nan_to_num(row))
                )


def _places(among: Sequence[Any], sought: Sequence[Any]) -> Ints:
    """Where each sought component is, or -1."""
    place = dict(zip(map(id, among), range(len(among)), strict=True))
    return np.array([place.get(id(each), -1) for each in sought], np.intp)

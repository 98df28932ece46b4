"""A linear program as arrays, and the units in which it suits a solver's tolerances."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from rld_opt.arrays import Flags, Floats, Ints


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
    cost_unit: float = 1.0
    """What 1 of this objective is in the user's own. Negative if that is maximised."""

    def value(self, values: Floats) -> float:
        """The objective. Any `values` past the last column cost nothing."""
        return float(self.cost @ values[: self.cost.size]) + self.offset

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

    def divided(self, size: float) -> "Matrix":
        """The program whose solution, times `size`, is that of this one."""
        bounds = "lower", "upper", "row_lower", "row_upper"
        return replace(self, **{name: getattr(self, name) / size for name in bounds})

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
        return places(self.variables, variables)

    def rows(self, constraints: Sequence[Any]) -> Ints:
        return places(self.constraints, constraints)


def places(among: Sequence[Any], sought: Sequence[Any]) -> Ints:
    """Where each sought component is, or -1."""
    place = dict(zip(map(id, among), range(len(among)), strict=True))
    return np.array([place.get(id(each), -1) for each in sought], np.intp)


def power_of_two(size: Any) -> Any:
    """The nearest one, by which numbers divide with no rounding."""
    return np.exp2(np.round(np.log2(size)))

"""A smaller program whose solution is a good start for the simplex method.

Most rows of the program price one outcome's imbalance, and the simplex method would pass them one
pivot at a time. Merged into one row for each supply, with a bounded column from each demand to
the next, it passes many in one pivot. The answer still comes from the whole program.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from rld_opt.arrays import Floats, Ints, order_within, sums_before
from rld_opt.backend.matrix import Matrix

_WORTH_MERGING = 500
_LEAST_SAVING = 0.5
"""The share of the rows that merging must remove."""


@dataclass(frozen=True, eq=False)
class Imbalances:
    """The rows `supply + short - over = demand` in which `short` and `over` are in no other row.

    They are in order of supply, and of demand for each. All but `demand` hold indices.
    """

    matrix: Matrix
    row: Ints
    supply: Ints
    short: Ints
    over: Ints
    demand: Floats

    @staticmethod
    def find(matrix: Matrix) -> "Imbalances | None":
        """None if there are too few to matter."""
        if matrix.row_lower.size < _WORTH_MERGING or matrix.integer.any():
            return None
        by_row = matrix.coefficients.tocsr()
        row = np.flatnonzero((np.diff(by_row.indptr) == 3) & (matrix.row_lower == matrix.row_upper))
        entries = by_row.indptr[row, None] + np.arange(3)
        column, factor = by_row.indices[entries], by_row.data[entries]
        alone = (np.diff(matrix.coefficients.indptr) == 1) & (matrix.lower == 0)
        alone = (alone & np.isinf(matrix.upper))[column]
        roles = [~alone & (factor == 1), alone & (factor == 1), alone & (factor == -1)]
        fits = np.logical_and.reduce([role.any(axis=1) for role in roles])
        supply, short, over = (column[fits][role[fits]] for role in roles)
        # The rest goes without presolve, which a deep tree with few branches needs more.
        if supply.size - np.unique(supply).size < _LEAST_SAVING * matrix.row_lower.size:
            return None
        order = order_within(supply, matrix.row_lower[row[fits]])
        row = row[fits][order]
        demand = matrix.row_lower[row]
        return Imbalances(matrix, row, supply[order], short[order], over[order], demand)

    def merged(self) -> Matrix:
        """The other columns, then for each supply one below all its demands and one above each."""
        matrix = self.matrix
        supplies, first, counts = np.unique(self.supply, return_index=True, return_counts=True)
        short, over = matrix.cost[self.short], matrix.cost[self.over]
        below = np.add.reduceat(short, first)
        above = sums_before(short + over, counts) + short + over - np.repeat(below, counts)
        width = np.append(np.diff(self.demand), 0)
        width[first + counts - 1] = np.inf

        kept = np.delete(np.arange(matrix.row_lower.size), self.row)
        rows, columns = np.arange(supplies.size), self._kept_columns()
        signs = np.repeat([1.0, 1.0, -1.0], [rows.size, rows.size, width.size])
        added = columns.size + np.arange(rows.size + width.size)
        places = (
            np.concatenate([rows, rows, np.repeat(rows, counts)]),
            np.append(columns.searchsorted(supplies), added),
        )
        others: Any = matrix.coefficients[:, columns].tocsr()[kept]
        others.resize((kept.size, added[-1] + 1))
        return Matrix(
            cost=np.concatenate([matrix.cost[columns], below, above]),
            offset=0.0,
            coefficients=sparse.vstack([others, sparse.csr_array((signs, places))], format="csc"),
            row_lower=np.append(matrix.row_lower[kept], self.demand[first]),
            row_upper=np.append(matrix.row_upper[kept], self.demand[first]),
            lower=np.append(matrix.lower[columns], np.zeros(added.size)),
            upper=np.concatenate([matrix.upper[columns], np.full(rows.size, np.inf), width]),
            integer=np.zeros(added[-1] + 1, bool),
            unit=np.ones(added[-1] + 1),
            row_unit=np.ones(kept.size + rows.size),
        )

    def unmerged(self, merged: Floats) -> Floats:
        """The values of the columns of `matrix`, from those of the merged program."""
        values, columns = np.zeros(self.matrix.cost.size), self._kept_columns()
        values[columns] = merged[: columns.size]
        shortfall = self.demand - values[self.supply]
        values[self.short], values[self.over] = np.maximum(shortfall, 0), np.maximum(-shortfall, 0)
        return values

    def _kept_columns(self) -> Ints:
        return np.delete(np.arange(self.matrix.cost.size), np.append(self.short, self.over))

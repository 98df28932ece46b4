"""Curves after a normal revision: a coarse table, with finer steps filled in where it is read.

Such a table has the right area in every cell, which is all that the next convolution needs. A
threshold needs the curve at one point, and that follows from the six nearest vertices.
"""

from functools import cache, cached_property

import numpy as np

from rld_opt.arrays import Floats, Ints, ranges
from rld_opt.problem.offers import Ladder, Offers
from rld_opt.threshold.curves import Curves
from rld_opt.threshold.trade import Trading

STEPS = 16
"""Cells of a table in a standard deviation."""
_PARTS = 16
"""Finer steps in a cell."""
_WITHIN = np.arange(_PARTS) / _PARTS
_STENCIL = np.arange(-2, 4)
_PULL_REACH = 128 * STEPS
"""Beyond a trade of so many cells, a coarse one is exact enough for the size of the trade."""
_SMALL = 4096
"""A table with so few vertices is filled in once, throughout."""


def filled_in(table: Curves, step: Floats, vertex: Ints) -> Curves:
    """`table` with finer steps on both sides of each `vertex`, where it has that even `step`."""
    marked = np.zeros(table.x.size + 1, bool)
    marked[vertex] = marked[vertex - 1] = True
    (cell,) = marked[:-1].nonzero()
    owner = table.last.searchsorted(cell)
    begin, end = np.maximum(cell - 2, table.first[owner]), np.minimum(cell + 3, table.last[owner])
    own = step[owner]
    even = (end - begin == 5) & (np.abs(table.x[end] - table.x[begin] - 5 * own) < 1e-6 * own)
    cell, owner = cell[even], owner[even]
    if not cell.size:
        return table

    copies = np.ones(table.x.size, np.intp)
    copies[cell] = _PARTS
    counts = table.counts + (_PARTS - 1) * np.bincount(owner, minlength=len(table))
    fine = Curves(table.x.repeat(copies), table.y.repeat(copies), counts, table.left, table.right)
    index = (cell + (_PARTS - 1) * np.arange(cell.size))[:, None] + np.arange(_PARTS)
    fine.x[index] += step[owner, None] * _WITHIN
    fine.y[index] = _values_within(table.y, cell)
    return fine


def _values_within(y: Floats, cell: Ints) -> Floats:
    """For each cell, the curve at the start of each finer step."""
    around = y[cell + _STENCIL[:, None]]
    start, end = around[2], around[3]
    values = start[:, None] + np.add.reduce((around - start)[:, :, None] * _interpolation())
    # Where the next cell stays coarse, so does the vertex, and its neighbour keeps the area right.
    apart = np.ones(cell.size + 1, bool)
    apart[1:-1] = cell[1:] > cell[:-1] + 1
    values[:, 1] -= apart[:-1] * (start - values[:, 0]) / 2
    values[:, -2] -= apart[1:] * (end - values[:, -1]) / 2
    # Rounding in the far tails must not let the curve rise.
    top = np.minimum(np.maximum(values[:, 0], (start + end) / 2), (around[1] + start) / 2)
    values[:, 0] = np.where(apart[:-1], start, top)
    end = np.where(apart[1:], end, np.concatenate([values[1:, 0], end[-1:]]))
    return np.maximum(np.minimum.accumulate(values[:, :-1], axis=1), end[:, None])


@cache
def _interpolation() -> Floats:
    """The weight of each vertex of the stencil in each finer vertex of the middle cell.

    To keep the area, a vertex lies a twelfth of its second difference below the curve.
    """
    degree = np.arange(_STENCIL.size)
    second = np.diag((degree * (degree - 1.0))[2:], 2)
    lifted = np.eye(degree.size) + second * (1 - _PARTS**-2) / 12 + second @ second / 320
    powers = np.linspace(0, 1, _PARTS + 1)[:, None] ** degree
    return np.asarray((powers @ lifted @ np.linalg.inv(_STENCIL[:, None] ** degree)).T[:, None])


def nearest_vertex(table: Curves, owner: Ints, x: Floats) -> Ints:
    """Of each owner's vertices, the one nearest to `x`, as an index into the flat arrays."""
    after = np.minimum(table.search(owner, x, "left"), table.last[owner])
    before = np.maximum(after - 1, table.first[owner])
    return np.where(x - table.x[before] < table.x[after] - x, before, after)


class SmoothTrading(Trading):
    """Trading on tables with that `step`, zero for a curve that is exact, between `walls`."""

    def __init__(
        self, table: Curves, step: Floats, walls: tuple[Floats, Floats], offers: Offers, first: bool
    ) -> None:
        """No convolution reads the curves of the `first` market."""
        self._table, self._step, self._walls = table, step, walls
        rows = np.zeros((len(table), 1))
        prices = np.concatenate([rows - offers.buy.price, rows - offers.sell.price], axis=1)
        owner = np.arange(len(table))[:, None]
        vertices = [nearest_vertex(table.inverse(), owner, prices).ravel()]
        for side in (offers.buy, offers.sell):
            if side.is_sloped and not first:
                vertices.append(_pulled_apart(table, step, side))
        super().__init__(filled_in(table, step, np.concatenate(vertices)).between(*walls), offers)

    def near(self, owner: Ints, position: Floats) -> Trading:
        if self._table.x.size <= _SMALL:
            return self._throughout
        return self._around(nearest_vertex(self._table, owner, position).ravel())

    @cached_property
    def _throughout(self) -> Trading:
        return self._around(np.arange(self._table.x.size))

    def _around(self, vertex: Ints) -> Trading:
        return Trading(
            filled_in(self._table, self._step, vertex).between(*self._walls), self.offers
        )


def _pulled_apart(table: Curves, step: Floats, side: Ladder) -> Ints:
    """The vertices that a sloping price moves too far apart for a revision to smooth them out."""
    slope = side.slope.min(axis=1, where=side.slope > 0, initial=np.inf)
    farthest, _, _ = side.onward(np.minimum(_PULL_REACH * step, side.capacity))
    prices = np.sort(np.broadcast_arrays(-side.price[:, 0], -farthest), axis=0)
    start, stop = table.inverse().search(np.arange(len(table)), prices, "left")
    counts = np.maximum(np.minimum(stop, table.last - 1) + 1 - start, 0)
    vertex = ranges(start, counts)
    with np.errstate(invalid="ignore"):
        least_fall = (8 * step * slope).repeat(counts)
    return np.compress(table.y[vertex] - table.y[vertex + 1] > least_fall, vertex)

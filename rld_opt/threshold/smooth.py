"""Curves after a normal revision: a coarse table, with finer steps filled in where it is read.

Such a table has the right area in every cell, which is all that the next convolution needs. A
threshold needs the curve at one point, and that follows from the six nearest vertices.
"""

from functools import cache, cached_property

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.problem.offers import Offers
from rld_opt.threshold.curves import Curves
from rld_opt.threshold.trade import Trading, offer_curves

STEPS = 16
"""Cells of a table in a standard deviation."""
_PARTS = 16
"""Finer steps in a cell."""
_STENCIL = np.arange(-2, 4)
_SMALL = 4096
"""A table with so few vertices is filled in once, throughout."""


def filled_in(table: Curves, step: Floats, owner: Ints, vertex: Ints) -> Curves:
    """`table` with finer steps on both sides of each `vertex`, where it has that even `step`."""
    cell = np.concatenate([vertex - 1, vertex])
    owner = np.concatenate([owner, owner])
    inner = (cell >= table.first[owner] + 2) & (cell <= table.last[owner] - 3)
    cell, once = np.unique(cell[inner], return_index=True)
    owner = owner[inner][once]
    even = np.abs(table.x[cell + 3] - table.x[cell - 2] - 5 * step[owner]) < 1e-6 * step[owner]
    cell, owner = cell[even], owner[even]
    if not cell.size:
        return table

    copies = np.ones(table.x.size, np.intp)
    copies[cell] = _PARTS
    counts = table.counts + (_PARTS - 1) * np.bincount(owner, minlength=len(table))
    fine = Curves(table.x.repeat(copies), table.y.repeat(copies), counts, table.left, table.right)
    index = (cell + (_PARTS - 1) * np.arange(cell.size))[:, None] + np.arange(_PARTS)
    fine.x[index] += step[owner, None] * (np.arange(_PARTS) / _PARTS)
    fine.y[index] = _values_within(table.y, cell)
    return fine


def _values_within(y: Floats, cell: Ints) -> Floats:
    """For each cell, the curve at the start of each finer step."""
    around = y[cell + _STENCIL[:, None]]
    start, end = around[2], around[3]
    values = start[:, None] + ((around - start)[:, :, None] * _interpolation()).sum(axis=0)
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
    after = np.minimum(table.search(owner, x, "left"), table.last[owner])
    before = np.maximum(after - 1, table.first[owner])
    return np.where(x - table.x[before] < table.x[after] - x, before, after)


class SmoothTrading(Trading):
    """Trading on tables with that `step`, zero for a curve that is exact, between `walls`."""

    def __init__(
        self, table: Curves, step: Floats, walls: tuple[Floats, Floats], offers: Offers
    ) -> None:
        self._table, self._step, self._walls = table, step, walls
        owner, vertex = _where_prices_act(table, step, offers)
        super().__init__(filled_in(table, step, owner, vertex).between(*walls), offers)

    def near(self, owner: Ints, position: Floats) -> Trading:
        if self._table.x.size <= _SMALL:
            return self._throughout
        owner, position = (each.ravel() for each in np.broadcast_arrays(owner, position))
        return self._around(owner, nearest_vertex(self._table, owner, position))

    @cached_property
    def _throughout(self) -> Trading:
        return self._around(self._table.owner, np.arange(self._table.x.size))

    def _around(self, owner: Ints, vertex: Ints) -> Trading:
        fine = filled_in(self._table, self._step, owner, vertex)
        return Trading(fine.between(*self._walls), self.offers)


def _where_prices_act(table: Curves, step: Floats, offers: Offers) -> tuple[Ints, Ints]:
    """The vertices nearest to a threshold, and those that a slope pulls far apart. With owners."""
    rows = np.zeros((len(table), 1))
    prices = np.concatenate([rows + offers.buy.price, rows + offers.sell.price], axis=1)
    owner = np.arange(len(table)).repeat(prices.shape[1])
    vertex = nearest_vertex(table.inverse(), owner, -prices.ravel())
    if not offers.is_sloped:
        return owner, vertex
    supply, cell = offer_curves(offers).inverse(), step[table.owner]
    bought = supply.finite_at(table.owner * (len(supply) > 1), -table.y)
    far_apart = (bought[:-1] - bought[1:] > 8 * cell[1:]) & (np.abs(bought) < 400 * STEPS * cell)[
        1:
    ]
    (pulled,) = far_apart.nonzero()
    return np.concatenate([owner, table.owner[pulled]]), np.concatenate([vertex, pulled])

"""Curved costs as straight pieces that are refined where the answer lies.

Each piece follows a tangent of its curve, so the pieces never cost more than the curve does. The
program's value is then a lower bound, and the true cost of its trades an upper one.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from rld_opt.arrays import Flags, Floats, Ints, ranges
from rld_opt.backend.highs import Run
from rld_opt.backend.matrix import Matrix
from rld_opt.lp.costs import Side

_NARROW, _NARROW_OF_MANY = 1e-9, 1e-6
"""Tangents are close enough within this share of the model's power, or of their price.

The last rounds are by far the slowest, so many curves stop sooner if the cost allows it.
"""
_FIRST_PARTS, _PARTS = 16, 8
_FEW_CURVES = 500


class Curves:
    """The markup of each curved trade: what it costs per hour beyond its first price.

    A *place* runs along the graph of the marginal markup. Step k goes from place 2k to 2k + 1,
    and the jump to the next step from there to 2k + 2. A last step without end goes on.
    """

    def __init__(self, sides: list[Side], scale: float) -> None:
        tables, first, start = [], [], 0
        for side in sides:
            tables.append(table := _corners(side, scale))
            first.append(start + side.rows * table.shape[2])
            start += table[0].size
        self._corners = np.concatenate([table.reshape(3, -1) for table in tables], axis=1)
        self._first = np.concatenate(first)
        counts = [side.which.size for side in sides]
        self.end: Ints = np.repeat([table.shape[2] - 1 for table in tables], counts)
        self.capacity = np.concatenate([side.ladder.capacity[side.rows] for side in sides])
        self.first_price = np.concatenate([side.first_price[side.rows] for side in sides])
        _, marginal, _ = self._corners
        last = self._first + self.end
        self.endless: Flags = np.isinf(self.capacity) & (marginal[last] > marginal[last - 1])
        """Whether the price rises without end."""
        self._sides, self.scale = sides, scale

    def at(self, curve: Ints, place: Floats) -> tuple[Floats, Floats, Floats]:
        """The MW, the marginal markup and the markup at places on curves."""
        corner = np.minimum(place.astype(np.intp), self.end[curve] - 1)
        before, after = (self._corners[:, self._first[curve] + corner + k] for k in (0, 1))
        quantity, marginal = before[:2] + (place - corner) * (after[:2] - before[:2])
        return quantity, marginal, before[2] + (quantity - before[0]) * (before[1] + marginal) / 2

    def markup(self, quantity: Floats) -> Floats:
        """For a `quantity` on each curve."""
        parts = np.split(quantity, np.cumsum([side.which.size for side in self._sides])[:-1])
        money = [
            side.ladder.sign * side.ladder.take(side.rows).money(part)
            for side, part in zip(self._sides, parts, strict=True)
        ]
        return np.maximum(np.concatenate(money) - self.first_price * quantity, 0)


class Pieces:
    """`matrix`, with rows that make each trade, and its markup, the sum over its pieces."""

    def __init__(
        self, matrix: Matrix, sides: list[Side], trades: Ints, markups: Ints, scale: float
    ) -> None:
        self.curves, self.trades, self.markups = Curves(sides, scale), trades, markups
        self._rows, self._columns = matrix.coefficients.shape
        tied = np.concatenate([trades, markups])
        entries = sparse.csr_array(
            (np.ones(tied.size), tied, np.arange(tied.size + 1)), (tied.size, self._columns)
        )
        self.matrix = matrix.with_equations(entries, matrix.unit[tied])
        self._curve, self._place = np.empty(0, np.intp), np.empty(0)
        few = trades.size <= _FEW_CURVES
        self._parts = _PARTS if few else _PARTS // 2
        self._enough = _NARROW if few else _NARROW_OF_MANY
        every = np.arange(trades.size)
        ends = np.zeros(every.size), self.curves.end.astype(float)
        curve, place = _between(every, *ends, _FIRST_PARTS if few else self._parts)
        self._add(np.concatenate([every, every, curve]), np.concatenate([*ends, place]))

    def refine(self, values: Floats, *, cost_is_right: bool) -> bool:
        """Add tangents around the trades in `values`. False if they are close enough already."""
        narrow = self._enough if cost_is_right else _NARROW
        traded = values[self.trades][self._curve[self._order]]
        curve, place = self._curve[self._order], self._place[self._order]
        quantity, marginal, _ = self.curves.at(curve, place)
        near = narrow * self.curves.scale
        price = np.abs(self.curves.first_price[curve]) + marginal
        # Where a tangent touches, the pieces cost what the curve does, and the trade is exact.
        around = (quantity[:-1] + near / 4 < traded[:-1]) & (traded[1:] < quantity[1:] - near / 4)
        coarse = (np.diff(quantity) > near) & (np.diff(marginal) > narrow * price[1:])
        split = np.flatnonzero((curve[1:] == curve[:-1]) & around & coarse)
        inner = _between(curve[split], place[split], place[split + 1], self._parts)
        past = np.flatnonzero(self.curves.endless & (traded > quantity + near)[self._last])
        self._add(np.append(inner[0], past), np.append(inner[1], self._further(past)))
        return bool(split.size or past.size)

    def extend(self) -> bool:
        """Follow further each price that rises without end. False if there is none."""
        endless = np.flatnonzero(self.curves.endless)
        self._add(endless, self._further(endless))
        return bool(endless.size)

    def cut_off(self) -> Matrix:
        """The matrix in which a price that rises without end stops at its last tangent."""
        upper = self.matrix.upper.copy()
        upper[self._columns + self._order[self._last[self.curves.endless]]] = 0
        return replace(self.matrix, upper=upper)

    def understatement(self, run: Run) -> float:
        """How much more the trades of `run` cost on the curves than on the pieces."""
        missed = self.curves.markup(run.values[self.trades]) - run.values[self.markups]
        weight = run.duals[-missed.size :] if run.duals.size else self.matrix.cost[self.markups]
        return float(np.abs(weight) @ np.maximum(missed, 0))

    def _further(self, curve: Ints) -> Floats:
        start = self.curves.end[curve] - 1
        return start + _PARTS * (self._place[self._order[self._last[curve]]] - start)

    def _add(self, curve: Ints, place: Floats) -> None:
        if not (count := curve.size):
            return
        rows = self._rows + np.column_stack([curve, self.trades.size + curve]).ravel()
        terms = np.column_stack([np.ones(count), self.curves.at(curve, place)[1]]).ravel()
        shape = self.matrix.row_lower.size, count
        entries = sparse.csc_array((-terms, rows, 2 * np.arange(count + 1)), shape)
        entries.eliminate_zeros()
        unit = self.matrix.unit[self.trades[curve]]
        matrix = self.matrix.with_columns(entries, np.zeros(count), np.zeros(count), unit)
        self._curve, self._place = np.append(self._curve, curve), np.append(self._place, place)
        self._order = np.lexsort((self._place, self._curve))
        self._last = np.cumsum(np.bincount(self._curve)) - 1
        matrix.upper[self._columns + self._order] = self._widths()
        self.matrix = matrix

    def _widths(self) -> Floats:
        """In order along the curves: each piece reaches to where its tangent meets the next."""
        curve, place = self._curve[self._order], self._place[self._order]
        quantity, marginal, markup = self.curves.at(curve, place)
        run, rise = np.diff(quantity), np.diff(marginal)
        straight = (np.ceil(place[1:]) - place[:-1].astype(np.intp) <= 1) | (rise <= 0)
        straight |= place[:-1] >= self.curves.end[curve[:-1]] - 1
        meeting = (marginal[1:] * run - np.diff(markup)) / np.where(straight, 1, rise)
        meeting = np.where(straight, np.where(rise > 0, run / 2, run), np.clip(meeting, 0, run))
        stop = np.append(quantity[:-1] + meeting, 0)
        stop[self._last] = self.curves.capacity
        start = np.append(0, stop[:-1])
        start[self._last[:-1] + 1] = 0
        return np.asarray(np.maximum(stop - start, 0))


def _between(curve: Ints, low: Floats, high: Floats, parts: int) -> tuple[Ints, Floats]:
    """Places that split each interval into `parts`: at corners as long as it holds any."""
    first, corners = np.floor(low) + 1, (np.ceil(high) - np.floor(low) - 1).astype(np.intp)
    counts = np.where(corners > 0, np.minimum(corners, parts - 1), parts - 1)
    owner, step = np.repeat(np.arange(curve.size), counts), ranges(np.ones_like(counts), counts)
    share = step / (counts + 1)[owner]
    corner = first[owner] - 1 + np.round(share * (corners + 1)[owner])
    evenly = low[owner] + share * (high - low)[owner]
    return curve[owner], np.where(corners[owner] > 0, corner, evenly)


def _corners(side: Side, scale: float) -> Floats:
    """The MW, the marginal markup and the markup at both ends of every step, row by row."""
    ladder = side.ladder
    width = np.where(np.isinf(ladder.width), 2 * scale, ladder.width)
    begin = np.where(width > 0, ladder.sign * ladder.price - side.first_price[:, None], 0)
    ends = np.stack([begin, begin + ladder.slope * width], axis=2).reshape(ladder.rows, -1)
    marginal = np.maximum.accumulate(ends, axis=1)
    run = np.stack([np.zeros(width.shape), width], axis=2).reshape(ladder.rows, -1)
    areas = run * (marginal + np.roll(marginal, 1, axis=1)) / 2
    return np.stack([np.cumsum(run, axis=1), marginal, np.cumsum(areas, axis=1)])

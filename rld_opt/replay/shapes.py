"""The recursion for a history, in which the forecast has another shape within every block.

A revision moves all periods of a block alike, so *expect* and *pool* commute. Where the sub-blocks
have few curves between them, each is convolved once, and a block only averages shifted copies.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rld_opt.arrays import Floats, Ints
from rld_opt.probability.distributions import Distribution
from rld_opt.threshold.curves import Curves
from rld_opt.threshold.recursion import Recursion

_STEEPEST = 0.05
"""A curve that makes this share of its fall within one step has a jump, which must stay exact."""
_MOST_STEPS = 2**12
"""That a table, or the shape of a block, may reach from the forecast. It bounds the memory."""


class SeparateBlocks(Recursion):
    """No block's curve depends on another block, which may lie in its future, even by rounding."""

    def expected(
        self, market: int, later: Curves, below: Ints, offsets: Floats, laws: Sequence[Distribution]
    ) -> Curves:
        ends = np.concatenate([later.left, later.right])
        if not ((ends > 0) & np.isfinite(ends)).any():
            return super().expected(market, later, below, offsets, laws)
        # Sloping ends are followed as far as the widest curve needs, so each goes on its own.
        rows = []
        for own, shifts, law in zip(below, offsets, laws, strict=True):
            used, which = np.unique(own, return_inverse=True)
            rows.append(
                super().expected(market, later.take(used), which[None], shifts[None], [law])
            )
        return _joined(rows)


class SharedCurves(SeparateBlocks):
    """For prices that repeat, so that the curves of single periods are few."""

    def expected(
        self, market: int, later: Curves, below: Ints, offsets: Floats, laws: Sequence[Distribution]
    ) -> Curves:
        one_by_one = super().expected
        if not 1 < below.shape[1] == self.horizon.spans[market]:
            return one_by_one(market, later, below, offsets, laws)
        rows_of: defaultdict[Distribution, list[int]] = defaultdict(list)
        for row, (law, size) in enumerate(zip(laws, np.ptp(offsets, axis=1).tolist(), strict=True)):
            if 0 < size <= _MOST_STEPS * self.step(law):
                rows_of[law].append(row)
        heaps, done = [], []
        for law, rows in rows_of.items():
            used, which = np.unique(below[rows], return_inverse=True)
            alone = used[:, None], np.zeros((used.size, 1)), [law] * used.size
            tables = _Tables(one_by_one(market, later, *alone), self.step(law))
            if (fits := tables.faithful[which].all(axis=1)).any():
                heaps.append(tables.pooled(which[fits], offsets[rows][fits]))
                done += np.compress(fits, rows).tolist()
        if rest := sorted(set(range(len(below))) - set(done)):
            own = below[rest], offsets[rest], [laws[row] for row in rest]
            heaps.append(one_by_one(market, later, *own))
        return heaps[0] if len(heaps) == 1 else _joined(heaps).take(np.argsort(done + rest))


class _Tables:
    """Curves at the multiples of `step`, each from its `first` multiple to its `last`."""

    def __init__(self, curves: Curves, step: float) -> None:
        self.curves, self.step = curves, step
        self.first = np.floor(curves.x[curves.first] / step) - 1
        self.last = np.ceil(curves.x[curves.last] / step) + 1
        near = np.maximum(-self.first, self.last) <= _MOST_STEPS
        self.faithful = near & (curves.left + curves.right == 0)
        """The curves that have level ends, and lose no jump in a table."""
        for owner in np.flatnonzero(self.faithful).tolist():
            y = self._values(owner, np.arange(self.first[owner], self.last[owner] + 1))
            self.faithful[owner] = (y[:-1] - y[1:]).max() <= _STEEPEST * (y[0] - y[-1])

    def _values(self, owner: int, multiples: Floats) -> Floats:
        return np.asarray(np.interp(multiples * self.step, *self.curves.vertices(owner)))

    def pooled(self, owners: Ints, offsets: Floats) -> Curves:
        """For each row, the mean of the curves `owners`, moved right by `offsets`."""
        whole, part = np.divmod(offsets / self.step, 1)
        begin = (self.first[owners] + whole).min(axis=1)
        counts = ((self.last[owners] + whole).max(axis=1) + 2 - begin).astype(np.intp)
        width, starts = int(counts.max()), begin[:, None] - whole - 1
        total = np.zeros((len(owners), width))
        for owner in np.unique(owners).tolist():
            own = owners == owner
            least, most = starts[own].min(), starts[own].max()
            table = self._values(owner, np.arange(least, most + width + 1))
            windows = sliding_window_view(table, width + 1)
            for column in np.flatnonzero(own.any(axis=0)):
                rows = np.flatnonzero(own[:, column])
                y = windows[(starts[rows, column] - least).astype(np.intp)]
                total[rows] += y[:, 1:] + part[rows, column, None] * (y[:, :-1] - y[:, 1:])
        kept, level = np.arange(width) < counts[:, None], np.zeros(len(owners))
        x = (begin[:, None] + np.arange(width)) * self.step
        # Rounding must not let a curve rise.
        y = np.minimum.accumulate(total / owners.shape[1], axis=1)
        return Curves(x[kept], y[kept], counts, level, level)


def _joined(heaps: Sequence[Curves]) -> Curves:
    columns = ((heap.x, heap.y, heap.counts, heap.left, heap.right) for heap in heaps)
    return Curves(*map(np.concatenate, zip(*columns, strict=True)))

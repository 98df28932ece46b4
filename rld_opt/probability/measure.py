"""Mass spread along a line, point masses kept exact: a distribution, or the fall of a curve."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rld_opt.arrays import Flags, Floats, Ints, ranges, sums
from rld_opt.probability.rows import is_every_row, keyed, row_of_each, running_sums

_SAME_POINT = 1e-13
"""Points this close, for their size, differ by rounding alone."""


@dataclass(frozen=True, eq=False)
class Measure:
    """The polyline of the mass up to each point. It starts at 0; a repeated point has mass."""

    points: Floats
    cumulative: Floats

    @property
    def total(self) -> float:
        return float(self.cumulative[-1])

    def up_to(self, x: ArrayLike) -> Floats:
        """The mass at or below `x`."""
        return np.asarray(np.interp(np.asarray(x, float), self.points, self.cumulative))

    def below(self, x: ArrayLike) -> Floats:
        """The mass strictly below `x`."""
        mirrored = np.negative(x, dtype=float)
        return np.asarray(np.interp(mirrored, -self.points[::-1], self.cumulative[::-1]))

    def integral(self, x: ArrayLike) -> Floats:
        """The integral of `up_to` as far as `x`. For a distribution, the mean of max(x - e, 0)."""
        heights = (self.cumulative[1:] + self.cumulative[:-1]) / 2
        areas = np.concatenate([[0.0], np.cumsum(np.diff(self.points) * heights)])
        x = np.asarray(x, float)
        last = np.maximum(np.searchsorted(self.points, x, side="right") - 1, 0)
        rest = (x - self.points[last]) * (self.cumulative[last] + self.up_to(x)) / 2
        return np.asarray(areas[last] + rest)

    def quantile(self, mass: ArrayLike) -> Floats:
        """A point with `mass` below it."""
        return np.asarray(np.interp(np.asarray(mass, float), self.cumulative, self.points))

    def pieces(self) -> "Pieces":
        return Measures.stack([self]).pieces()

    @staticmethod
    def of_outcomes(values: Floats, weights: Floats) -> "Measure":
        """The distribution that has those values, with probabilities in those proportions."""
        outcomes = Pieces(values, values, weights, np.zeros(values.size, np.intp), 1)
        return outcomes[weights > 0].distribution()


class Measures(NamedTuple):
    """Many of them, one after the other: each row owns `counts` adjacent points."""

    points: Floats
    cumulative: Floats
    counts: Ints

    @staticmethod
    def stack(measures: Sequence[Measure]) -> "Measures":
        return Measures(
            np.concatenate([each.points for each in measures]),
            np.concatenate([each.cumulative for each in measures]),
            np.array([each.points.size for each in measures]),
        )

    @staticmethod
    def gather(parts: Sequence[tuple[Ints, "Measures"]]) -> "Measures":
        """From parts that each hold the given rows. Of two with one row, the later counts."""
        if len(parts) == 1:
            return parts[0][1]
        rows = np.concatenate([rows for rows, _ in parts])
        place = np.zeros(rows.max() + 1, np.intp)
        np.maximum.at(place, rows, np.arange(rows.size))
        columns = zip(*(part for _, part in parts), strict=True)
        return Measures(*map(np.concatenate, columns)).take(place)

    def take(self, rows: Ints) -> "Measures":
        index = ranges((self.counts.cumsum() - self.counts)[rows], self.counts[rows])
        return Measures(self.points[index], self.cumulative[index], self.counts[rows])

    def pieces(self) -> "Pieces":
        # Each row starts again from 0, so no mass lies between two rows.
        mass, row = self.cumulative[1:] - self.cumulative[:-1], row_of_each(self.counts)
        return Pieces(self.points[:-1], self.points[1:], mass, row[1:], self.counts.size)[mass > 0]


@dataclass(eq=False)
class Pieces:
    """Measures as heaps of intervals that may overlap, each with its mass spread evenly."""

    left: Floats
    right: Floats
    mass: Floats
    row: Ints
    """The measure that each piece belongs to. `take` and `copies` need these in order."""
    rows: int

    @staticmethod
    def join(heaps: Sequence["Pieces"]) -> "Pieces":
        """The sum of the heaps, row by row."""
        if len(heaps) == 1:
            return heaps[0]
        columns = zip(
            *((heap.left, heap.right, heap.mass, heap.row) for heap in heaps), strict=True
        )
        left, right, mass, row = map(np.concatenate, columns)
        return Pieces(left, right, mass, row, heaps[0].rows)

    def __len__(self) -> int:
        return self.mass.size

    def __getitem__(self, chosen: Flags) -> "Pieces":
        if (at := chosen.nonzero()[0]).size == len(self):
            return self
        return Pieces(self.left[at], self.right[at], self.mass[at], self.row[at], self.rows)

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.row, minlength=self.rows)

    @cached_property
    def extent(self) -> tuple[Floats, Floats]:
        """The least and the most of each row. They are infinite and crossed where it is empty."""
        if self.rows == 1 and len(self):
            return self.left[self.left.argmin(), None], self.right[self.right.argmax(), None]
        least, most = np.full(self.rows, np.inf), np.full(self.rows, -np.inf)
        np.minimum.at(least, self.row, self.left)
        np.maximum.at(most, self.row, self.right)
        return least, most

    def take(self, rows: Ints) -> "Pieces":
        """Those rows, numbered afresh."""
        if is_every_row(rows, self.rows):
            return self
        counts = self.counts[rows]
        at = ranges((self.counts.cumsum() - self.counts)[rows], counts)
        return Pieces(self.left[at], self.right[at], self.mass[at], row_of_each(counts), rows.size)

    def moved_to(self, rows: Ints, count: int) -> "Pieces":
        """As those rows among `count`."""
        return Pieces(self.left, self.right, self.mass, rows[self.row], count)

    def shifted(self, by: Floats, weight: Floats) -> "Pieces":
        """Each row moved right and scaled."""
        by, mass = by.repeat(self.counts), self.mass * weight.repeat(self.counts)
        return Pieces(self.left + by, self.right + by, mass, self.row, self.rows)

    def copies(self, outcomes: "Pieces", of: Ints | None = None) -> "Pieces":
        """The exact convolution with point masses. Their row i meets row `of[i]`, or row i."""
        copied = self.take(outcomes.row if of is None else of[outcomes.row])
        return copied.shifted(outcomes.left, outcomes.mass).moved_to(outcomes.row, outcomes.rows)

    def within(self, low: float, high: float) -> "Pieces":
        """The part in (low, high]."""
        left, right = np.maximum(self.left, low), np.minimum(self.right, high)
        width = self.right - self.left
        point_inside = ((self.left > low) & (self.left <= high)).astype(float)
        share = np.divide(right - left, width, out=point_inside, where=width > 0)
        return Pieces(left, right, self.mass * share, self.row, self.rows)[share > 0]

    def distribution(self) -> Measure:
        """The sum of a single row, scaled to a total of 1."""
        table = self.measures()
        return Measure(table.points, table.cumulative / table.cumulative[-1])

    def measures(self) -> Measures:
        """The exact sum of each row. An empty one has a single point, at zero."""
        spread, (empty,) = self.right > self.left, (self.counts == 0).nonzero()
        ends = np.concatenate([self.left, self.right[spread], np.zeros(empty.size)])
        points, row, index = _distinct(ends, np.concatenate([self.row, self.row[spread], empty]))
        first = index[: len(self)]
        last = first.copy()
        last[spread] = index[len(self) : index.size - empty.size]
        spread = last > first

        rises = np.zeros((points.size, 2))
        rises[:, 1] = sums(first[~spread], self.mass[~spread], points.size)
        if spread.any():
            rises[1:, 0] = _between(points, row, first[spread], last[spread], self.mass[spread])
        jumps = rises[:, 1] > 0
        kept = np.column_stack([np.ones(points.size, bool), jumps]).ravel()
        counts = np.bincount(row) + np.bincount(row[jumps], minlength=self.rows)
        return Measures(points.repeat(1 + jumps), running_sums(rises.ravel()[kept], counts), counts)


def _distinct(values: Floats, row: Ints) -> tuple[Floats, Ints, Ints]:
    """The distinct values of each row in order, their rows, and where each of `values` went."""
    # The values come in runs that are in order, and a stable sort only has to merge them.
    order = (keyed(row, values) if row.any() else values).argsort(kind="stable")
    ranked, row, new = values[order], row[order], np.ones(values.size, bool)
    new[1:] = (ranked[1:] - ranked[:-1] > _SAME_POINT * np.abs(ranked[1:])) | (row[1:] > row[:-1])
    index = np.empty(values.size, np.intp)
    index[order] = np.cumsum(new) - 1
    return ranked[new], row[new], index


def _between(points: Floats, row: Ints, first: Ints, last: Ints, mass: Floats) -> Floats:
    """The mass between neighbouring points, of pieces that run from point `first` to `last`."""
    short = last == first + 1
    whole = sums(first[short], mass[short], points.size - 1)
    first, last, mass = first[~short], last[~short], mass[~short]
    density, counts = mass / (points[last] - points[first]), np.bincount(row)
    # A running sum would leave the rounding of a spike all along a thin tail. So densities are
    # summed in bands of like size, and a band counts only where one of its pieces lies.
    band = np.frexp(density)[1] // 20 + 60
    total = np.zeros(points.size)
    for size in np.flatnonzero(np.bincount(band)):
        chosen = band == size
        ends = np.concatenate([first[chosen], last[chosen]])
        signs = np.repeat([1.0, -1.0], ends.size // 2)
        running = running_sums(sums(ends, signs * np.tile(density[chosen], 2), points.size), counts)
        total += np.where(np.cumsum(np.bincount(ends, signs, points.size)) > 0, running, 0)
    return np.asarray(whole + np.maximum(total[:-1], 0) * np.diff(points))

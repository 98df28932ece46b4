"""Mass spread along a line, with atoms kept as atoms: a probability law, or the fall of a curve."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rld_opt.arrays import Floats

_SAME_POINT = 1e-13
"""Points this close, for their size, differ by rounding alone."""


@dataclass(frozen=True, eq=False)
class Measure:
    """The polyline of the mass up to each point. It starts at 0; a repeated point is an atom."""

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
        """The integral of `up_to` as far as `x`. For a law, the mean of max(x - e, 0)."""
        heights = (self.cumulative[1:] + self.cumulative[:-1]) / 2
        areas = np.concatenate([[0.0], np.cumsum(np.diff(self.points) * heights)])
        x = np.asarray(x, float)
        last = np.maximum(np.searchsorted(self.points, x, side="right") - 1, 0)
        rest = (x - self.points[last]) * (self.cumulative[last] + self.up_to(x)) / 2
        return np.asarray(areas[last] + rest)

    def quantile(self, mass: ArrayLike) -> Floats:
        """A point with `mass` below it."""
        return np.asarray(np.interp(np.asarray(mass, float), self.cumulative, self.points))

    def with_points(self, extra: Floats) -> "Measure":
        """The same measure, with a vertex at each of `extra` that lies inside it."""
        extra = extra[(extra > self.points[0]) & (extra < self.points[-1])]
        if not extra.size:
            return self
        points = np.concatenate([self.points, extra])
        order = points.argsort(kind="stable")
        return Measure(points[order], np.concatenate([self.cumulative, self.up_to(extra)])[order])

    def pieces(self) -> "Pieces":
        mass = self.cumulative[1:] - self.cumulative[:-1]
        return Pieces(self.points[:-1], self.points[1:], mass)[mass > 0]


@dataclass(frozen=True, eq=False)
class Pieces:
    """A measure as a heap of intervals that may overlap, each with its mass spread evenly."""

    left: Floats
    right: Floats
    mass: Floats

    @staticmethod
    def join(heaps: Sequence["Pieces"]) -> "Pieces":
        if len(heaps) == 1:
            return heaps[0]
        return Pieces(
            np.concatenate([heap.left for heap in heaps]),
            np.concatenate([heap.right for heap in heaps]),
            np.concatenate([heap.mass for heap in heaps]),
        )

    def __len__(self) -> int:
        return self.mass.size

    def __getitem__(self, chosen: NDArray[Any]) -> "Pieces":
        return Pieces(self.left[chosen], self.right[chosen], self.mass[chosen])

    def copies(self, shifts: Floats, weights: Floats) -> "Pieces":
        """One copy for each shift, scaled by its weight: the convolution with those atoms."""
        if shifts.size != 1:
            shifts, weights = shifts[:, None], weights[:, None]
        left, right, mass = self.left + shifts, self.right + shifts, self.mass * weights
        return Pieces(left.ravel(), right.ravel(), mass.ravel())

    def mirrored(self) -> "Pieces":
        return Pieces(-self.right, -self.left, self.mass)

    def within(self, low: float, high: float) -> "Pieces":
        """The part in (low, high]."""
        left, right = np.maximum(self.left, low), np.minimum(self.right, high)
        width = self.right - self.left
        atom_inside = ((self.left > low) & (self.left <= high)).astype(float)
        share = np.divide(right - left, width, out=atom_inside, where=width > 0)
        return Pieces(left, right, self.mass * share)[share > 0]

    def measure(self) -> Measure:
        """The exact sum of the pieces."""
        if not len(self):
            return Measure(np.zeros(1), np.zeros(1))
        if len(self) == 1:
            return Measure(np.concatenate([self.left, self.right]), np.array([0, self.mass[0]]))
        spread = self.right > self.left
        ends = np.concatenate([self.left, self.right[spread]])
        points, index = _distinct(ends)
        first = index[: len(self)]
        last = first.copy()
        last[spread] = index[len(self) :]
        spread = last > first

        rises = np.zeros((points.size, 2))
        rises[:, 1] = np.bincount(first[~spread], self.mass[~spread], points.size)
        if spread.any():
            rises[1:, 0] = _between_points(points, first[spread], last[spread], self.mass[spread])
        kept = np.column_stack([np.ones(points.size, bool), rises[:, 1] > 0]).ravel()
        return Measure(np.repeat(points, 2)[kept], np.cumsum(rises.ravel()[kept]))


def _distinct(values: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """The sorted distinct values, and where each of `values` is among them."""
    order = np.argsort(values)
    ranked = values[order]
    new = np.concatenate([[True], np.diff(ranked) > _SAME_POINT * np.abs(ranked[1:])])
    index = np.empty(values.size, np.intp)
    index[order] = np.cumsum(new) - 1
    return ranked[new], index


def _between_points(
    points: Floats, first: NDArray[np.intp], last: NDArray[np.intp], mass: Floats
) -> Floats:
    """The mass between neighbouring points, of pieces that run from point `first` to `last`."""
    density = mass / (points[last] - points[first])
    # A running sum would leave the rounding of a spike all along a thin tail. So densities are
    # summed in bands of like size, and a band counts only where one of its pieces lies.
    band = np.frexp(density)[1] // 20
    total = np.zeros(points.size)
    for size in np.unique(band):
        chosen = band == size
        ends = np.concatenate([first[chosen], last[chosen]])
        signs = np.repeat([1.0, -1.0], ends.size // 2)
        running = np.cumsum(np.bincount(ends, signs * np.tile(density[chosen], 2), points.size))
        total += np.where(np.cumsum(np.bincount(ends, signs, points.size)) > 0, running, 0)
    return np.maximum(total[:-1], 0) * np.diff(points)

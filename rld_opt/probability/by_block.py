"""Revisions whose distribution differs from block to block, as quantile forecasts give them."""

from collections.abc import Iterable
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rld_opt.arrays import Floats
from rld_opt.errors import InputError
from rld_opt.probability.distributions import Distribution, total
from rld_opt.probability.measure import Measure, Pieces

_TAIL_LENGTHS = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 9, 12])
"""Where an exponential tail is tabulated, in units of its mean length."""


class ByBlock(Distribution):
    """One distribution for each block of its market, or of any earlier market.

    Its own mean, measure and draws are those of a block that is picked at random.
    """

    def __init__(self, parts: Iterable[Distribution]) -> None:
        self.parts = tuple(parts)
        means, stds, lows, highs = np.array(
            [(part.mean, part.std, *part.bounds) for part in self.parts]
        ).T
        self.mean, self.std = float(means.mean()), float(np.sqrt((stds**2).mean() + means.var()))
        self.bounds = float(lows.min()), float(highs.max())

    @property
    def by_block(self) -> tuple[Distribution, ...]:
        return self.parts

    @cached_property
    def measure(self) -> Measure:
        return Pieces.join([part.measure.pieces() for part in self.parts]).distribution()

    def scaled(self, factor: float) -> Distribution:
        return ByBlock(part.scaled(factor) for part in self.parts)

    def plus(self, other: Distribution) -> Distribution:
        count = max(len(self.parts), len(other.by_block))
        own, others = (
            [parts[block * len(parts) // count] for block in range(count)]
            for parts in (self.parts, other.by_block)
        )
        return ByBlock(map(cache(total), zip(own, others, strict=True)))

    def spelling(self) -> Any:
        return {"by_block": [part.spelling() for part in self.parts]}


class Quantiles(Distribution):
    """A distribution function that runs straight from one given quantile to the next.

    `quantiles_by_block` makes them, and adds the tails.
    """

    def __init__(self, table: Measure, mean: float, std: float) -> None:
        self._table, self.mean, self.std = table, mean, std
        self.spread = std
        self.bounds = float(table.points[0]), float(table.points[-1])

    @property
    def measure(self) -> Measure:
        return self._table

    def scaled(self, factor: float) -> Distribution:
        table = Measure(self._table.points * factor, self._table.cumulative)
        return Quantiles(table, self.mean * factor, self.std * factor)

    def spelling(self) -> Any:
        table = self._table
        return {"quantiles": table.points.tolist(), "probabilities": table.cumulative.tolist()}


def quantiles_by_block(probabilities: ArrayLike, values: ArrayLike) -> ByBlock:
    """For each row of `values`, the distribution that has those quantiles at the `probabilities`.

    Quantiles that cross are sorted. Beyond the outermost, the density decays exponentially from
    what it is just inside.
    """
    levels, points = np.sort(np.array(probabilities, float)), np.sort(np.array(values, float))
    if levels.size < 2 or levels[0] < 0 or levels[-1] > 1 or not np.diff(levels).all():
        raise InputError("give quantiles at two or more different probabilities from 0 to 1.")
    below, lower = _tail(levels[:2], points[:, :2])
    above, upper = _tail(1 - levels[:-3:-1], points[:, :-3:-1])
    levels = np.concatenate([below[::-1], levels, 1 - above])
    points = np.hstack([lower[:, ::-1], points, upper])

    mass, width = np.diff(levels), np.diff(points)
    middle = points[:, :-1] - points[:, :1] + width / 2
    mean = (mass * middle).sum(axis=1)
    std = np.sqrt((mass * ((middle - mean[:, None]) ** 2 + width**2 / 12)).sum(axis=1))
    rows = zip(points, (points[:, 0] + mean).tolist(), std.tolist(), strict=True)
    return ByBlock(Quantiles(Measure(row, levels), *moments) for row, *moments in rows)


def _tail(chances: Floats, points: Floats) -> tuple[Floats, Floats]:
    """The chance beyond each point of a tail, and the points, from the two outermost quantiles."""
    lengths = _TAIL_LENGTHS if chances[0] else np.empty(0)
    beyond = chances[0] * np.exp(-lengths)
    beyond[-1:] = 0
    length = (points[:, :1] - points[:, 1:]) * chances[0] / (chances[1] - chances[0])
    return beyond, points[:, :1] + length * lengths

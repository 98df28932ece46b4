"""Quantile forecasts: a period's possible errors, as its forecaster states them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.errors import InputError


@dataclass(frozen=True, eq=False)
class QuantileForecast:
    """The quantiles of the error in net demand, which is measured from the median."""

    levels: Floats
    """The probabilities, in rising order."""
    errors: Floats
    """Periods by levels, in MW."""

    @staticmethod
    def of(levels: Floats, values: Floats) -> tuple[Floats, "QuantileForecast"]:
        """The median of `values`, which are periods by levels, and the rest. Sorts each row."""
        values = np.where(np.isnan(values).any(axis=1, keepdims=True), np.nan, np.sort(values))
        median = QuantileForecast(levels, values).at(np.array([0.5]))
        return median[:, 0], QuantileForecast(levels, values - median)

    def at(self, levels: Floats) -> Floats:
        """Periods by those `levels`, which lie within the given ones."""
        place = np.interp(levels, self.levels, np.arange(self.levels.size))
        below, above = (self.errors[:, end(place).astype(int)] for end in (np.floor, np.ceil))
        return np.asarray(below + place % 1 * (above - below))

    @property
    def mean(self) -> Floats:
        """By period, of the distribution that is straight between them, with exponential tails."""
        levels, errors = self.levels, self.errors
        mass, width = np.diff(levels), np.diff(errors)
        inside = ((errors[:, :-1] + width / 2) * mass).sum(axis=1)
        below = errors[:, 0] - levels[0] * width[:, 0] / mass[0]
        above = errors[:, -1] + (1 - levels[-1]) * width[:, -1] / mass[-1]
        return np.asarray(levels[0] * below + inside + (1 - levels[-1]) * above)

    def times(self, factor: float) -> "QuantileForecast":
        """Of `factor` times the quantity. Generation's low quantiles are net demand's high ones."""
        if factor < 0:
            mirrored = np.round(1 - self.levels[::-1], 12)
            return QuantileForecast(mirrored, factor * self.errors[:, ::-1])
        return QuantileForecast(self.levels, factor * self.errors)


def added(parts: Sequence[QuantileForecast]) -> QuantileForecast:
    """Of a sum of independent errors, at the levels that all the `parts` reach.

    At each level, the distances from the median add in squares. That is exact for normal errors.
    """
    if len(parts) == 1:
        return parts[0]
    levels = np.unique(np.concatenate([part.levels for part in parts]))
    for part in parts:
        levels = levels[(levels >= part.levels[0]) & (levels <= part.levels[-1])]
    if levels.size < 2:
        raise InputError(
            "history: the quantile forecasts share no level but the median, so they cannot be "
            'added. Give each a low and a high one, such as "0.1" and "0.9".'
        )
    distance = np.sqrt(sum(part.at(levels) ** 2 for part in parts))
    return QuantileForecast(levels, np.sign(levels - 0.5) * distance)

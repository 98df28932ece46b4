"""Running means by hour of the day, which can be asked for any moment in the past."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from rld_opt.arrays import Floats, Ints, Times
from rld_opt.history.published import known, local_clock
from rld_opt.model.model import Model
from rld_opt.values import HOUR

_DAY = timedelta(days=1)


class HourlyMeans:
    """Means by local hour of day, over the window before a moment, of what had been published.

    `rows` hold a value for each period of `grid`, and `at` are indices into it.
    """

    def __init__(self, model: Model, grid: Times, rows: Sequence[Floats], published: Times) -> None:
        self._grid, self._published = grid, published
        self._window = np.timedelta64(model.learn.window, "us")
        slot = max(model.period_length, HOUR)
        self._per_day = slot / model.period_length
        clock = local_clock(grid, model.timezone) - np.datetime64(0, "us")
        self._hour = clock % np.timedelta64(_DAY) // np.timedelta64(slot)

        present = ~np.isnan(rows).any(axis=0)
        self._keys = np.sort(self._hour * grid.size + np.arange(grid.size))
        # Each hour has running sums of its own, so that no later price rounds an earlier mean.
        every = np.arange(grid.size)
        place = self._count(every, every) + 1
        self._sums = np.zeros((len(rows) + 1, self._hour.max() + 1, place.max() + 1))
        self._sums[:, self._hour, place] = np.where(present, [present, *rows], 0)
        np.cumsum(self._sums, axis=2, out=self._sums)

    def means(self, at: Ints, moments: Any) -> Floats:
        """Rows by the periods `at`. Zero where there is nothing to average."""
        count, *sums = self._in_window(at, moments)
        return np.asarray(sums / np.maximum(count, 1))

    def days(self, at: Ints, moments: Any, *, in_window: bool = False) -> Floats:
        """How many days' prices at that hour were published. Zero if the window has none."""
        recent = self._in_window(at, moments)[0]
        ever = self._sums[0, self._hour[at], self._count(at, known(self._published, moments))]
        return np.asarray((recent if in_window else ever * (recent > 0)) / self._per_day)

    def _in_window(self, at: Ints, moments: Any) -> Floats:
        end = known(self._published, moments)
        begin = np.minimum(np.searchsorted(self._grid, moments - self._window), end)
        until, before = (
            self._sums[:, self._hour[at], self._count(at, one)] for one in (end, begin)
        )
        return np.asarray(until - before)

    def _count(self, at: Ints, end: Ints) -> Ints:
        """How many of the first `end` periods lie in the same hour of the day as each of `at`."""
        first = self._hour[at] * self._grid.size
        return np.searchsorted(self._keys, first + end) - np.searchsorted(self._keys, first)

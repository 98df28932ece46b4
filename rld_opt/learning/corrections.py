"""Correcting each market's forecast, and its spread, by the errors published at its close.

Every value here is out of sample: it comes from a regression on the whole days that had been
published when that market closed for that period.
"""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints, Times
from rld_opt.history.record import Record

FEWEST_DAYS = 7
"""Nothing is learned from less history than this."""
_STALE = np.timedelta64(2, "D")
"""An error from longer before delivery says nothing about it."""
_RIDGE = 96
"""Coefficients are drawn to zero as if by so many periods in which no regressor mattered."""
_SPREAD_LIMITS = 0.5, 3
_SPREAD_STEP = 2 ** (1 / 6)


@dataclass(frozen=True, eq=False)
class Corrections:
    """Arrays are markets by periods."""

    forecasts: Floats
    spread: Floats
    """The size of the error to expect, as a multiple of the usual size."""
    made: Flags
    """Where there was enough history. Elsewhere the forecast is as issued, and the spread 1."""


def corrections(record: Record, closes: Times, period: timedelta) -> Corrections:
    """The corrected forecasts of a `record` whose markets close at `closes`."""
    forecasts, spread, made = [], [], []
    for market, issued in enumerate(record.forecasts):
        past = _Past(record, closes[market], period)
        # Skewed quantiles already say that the mean is not the median. That is no bias.
        skew = sum(part.quantiles[market].mean for part in record.parts if market in part.quantiles)
        change, enough = past.predict(record.actual - issued - skew, _signs(past, closes, market))
        forecasts.append(issued + change)
        spread.append(_spread(past, np.abs(record.actual - forecasts[-1]), market))
        made.append(enough)
    return Corrections(np.array(forecasts), np.array(spread), np.array(made))


class _Past:
    """For each period, what had been published when one market closed for it."""

    def __init__(self, record: Record, closes: Times, period: timedelta) -> None:
        self.record, self.period, self.known = record, period, record.known(closes)
        self.day = max(round(timedelta(days=1) / period), 1)
        self.periods = np.arange(record.times.size)
        self.fresh = (self.periods - self.known) * np.timedelta64(period) <= _STALE

    def mean(self, values: Floats, length: timedelta) -> Floats:
        """Over the last `length` of time that had been published."""
        return _mean_before(values, self.known, max(round(length / self.period), 1))

    def mean_at_this_time(self, values: Floats, days: int) -> Floats:
        """At the period's time of day, over the last `days` on which that had been published."""
        latest = self.periods - self.day * ((self.periods - self.known) // self.day + 1)
        earlier = latest - self.day * np.arange(days)[:, None]
        found = np.where(earlier >= 0, values[np.maximum(earlier, 0)], np.nan)
        return np.asarray(np.nansum(found, 0) / np.maximum((~np.isnan(found)).sum(0), 1))

    def predict(self, target: Floats, regressors: list[Floats]) -> tuple[Floats, Flags]:
        """A ridge regression that is refitted every day, and where it had enough to go on."""
        rows = np.nan_to_num(np.column_stack([*regressors, target]))
        seen, whole = ~np.isnan(target), len(rows) // self.day * self.day
        days = (rows * seen[:, None])[:whole].reshape(-1, self.day, rows.shape[1])
        products = np.cumsum(days.transpose(0, 2, 1) @ days, axis=0)
        count = np.cumsum(seen[:whole].reshape(-1, self.day).sum(axis=1))

        normal, diagonal = products[:, :-1, :-1], np.arange(len(regressors))
        squares = normal[:, diagonal, diagonal] * (1 + _RIDGE / np.maximum(count, 1))[:, None]
        normal[:, diagonal, diagonal] = np.where(squares > 0, squares, 1)
        fitted = np.linalg.solve(normal, products[:, :-1, -1:])[..., 0]

        fit = self.known // self.day
        enough = np.append(0, count)[fit] >= FEWEST_DAYS * self.day
        coefficients = np.vstack([np.zeros(len(regressors)), fitted])[fit]
        return np.where(enough, (rows[:, :-1] * coefficients).sum(axis=1), 0), enough


def _signs(past: _Past, closes: Times, market: int) -> list[Floats]:
    """What may foretell a market's error: the last errors of every market, and the revisions."""
    record, forecasts = past.record, past.record.forecasts
    lengths = past.period, 2 * past.period, timedelta(hours=2), timedelta(days=1)
    recent = []
    for errors in record.actual - forecasts:
        recent += [past.mean(errors, length) for length in lengths]
        recent += [past.mean_at_this_time(errors, days) for days in (1, 7)]
    if market + 1 < len(forecasts):
        # The next market's revisions of earlier periods are newer than any actual.
        closed = np.searchsorted(closes[market + 1], closes[market], side="left")
        recent.append(_mean_before(forecasts[market + 1] - forecasts[market], closed, 1))
    so_far = forecasts[market] - forecasts[:market]
    return [np.ones(past.fresh.size), *so_far, *(past.fresh * values for values in recent)]


def _spread(past: _Past, sizes: Floats, market: int) -> Floats:
    """From the `sizes` of the last errors, and from how much load or generation is forecast."""

    def usual(values: Floats) -> Floats:
        return _mean_before(values, past.known, values.size)

    recent = [past.mean(sizes, timedelta(hours=hours)) for hours in (2, 24)]
    recent.append(past.mean_at_this_time(sizes, 7))
    levels = [part.forecasts[market] for part in past.record.parts if part.forecasts is not None]
    regressors = [past.fresh * (values - usual(values)) for values in recent]
    regressors += [values - usual(values) for values in levels]
    size = usual(sizes)
    change, _ = past.predict(np.where(size > 0, sizes - size, np.nan), regressors)
    return np.clip(1 + change / np.where(size > 0, size, np.inf), *_SPREAD_LIMITS)


def rounded_spread(spread: Floats) -> Floats:
    """To within 6%, so that many blocks share a distribution."""
    return np.asarray(_SPREAD_STEP ** np.round(np.log(spread) / np.log(_SPREAD_STEP)))


def _mean_before(values: Floats, ends: Ints, count: int) -> Floats:
    """For each of `ends`, the mean of the `count` values before it, or 0 if all are missing."""
    total, seen = (np.append(0, np.nancumsum(each)) for each in (values, ~np.isnan(values)))
    begins = np.maximum(ends - count, 0)
    return np.asarray((total[ends] - total[begins]) / np.maximum(seen[ends] - seen[begins], 1))

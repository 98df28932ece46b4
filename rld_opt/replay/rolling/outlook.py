"""What a rolling backtest knows about a stretch of time at one moment, and what it expects."""

import math
from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints
from rld_opt.history.record import closes_of
from rld_opt.learning.past_errors import outcomes, stretches
from rld_opt.model.model import Model
from rld_opt.probability.distributions import Discrete
from rld_opt.replay.recording import Recording
from rld_opt.replay.window import Window
from rld_opt.trees.clustering import Crown, reduced, sliced
from rld_opt.trees.tree import Tree

_DAY = timedelta(days=1)
_DAYS_BACK = 7
"""How far past a hole in the data to look for the same time of day."""


@dataclass(frozen=True, eq=False)
class Outlook:
    """Consecutive periods, in whole blocks of the first market, as they look `now`."""

    now: np.datetime64
    periods: Ints
    """Indices into the record."""
    sources: Ints
    """Where each takes its forecast and prices from: itself, once its first market has closed."""
    vintage: Ints
    """The last market that has closed for each source."""
    skipped: Flags
    """Periods that are known to go untraded."""


@dataclass(frozen=True, eq=False)
class Spread:
    """How demand may differ from the forecast. The last axis of an array runs over the periods."""

    revisions: Floats
    """By scenario: how far the forecast will have moved when the last market closes."""
    chances: Floats
    errors: Floats
    """By scenario and outcome: the error that is left then."""
    outcome_chances: Floats
    margins: tuple[float, float]
    """The least and the most supply above the last forecast that the reliability limits allow."""

    @staticmethod
    def none(model: Model, periods: int) -> "Spread":
        """For one who takes the forecast for certain."""
        zero, one = np.zeros((1, periods)), np.ones(1)
        return Spread(zero, one, zero[None], one, margins(model, np.zeros(1)))

    def tree(self, demand: Floats, known_at: list[timedelta]) -> Tree:
        """The tree with `demand` by scenario and outcome. Scenario k is node k + 1."""
        count = self.chances.size
        crown = Crown(np.append(-1, np.zeros(count, np.intp)), np.append(1, self.chances), [])
        return crown.with_leaves([(each, self.outcome_chances) for each in demand], known_at)


def margins(model: Model, errors: Floats) -> tuple[float, float]:
    """Of the reliability limits, where the last forecast has these `errors`."""
    limits = model.reliability
    return limits.margins(Discrete(errors)) if limits else (-math.inf, math.inf)


class Lookout:
    """The one place where a rolling policy reads the record, and never past what had been seen."""

    def __init__(self, recording: Recording, window: Window, branches: list[int]) -> None:
        self.model, self.record, self.branches = recording.model, recording.record, branches
        self.closes = closes_of(self.model, self.record.times)
        self.span, self._usable = recording.span, recording.usable
        self.traded = np.zeros(self.record.times.size, bool)
        self.traded[window.periods] = True
        self._day = self.span * math.ceil(_DAY / self.model.markets[0].block)
        # The same few patterns of vintages come round every day.
        self._spread = lru_cache(maxsize=512)(self._fitted)

    def outlook(self, now: np.datetime64, periods: Ints, closing: int) -> Outlook:
        """Where nothing is known of a period yet, the latest day that is known stands in for it.

        Failing any, the block of the period `closing` does.
        """
        closed = self.closes[0, periods] <= now
        days = np.arange(np.count_nonzero(~closed) // self._day + 2 + _DAYS_BACK)
        earlier = np.subtract.outer(periods, days * self._day)
        at = np.maximum(earlier, 0)
        known = (earlier >= 0) & (self.closes[0, at] <= now) & self._usable[at]
        latest = earlier[np.arange(periods.size), known.argmax(axis=1)]
        fallback = closing - closing % self.span + periods % self.span
        sources = np.where(known.any(axis=1), latest, fallback)
        vintage = np.count_nonzero(self.closes[:, sources] <= now, axis=0) - 1
        return Outlook(now, periods, sources, vintage, closed & ~self.traded[periods])

    def forecast(self, outlook: Outlook) -> Floats:
        """The newest forecast of each period."""
        return self.record.forecasts[outlook.vintage, outlook.sources]

    def spread(self, outlook: Outlook, ended: int) -> Spread:
        """How such forecasts went wrong in the first `ended` periods of the record."""
        lags = outlook.periods - outlook.sources
        return self._spread(ended, tuple(outlook.vintage.tolist()), tuple(lags.tolist()))

    def last_errors(self, ended: int) -> Floats:
        """Those of the last market's forecast, in the first `ended` periods."""
        training = np.flatnonzero(self.record.complete[:ended])
        return np.asarray(self.record.actual[training] - self.record.forecasts[-1, training])

    def _fitted(self, ended: int, vintage: tuple[int, ...], lags: tuple[int, ...]) -> Spread:
        forecasts, actual = self.record.forecasts[:, :ended], self.record.actual[:ended]
        past = stretches(np.flatnonzero(self.record.complete[:ended]), len(lags))
        sources = past - np.array(lags)
        moves = forecasts[-1, past] - forecasts[vintage, np.clip(sources, 0, ended - 1)]
        moves = np.where((sources >= 0) & (sources < ended), np.nan_to_num(moves), 0)
        errors, weights = actual[past] - forecasts[-1, past], np.ones(len(past))

        revisions, chances = reduced(moves, weights, self.branches[0])
        each, outcome_chances = outcomes(
            self.model, errors, math.prod(self.branches) // chances.size
        )
        leaves = np.tile(each, (chances.size, 1))
        # A period whose last market has closed is decided at the root, which sees every leaf. So
        # its leaves need not repeat from scenario to scenario, and can cut its error finer.
        closed = (np.array(vintage) == len(forecasts) - 1) & (np.array(lags) == 0)
        reach = np.outer(chances, outcome_chances).ravel()
        leaves[:, closed] = sliced(errors[:, closed], weights, leaves[:, closed], reach)
        limits = margins(self.model, self.last_errors(ended))
        shape = (chances.size, outcome_chances.size, len(lags))
        return Spread(revisions, chances, leaves.reshape(shape), outcome_chances, limits)

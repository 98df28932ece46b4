"""A forecaster's own checks of each market's quantiles: pinball loss and calibration."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.learning.corrections import FEWEST_DAYS
from rld_opt.learning.knowledge import Knowledge

_DECILES = np.arange(1, 10) / 10
_GROWTH = 1.2
"""Fitted quantiles are fitted anew whenever the published history has grown by this factor."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """How the quantiles of net demand fared at one market. Arrays are by level."""

    given: bool
    """Whether they are the forecaster's. If not, they are fitted on errors published earlier."""
    periods: int
    levels: Floats
    observed: Floats
    """The share of the periods in which net demand stayed below the quantile."""
    pinball: Floats
    """The mean pinball loss, in MW."""


def calibration(knowledge: Knowledge, market: int) -> Calibration | None:
    """Of the quantiles that `market` would trade on. None if the history is too short for any."""
    record, given = knowledge.record, market in knowledge.quantile_markets
    if given:
        every = np.arange(record.times.size)
        table = knowledge.quantiles(market, every, np.flatnonzero(record.complete))
        levels, quantiles = table.levels, table.errors
    else:
        levels, quantiles = _DECILES, _fitted(knowledge, market)
    misses = (record.actual - record.forecasts[market])[:, None] - quantiles
    if not len(misses := misses[record.complete & ~np.isnan(misses[:, 0])]):
        return None
    # An actual that equals its quantile, as solar output does at night, counts on either side.
    observed = np.clip(levels, (misses < 0).mean(axis=0), (misses <= 0).mean(axis=0))
    pinball = np.maximum(levels * misses, (levels - 1) * misses).mean(axis=0)
    return Calibration(given, len(misses), levels, observed, pinball)


def _fitted(knowledge: Knowledge, market: int) -> Floats:
    """Periods by deciles: those of the errors published at the close. NaN until there is a week."""
    record, spread = knowledge.record, knowledge.corrections.spread[market]
    errors = (record.actual - record.forecasts[market]) / spread
    known = record.known(knowledge.closes[market])
    quantiles = np.full((errors.size, _DECILES.size), np.nan)
    count = max(timedelta(days=FEWEST_DAYS) // knowledge.model.period_length, FEWEST_DAYS)
    while count <= known[-1]:
        training, more = knowledge.training(count), int(count * _GROWTH)
        if training.size >= 2:
            until_next_fit = slice(*np.searchsorted(known, [count, more]))
            quantiles[until_next_fit] = np.quantile(errors[training], _DECILES)
        count = more
    return np.asarray(quantiles * spread[:, None])

"""Weights for past errors that make the newsvendor rule exact when prices go with the error."""

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.history.series import RecordedPrices
from rld_opt.model.market import Offer

_SIDES = "settlement.buy", "settlement.sell"
_FEWEST_WEIGHTS = 50
"""Fewer errors with a weight than this do not make a distribution."""


def error_weights(prices: RecordedPrices, periods: Ints, close: np.datetime64) -> Floats | None:
    """The chance to give the error of each of `periods`. None where all would count alike.

    An error counts by its period's shortfall price less its surplus price, or by the mean of those
    gaps where its own is not published at `close`.
    """
    # A reliability limit is on the chances as they are, whatever an outcome costs.
    if prices.model.reliability or not any(side in prices.late for side in _SIDES):
        return None
    short, long = (_as_published(prices, side, periods, close) for side in _SIDES)
    gaps = np.maximum(short - long, 0)
    seen = gaps[~np.isnan(gaps)]
    if np.count_nonzero(seen) < _FEWEST_WEIGHTS or np.ptp(seen) <= 1e-9 * seen.max():
        return None
    weights = np.nan_to_num(gaps, nan=seen.mean())
    return np.asarray(weights / weights.sum())


def _as_published(prices: RecordedPrices, key: str, periods: Ints, close: np.datetime64) -> Floats:
    """An offer's price in `periods`. NaN where it is unpublished, and for a curve."""
    offer = prices.offers.get(key, Offer(0))
    if offer.series:
        true = prices.true(offer.series, key)[periods]
        price = np.where(prices.unpublished(key, periods, close), np.nan, true)
    else:
        price = np.full(periods.size, np.nan if offer.price is None else np.mean(offer.price))
    return np.asarray(price + np.mean(offer.plus))

"""The prices that a decision may use: the true one once it is published, else its expectation.

An expected price is the first market's, plus the mean spread over it at that hour of the day.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints, Times
from rld_opt.history.published import ALWAYS
from rld_opt.history.series import PriceColumn, RecordedPrices, place_of
from rld_opt.learning.corrections import FEWEST_DAYS
from rld_opt.learning.hourly_means import HourlyMeans
from rld_opt.model.model import Model

_DOUBT = 3
"""Standard errors: the most by which a lean towards buying or selling is cut back."""


class Prices(RecordedPrices):
    """Recorded prices, and their expectations at the `moments` when markets close."""

    def __init__(self, model: Model, times: Times) -> None:
        super().__init__(model, times)
        self._spreads: dict[str, HourlyMeans] = {}

    def expected(self, key: str, periods: Ints, moments: Any, *, neutral: bool = False) -> Floats:
        """An offer's price as it is known at `moments`: one for all periods, or one for each.

        With None it is the true price. With `neutral`, a learned one favours neither buying nor
        selling in the first market.
        """
        name, span = self.followed[key], self.block(key) // self.model.period_length
        true = self.true(name, key)[periods]
        if moments is None or key not in self.late:
            return true
        at, column = periods + self.before, self.columns[name]
        first = self._first.values[at]
        if (unknown := self._first.published[at] > moments).any():
            first = np.where(unknown, self._past_first.means(at, moments)[0], first)
        learned = first + self._spread(key, at, moments, neutral)
        seen = column.published[at] <= moments
        means = np.where(seen, column.values[at], learned).reshape(-1, span).mean(axis=1)
        return np.where(seen.reshape(-1, span).all(axis=1).repeat(span), true, means.repeat(span))

    def days_learned(self, periods: Ints, moments: Any) -> Floats:
        """The fewest days that any unpublished price of each period is learned from."""
        days = np.full(periods.size, np.inf)
        for key in self.late:
            own = self._past_spreads(key).days(periods + self.before, moments)
            days = np.where(self.unpublished(key, periods, moments), np.minimum(days, own), days)
        return days

    def enough(self, periods: Ints, moments: Any) -> Flags:
        """Where every unpublished price has enough history to be learned from."""
        return self.days_learned(periods, moments) >= FEWEST_DAYS

    def missing(self, first: int, periods: Ints, moments: Any) -> dict[str, Flags]:
        """By series, the periods for which the markets from `first` on lack a published price."""
        past = [f"market.{name}" for name in self.model.market_names[:first]]
        missing: dict[str, Flags] = {}
        for key, name in self.followed.items():
            if place_of(key) not in past:
                holes = np.isnan(self.expected(key, periods, moments))
                missing[name] = holes | missing.get(name, False)
        return missing

    def moving_with(self, market: int, periods: Ints, moments: Any) -> Iterator[str]:
        """The later offers whose price moves one for one with the clearing price of `market`."""
        places = [f"market.{name}" for name in self.model.market_names[: market + 1]]
        own = {name for key, name in self.followed.items() if place_of(key) == places[-1]}
        is_first = own and place_of(next(iter(self.offers))) == places[-1]
        for key, name in self.followed.items():
            is_spread = is_first and self.unpublished(key, periods, moments).any()
            if place_of(key) not in places and (name in own or is_spread):
                yield key

    def _spread(self, key: str, at: Ints, moments: Any, neutral: bool) -> Floats:
        """The mean of an offer's price less the first market's.

        Where both sides are learned, their middle leans towards buying or selling early. Such a
        lean seldom lasts, so only half of it is believed, unless it is far beyond chance.
        """
        past, sides = self._past_spreads(key), self._learned_sides(key)
        *spreads, square = past.means(at, moments)
        spread = spreads[[*sides].index(key)]
        if len(sides) < 2 or not self._first_sides:
            return np.asarray(spread)
        lean = (spreads[0] + spreads[1]) / 2
        days = np.maximum(past.days(at, moments, in_window=True) - 1, 1e-9)
        doubt = _DOUBT * np.sqrt(np.maximum(square - lean**2, 0) / days)
        return np.asarray(spread - (lean if neutral else np.clip(lean / 2, -doubt, doubt)))

    def _learned_sides(self, key: str) -> dict[str, PriceColumn]:
        """The sides of this offer's market, or of the settlement, that are learned."""
        sides = (one for one in self.late if place_of(one) == place_of(key))
        return {side: self.columns[self.followed[side]] for side in sides}

    def _past_spreads(self, key: str) -> HourlyMeans:
        """Of the learned sides at an offer's place, and of the square of their middle."""
        if (place := place_of(key)) not in self._spreads:
            sides = self._learned_sides(key).values()
            rows = [side.values - self._first.values for side in sides]
            rows.append(np.mean(rows, axis=0) ** 2)
            published = np.max([column.published for column in (self._first, *sides)], axis=0)
            self._spreads[place] = HourlyMeans(self.model, self.grid, rows, published)
        return self._spreads[place]

    @cached_property
    def _past_first(self) -> HourlyMeans:
        return HourlyMeans(self.model, self.grid, [self._first.values], self._first.published)

    @cached_property
    def _first_sides(self) -> list[PriceColumn]:
        """The sides of the first open market that follow a series, or else that have one price."""
        first = place_of(next(iter(self.offers)))
        sides = [offer for key, offer in self.offers.items() if place_of(key) == first]
        return [self.columns[offer.series] for offer in sides if offer.series] or [
            self._constant(offer.price) for offer in sides if isinstance(offer.price, float)
        ]

    @cached_property
    def _first(self) -> PriceColumn:
        """The first market's price. Where that is a list or a curve, prices are learned whole."""
        sides = self._first_sides or [self._constant(0)]
        values = np.mean([side.values for side in sides], axis=0)
        return PriceColumn(values, np.max([side.published for side in sides], axis=0))

    def _constant(self, price: float) -> PriceColumn:
        return PriceColumn(np.full(self.grid.size, price), np.full(self.grid.size, ALWAYS))

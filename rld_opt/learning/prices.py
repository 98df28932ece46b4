"""The prices that a decision may use: the true one once it is published, else its expectation.

An expected price is the first market's, plus the mean spread over it at that hour of the day.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints, Times
from rld_opt.history.published import known, local_clock, publication_times
from rld_opt.history.record import closes_of
from rld_opt.history.series import read_prices
from rld_opt.history.stamps import as_times
from rld_opt.learning.corrections import FEWEST_DAYS
from rld_opt.model.market import Offer
from rld_opt.model.model import Model
from rld_opt.values import HOUR

_DAY = timedelta(days=1)
_BEFORE_WINDOW = timedelta(days=60)
"""Prices are laid out from so long before the window, to cover leads and delays."""
_DOUBT = 3
"""Standard errors: the most by which a lean towards buying or selling is cut back."""


def without_paid(model: Model) -> Model:
    """`model` without its `paid` keys, for one who only decides and needs none of their files."""

    def unpaid(place: Any) -> Any:
        offers = {side: getattr(place, side, None) for side in ("buy", "sell")}
        paid = {side: one.replace(paid=None) for side, one in offers.items() if one and one.paid}
        return place.replace(**paid) if paid else place

    return model.replace(markets=[*map(unpaid, model.markets)], settlement=unpaid(model.settlement))


@dataclass(frozen=True, eq=False)
class _Column:
    """A price by period, and when each is published."""

    values: Floats
    published: Times


class Prices:
    """A model's series over the consecutive periods that start at `times`.

    `periods` are indices into `times`, in whole blocks. Prices are by period, before any `plus`.
    Offers go by their keys, such as "settlement.buy".
    """

    def __init__(self, model: Model, times: Times) -> None:
        self.model, self.times = model, times
        self._offers = dict(model.offers())
        names = (name for one in self._offers.values() for name in (one.series, one.paid) if name)
        self.series = read_prices(model, names)
        self.notes = [note for series in self.series.values() for note in series.reading.notes]
        self._true: dict[tuple[str, timedelta], Floats] = {}
        self._records: dict[str, _HourlyRecord] = {}
        self._late = self._unpublished_at_a_close()
        self.learned = bool(self._late)
        self.notes += self._idle_keys()

    def block(self, key: str) -> timedelta:
        """How long an offer's price holds."""
        blocks = {f"market.{market.name}": market.block for market in self.model.markets}
        return blocks.get(_place(key), self.model.period_length)

    def true(self, name: str, key: str) -> Floats:
        """For every period, the mean of a series over the offer's block that holds it."""
        if (name, length := self.block(key)) not in self._true:
            span = length // self.model.period_length
            self._true[name, length] = (
                self.series[name].over(self.times[::span], length).repeat(span)
            )
        return self._true[name, length]

    def expected(self, key: str, periods: Ints, moments: Any, *, neutral: bool = False) -> Floats:
        """An offer's price as it is known at `moments`: one for all periods, or one for each.

        With None it is the true price. With `neutral`, a learned one favours neither buying nor
        selling in the first market.
        """
        offer, span = self._offers[key], self.block(key) // self.model.period_length
        assert offer.series is not None
        true = self.true(offer.series, key)[periods]
        if moments is None or offer.series not in self._late:
            return true
        at, column = periods + self._before, self._columns[offer.series]
        reference = self._reference.values[at]
        if (late := self._reference.published[at] > moments).any():
            reference = np.where(late, self._record("").means(at, moments)[0], reference)
        learned = reference + self._spread(key, at, moments, neutral)
        seen = column.published[at] <= moments
        means = np.where(seen, column.values[at], learned).reshape(-1, span).mean(axis=1)
        return np.where(seen.reshape(-1, span).all(axis=1).repeat(span), true, means.repeat(span))

    def days_learned(self, periods: Ints, moments: Any) -> Floats:
        """The fewest days that any unpublished price of each period is learned from."""
        at, days = periods + self._before, np.full(periods.size, np.inf)
        for key, offer in self._offers.items():
            if offer.series and offer.series in self._late:
                late = self._columns[offer.series].published[at] > moments
                days = np.where(late, np.minimum(days, self._record(key).days(at, moments)), days)
        return days

    def enough(self, periods: Ints, moments: Any) -> Flags:
        """Where every unpublished price has enough history to be learned from."""
        return self.days_learned(periods, moments) >= FEWEST_DAYS

    @cached_property
    def published(self) -> Times:
        """For every period, when the last of its prices is known."""
        columns = [column.published[self._before :] for column in self._columns.values()]
        return np.asarray(np.max(columns, axis=0)) if columns else self.times

    def imbalance_gaps(self) -> Floats | None:
        """The shortfall price less the surplus price in every period, if either is learned."""
        sides = [self._offers.get(f"settlement.{side}", Offer(0)) for side in ("buy", "sell")]
        if not any(offer.series in self._late for offer in sides):
            return None
        short, long = (
            np.mean(offer.plus)
            + (self.true(offer.series, "settlement.buy") if offer.series else _level(offer))
            for offer in sides
        )
        return np.asarray(short - long)

    def missing(self, first: int, periods: Ints, moments: Any) -> dict[str, Flags]:
        """By series, the periods for which the markets from `first` on lack a published price."""
        past = [f"market.{name}" for name in self.model.market_names[:first]]
        missing: dict[str, Flags] = {}
        for key, offer in self._offers.items():
            if offer.series and _place(key) not in past:
                holes = np.isnan(self.expected(key, periods, moments))
                missing[offer.series] = holes | missing.get(offer.series, False)
        return missing

    def moving_with(self, market: int, periods: Ints, moments: Any) -> Iterator[str]:
        """The later offers whose price moves one for one with the clearing price of `market`."""
        places = [f"market.{name}" for name in self.model.market_names[: market + 1]]
        own = {one.series for key, one in self._offers.items() if _place(key) == places[-1]}
        is_reference = _place(next(iter(self._offers), "")) == places[-1] and any(own)
        for key, offer in self._offers.items():
            if offer.series and _place(key) not in places:
                late = self._columns[offer.series].published[periods + self._before] > moments
                if offer.series in own or (is_reference and late.any()):
                    yield key

    def _unpublished_at_a_close(self) -> set[str]:
        """The series that must be learned. One that is published before the first close is not."""
        names = {offer.series for offer in self._offers.values() if offer.series}
        names = {name for name in names if self.model.series[name].published is not None}
        if not names:
            return names
        closes = closes_of(self.model, self.times)[0]
        return {
            one for one in names if (self._columns[one].published[self._before :] > closes).any()
        }

    def _idle_keys(self) -> Iterator[str]:
        """Notes on keys that a user may expect more of."""
        for key, offer in self._offers.items():
            if offer.paid and self.model.series[offer.paid].published is not None:
                yield f'{key}: no decision sees a paid price. To learn "{offer.paid}", use series.'
        if not self.learned and {"window", "guard"} & set(self.model.learn.given()):
            yield "learn.window and learn.guard have no effect: every price is known at the close."

    def _spread(self, key: str, at: Ints, moments: Any, neutral: bool) -> Floats:
        """The mean of an offer's price less the first market's.

        Where both sides are learned, their middle leans towards buying or selling early. Such a
        lean seldom lasts, so only half of it is believed, unless it is far beyond chance.
        """
        record, keys = self._record(key), self._learned_with(key)
        *spreads, square = record.means(at, moments)
        spread = spreads[keys.index(key)]
        if len(keys) < 2 or not self._reference_sides:
            return np.asarray(spread)
        lean = (spreads[0] + spreads[1]) / 2
        days = np.maximum(record.days(at, moments, in_window=True) - 1, 1e-9)
        doubt = _DOUBT * np.sqrt(np.maximum(square - lean**2, 0) / days)
        return np.asarray(spread - (lean if neutral else np.clip(lean / 2, -doubt, doubt)))

    def _learned_with(self, key: str) -> list[str]:
        """The sides of this offer's market, or of the settlement, that are learned."""
        sides = (f"{_place(key)}.{side}" for side in ("buy", "sell"))
        return [
            one for one in sides if one in self._offers and self._offers[one].series in self._late
        ]

    def _record(self, key: str) -> "_HourlyRecord":
        """Of the learned spreads at an offer's place, and of the square of their middle.

        With no key, of the first market's price.
        """
        if (place := _place(key)) not in self._records:
            reference = self._reference
            sides = [
                self._columns[str(self._offers[one].series)] for one in self._learned_with(key)
            ]
            rows = [side.values - reference.values for side in sides]
            rows.append(np.mean(rows, axis=0) ** 2 if sides else reference.values)
            published = np.max([column.published for column in (reference, *sides)], axis=0)
            self._records[place] = _HourlyRecord(self.model, self._grid, rows, published)
        return self._records[place]

    @cached_property
    def _reference_sides(self) -> list[Offer]:
        """The sides of the first open market that follow a series, or else that have one price."""
        first = _place(next(iter(self._offers)))
        sides = [offer for key, offer in self._offers.items() if _place(key) == first]
        return [one for one in sides if one.series] or [
            one for one in sides if isinstance(one.price, float)
        ]

    @cached_property
    def _reference(self) -> _Column:
        """The first market's price. Where that is a list or a curve, prices are learned whole."""
        sides, size = self._reference_sides or [Offer(0)], self._grid.size
        if not sides[0].series:
            level = np.mean([_level(offer) for offer in sides])
            return _Column(np.full(size, level), np.full(size, np.datetime64("0001-01-01", "us")))
        columns = [self._columns[str(offer.series)] for offer in sides]
        values = np.mean([column.values for column in columns], axis=0)
        return _Column(values, np.max([column.published for column in columns], axis=0))

    @cached_property
    def _before(self) -> int:
        """How many periods before `times` hold prices to learn from."""
        if all(self.model.series[name].published is None for name in self.series):
            return 0
        first = as_times(np.array([one.rows.start[0] for one in self.series.values()])).min()
        reach = min((self.times[0] - first).item(), self.model.learn.window + _BEFORE_WINDOW)
        return int(max(reach // self.model.period_length, 0))

    @cached_property
    def _grid(self) -> Times:
        steps = np.arange(-self._before, self.times.size)
        return np.asarray(self.times[0] + steps * np.timedelta64(self.model.period_length, "us"))

    @cached_property
    def _columns(self) -> dict[str, _Column]:
        model, grid, period = self.model, self._grid, self.model.period_length
        return {
            name: _Column(
                series.over(grid, period),
                publication_times(
                    model.series[name].published, series.rows, grid, period, model.timezone
                ),
            )
            for name, series in self.series.items()
        }


def _place(key: str) -> str:
    return key.rpartition(".")[0]


def _level(offer: Offer) -> float:
    """The mean price of an offer that follows no series. NaN for a curve."""
    return np.nan if offer.price is None else float(np.mean(offer.price))


class _HourlyRecord:
    """Means by local hour of day, over the window before a moment, of what had been published."""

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

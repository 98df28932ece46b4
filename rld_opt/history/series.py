"""Prices that follow a recorded series, and when each of them is published."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints, Times
from rld_opt.errors import InputError, suggest
from rld_opt.history.intervals import Intervals
from rld_opt.history.published import publication_times
from rld_opt.history.record import closes_of
from rld_opt.history.sources import Reading, Request, read_sources
from rld_opt.history.stamps import as_seconds, as_times
from rld_opt.model.model import Model

_BEFORE_WINDOW = timedelta(days=60)
"""Prices are laid out from so long before the window, to cover leads and delays."""


@dataclass(frozen=True, eq=False)
class PriceSeries:
    """The prices per MWh of one `[series]`, and how its file was read."""

    rows: Intervals
    reading: Reading

    def over(self, times: Times, length: timedelta) -> Floats:
        """The mean over blocks of `length` that start at `times`, or NaN at a hole."""
        return self.rows.averaged(as_seconds(times), length.total_seconds())


def read_prices(model: Model, names: Iterable[str]) -> dict[str, PriceSeries]:
    """The model's series of those names. A file that holds several is read once."""
    names = list(dict.fromkeys(names))
    for name in names:
        if name not in model.series:
            raise InputError(f'there is no series "{name}". {suggest(name, model.series)}')
    requests = [Request(model.series[name], (model.series[name].column,)) for name in names]
    prices = {}
    for name, reading in zip(names, read_sources(requests, model), strict=True):
        series = model.series[name]
        rows = reading.plain[series.column]
        prices[name] = PriceSeries(replace(rows, value=series.scale * rows.value), reading)
    return prices


def without_paid(model: Model) -> Model:
    """`model` without its `paid` keys, for one who only decides and needs none of their files."""

    def unpaid(place: Any) -> Any:
        offers = {side: getattr(place, side, None) for side in ("buy", "sell")}
        paid = {side: one.replace(paid=None) for side, one in offers.items() if one and one.paid}
        return place.replace(**paid) if paid else place

    return model.replace(markets=[*map(unpaid, model.markets)], settlement=unpaid(model.settlement))


def place_of(key: str) -> str:
    """The market or the settlement in an offer's key."""
    return key.rpartition(".")[0]


@dataclass(frozen=True, eq=False)
class PriceColumn:
    """A price by period, and when each is published."""

    values: Floats
    published: Times


class RecordedPrices:
    """A model's series over the consecutive periods that start at `times`.

    `periods` are indices into `times`, in whole blocks. Prices are by period, before any `plus`.
    Offers go by their keys, such as "settlement.buy".
    """

    def __init__(self, model: Model, times: Times) -> None:
        self.model, self.times, self.offers = model, times, dict(model.offers())
        names = (name for one in self.offers.values() for name in (one.series, one.paid) if name)
        self.series = read_prices(model, names)
        self._true: dict[tuple[str, timedelta], Floats] = {}
        self.followed = {key: offer.series for key, offer in self.offers.items() if offer.series}
        """By offer, the series that it follows."""
        self.late = [key for key in self.followed if self._is_late(key)]
        """The offers whose price must be learned, as some close comes before it is published."""
        self.learned = bool(self.late)
        self.notes = list(dict.fromkeys(self._notes()))

    def block(self, key: str) -> timedelta:
        """How long an offer's price holds."""
        blocks = {f"market.{market.name}": market.block for market in self.model.markets}
        return blocks.get(place_of(key), self.model.period_length)

    def true(self, name: str, key: str) -> Floats:
        """For every period, the mean of a series over the offer's block that holds it."""
        if (name, length := self.block(key)) not in self._true:
            span = length // self.model.period_length
            by_block = self.series[name].over(self.times[::span], length)
            self._true[name, length] = by_block.repeat(span)
        return self._true[name, length]

    def unpublished(self, key: str, periods: Ints, moments: Any) -> Flags:
        """Where an offer's price is not known at `moments`: one for all periods, or one each."""
        published = self.columns[self.followed[key]].published
        return np.asarray(published[periods + self.before] > moments)

    @cached_property
    def published(self) -> Times:
        """For every period, when the last of its prices is known."""
        columns = [column.published[self.before :] for column in self.columns.values()]
        return np.asarray(np.max(columns, axis=0)) if columns else self.times

    @cached_property
    def before(self) -> int:
        """How many periods before `times` hold prices to learn from."""
        if all(self.model.series[name].published is None for name in self.series):
            return 0
        first = as_times(np.array([one.rows.start[0] for one in self.series.values()])).min()
        reach = min((self.times[0] - first).item(), self.model.learn.window + _BEFORE_WINDOW)
        return int(max(reach // self.model.period_length, 0))

    @cached_property
    def grid(self) -> Times:
        """The starts of those periods, and then `times`."""
        steps = np.arange(-self.before, self.times.size)
        return np.asarray(self.times[0] + steps * np.timedelta64(self.model.period_length, "us"))

    @cached_property
    def columns(self) -> dict[str, PriceColumn]:
        """Each series on the `grid`."""
        model, period, columns = self.model, self.model.period_length, {}
        for name, series in self.series.items():
            rule = model.series[name].published
            published = publication_times(rule, series.rows, self.grid, period, model.timezone)
            columns[name] = PriceColumn(series.over(self.grid, period), published)
        return columns

    def _is_late(self, key: str) -> bool:
        if self.model.series[self.followed[key]].published is None:
            return False
        closes = closes_of(self.model, self.times)[0]
        return bool(self.unpublished(key, np.arange(closes.size), closes).any())

    def _notes(self) -> Iterator[str]:
        """On the files, and on keys that a user may expect more of."""
        for series in self.series.values():
            yield from series.reading.notes
        for key, offer in self.offers.items():
            if offer.paid and self.model.series[offer.paid].published is not None:
                yield f'{key}: no decision sees a paid price. To learn "{offer.paid}", use series.'
        if not self.learned and {"window", "guard"} & set(self.model.learn.given()):
            yield "learn.window and learn.guard have no effect: every price is known at the close."

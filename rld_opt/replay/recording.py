"""A model beside its recorded demand and prices, from which any span of time can be laid out."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, timedelta
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from rld_opt.arrays import Flags, Floats, Ints
from rld_opt.errors import InputError, Option
from rld_opt.files.cells import counted
from rld_opt.history.published import local_clock
from rld_opt.history.record import Record, read_record
from rld_opt.history.series import place_of
from rld_opt.learning.knowledge import Knowledge
from rld_opt.learning.prices import Prices
from rld_opt.model.demand import Forecast
from rld_opt.model.market import Market, Offer
from rld_opt.model.model import Model
from rld_opt.model.spec import BadKeyError
from rld_opt.model.terms import Settlement
from rld_opt.probability.distributions import Distribution
from rld_opt.problem.horizon import lay_out
from rld_opt.replay.paths import Paths
from rld_opt.replay.window import When, Window, choose_window, in_whole_blocks, spell
from rld_opt.values import spell_duration

Place = TypeVar("Place", Market, Settlement)
_DAY = timedelta(days=1)


class Recording:
    """`periods` are always indices into the record, in whole blocks of the first market.

    The blocks need not be adjacent. A list by block in the model is a profile that repeats by the
    markets' clock, from midnight or from the time of day of `start`.
    """

    def __init__(self, model: Model, record: Record | None = None) -> None:
        self.model, self.issued = model, record or read_record(model)
        self.span = model.markets[0].block // model.period_length
        """The periods in a block of the first market."""
        self.knowledge = Knowledge(model, self.issued)
        self.prices = Prices(model, self.issued.times)
        self.notes = [*self.prices.notes, *self._on_foresight()]

    @property
    def record(self) -> Record:
        """With the forecasts that decisions use. Those of `issued` are never corrected."""
        return self.knowledge.record

    @cached_property
    def gaps(self) -> dict[str, Flags]:
        """For each kind of value, the periods that lack it."""
        gaps = {
            "without the actual": np.isnan(self.issued.actual),
            "without a forecast": np.asarray(np.isnan(self.issued.forecasts).any(axis=0)),
        }
        for key, offer in self.model.offers():
            for name in filter(None, (offer.series, offer.paid)):
                cause, prices = f'without the price "{name}"', self.prices.true(name, key)
                gaps[cause] = np.isnan(prices) | gaps.get(cause, False)
        return gaps

    @cached_property
    def usable(self) -> Flags:
        """The periods whose whole block of the first market has every value."""
        return in_whole_blocks(~np.any([*self.gaps.values()], axis=0), self.span)

    def window(
        self,
        *,
        test_from: When,
        test_until: When | None = None,
        refit: str | timedelta | None = None,
    ) -> Window:
        """The usable blocks within the dates, and what was published before each fit."""
        return choose_window(
            self.model,
            self.issued,
            self.gaps,
            test_from=test_from,
            test_until=test_until,
            refit=refit,
        )

    def check_training(self, count: int, first: int, learner: str) -> None:
        """Refuse a test from the period `first`, if `count` periods are too few to learn from."""
        if count < 2:
            times = self.issued.times
            raise InputError(
                Option("test_from"),
                f": {counted(count, 'period')} with every value had ended when the first "
                f"market closed for {spell(times[first])}, and {learner} needs two. "
                f"The history begins at {spell(times[0])}. Test from later.",
            )

    def planning_model(
        self, periods: Ints, demand: Any, at: Any = None, *, first: int = 0, neutral: bool = False
    ) -> Model:
        """The model over `periods`, with that `demand` and the prices as they are known `at`.

        `at` is a moment, or one for each period. Without it, every series has its true value.
        The markets before `first` are left out. For `neutral`, see `Prices.expected`.
        """
        model, length = self.model, self.model.period_length
        penalty, settlement = model.penalty, model.settlement
        if penalty:
            penalty = penalty.replace(**self._profiles("penalty", penalty.given(), periods, length))
        supply = {"initial_supply": 0.0 if first else model.initial_supply}
        priced = partial(self._priced, periods=periods, at=at, neutral=neutral)
        return model.replace(
            start=self.issued.times[periods[0]].item().replace(tzinfo=UTC),
            markets=[priced(f"market.{market.name}", market) for market in model.markets[first:]],
            penalty=penalty,
            settlement=settlement and priced("settlement", settlement),
            demand=demand,
            history=(),
            series={},
            **self._profiles("", supply, periods, model.markets[0].block),
        )

    def forecast(
        self, periods: Ints, revisions: Sequence[Distribution] | None, first: int = 0
    ) -> Forecast:
        """Market `first`'s forecast, with the `revisions` from there on, or the model's own."""
        forecast, own = np.nan_to_num(self.record.forecasts[first, periods]), self.model.demand
        if revisions is not None or not isinstance(own, Forecast):
            return Forecast(forecast, revisions=revisions and revisions[first:])
        if own.error_std is None:
            return own.replace(forecast=forecast, revisions=own.revisions and own.revisions[first:])
        by_market = dict([*zip(self.model.market_names, own.error_std, strict=True)][first:])
        listed, wanted = (self.model.markets[market].block for market in (0, first))
        errors = self._profiles("demand.error_std", by_market, periods, listed, wanted)
        return Forecast(forecast, error_std=errors)

    def paths(self, periods: Ints, revisions: Sequence[Distribution] | None) -> Paths:
        """What happened in `periods`, with every series at its true value."""
        model = self.planning_model(periods, self.forecast(periods, revisions))
        if lay_out(model).penalty_function:
            raise InputError(
                "penalty: a backtest cannot settle one that depends on more than supply minus "
                "demand. Give a function of that difference."
            )
        forecasts = np.nan_to_num(self.record.forecasts[:, periods])
        return Paths.of(model, list(forecasts), self.record.actual[periods])

    def as_paid(self, paths: Paths, periods: Ints) -> Paths:
        """The same `paths`, settled at the series that `paid` names."""
        places = [*(f"market.{name}" for name in self.model.market_names), "settlement"]
        paid = dict(zip(places, paths.offers, strict=True))
        for key, offer in self.model.offers():
            if offer.paid:
                place, _, side = key.rpartition(".")
                starts = self._starts(periods, self.prices.block(key))
                prices = self.prices.true(offer.paid, key)[starts]
                ladder = getattr(paid[place], side).repriced(np.arange(prices.size), prices)
                paid[place] = replace(paid[place], **{side: ladder})
        return replace(paths, paid=tuple(paid.values()))

    def _on_foresight(self) -> Iterator[str]:
        """A note for each price after the first market's that is taken as known in advance."""
        followed, first = self.prices.followed, f"market.{self.model.market_names[0]}"
        auction = {name for key, name in followed.items() if place_of(key) == first}
        for name in dict.fromkeys(followed.values()):
            if name not in auction and self.model.series[name].published is None:
                yield (
                    f'The price "{name}" is taken as known before the first market closes. If it '
                    f'is not, give [series.{name}] a key such as published = "24h".'
                )

    def _starts(self, by_period: NDArray[Any], length: timedelta) -> NDArray[Any]:
        return by_period[:: length // self.model.period_length]

    def _priced(self, where: str, place: Place, periods: Ints, at: Any, neutral: bool) -> Place:
        sides = {}
        for side, offer in (("buy", place.buy), ("sell", place.sell)):
            if offer is not None:
                keys, length = {**offer.given(), "paid": None}, self.prices.block(f"{where}.{side}")
                steps = keys.pop("steps", None)
                keys = self._profiles(f"{where}.{side}", keys, periods, length)
                if keys.pop("series", None):
                    prices = self.prices.expected(f"{where}.{side}", periods, at, neutral=neutral)
                    # A block that lacks a value is never traded, but may be laid out with others.
                    keys["price"] = np.nan_to_num(self._starts(prices, length))
                sides[side] = Offer(**keys, steps=steps)
        return place.replace(**sides)

    def _profiles(
        self,
        where: str,
        keys: dict[str, Any],
        periods: Ints,
        length: timedelta,
        step: timedelta | None = None,
    ) -> dict[str, Any]:
        """`keys`, with each daily list by blocks of `length` spelt out by block, or by `step`."""

        def spelt_out(key: str, profile: tuple[float, ...]) -> Floats:
            if len(profile) > 1 and _DAY % (len(profile) * length):
                raise BadKeyError(
                    f"{where}.{key}".strip(".").removesuffix(".price"),
                    f"in a backtest a list repeats every day, but {len(profile)} blocks of "
                    f"{spell_duration(length)} do not fit into a day a whole number of times. "
                    "Give one day's values or one number, or let a price follow a [series].",
                )
            block = self._clock[self._starts(periods, step or length)] // np.timedelta64(length)
            return np.asarray(np.array(profile)[block % len(profile)])

        return {
            key: spelt_out(key, value) if isinstance(value, tuple) else value
            for key, value in keys.items()
        }

    @cached_property
    def _clock(self) -> Any:
        """By period, how far the markets' clock is past the start of some day's profile."""
        start, zone = self.model.start_utc, self.model.timezone
        origin = np.datetime64(0, "D") if start is None else local_clock(np.array([start]), zone)
        return local_clock(self.issued.times, zone) - origin

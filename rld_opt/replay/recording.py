"""A model beside its recorded demand and prices, from which any stretch of time can be laid out."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, timedelta
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints
from rld_opt.errors import InputError
from rld_opt.files.cells import counted
from rld_opt.history.record import Record, read_record
from rld_opt.history.series import read_series, series_notes
from rld_opt.model.demand import Forecast
from rld_opt.model.market import Market, Offer
from rld_opt.model.model import Model
from rld_opt.model.spec import BadKeyError
from rld_opt.model.terms import Settlement
from rld_opt.probability.distributions import Distribution
from rld_opt.problem.horizon import lay_out
from rld_opt.problem.offers import Offers
from rld_opt.replay.paths import Paths
from rld_opt.replay.window import in_whole_blocks, spell
from rld_opt.values import spell_duration

Place = TypeVar("Place", Market, Settlement)
_DAY = timedelta(days=1)


class Recording:
    """`periods` are always indices into the record, in whole blocks of the first market.

    The blocks need not be adjacent. A list by block in the model is a profile that repeats by the
    markets' clock, from midnight or from the time of day of `start`.
    """

    def __init__(self, model: Model, record: Record | None = None) -> None:
        self.model, self.record = model, record or read_record(model)
        self.span = model.markets[0].block // model.period_length
        """The periods in a block of the first market."""
        places = [(market, market.block) for market in model.markets]
        named = dict.fromkeys(
            (name, length)
            for place, length in [*places, (model.settlement, model.period_length)]
            for offer in ((place.buy, place.sell) if place else ())
            for name in ((offer.series, offer.paid) if offer else ())
            if name is not None
        )
        self._prices = {key: self._read(*key) for key in named}
        notes = (note for name, _ in named for note in series_notes(model, name))
        self.notes = list(dict.fromkeys(notes))

    @cached_property
    def gaps(self) -> dict[str, Flags]:
        """For each kind of value, the periods that lack it."""
        gaps = {
            "without the actual": np.isnan(self.record.actual),
            "without a forecast": np.asarray(np.isnan(self.record.forecasts).any(axis=0)),
        }
        for (name, _), prices in self._prices.items():
            cause = f'without the price "{name}"'
            gaps[cause] = np.isnan(prices) | gaps.get(cause, False)
        return gaps

    @cached_property
    def usable(self) -> Flags:
        """The periods whose whole block of the first market has every value."""
        return in_whole_blocks(~np.any([*self.gaps.values()], axis=0), self.span)

    def check_training(self, count: int, first: int, learner: str) -> None:
        """Refuse a test from the period `first`, if `count` periods are too few to learn from."""
        if count < 2:
            times = self.record.times
            raise InputError(
                f"test_from: {counted(count, 'period')} with every value had ended when the first "
                f"market closed for {spell(times[first])}, and {learner} needs two. "
                f"The history begins at {spell(times[0])}. Test from later."
            )

    def planning_model(self, periods: Ints, demand: Any) -> Model:
        """The model over `periods`, with that `demand` and the prices that decisions may see."""
        model, length = self.model, self.model.period_length
        penalty, settlement = model.penalty, model.settlement
        if penalty:
            penalty = penalty.replace(**self._profiles("penalty", penalty.given(), periods, length))
        supply = {"initial_supply": model.initial_supply}
        return model.replace(
            start=self.record.times[periods[0]].item().replace(tzinfo=UTC),
            markets=[
                self._priced(f"market.{market.name}", market, periods, market.block)
                for market in model.markets
            ],
            penalty=penalty,
            settlement=settlement and self._priced("settlement", settlement, periods, length),
            demand=demand,
            history=(),
            series={},
            **self._profiles("", supply, periods, model.markets[0].block),
        )

    def forecast(self, periods: Ints, revisions: Sequence[Distribution] | None) -> Forecast:
        """The first market's forecast of `periods`, with those `revisions` or the model's own."""
        forecast, own = self.record.forecasts[0, periods], self.model.demand
        if revisions is not None or not isinstance(own, Forecast):
            return Forecast(forecast, revisions=revisions)
        if own.error_std is None:
            return own.replace(forecast=forecast)
        by_market = dict(zip(self.model.market_names, own.error_std, strict=True))
        errors = self._profiles("demand.error_std", by_market, periods, self.model.markets[0].block)
        return Forecast(forecast, error_std=errors)

    def paths(self, periods: Ints, revisions: Sequence[Distribution] | None) -> Paths:
        """What happened in `periods`, to be traded at the planning prices."""
        model = self.planning_model(periods, self.forecast(periods, revisions))
        if lay_out(model).penalty_function:
            raise InputError(
                "penalty: a backtest cannot settle one that depends on more than supply minus "
                "demand. Give a function of that difference."
            )
        return Paths.of(model, list(self.record.forecasts[:, periods]), self.record.actual[periods])

    def as_paid(self, paths: Paths, periods: Ints) -> Paths:
        """The same `paths`, settled at the series that `paid` names."""
        places = [*self.model.markets, self.model.settlement]
        lengths = [*(market.block for market in self.model.markets), self.model.period_length]

        def paid(offers: Offers, place: Market | Settlement | None, length: timedelta) -> Offers:
            for side in ("buy", "sell"):
                if (offer := getattr(place, side, None)) and offer.paid:
                    prices = self._prices[offer.paid, length][self._starts(periods, length)]
                    ladder = getattr(offers, side).repriced(np.arange(prices.size), prices)
                    offers = replace(offers, **{side: ladder})
            return offers

        return replace(paths, paid=tuple(map(paid, paths.offers, places, lengths)))

    def _read(self, name: str, length: timedelta) -> Floats:
        """By period, the mean of a series over the block of `length` that holds it."""
        span = length // self.model.period_length
        return np.repeat(read_series(self.model, name, self.record.times[::span], length), span)

    def _starts(self, periods: Ints, length: timedelta) -> Ints:
        return periods[:: length // self.model.period_length]

    def _priced(self, key: str, place: Place, periods: Ints, length: timedelta) -> Place:
        sides = {}
        for side, offer in (("buy", place.buy), ("sell", place.sell)):
            if offer is not None:
                keys = {**offer.given(), "paid": None}
                steps = keys.pop("steps", None)
                keys = self._profiles(f"{key}.{side}", keys, periods, length)
                if name := keys.pop("series", None):
                    keys["price"] = self._prices[name, length][self._starts(periods, length)]
                sides[side] = Offer(**keys, steps=steps)
        return place.replace(**sides)

    def _profiles(
        self, where: str, keys: dict[str, Any], periods: Ints, length: timedelta
    ) -> dict[str, Any]:
        """`keys`, with each list that repeats by the clock spelt out over `periods`."""

        def spelt_out(key: str, profile: tuple[float, ...]) -> Floats:
            if len(profile) > 1 and _DAY % (len(profile) * length):
                raise BadKeyError(
                    f"{where}.{key}".strip(".").removesuffix(".price"),
                    f"in a backtest a list repeats every day, but {len(profile)} blocks of "
                    f"{spell_duration(length)} do not fit into a day a whole number of times. "
                    "Give one day's values or one number, or let a price follow a [series].",
                )
            block = self._clock[self._starts(periods, length)] // np.timedelta64(length)
            return np.asarray(np.array(profile)[block % len(profile)])

        return {
            key: spelt_out(key, value) if isinstance(value, tuple) else value
            for key, value in keys.items()
        }

    @cached_property
    def _clock(self) -> Any:
        """By period, how far the markets' clock is past the start of some day's profile."""
        import pandas as pd

        def local(times: Any) -> Any:
            zoned = pd.DatetimeIndex(times, tz="UTC").tz_convert(self.model.timezone)
            return zoned.tz_localize(None).to_numpy()

        start = self.model.start_utc
        return local(self.record.times) - (
            np.datetime64(0, "D") if start is None else local([start])
        )

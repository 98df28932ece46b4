"""Which blocks are traded: the forecast and the position, laid on the market's blocks in time."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rld_opt.arrays import Flags, Floats
from rld_opt.errors import InputError, Option
from rld_opt.files.cells import counted
from rld_opt.files.limits import MAX_PERIODS, check_limit
from rld_opt.history.intervals import Intervals
from rld_opt.history.stamps import DAY, HOUR, as_seconds, as_times, spell_seconds
from rld_opt.model.clock import closing_times
from rld_opt.model.model import Model
from rld_opt.trading.forecast_table import Values
from rld_opt.trading.latest import Given
from rld_opt.trading.market_clock import MarketClock, in_utc


@dataclass(frozen=True, eq=False)
class Delivery:
    """A run of whole blocks of one market."""

    clock: MarketClock
    starts: Floats
    timed: bool
    """Whether anything says when. If not, the blocks start at a midnight."""
    origin: float
    """When the model's own horizon begins, from which its lists count."""
    forecast: Floats
    """By period."""
    position: Floats | None
    """By block."""


def own_periods(model: Model) -> int:
    """The length of the horizon, which is known before any recorded data is read."""
    forecast = getattr(model.demand, "forecast", None)
    first = model.markets[0].block // model.period_length
    return len(forecast) if isinstance(forecast, tuple) else first


def start_of(model: Model) -> float:
    return float(as_seconds(np.array([model.start_utc]))[0])


class Placing:
    """Finds the delivery from what the trader gives, and notes what it leaves out."""

    def __init__(
        self, model: Model, market: int, forecast: Given, times: Mapping[str, Any], notes: list[str]
    ) -> None:
        """`times` may have `at`, `until` and `now`."""
        self.model, self.market, self.notes = model, model.markets[market], notes
        self.forecast = forecast
        self.period = model.period_length.total_seconds()
        self.block = self.market.block.total_seconds()
        self.steps = [self.block, self.period, *(m.block.total_seconds() for m in model.markets)]
        self.horizon = own_periods(model) * self.period
        self.clock = MarketClock.of(
            model,
            at=times.get("at"),
            forecast=in_utc(forecast.start[0]) if isinstance(forecast, Intervals) else None,
            start=model.start,
            now=times.get("now"),
            until=times.get("until") if isinstance(forecast, float) else None,
        )
        self.at, self.until, self.now = (
            None if times.get(key) is None else self.clock.instant(key, times[key])
            for key in ("at", "until", "now")
        )

    def delivery(self, position: Given | None) -> Delivery:
        forecast = self.forecast
        laid = self._laid(forecast)
        begin, end = float(laid.start[0]), float(laid.start[-1] + laid.length[-1])
        whole_horizon = end - begin == self.horizon and not isinstance(forecast, float)
        origin = self._origin(begin, whole_horizon)
        starts = self._chosen(self._blocks(origin, begin, end), begin, end)
        if not whole_horizon:
            origin = self._origin(starts[0], False)
        values = self._over_periods("forecast", laid, starts)
        if not isinstance(forecast, Intervals) and (laid.length == self.block).all():
            values = values + self._own_shape(starts, origin)
        if isinstance(position, Intervals) and not self.clock.day:
            raise InputError("the position has dates, but the forecast has none. Give --at.")
        held = None if position is None else self.position(position, starts, begin, end)
        clues = self.clock.day, self.at, self.now, getattr(forecast, "clock", None)
        timed = any(clue is not None for clue in clues)
        return Delivery(self.clock, starts, timed, origin, values.ravel(), held)

    def whole_day(self, starts: Floats) -> tuple[float, float]:
        """When the blocks at `starts` begin and end, with those of their day that they lack."""
        midnight = self.clock.midnight_before(starts[0])
        last = max(self.clock.midnight_before(midnight + 1.5 * DAY), starts[-1] + self.block)
        begin = midnight + (starts[0] - midnight) % self.block
        return begin, last + (starts[0] - last) % self.block

    def _origin(self, first: float, whole_horizon: bool) -> float:
        """Without `start`, the horizon is a forecast of just its length, or begins at midnight."""
        if self.model.start is not None:
            return start_of(self.model)
        midnight = self.clock.midnight_before(first)
        if not whole_horizon or self.horizon == self.model.markets[0].block.total_seconds():
            return midnight
        if first != midnight:
            begins = self.clock.spell(first)
            self.notes.append(f"The model has no start, so its horizon begins at {begins}.")
        return first

    def _laid(self, forecast: Given) -> Intervals:
        """The forecast on the axis of time."""
        if isinstance(forecast, Intervals):
            return forecast
        near = self.at if self.at is not None else self._origin(self.clock.on_the_day(0), False)
        begin = near - (near - self._origin(near, False)) % self.block
        if isinstance(forecast, Values):
            if forecast.clock is not None:
                begin = self.clock.on_the_day(forecast.clock)
            elif begin != near:
                raise InputError(
                    Option("at"),
                    f': the values begin there, but no block of "{self.market.name}" does. '
                    f"Give {self.clock.spell(begin)}, or another start of a block.",
                )
            return _in_a_row(forecast.value, begin, forecast.length or self._step(forecast))
        if self.at is None and self.now is not None:
            begin = self._next_open(self.now)
        length = self.horizon if self.at is None and self.now is None else self.block
        length = length if self.until is None else max(self.until - begin, self.block)
        self._check_length(length)
        return _in_a_row(np.full(math.ceil(length / self.block), forecast), begin, self.block)

    def _step(self, forecast: Values) -> float:
        """Values are periods, unless they are as many as some blocks of the horizon or of a day."""
        count, name = forecast.value.size, self.market.name
        fitting = [step for step in self.steps if count * step == self.horizon]
        if fitting:
            return fitting[0]
        free = self.horizon == self.model.markets[0].block.total_seconds()
        if not free and self.at is None and forecast.clock is None:
            periods, blocks = (round(self.horizon / step) for step in (self.period, self.block))
            other = f', or one for each of the {blocks:,} blocks of "{name}"' * (blocks < periods)
            raise InputError(
                Option("forecast"),
                f": {counted(count, 'value')} do not fit the model's horizon. Give one for "
                f"each of its {periods:,} periods{other}, or say with --at when they begin.",
            )
        by_block = count == 1 or abs(count * self.block - DAY) <= HOUR * (self.block <= HOUR)
        step = self.block if by_block else self.period
        if count * step % self.block:
            raise InputError(
                Option("forecast"),
                f": {count:,} periods of {spell_seconds(step)} do not fill whole blocks of "
                f'"{name}". Give a multiple of {round(self.block / step)}, or add times.',
            )
        if count > 1:
            self.notes.append(f"Each value of the forecast is taken to last {spell_seconds(step)}.")
        return step

    def _is_open(self, starts: Floats, now: float) -> Flags:
        market = self.market
        closes = closing_times(
            as_times(starts), lead=market.lead, closes=market.closes, timezone=self.model.timezone
        )
        return as_seconds(closes) >= now

    def _next_open(self, now: float) -> float:
        market = self.market
        ahead = market.closes.days_before * DAY - HOUR if market.closes else 0.0
        soonest = now + (market.lead.total_seconds() if market.lead else ahead)
        soonest = max(soonest - DAY * bool(market.closes), now)
        starts = self._blocks(
            self._origin(soonest, False), soonest, soonest + 3 * DAY + 2 * self.block
        )
        return float(starts[np.argmax(self._is_open(starts, now))])

    def _check_length(self, seconds: float) -> None:
        check_limit(round(seconds / self.period), MAX_PERIODS, "periods", "Trade fewer at once.")

    def _blocks(self, origin: float, begin: float, end: float) -> Floats:
        """The starts of the blocks that overlap the time from `begin` to `end`."""
        self._check_length(end - begin)
        first = math.floor((begin - origin) / self.block)
        last = math.ceil((end - origin) / self.block)
        return origin + np.arange(first, last) * self.block

    def _chosen(self, starts: Floats, begin: float, end: float) -> Floats:
        spell, at, until, now = self.clock.spell, self.at, self.until, self.now
        tests: dict[str, Callable[[Floats], Any]] = {}
        if at is not None:
            tests[f"before {spell(at)}"] = lambda starts: starts + self.block > at
        if until is not None:
            tests[f"from {spell(until)} on"] = lambda starts: starts < until
        if now is not None:
            tests[f"closed by {spell(now)}"] = lambda starts: self._is_open(starts, now)
        tests["not wholly forecast"] = lambda starts: (
            (starts >= begin) & (starts + self.block <= end)
        )
        left_out = []
        for cause, test in tests.items():
            if not (kept := test(starts)).all():
                left_out.append(f"{counted(int(np.sum(~kept)), 'block')} {cause}")
            starts = starts[kept]
        if not starts.size:
            raise InputError(
                f'no block of "{self.market.name}" is left to trade. The forecast runs from '
                f"{spell(begin)} until {spell(end)}, with {' and '.join(left_out)}. "
                "Give another time, market or forecast."
            )
        if left_out:
            self.notes.append(f"Left out: {', '.join(left_out)}.")
        return starts

    def _over_periods(self, key: str, given: Intervals, starts: Floats) -> Floats:
        """Blocks by periods."""
        periods = np.add.outer(starts, np.arange(round(self.block / self.period)) * self.period)
        values = given.averaged(periods.ravel(), self.period)
        if (holes := periods.ravel()[np.isnan(values)]).size:
            raise InputError(
                Option(key),
                f": there is no value for {counted(holes.size, 'period')}, the first at "
                f"{self.clock.spell(holes[0])}. Fill it in, or choose blocks by --at and --until.",
            )
        return values.reshape(periods.shape)

    def _own_shape(self, starts: Floats, origin: float) -> Floats | float:
        """How the model's own forecast departs from its mean within each block, if it has them."""
        own, span = getattr(self.model.demand, "forecast", None), round(self.block / self.period)
        blocks = np.round((starts - origin) / self.block).astype(int)
        if not isinstance(own, tuple) or blocks[0] < 0 or (blocks[-1] + 1) * span > len(own):
            return 0.0
        chosen = np.array(own[blocks[0] * span : (blocks[-1] + 1) * span]).reshape(-1, span)
        if np.ptp(chosen, axis=1).any():
            self.notes.append("Within a block, the forecast keeps the shape of the model's own.")
        return np.asarray(chosen - chosen.mean(axis=1, keepdims=True))

    def position(self, given: Given, starts: Floats, begin: float, end: float) -> Floats:
        """In the blocks at `starts`, where the forecast runs from `begin` to `end`."""
        if isinstance(given, float):
            return np.full(starts.size, given)
        if isinstance(given, Values):
            given = self._laid_position(given, starts, begin, end)
        values = self._over_periods("position", given, starts)
        uneven = np.ptp(values, axis=1) > 1e-9 * np.abs(values).max()
        if uneven.any():
            raise InputError(
                Option("position"),
                f": it changes within the block at {self.clock.spell(starts[uneven][0])}, "
                f'where no market before "{self.market.name}" can change it. Give one per block.',
            )
        return values[:, 0]

    def _laid_position(self, given: Values, starts: Floats, begin: float, end: float) -> Intervals:
        """Values for the whole forecast, or for the blocks that are left of it."""
        count = given.value.size
        if given.clock is not None:
            start = self.clock.on_the_day(given.clock)
            return _in_a_row(given.value, start, given.length or self.block)
        for step in [given.length] if given.length else self.steps:
            for first, length in ((begin, end - begin), (starts[0], starts.size * self.block)):
                if count * step == length:
                    return _in_a_row(given.value, first, step)
        raise InputError(
            Option("position"),
            f": there are {count:,} values for {counted(starts.size, 'block')} of "
            f'"{self.market.name}". Give one for each, or one number.',
        )


def _in_a_row(values: Floats, begin: float, step: float) -> Intervals:
    return Intervals(begin + np.arange(values.size) * step, np.full(values.size, step), values)

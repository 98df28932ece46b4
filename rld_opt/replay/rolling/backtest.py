"""A causal backtest of linked periods: solve, commit the blocks that close, and advance."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import timedelta

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.errors import InfeasibleError, InputError, located
from rld_opt.files.cells import counted
from rld_opt.model.demand import Forecast
from rld_opt.model.model import Model, links_in_words
from rld_opt.probability.distributions import Discrete
from rld_opt.problem.cutting import Branches
from rld_opt.problem.horizon import lay_out
from rld_opt.replay.backtest_result import Backtest
from rld_opt.replay.paths import Ledger, by_block
from rld_opt.replay.recording import Recording
from rld_opt.replay.rolling.desk import Desk
from rld_opt.replay.rolling.outlook import Lookout, Outlook, Spread
from rld_opt.replay.window import When, Window, choose_window, spell
from rld_opt.trees.paths import branch_counts
from rld_opt.values import HOUR, duration, spell_duration

_BRANCHES = (4, 8)
_LOOK_AHEAD = timedelta(days=1)
_MOST_PERIODS_AHEAD = 48
"""Of the default look-ahead. The time that a run takes grows with it."""
_MOST_PLAN_NODES = 1_000_000
"""Counted once per period. One such plan takes minutes, and there is one for every close."""


def rolling_backtest(
    model: Model,
    *,
    test_from: When,
    test_until: When | None = None,
    refit: str | timedelta | None = None,
    look_ahead: str | timedelta | None = None,
    branches: Branches = None,
    progress: Callable[[int, int], object] | None = None,
) -> Backtest:
    """Trade the recorded periods from `test_from`, with a new plan whenever a market closes.

    A plan reaches `look_ahead` past the blocks that close. That of `rld` has a tree of past errors,
    whose `branches` are the scenarios of the revisions to come and the outcomes after each. That
    of `forecast` has the newest forecast alone. The `oracle` plans once, on the actual demand.
    """
    ahead = _periods_ahead(model, look_ahead)
    recording = Recording(model)
    record = recording.record
    window = choose_window(
        model, record.times, recording.gaps, test_from=test_from, test_until=test_until, refit=refit
    )
    asked = _BRANCHES if branches is None else branches
    periods = min(ahead + 1, window.periods.size)
    counts = branch_counts(asked, 2, periods, limit=_MOST_PLAN_NODES)
    run = _Run(recording, window, counts, ahead)
    run.foresee()
    for done in run.roll():
        if progress:
            progress(done, run.periods.size)
    ledgers = {name: run.ledger(name) for name in run.desks if name not in run.faults}
    return Backtest.of(
        model,
        record,
        window,
        {name: [ledgers[name]] if name in ledgers else [] for name in run.desks},
        faults=run.faults,
        notes=[*run.method(), *run.caveats(ledgers), *recording.notes],
        periods_without_optimum=run.repriced,
    )


def _periods_ahead(model: Model, look_ahead: str | timedelta | None) -> int:
    period = model.period_length
    if look_ahead is None:
        return min(-(-_LOOK_AHEAD // period), _MOST_PERIODS_AHEAD)
    with located("look_ahead"):
        if (length := duration(look_ahead)) < timedelta(0):
            raise InputError(f'{spell_duration(length)} looks back. Give a length such as "24h".')
    return -(-length // period)


class _Run:
    """The desks of the policies, and the clock that they trade by."""

    def __init__(self, recording: Recording, window: Window, counts: list[int], ahead: int) -> None:
        self.recording, self.model, self.ahead = recording, recording.model, ahead
        self.lookout, self.periods = Lookout(recording, window, counts), window.periods
        self.desks = {name: Desk(recording, self.lookout) for name in ("rld", "forecast", "oracle")}
        self.faults: dict[str, str] = {}
        self.segments = window.segments
        self._closes = self.lookout.closes[:, self.periods]
        sizes = [segment.periods.size for segment in self.segments]
        self._ended = np.repeat([segment.ended for segment in self.segments], sizes)
        self._plans = 0
        past = self.lookout.last_errors(self.segments[0].ended)
        recording.check_training(past.size, self.periods[0], "a tree of past errors")
        certain = [Discrete([0.0])] * len(self.model.markets)
        self._paths = recording.as_paid(recording.paths(self.periods, certain), self.periods)

    @property
    def repriced(self) -> int:
        return int(self.desks["rld"].repriced[self.periods].sum())

    def foresee(self) -> None:
        """Let the oracle trade the whole test in one plan."""
        whole = np.arange(self.periods[0], self.periods[-1] + 1)
        outlook = self.lookout.outlook(self._closes.max(), whole, int(whole[0]))
        actual = self.recording.record.actual[outlook.sources]
        self._trade("oracle", outlook, actual, Spread.none(self.model, whole.size))

    def roll(self) -> Iterator[int]:
        """Trade close after close. Yields how many periods are over."""
        for now in np.unique(self._closes):
            for closing, periods in self._stretches(now):
                outlook = self.lookout.outlook(now, periods, int(self.periods[closing]))
                forecast = self.lookout.forecast(outlook)
                spread = self.lookout.spread(outlook, int(self._ended[closing]))
                self._trade("rld", outlook, forecast, spread)
                self._trade("forecast", outlook, forecast, Spread.none(self.model, periods.size))
                self._plans += 1
            yield int(np.searchsorted(self._closes[-1], now, side="right"))

    def _trade(self, name: str, outlook: Outlook, forecast: Floats, spread: Spread) -> None:
        start = spell(self.recording.record.times[outlook.periods[0]])
        try:
            with located(f"in the plan from {start} UTC"):
                if name not in self.faults:
                    self.desks[name].trade(outlook, forecast, spread)
        except InfeasibleError as error:
            if name != "rld":
                self.faults[name] = f"cannot be run: {error}"
            elif self._plans:
                mend = "Earlier plans may have left no way out: a longer look_ahead can help."
                raise InfeasibleError(f"{error} {mend}") from None
            else:
                raise

    def _stretches(self, now: np.datetime64) -> list[tuple[int, Ints]]:
        """What to plan `now`: the first traded period that closes, and the periods around it.

        A plan begins at the first period that is still open. For a block that closes days ahead,
        it begins one look-ahead before that block instead, as little carries over further.
        """
        span, periods = self.lookout.span, self.periods
        still_open = periods[np.searchsorted(self._closes[-1], now)]
        ranges = (
            np.searchsorted(row, [now, now + np.timedelta64(1, "us")]) for row in self._closes
        )
        found: list[list[int]] = []
        for first, after in sorted((int(a), int(b)) for a, b in ranges if a < b):
            begin = max(still_open, periods[first] - self.ahead)
            end = min(periods[after - 1] + self.ahead, periods[-1]) + 1
            begin, end = begin - begin % span, end + -end % span
            if found and begin <= found[-1][2]:
                found[-1][2] = max(found[-1][2], end)
            else:
                found.append([first, begin, end])
        return [(first, np.arange(begin, end)) for first, begin, end in found]

    def ledger(self, name: str) -> Ledger:
        """What a policy's commitments come to, at the prices that were paid."""
        desk, periods, horizon = self.desks[name], self.periods, lay_out(self._paths.model)
        released, span = desk.released(periods), horizon.spans[-1]
        floor, cap = desk.limits[:, periods] - released
        paths = replace(
            self._paths, floor=by_block(floor, span).max(-1), cap=by_block(cap, span).min(-1)
        )
        held = zip(desk.positions[:, periods], horizon.spans, strict=True)
        ledger = paths.settle([row[::each] for row, each in held], released)
        if (storage := self.model.storage) is None:
            return ledger
        columns = {key: values[periods] for key, values in desk.store.items()}
        # The store is also held through the skipped periods that follow.
        hours = np.diff(periods, append=periods[-1] + 1) * (self.model.period_length / HOUR)
        holding = storage.holding_cost * hours * columns["stored"]
        return replace(ledger, cost=ledger.cost + holding, columns=columns)

    def method(self) -> Iterator[str]:
        model, (scenarios, outcomes) = self.model, self.lookout.branches
        features = links_in_words(model)
        yield (
            f"With {features}, the backtest rolls: {counted(self._plans, 'plan')}, each reaching "
            f"{spell_duration(self.ahead * model.period_length)} past the blocks that close. Those "
            f"of rld have up to {scenarios} x {outcomes} scenarios of past errors."
        )
        if model.storage:
            yield "Plans end with the test, and energy that is left in the store earns nothing."
        if model.risk_aversion:
            yield "Risk aversion weighs the cost of each plan. The costs shown are those paid."
        if model.demand is not None and model.demand != Forecast():
            yield "The forecasts and errors are those of the history: [demand] is not used."
        if self.periods[-1] - self.periods[0] >= self.periods.size:
            yield "Through skipped periods the store rests, and no ramp limit reaches across them."

    def caveats(self, ledgers: Mapping[str, Ledger]) -> Iterator[str]:
        if self.repriced:
            yield (
                f"In {counted(self.repriced, 'period')} some trade would pay without limit at the "
                "planning prices. Plans move that price to where it stops paying, and settle at "
                "the real one."
            )
        if self.repriced or any(offer.paid for _, offer in self.model.offers()):
            yield "The oracle does not plan at the prices that are paid, so a policy may beat it."
        if self.model.reliability:
            yield "The oracle is never outside a reliability limit, so a policy may cost less."
        for name, ledger in ledgers.items() if self.model.storage else ():
            both = np.minimum(ledger.columns["charge"], ledger.columns["discharge"])
            if count := int(np.count_nonzero(both > 1e-9 * lay_out(self._paths.model).scale)):
                yield (
                    f"Under {name} the store charges and discharges at once in "
                    f"{counted(count, 'period')}, as it pays to lose energy. A real one may not."
                )

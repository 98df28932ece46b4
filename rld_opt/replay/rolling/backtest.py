"""A causal backtest of linked periods: plan, commit the blocks that close, and advance."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import timedelta
from typing import Any

import numpy as np

from rld_opt.arrays import Ints
from rld_opt.errors import InfeasibleError, InputError, NoOptimumError, Option, located
from rld_opt.files.cells import counted
from rld_opt.model.demand import Forecast
from rld_opt.model.model import Model, links_in_words
from rld_opt.problem.cutting import Branches
from rld_opt.problem.feasibility import check_revisions
from rld_opt.problem.horizon import lay_out
from rld_opt.replay.backtest_result import Backtest
from rld_opt.replay.paths import Ledger
from rld_opt.replay.recording import Recording
from rld_opt.replay.rolling.costs import RISK_NOTE, margins
from rld_opt.replay.rolling.lookout import Lookout
from rld_opt.replay.rolling.policy import POLICIES, RollingPolicy, burning, settled
from rld_opt.replay.rolling.timetable import Timetable, usual_look_ahead
from rld_opt.replay.window import When, spell
from rld_opt.trees.paths import branch_counts
from rld_opt.trees.tree import Tree
from rld_opt.values import duration, spell_duration

_MOST_PLAN_NODES = 1_000_000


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

    A plan reaches `look_ahead` past the blocks that close. That of `rld` allows for the past
    errors: all of them, or as few as a tree with two levels of `branches` would hold. That of
    `forecast` takes the newest forecast for certain. The `oracle` plans once, on the actual demand.
    """
    ahead = _periods_ahead(model, look_ahead)
    recording = Recording(model)
    window = recording.window(test_from=test_from, test_until=test_until, refit=refit)
    bins = None
    if branches is not None:
        periods = min(ahead + 1, window.periods.size)
        bins = np.cumprod(branch_counts(branches, 2, periods, limit=_MOST_PLAN_NODES)).tolist()
    timetable = Timetable.of(recording.knowledge.closes, window.periods, recording.span, ahead)
    run = _Run(Lookout(recording, window, timetable, bins))
    for done in run.roll():
        if progress:
            progress(done, window.periods.size)
    ledgers = {name: run.ledger(name) for name in POLICIES if name not in run.faults}
    return Backtest.of(
        model,
        recording.issued,
        window,
        {name: [ledgers[name]] if name in ledgers else [] for name in POLICIES},
        faults=run.faults,
        notes=[*run.method(), *run.caveats(ledgers), *recording.notes],
        periods_without_optimum=run.repriced,
    )


def _periods_ahead(model: Model, look_ahead: str | timedelta | None) -> int:
    if look_ahead is None:
        return usual_look_ahead(model)
    with located(Option("look_ahead")):
        if (length := duration(look_ahead)) < timedelta(0):
            raise InputError(f'{spell_duration(length)} looks back. Give a length such as "24h".')
    return -(-length // model.period_length)


class _Run:
    """The three policies, side by side on the record."""

    def __init__(self, lookout: Lookout) -> None:
        self.lookout, self.model, self.timetable = lookout, lookout.model, lookout.timetable
        self.periods, self.faults = self.timetable.traded, dict[str, str]()
        self._paths = lookout.paths(self.periods)
        if not self.model.follows_series:
            # Prices that clash get the closed form's words. Limits are for the plans to keep.
            with suppress(InfeasibleError):
                check_revisions(self._paths.model)
        self.policies = {
            name: RollingPolicy(
                self.model,
                lookout.costs(name),
                self.timetable.at_once() if name == "oracle" else self.timetable,
                exact=name == "oracle",
                # What is learned by a later market's close, of prices or errors, is not yet known.
                later_prices=name == "forecast" and not lookout.recording.prices.learned,
            )
            for name in POLICIES
        }
        self._forecasts = {name: lookout.forecasts(name) for name in POLICIES}
        self.repriced = int(lookout.gathered(lambda plan: plan.repriced).sum())

    def roll(self) -> Iterator[int]:
        """Trade close after close. Yields how many periods are over."""
        lookout, timetable, rld = self.lookout, self.timetable, self.policies["rld"]
        news = lookout.news(rld.planner.costs)
        last_closes = timetable.closes[-1, self.periods]
        for now, periods in timetable.plans:
            sources = lookout.sources(now, periods)
            self._trade("rld", now, periods, sources, news.moves(timetable, now, periods))
            self._trade("forecast", now, periods, sources)
            yield int(last_closes.searchsorted(now, "right"))
        for now, periods in self.policies["oracle"].timetable.plans:
            self._trade("oracle", now, periods, periods)

    def _trade(self, name: str, now: Any, periods: Ints, sources: Ints, news: Any = 0) -> None:
        if name in self.faults:
            return
        policy = self.policies[name]
        forecast = self._forecasts[name][policy.timetable.market(now, periods), sources]
        try:
            policy.trade(now, periods, self.lookout.rows[sources], forecast[None] + news)
        except NoOptimumError as error:
            start = spell(self.lookout.recording.record.times[periods[0]])
            parts: list[object] = [f"in the plan from {start} UTC: {error}"]
            if name != "rld":
                self.faults[name] = f"cannot be run: {parts[0]}"
                return
            if isinstance(error, InfeasibleError) and now > self.timetable.plans[0][0]:
                parts += [
                    " Earlier plans may have left no way out: try a longer ",
                    Option("look_ahead"),
                    ".",
                ]
            raise type(error)(*parts) from None

    def ledger(self, name: str) -> Ledger:
        """What a policy's commitments come to, at the prices that were paid."""
        periods, paths = self.periods, self._paths
        room = self.lookout.gathered(lambda plan: margins(lay_out(plan.model(plan.markets[-1]))))
        limits = self._forecasts["rld"][-1, periods] + room
        if name == "oracle":
            limits = paths.demand + margins(lay_out(paths.model))
        done = self.policies[name].done.each(lambda rows: rows[:, 0, periods])
        # The stores are also held through the skipped periods that follow.
        return settled(self.model, paths, done, limits, np.diff(periods, append=periods[-1] + 1))

    def method(self) -> Iterator[str]:
        model, timetable = self.model, self.timetable
        yield (
            f"With {links_in_words(model)}, the backtest rolls: "
            f"{counted(len(timetable.plans), 'plan')}, each reaching "
            f"{spell_duration(timetable.ahead * model.period_length)} past the blocks that close. "
            "Those of rld count each period's expected cost of later trades and errors."
        )
        if bins := self.lookout.branches:
            yield f"Plans cut the last error into {bins[1]} bins, and earlier ones into {bins[0]}."
        if model.stores:
            yield "Plans end with the test, and energy that is left in the store earns nothing."
        if model.risk_aversion:
            yield f"{RISK_NOTE} The costs shown are those paid."
        if isinstance(model.demand, Tree):
            yield "The forecasts and errors are those of the history: [demand] is not used."
        elif isinstance(model.demand, Forecast) and model.demand.uncertain:
            yield "The revisions are those of [demand], not fitted ones."
        if model.learn.forecasts:
            yield "The forecasts of rld are corrected by the errors published at each close."
        if self.lookout.recording.prices.learned:
            yield (
                "Prices that are not published at a close are learned from those that are. With "
                "linked periods, no guard holds rld near the forecast, and errors all weigh alike."
            )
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
        if early := int(self.lookout.gathered(lambda plan: ~plan.ready.all(axis=0)).sum()):
            yield f"For {counted(early, 'period')} there was too little history to learn from."
        if self.model.reliability:
            yield "The oracle is never outside a reliability limit, so a policy may cost less."
        for name, ledger in ledgers.items():
            if count := burning(self.model, ledger):
                yield (
                    f"Under {name} the store charges and discharges at once in "
                    f"{counted(count, 'period')}, as it pays to lose energy. A real one may not."
                )

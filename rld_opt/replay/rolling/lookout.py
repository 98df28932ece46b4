"""The one place where a rolling backtest reads the record, and never past what was known."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.learning.past_errors import hourly_correlation
from rld_opt.probability.convolution import Budget
from rld_opt.probability.distributions import Discrete, Distribution
from rld_opt.probability.rows import distinct
from rld_opt.problem.cutting import cells
from rld_opt.problem.horizon import Horizon, lay_out
from rld_opt.replay.arbitrage import without_arbitrage
from rld_opt.replay.paths import Paths
from rld_opt.replay.plan import Plan
from rld_opt.replay.recording import Recording
from rld_opt.replay.rolling.costs import Costs, certain, first_prices, risk_averse
from rld_opt.replay.rolling.timetable import News, Timetable
from rld_opt.replay.window import Window
from rld_opt.threshold.recursion import COARSE, FINE
from rld_opt.values import HOUR

_DAY = timedelta(days=1)
_DAYS_BACK = 7
"""How far past a hole in the data to look for the same time of day."""
_BLOCKS_AT_ONCE = 512
"""It bounds the memory that the curves take while they are worked out."""


class Lookout:
    """Each period's forecasts, prices and errors, as each market knew them when it closed.

    `branches` are the bins that stand for each revision before the last, and for the last.
    """

    def __init__(
        self, recording: Recording, window: Window, timetable: Timetable, branches: list[int] | None
    ) -> None:
        self.recording, self.timetable, self.branches = recording, timetable, branches
        self.model, self.span = recording.model, recording.span
        self._day = math.ceil(_DAY / self.model.markets[0].block)
        self._parts = list(self._in_parts(window))
        periods = np.concatenate([plan.periods for plan, _ in self._parts])
        self.rows = np.full(recording.record.times.size, -1)
        """By period, its row of the costs. The day before the test has some too, to stand in."""
        self.rows[periods] = np.arange(periods.size)

    def _in_parts(self, window: Window) -> Iterator[tuple[Plan, float]]:
        """Runs of periods as their markets see them, each with the correlation of its revisions."""
        recording, record = self.recording, self.recording.record
        before = np.flatnonzero(recording.usable[: window.periods[0]])[-self.span * self._day :]
        size = self.span * _BLOCKS_AT_ONCE
        for count, segment in enumerate(window.segments):
            training = recording.knowledge.training(segment.ended)
            if recording.knowledge.needs_training(0):
                recording.check_training(training.size, segment.periods[0], "a fit")
            if (link := getattr(self.model.demand, "correlation", None)) is None:
                actual = np.full(record.actual.size, np.nan)
                actual[training] = record.actual[training]
                link = hourly_correlation(replace(record, actual=actual), self.model.period_length)
            periods = segment.periods if count else np.append(before, segment.periods)
            for first in range(0, periods.size, size):
                yield Plan(recording, periods[first : first + size], training), np.nan_to_num(link)

    def forecasts(self, policy: str) -> Floats:
        """Markets by periods: what that policy takes for the forecast."""
        record = self.recording.record if policy == "rld" else self.recording.issued
        known = np.broadcast_to(record.actual, record.forecasts.shape)
        return np.nan_to_num(known if policy == "oracle" else record.forecasts)

    def costs(self, policy: str) -> Costs:
        """What that policy plans on, in the order of `rows`."""
        # The model's structure alone sets the resolution, or a trade would depend on the future.
        by_block = self.model.follows_series or self.recording.knowledge.by_block
        steps, budget = (COARSE if self.span > 1 else FINE).steps, Budget(FINE.budget.any_copies)
        resolution = COARSE if by_block else replace(FINE, steps=steps, budget=budget)
        parts, forecasts = [], self.forecasts(policy)
        for plan, link in self._parts:
            horizons = [
                replace(self._horizon(policy, plan, market, link), forecast=row[plan.periods])
                for market, row in enumerate(forecasts)
            ]
            parts.append(Costs.of(horizons, resolution, self.model))
        return Costs.join(parts)

    def _horizon(self, policy: str, plan: Plan, market: int, link: float) -> Horizon:
        model = plan.model(market)
        if policy == "oracle":
            model = plan.true.model
            model = without_arbitrage(model)[0] if self.model.follows_series else model
        if policy != "rld":
            return lay_out(certain(model, lay_out(model).forecast))
        horizon = lay_out(model)
        if self.branches:
            *earlier, last = horizon.revisions
            rows = [_in_bins(row, self.branches[0]) for row in earlier]
            horizon = replace(horizon, revisions=(*rows, _in_bins(last, self.branches[1])))
        return risk_averse(horizon, self.model.risk_aversion, link, self.timetable.ahead + 1)

    def gathered(self, part: Callable[[Plan], Any]) -> Any:
        """By period of the test, along the last axis: what `part` gives for each run of periods."""
        whole = np.concatenate([part(plan) for plan, _ in self._parts], axis=-1)
        return whole[..., self.rows[self.timetable.traded]]

    def news(self, costs: Costs) -> News:
        """What the revisions tell `rld`, which plans on these `costs`."""
        known = self.rows >= 0
        mean, spread = costs.revision[self.rows].T * known
        links = np.concatenate([np.full(plan.periods.size, link) for plan, link in self._parts])
        hours = np.arange(known.size) * (self.model.period_length / HOUR)
        revisions = np.diff(self.forecasts("rld"), axis=0)[:, None]
        return News(revisions, mean, spread, links[self.rows], np.broadcast_to(hours, mean.shape))

    def sources(self, now: Any, periods: Ints) -> Ints:
        """The period whose forecast and prices stand for each: itself, once a market has closed.

        Until then it is the latest that is known at the same time of day, or failing that the
        latest of all. One with the same listed prices comes first.
        """
        span, closes = self.span, self.timetable.closes[0, :: self.span]
        latest, blocks = closes.searchsorted(now, "right") - 1, periods[:, None] // span
        days = np.arange(max(blocks[-1, 0] - latest, 0) // self._day + 2 + _DAYS_BACK)
        recent = latest - np.arange(self._day * _DAYS_BACK) + 0 * blocks
        choices = np.hstack([blocks - days * self._day, recent]).clip(0)
        known = (choices <= latest) & (self.rows[choices * span] >= 0)
        best = (known * (1 + (self._kinds[choices] == self._kinds[blocks]))).argmax(axis=1)
        return np.asarray(choices[np.arange(periods.size), best] * span + periods % span)

    @cached_property
    def _kinds(self) -> Ints:
        """By block of the first market: a number that blocks with the same listed prices share."""
        kinds = np.zeros(self.rows.size // self.span + 1, np.intp)
        if not self.model.follows_series:
            whole = np.arange(np.argmax(self.rows >= 0), self.timetable.traded[-1] + 1)
            horizon = lay_out(self.paths(whole).model)
            prices = first_prices(horizon, [*horizon.offers, horizon.penalty])
            _, kind = distinct(prices.reshape(whole.size // self.span, -1))
            kinds[whole[:: self.span] // self.span] = kind
        return kinds

    def paths(self, periods: Ints) -> Paths:
        """What happened, to be settled at the prices that were paid."""
        paths = self.recording.paths(periods, [Discrete([0.0])] * len(self.model.markets))
        return self.recording.as_paid(paths, periods)


def _in_bins(revisions: Sequence[Distribution], count: int) -> tuple[Distribution, ...]:
    binned = {revision: Discrete(*cells(revision, count)) for revision in set(revisions)}
    return tuple(binned[revision] for revision in revisions)

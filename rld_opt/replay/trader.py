"""The `rld` policy on a record: what it plans at each close, and how far the guard lets it go.

A backtest and one day's dispatch both decide here, which is why their trades are equal.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from functools import cached_property

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints, Times, sums
from rld_opt.errors import NoOptimumError
from rld_opt.files.cells import counted
from rld_opt.history.series import place_of
from rld_opt.learning import corrections, guard
from rld_opt.learning.weights import error_weights
from rld_opt.model.clock import local_days
from rld_opt.replay.plan import Plan
from rld_opt.replay.recording import Recording
from rld_opt.replay.window import Segment
from rld_opt.results.result import figure, percent

_PAPER_REFIT = timedelta(days=7)
_FAR = 2
"""Times the root mean square error: a hedge is seldom as large."""


class Trader:
    """Makes plans from a recording, and keeps the record on paper that the guard judges by."""

    def __init__(self, recording: Recording) -> None:
        self.recording, self.model = recording, recording.model
        self.knowledge, self.prices = recording.knowledge, recording.prices
        self.learns = self.prices.learned or self.model.learn.forecasts
        self.guarded = self.prices.learned and self.model.learn.guard
        self._gains, self._gains_published = np.empty(0), np.empty(0, "datetime64[us]")

    def plan(self, segment: Segment) -> Plan:
        """For the segment's periods, with the errors that were published at its close."""
        training = self.knowledge.training(segment.ended)
        weights = error_weights(self.prices, training, segment.close)
        return Plan(self.recording, segment.periods, training, weights)

    def paper_weeks(self, until: np.datetime64) -> list[Segment]:
        """What the guard needs traded on paper, for the closes up to `until`.

        The weeks count from the start of the record, so that a test's dates do not matter.
        """
        if not (self.guarded and self.recording.usable.any()):
            return []
        weeks = self.recording.window(test_from=self.recording.issued.times[0], refit=_PAPER_REFIT)
        settled = self._settled <= until
        cut = (
            replace(week, periods=week.periods[settled[week.periods]]) for week in weeks.segments
        )
        return [week for week in cut if week.periods.size]

    def trade_on_paper(self, weeks: list[Segment]) -> Iterator[int]:
        """Enter the unguarded policy's daily gains over the forecast. Yields each week's size."""
        gains, counts = np.zeros((2, self._settled.size))
        for week in weeks:
            plan = self.plan(week)
            # A week without an optimum earns no trust. In the test, it is an error.
            with suppress(NoOptimumError):
                if plan.ready.any():
                    plain, bold = (
                        plan.paths.ledger(plan.guarded(plan.policy, shares)).cost
                        for shares in (np.zeros_like(plan.ready), plan.ready)
                    )
                    gains[week.periods], counts[week.periods] = plain - bold, plan.ready.all(axis=0)
            yield week.periods.size
        day = local_days(self.recording.issued.times, self.model.timezone)[1]
        days = np.flatnonzero(sums(day, counts))
        self._gains = sums(day, gains * counts)[days]
        self._gains_published = self._settled[np.searchsorted(day, days, side="right") - 1]

    def earned(self, periods: Ints) -> Floats:
        """By period, the guard's share of the way from the forecast to the policy."""
        if not self.guarded:
            return np.ones(periods.size)
        return guard.earned_share(
            self._gains, self._gains_published, self.knowledge.closes[0, periods]
        )

    def notes(self, ready: Flags, share: Floats) -> Iterator[str]:
        """On what was learned for some periods, from `Plan.ready` and `earned`."""
        if not self.knowledge.fitted:
            yield "The revisions are those of [demand], not fitted ones."
        if self.model.learn.forecasts:
            yield "Each market's forecast is corrected by the errors published at its close."
        if self.prices.learned:
            yield "Prices that are not published at a close are learned from those that are."
        if early := int((~ready).any(axis=0).sum()):
            yield (
                f"For {counted(early, 'period')} there was too little history to learn from, so "
                f"rld trades the forecast. Learning takes {corrections.FEWEST_DAYS} days of "
                "published values."
            )
        if self.guarded and not share.any():
            yield (
                "The guard keeps rld to the forecast: the policy has not yet beaten it beyond "
                f"chance, over {guard.FEWEST_DAYS} days or more of published history."
            )
        elif self.guarded:
            mean = f"on average, and {share[-1]:.0%} at the end, " * bool(np.ptp(share))
            yield (
                f"The guard lets rld go {share.mean():.0%} {mean}of the way from the forecast to "
                "the policy's trade."
            )

    def on_bets(self, departures: Floats) -> Iterator[str]:
        """A warning if by these MW from the forecast, `rld` bets on a price that it would move."""
        record, offers = self.recording.issued, self.prices.offers
        learned = [offers[key] for key in self.prices.late if place_of(key) == "settlement"]
        if not (learned and record.complete.any()) or any(np.any(one.slope) for one in learned):
            return
        usual = np.sqrt(np.nanmean((record.actual - record.forecasts[0]) ** 2))
        if (far := np.abs(departures) > _FAR * usual).any():
            yield (
                f"Warning: in {percent(far.mean())} of the periods rld leaves the forecast by more "
                f"than twice its usual error, and by up to {figure(np.abs(departures).max())} MW. "
                "That is a bet on the imbalance price, and any gain rests on such an imbalance "
                "having no effect on that price. Give the settlement a slope."
            )

    @cached_property
    def _settled(self) -> Times:
        """For every period, when the actuals and prices of its whole block are published."""
        published, span = self.recording.issued.published, self.recording.span
        return np.maximum(published, self.prices.published)[span - 1 :: span].repeat(span)

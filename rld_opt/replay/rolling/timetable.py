"""When a rolling policy plans, which periods each plan covers, and what it has seen by then."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.model.model import Model

_LOOK_AHEAD = timedelta(days=1)
_MOST_PERIODS_AHEAD = 48
"""Of the default look-ahead. The time that a run takes grows with it."""


def usual_look_ahead(model: Model) -> int:
    """In periods."""
    return min(-(-_LOOK_AHEAD // model.period_length), _MOST_PERIODS_AHEAD)


@dataclass(frozen=True, eq=False)
class Timetable:
    """When plans are made, and what each covers."""

    closes: Any
    """Markets by periods: when each closes."""
    traded: Ints
    """The periods under test, in whole blocks of the first market."""
    span: int
    """The periods in such a block."""
    ahead: int
    """How many periods a plan reaches past the blocks that close."""

    @staticmethod
    def of(closes: Any, traded: Ints, span: int, ahead: int) -> "Timetable":
        """Markets that close for a period at the same moment still take their turns."""
        turn = np.arange(len(closes))[:, None]
        return Timetable(np.maximum.accumulate(closes - turn) + turn, traded, span, ahead)

    def at_once(self) -> "Timetable":
        """The oracle's, on which every market closes for every period at one moment."""
        return replace(self, closes=np.full_like(self.closes, self.closes.max()))

    @cached_property
    def plans(self) -> list[tuple[Any, Ints]]:
        """The moment and the periods of each."""
        closes = self.closes[:, self.traded]
        moments = np.unique(closes)
        firsts, afters = (
            np.transpose([row.searchsorted(moments, side) for row in closes]).tolist()
            for side in ("left", "right")
        )
        return [
            (now, periods)
            for now, first, after in zip(moments, firsts, afters, strict=True)
            for periods in self._around(first, after)
        ]

    @property
    def longest(self) -> int:
        """The most periods in a plan."""
        return max(periods.size for _, periods in self.plans)

    def _around(self, firsts: list[int], afters: list[int]) -> Iterator[Ints]:
        """The periods to plan, when each market closes for the traded ones in its range.

        A plan begins at the first period that is still open. For a block that closes days ahead,
        it begins one look-ahead before that block instead, as little carries over further.
        """
        span, traded = self.span, self.traded
        found: list[list[int]] = []
        for first, after in sorted((a, b) for a, b in zip(firsts, afters, strict=True) if a < b):
            begin = max(traded[firsts[-1]], (traded[first] - self.ahead) // span * span)
            end = -(-(min(traded[after - 1] + self.ahead, traded[-1]) + 1) // span) * span
            if found and begin <= found[-1][1]:
                found[-1][1] = max(found[-1][1], end)
            else:
                found.append([begin, end])
        return (np.arange(begin, end) for begin, end in found)

    def market(self, now: Any, periods: Ints) -> Ints:
        """By period, the last market that has closed by `now`. Before any has, the first."""
        return np.asarray((self.closes[1:, periods] <= now).sum(axis=0))


@dataclass(frozen=True, eq=False)
class News:
    """What the latest revisions tell of those to come. Arrays are markets by periods."""

    revisions: Floats
    """From each market's forecast to the next one's, with an axis for the paths in between."""
    mean: Floats
    spread: Floats
    correlation: Floats
    """By period alone: that of a revision with the same one an hour later."""
    starts: Floats
    """In hours: when the block begins that shares the period's revision."""

    def moves(self, timetable: Timetable, now: Any, periods: Ints) -> Floats:
        """Paths by `periods`: how much further than usual their forecasts are expected to move.

        A period that is traded now keeps its forecast, as it does in the closed form. So the news
        only steers the stores and the ramp.
        """
        closes = timetable.closes[:, periods]
        waiting = (closes[0] < now) & (closes != now).all(axis=0)
        moves = np.zeros((self.revisions.shape[1], periods.size))
        for market, revisions in enumerate(self.revisions):
            seen = timetable.closes[market + 1].searchsorted(now, "right") - 1
            mean, spread, starts = self.mean[market], self.spread[market], self.starts[market]
            if seen >= 0 and (link := self.correlation[seen]) and spread[seen]:
                surprise = (revisions[:, seen] - mean[seen]) / spread[seen]
                share = link ** np.abs(starts[periods] - starts[seen])
                share *= waiting & (closes[market + 1] > now)
                moves += np.outer(surprise, share * spread[periods])
        return moves

"""One policy over time: it plans whenever a market closes, and commits the blocks that close."""

from dataclasses import replace
from typing import Any

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.model.model import Model
from rld_opt.problem.horizon import lay_out
from rld_opt.replay.paths import Ledger, Paths, by_block
from rld_opt.replay.rolling.costs import Costs
from rld_opt.replay.rolling.planner import EXACTLY, Outlook, Planner, Schedule, starting
from rld_opt.replay.rolling.timetable import Timetable

POLICIES = ("rld", "forecast", "oracle")
_ROUNDS = 4
"""Of refinement, for a trade whose threshold lies between the cuts of its curves."""


class RollingPolicy:
    """What a policy has committed on each of `paths`. Its open positions are NaN.

    Where it takes the later forecasts as `foreseen`, it plans each later trade too, which is exact.
    """

    def __init__(
        self,
        model: Model,
        costs: Costs,
        timetable: Timetable,
        paths: int = 1,
        *,
        oracle: bool = False,
        foreseen: bool = False,
    ) -> None:
        timetable = timetable.at_once() if oracle else timetable
        self.model, self.timetable, self.paths = model, timetable, paths
        # With one price on each side and blocks of one period, the cuts hold the thresholds.
        self._always = oracle or any(own.count > 4 or not own.exact for own in costs.offers)
        rounds = EXACTLY if oracle else _ROUNDS * (self._always or timetable.span > 1)
        self.planner = Planner(model, costs, timetable.longest, paths=paths, rounds=rounds)
        self._least = foreseen * (len(model.markets) - 1)
        self._pooled = np.array(self.planner.spans) > 1
        self._traded = np.isin(np.arange(timetable.closes.shape[1]), timetable.traded)
        self.start()

    def start(self) -> None:
        """Begin with nothing committed."""
        markets, periods = self.timetable.closes.shape
        by_store = np.zeros((3, len(self.model.stores), self.paths, periods))
        positions = np.full((markets, self.paths, periods), np.nan)
        self.done = Schedule(positions, *by_store)
        self._stored, self._supply = starting(self.model, self.paths)
        self._next = self.timetable.traded[0]

    def trade(self, now: Any, periods: Ints, rows: Ints, forecast: Floats) -> None:
        """Plan `periods` on those `rows` of the costs, and commit every block that closes."""
        done, closes, traded = self.done, self.timetable.closes[:, periods], self._traded[periods]
        outlook = Outlook(
            periods=periods,
            rows=rows,
            market=np.maximum(self.timetable.market(now, periods), self._least),
            skipped=(closes[0] <= now) & ~traded,
            forecast=forecast,
            held=done.positions[..., periods],
            stored=self._stored,
            last_supply=self._supply if periods[0] == self._next else self._supply * np.nan,
        )
        closing = (closes == now) & traded
        plan = self.planner.plan(outlook, refine=self._always or closing[self._pooled].any())
        done.positions[..., periods] = np.where(closing[:, None], plan.positions, outlook.held)
        if (over := np.flatnonzero(closing[-1])).size:
            for name in ("charge", "discharge", "stored"):
                getattr(done, name)[..., periods[over]] = getattr(plan, name)[..., over]
            self._stored, self._supply = plan.stored[..., over[-1]], plan.position[:, over[-1]]
            self._next = periods[over[-1]] + 1


def settled(
    model: Model, paths: Paths, done: Schedule, limits: Floats, held_for: Ints | int = 1
) -> Ledger:
    """What a policy's commitments come to. The arrays of `done` have the shape of the demand's.

    `limits` are the least and the most supply in each period, stores included. The energy in the
    stores is `held_for` so many periods.
    """
    horizon = lay_out(paths.model)
    floor, cap = by_block(limits - done.released, horizon.spans[-1])
    positions = [row[..., ::span] for row, span in zip(done.positions, horizon.spans, strict=True)]
    judged = replace(paths, floor=floor.max(axis=-1), cap=cap.min(axis=-1), repeats=None)
    ledger = judged.settle(positions, done.released)
    cost, columns = ledger.cost, {}
    for at, store in enumerate(model.stores):
        cost = cost + store.holding_cost * horizon.period_hours * held_for * done.stored[at]
        for name in ("stored", "charge", "discharge"):
            columns[store.column(name)] = getattr(done, name)[at]
    return replace(ledger, cost=cost, columns=columns)


def burning(model: Model, ledger: Ledger) -> int:
    """In how many periods some store charges and discharges at once."""
    both = np.zeros(ledger.cost.shape, bool)
    for store in model.stores:
        charge, discharge = (ledger.columns[store.column(key)] for key in ("charge", "discharge"))
        both |= np.minimum(charge, discharge) > 1e-7 * store.energy
    return int(both.sum())

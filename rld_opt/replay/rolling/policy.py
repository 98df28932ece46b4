"""One policy over time: it plans whenever a market closes, and commits the blocks that close."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.errors import NoOptimumError
from rld_opt.model.links import has_room
from rld_opt.model.model import Model
from rld_opt.problem.horizon import lay_out
from rld_opt.replay.paths import Ledger, Paths, by_block
from rld_opt.replay.rolling.costs import (
    Costs,
    check_plannable,
    correlation_of,
    is_foreseen,
    risk_averse,
)
from rld_opt.replay.rolling.planner import Outlook, Planner, Schedule
from rld_opt.replay.rolling.timetable import Timetable
from rld_opt.solving.variants import with_certain_demand
from rld_opt.threshold.recursion import FINE

POLICIES = ("rld", "forecast", "oracle")
_STORE_COLUMNS = ("stored", "charge", "discharge")
_ROUNDS = 4
"""Of refinement, for a trade whose threshold lies between the cuts of its curves."""
_EXACTLY = 14
"""Rounds that place a decision to a millionth of a step."""


class RollingPolicy:
    """What a policy has committed on each of `paths`. Its open positions are NaN.

    One that is `exact` makes few plans, and refines each fully. The rest is as for a `Planner`.
    """

    def __init__(
        self,
        model: Model,
        costs: Costs,
        timetable: Timetable,
        paths: int = 1,
        *,
        exact: bool = False,
        lenient: bool = True,
        later_prices: bool = True,
    ) -> None:
        self.timetable, (markets, periods) = timetable, timetable.closes.shape
        # With one price on each side and blocks of one period, the cuts hold the thresholds.
        self._always = exact or any(own.count > 4 or not own.exact for own in costs.offers)
        rounds = _EXACTLY if exact else _ROUNDS * (self._always or timetable.span > 1)
        self.planner = Planner(
            model,
            costs,
            timetable.longest,
            paths,
            rounds=rounds,
            lenient=lenient,
            later_prices=later_prices,
        )
        self._pooled = np.array(self.planner.program.spans) > 1
        self._traded = np.isin(np.arange(periods), timetable.traded)
        by_store = np.zeros((3, len(model.stores), paths, periods))
        self.done = Schedule(np.full((markets, paths, periods), np.nan), *by_store)
        self._stored = np.outer([store.initial for store in model.stores], np.ones(paths))
        self._supply = np.full(paths, model.ramp.initial if model.ramp else None, float)
        self._next = timetable.traded[0]

    def trade(self, now: Any, periods: Ints, rows: Ints, forecast: Floats) -> Schedule:
        """Plan `periods` on those `rows` of the costs, and commit every block that closes."""
        done, closes, traded = self.done, self.timetable.closes[:, periods], self._traded[periods]
        closing = (closes == now) & traded
        outlook = Outlook(
            periods=periods,
            rows=np.atleast_2d(rows),
            market=self.timetable.market(now, periods),
            closing=closing,
            skipped=(closes[0] <= now) & ~traded,
            forecast=forecast,
            held=done.positions[..., periods],
            stored=self._stored,
            last_supply=self._supply if periods[0] == self._next else self._supply * np.nan,
        )
        plan = self.planner.plan(outlook, refine=self._always or closing[self._pooled].any())
        done.positions[..., periods] = np.where(closing[:, None], plan.positions, outlook.held)
        if (over := np.flatnonzero(closing[-1])).size:
            for name in _STORE_COLUMNS:
                getattr(done, name)[..., periods[over]] = getattr(plan, name)[..., over]
            end = over[-1]
            self._stored, self._supply = plan.stored[..., end], plan.positions[-1, :, end]
            self._next = periods[end] + 1
        return plan


def planning_costs(model: Model, periods: int) -> Costs:
    """Those of a model with revisions, for plans of that many `periods`."""
    horizon, released = lay_out(model), np.zeros(1)
    # A plan sees how stores even out a block of the last market, but not one of a market between.
    between = max(horizon.spans[1:], default=1) > horizon.spans[-1] == 1
    if between and has_room(model.stores) and not is_foreseen(horizon):
        with suppress(NoOptimumError):
            released = first_plan(with_certain_demand(model)).released
    horizon = risk_averse(horizon, model.risk_aversion, correlation_of(model), periods)
    return Costs.of([horizon] * len(model.markets), FINE, model, released)


def first_plan(model: Model) -> Schedule:
    """The plan when every block trades in the first market now, for a model with revisions."""
    check_plannable(model)
    horizon = lay_out(model)
    turns, (periods, *_) = np.indices((len(model.markets), horizon.periods))
    timetable = Timetable(turns, periods, horizon.spans[0], horizon.periods)
    costs = planning_costs(model, horizon.periods)
    policy = RollingPolicy(model, costs, timetable, exact=True, lenient=False)
    plan = policy.trade(0, periods, periods, horizon.forecast[None])
    return replace(plan.each(lambda rows: rows[:, 0]), marginal_price=plan.marginal_price[0])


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
        for name in _STORE_COLUMNS:
            columns[store.column(name)] = getattr(done, name)[at]
    return replace(ledger, cost=cost, columns=columns)


def burning(model: Model, ledger: Ledger) -> int:
    """In how many periods some store charges and discharges at once."""
    both = np.zeros(ledger.cost.shape, bool)
    for store in model.stores:
        charge, discharge = (ledger.columns[store.column(key)] for key in ("charge", "discharge"))
        both |= np.minimum(charge, discharge) > 1e-7 * store.energy
    return int(both.sum())

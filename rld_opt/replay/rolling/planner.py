"""A plan for linked periods: the trades and charges of now, with an eye on all that follows.

The plan is one small linear program with no scenarios. The stores follow one schedule, and each
period's supply has the value that the closed form gives it, later trades and errors included.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints
from rld_opt.model.demand import Forecast
from rld_opt.model.links import has_room, most_power
from rld_opt.model.model import Model
from rld_opt.problem.horizon import Horizon
from rld_opt.replay.rolling.costs import (
    Costs,
    checked_horizon,
    follows_to_the_end,
    is_foreseen,
    risk_averse,
)
from rld_opt.replay.rolling.program import Key, Layout, Program
from rld_opt.replay.rolling.steps import FINER, Steps
from rld_opt.threshold.recursion import FINE
from rld_opt.values import HOUR

EXACTLY = 14
"""Rounds of refinement that place a decision to a millionth of a step."""
RISK_NOTE = (
    "Risk aversion gives the costly end of each revision more weight in the plans. That is exact "
    "for one period whose cost rises with demand, and otherwise an approximation."
)
_TIE = 1e-9
"""A tiny tie-breaking cost, as a share of the prices: trade no more than pays, and rest a store."""
_FREE = -np.inf, np.inf
_BREACH = 1000
"""What a plan pays to miss a reliability limit, in times the highest price."""


@dataclass(frozen=True, eq=False)
class Outlook:
    """What a plan starts from. Its periods are consecutive, in whole blocks of the last market."""

    periods: Ints
    rows: Ints
    """By period: its row of the `Costs`."""
    market: Ints
    """By period: the last market that has traded it, or does so in this plan."""
    skipped: Flags
    """The periods that go untraded. The stores rest, and no ramp limit reaches across."""
    forecast: Floats
    """Paths by periods."""
    held: Floats
    """Markets by paths by periods: the positions that are already taken, and NaN for the rest."""
    stored: Floats
    """Stores by paths: the MWh before the first period."""
    last_supply: Floats
    """By path: the last position of the period before the first. NaN sets no ramp limit."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """A plan. The last axis of each array runs over the periods, and powers are in MW."""

    positions: Floats
    """After each market. One that does not trade in the plan leaves the position as it is."""
    charge: Floats
    """By store, as are `discharge` and `stored`."""
    discharge: Floats
    stored: Floats
    """The MWh after each period."""
    marginal_price: Floats = field(default_factory=lambda: np.empty(0))
    """What one more MWh would be worth."""
    notes: tuple[str, ...] = ()

    def each(self, change: Callable[..., Floats], *others: "Schedule") -> "Schedule":
        """With `change` made to the positions and to each array of the stores, and of `others`."""
        names = ("positions", "charge", "discharge", "stored")
        parts = {key: change(*(getattr(one, key) for one in (self, *others))) for key in names}
        return replace(self, **parts)  # type: ignore[arg-type]

    @property
    def position(self) -> Floats:
        """After the last market that trades in the plan."""
        return np.asarray(self.positions[-1])

    @property
    def released(self) -> Floats:
        """What all the stores give, less what they take."""
        return np.asarray((self.discharge - self.charge).sum(axis=0))


class Planner:
    """Plans up to `periods` for each of `paths`, again and again on one program.

    A plan is solved in up to `rounds` more, each time with finer steps around its solution. With
    `lenient`, reliability limits give way at a price: a trader who cannot reach one still trades.
    """

    def __init__(
        self,
        model: Model,
        costs: Costs,
        periods: int,
        *,
        paths: int = 1,
        rounds: int = 0,
        lenient: bool = True,
    ) -> None:
        self.model, self.costs = model, costs
        self.hours = model.period_length / HOUR
        self.spans = [market.block // model.period_length for market in model.markets]
        self.spans = self.spans[-len(costs.offers) :]
        self.limit = model.ramp.limit if model.ramp else np.inf
        self.lenient = lenient and model.reliability is not None
        curves: dict[Key, Steps] = {("sold", at): own for at, own in enumerate(costs.offers)}
        curves |= {"supply": costs.value, "final supply": costs.final}
        self.rough = {key for key, steps in curves.items() if rounds and not steps.exact}
        self.rounds = rounds if self.rough else 0
        counts = {key: own.count + FINER.size * (key in self.rough) for key, own in curves.items()}
        # One block more holds what the plan starts from.
        ring = (-(-periods // self.spans[0]) + 1) * self.spans[0]
        self.program = Program(
            Layout(
                paths, ring, self.spans, self.hours, model.stores, follows_to_the_end(model), counts
            )
        )

    def plan(self, outlook: Outlook, *, refine: bool = True) -> Schedule:
        """The cheapest plan. Its arrays have an axis for the paths before that for the periods."""
        plan = _Plan(self, outlook, self.rounds * refine)
        plan.add_markets()
        plan.add_stores()
        plan.add_supply()
        plan.solve()
        if self.program.layout.to_the_end and plan.add_last_positions():
            plan.solve()
        return plan.schedule()


class _Plan:
    """Writes one outlook into the program, and reads the solution."""

    def __init__(self, planner: Planner, outlook: Outlook, rounds: int) -> None:
        self.planner, self.outlook, self.rounds = planner, outlook, rounds
        self.costs, self.program = planner.costs, planner.program
        self.traded = ~outlook.skipped
        self.periods = outlook.periods[self.traded]
        self.known = outlook.rows[self.traded], outlook.market[self.traded]
        self.price = float(self.costs.price[self.known].max(initial=0)) or 1.0
        self.power = float(np.abs(outlook.forecast[:, self.traded]).max(initial=0))
        self.curves: dict[Key, tuple[Ints, Steps, Any, tuple[Any, Any]]] = {}
        self.balance = "balance"
        self.program.clear()

    def add_markets(self) -> None:
        """A position is fixed if it is taken. Otherwise it is that before, plus any trade."""
        outlook, program = self.outlook, self.program
        for market, span in enumerate(self.planner.spans):
            starts = np.flatnonzero(np.diff(outlook.periods // span, prepend=-1) * self.traded)
            blocks, held = outlook.periods[starts] // span, outlook.held[market][:, starts]
            free = np.isnan(held[0])
            low, high = (np.where(free, end, held) for end in (-np.inf, np.inf))
            program.vary(("position", market), blocks, low, high)
            before = 0 if market else self.costs.initial_supply[outlook.rows[starts[free]]]
            program.require(("trade", market), blocks[free], before, before)
            trading = free & (outlook.market[starts] >= market)
            offers = self.costs.offers[market].take(outlook.rows[starts[trading]])
            self.curves["sold", market] = blocks[trading], offers, 0.0, _FREE

    def add_stores(self) -> None:
        program, periods, hours = self.program, self.outlook.periods, self.planner.hours
        for index, store in enumerate(self.planner.model.stores):
            most_in, most_out = most_power(store, hours)
            program.vary(("charge", index), self.periods, 0, most_in)
            program.vary(("discharge", index), self.periods, 0, most_out, _TIE * self.price * hours)
            program.vary(("stored", index), periods, 0, store.energy, store.holding_cost * hours)
            before = self.outlook.stored[index][:, None]
            program.vary(("stored", index), periods[:1] - 1, before, before)
            program.require(("store", index), periods, 0, 0)

    def add_supply(self) -> None:
        origin = self.outlook.forecast[:, self.traded] + self.costs.shape[self.known]
        value = self.costs.value.take(self.known)
        self.curves["supply"] = self.periods, value, origin, _FREE
        self.program.require("balance", self.periods, 0, 0)

    def add_last_positions(self) -> bool:
        """Follow the solved plan to its last positions, if a ramp limit or a store acts on them.

        Later trades are expected to bring a block's supply to the `target` at which it is worth
        what it is worth now. So with neither, the plan would stay as it is. It may aim above or
        below that target, and then bears each period's cost of the final imbalance.
        """
        outlook, program, planner = self.outlook, self.program, self.planner
        span, last = planner.spans[-1], ("position", len(planner.spans) - 1)
        origin = outlook.forecast[:, self.traded] + self.costs.drift[self.known]
        worth = program.dual("balance", self.periods) / planner.hours
        supply, middle, worth = (
            each.reshape(len(each), -1, span).mean(axis=-1)
            for each in (program.value("supply", self.periods), origin, worth)
        )
        firsts = self.known[0][::span], self.known[1][::span]
        buyable, sellable = self.costs.reach[firsts].T
        least, most = self.costs.final_of_block.take(firsts).positions_at(worth)
        # At the price of a shortfall or of a surplus, the later markets trade all that they can.
        bought, sold = np.nan_to_num([buyable, sellable], posinf=0)
        target = supply + bought * np.isinf(least) - sold * np.isinf(most)
        target = np.clip(target, middle + least, middle + most)
        target = np.clip(target, supply - sellable, supply + buyable)

        blocks, before = self.periods[::span] // span, outlook.periods[:1] // span - 1
        start = outlook.last_supply[:, None]
        joined = np.diff(blocks, prepend=np.where(np.isnan(start[0]), -2, before)) == 1
        changes = np.diff(program.value(last, blocks) + target - supply, prepend=start)[:, joined]
        evens_out = span > 1 and has_room(planner.model.stores) and (firsts[1] < last[1]).any()
        if not (evens_out or (np.abs(changes) > planner.limit).any()):
            return False
        program.vary(last, before, np.nan_to_num(start), np.nan_to_num(start))
        planned = np.diff(target, prepend=0)[:, joined]
        program.require("ramp", blocks[joined], -planner.limit - planned, planner.limit - planned)
        target, low, high = np.repeat([target, target - buyable, target + sellable], span, axis=-1)
        program.require("balance", self.periods, -np.inf, np.inf)
        program.require("final balance", self.periods, -target, -target)
        self.balance = "final balance"
        self.curves["supply"] = *self.curves["supply"][:3], (low, high)
        self.curves["final supply"] = self.periods, self.costs.final.take(self.known), origin, _FREE
        return True

    def solve(self) -> None:
        """Solve, and in each further round cut finer around the solution, as it comes to rest."""
        for key, (places, steps, origin, limits) in self.curves.items():
            self._follow(key, places, steps, origin, limits)
        sizes = self.power or 1.0, self.price * self.planner.hours
        self.program.solve(*sizes)
        last: dict[Key, tuple[Floats, Floats]] = {}
        for _ in range(self.rounds):
            for key in (key for key in self.curves if key in self.planner.rough):
                places, steps, origin, limits = self.curves[key]
                position = self.program.value(key, places) - origin
                before, unit = last.get(key) or (position, steps.width_at(position))
                last[key] = position, np.maximum(unit, 2 * np.abs(position - before)) / 4
                self._follow(key, places, steps.finer(*last[key]), origin, limits)
            self.program.solve(*sizes)

    def _follow(
        self, key: Key, places: Ints, steps: Steps, origin: Any, limits: tuple[Any, Any]
    ) -> None:
        steps = steps.padded(self.program.layout.steps[key])
        edges, worth, hours = steps.edges, steps.values, self.planner.hours
        if isinstance(key, tuple):
            bought = np.concatenate([edges <= 0, np.zeros_like(edges[..., :1], bool)], axis=-1)
            # Of two markets at one price, the later one trades.
            tie = _TIE * self.price * (len(self.planner.spans) - key[1])
            worth = worth + np.where(bought, tie, -tie)
            hours *= self.planner.spans[key[1]]
        else:
            edges = edges + origin[..., None]
            if self.planner.lenient:
                worth = np.clip(worth, -_BREACH * self.price, _BREACH * self.price)
            self.power = self.power or float(np.abs(edges).max(initial=0))
        self.program.follow(key, places, edges, worth * hours, *limits)

    def schedule(self) -> Schedule:
        program, planner, periods = self.program, self.planner, self.outlook.periods
        stores = planner.model.stores

        def by_store(name: str, most: list[float]) -> Floats:
            rows = [
                np.clip(program.value((name, at), periods), 0, top) for at, top in enumerate(most)
            ]
            return np.reshape(rows, (len(stores), *self.outlook.forecast.shape))

        positions = [
            program.value(("position", market), periods // span)
            for market, span in enumerate(planner.spans)
        ]
        powers = [most_power(store, planner.hours) for store in stores]
        return Schedule(
            positions=np.array(positions),
            charge=by_store("charge", [most for most, _ in powers]),
            discharge=by_store("discharge", [most for _, most in powers]),
            stored=by_store("stored", [store.energy for store in stores]),
            marginal_price=program.dual(self.balance, periods) / planner.hours,
        )


def starting(model: Model, paths: int) -> tuple[Floats, Floats]:
    """The `stored` and the `last_supply` of an outlook that begins where the model does."""
    stored = np.repeat([store.initial for store in model.stores], paths).reshape(-1, paths)
    supply = model.ramp.initial if model.ramp else None
    return stored, np.full(paths, np.nan if supply is None else supply)


def correlation_of(model: Model) -> float:
    """That of a revision with the same revision an hour later: 0 where the model gives none."""
    return (model.demand.correlation if isinstance(model.demand, Forecast) else None) or 0.0


def plan_market(model: Model, market: int, forecast: Floats, position: Floats) -> Schedule:
    """The plan when every block trades in `market` now, for a model with revisions.

    `forecast` is the latest, and `position` what is held before that market, both by period.
    """
    whole = checked_horizon(model)
    horizon: Horizon = replace(
        whole,
        spans=whole.spans[market:],
        offers=whole.offers[market:],
        laws=whole.laws[market:],
        forecast=np.asarray(forecast, float),
        initial_supply=np.asarray(position, float)[:: whole.spans[market]],
    )
    horizon = risk_averse(horizon, model.risk_aversion, correlation_of(model), horizon.periods)
    markets, periods = len(horizon.spans), np.arange(horizon.periods)
    costs = Costs.of([horizon] * markets, FINE, model)
    outlook = Outlook(
        periods,
        periods,
        np.full(periods.size, is_foreseen(horizon) * (markets - 1)),
        np.zeros(periods.size, bool),
        horizon.forecast[None],
        np.full((markets, 1, periods.size), np.nan),
        *starting(model, 1),
    )
    plan = Planner(model, costs, periods.size, rounds=EXACTLY, lenient=False).plan(outlook)
    return replace(
        plan.each(lambda rows: rows[:, 0]),
        positions=plan.positions[:1, 0],
        marginal_price=plan.marginal_price[0],
        notes=(RISK_NOTE,) * bool(model.risk_aversion),
    )

"""A plan for linked periods: the trades and charges of now, with an eye on all that follows.

The plan is one small linear program with no scenarios. The stores follow one schedule, and each
period's supply has the value that the closed form gives it, later trades and errors included.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints
from rld_opt.model.links import has_room, most_power
from rld_opt.model.model import Model
from rld_opt.replay.rolling.costs import Costs, follows_to_the_end
from rld_opt.replay.rolling.program import Key, Program
from rld_opt.replay.rolling.steps import FINER, Steps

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
    """Paths by periods, or one row for all: each period's row of the `Costs`."""
    market: Ints
    """By period: the last market that has traded it, or does so in this plan."""
    closing: Flags
    """Markets by periods: the trades that are made now."""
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

    def each(self, change: Callable[..., Floats], *others: "Schedule") -> "Schedule":
        """With `change` made to the positions and to each array of the stores, and of `others`."""
        names = ("positions", "charge", "discharge", "stored")
        parts = {key: change(*(getattr(one, key) for one in (self, *others))) for key in names}
        return replace(self, **parts)

    @property
    def released(self) -> Floats:
        """What all the stores give, less what they take."""
        return np.asarray((self.discharge - self.charge).sum(axis=0))


class Planner:
    """Plans up to `periods` for each of `paths`, again and again on one program.

    A plan is solved in up to `rounds` more, each time with finer steps around its solution. With
    `lenient`, reliability limits give way at a price: a trader who cannot reach one still trades.
    Without `later_prices`, no plan reads the offers of a market before that market closes.
    """

    def __init__(
        self,
        model: Model,
        costs: Costs,
        periods: int,
        paths: int,
        *,
        rounds: int,
        lenient: bool,
        later_prices: bool,
    ) -> None:
        self.model, self.costs, self.later_prices = model, costs, later_prices
        self.lenient = lenient and model.reliability is not None
        curves: dict[Key, Steps] = {("sold", at): own for at, own in enumerate(costs.offers)}
        curves |= {"supply": costs.value, "final supply": costs.final}
        self.rough = {key for key, steps in curves.items() if rounds and not steps.exact}
        self.rounds = rounds if self.rough else 0
        counts = {key: own.count + FINER.size * (key in self.rough) for key, own in curves.items()}
        self.program = Program(model, periods, paths, counts)
        self.powers = np.reshape([most_power(s, self.program.hours) for s in model.stores], (-1, 2))
        pooled = max(self.program.spans[1:], default=1) > 1
        self._overlooked = np.inf if model.ramp else self.powers.sum() if pooled else 0
        """The most MW by which the links can act in later markets, unseen by the curves."""

    def plan(self, outlook: Outlook, *, refine: bool = True) -> Schedule:
        """The cheapest plan. Its arrays have an axis for the paths before that for the periods.

        The curves allow only roughly for a ramp limit, and for a store within a later block. A plan
        that takes the later forecasts as foreseen holds every later trade, and has both exactly.
        So no decision is let differ from that plan's by more than the forecasts may stray.
        """
        known, rounds = (outlook.rows, outlook.market), self.rounds * refine
        doubt = self.costs.doubt[known].max() if self.later_prices else np.inf
        if doubt and doubt >= self._overlooked:
            return _Plan(self, outlook, rounds).solved()
        last = np.full_like(outlook.market, len(self.model.markets) - 1)
        expected = replace(
            outlook, market=last, forecast=outlook.forecast + self.costs.drift[known]
        )
        foreseen = _Plan(self, expected, rounds).solved()
        if not doubt:
            return foreseen
        plan = _Plan(self, outlook, rounds).solved()
        trades = np.abs(plan.positions - foreseen.positions) * outlook.closing[:, None]
        stores = np.abs(plan.released - foreseen.released) * outlook.closing[-1]
        apart = np.maximum(trades.max(axis=0), stores).max(axis=-1, keepdims=True)
        pull = 1 - doubt / np.maximum(apart, doubt)
        return plan.each(lambda own, other: own + pull * (other - own), foreseen)


class _Plan:
    """Writes one outlook into the program, and reads the solution."""

    def __init__(self, planner: Planner, outlook: Outlook, rounds: int) -> None:
        self.planner, self.outlook, self.rounds = planner, outlook, rounds
        self.costs, self.program = planner.costs, planner.program
        self.traded = ~outlook.skipped
        self.periods = outlook.periods[self.traded]
        self.known = outlook.rows[:, self.traded], outlook.market[self.traded]
        self.price = float(self.costs.price[self.known].max(initial=0)) or 1.0
        self.power = float(np.abs(outlook.forecast[:, self.traded]).max(initial=0))
        self.curves: dict[Key, tuple[Ints, Steps, Any, tuple[Any, Any]]] = {}
        self.balance = "balance"

    def solved(self) -> Schedule:
        self.program.clear()
        self.add_markets()
        self.add_stores()
        self.add_supply()
        self.solve()
        if follows_to_the_end(self.planner.model) and self.add_last_positions():
            self.solve()
        return self.schedule()

    def add_markets(self) -> None:
        """A position is fixed if it is taken. Otherwise it is that before, plus any trade."""
        outlook, program = self.outlook, self.program
        for market, span in enumerate(program.spans):
            starts = np.flatnonzero(np.diff(outlook.periods // span, prepend=-1) * self.traded)
            blocks, held = outlook.periods[starts] // span, outlook.held[market][:, starts]
            free = np.isnan(held[0])
            low, high = (np.where(free, end, held) for end in (-np.inf, np.inf))
            program.vary(("position", market), blocks, low, high)
            before = 0 if market else self.costs.initial_supply[outlook.rows[:, starts[free]]]
            program.require(("trade", market), blocks[free], before, before)
            trading = free & (outlook.market[starts] >= market)
            offers = self.costs.offers[market].take(outlook.rows[:, starts[trading]])
            self.curves["sold", market] = blocks[trading], offers, 0.0, _FREE

    def add_stores(self) -> None:
        program, periods, hours = self.program, self.outlook.periods, self.program.hours
        for index, store in enumerate(self.planner.model.stores):
            most_in, most_out = self.planner.powers[index]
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
        outlook, program, model = self.outlook, self.program, self.planner.model
        span, last = program.spans[-1], ("position", len(program.spans) - 1)
        limit = model.ramp.limit if model.ramp else np.inf
        origin = outlook.forecast[:, self.traded] + self.costs.drift[self.known]
        worth = program.dual("balance", self.periods) / program.hours
        supply, middle, worth = (
            each.reshape(len(each), -1, span).mean(axis=-1)
            for each in (program.value("supply", self.periods), origin, worth)
        )
        firsts = self.known[0][:, ::span], self.known[1][::span]
        buyable, sellable = np.moveaxis(self.costs.reach[firsts], -1, 0)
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
        evens_out = span > 1 and has_room(model.stores) and (firsts[1] < last[1]).any()
        if not (evens_out or (np.abs(changes) > limit).any()):
            return False
        program.vary(last, before, np.nan_to_num(start), np.nan_to_num(start))
        planned = np.diff(target, prepend=0)[:, joined]
        program.require("ramp", blocks[joined], -limit - planned, limit - planned)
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
        sizes = self.power or 1.0, self.price * self.program.hours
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
        steps = steps.padded(self.program.steps[key])
        edges, worth, hours = steps.edges, steps.values, self.program.hours
        if isinstance(key, tuple):
            bought = np.concatenate([edges <= 0, np.zeros_like(edges[..., :1], bool)], axis=-1)
            # Of two markets at one price, the later one trades.
            tie = _TIE * self.price * (len(self.program.spans) - key[1])
            worth = worth + np.where(bought, tie, -tie)
            hours *= self.program.spans[key[1]]
        else:
            edges = edges + origin[..., None]
            if self.planner.lenient:
                worth = np.clip(worth, -_BREACH * self.price, _BREACH * self.price)
            self.power = self.power or float(np.abs(edges).max(initial=0))
        self.program.follow(key, places, edges, worth * hours, *limits)

    def schedule(self) -> Schedule:
        program, periods, stores = self.program, self.outlook.periods, self.planner.model.stores

        def by_store(name: str, most: Any) -> Floats:
            rows = [program.value((name, at), periods).clip(0, top) for at, top in enumerate(most)]
            return np.reshape(rows, (len(stores), *self.outlook.forecast.shape))

        positions = [
            program.value(("position", market), periods // span)
            for market, span in enumerate(program.spans)
        ]
        return Schedule(
            positions=np.array(positions),
            charge=by_store("charge", self.planner.powers[:, 0]),
            discharge=by_store("discharge", self.planner.powers[:, 1]),
            stored=by_store("stored", [store.energy for store in stores]),
            marginal_price=program.dual(self.balance, periods) / program.hours,
        )

"""A network model laid out as arrays: who decides what, and the demand of each outcome."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from rld_opt.arrays import Floats, Ints, sums
from rld_opt.errors import InputError, UnboundedError
from rld_opt.grids.case import Case
from rld_opt.model.dimensions import check_length
from rld_opt.model.market import Market, Offer
from rld_opt.model.model import Model
from rld_opt.network.memory import check_memory
from rld_opt.network.scenarios import Scenarios, scenarios_of
from rld_opt.problem.cutting import Branches
from rld_opt.values import HOUR


@dataclass(frozen=True, eq=False)
class Side:
    """What each generator may trade in one direction: by block and generator."""

    plus: Floats
    limit: Floats
    """Finite, as no trade is larger than from Pmin to Pmax. Zero where the side is closed."""
    reserve: Floats
    """By generator."""


@dataclass(frozen=True, eq=False)
class Level:
    """The decisions of a market, or the outcomes: an entry for each block and node."""

    node: Ints
    block: Ints
    parent: Ints
    """The entry of the level before."""
    probability: Floats
    hours: float
    blocks_in_first: int
    """How many of its blocks make one of the first market."""

    @property
    def weight(self) -> Floats:
        """What a cost per hour adds to the expected cost."""
        return self.probability * self.hours

    @property
    def first_block(self) -> Ints:
        return self.block // self.blocks_in_first

    def __len__(self) -> int:
        return self.node.size


@dataclass(frozen=True, eq=False)
class Stage(Level):
    name: str
    buy: Side
    sell: Side

    @property
    def sides(self) -> tuple[Side, Side]:
        return self.buy, self.sell


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model
    """For the result to name. The solvers read only the arrays."""
    case: Case
    scenarios: Scenarios
    stages: tuple[Stage, ...]
    outcomes: Level
    """Its blocks are the periods."""
    shortfall_price: Floats
    """By period, as is `surplus_price`."""
    surplus_price: Floats
    notes: tuple[str, ...]
    schedule: Floats | None = None
    """By block and generator, where the first market is not left to the solver."""

    @property
    def periods(self) -> int:
        return self.shortfall_price.size

    @property
    def names(self) -> NDArray[Any]:
        return self.scenarios.tree.names

    @cached_property
    def demand(self) -> Floats:
        """Net demand by outcome and bus."""
        demand = np.tile(self.case.demand, (len(self.outcomes), 1))
        own = self.scenarios.demand[self.outcomes.node, :, self.outcomes.block]
        demand[:, self.scenarios.buses] = own
        return demand

    @cached_property
    def scale(self) -> float:
        """The size of all demand, in MW."""
        return float(np.abs(self.demand).sum(axis=1).max() + np.abs(self.case.shunt).sum()) or 1.0

    def on_forecast(self) -> Self:
        """The first market alone, with each block's demand certain to be its mean forecast."""
        first, outcomes, scenarios = self.stages[0], self.outcomes, self.scenarios
        if (forecast := scenarios.forecast) is None:
            own = self.demand[:, scenarios.buses].T
            forecast = np.array([sums(outcomes.block, outcomes.probability * row) for row in own])

        def by_block(values: Floats) -> Floats:
            return np.asarray(values.reshape(*values.shape[:-1], len(first), -1).mean(axis=-1))

        return replace(
            self,
            scenarios=replace(scenarios, demand=by_block(forecast)[None]),
            stages=(first,),
            outcomes=Level(first.node, first.block, first.block, first.probability, first.hours, 1),
            shortfall_price=by_block(self.shortfall_price),
            surplus_price=by_block(self.surplus_price),
        )


def lay_out_network(model: Model, branches: Branches = None) -> Problem:
    assert model.network is not None
    assert model.penalty is not None
    case = model.network._grid
    scenarios = scenarios_of(model, case, branches)
    periods = scenarios.demand.shape[2]
    for key, values, block in model._lists():
        check_length(key, values, block, periods * model.period_length)
    leaves = int(scenarios.tree.is_leaf.sum())
    check_memory(8 * leaves * periods * 8 * (case.buses.size + case.lines.row.size))

    spans = [*(market.block // model.period_length for market in model.markets), 1]
    *markets, outcomes = _levels(scenarios, spans, model.period_length / HOUR)
    stages = tuple(
        Stage(**vars(level), name=market.name, **_sides(market, case, periods // span))
        for level, market, span in zip(markets, model.markets, spans, strict=False)
    )
    notes = [*case.notes, *scenarios.notes]
    if impossible := leaves - len(outcomes) // periods:
        notes.append(f"Scenarios of probability zero are left out: {impossible:,}.")
    prices = np.full(periods, model.penalty.shortfall), np.full(periods, model.penalty.surplus)
    return Problem(model, case, scenarios, stages, outcomes, *prices, tuple(notes))


def _levels(scenarios: Scenarios, spans: list[int], period_hours: float) -> list[Level]:
    """Market k decides at depth k. A leaf that lies higher decides in all the markets left."""
    tree, periods = scenarios.tree, scenarios.demand.shape[2]
    chance, depth = (
        tree.probability.copy(),
        np.repeat(np.arange(tree.depth + 1), np.diff(tree.levels)),
    )
    for below in map(tree.level, range(1, tree.depth + 1)):
        chance[below] *= chance[tree.parent[below]]
    nodes, levels = np.flatnonzero(tree.is_leaf & (chance > 0)), []
    for index, span in reversed(list(enumerate(spans))):
        earlier = np.where(depth[nodes] >= max(index, 1), tree.parent[nodes], nodes)
        above, parent = np.unique(earlier, return_inverse=True)
        block = np.repeat(np.arange(periods // span), nodes.size)
        node, parent = np.tile(nodes, periods // span), np.tile(parent, periods // span)
        parent += block * span // spans[max(index - 1, 0)] * above.size
        levels.append(
            Level(node, block, parent, chance[node], span * period_hours, spans[0] // span)
        )
        nodes = above
    return levels[::-1]


def _sides(market: Market, case: Case, blocks: int) -> dict[str, Any]:
    units = case.generators

    def spread(value: Any, default: float) -> Floats:
        if isinstance(value, dict):
            return np.tile([value.get(row, default) for row in units.row.tolist()], (blocks, 1))
        return np.broadcast_to(np.reshape(value, (-1, 1)), (blocks, units.row.size))

    def side(offer: Offer | None) -> Side:
        offer = offer or Offer(plus=0, limit=0)
        plus = spread(offer.plus, np.nan)
        limit = np.where(np.isnan(plus) | (units.low == units.high), 0, spread(offer.limit, np.inf))
        return Side(np.nan_to_num(plus), limit, spread(offer.reserve, 0)[0])

    buy, sell = side(market.buy), side(market.sell)
    both = np.minimum(buy.limit, sell.limit)
    for block, unit in np.argwhere((both > 0) & (sell.plus > buy.plus))[:1]:
        raise (UnboundedError if np.isinf(both[block, unit]) else InputError)(
            f"market.{market.name}: generator {units.row[unit]} would earn by going up at "
            f"{buy.plus[block, unit]:+g} and down at {sell.plus[block, unit]:+g} at once. "
            "Make sell.plus no higher than buy.plus."
        )
    return {
        key: replace(each, limit=np.minimum(each.limit, units.high - units.low))
        for key, each in (("buy", buy), ("sell", sell))
    }

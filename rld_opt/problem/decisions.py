"""A model on a scenario tree: one decision for each block at each node that knows its close."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import groupby
from typing import Any

import numpy as np

from rld_opt.arrays import Floats, Ints, sums
from rld_opt.errors import InputError, Option, located
from rld_opt.files.limits import MAX_TREE_NODES, check_limit
from rld_opt.model.model import Model
from rld_opt.model.timing import decision_levels
from rld_opt.problem.cutting import Branches, cut
from rld_opt.problem.horizon import Horizon, lay_out, penalty_offers
from rld_opt.problem.offers import Offers
from rld_opt.problem.reliability import margins_by_group
from rld_opt.trees.arguments import SIDES
from rld_opt.trees.tree import Tree, node_prices


@dataclass(frozen=True, eq=False)
class Level:
    """One level of the tree, with the leaves that came early carried down to it."""

    node: Ints
    """Indices into the tree. A node's index in this array is its *place*."""
    parent: Ints
    """The parent's place in the level above."""
    chance: Floats
    """Given the parent."""
    probability: Floats


@dataclass(frozen=True, eq=False)
class Stage:
    """The decisions of one market, or the outcomes: block by block, and place by place in each."""

    name: str
    hours: float
    """The length of a block."""
    level: Ints
    """By block, the level that decides it."""
    first: Ints
    """By block, and once more at the end: decision `first[block] + place` is that place's."""
    node: Ints
    block: Ints
    parent: Ints
    """The previous market's decision that this one adds to. In the first market, the block."""
    chance: Floats
    """Of the node, given the node of the parent decision."""
    probability: Floats
    offers: Offers
    row: Ints
    """The row of `offers` that each decision faces."""

    def __len__(self) -> int:
        return self.node.size

    @cached_property
    def own_offers(self) -> Offers:
        """The offers with a row per decision, or one row for all."""
        return self.offers.take(self.row)

    def expected(self, values: Floats) -> float:
        """The expected sum over the horizon of a rate per hour: MWh from MW."""
        return float(self.probability @ values) * self.hours


@dataclass(frozen=True, eq=False)
class DecisionTree:
    """What both solvers solve. In the `outcome`, the position is forced to `demand`."""

    model: Model
    tree: Tree
    levels: tuple[Level, ...]
    markets: tuple[Stage, ...]
    outcome: Stage
    demand: Floats
    """By outcome."""
    floor: Floats
    """The least position after each decision of the last market, from the reliability limits."""
    cap: Floats

    @property
    def horizon(self) -> Horizon:
        return lay_out(self.model)

    @property
    def stages(self) -> tuple[Stage, ...]:
        return (*self.markets, self.outcome)

    @property
    def is_cut(self) -> bool:
        """Whether the tree was cut from revisions."""
        return self.tree is not self.model.demand

    def weight(self, stage: int) -> Floats:
        """Each decision's share in the mean over its parent's children and sub-blocks."""
        child = self.stages[stage]
        return child.chance * (child.hours / self.stages[stage - 1].hours)

    def mean_over_children(self, market: int, values: Floats) -> Floats:
        """For each decision of a market, the mean of `values` of the next stage."""
        weight = self.weight(market + 1)
        weighted = np.multiply(weight, values, out=np.zeros(weight.size), where=weight > 0)
        return sums(self.stages[market + 1].parent, weighted, len(self.markets[market]))

    @cached_property
    def forecasts(self) -> tuple[Floats, ...]:
        """For each decision, the mean forecast of its block. On a given tree, the mean demand."""
        horizon, means = lay_out(self.model), [self.demand]
        for market, stage in reversed(list(enumerate(self.markets))):
            means.insert(0, self.mean_over_children(market, means[0]))
            if self.is_cut:
                bias = np.array([error.mean for error in horizon.revisions[market]])
                means[0] -= bias[horizon.revision_of_block(market)][stage.block]
        return tuple(means[:-1])

    def loss_of_load(self, shortfall: Floats, rounding: float) -> float:
        """The chance of a `shortfall`, given by outcome, as the mean over the periods.

        Where the leaves stand for more paths, it is counted on those.
        """
        sample, leaves, periods = self.tree.sample, self.levels[-1], self.horizon.periods
        if sample is None or self.markets[-1].level.max() == self.tree.depth:
            chance = float(self.outcome.probability @ (shortfall > rounding)) / periods
            return min(float(f"{chance:.12g}"), 1.0)  # Rounding must not seem to break a limit.
        parent = self.tree.parent[leaves.node]
        any_leaf = np.zeros(len(self.tree), np.intp)
        any_leaf[parent] = np.arange(parent.size)
        supply = (self.demand - shortfall).reshape(periods, -1).T[any_leaf[sample.parent]]
        reach = sums(parent, leaves.probability)[sample.parent] * sample.probability
        return float(np.clip(reach @ sample.chance_above(supply + rounding).mean(axis=1), 0, 1))

    def where(self, stage: Stage, decision: int | np.integer) -> str:
        """The node and block of a decision, in words that continue a sentence."""
        kind = "period" if stage.hours == self.outcome.hours else "block"
        block = f" for {kind} {stage.block[decision] + 1}" if stage.level.size > 1 else ""
        named = stage.node[decision] > 0 and not self.is_cut
        return block + (f' at node "{self.tree.name(stage.node[decision])}"' if named else "")


def decision_tree(model: Model, branches: Branches = None) -> DecisionTree:
    """The decisions of `model` on its own tree, or on one cut from its revisions."""
    if not isinstance(model.demand, Tree):
        return decisions_on(model, cut(lay_out(model), branches))
    if branches is not None:
        raise InputError(
            Option("branches"), " cut revisions into a tree, but the model has its own. Omit it."
        )
    return decisions_on(model, model.demand)


def decisions_on(model: Model, tree: Tree) -> DecisionTree:
    """The decisions of `model` on `tree`."""
    horizon = lay_out(model)
    depth = len(model.markets) if tree.known_at is None else tree.depth
    levels = _levels(tree, depth)
    outcomes = levels[-1].node.size * horizon.periods
    fitting = f"Use at most {MAX_TREE_NODES // horizon.periods:,} leaves, or fewer periods."
    check_limit(outcomes, MAX_TREE_NODES, "outcomes (leaves times periods)", fitting)

    markets: list[Stage] = []
    for index, level in enumerate(decision_levels(model, tree, horizon.periods)):
        name, offers = model.markets[index].name, horizon.offers[index]
        stage = _stage(name, horizon.hours(index), level, offers, levels, markets[-1:])
        markets.append(_with_node_prices(stage, tree))
    name = "settlement" if model.settlement else "penalty"
    last = np.full(horizon.periods, depth)
    outcome = _stage(name, horizon.period_hours, last, horizon.penalty, levels, markets[-1:])
    priced = _with_node_prices(outcome, tree, markets)
    if priced is not outcome and model.penalty and model.penalty.function:
        raise InputError(
            "penalty.function: the tree's outcomes have prices, which settle the imbalance too. "
            "Keep one of the two."
        )
    leaves, unset = levels[-1].node, np.empty(0)
    demand = np.broadcast_to(tree.demand[leaves].T, (horizon.periods, leaves.size)).ravel()
    return with_demand(
        DecisionTree(model, tree, levels, tuple(markets), priced, unset, unset, unset), demand
    )


def with_demand(decisions: DecisionTree, demand: Floats) -> DecisionTree:
    """`decisions` with that `demand` by outcome, and the limits and penalty that follow from it."""
    horizon, outcome = decisions.horizon, decisions.outcome
    if horizon.penalty_function:
        values, row = np.unique(demand, return_inverse=True)
        with located("penalty"):
            offers = penalty_offers(horizon.penalty_function, values, horizon.scale, horizon.price)
        outcome = replace(outcome, offers=offers, row=row)
    decisions = replace(decisions, outcome=outcome, demand=demand)
    floor, cap = period_limits(decisions)
    return replace(decisions, floor=floor.max(axis=1), cap=cap.min(axis=1))


def ancestors(levels: tuple[Level, ...], level: int, above: int) -> tuple[Ints, Floats]:
    """For each place of `level`: its ancestor's place at `above`, and its chance from there."""
    if level == above:
        return np.arange(levels[level].node.size), np.ones(levels[level].node.size)
    place, chance = levels[level].parent, levels[level].chance
    for between in levels[level - 1 : above : -1]:
        place, chance = between.parent[place], chance * between.chance[place]
    return place, chance


def _levels(tree: Tree, depth: int) -> tuple[Level, ...]:
    levels = [Level(np.zeros(1, np.intp), np.zeros(1, np.intp), np.ones(1), np.ones(1))]
    for k in range(1, depth + 1):
        above, own = levels[-1], tree.level(k) if k <= tree.depth else slice(0, 0)
        node, chance = np.arange(own.start, own.stop), tree.probability[own]
        parent = tree.parent[own] - above.node[0]
        if (carried := np.flatnonzero(tree.is_leaf[above.node])).size:
            node, parent = np.append(node, above.node[carried]), np.append(parent, carried)
            chance = np.append(chance, np.ones(carried.size))
        levels.append(Level(node, parent, chance, above.probability[parent] * chance))
    return tuple(levels)


def _stage(
    name: str,
    hours: float,
    level: Ints,
    offers: Offers,
    levels: tuple[Level, ...],
    before: list[Stage],
) -> Stage:
    """The decisions of a market, which add to those of the one `before` it, if any."""
    sizes = np.array([each.node.size for each in levels])[level]
    blocks = np.arange(level.size)
    above, start = np.zeros_like(level), blocks
    for previous in before:
        within = blocks // (level.size // previous.level.size)
        above, start = previous.level[within], previous.first[within]
    runs: list[list[Any]] = []
    done = 0
    for (own, higher), members in groupby(zip(level.tolist(), above.tolist(), strict=True)):
        count = len(list(members))
        place, chance = ancestors(levels, own, higher)
        parent = np.add.outer(start[done : done + count], place).ravel()
        repeated = (levels[own].node, chance, levels[own].probability)
        runs.append([parent, *(np.tile(each, count) if count > 1 else each for each in repeated)])
        done += count
    parent, node, chance, probability = (
        runs[0] if len(runs) == 1 else map(np.concatenate, zip(*runs, strict=True))
    )
    block = np.repeat(blocks, sizes)
    row = block if offers.rows > 1 else np.broadcast_to(np.intp(0), block.shape)
    first = np.concatenate([[0], np.cumsum(sizes)])
    return Stage(name, hours, level, first, node, block, parent, chance, probability, offers, row)


def _with_node_prices(stage: Stage, tree: Tree, markets: Sequence[Stage] = ()) -> Stage:
    """`stage` at its nodes' own prices. The outcome takes those that none of the `markets` does."""
    if not node_prices(tree):
        return stage
    # A leaf that comes early is carried down to later levels, but its price is for its own.
    depth = tree.node_depth[stage.node]
    own = depth == stage.level[stage.block]
    if markets:
        own = ~np.isin(depth, np.concatenate([market.level for market in markets]))
    prices = dict.fromkeys(SIDES, np.full(len(stage), np.nan))
    for side, given in node_prices(tree).items():
        rows = given.reshape(len(tree), -1)
        price = rows[stage.node, np.minimum(stage.block, rows.shape[1] - 1)]
        prices[side] = np.where(own, price, np.nan)
    if all(np.isnan(price).all() for price in prices.values()):
        return stage
    buy, sell = (getattr(stage.offers, side).repriced(stage.row, prices[side]) for side in SIDES)
    return replace(stage, offers=Offers(buy, sell, stage.offers.fixed), row=np.arange(len(stage)))


def period_limits(decisions: DecisionTree) -> tuple[Floats, Floats]:
    """`floor` and `cap` with a column for each period of the block, for a supply that varies."""
    horizon, limits, demand = decisions.horizon, decisions.model.reliability, decisions.demand
    last, outcome, span = decisions.markets[-1], decisions.outcome, horizon.spans[-1]
    if limits is None:
        return np.full((len(last), span), -np.inf), np.full((len(last), span), np.inf)
    group = outcome.parent * span + outcome.block % span
    sample = decisions.tree.sample
    if errors := horizon.revisions[-1] if horizon.revisions else sample and sample.errors:
        # A few bins miss a small limit several times over, so use the distribution itself.
        margins = cache(limits.margins)
        period = (last.block[:, None] * span + np.arange(span)).ravel()
        table = np.array([(error.mean, *margins(error)) for error in errors])
        bias, below, above = table[period * len(errors) // horizon.periods].T
        forecast = np.bincount(group, outcome.chance * demand) - bias
        floor, cap = forecast + below, forecast + above
    else:
        floor, cap = margins_by_group(limits, group, demand, outcome.chance)
    return floor.reshape(-1, span), cap.reshape(-1, span)

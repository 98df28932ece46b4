"""What is left of a model with a tree, once one of its nodes has been reached."""

from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.errors import InputError, Option
from rld_opt.files.cells import counted
from rld_opt.model.model import Model
from rld_opt.problem.decisions import DecisionTree, decision_tree
from rld_opt.trading.delivery import Delivery, start_of
from rld_opt.trading.forecast_table import Values
from rld_opt.trading.latest import Given, held
from rld_opt.trading.market_clock import MarketClock
from rld_opt.trading.remaining import remaining
from rld_opt.trees.arguments import SIDES
from rld_opt.trees.tree import Tree

_ANY_MIDNIGHT = "2001-01-01"
"""Where the horizon of a model without a start begins, in UTC."""


def from_a_node(
    model: Model, market: int, node: Any, position: Any, notes: list[str]
) -> tuple[Model, Ints]:
    """The model whose root is `node` and whose first market is `market`, and what that decides.

    Its horizon is those blocks. With linked periods it goes on to the end of the model's.
    """
    decisions = decision_tree(model)
    stage, tree = decisions.markets[market], decisions.tree
    reached = 0 if node is None else tree.index(node)
    if not (decided := stage.block[stage.node == reached]).size:
        raise InputError(
            f'"{stage.name}" decides nothing at node "{tree.name(reached)}". Give the node that '
            f'is known when it closes, such as --node "{tree.name(stage.node[0])}".'
        )
    if (others := stage.level.size - decided.size) > 0:
        notes.append(f"Left out: {counted(others, 'block')} decided at other nodes.")
    blocks = np.arange(decided[0], stage.level.size) if model.links else decided
    for earlier in decisions.markets[:market]:
        if model.links and earlier.level[-1] > stage.level[decided[-1]]:
            raise InputError(
                f'at node "{tree.name(reached)}", "{earlier.name}" is still open for later blocks, '
                "so one position cannot describe the linked periods. Give the model a forecast "
                "with error_std in place of the tree."
            )
    given = held(model, position, notes)
    before = None if given is None else _position(model, blocks.size, given)

    model = model if model.start else model.replace(start=_ANY_MIDNIGHT, timezone="UTC")
    origin = start_of(model)
    clock = MarketClock.of(model, start=_ANY_MIDNIGHT)
    starts = origin + blocks * model.markets[market].block.total_seconds()
    delivery = Delivery(clock, starts, False, origin, np.empty(0), before)
    span = decisions.horizon.spans[market]
    periods = slice(int(blocks[0]) * span, int(blocks[-1] + 1) * span)
    return remaining(model, market, delivery, _below(decisions, market, reached, periods)), decided


def _position(model: Model, blocks: int, given: Given) -> Floats:
    if isinstance(given, float):
        return np.full(blocks, given)
    if not isinstance(given, Values) or given.value.size != blocks:
        which = "the plan covers" if model.links else "the node decides"
        raise InputError(
            Option("position"),
            f": {which} {counted(blocks, 'block')}. Give one number, or one each, without dates.",
        )
    return given.value


def _below(decisions: DecisionTree, market: int, node: int, periods: slice) -> Tree:
    """The subtree of `node`, over those `periods`."""
    tree, offset = decisions.tree, periods.start * decisions.model.period_length
    kept = np.arange(len(tree)) == node
    for depth in range(tree.node_depth[node] + 1, tree.depth + 1):
        kept[tree.level(depth)] = kept[tree.parent[tree.level(depth)]]
    place, sample = np.cumsum(kept) - 1, tree.sample
    if sample is not None:
        own = kept[sample.parent]
        paths = {"probability": sample.probability[own], "demand": sample.demand[own, periods]}
        sample = replace(sample, parent=place[sample.parent[own]], **paths) if own.any() else None
    prices = _each_side(tree, lambda own: _prices(decisions, market, own, periods)[kept])
    below = tree.replace(
        parent=np.append(-1, place[tree.parent[kept][1:]]),
        probability=np.append(1, tree.probability[kept][1:]),
        demand=np.broadcast_to(tree.demand, (len(tree), decisions.horizon.periods))[kept, periods],
        names=tree.names[kept],
        known_at=None,
        sample=sample,
        **prices,
    )
    if tree.known_at is None:
        return below
    return _timed(below, [time - offset for time in tree.known_at[tree.node_depth[node] :]])


def _timed(tree: Tree, known_at: list[timedelta]) -> Tree:
    """`tree` with a level for each time, so that later markets do not move up to its last one.

    Where all its leaves come early, a line of nodes that changes no outcome reaches down there.
    """
    if tree.depth + 1 == len(known_at):
        return tree.replace(known_at=known_at)
    extra = len(known_at) - 1
    return tree.replace(
        parent=[*tree.parent, 0, *range(len(tree), len(tree) + extra - 1)],
        probability=[*tree.probability, float(tree.is_leaf[0]), *[1] * (extra - 1)],
        demand=np.vstack([tree.demand, *[tree.demand[-1]] * extra]),
        names=[*tree.names, *(f"{tree.name(0)}, {k + 1} levels later" for k in range(extra))],
        known_at=known_at,
        **_each_side(tree, lambda own: np.pad(own, [(0, extra), (0, 0)], constant_values=np.nan)),
    )


def _each_side(tree: Tree, changed: Callable[[Floats], Floats]) -> dict[str, Floats]:
    """The prices that the tree has, `changed` as nodes by blocks."""
    sides = {side: own for side in SIDES if (own := getattr(tree, side)) is not None}
    return {side: changed(own.reshape(len(tree), -1)) for side, own in sides.items()}


def _prices(decisions: DecisionTree, market: int, prices: Floats, periods: slice) -> Floats:
    """Nodes by blocks: their own prices for what is decided within `periods`, from `market` on."""
    depth, spans = decisions.tree.node_depth[:, None], decisions.horizon.spans
    left = np.full((len(prices), periods.stop - periods.start), np.nan)
    settled = ~np.isin(depth, np.concatenate([stage.level for stage in decisions.markets]))
    for stage, span in zip(decisions.stages[market:], (*spans[market:], 1), strict=True):
        blocks = np.arange(periods.start // span, periods.stop // span)
        own = settled if stage is decisions.outcome else depth == stage.level[blocks]
        given = prices[:, np.minimum(blocks, prices.shape[1] - 1)]
        left[:, : blocks.size] = np.where(own, given, left[:, : blocks.size])
    return left

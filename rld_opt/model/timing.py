"""Which level of a tree is known when each block is decided (definition 5 of the paper)."""

import numpy as np

from rld_opt.arrays import Ints
from rld_opt.model.model import Model
from rld_opt.model.spec import BadKeyError
from rld_opt.trees.tree import Tree
from rld_opt.values import spell_duration


def decision_levels(model: Model, tree: Tree, periods: int) -> list[Ints]:
    """For each market, the level at which each of its blocks is decided.

    Market k decides all its blocks at level k. With `known_at`, a block is decided at the last
    level that is known when it closes.
    """
    levels = []
    for index, market in enumerate(model.markets):
        blocks = periods // (market.block // model.period_length)
        if tree.known_at is None:
            levels.append(np.full(blocks, index))
            continue
        closes = model.closing_offsets(market, np.arange(blocks) * np.timedelta64(market.block))
        known = np.array(tree.known_at, "timedelta64[us]")
        levels.append(np.searchsorted(known, closes, side="right") - 1)
        if levels[-1][0] < 0:
            raise BadKeyError(
                "demand.known_at",
                f'"{market.name}" first closes at {spell_duration(closes[0].item())}, before the '
                f"root is known at {spell_duration(tree.known_at[0])}. Make that time earlier.",
            )
    if tree.known_at is None and tree.depth > len(levels):
        raise BadKeyError(
            "demand.tree",
            f'node "{tree.name(-1)}" lies {tree.depth} levels below the root, but {len(levels)} '
            f"markets and the outcome allow {len(levels)}. Add a market, or give known_at.",
        )
    _check_node_prices(model, tree, levels)
    return levels


def _check_node_prices(model: Model, tree: Tree, levels: list[Ints]) -> None:
    """A node's price is that of the one market that is decided there."""
    for side, prices in (("buy", tree.buy), ("sell", tree.sell)):
        for depth in range(tree.depth + 1 if prices is not None else 0):
            assert prices is not None
            priced = np.flatnonzero(~np.isnan(prices[tree.level(depth)]))
            names = [
                name for name, at in zip(model.market_names, levels, strict=True) if depth in at
            ]
            if priced.size and len(names) != 1:
                markets = " and ".join(f'"{name}"' for name in names)
                cause = f"{markets} are both" if names else "no market is"
                raise BadKeyError(
                    "demand.tree",
                    f'node "{tree.name(tree.levels[depth] + priced[0])}" has a {side} price, but '
                    f"{cause} decided there. Leave it blank.",
                )

"""Which level of a tree is known when each block is decided (definition 5 of the paper)."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any, Protocol

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints
from rld_opt.files.cells import counted
from rld_opt.model.market import Market
from rld_opt.model.spec import BadKeyError
from rld_opt.trees.tree import Tree
from rld_opt.values import spell_duration


class Calendar(Protocol):
    """What a model says about its markets' times."""

    @property
    def markets(self) -> Sequence[Market]: ...
    @property
    def period_length(self) -> timedelta: ...
    def closing_offsets(self, market: Market, starts: Any) -> Any: ...


def decision_levels(model: Calendar, tree: Tree, periods: int) -> list[Ints]:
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
    for side, prices in (("buy", tree.buy), ("sell", tree.sell)):
        for depth in range(tree.depth + 1 if prices is not None else 0):
            pairs = zip(model.markets, levels, strict=True)
            decided = {f'"{market.name}"': at.size for market, at in pairs if depth in at}
            _check_prices(tree, side, depth, decided, periods)
    return levels


def _check_prices(tree: Tree, side: str, depth: int, blocks: dict[str, int], periods: int) -> None:
    """A node's price is that of the one market decided there. With none, a leaf's is settled.

    `blocks` has the number of blocks of each market that is decided at this level.
    """
    level = tree.level(depth)
    prices: Floats = getattr(tree, side)[level]
    given = ~np.isnan(prices.reshape(len(prices), -1))

    def refuse(faulty: Flags, reason: str) -> None:
        for node in level.start + np.flatnonzero(faulty & given.any(axis=1))[:1]:
            raise BadKeyError("demand.tree", f'node "{tree.name(node)}" has {reason}')

    if len(blocks) != 1:
        cause = f"{' and '.join(blocks)} are both" if blocks else "no market is"
        faulty = ~tree.is_leaf[level] | bool(blocks)
        refuse(faulty, f"a {side} price, but {cause} decided there. Leave it blank.")
    if prices.ndim == 2:
        name, count = next(iter(blocks.items()), ("the settlement", periods))
        width = prices.shape[1]
        one_for_all = (prices == prices[:, :1]).all(axis=1) & (width > 1)
        refuse(
            ~one_for_all & (given[:, count:].any(axis=1) | (width < count)),
            f"{side} prices that do not fit the {counted(count, 'block')} of {name}. "
            "Give one for each, or one for all.",
        )

"""A timed tree for linked periods, from the distributions of the revisions and paths of them.

Each period on its own sees what the closed form assumes: every revision in full, and none before
its market has closed. The paths only say which values of different periods go together.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.model.timing import Calendar
from rld_opt.probability.distributions import Distribution, total
from rld_opt.problem.cutting import bin_means, bins_of_each, regular_tree, widened
from rld_opt.problem.tree_size import Size
from rld_opt.trees.clustering import grow, split_evenly
from rld_opt.trees.sample import Sample
from rld_opt.trees.tree import Tree

_OF_A_STORE = (
    "Its nodes see the next few hours' revisions in full and later ones hardly at all, so a store "
    "may save more or less on it than it really will. Simulate or backtest for that figure."
)
_TOO_FEW_LEVELS = (
    "The tree has too few levels to lie between all closes, so some markets know less on it than "
    "they really do. That raises the cost: compare it only with others on such a tree."
)


@dataclass(frozen=True, eq=False)
class Revisions:
    """The revision after each market. Times are from the horizon's start, by market and period."""

    forecast: Floats
    """By period, before any revision."""
    closes: Any
    known: Any
    """When the next market can trade on it. For the last, when the period ends."""
    paths: Sequence[Floats]
    """By market: a row for each path, and a column for each period."""
    distributions: Sequence[Sequence[Distribution]]
    """By market and period."""

    @staticmethod
    def of(
        calendar: Calendar,
        forecast: Floats,
        paths: Sequence[Floats],
        errors: Sequence[Sequence[Distribution]],
    ) -> "Revisions":
        """From `paths` and `errors` by period or by block. A block's periods share its revision."""
        periods, period = forecast.size, np.timedelta64(calendar.period_length, "us")
        index = np.arange(periods)
        starts = index * period
        closes = [
            calendar.closing_offsets(market, starts - starts % np.timedelta64(market.block))
            for market in calendar.markets
        ]
        known = [
            later[index - index % (periods // own.shape[1])]
            for later, own in zip(closes[1:], paths, strict=False)
        ]
        return Revisions(
            forecast,
            np.array(closes),
            np.array([*known, starts + period]),
            [np.repeat(own, periods // own.shape[1], axis=1) for own in paths],
            [[own[at * len(own) // periods] for at in range(periods)] for own in errors],
        )

    def known_at(self, times: Any) -> list[Any]:
        """The times of all levels, given those between the root and the leaves."""
        return [time.item() for time in (self.closes.min(), *times, self.known.max())]


def exact_tree(revisions: Revisions, chances: Floats) -> Tree:
    """The tree of all paths, with a level whenever a market has something new to trade on."""
    paths, known = np.stack(revisions.paths, axis=1), revisions.known[:-1]
    times = np.unique(known[known > revisions.closes.min()])
    upper = grow(
        (paths[:, :-1][:, known <= time] for time in times), [len(paths)] * times.size, chances
    )
    return Tree(
        **upper.with_paths(revisions.forecast + paths.sum(axis=1), chances),
        known_at=revisions.known_at(times),
        notes=["The tree holds every path of the revisions."],
    )


def matched_tree(revisions: Revisions, size: Size, origin: str) -> Tree:
    """A tree with equally likely nodes on each level, in which every revision keeps its variance.

    `origin` says what it is built from, for its note.
    """
    spread = np.array([[error.spread for error in own] for own in revisions.distributions])[:-1]
    times, counts = size.levels(revisions.closes, revisions.known, spread)
    widths = np.cumprod([1, *counts[:-1]])
    # The last level at which each revision is still to come, and the one at which it has come.
    before = np.searchsorted(times, revisions.closes, side="right")
    after = np.searchsorted(times, revisions.known, side="right")
    order = _sorted_paths(revisions, after, counts)
    moved, errors, left = _revealed(revisions, order, widths[before], widths[after], widths[-1])
    if size.joint and not all(error.certain for error in errors):
        leaves, last = _joint_leaves(errors, np.array(np.split(left, len(moved))), counts[-1])
    else:
        leaves, last = bins_of_each(errors, counts[-1], wide=True)

    chances = [*(np.full(count, 1 / count) for count in counts[:-1]), last]
    lowest = np.arange(widths.sum() - widths[-1], widths.sum())
    missed = (spread > 0) & (widths[before] == widths[after])[:-1]
    return Tree(
        **regular_tree(chances, np.concatenate(moved[:, None] + leaves)),
        known_at=revisions.known_at(times),
        sample=Sample(lowest, np.ones(lowest.size), moved, tuple(errors)),
        notes=[f"The tree is built from {origin}. {_OF_A_STORE}"]
        + [_TOO_FEW_LEVELS] * bool(missed.any()),
    )


def _revealed(
    revisions: Revisions, order: Ints, before: Ints, after: Ints, nodes: int
) -> tuple[Floats, list[Distribution], Floats]:
    """The forecast at each of the lowest `nodes`, and the error that is left.

    That error comes by period: as a distribution, and on each path. `before` and `after` count the
    nodes of the levels between which each revision comes. Below each of the former, the latter take
    equal bins of its distribution, in the order of their paths' means.
    """
    periods, summed, equal_bins = before.shape[1], cache(total), cache(_equal_bins)
    moved, left, errors = np.zeros((nodes, periods)), np.zeros((order.size, periods)), []
    for period in range(periods):
        waiting: list[Distribution] = []
        for market, by_period in enumerate(revisions.distributions):
            waiting.append(by_period[period])
            left[:, period] += revisions.paths[market][order, period]
            groups, bins = before[market, period], after[market, period] // before[market, period]
            # With no level between two closes, a revision becomes known with the next one.
            if bins > 1 and market < len(revisions.distributions) - 1:
                ranks = _ranks(left[:, period].reshape(groups, bins, -1).mean(axis=2))
                values = equal_bins(summed(tuple(waiting)), int(bins))[ranks].ravel()
                moved[:, period] += np.repeat(values, nodes // values.size)
                waiting, left[:, period] = [], 0
        errors.append(summed(tuple(waiting)))
    return revisions.forecast + moved, errors, left


def _joint_leaves(errors: list[Distribution], paths: Floats, most: int) -> tuple[Floats, Floats]:
    """By node, leaf and period: equal bins of the `errors`, ranked as the node's `paths` are."""
    count = min(most, paths.shape[1])
    ranks = _ranks(paths[:, np.arange(count) * paths.shape[1] // count])
    bins = {error: _equal_bins(error, count) for error in set(errors)}
    leaves = [bins[error][ranks[..., period]] for period, error in enumerate(errors)]
    return np.stack(leaves, axis=2), np.full(count, 1 / count)


def _equal_bins(error: Distribution, count: int) -> Floats:
    if count == 1 or error.certain:
        return np.full(count, error.mean)
    return widened(error, bin_means(error, np.arange(1, count) / count), np.full(count, 1 / count))


def _ranks(rows: Floats) -> Ints:
    return np.argsort(np.argsort(rows, axis=1, kind="stable"), axis=1)


def _sorted_paths(revisions: Revisions, level: Ints, counts: list[int]) -> Ints:
    """The paths in an order in which every node holds an equal run of them. Few are repeated.

    A level splits on the revisions that come with it: those of the latest market that has any.
    """
    given, nodes = len(revisions.paths[0]), math.prod(counts[:-1])
    size = nodes * -(-given // nodes)
    order = (np.arange(size) * given // size)[None]
    for depth, count in enumerate(counts[:-1], 1):
        news = [own[:, at == depth] for own, at in zip(revisions.paths[:-1], level, strict=False)]
        latest = [own for own in news if np.ptp(own, axis=0).any()][-1:] or revisions.paths[:1]
        order = split_evenly(latest[0], order, count)
    return order.ravel()

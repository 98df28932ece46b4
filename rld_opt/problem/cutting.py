"""Cutting a model's revisions into a scenario tree that respects their tails."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from rld_opt.arrays import Floats, sums
from rld_opt.errors import InputError, Option, located
from rld_opt.files.limits import MAX_TREE_NODES
from rld_opt.probability.distributions import Distribution, Normal
from rld_opt.problem.horizon import Horizon
from rld_opt.trees.arguments import Arguments, checked_branches
from rld_opt.trees.tree import Tree

Branches = int | Sequence[int] | None

DEFAULT_OUTCOMES = 30_000
"""Leaves times periods that the LP solves in about a second."""
_MOST_BRANCHES = 400
_STANDARD = Normal(1.0)


def cut(horizon: Horizon, branches: Branches = None, *, wide: bool = False) -> Tree:
    """A tree with that many `branches` after each market. All blocks reuse one draw.

    In a `wide` tree, each revision's values lie far enough apart to keep its variance.
    """
    demand, chances = horizon.forecast[None], []
    for errors, count in zip(horizon.revisions, counts_of(horizon, branches), strict=True):
        values, probabilities = bins_of_each(errors, count, wide=wide)
        by_period = np.repeat(values, horizon.periods // len(errors), axis=1)
        demand = (demand[:, None] + by_period).reshape(-1, horizon.periods)
        chances.append(probabilities)
    return Tree(**regular_tree(chances, demand))


def regular_tree(chances: Sequence[Floats], demand: Floats) -> Arguments:
    """The tree in which each level's nodes all branch with those `chances`. `demand` is by leaf."""
    parent, probability, above = [np.array([-1])], [np.ones(1)], 0
    for own in chances:
        nodes = parent[-1].size
        parent.append(above + np.repeat(np.arange(nodes), own.size))
        probability.append(np.tile(own, nodes))
        above += nodes
    return {
        "parent": np.concatenate(parent),
        "probability": np.concatenate(probability),
        "demand": np.vstack([np.full((above, demand.shape[1]), np.nan), demand]),
    }


def bins_of_each(
    errors: Sequence[Distribution], count: int, *, wide: bool = False
) -> tuple[Floats, Floats]:
    """`cells` with a column of values for each of `errors`, at the same probabilities for all."""
    if count == 1 or all(error.certain for error in errors):
        return np.array([[error.mean for error in errors]]), np.ones(1)
    if len(errors) > 1 and are_normal(errors):
        standard, chances = bins_of_each([_STANDARD], count, wide=wide)
        mean, std = np.array([(error.mean, error.std) for error in errors]).T
        return mean + std * standard, chances
    if len(distinct := set(errors)) == 1:
        values, chances = cells(errors[0], count)
        columns = {errors[0]: values}
    else:
        chances = np.diff([0, *(edges := cell_edges(count)), 1])
        columns = {error: bin_means(error, edges) for error in distinct}
    if wide:
        columns = {error: widened(error, values, chances) for error, values in columns.items()}
    return np.column_stack([columns[error] for error in errors]), chances


def cells(error: Distribution, count: int) -> tuple[Floats, Floats]:
    """At most `count` values, each the mean of its bin, and their probabilities.

    For a normal distribution the edges lie at sqrt 3 times those of equal probability, which loses
    a quarter as much. Others take the same probabilities. One with few values is kept whole.
    """
    if count == 1 or error.certain:
        return np.array([error.mean]), np.ones(1)
    if count_values([error]) <= count:
        pieces = error.measure.pieces()
        return pieces.left, pieces.mass
    edges = cell_edges(count)
    values, merged = np.unique(bin_means(error, edges), return_inverse=True)
    return values, sums(merged, np.diff(edges, prepend=0, append=1))


def cell_edges(count: int) -> Floats:
    """The probability below each inner edge of `count` bins, less those too thin to tell."""
    unit = NormalDist()
    inner = np.array([unit.cdf(math.sqrt(3) * unit.inv_cdf(k / count)) for k in range(1, count)])
    return np.unique(inner[(inner > 1e-10) & (inner < 1 - 1e-10)])


def bin_means(error: Distribution, inner: Floats) -> Floats:
    """The mean of each bin, where `inner` has the probability below each edge between them."""
    table = error.measure
    edges = table.quantile(inner)
    widths = np.diff(inner, prepend=0, append=1)
    # The mean of e below each edge, by parts. From the far side for the upper half, as rounding
    # in a sum over the whole distribution would swamp a thin tail.
    from_below = np.diff(inner * edges - table.integral(edges), prepend=0, append=error.mean)
    from_above = -np.diff((1 - inner) * edges + error.excess(edges), prepend=error.mean, append=0)
    values = np.where(np.cumsum(widths) <= 0.5, from_below, from_above) / widths
    values = np.clip(values, np.append(error.bounds[0], edges), np.append(edges, error.bounds[1]))
    return np.asarray(values + (error.mean - values @ widths))


def widened(error: Distribution, values: Floats, chances: Floats) -> Floats:
    """Rising `values`, moved apart until they have the variance of `error` or reach its bounds.

    The means of bins vary too little, so they understate every expected imbalance. With the full
    variance, the errors above and below cancel on average.
    """
    offsets = values - error.mean
    if not math.isfinite(error.std) or offsets[0] >= 0 or offsets[-1] <= 0:
        return values
    room = np.subtract(error.bounds, error.mean) / offsets[[0, -1]]
    return np.asarray(
        error.mean + offsets * min(error.std / math.sqrt(chances @ offsets**2), *room)
    )


def is_exact(horizon: Horizon, tree: Tree) -> bool:
    """Whether a tree cut from the revisions holds every outcome that they have."""
    return bool(math.prod(map(count_values, horizon.revisions)) == tree.is_leaf.sum())


def are_normal(errors: Sequence[Distribution]) -> bool:
    return all(isinstance(error, Normal) or error.certain for error in errors)


def count_values(errors: Sequence[Distribution]) -> float:
    """How many branches hold every value of a revision that has these distributions by block."""
    if all(error.certain for error in errors):
        return 1
    if are_normal(errors) or len(set(errors)) > 1:
        return math.inf
    pieces = errors[0].measure.pieces()
    return len(pieces) if (pieces.left == pieces.right).all() else math.inf


def counts_of(horizon: Horizon, branches: Branches) -> list[int]:
    """The branches after each market: as asked, or by default as many as the LP solves quickly."""
    outcomes = list(map(count_values, horizon.revisions))

    def size(counts: Sequence[int]) -> int:
        return sum(math.prod(counts[:depth]) for depth in range(len(counts) + 1)) * horizon.periods

    def capped(most: int) -> list[int]:
        return [int(min(count, most)) for count in outcomes]

    def largest(budget: float) -> int:
        return next((n for n in range(_MOST_BRANCHES, 0, -1) if size(capped(n)) <= budget), 1)

    if branches is None:
        budget = _budget(horizon)
        if math.prod(outcomes) * horizon.periods <= 4 * budget:
            return list(map(int, outcomes))
        counts = capped(max(largest(budget), min(largest(12 * budget), 3), 2))
    else:
        with located(Option("branches")):
            asked = checked_branches(branches, len(outcomes), f"{len(outcomes)} markets")
        counts = [int(min(pair)) for pair in zip(asked, outcomes, strict=True)]
    if size(counts) > MAX_TREE_NODES:
        raise InputError(
            f"the tree would have {size(counts):,} nodes, counted once per period, and the limit "
            f"is {MAX_TREE_NODES:,}. Use at most {largest(MAX_TREE_NODES)} branches, or fewer "
            "markets or periods."
        )
    return counts


def _budget(horizon: Horizon) -> float:
    """The outcomes of a default tree. Price steps and curves make each one more work."""
    # A step is repeated at every node that faces it, which for a market is a level higher up.
    steps = max(
        (own.buy.steps + own.sell.steps) / 10**above
        for above, own in enumerate([horizon.penalty, *reversed(horizon.offers)])
    )
    curved = horizon.penalty_function or not horizon.penalty.is_flat
    return float(DEFAULT_OUTCOMES / max(4 if curved else 1, steps / 100))

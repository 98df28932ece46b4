"""Cutting a model's revisions into a scenario tree that respects their tails."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from rld_opt.arrays import Floats, sums
from rld_opt.errors import InputError
from rld_opt.files.limits import MAX_TREE_NODES
from rld_opt.probability.distributions import Distribution
from rld_opt.problem.horizon import Horizon
from rld_opt.trees.tree import Tree
from rld_opt.values import is_list

Branches = int | Sequence[int] | None

_DEFAULT_OUTCOMES = 30_000
"""Leaves times periods that the LP solves in about a second."""
_MOST_BRANCHES = 400


def cut(horizon: Horizon, branches: Branches = None) -> Tree:
    """A tree with that many `branches` after each market. All blocks reuse one draw."""
    widest = [max(laws, key=lambda law: law.spread) for laws in horizon.laws]
    counts = _counts(horizon, [_outcomes(law) for law in widest], branches)
    parents, chances = [np.array([-1])], [np.ones(1)]
    errors = np.zeros((1, len(horizon.laws[0])))
    above = 0
    for laws, law, count in zip(horizon.laws, widest, counts, strict=True):
        values, probabilities = cells(law, count)
        # Laws that differ by block are normal with mean zero, so one is a multiple of another.
        sizes = [other.spread / law.spread if law.spread else 1.0 for other in laws]
        parents.append(above + np.repeat(np.arange(len(errors)), values.size))
        chances.append(np.tile(probabilities, len(errors)))
        above += len(errors)
        errors = (errors[:, None] + np.outer(values, sizes)).reshape(-1, len(laws))
    demand = np.full((above + len(errors), horizon.periods), np.nan)
    demand[above:] = horizon.forecast + np.repeat(
        errors, horizon.periods // errors.shape[1], axis=1
    )
    return Tree(parent=np.concatenate(parents), probability=np.concatenate(chances), demand=demand)


def cells(law: Distribution, count: int) -> tuple[Floats, Floats]:
    """At most `count` values, each the mean of its cell, and their probabilities.

    For a normal law the edges lie at sqrt 3 times those of equal probability, which loses a
    quarter as much. Other laws take the same probabilities. A law of few atoms is kept whole.
    """
    if count == 1 or law.certain:
        return np.array([law.mean]), np.ones(1)
    table = law.measure
    if _outcomes(law) <= count:
        atoms = table.pieces()
        return atoms.left, atoms.mass
    inner = cell_edges(count)
    inner = np.unique(inner[(inner > 1e-10) & (inner < 1 - 1e-10)])
    edges = table.quantile(inner)
    widths = np.diff(inner, prepend=0, append=1)
    # The mean of e below each edge, by parts. From the far side for the upper half, as rounding
    # in a sum over the whole law would swamp a thin tail.
    from_below = np.diff(inner * edges - table.integral(edges), prepend=0, append=law.mean)
    from_above = -np.diff((1 - inner) * edges + law.excess(edges), prepend=law.mean, append=0)
    values = np.where(np.cumsum(widths) <= 0.5, from_below, from_above) / widths
    values = np.clip(values, np.append(law.bounds[0], edges), np.append(edges, law.bounds[1]))
    values, cell = np.unique(values + (law.mean - values @ widths), return_inverse=True)
    return values, sums(cell, widths)


def cell_edges(count: int) -> Floats:
    """The probability below each inner edge of `count` cells."""
    unit = NormalDist()
    return np.array([unit.cdf(math.sqrt(3) * unit.inv_cdf(k / count)) for k in range(1, count)])


def is_exact(horizon: Horizon, tree: Tree) -> bool:
    """Whether a tree cut from the revisions holds every outcome that they have."""
    outcomes = math.prod(max(map(_outcomes, set(laws))) for laws in horizon.laws)
    return bool(outcomes == tree.is_leaf.sum())


def _outcomes(law: Distribution) -> float:
    """How many values the law can take."""
    if law.certain:
        return 1
    pieces = law.measure.pieces()
    return len(pieces) if (pieces.left == pieces.right).all() else math.inf


def _counts(horizon: Horizon, outcomes: list[float], branches: Branches) -> list[int]:
    def nodes(counts: Sequence[float]) -> int:
        return sum(math.prod(map(int, counts[:depth])) for depth in range(len(counts) + 1))

    def capped(most: int) -> list[int]:
        return [int(min(count, most)) for count in outcomes]

    def largest(budget: float) -> int:
        fits = (
            n for n in range(_MOST_BRANCHES, 0, -1) if nodes(capped(n)) * horizon.periods <= budget
        )
        return next(fits, 1)

    if branches is None:
        # A step is repeated at every node that faces it, which for a market is a level higher up.
        steps = max(
            (own.buy.steps + own.sell.steps) / 10**above
            for above, own in enumerate([horizon.penalty, *reversed(horizon.offers)])
        )
        # The LP refines a curve at every leaf where the penalty has one.
        curved = horizon.penalty_function or not horizon.penalty.is_flat
        budget = _DEFAULT_OUTCOMES / max(4 if curved else 1, steps / 100)
        if math.prod(outcomes) * horizon.periods <= 4 * budget:
            return list(map(int, outcomes))
        counts = capped(max(largest(budget), min(largest(12 * budget), 3), 2))
    else:
        asked: Any = branches if is_list(branches) else [branches] * len(outcomes)
        whole = all(isinstance(count, int | np.integer) and count >= 1 for count in asked)
        if not whole or len(asked) != len(outcomes):
            raise InputError(
                f"branches: {branches!r:.60} cannot be used. Give a whole number of at least 1, "
                f"or one for each of the {len(outcomes)} markets."
            )
        counts = [int(min(pair)) for pair in zip(asked, outcomes, strict=True)]
    if (size := nodes(counts) * horizon.periods) > MAX_TREE_NODES:
        raise InputError(
            f"the tree would have {size:,} nodes, counted once per period, and the limit is "
            f"{MAX_TREE_NODES:,}. Use at most {largest(MAX_TREE_NODES)} branches, or fewer markets "
            "or periods."
        )
    return counts

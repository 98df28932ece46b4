"""The error left at each market, and a model in which it differs while the mean demand stays."""

import math
from collections.abc import Sequence

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.errors import InputError
from rld_opt.model.model import Model
from rld_opt.model.timing import decision_levels
from rld_opt.probability.by_block import ByBlock
from rld_opt.probability.distributions import Discrete, Distribution, normal, total
from rld_opt.problem.horizon import lay_out
from rld_opt.solving.variants import conditional_means
from rld_opt.trees.tree import Tree


def errors_left(model: Model) -> Floats:
    """By market, the standard deviation of the error in MW: its root mean square over periods."""
    demand = model.demand
    if isinstance(demand, Tree):
        left = np.cumsum(_level_variances(demand, len(model.markets))[::-1], axis=0)[::-1]
        by_period = np.take_along_axis(left, np.array(_closing_levels(model, demand)), axis=0)
        return np.asarray(np.sqrt(by_period.mean(axis=1)))
    return np.asarray(np.sqrt(np.cumsum(_mean_variances(model)[::-1])[::-1]))


def with_less_error(model: Model, market: int, kept: float) -> Model:
    """`model` with only the share `kept` of the error at one market.

    The earlier errors stay, so the revision before that market grows. A later error shrinks only
    if it would else be the larger. Each revision keeps its mean and its shape.
    """
    demand = model.demand
    if isinstance(demand, Tree):
        return model.replace(demand=_tree_with_less_error(model, demand, market, kept))
    assert demand is not None
    if demand.error_std is not None:
        errors = list(demand.error_std)
        errors[market:] = [
            np.minimum(std, np.multiply(kept, errors[market])) for std in errors[market:]
        ]
        return model.replace(demand=demand.replace(error_std=errors))
    variances = _sharpened(_mean_variances(model), market, kept)
    revisions = map(_with_variance, demand.revisions, variances)
    return model.replace(demand=demand.replace(revisions=list(revisions)))


def _mean_variances(model: Model) -> Floats:
    """Of the revision after each market, over the blocks."""
    return np.array([np.mean(_variances(row)) for row in lay_out(model).revisions])


def _with_variance(revision: Distribution, mean: float) -> Distribution:
    """Where it differs by block, the blocks keep their proportions."""
    own = _variances(revision.by_block)
    wanted = own * (mean / own.mean()) if own.size > 1 and own.any() else np.full(own.size, mean)
    first, *others = map(_resized, revision.by_block, wanted)
    return ByBlock([first, *others]) if others else first


def _variances(revisions: Sequence[Distribution]) -> Floats:
    """A revision whose tails are too heavy to have a variance counts by its spread."""
    return np.square([one.std if math.isfinite(one.std) else one.spread for one in revisions])


def _sharpened(variances: Floats, market: int, kept: float) -> Floats:
    """The revisions' variances once the error at `market` has shrunk."""
    left = np.cumsum(variances[::-1])[::-1]
    left[market:] = np.minimum(left[market:], kept**2 * left[market])
    changed = -np.diff(left, append=0)
    return np.where(
        np.isclose(changed, variances, rtol=0, atol=1e-12 * left[0]), variances, changed
    )


def _resized(revision: Distribution, variance: float) -> Distribution:
    if (own := _variances([revision])[0]) == variance:
        return revision
    if revision.certain or not variance:
        return normal(math.sqrt(variance), revision.mean)
    factor = math.sqrt(variance / own)
    if isinstance(revision, Discrete):
        return Discrete(
            revision.mean + factor * (revision.values - revision.mean), revision.probabilities
        )
    return total([revision.scaled(factor), Discrete([(1 - factor) * revision.mean])])


def _revisions(tree: Tree) -> Floats:
    """Nodes by periods: the change in the mean demand on reaching each. At the root, that mean."""
    means = conditional_means(tree)
    return np.concatenate([means[:1], means[1:] - means[tree.parent[1:]]])


def _level_variances(tree: Tree, markets: int) -> Floats:
    """Levels by periods: the variance of the revision after each."""
    squares, chance = np.square(_revisions(tree)), tree.probability.copy()
    variances = np.zeros((max(markets, tree.depth + 1), squares.shape[1]))
    for depth in range(1, tree.depth + 1):
        level = tree.level(depth)
        chance[level] *= chance[tree.parent[level]]
        variances[depth - 1] = chance[level] @ squares[level]
    return np.where(variances > (1e-12 * np.nanmax(np.abs(tree.demand))) ** 2, variances, 0)


def _closing_levels(model: Model, tree: Tree) -> list[Ints]:
    """For each market, by column of the tree's demand: the level that is known when it closes."""
    periods, columns = lay_out(model).periods, tree.demand.shape[1]
    by_block = decision_levels(model, tree, periods)
    return [np.repeat(levels, periods // levels.size)[:columns] for levels in by_block]


def _tree_with_less_error(model: Model, tree: Tree, market: int, kept: float) -> Tree:
    """The levels between two closes count as one revision, and markets at one level as one."""
    variances = _level_variances(tree, len(model.markets))
    by_period, factors = np.transpose(_closing_levels(model, tree)), np.ones(variances.shape)
    for closes in np.unique(by_period, axis=0):
        alike, starts = (by_period == closes).all(axis=1), np.unique([0, *closes])
        own = np.add.reduceat(variances[:, alike].mean(axis=1), starts)
        wanted = _sharpened(own, int(np.searchsorted(starts, closes[market])), kept)
        if ((own == 0) & (wanted > 0)).any():
            raise InputError("the tree learns nothing just before it, so has no branches to widen.")
        ratios = np.divide(wanted, own, out=np.ones(own.size), where=own > 0)
        factors[:, alike] = np.repeat(np.sqrt(ratios), np.diff([*starts, len(factors)]))[:, None]
    demand = _revisions(tree)
    for depth in range(1, tree.depth + 1):
        level = tree.level(depth)
        demand[level] = demand[tree.parent[level]] + factors[depth - 1] * demand[level]
    return tree.replace(demand=demand)

"""Revisions that last: each goes with the same revision k hours later by `correlation` ** k.

A normal revision is a first-order autoregression. Any other is kept from one block to the next
with that chance, and else drawn afresh. Both keep each block's distribution exactly, and in both
the expected next value lies that share of the way from the mean to the last one.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.model.timing import Calendar
from rld_opt.probability.distributions import Distribution
from rld_opt.problem.cutting import DEFAULT_OUTCOMES, are_normal, count_values
from rld_opt.problem.horizon import Horizon
from rld_opt.problem.timed_tree import Revisions, exact_tree, matched_tree
from rld_opt.problem.tree_size import MOST_PATHS, Size
from rld_opt.trees.tree import Tree

_MOST_DRAWS = 2_000_000
"""Paths times periods."""


def correlated_tree(calendar: Calendar, horizon: Horizon, correlation: float, size: Size) -> Tree:
    """The timed tree of every path if they are few, and else one that is matched to drawn paths."""
    revisions = partial(Revisions.of, calendar, horizon.forecast, errors=horizon.revisions)
    if size.branches is None and (listed := _every_path(horizon, correlation)):
        return exact_tree(revisions(listed[0]), listed[1])
    count = int(np.clip(_MOST_DRAWS // horizon.periods, 64, MOST_PATHS))
    drawn = draw_revisions(horizon, correlation, np.random.default_rng(0), count)
    origin = f"the revisions, with a correlation of {correlation:g} from hour to hour"
    return matched_tree(revisions(drawn), size, origin)


def draw_revisions(
    horizon: Horizon, correlation: float, generator: np.random.Generator, count: int
) -> list[Floats]:
    """For each market, the revision after it on `count` paths: a row each, a column per block."""
    return [
        _draw(
            errors, correlation ** horizon.hours(market), generator, count, horizon.blocks(market)
        )
        for market, errors in enumerate(horizon.revisions)
    ]


def _draw(
    errors: Sequence[Distribution], link: float, rng: np.random.Generator, count: int, blocks: int
) -> Floats:
    """`link` is the correlation of neighbouring blocks. Each of `errors` covers an equal run."""
    run = blocks // len(errors)
    if not link or blocks == 1:
        return np.hstack([error.sample(rng, count * run).reshape(count, run) for error in errors])
    if are_normal(errors):
        standard = rng.standard_normal((blocks, count))
        for block in range(1, blocks):
            standard[block] = link * standard[block - 1] + math.sqrt(1 - link**2) * standard[block]
        mean, std = np.repeat([(error.mean, error.std) for error in errors], run, axis=0).T
        return np.asarray(mean + std * standard.T)
    fresh = rng.random((count, blocks)) >= link
    drawn_in = np.maximum.accumulate(fresh * np.arange(blocks), axis=1)
    if len(errors) == 1:
        values = errors[0].sample(rng, count * blocks).reshape(count, blocks)
        return np.take_along_axis(values, drawn_in, axis=1)
    # Where the blocks differ, it is the place in the distribution that is kept.
    places = np.hsplit(
        np.take_along_axis(rng.random((count, blocks)), drawn_in, axis=1), len(errors)
    )
    return np.hstack(
        [error.measure.quantile(own) for error, own in zip(errors, places, strict=True)]
    )


def _every_path(horizon: Horizon, correlation: float) -> tuple[list[Floats], Floats] | None:
    """All paths that `draw_revisions` can give, and their probabilities, if they are few."""
    most = min(MOST_PATHS, DEFAULT_OUTCOMES // horizon.periods)
    paths, chances = np.empty((1, 0)), np.ones(1)
    for market, errors in enumerate(horizon.revisions):
        if count_values(errors) > most:
            return None
        for block, own in enumerate(horizon.revision_of_block(market)):
            values = errors[own].measure.pieces()
            step = np.tile(values.mass, (chances.size, 1))
            if block and len(values) > 1:
                link = correlation ** horizon.hours(market)
                step = link * (paths[:, -1:] == values.left) + (1 - link) * step
            path, value = np.nonzero(step)
            if path.size > most:
                return None
            paths = np.column_stack([paths[path], values.left[value]])
            chances = chances[path] * step[path, value]
    blocks = [horizon.blocks(market) for market in range(len(horizon.revisions))]
    return np.hsplit(paths, np.cumsum(blocks)[:-1]), chances

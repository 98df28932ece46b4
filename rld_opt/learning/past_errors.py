"""Scenarios for linked periods: the forecast errors of a history, in the order that they came."""

import math
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.errors import InputError
from rld_opt.files.cells import counted
from rld_opt.history.record import Record
from rld_opt.model.demand import Forecast
from rld_opt.model.model import Model
from rld_opt.probability.distributions import Discrete
from rld_opt.problem.cutting import Branches, cell_edges
from rld_opt.problem.timed_tree import Revisions, matched_tree
from rld_opt.problem.tree_size import Size
from rld_opt.trees.clustering import Leaves, grow, reduced, sliced
from rld_opt.trees.paths import branch_counts, lone_paths
from rld_opt.trees.tree import Tree
from rld_opt.values import HOUR, is_list

_MOST_PATHS = 2000
_MOST_LEVELS = 5
_PATHS_PER_NODE = 50
"""The paths overlap, so a node with fewer would all but know how its own ones end."""


def _runs(training: Ints, length: int) -> Ints:
    """Runs of `length` of the `training` periods, a row each, from starts spread over them all.

    They close over holes and wrap around at the end. So each column pools all the periods, as a
    fit does, and a short or patchy history still has paths.
    """
    count = min(training.size, _MOST_PATHS)
    starts = np.arange(count) * training.size // count
    return np.asarray(training[np.add.outer(starts, np.arange(length)) % training.size])


def _outcomes(errors: Floats, count: int, joint: bool) -> Leaves:
    """At most `count` paths that stand for the `errors` left after the last decision."""
    weights = np.ones(len(errors))
    if joint or len(np.unique(errors, axis=0)) <= count:
        return reduced(errors, weights, count)
    # The mean cost does not depend on how periods are paired, so each may have the bins that lose
    # least, which narrow towards the tails.
    chances = np.diff([0, *cell_edges(count), 1])
    ranks = np.repeat(np.arange(chances.size, dtype=float)[:, None], errors.shape[1], axis=1)
    return sliced(errors, weights, ranks, chances), chances


def hourly_correlation(record: Record, period: timedelta) -> float:
    """The figure for `[demand] correlation`: how a revision goes with the same one an hour later.

    The revisions count by their variance. NaN if none varies, or no two periods lie that far apart.
    """
    lag = max(round(HOUR / period), 1)
    paired = record.complete[:-lag] & record.complete[lag:]
    if paired.sum() < 2:
        return math.nan
    revisions = np.diff(np.vstack([record.forecasts, record.actual]), axis=0)
    offsets = revisions - revisions[:, record.complete].mean(axis=1, keepdims=True)
    earlier, later = offsets[:, :-lag][:, paired], offsets[:, lag:][:, paired]
    if not (size := math.sqrt((earlier**2).sum() * (later**2).sum())):
        return math.nan
    return float(np.clip((earlier * later).sum() / size, 0, 1) ** (HOUR / (lag * period)))


def timed_tree(model: Model, record: Record, periods: int, branches: Branches = None) -> Tree:
    """The model's forecast of that many `periods`, plus the recorded errors."""
    assert isinstance(model.demand, Forecast)
    forecast = np.broadcast_to(np.array(model.demand.forecast, float), periods)
    training = np.flatnonzero(record.complete)
    if training.size < 2:
        raise InputError(
            "history: only one period has every value, and a tree of past errors needs two. "
            "Give a longer history."
        )
    past, forecasts = _runs(training, periods), np.vstack([record.forecasts, record.actual])
    recorded = np.diff(forecasts, axis=0)
    fitted = [[Discrete(row[training])] for row in recorded]
    revisions = Revisions.of(model, forecast, list(recorded[:, past]), fitted)
    origin, size = f"{len(past):,} runs of the history's past errors", Size.of(model, branches)
    if branches is None:
        origin = f"the fitted revisions, and {origin} say how the periods go together"
        return matched_tree(revisions, size, origin)
    return _clustered(revisions, forecasts - forecasts[0], past, size, origin)


def _clustered(revisions: Revisions, moves: Floats, past: Ints, size: Size, origin: str) -> Tree:
    """The tree that groups the `past` runs on what each has shown so far.

    Row j of `moves` is how far the forecast had moved by market j, and the last how far by the end.
    """
    forecast, weights = revisions.forecast, np.ones(len(past))
    times, counts = _levels(revisions, size.branches)
    seen = (moves[(revisions.known <= time).sum(axis=0), past] for time in times)
    upper = grow(seen, counts[:-1], weights)
    leaves = [_outcomes(moves[-1, past[group]], counts[-1], size.joint) for group in upper.groups]
    method = (
        f"The tree is clustered from {origin}, with {counted(len(times), 'level')} between the "
        "root and the outcome. It learns less than the markets do: compare its cost only with "
        "others on such a tree, or backtest."
    )
    period = revisions.known[-1, 0]  # When the first one ends.
    root = min(revisions.closes.min(), revisions.known.min() - period)
    return Tree(
        **upper.with_leaves([(forecast + error, chances) for error, chances in leaves]),
        known_at=[root.item(), *revisions.known_at(times)[1:]],
        sample=replace(upper.sample(forecast + moves[-1, past], weights), is_given=False),
        notes=[method, *lone_paths(upper.groups)],
    )


def _levels(revisions: Revisions, branches: Any) -> tuple[Any, list[int]]:
    """The times of the levels between root and leaves, spread over the closes that follow news.

    A list of `branches` says how many there are. Otherwise, there are as many as the paths feed.
    """
    paths, periods = revisions.paths[0].shape
    informed = np.unique(revisions.closes[revisions.closes >= revisions.known.min()])
    if is_list(branches):
        levels = min(max(len(branches) - 1, 0), informed.size)
    else:
        each = branch_counts(branches, 1, periods, paths=paths)[0]
        fed = sum(each**level * _PATHS_PER_NODE <= paths for level in range(2, _MOST_LEVELS + 1))
        levels = min(1 + fed, informed.size)
    times = informed[np.arange(levels) * informed.size // max(levels, 1)]
    return times, branch_counts(branches, levels + 1, periods, paths=paths)

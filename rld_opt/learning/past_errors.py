"""Scenarios for linked periods: the forecast errors of a history, in the order that they came."""

from datetime import timedelta
from typing import Any

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.errors import InputError
from rld_opt.files.cells import counted
from rld_opt.history.record import Record
from rld_opt.model.demand import Forecast
from rld_opt.model.model import Model
from rld_opt.problem.cutting import Branches, cell_edges
from rld_opt.trees.clustering import Leaves, grow, reduced, sliced
from rld_opt.trees.paths import branch_counts, lone_paths
from rld_opt.trees.tree import Tree
from rld_opt.values import is_list

_MOST_PATHS = 2000
_MOST_LEVELS = 5
_PATHS_PER_NODE = 50
"""Stretches overlap, so a node with fewer would all but know how its own ones end."""
_SPLITS = 2
_LEAVES_PER_NODE = 8


def stretches(training: Ints, length: int) -> Ints:
    """Runs of `length` of the `training` periods, a row each, from starts spread over them all.

    They close over holes and wrap around at the end. So each column pools all the periods, as a
    fit does, and a short or patchy history still has paths.
    """
    count = min(training.size, _MOST_PATHS)
    starts = np.arange(count) * training.size // count
    return np.asarray(training[np.add.outer(starts, np.arange(length)) % training.size])


def outcomes(model: Model, errors: Floats, count: int) -> Leaves:
    """At most `count` paths that stand for the `errors` left after the last decision."""
    weights = np.ones(len(errors))
    if model.risk_aversion or len(np.unique(errors, axis=0)) <= count:
        return reduced(errors, weights, count)
    # To the mean cost it is all one how periods are paired, so each may have the cells that lose
    # least: those of a cut law, which narrow towards the tails.
    chances = np.diff([0, *cell_edges(count), 1])
    ranks = np.broadcast_to(np.arange(count, dtype=float)[:, None], (count, errors.shape[1]))
    return sliced(errors, weights, ranks, chances), chances


def timed_tree(model: Model, record: Record, periods: int, branches: Branches = None) -> Tree:
    """The model's forecast of that many `periods`, plus the recorded errors.

    A level splits on the revisions that had been issued by its time, and on the errors of the
    periods that had ended.
    """
    assert isinstance(model.demand, Forecast)
    forecast = np.broadcast_to(np.array(model.demand.forecast, float), periods)
    training, period = np.flatnonzero(record.complete), np.timedelta64(model.period_length, "us")
    if training.size < 2:
        raise InputError(
            "history: only one period has every value, and a tree of past errors needs two. "
            "Give a longer history."
        )
    past, starts = stretches(training, periods), np.arange(periods) * period
    closes = np.array(
        [
            model.closing_offsets(market, starts - starts % np.timedelta64(market.block))
            for market in model.markets
        ]
    )
    # Row j is how far the forecast had moved by market j, and the last row how far by the end.
    moves = np.vstack([record.forecasts, record.actual]) - record.forecasts[0]
    known = np.vstack([closes[1:], starts + period])
    times, counts = _levels(closes, known, branches, *past.shape)
    seen = (moves[(known <= time).sum(axis=0), past] for time in times)
    crown = grow(seen, counts[:-1], np.ones(len(past)))
    leaves = [outcomes(model, moves[-1, past[group]], counts[-1]) for group in crown.groups]
    root = min(closes.min(), known.min() - period)
    known_at: list[timedelta] = [time.item() for time in (root, *times, known.max())]
    tree = Tree(
        **crown.with_leaves([(forecast + error, chances) for error, chances in leaves]),
        known_at=known_at,
        sample=crown.sample(forecast + moves[-1, past], np.ones(len(past))),
    )
    method = (
        f"The tree is clustered from {len(past):,} stretches of the history's past errors, with "
        f"{counted(len(times), 'level')} between the root and the outcome. It learns less than the "
        "markets do, and has thinner tails than the history: compare its cost only with others on "
        "such a tree, or backtest."
    )
    return tree.replace(notes=[method, *lone_paths(crown.groups)])


def _levels(
    closes: Any, known: Any, branches: Branches, paths: int, periods: int
) -> tuple[Any, list[int]]:
    """The times of the levels between root and leaves, spread over the closes that follow news.

    A list of `branches` says how many there are. Otherwise, there are as many as the paths feed.
    """
    informed = np.unique(closes[closes >= known.min()])
    if is_list(branches):
        levels = min(max(np.size(branches) - 1, 0), informed.size)  # type: ignore[arg-type]
    else:
        each = _SPLITS if branches is None else branch_counts(branches, 1, periods, paths=paths)[0]
        fed = sum(each**level * _PATHS_PER_NODE <= paths for level in range(2, _MOST_LEVELS + 1))
        levels = min(1 + fed, informed.size)
    asked = [_SPLITS] * levels + [_LEAVES_PER_NODE] if branches is None else branches
    times = informed[np.arange(levels) * informed.size // max(levels, 1)]
    return times, branch_counts(asked, levels + 1, periods, paths=paths)

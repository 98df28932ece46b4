"""Scenario paths as users give them, in an array, a frame or a file, made into a timed tree."""

import operator
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import accumulate
from typing import Any

import numpy as np

from rld_opt import values
from rld_opt.arrays import Floats, Ints
from rld_opt.errors import InputError, Option, located
from rld_opt.files.cells import counted
from rld_opt.files.limits import MAX_TREE_NODES
from rld_opt.files.table import read_table
from rld_opt.trees.arguments import (
    Arguments,
    by_row,
    checked_branches,
    in_one_order,
    periods_in_order,
    rising_times,
)
from rld_opt.trees.clustering import grow, reduced
from rld_opt.trees.table import demand_columns, origin, read_prices
from rld_opt.values import HOUR, LARGEST, duration, is_list, spell_duration

BRANCHES = Option("branches")


@dataclass(frozen=True, eq=False)
class _Given:
    """What a source holds besides the paths is used where no argument says otherwise."""

    paths: Floats
    labels: Any = None
    probabilities: Any = None
    period: timedelta | None = None
    prices: dict[str, Floats] = field(default_factory=dict)
    origin: Arguments = field(default_factory=dict)


def clustered(
    source: Any, known_at: Any, branches: Any, period: Any, delay: Any, by_path: dict[str, Any]
) -> Arguments:
    """The tree of `Tree.from_paths`. `by_path` holds its probabilities and prices, if given."""
    with located("paths"):
        given = _read(source)
    weights, prices = _weights_and_prices(given, in_one_order(by_path, given.labels))
    kept, notes = weights > 0, list(given.origin.get("notes", ()))
    paths, weights = given.paths[kept], weights[kept]
    if impossible := len(given.paths) - len(paths):
        notes.append(f"{counted(impossible, 'path')} of probability 0 left out.")
    with located("period"):
        length = _period(period, given.period)
    with located("delay"):
        wait = duration(delay)
    with located("known_at"):
        times = rising_times(known_at, len(known_at) if is_list(known_at) else 1)
        seen = _periods_seen(times, length, wait, paths.shape[1])
        if prices:
            _periods_seen(times, length, max(wait, timedelta(0)), paths.shape[1])
    counts = branch_counts(
        branches, len(times) - 1, paths.shape[1], paths=len(paths), key="branches"
    )

    upper = grow((paths[:, :periods] for periods in seen[1:-1]), counts[:-1], weights)
    if seen[-2] < paths.shape[1]:
        notes += lone_paths(upper.groups)
    if prices:
        # What a price costs depends on the demand that comes with it, so no paths are merged.
        tree = upper.with_paths(paths, weights)
        for side, rows in prices.items():
            blank = np.full((upper.parent.size, *rows.shape[1:]), np.nan)
            tree[side] = np.concatenate([blank, rows[kept][np.concatenate(upper.groups)]])
    else:
        leaves = [reduced(paths[group], weights[group], counts[-1]) for group in upper.groups]
        tree = upper.with_leaves(leaves)
        if any(len(np.unique(paths[group], axis=0)) > counts[-1] for group in upper.groups):
            tree["sample"] = upper.sample(paths, weights)
    return {**tree, **given.origin, "known_at": times, "notes": notes}


def branch_counts(
    branches: Any,
    levels: int,
    periods: int,
    *,
    paths: int | None = None,
    limit: int | None = None,
    key: str = BRANCHES,
) -> list[int]:
    """The most children of a node, for each level below the root, if such a tree fits.

    No level has more nodes than there are `paths`.
    """

    def size(counts: Sequence[int]) -> int:
        widths = accumulate(counts, operator.mul, initial=1)
        return sum(min(width, paths or width) for width in widths) * periods

    limit = limit or MAX_TREE_NODES
    with located(key):
        counts = checked_branches(branches, levels, f"{counted(levels, 'level')} below the root")
        if size(counts) > limit:
            most = 0
            while size([min(count, most + 1) for count in counts]) <= limit:
                most += 1
            fewer = f"at most {most:,} at each level, or " if most else ""
            raise InputError(
                f"the tree could have {size(counts):,} nodes, counted once per period, and "
                f"the limit is {limit:,}. Use {fewer}fewer levels or periods."
            )
    return counts


def _read(source: Any) -> _Given:
    if isinstance(source, str | os.PathLike):
        return _from_table(source)
    if not hasattr(source, "columns"):
        return _Given(_numbers(source))
    if hasattr(source.index, "to_timestamp"):
        source = source.to_timestamp()
    if source.index.dtype.kind in "Mm":
        steps = set(source.index[1:] - source.index[:-1])
        if len(steps) > 1 or not all(step > timedelta(0) for step in steps):
            raise InputError("the frame's times do not rise in equal steps. Sort or resample it.")
        period = duration(steps.pop()) if steps else None
        return _Given(_numbers(source.T), source.columns, period=period)
    headers = [str(name).casefold() for name in source.columns]
    if any(name.startswith(("demand", "probability", "buy", "sell")) for name in headers):
        return _from_table(source)
    return _Given(_numbers(source), source.index)


def _from_table(source: Any) -> _Given:
    table = read_table(source, columns=[])
    if (demands := demand_columns(table)) == ["demand"] and not table.has("demand"):
        raise InputError(
            f'{table.name}: there is no column "demand_1". Give a row for each path, and the '
            'columns "demand_1", "demand_2" and so on for its periods.'
        )
    names = [*demands, *["probability"] * table.has("probability")]
    table = table.with_numbers(names)
    columns = np.column_stack([table.numbers(name) for name in names])
    for row, column in np.argwhere(np.isnan(columns))[:1]:
        raise table.fault(row, names[column], "there is no number. Give one, or remove the path.")
    return _Given(
        columns[:, : len(demands)],
        source.index[table.row_numbers - 1] if hasattr(source, "columns") else None,
        columns[:, -1] if table.has("probability") else None,
        prices=read_prices(table),
        origin=origin(table, source),
    )


def _numbers(source: Any) -> Floats:
    periods_in_order(source)
    try:
        paths = np.array(source, dtype=float)
    except (TypeError, ValueError):
        paths = np.empty(0)
    if paths.ndim != 2 or not paths.size:
        raise InputError("give a row of numbers for each path, with one for each period.")
    for path, period in np.argwhere(~(np.abs(paths) <= LARGEST))[:1]:
        raise InputError(
            f"path {path + 1} has {paths[path, period]} in period {period + 1}. "
            "Give a finite number, or remove the path."
        )
    return paths


def _weights_and_prices(given: _Given, by_path: dict[str, Any]) -> tuple[Floats, dict[str, Floats]]:
    count = len(given.paths)
    own = {"probabilities": given.probabilities, **given.prices}
    own |= {key: value for key, value in by_path.items() if value is not None}
    weights = np.full(count, 1 / count)
    if (chances := own.pop("probabilities")) is not None:
        with located("probabilities"):
            weights = values.probabilities(chances, count, "paths")
    prices = {side: by_row(side, rows, count, "path") for side, rows in own.items()}
    return weights, {side: rows for side, rows in prices.items() if not np.isnan(rows).all()}


def _period(period: Any, of_frame: timedelta | None) -> timedelta:
    length = (of_frame or HOUR) if period is None else duration(period)
    if length <= timedelta(0):
        raise InputError('it has no length. Give one, such as "15min".')
    if of_frame not in (None, length):
        raise InputError(
            f"it is {spell_duration(length)}, but the frame has a row every "
            f"{spell_duration(of_frame or length)}. Resample the frame."
        )
    return length


def _periods_seen(
    times: Sequence[timedelta], period: timedelta, delay: timedelta, periods: int
) -> list[int]:
    """How many periods of a path have been seen at each of `times`."""
    seen = [min(max((time - delay) // period, 0), periods) for time in times]
    end = spell_duration(periods * period + delay)
    if len(times) < 2:
        raise InputError(f'give the times of the root and of each level, as in ["-24h", "{end}"].')
    if seen[-1] < periods:
        raise InputError(
            f"the leaves are known at {spell_duration(times[-1])}, but {periods:,} periods of "
            f"{spell_duration(period)} have not been seen until {end}, so a leaf would know the "
            f'future. Add "{end}" as the last time.'
        )
    return seen


def lone_paths(groups: Sequence[Ints]) -> list[str]:
    """A warning where the paths run out before the levels do."""
    alone = sum(group.size == 1 for group in groups)
    if not alone or len(groups) == 1:
        return []
    return [
        f"{alone:,} of the {len(groups):,} nodes above the leaves hold a single path, and so know "
        "the rest of it. If the paths are a sample, the cost is optimistic: give more of them, or "
        "fewer branches."
    ]

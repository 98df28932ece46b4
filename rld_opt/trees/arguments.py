"""The arguments of a tree as plain arrays, from lists, arrays and pandas objects."""

import re
from collections.abc import Mapping
from datetime import timedelta
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rld_opt.arrays import Floats
from rld_opt.errors import InputError, located
from rld_opt.values import duration, is_list, spell_duration, whole

Arguments = dict[str, Any]
"""The keyword arguments of `Tree`."""

SIDES = ("buy", "sell")


def is_labelled(value: Any) -> bool:
    """Whether `value` is a pandas series or frame."""
    return hasattr(value, "iloc")


def in_one_order(given: Mapping[str, Any], labels: Any = None) -> dict[str, Any]:
    """`given`, with the rows of every series or frame in the order of `labels`.

    Without `labels`, an index that numbers the rows from 0 gives the order, or else the first one.
    """
    aligned = dict(given)
    for key, value in given.items():
        if not is_labelled(value):
            continue
        own = value.index.tolist()
        if labels is None:
            labels = range(len(own)) if set(own) == set(range(len(own))) else own
        if own == list(labels):
            continue
        if not value.index.is_unique or len(own) != len(labels) or set(own) != set(labels):
            raise InputError(
                f"{key}: its index {own!r:.40} does not match {list(labels)!r:.40}. "
                "Give it the same labels, or pass .to_numpy() to go by position."
            )
        aligned[key] = value.loc[list(labels)]
    return aligned


def nodes_in_one_order(given: Mapping[str, Any]) -> dict[str, Any]:
    """A tree's arguments, in the order of `parent`, or of the `names` that an index holds."""
    parent, names, labels = given["parent"], given["names"], None
    if is_labelled(parent):
        labels = parent.index.tolist()
        numbers = list(range(len(labels)))
        if labels != numbers and set(labels) == set(numbers):
            raise InputError(
                "parent: its index is out of order, so its values may be labels or positions. "
                "Pass .sort_index() for labels, or .to_numpy() for positions."
            )
    elif names is not None and not is_labelled(names):
        indexes = [set(value.index) for value in given.values() if is_labelled(value)]
        labels = list(names) if indexes and set(names) in indexes else None
    return in_one_order(given, labels)


def periods_in_order(rows: Any) -> Any:
    """`rows`, unless the labels of its periods are out of order or differ from row to row."""
    if hasattr(rows, "columns"):
        headers = [rows.columns]
    else:
        listed = rows if isinstance(rows, list | tuple) or is_labelled(rows) else ()
        headers = [row.index for row in listed if is_labelled(row)]
    for header in headers:
        numbered = [re.fullmatch(r"\D*(\d+)", str(label)) for label in header]
        numbers = [int(match[1]) for match in numbered if match]
        rising = header.dtype.kind not in "Mmf" or header.is_monotonic_increasing
        if not (rising and header.equals(headers[0])) or (
            all(numbered) and numbers != sorted(numbers)
        ):
            raise InputError(
                f"the periods {header.tolist()!r:.40} are out of order, or differ from row to row. "
                "Sort them, or pass .to_numpy() to go by position."
            )
    return rows


def by_row(key: str, values: Any, count: int, of: str = "node") -> Floats:
    """A number for each node or path, or a row of demands or prices, which a number fills."""
    most = 1 + key.startswith(("demand", *SIDES))
    with located(key):
        values = periods_in_order(values)
        try:
            column = np.array(_equal_rows(values, padded=key in SIDES), dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"give numbers, and equally many for each {of}.") from None
        if not count or column.ndim not in (1, most) or len(column) != count:
            raise InputError(f"give a list with one entry for each {of}.")
    return column


def _equal_rows(values: Any, *, padded: bool) -> Any:
    """Markets differ in their number of blocks, so short rows of prices are `padded`."""
    if getattr(values, "ndim", 1) == 1 and getattr(values, "dtype", None) == np.dtype(object):
        values = list(values)
    if not isinstance(values, list | tuple) or not any(map(is_list, values)):
        return values
    width = max(len(row) for row in values if is_list(row))
    if padded and not all(is_list(row) or row is None or np.isnan(row) for row in values):
        width = max(width, 2)  # Or a price for every block would read as that of the first.
    return [
        [*row, *[np.nan] * (width - len(row)) * padded] if is_list(row) else [row] * width
        for row in values
    ]


def distinct_names(names: Any, count: int) -> NDArray[Any]:
    typed = isinstance(names, np.ndarray) and names.dtype.kind in "iuUT"
    given = names if typed else np.array(list(map(str, names)), np.dtypes.StringDType())
    if len(given) != count:
        raise InputError(f"names: there are {len(given)} for {count} nodes. Give one for each.")
    if len(set(given.tolist())) < count:
        ranked = np.sort(given)
        twice = ranked[1:][ranked[1:] == ranked[:-1]][0]
        raise InputError(f'node "{twice}" appears twice. Give each node its own name.')
    return np.asarray(given)


def checked_branches(branches: Any, levels: int, of: str) -> list[int]:
    """A count for each of that many `levels`, which a message calls `of`."""
    counts = [whole(count) for count in (branches if is_list(branches) else [branches] * levels)]
    if len(counts) != levels:
        raise InputError(
            f"{branches!r:.60} cannot be used. Give a whole number, or one for each of the {of}."
        )
    return counts


def rising_times(known_at: Any, levels: int) -> tuple[timedelta, ...]:
    times = tuple(map(duration, known_at if is_list(known_at) else [known_at]))
    if len(times) != levels:
        raise InputError(
            f"there are {len(times)} times for {levels} levels. Give one for each, the root first."
        )
    for before, after in pairwise(times):
        if after <= before:
            raise InputError(
                f"{spell_duration(after)} follows {spell_duration(before)}. Make the times rise."
            )
    return times

"""Downloads that overlap, whose common rows a sum would count twice."""

from collections.abc import Iterable

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints
from rld_opt.errors import InputError
from rld_opt.files.table import Table
from rld_opt.history.stamps import spell_time


def repeated_downloads(
    table: Table, at: Floats, issued: Floats | None, values: Iterable[Floats]
) -> Flags:
    """The rows with which one file repeats another over the times that both cover.

    Files may also hold the parts of a sum, which agree in a row only by chance.
    """
    _, origin = np.unique(table.origins, return_inverse=True)
    again = np.zeros(len(at), dtype=bool)
    if not origin.any():
        return again
    keys = [at] if issued is None else [at, issued]
    cells = np.column_stack([*keys, *values])
    has_value = ~np.isnan(cells[:, len(keys) :]).all(axis=1)
    _, first, same = np.unique(
        np.nan_to_num(cells, nan=np.inf), axis=0, return_index=True, return_inverse=True
    )
    copied_from = origin[first][same.ravel()]
    files = np.split(np.arange(len(at)), np.flatnonzero(np.diff(origin)) + 1)
    spans = np.array([(at[rows].min(), at[rows].max()) for rows in files])
    for later, rows in enumerate(files):
        for earlier in set(copied_from[rows].tolist()) - {later}:
            common = rows[(at[rows] >= spans[earlier, 0]) & (at[rows] <= spans[earlier, 1])]
            is_copy = copied_from[common] != later
            # A download that ends midway through a time leaves some of its rows to the next.
            if is_copy[at[common] < spans[earlier, 1]].all():
                again[common[is_copy]] = True
    _refuse_revisions(table, np.flatnonzero(has_value & ~again), keys, origin, spans)
    return again


def _refuse_revisions(
    table: Table, rows: Ints, keys: list[Floats], origin: Ints, spans: Floats
) -> None:
    """Refuse times with more parts than usual, where one file ends and the next has begun."""
    _, time, sizes = np.unique(
        np.column_stack(keys)[rows], axis=0, return_inverse=True, return_counts=True
    )
    crowded = rows[sizes[time.ravel()] > np.median(sizes)]
    files, examples = np.unique(origin[crowded], return_index=True)
    starts, ends = spans[files].T
    follows = (starts[:, None] < starts) & (ends[:, None] < ends) & (starts <= ends[:, None])
    for one, other in crowded[examples][np.argwhere(follows)[:1]]:
        raise InputError(
            f"{table.place(one)} and {table.place(other)} are in downloads that overlap from "
            f"{spell_time(spans[origin[other], 0])} UTC with different values, which "
            'duplicates = "sum" would add up. Remove the older rows, or give each part its own '
            'entry with where and duplicates = "last".'
        )

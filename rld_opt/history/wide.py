"""Tables with a row for each day and a column for each of its hours or periods."""

import re
from collections.abc import Sequence

import numpy as np

from rld_opt.errors import InputError
from rld_opt.files.cells import TEXT, fold
from rld_opt.files.headers import label_in
from rld_opt.files.table import Table
from rld_opt.history.stamps import read_stamps
from rld_opt.history.times.numbered import label_of


def unstacked(
    table: Table, time: tuple[str, ...], columns: Sequence[str], notes: list[str]
) -> tuple[Table, tuple[str, ...]]:
    """The table with a row for each interval, and its time columns.

    Among `columns`, a pattern such as "HE *" becomes one column of that name.
    """
    patterns = [name for name in columns if "*" in name and not table.has(name)]
    if not patterns:
        return table, time
    found = {pattern: _intervals(table, pattern, time, notes) for pattern in patterns}
    labels = list(found[patterns[0]].values())
    for pattern in patterns:
        if list(found[pattern].values()) != labels or not labels:
            raise InputError(
                f'the columns "{pattern}" are not one for each interval of the day, as "HE 1" to '
                '"HE 24" are. Put the * where their names have the number or the time.'
            )
    if len(labels) > 1:
        # A day's last column is its end.
        labels[-1] = re.sub(r"^0?0(?=:00(?::00)?$)", "24", labels[-1])
    key = f"{patterns[0]} number"
    positions = {pattern: list(intervals) for pattern, intervals in found.items()}
    return table.unstacked(positions, key, labels), (*time, key)


def _intervals(
    table: Table, pattern: str, time: tuple[str, ...], notes: list[str]
) -> dict[int, str]:
    """The number or the time of day in the name of each column that matches, by its position."""
    found = {}
    for position, name in enumerate(table.columns):
        if not (label := label_in(name, pattern)) or fold(name) in map(fold, time):
            continue
        stamp = read_stamps(np.array([label], TEXT))[0]
        if label_of(label) or (not np.isnan(stamp.clock[0]) and not stamp.dated()[0]):
            found[position] = label
        else:
            notes.append(f'"{name}" is not read, as it names no interval of the day')
    return found

"""Rows of different lengths in one flat array. No row's result depends on another, to the bit."""

from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rld_opt.arrays import Floats, Ints


def keyed(row: Ints, values: Floats) -> NDArray[np.complex128]:
    """Keys that sort, search and compare by row first, as NumPy orders complex numbers."""
    keys = np.empty(values.shape, np.complex128)
    keys.real, keys.imag = row, values
    return keys


def is_every_row(rows: Ints, count: int) -> bool:
    """Whether `rows` names each of `count` rows once, in order."""
    return rows.size == count and (count == 1 or not np.count_nonzero(rows != np.arange(count)))


def row_of_each(counts: Ints) -> Ints:
    return np.arange(counts.size).repeat(counts)


def running_sums(values: Floats, counts: Ints) -> Floats:
    """The cumulative sum within each row."""
    total, start = np.empty(values.size), 0
    for stop in accumulate(counts.tolist()):
        np.add.accumulate(values[start:stop], out=total[start:stop])
        start = stop
    return total


def distinct(*columns: NDArray[Any]) -> tuple[Ints, Ints]:
    """One index for each distinct row of the columns, and which of these each row is."""
    count = len(columns[0])
    varying = count > 1 and [each for each in columns if np.count_nonzero(each != each[0])]
    if not varying:
        return np.zeros(1, np.intp), np.zeros(count, np.intp)
    table = np.column_stack(varying).T
    order = np.lexsort(table[::-1])
    ranked, new = table[:, order], np.ones(count, bool)
    new[1:] = (ranked[:, 1:] != ranked[:, :-1]).any(axis=0)
    which = np.empty(count, np.intp)
    which[order] = new.cumsum() - 1
    return order[new], which

"""The array types, and sorting and summing within groups of one flat array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]
Times = NDArray[np.datetime64]
"""Instants in UTC, as `datetime64[us]`."""


def frozen(values: NDArray[Any]) -> NDArray[Any]:
    """The same array, made read-only."""
    values.flags.writeable = False
    return values


def order_within(group: Ints, values: Floats) -> Ints:
    """The order that sorts by group, and by value within each. Equal values come in any order."""
    order = np.argsort(values)
    if not group.any():
        return order
    # Sorting one integer key, the group above the rank, is several times faster than `lexsort`.
    key = group[order].astype(np.int64, copy=False)
    key <<= 32
    key |= np.arange(order.size)
    key.sort()
    key &= 2**32 - 1
    return order[key]


def sums_before(values: Floats, counts: Ints) -> Floats:
    """The sum of the earlier values of the same group. Groups are adjacent, and none is empty."""
    starts = np.cumsum(counts) - counts
    total = np.zeros(values.size)
    total[1:] = values[:-1]
    # Taking each group's total off again keeps the running sum, and so its rounding, small.
    total[starts[1:]] -= np.add.reduceat(values, starts)[:-1]
    np.cumsum(total, out=total)
    if counts.size > 1:
        total -= np.repeat(total[starts], counts)
    return total


def ranges(starts: Ints, counts: Ints) -> Ints:
    """`counts[i]` integers from `starts[i]` on, for each i in turn."""
    if counts.size == 1:
        return np.arange(starts[0], starts[0] + counts[0])
    offsets = (starts + counts - counts.cumsum()).repeat(counts)
    return np.asarray(offsets + np.arange(offsets.size))


def sums(group: Ints, values: Floats, count: int = 0) -> Floats:
    """The sum of `values` in each of at least `count` groups."""
    return np.asarray(np.bincount(group, values, count), float)

"""*Expect* and *pool* on a tree: weighted means of curves, exact, with one sort for a level."""

from typing import NamedTuple

import numpy as np

from rld_opt.arrays import Floats, Ints, order_within, ranges, sums, sums_before
from rld_opt.threshold.curves import Curves

_NO_WIDTH = 1e-13


class Terms(NamedTuple):
    """Each adds `weight` times the curve `member`, moved right by `shift`, to sum `parent`."""

    member: Ints
    shift: Floats
    weight: Floats
    parent: Ints


def weighted_sums(curves: Curves, terms: Terms, count: int) -> Curves:
    """The `count` sums (equations 22 and 27). Each has a term of positive weight."""
    if not (possible := terms.weight > 0).all():
        terms = Terms(*(column[possible] for column in terms))  # type: ignore[arg-type]
    x, drop, bend, counts = _sorted_breaks(curves, terms, count)
    last = np.cumsum(counts) - 1
    first = last + 1 - counts
    top, left = _end(curves, terms, curves.first, curves.left, x[first])
    bottom, right = _end(curves, terms, curves.last, curves.right, x[last])

    fall = drop
    if bend is not None:
        steepness = np.repeat(left, counts) + sums_before(bend, counts) + bend
        run = np.diff(x, append=x[-1])
        run[last] = 0
        fall = drop + np.maximum(steepness, 0) * run
    y = np.empty((x.size, 2))
    np.subtract(np.repeat(top, counts), sums_before(fall, counts), out=y[:, 0])
    y[:-1, 1] = y[1:, 0]
    if bend is not None:
        y[:, 1] = np.where(fall > drop, y[:, 0] - drop, y[:, 1])
    y[last, 1] = bottom
    total = Curves(np.repeat(x, 2), y.ravel(), 2 * counts, left, right)
    return (total if bend is None else total.without_repeats()).between(
        *_walls(curves, terms, count)
    )


def _sorted_breaks(
    curves: Curves, terms: Terms, count: int
) -> tuple[Floats, Floats, Floats | None, Ints]:
    """The terms' breakpoints, sum by sum: where, the jump, the gain in steepness, and how many."""
    x, drop, bend, counts = _breaks(curves)
    member, shift, weight, parent = terms
    index: Ints | slice = slice(None)
    if x.size > 1:
        own = counts[member]
        index = ranges((np.cumsum(counts) - counts)[member], own)
        shift, weight, parent = shift.repeat(own), weight.repeat(own), parent.repeat(own)
    x = x[index] + shift
    counts = np.bincount(parent, minlength=count)
    if counts.min() == counts.max() and (parent[1:] >= parent[:-1]).all():
        # Many short sorts stay in the cache, and are three times as fast as one long one.
        order = x.reshape(count, -1).argsort(axis=1)
        order = np.add(order, np.arange(0, x.size, counts[0])[:, None], out=order).ravel()
    else:
        order = order_within(parent, x)
    bends = None if bend is None else (bend[index] * weight)[order]
    return x[order], (drop[index] * weight)[order], bends, counts


def _breaks(curves: Curves) -> tuple[Floats, Floats, Floats | None, Ints]:
    """The vertices at which a curve jumps or bends, and always its first."""
    x, first, last = curves.x, curves.first, curves.last
    run, fall = np.zeros((2, x.size))
    np.subtract(x[1:], x[:-1], out=run[:-1])
    np.subtract(curves.y[:-1], curves.y[1:], out=fall[:-1])
    fall[last] = 0
    upright = run <= _NO_WIDTH * max(x.max(), -x.min())
    drop, sloped = fall * upright, ~upright & (fall > 0)
    kept = drop > 0
    kept[first] = True
    left, right = curves.slopes
    bend = None
    if sloped.any() or left.any() or right.any():
        steepness = np.divide(fall, run, out=np.zeros(x.size), where=sloped)
        steepness[last] = right
        bend = np.diff(steepness, prepend=0)
        bend[first] = steepness[first] - left
        kept |= bend != 0
        bend = bend[kept]
    return x[kept], drop[kept], bend, np.add.reduceat(kept, first, dtype=np.intp)


def _end(
    curves: Curves, terms: Terms, vertex: Ints, steepness: Floats, at: Floats
) -> tuple[Floats, Floats]:
    """The sums' value `at` their outermost breakpoints, and their steepness beyond."""
    member, shift, weight, parent = terms
    steepness, y = np.where(np.isinf(steepness), 0, steepness), curves.y[vertex]
    if not steepness.any():
        # One curve for all, as the penalty often is, has its own end value in every mean.
        value = np.full(at.size, y[0]) if y.size == 1 else sums(parent, weight * y[member])
        return value, np.zeros(at.size)
    value = y[member] + steepness[member] * (curves.x[vertex][member] + shift - at[parent])
    return sums(parent, weight * value), sums(parent, weight * steepness[member])


def _walls(curves: Curves, terms: Terms, count: int) -> tuple[Floats, Floats]:
    low, high = np.full(count, -np.inf), np.full(count, np.inf)
    for bound, own, tightest in zip(
        (low, high), curves.domain, (np.maximum, np.minimum), strict=True
    ):
        if np.isfinite(own).any():
            tightest.at(bound, terms.parent, own[terms.member] + terms.shift)
    return low, high

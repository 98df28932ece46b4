"""*Pool* and *expect* on revisions. A curve is its top less a measure, and both act on that."""

from dataclasses import replace

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints
from rld_opt.probability.convolution import Budget, Shifts, convolve
from rld_opt.probability.measure import Measures, Pieces
from rld_opt.probability.rows import distinct, keyed
from rld_opt.threshold.curves import Curves

_ROWS = 256
"""At a time, so that the arrays stay in the processor's cache."""
_NARROW = 3
"""A curve no wider than so many times its revision's table is convolved as a whole."""


def expected_means(
    later: Curves, below: Ints, offsets: Floats, shifts: Shifts, budget: Budget, slack: Floats
) -> Curves:
    """For each row of sub-blocks, the mean of their curves (22) over the revision (32).

    Row i has the curves `below[i]` of `later`, moved right by `offsets[i]`. Their walls count as
    level ends. `slack` is how far a curve may be misplaced, for its distance from the forecast.
    """
    later = Curves(later.x, later.y, later.counts, *later.slopes)
    least, most = _extent(later, below, offsets)
    sloping = (later.left + later.right)[below].sum(axis=1) > 0
    wide = sloping | (most - least > _NARROW * (shifts.high - shifts.low))
    order, parts, done = wide.argsort(kind="stable"), [], 0
    while done < order.size:
        rows = order[done : done + _ROWS]
        rows = rows[wide[rows] == wide[rows[0]]]
        own, done = shifts.take(rows), done + rows.size
        if wide[rows[0]]:
            pooled = _pooled(later, below[rows], offsets[rows])
            parts.append(_around_bends(pooled, own, budget, slack[rows]))
        else:
            fall, top, bottom = _pooled_fall(later, below[rows], offsets[rows])
            parts.append(_fallen(convolve(fall, own, budget), top, bottom))
    return Curves.join(parts).take(order.argsort())


def _extent(later: Curves, below: Ints, offsets: Floats) -> tuple[Floats, Floats]:
    first, last = later.x[later.first[below]] + offsets, later.x[later.last[below]] + offsets
    return first.min(axis=1), last.max(axis=1)


def sub_blocks(below: Ints, offsets: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """The sub-blocks that differ: the row, the curve and the offset of each, and how many."""
    row = np.arange(below.size) // below.shape[1]
    if below.shape[1] == 1:
        return row, below[:, 0], offsets[:, 0], np.ones(row.size)
    first, which = distinct(row, below.ravel(), offsets.ravel())
    return (
        row[first],
        below.ravel()[first],
        offsets.ravel()[first],
        np.bincount(which).astype(float),
    )


def _pooled(later: Curves, below: Ints, offsets: Floats) -> Curves:
    """Each row's mean curve."""
    if below.shape[1] == 1:
        return later.take(below[:, 0])
    fall, top, bottom = _pooled_fall(later, below, offsets)
    left, right = (end[below].mean(axis=1) for end in (later.left, later.right))
    return replace(_fallen(fall.measures(), top, bottom), left=left, right=right)


def _pooled_fall(later: Curves, below: Ints, offsets: Floats) -> tuple[Pieces, Floats, Floats]:
    """The fall of each row's mean curve, and the values from which and to which it falls."""
    if below.shape[1] == 1:
        members = later.take(below[:, 0])
        return _fall(members), members.y[members.first], members.y[members.last]
    row, member, offset, count = sub_blocks(below, offsets)
    members = later.take(member)
    # Follow the sloping ends of a row's members to the same two points, a little beyond them all.
    least, most = _extent(later, below, offsets)
    members = members.between(
        np.where(members.left > 0, (least - 1)[row] - offset, -np.inf),
        np.where(members.right > 0, (most + 1)[row] - offset, np.inf),
    )
    top, bottom = (
        np.bincount(row, count * members.y[end]) / below.shape[1]
        for end in (members.first, members.last)
    )
    fall = _fall(members).shifted(offset, count / below.shape[1])
    return fall.moved_to(row, len(below)), top, bottom


def _fall(curves: Curves) -> Pieces:
    x, fall = curves.x, curves.y[:-1] - curves.y[1:]
    fall[curves.last[:-1]] = 0
    return Pieces(x[:-1], np.maximum(x[1:], x[:-1]), fall, curves.owner[1:], len(curves))[fall > 0]


def _fallen(fall: Measures, top: Floats, bottom: Floats) -> Curves:
    """Curves with level ends, which reach their `bottom` exactly."""
    counts, level = fall.counts, np.zeros(top.size)
    bottom, total = (
        bottom.repeat(counts),
        fall.cumulative[np.add.accumulate(counts) - 1].repeat(counts),
    )
    y = np.maximum(top.repeat(counts) - fall.cumulative, bottom)
    np.copyto(y, bottom, where=fall.cumulative >= total)
    return Curves(fall.points, y, counts, level, level)


def _around_bends(curves: Curves, shifts: Shifts, budget: Budget, slack: Floats) -> Curves:
    """A revision only moves a straight line by its mean. So convolve just the zones with bends."""
    curves = curves.without_repeats()
    bent, width = _bent(curves, shifts, slack), shifts.high - shifts.low
    moved = replace(curves, x=curves.x + shifts.mean[curves.owner])
    if not bent.any():
        return moved
    owner, x = curves.owner[bent], curves.x[bent]
    apart = np.ones(x.size + 1, bool)
    apart[1:-1] = (owner[1:] > owner[:-1]) | (x[1:] - x[:-1] > 2 * width[owner[1:]])
    row, start, stop = owner[apart[:-1]], x[apart[:-1]], x[apart[1:]]
    own, margin = shifts.take(row), 1.02 * width[row]
    zones = curves.take(row).between(start - margin, stop + margin)
    centre = np.where((curves.left + curves.right)[row] > 0, np.clip(0, start, stop), np.nan)
    fall = convolve(_fall(zones), own, budget, centre)
    start, stop = start + own.low - margin / 100, stop + own.high + margin / 100
    zones = _fallen(fall, zones.y[zones.first], zones.y[zones.last]).between(start, stop)

    edges = keyed(row.repeat(2), np.column_stack([start, stop]).ravel())
    outside = edges.searchsorted(keyed(curves.owner, moved.x)) % 2 == 0
    owner = np.concatenate([row[zones.owner], curves.owner[outside]])
    x, y = np.concatenate([zones.x, moved.x[outside]]), np.concatenate([zones.y, moved.y[outside]])
    order = keyed(owner, x).argsort(kind="stable")
    # Where the two meet, they must not let the curve rise.
    y = np.minimum.accumulate(keyed(-owner[order], y[order])).imag.copy()
    return Curves(x[order], y, np.bincount(owner), curves.left, curves.right)


def _bent(curves: Curves, shifts: Shifts, slack: Floats) -> Flags:
    """The vertices that the revision would round off by more than the `slack` allows."""
    x, y, owner = curves.x, curves.y, curves.owner
    run_before, run_after, before, after = np.full((4, x.size), np.inf)
    run_before[1:] = run_after[:-1] = x[1:] - x[:-1]
    run_before[curves.first] = run_after[curves.last] = np.inf
    size = np.minimum(shifts.std, shifts.high - shifts.low)[owner]
    with np.errstate(divide="ignore", invalid="ignore"):
        before[1:] = after[:-1] = (y[:-1] - y[1:]) / run_after[:-1]
        before[curves.first], after[curves.last] = curves.left, curves.right
        bend = np.abs(after - before) / np.maximum(np.maximum(after, before), 1e-300)
        miss = bend * size * np.maximum(0.4, size / (run_before + run_after))
    return np.asarray((size > 0) & ~(miss <= slack[owner] * (size + np.abs(x))))

"""*Pool* and *expect* on revisions. A curve is its top less a measure, and both act on that."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.probability.convolution import Convolution
from rld_opt.probability.distributions import Distribution
from rld_opt.probability.measure import Pieces
from rld_opt.threshold.curves import Curves


def expected_means(
    later: Curves,
    below: Ints,
    offsets: Floats,
    laws: Sequence[Distribution],
    convolution: Callable[[Distribution], Convolution],
) -> Curves:
    """For each row of sub-blocks, the mean of their curves (22) over the revision (32).

    Row i has the curves `below[i]` of `later`, moved right by `offsets[i]`, and `laws[i]`.
    """
    if not (np.count_nonzero(later.left) or np.count_nonzero(later.right)):
        return _with_level_ends(later, below, offsets, laws, convolution, centre=None)
    left, right = (np.where(np.isinf(end), 0, end) for end in (later.left, later.right))
    if left.any() or right.any():
        # A sloping end stays straight beyond the revision's reach, so follow it well past there.
        reach = max(np.abs(law.measure.points[[0, -1]]).max() for law in set(laws))
        reach = 1.1 * (reach + np.abs(offsets).max()) + 1e-3 * (np.abs(later.x).max() or 1)
        least, most = later.x.min() - reach, later.x.max() + reach
        followed = later.between(
            np.where(left > 0, least - reach, -np.inf), np.where(right > 0, most + reach, np.inf)
        )
        value = _with_level_ends(followed, below, offsets, laws, convolution, centre=0.0)
        value = value.between(np.full(len(value), least), np.full(len(value), most))
        value = replace(value, left=left[below].mean(axis=1), right=right[below].mean(axis=1))
    else:
        value = _with_level_ends(later, below, offsets, laws, convolution, centre=None)

    if not np.isfinite(later.domain).any():
        return value
    # A wall must be kept whatever the revision, so it moves by the most that this can be.
    low, high = (wall[below] + offsets for wall in later.domain)
    low, high = low.max(axis=1), high.min(axis=1)
    smallest, largest = np.array([law.bounds for law in laws]).T
    np.add(low, largest, out=low, where=np.isfinite(low))
    np.add(high, smallest, out=high, where=np.isfinite(high))
    return value.between(low, high)


def _with_level_ends(
    later: Curves,
    below: Ints,
    offsets: Floats,
    laws: Sequence[Distribution],
    convolution: Callable[[Distribution], Convolution],
    centre: float | None,
) -> Curves:
    """The same, as if every curve were level beyond its outer vertices."""
    falls = [_fall(*later.vertices(owner)) for owner in range(len(later))]
    tops, bottoms = (
        later.y[end[below]].sum(1) / below.shape[1] for end in (later.first, later.last)
    )
    lines = []
    for owners, shifts, law, top, bottom in zip(below, offsets, laws, tops, bottoms, strict=True):
        alike = gather(owners, shifts)
        pooled = [falls[owner].copies(at, count / owners.size) for owner, at, count in alike]
        fallen = convolution(law)(Pieces.join(pooled), centre)
        y = np.maximum(top - fallen.cumulative, bottom)
        y[fallen.cumulative.searchsorted(fallen.total) :] = bottom
        lines.append((fallen.points, y))
    return Curves.stack(lines)


def _fall(x: Floats, y: Floats) -> Pieces:
    fall = y[:-1] - y[1:]
    return Pieces(x[:-1], np.maximum(x[1:], x[:-1]), fall)[fall > 0]


def gather(owners: Ints, offsets: Floats) -> list[tuple[int, Floats, Floats]]:
    """Each distinct owner with its distinct offsets, and how often it has each."""
    tallies: dict[int, dict[float, int]] = {}
    for owner, offset in zip(owners.tolist(), offsets.tolist(), strict=True):
        tally = tallies.setdefault(owner, {})
        tally[offset] = tally.get(offset, 0) + 1
    return [
        (owner, np.array(list(tally)), np.array(list(tally.values()), float))
        for owner, tally in tallies.items()
    ]

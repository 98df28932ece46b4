"""The cheapest few of a row of candidates, where each choice costs a solve."""

import math
from collections.abc import Callable, Iterator
from itertools import combinations, product

Subset = tuple[int, ...]
"""Indices of candidates, rising."""

Moves = Callable[[Subset, int], Iterator[Subset]]

MOST_SUBSETS = 500
"""Up to this many are all tried."""
_STARTS = 3


def is_exhaustive(candidates: int, count: int) -> bool:
    return math.comb(candidates, count) <= MOST_SUBSETS


def cheapest_subset(cost: Callable[[Subset], float], candidates: int, fewer: Subset) -> Subset:
    """With one member more than `fewer`, the cheapest subset of that size.

    Where there are too many to try, it descends from several starts, and ends at one that no
    exchange of a member and no shift of neighbouring members improves. `cost` should remember.
    """
    count = len(fewer) + 1
    if count == 1 or is_exhaustive(candidates, count):
        return min(combinations(range(candidates), count), key=cost)
    starts = _best_in_each_gap(cost, candidates, fewer)[:_STARTS]
    best = min((_descend(cost, candidates, start, _shifts) for start in starts), key=cost)
    return _descend(cost, candidates, best, _shifts, _exchanges)


def _best_in_each_gap(cost: Callable[[Subset], float], size: int, held: Subset) -> list[Subset]:
    gaps = map(range, [0, *(member + 1 for member in held)], [*held, size])
    return sorted(
        (min((_joined(held, new) for new in gap), key=cost) for gap in gaps if gap), key=cost
    )


def _descend(cost: Callable[[Subset], float], size: int, subset: Subset, *kinds: Moves) -> Subset:
    while True:
        for moves in kinds:
            if cost(best := min(moves(subset, size), key=cost, default=subset)) < cost(subset):
                subset = best
                break
        else:
            return subset


def _shifts(subset: Subset, size: int) -> Iterator[Subset]:
    """Each run of members a place earlier or later, and each two neighbours by up to two places."""
    steps = {
        (0,) * first + (step,) * (last - first)
        for first, last in combinations(range(len(subset) + 1), 2)
        for step in (-1, 1)
    }
    pairs = list(product(range(-2, 3), repeat=2))
    steps |= {(0,) * first + pair for first in range(len(subset) - 1) for pair in pairs}
    for step in sorted(steps):
        moved = sorted({*map(sum, zip(subset, step, strict=False)), *subset[len(step) :]})
        if len(moved) == len(subset) and moved[0] >= 0 and moved[-1] < size:
            yield tuple(moved)


def _exchanges(subset: Subset, size: int) -> Iterator[Subset]:
    for others in combinations(subset, len(subset) - 1):
        yield from (_joined(others, new) for new in range(size) if new not in subset)


def _joined(subset: Subset, new: int) -> Subset:
    return tuple(sorted((*subset, new)))

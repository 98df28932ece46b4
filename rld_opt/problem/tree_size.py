"""Where the levels of a timed tree lie, and how many branches lead to each."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.model.model import Model
from rld_opt.problem.cutting import Branches
from rld_opt.trees.paths import branch_counts
from rld_opt.values import is_list

MOST_PATHS = 2048
_MOST_NODES, _DECISIONS = 128, 12_500
"""The most nodes on the level above the leaves, and the most of those times the periods."""
_USUAL_LEVELS = 5
_OUTCOMES = 15_000
"""Leaves times periods, unless that leaves a node fewer than `_FEWEST_LEAVES`."""
_FEWEST_LEAVES, _MOST_LEAVES = 12, 200
_CURVED = 16
"""An outcome whose price is a curve takes the LP about as long as so many at a flat price."""


@dataclass(frozen=True)
class Size:
    """What decides the shape of a tree, besides the times of the closes."""

    branches: Branches
    joint: bool
    """Whether it matters how the last errors of the periods go together, as to a tail cost."""
    effort: int
    """The work of an outcome, in outcomes at a flat price."""

    @staticmethod
    def of(model: Model, branches: Branches) -> "Size":
        settled = [offer for key, offer in model.offers() if key.startswith("settlement")]
        curved = (model.penalty and model.penalty.function) or any(
            offer.function or np.any(offer.slope) or len(offer.steps or ()) > _CURVED
            for offer in settled
        )
        return Size(branches, bool(model.risk_aversion), _CURVED if curved else 1)

    def levels(self, closes: Any, known: Any, spread: Floats) -> tuple[Any, list[int]]:
        """The times of the levels between root and leaves, and the branches into each level.

        The arguments are those of `Revisions`.
        """
        markets, periods = closes.shape
        work = periods * (self.effort if self.branches is None else 1)
        room = int(np.clip(_DECISIONS // work, 4, _MOST_NODES))
        if self.branches is None:
            most = room.bit_length() - 2
            usual = 2 if self.effort > 1 else 3 if self.joint else _USUAL_LEVELS
        elif is_list(self.branches):
            most = usual = np.size(self.branches) - 1
        else:
            each = branch_counts(self.branches, 1, periods)[0]
            most = usual = max(int(math.log(room, max(each, 2)) + 1e-9), markets - 1)
        times = _level_times(closes, known, spread, most, min(most, usual))
        counts = self._usual(times.size, room, work) if self.branches is None else self.branches
        return times, branch_counts(counts, times.size + 1, periods)

    def _usual(self, levels: int, room: int, work: int) -> list[int]:
        """Two branches at each level, doubled in turn while there is `room`, then the leaves."""
        counts = [2] * levels
        for level in [*range(levels)] * 4:
            if 2 * math.prod(counts) <= room // (4 if self.joint else 2):
                counts[level] *= 2
        nodes = math.prod(counts)
        leaves = int(np.clip(_OUTCOMES // (work * nodes), _FEWEST_LEAVES, _MOST_LEAVES))
        if self.joint:
            leaves = max(min(MOST_PATHS, 3 * _OUTCOMES // work) // nodes, leaves)
        return [*counts, leaves]


def _level_times(closes: Any, known: Any, spread: Floats, most: int, usual: int) -> Any:
    """At most so many times, so that a level lies between two markets' closes for each period.

    Where there is room, more are spread over the closes, so that a store learns bit by bit.
    """
    last, closes, known = known.max(), closes[:-1], known[:-1]
    useful = (spread > 0) & (known > closes)
    times = known[:0].ravel()
    for market in np.argsort(-spread.sum(axis=1), kind="stable"):
        needed = times
        for start, end in np.column_stack([closes[market], known[market]])[useful[market]]:
            if needed.size <= most and not ((start < needed) & (needed <= end)).any():
                needed = np.append(needed, end)
        times = needed if needed.size <= most else times
    free = np.setdiff1d(known[useful], times)
    while free.size and times.size < usual:
        farthest = np.argmax(np.abs(free[:, None] - np.append(times, last)).min(axis=1))
        times, free = np.append(times, free[farthest]), np.delete(free, farthest)
    return np.sort(times)

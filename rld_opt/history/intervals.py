"""Values that hold over intervals, and their means over periods of any other length."""

from dataclasses import dataclass, replace

import numpy as np

from rld_opt.arrays import Floats, Ints, ranges
from rld_opt.history.stamps import DAY, HOUR, MINUTE

LASTING_RUN = 12
"""So many equal gaps in a row are a resolution, where fewer may be rows that are missing."""
_SHORT_RUN = 3
"""So many are enough at either end of a file, or if they are finer than the rest."""


@dataclass(frozen=True)
class Intervals:
    """Values in the order of their intervals, which do not overlap.

    With `issued`, an interval has a value for each issue of a forecast, the oldest first.
    """

    start: Floats
    length: Floats
    value: Floats
    issued: Floats | None = None
    measured_over: Floats | None = None
    """The length of a value's own interval, where this one is only a part of it."""

    def per_hour(self) -> "Intervals":
        """Energy in each interval as power."""
        length = self.length if self.measured_over is None else self.measured_over
        return replace(self, value=self.value * (HOUR / length))

    def widened(self, length: Floats, *, backwards: bool) -> "Intervals":
        """Each value held for `length`, over the finer intervals that other issues have there."""
        assert self.issued is not None
        firsts = np.flatnonzero(np.diff(self.start, prepend=-np.inf))
        begin = self.start + (self.length - length) * backwards
        row, piece = _pairs(*np.searchsorted(self.start[firsts], [begin, begin + length]))
        order = np.lexsort([self.issued[row], piece])
        row, piece = row[order], firsts[piece[order]]
        return Intervals(
            self.start[piece], self.length[piece], self.value[row], self.issued[row], length[row]
        )

    def averaged(self, starts: Floats, length: float, known_at: Floats | None = None) -> Floats:
        """The mean over each period, or NaN unless all of it has a value.

        Of several issues, a period gets the last one made by its time in `known_at`.
        """
        new = np.diff(self.start, prepend=-np.inf) > 0
        first_rows = np.flatnonzero(new)
        begin, end = self.start[first_rows], (self.start + self.length)[first_rows]
        period, piece = _pairs(
            np.searchsorted(end, starts, side="right"), np.searchsorted(begin, starts + length)
        )
        share = np.minimum(end[piece], starts[period] + length)
        share = (share - np.maximum(begin[piece], starts[period])) / length
        if self.issued is None or known_at is None:
            values = self.value[piece]
        else:
            issues, rank = np.unique(self.issued, return_inverse=True)
            seen = np.searchsorted(issues, known_at, side="right")[period]
            order = (np.cumsum(new) - 1) * len(issues) + rank
            rows = np.searchsorted(order, piece * len(issues) + seen) - 1
            values = np.where(rows >= first_rows[piece], self.value[rows], np.nan)
        covered = np.bincount(period, share, len(starts)) > 1 - 1e-9
        return np.where(covered, np.bincount(period, share * values, len(starts)), np.nan)


def _pairs(first: Ints, beyond: Ints) -> tuple[Ints, Ints]:
    """Every position `i` with each number from `first[i]` up to `beyond[i]`."""
    counts = np.maximum(beyond - first, 0)
    return np.repeat(np.arange(len(counts)), counts), ranges(first, counts)


def resolutions(times: Floats) -> Floats:
    """The spacing that prevails at each of two or more rising times. It may change midway."""
    gaps = np.diff(times)
    # A day with a clock change is still a day.
    gaps[np.abs(gaps - DAY) == HOUR] = DAY
    run_starts = np.flatnonzero(np.diff(gaps, prepend=0))
    run_lengths = np.diff(run_starts, append=len(gaps))
    run_gaps, usual = gaps[run_starts], _usual(gaps)
    lasting = (run_lengths >= LASTING_RUN) | ((run_gaps < usual) & (run_lengths >= _SHORT_RUN))
    edges = [0, -1]
    lasting[edges] |= (run_lengths[edges] >= _SHORT_RUN) & (run_gaps[edges] <= HOUR)
    # Among finer rows, one gap of the usual size is a hole.
    lasting |= (run_gaps == usual) & (run_lengths > (run_gaps[lasting] < usual).any())
    settled = np.flatnonzero(np.repeat(lasting, run_lengths))
    following = np.searchsorted(settled, np.arange(len(gaps)))
    after = gaps[settled[np.minimum(following, len(settled) - 1)]]
    before = gaps[settled[np.maximum(following - 1, 0)]]
    # Before a hole, the earlier spacing holds if the hole is a whole number of its steps.
    steps = np.where(gaps % before == 0, before, np.minimum(before, after))
    steps[settled] = gaps[settled]
    return np.append(steps, steps[-1])


def _usual(gaps: Floats) -> float:
    """The shortest of the frequent gaps, or the median where times are irregular."""
    sizes, counts = np.unique(gaps, return_counts=True)
    frequent = (counts >= len(gaps) / 5) | (np.cumsum(counts) >= len(gaps) / 2)
    return float(sizes[np.argmax(frequent)])


def fitted(times: Floats, steps: Floats, *, reach: bool) -> Floats:
    """`steps` as lengths that stop at the next time.

    With `reach` they also extend to a next time that is slightly late, as a logger's may be.
    """
    gaps = np.diff(times, append=times[-1] + steps[-1])
    late = reach & (gaps < 1.5 * steps) & (gaps % (5 * MINUTE) > 0)
    long_day = reach & (steps == DAY) & (gaps == DAY + HOUR)
    return np.where((gaps < steps) | late | long_day, gaps, steps)

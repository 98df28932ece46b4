"""From rows in any order to one value for each interval of a column."""

from dataclasses import dataclass, field

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.errors import InputError
from rld_opt.files.cells import counted
from rld_opt.history.intervals import LASTING_RUN, Intervals, fitted, resolutions
from rld_opt.history.rows import Rows
from rld_opt.history.stamps import DAY, HOUR, spell_seconds, spell_time
from rld_opt.model.sources import Source


@dataclass
class Columns:
    """Puts the columns of `rows` in order. `period` is the length of a row that stands alone."""

    rows: Rows
    source: Source
    period: float
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        timeline = self.rows.timeline
        self.times, first, self.time_of_row = np.unique(
            timeline.at, return_index=True, return_inverse=True
        )
        self.stated = timeline.length is not None or self.source.resolution is not None
        if timeline.length is not None:
            self.steps = timeline.length[first]
        elif self.source.resolution is not None:
            self.steps = np.full(len(first), self.source.resolution.total_seconds())
        else:
            self.steps = self._spacing(self.times)
        if not self.stated and self.steps.min() > DAY:
            raise InputError(
                "the rows lie more than a day apart. Check the dates and day_first, or set "
                'resolution to the time for which a value holds, such as resolution = "1h".'
            )

    def intervals(self, name: str, *, by_issue: bool) -> Intervals:
        """The values of a column, one for each time, or with `by_issue` each time and issue."""
        issued = self.rows.issued if by_issue else None
        keys = [self.time_of_row] if issued is None else [issued, self.time_of_row]
        values = self.rows.values[name]
        order = np.lexsort(keys)
        if blanks := int(np.isnan(values).sum()):
            self.notes.append(f'"{name}" has no value in {counted(blanks, "row")}')
        if blanks == len(values):
            raise InputError(f'column "{name}" holds no numbers. Name one that does.')
        order = order[~np.isnan(values[order])]
        firsts = np.flatnonzero(np.any([np.diff(key[order], prepend=-np.inf) for key in keys], 0))
        merged = self._merged(name, order, firsts)
        rows = order[firsts]
        which = self.time_of_row[rows]
        length = self._lengths(which[np.diff(which, prepend=-1) > 0])[which]
        start = self.times[which] - length * self.rows.timeline.ends
        if issued is None:
            return Intervals(start, length, merged)
        intervals = Intervals(start, length, merged, issued[rows])
        stated = self.rows.timeline.length
        own = _spacing_in_issue(self.times[which], issued[rows]) if stated is None else stated[rows]
        if self.source.resolution is not None or not (own > length).any():
            return intervals
        self.notes.append("issues differ in resolution, and the coarser are repeated")
        return intervals.widened(np.maximum(own, length), backwards=self.rows.timeline.ends)

    def span(self) -> tuple[float, float]:
        """From the start of the first row to the end of the last."""
        first, last = self.times[[0, -1]] - self.steps[[0, -1]] * self.rows.timeline.ends
        return first, last + self.steps[-1]

    def _spacing(self, times: Floats) -> Floats:
        if len(times) < 2:
            return np.full(len(times), self.period)
        return resolutions(-times[::-1])[::-1] if self.rows.timeline.ends else resolutions(times)

    def _lengths(self, valued: Ints) -> Floats:
        """The length at each of the table's times, for a column that has values at `valued`."""
        times, steps = self.times[valued], self.steps[valued]
        if not self.stated and LASTING_RUN <= len(valued) < len(self.times):
            # Half-hourly values may share their rows with quarter-hourly ones.
            own = self._spacing(times)
            steps = np.where(own <= HOUR, np.maximum(own, steps), steps)
        changes = np.flatnonzero(np.diff(steps) * (np.abs(steps - DAY) > HOUR)[1:])
        kept = [spell_seconds(step) for step in steps[[0, *(changes[:3] + 1)]]]
        if changes.size:
            self.notes.append(
                f"the resolution goes from {' to '.join(kept)}{' and on' * (changes.size > 3)}, "
                f"first near {spell_time(times[changes[0] + 1])} UTC (see resolution)"
            )
        elif steps[0] != self.period:
            verb = "averaged" if steps[0] < self.period else "repeated"
            self.notes.append(f"values every {kept[0]} are {verb} to {spell_seconds(self.period)}")
        lengths = np.zeros(len(self.times))
        reach = self.rows.timeline.length is None
        if self.rows.timeline.ends:
            lengths[valued] = fitted(-times[::-1], steps[::-1], reach=reach)[::-1]
        else:
            lengths[valued] = fitted(times, steps, reach=reach)
        return lengths

    def _merged(self, name: str, order: Ints, firsts: Ints) -> Floats:
        """One value for each run of rows that begins at one of `firsts`."""
        values, rule = self.rows.values[name][order], self.source.duplicates
        if len(firsts) == len(order):
            return values
        sizes = np.diff(firsts, append=len(order))
        spare = counted(len(order) - len(firsts), "row")
        if rule is None:
            self._refuse_conflicts(name, order, np.repeat(firsts, sizes))
            self.notes.append(f"{spare} left out: the same time and value again")
        else:
            self.notes.append(f"{spare} merged with others of the same time, taking the {rule}")
        if rule == "sum":
            # A sum that lacks one of its parts would be too small.
            whole = sizes >= np.median(sizes)
            if not whole.all():
                self.notes.append(f"{counted(np.sum(~whole), 'sum')} left out: a part is missing")
            return np.where(whole, np.add.reduceat(values, firsts), np.nan)
        if rule == "mean":
            return np.asarray(np.add.reduceat(values, firsts) / sizes)
        return values[firsts + sizes - 1 if rule == "last" else firsts]

    def _refuse_conflicts(self, name: str, order: Ints, first_of: Ints) -> None:
        values, table = self.rows.values[name], self.rows.table
        if (clashes := np.flatnonzero(values[order] != values[order[first_of]])).size:
            one, other = order[first_of[clashes[0]]], order[clashes[0]]
            raise InputError(
                f'{table.place(one)} and {table.place(other)} give "{name}" two different values '
                f"for one time, {spell_time(self.rows.timeline.at[one])} UTC: {values[one]:.10g} "
                f"and {values[other]:.10g}. Select rows with where, set timezone if the clock went "
                'back then, or set duplicates = "first", "last", "mean" or "sum".'
            )


def _spacing_in_issue(times: Floats, issued: Floats) -> Floats:
    """For each row, how far apart the times of its issue lie. Zero if too few rows show it."""
    _, issue, sizes = np.unique(issued, return_inverse=True, return_counts=True)
    order = np.argsort(issue, kind="stable")
    gaps = np.where(np.diff(issue[order]), np.inf, np.diff(times[order]))
    least = np.minimum.reduceat(np.append(gaps, np.inf), np.cumsum(sizes) - sizes)
    return np.where((sizes >= LASTING_RUN) & (least <= HOUR), least, 0)[issue]

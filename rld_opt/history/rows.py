"""From a table to its rows of data, each with its time. Every row left out is counted."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rld_opt.arrays import Flags, Floats
from rld_opt.errors import InputError, suggest
from rld_opt.files.cells import counted, distinct
from rld_opt.files.numbers import are_numbers, is_total
from rld_opt.files.table import Table
from rld_opt.history.overlaps import repeated_downloads
from rld_opt.history.stamps import HOUR, spell_time
from rld_opt.history.times.columns import Written, read_written, unreadable
from rld_opt.history.times.dates import settle_day_first
from rld_opt.history.times.timeline import TimeColumn, Timeline
from rld_opt.history.values import read_values
from rld_opt.history.wide import unstacked
from rld_opt.model.sources import Source, as_tuple

Names = tuple[str, ...]


@dataclass(frozen=True)
class Rows:
    """The rows of `table` that hold data, in the order of the file."""

    table: Table
    timeline: Timeline
    issued: Floats | None
    values: dict[str, Floats]
    notes: list[str]
    """What was assumed on the way. The table has the notes on rows that were left out."""

    def take(self, rows: Flags, others: str) -> "Rows":
        """These rows only. `others` says what the rest are."""
        if rows.all():
            return self
        at, length = self.timeline.at, self.timeline.length
        return Rows(
            self.table.take(rows, others),
            replace(self.timeline, at=at[rows], length=None if length is None else length[rows]),
            None if self.issued is None else self.issued[rows],
            {name: column[rows] for name, column in self.values.items()},
            self.notes,
        )


def read_rows(
    table: Table, source: Source, time: Names, issued: Names, columns: Sequence[str], zone: str
) -> Rows:
    """The `columns` of the rows that `source` selects. `zone` is that of times that state none."""
    notes: list[str] = []
    table, time = unstacked(_filtered(table, source), time, columns, notes)
    written = read_written(table, time, source, zone, notes)
    keep = _rows_with_a_time(table, written, time, columns)
    table = table.take(keep, "titles, units, totals or footers, with no time")
    times = {time: written.take(keep)}
    values = {name: read_values(table, name, source, notes) for name in columns}
    filled: Flags = np.logical_or.reduce([~np.isnan(column) for column in values.values()])
    if not filled.any():
        raise InputError(f'column "{columns[0]}" holds no numbers. Name one that does.')
    if issued:
        times[issued] = read_written(table, issued, source, zone, notes)
        keep, others = times[issued].at.dated(), "no value and no time of issue"
        if (rows := np.flatnonzero(~keep & filled)).size:
            raise unreadable(table, rows[0], issued)
    else:
        keep, others = ~_dated_remarks(table, time[0], filled), "titles or footers with a date"
    if source.time_format and not any(written.patterned for written in times.values()):
        reason = f'"{table.text(time[0])[0]:.60}" does not fit time_format. Correct that key.'
        raise table.fault(0, time[0], reason)
    if not keep.all():
        table, filled = table.take(keep, others), filled[keep]
        times = {names: written.take(keep) for names, written in times.items()}
        values = {name: column[keep] for name, column in values.items()}
    day_first = settle_day_first(table, times, source.day_first, notes)
    clocks = {
        names: TimeColumn(table, names, written, day_first, source, zone, notes)
        for names, written in times.items()
    }
    issues = clocks[issued].latest() if issued else None
    timeline = clocks[time].timeline(filled, np.zeros(len(table)) if issues is None else issues)
    exists = ~np.isnan(timeline.at)
    if source.skipped_hour is None and (filled & ~exists).any():
        _refuse_skipped_hour(clocks[time], values, exists, filled)
    found = Rows(table, timeline, issues, values, notes)
    found = found.take(exists, "in the hour that spring skips")
    if source.duplicates != "sum":
        return found
    again = repeated_downloads(found.table, found.timeline.at, found.issued, found.values.values())
    return found.take(~again, "the same again, where downloads overlap")


def _filtered(table: Table, source: Source) -> Table:
    for name, choices in (source.where or {}).items():
        keep = table.holds(name, as_tuple(choices))
        if not keep.any():
            first = str(next(iter(as_tuple(choices)), ""))
            offer = suggest(first, distinct(table.text(name))[0][:1000])
            raise InputError(f'where: no row has {choices!r} in "{name}". {offer}')
        table = table.take(keep, f'where, for their "{name}"')
    return table


def _rows_with_a_time(table: Table, written: Written, time: Names, columns: Sequence[str]) -> Flags:
    """A row without a time may go if it has no value or is a total; else its time is damaged."""
    timed = written.at.dated()
    if not timed.any():
        raise unreadable(table, int(np.argmax(table.text(time[0]) != "")), time)
    if timed.all():
        return timed
    others, rows = table.take(~timed), np.flatnonzero(~timed)
    valued = np.any([are_numbers(others.text(name)) for name in columns], axis=0)
    first, last = np.flatnonzero(timed)[[0, -1]]
    for row, *cells in zip(
        rows[valued], *(others.text(name)[valued] for name in time), strict=True
    ):
        if not any(map(is_total, cells)) and (first < row < last or re.match(r"\d", cells[0])):
            raise unreadable(table, row, time)
    return timed


def _dated_remarks(table: Table, name: str, filled: Flags) -> Flags:
    """Rows above or below all values whose time is written as no other is: that of the export."""
    first, last = np.flatnonzero(filled)[[0, -1]]
    outside = np.ones(len(table), dtype=bool)
    outside[first : last + 1] = False
    if outside.any():
        shape = distinct(table.text(name), shapes=True)[1]
        outside &= np.bincount(shape)[shape] == 1
    return outside


def _refuse_skipped_hour(
    clock: TimeColumn, values: dict[str, Floats], exists: Flags, filled: Flags
) -> None:
    """Values at a time that never was betray a wrong zone, unless they are zeros or copies."""
    wall, rows = clock.wall(), np.flatnonzero(filled & ~exists)
    hours = np.unique(wall[rows] // HOUR)
    near = exists & np.isin(wall // HOUR, [hours - 1, hours + 1])
    for column in values.values():
        odd = column[rows][~np.isnan(column[rows])]
        if odd.size and np.isin(odd, [0, *column[near]]).all():
            return
    raise clock.table.fault(
        rows[0],
        clock.names[-1],
        f"{spell_time(wall[rows[0]])} does not exist in {clock.zone}, whose clock skips that hour, "
        f"yet values stand in {counted(len(rows), 'such row')}. Correct timezone, or set "
        'skipped_hour = "drop".',
    )

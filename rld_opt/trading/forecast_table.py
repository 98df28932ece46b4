"""A table of the latest forecast or the position, whose columns nobody has described."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.errors import InputError, Option, located, suggest
from rld_opt.files.cells import TEXT, distinct, fold
from rld_opt.files.embedded import Embedded
from rld_opt.files.headers import INDEX
from rld_opt.files.numbers import are_numbers
from rld_opt.files.table import Table, read_table
from rld_opt.files.text import read_bytes
from rld_opt.history.intervals import Intervals
from rld_opt.history.sources import Request, read_sources
from rld_opt.history.stamps import DAY, HOUR, read_stamps
from rld_opt.history.values import read_values
from rld_opt.model.model import Model
from rld_opt.model.sources import Source, as_tuple

_COUNTER = re.compile(r"(settlement|delivery)?(hour(ending)?|he|block|period|interval|quarter)")
_TIME = re.compile(r"date|time")
_WITHOUT_DATES = {"time", "sheet", "header", "decimal", "missing", "resolution"}


@dataclass(frozen=True, eq=False)
class Values:
    """Numbers in order: `Intervals` without dates."""

    value: Floats
    length: float | None = None
    """The seconds for which each holds, if the table shows that."""
    clock: float | None = None
    """The seconds after midnight at which the first begins, if the table shows that."""


class ForecastTable:
    """A table whose columns are told by their names and their content, unless `read` says."""

    def __init__(self, model: Model, given: Any, read: Mapping[str, Any], notes: list[str]) -> None:
        self.model, self.notes, self.keys = model, notes, dict(read)
        if isinstance(given, str | os.PathLike):
            self.file = Embedded.of_bytes(str(given), read_bytes(given))
        else:
            unnamed = given.index.names == [None] and given.index.dtype.kind not in "iufm"
            self.file = Embedded.of_frame(given.rename_axis("time") if unnamed else given)
        self.named = self.keys.pop("column", None)
        with located(Option("read")):
            if "file" in self.keys:
                raise InputError("file: the forecast names it. Remove this key.")
            self.source = Source(file=self.file, **{"time": "time", **self.keys})
        known = [*as_tuple(self.named), *as_tuple(self.source.time) * ("time" in self.keys)]
        read_as = partial(read_table, self.file, sheet=self.source.sheet)
        self.table = read_as(columns=list(map(str, known)), header=self.source.header)
        if len(self.table.columns) == 1 and self._lacks_header():
            self.source = self.source.replace(header=False)
            self.table = read_as(columns=["1"], header=False)
        self.time = as_tuple(self.source.time) if "time" in self.keys else _time_of(self.table)
        if self.source.time_format and "time" not in self.keys:
            self.time = self.time or self.table.columns[:1]

    def column(self, role: str, beside: str) -> str:
        """The column that is named so, or the only one with numbers."""
        table = self.table
        if self.named is not None or table.has(role):
            return str(self.named or role)
        if self._lacks_header():
            raise InputError(
                f'{table.name}: the first row holds numbers. Put "{role}" above them, or set '
                "header = false."
            )
        taken = {fold(name) for name in (*self.time, beside, INDEX)}
        found = [
            name
            for name in table.columns
            if fold(name) not in taken and are_numbers(table.text(name)).any()
        ]
        if len(found) != 1:
            raise InputError(
                f'{table.name}: there is no column "{role}", and {len(found) or "no"} others hold '
                f"numbers. Rename one{', or name it with --column' * (role == 'forecast')}. "
                + suggest(role, table.columns)
            )
        if len(table.columns) > 1:
            self.notes.append(f'The {role} is the column "{found[0]}" of {table.name}.')
        return found[0]

    def columns(self, *names: str) -> Sequence[Values | Intervals]:
        """The numbers as they stand in the table."""
        dated = self.source.time_format or any(_has_dates(self.table, name) for name in self.time)
        if not dated and len(self.time) < 2:
            return self._in_order(names)
        reading = read_sources([Request(self.source.replace(time=self.time), names)], self.model)[0]
        self.notes += reading.notes
        return [reading.plain[name] for name in names]

    def _in_order(self, names: tuple[str, ...]) -> list[Values]:
        """The columns of a table without dates, sorted by its clock or its counter."""
        table, source = self.table, self.source
        if unused := sorted(set(self.keys) - _WITHOUT_DATES):
            raise InputError(
                Option("read"), f": {table.name} has no dates for {unused[0]}. Remove that key."
            )
        if self.time:
            table = table.with_numbers([*self.time, *names])
        order, step, clock = _sequence(table, *self.time)
        step = source.resolution.total_seconds() if source.resolution else step
        notes = list(table.notes)
        columns = [read_values(table, name, source, notes) for name in names]
        for name, values in zip(names, columns, strict=True):
            if np.isnan(values).any():
                reason = "there is no value. Fill it in."
                raise table.fault(np.argmax(np.isnan(values)), name, reason)
        self.notes += [f"{note} (in {table.name})." for note in notes]
        return [Values(values[order], step, clock) for values in columns]

    def _lacks_header(self) -> bool:
        # Beside an index, pandas heads a column that has no name with 0.
        numbers = are_numbers(np.array(self.table.columns, TEXT)).any()
        return self.source.header and not self.table.has(INDEX) and bool(numbers)


def _has_dates(table: Table, name: str) -> bool:
    """Numbers count as dates, as a workbook's do, only under a header that says so."""
    text = table.text(name)
    cells = text if _TIME.search(fold(name)) else text[~are_numbers(text)]
    return bool(cells.size) and 2 * read_stamps(cells)[0].dated().sum() > np.sum(text != "")


def _has_clock(table: Table, name: str) -> bool:
    text = table.text(name)
    return bool(2 * np.sum(np.strings.find(text, ":") > 0) > len(text))


def _time_of(table: Table) -> tuple[str, ...]:
    """The columns that place a row: a date, a clock or a counter, or a date and those."""
    dated = [name for name in table.columns if _has_dates(table, name)]
    within = [
        name
        for name in table.columns
        if name not in dated and (_has_clock(table, name) or _COUNTER.fullmatch(fold(name)))
    ]
    if not dated:
        return tuple(sorted(within, key=lambda name: not _has_clock(table, name))[:1])
    # The column that tells the most rows apart is no time of issue. Of equals, UTC is the surest.
    best = max(dated, key=lambda name: (len(distinct(table.text(name))[0]), "utc" in fold(name)))
    if read_stamps(table.text(best))[0].shows_clock():
        return (best,)
    clocks = [name for name in within if _has_clock(table, name)]
    return (best, *(clocks or within)[:2])


def _sequence(table: Table, name: str | None = None) -> tuple[Any, float | None, float | None]:
    """The order of the rows, the seconds between them, and the clock at the first."""
    if name is None:
        # A value that is left blank would move every later one. Double spacing would not.
        spacing = np.diff(table.row_numbers)
        if (spacing > 1).any() and (spacing.size == 1 or np.ptp(spacing)):
            reason = "the row above is blank. Fill it in or delete it, or add times."
            raise table.fault(np.argmax(spacing) + 1, table.columns[0], reason)
        return slice(None), None, None
    by_clock = _has_clock(table, name)
    marks = read_stamps(table.text(name))[0].clock if by_clock else table.numbers(name)
    order = np.argsort(marks, kind="stable")
    gaps = np.diff(marks[order])
    step = float(gaps.min(initial=np.inf, where=gaps > 0)) if by_clock else 1.0
    if (faulty := np.concatenate([np.isnan(marks[order[:1]]), gaps != step])).any():
        reason = "the rows do not follow each other evenly here. Give one for each, or add dates."
        raise table.fault(order[np.argmax(faulty)], name, reason)
    if not by_clock:
        return order, HOUR if re.search("hour|^he$", fold(name)) else None, None
    if not gaps.size:
        return order, None, float(marks[0])
    # A day that ends with 24:00 is stamped at the ends of its intervals.
    return order, step, float(marks[order[0]]) - step * (marks[order[-1]] == DAY)

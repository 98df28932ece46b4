"""The one table reader, for histories, trees, prices and forecasts."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints
from rld_opt.errors import InputError, located, suggest
from rld_opt.files.cells import Column, Texts, comparable, counted, distinct, fold
from rld_opt.files.embedded import Embedded
from rld_opt.files.formats import read_sheets
from rld_opt.files.numbers import CellError, are_numbers, read_numbers, shown_mark
from rld_opt.files.sheets import INDEX, Sheet, Wanted
from rld_opt.files.text import read_bytes
from rld_opt.files.typed import read_frame
from rld_opt.files.writing import unguarded

if TYPE_CHECKING:
    import pandas as pd

_LARGEST = 1e15


@dataclass(frozen=True, repr=False, eq=False)
class Table:
    """Named columns. A name matches whatever its letter case, spaces and underscores."""

    name: str
    columns: tuple[str, ...]
    row_numbers: Ints
    """As a spreadsheet numbers the rows."""
    notes: tuple[str, ...]
    """What was left out or evened out, with counts."""
    _cells: tuple[Column, ...]
    _labels: tuple[str, ...]
    _sheet_of_row: Ints
    _sample: tuple[Texts, ...]
    _comma_separated: bool

    def __len__(self) -> int:
        return len(self.row_numbers)

    def has(self, name: str) -> bool:
        return fold(name) in map(fold, self.columns)

    def text(self, name: str) -> Texts:
        """A column as text, with "" where blank and without the guard that `write_csv` adds."""
        text = self._column(name).spelt()
        if (rows := np.flatnonzero(np.strings.find(text, "'") >= 0)).size:
            text = text.copy()
            text[rows] = list(map(unguarded, text[rows].tolist()))
        return text

    def numbers(
        self, name: str, *, decimal: str | None = None, missing: Sequence[str | float] = ()
    ) -> Floats:
        """A column as numbers, with NaN for blanks, the usual markers and those in `missing`."""
        column = self._column(name)
        values = column.stored_or_nan()
        written = column.text != ""
        if missing:
            written &= ~self.holds(name, [marker for marker in missing if isinstance(marker, str)])
        try:
            text = column.text if written.all() else column.text[written]
            values[written] = read_numbers(text, decimal=decimal, elsewhere=self._decimal_mark)
        except CellError as error:
            raise self.fault(np.flatnonzero(written)[error.row], name, str(error)) from None
        values[np.isin(values, [cell for cell in missing if not isinstance(cell, str)])] = np.nan
        if (rows := np.flatnonzero(np.abs(values) > _LARGEST)).size:
            reason = f"{values[rows[0]]:g} is too large. Correct it, or leave the cell blank."
            raise self.fault(rows[0], name, reason)
        return values

    def holds(self, name: str, choices: Sequence[str | float]) -> Flags:
        """The rows whose cell is one of `choices`, whatever its letter case and spacing."""
        cells, codes = distinct(self.text(name))
        wanted = {comparable(choice) for choice in choices}
        return np.array([comparable(cell) in wanted for cell in cells], dtype=bool)[codes]

    def take(self, rows: Flags, note: str = "") -> "Table":
        """The table of these rows only. `note` says what the others are, and is given a count."""
        if rows.all():
            return self
        left_out = f"{counted(int((~rows).sum()), 'row')} left out: {note}"
        return replace(
            self,
            row_numbers=self.row_numbers[rows],
            notes=(*self.notes, left_out) if note else self.notes,
            _cells=tuple(column.take(rows) for column in self._cells),
            _sheet_of_row=self._sheet_of_row[rows],
        )

    def with_numbers(self, names: Sequence[str]) -> "Table":
        """Without the rows that have no number in any of these columns, unless none has one."""
        valued = np.zeros(len(self), dtype=bool)
        for column in map(self._column, names):
            if not valued.all():
                valued |= ~np.isnan(column.stored_or_nan()) | are_numbers(column.text)
        return self.take(valued | ~valued.any(), "titles, units or footers, with no number")

    def place(self, row: int | np.integer) -> str:
        """Where the user finds the row at this position, such as "row 12"."""
        label = self._labels[self._sheet_of_row[row]] if len(self._labels) > 1 else ""
        return f"row {self.row_numbers[row]}{f' of {label}' if label else ''}"

    def fault(self, row: int | np.integer, column: str, reason: str) -> InputError:
        """The error to raise about one cell."""
        return InputError(f'{self.name}: {self.place(row)}, column "{column}": {reason}')

    def _column(self, name: str) -> Column:
        alike = [at for at, column in enumerate(self.columns) if fold(column) == fold(name)]
        if not alike:
            offer = suggest(name, self.columns)
            raise InputError(f'{self.name}: there is no column "{name}". {offer}')
        alike = [at for at in alike if self.columns[at] == name] or alike
        first, *others = (self._cells[at] for at in alike)
        if any((other.spelt() != first.spelt()).any() for other in others):
            raise InputError(f'{self.name}: {len(alike)} columns are named "{name}". Rename one.')
        return first

    def _decimal_mark(self, sign: str) -> str | None:
        """What the rest of the table says about a column whose numbers all look like 1.234."""
        if mark := shown_mark([*self._sample, *(column.text for column in self._cells)]):
            return mark
        # Where the comma is the decimal mark, it does not separate cells.
        return "." if sign == "." and self._comma_separated else None


def read_table(
    source: "str | os.PathLike[str] | Embedded | pd.DataFrame",
    *,
    columns: Sequence[str],
    others: bool = True,
    sheet: str | None = None,
) -> Table:
    """Read a text table, a workbook, a Parquet file, an archive of these, or a frame.

    The header is the row that holds all of `columns`. The other columns are read too, unless
    `others` is false. Sheets and members that have the columns follow one another, unless
    `sheet` picks one.
    """
    content: bytes | pd.DataFrame
    if isinstance(source, str | os.PathLike):
        name, content = str(source), read_bytes(source)
    elif isinstance(source, Embedded):
        name, content = source.name, source.content
    else:
        name, content = "the frame", source
    wanted = Wanted(columns, others)
    with located(name):
        if isinstance(content, bytes):
            sheets, passed_over = read_sheets(content, wanted, sheet)
        else:
            sheets, passed_over = [read_frame(content, wanted)], []
        table = _without_filler(_stack(name, sheets, passed_over))
        if not len(table):
            raise InputError("there are no rows below the header. Download or save it again.")
    return table


def _stack(name: str, sheets: list[Sheet], passed_over: list[str]) -> Table:
    first = sheets[0]
    notes = [note for sheet in sheets for note in sheet.notes]
    if passed_over:
        notes.append(f"not read, as the columns are not there: {', '.join(passed_over):.200}")
    cells = first.columns
    if len(sheets) > 1:
        notes.append(f"{len(sheets)} sheets or files read as one")
        aligned = (_aligned(sheet, first) for sheet in sheets)
        cells = [Column.stack(parts) for parts in zip(*aligned, strict=True)]
    return Table(
        name,
        tuple(first.names),
        np.concatenate([sheet.row_numbers for sheet in sheets]),
        tuple(notes),
        tuple(cells),
        tuple(sheet.label for sheet in sheets),
        np.repeat(np.arange(len(sheets)), [len(sheet.row_numbers) for sheet in sheets]),
        tuple(first.sample),
        all(sheet.separator == "," or len(sheet.sample) == 1 for sheet in sheets),
    )


def _aligned(sheet: Sheet, first: Sheet) -> list[Column]:
    """The columns of `sheet` in the order of those of `first`."""
    mine, theirs = ([fold(name) for name in one.names] for one in (sheet, first))
    if mine == theirs:
        return sheet.columns
    if sorted(mine) != sorted(set(theirs)):
        raise InputError(
            f'"{first.label}" and "{sheet.label}" have different columns. '
            f'Keep one of them, or set sheet = "{first.label}".'
        )
    return [sheet.columns[mine.index(name)] for name in theirs]


def _without_filler(table: Table) -> Table:
    """Without blank rows, and without the headers that joined downloads repeat."""
    blank, repeated = np.ones((2, len(table)), dtype=bool)
    for name, column in zip(table.columns, table._cells, strict=True):
        if blank.any():
            blank &= column.blank()
        if repeated.any():
            repeated &= np.strings.endswith(column.text, name) | (name == INDEX and column.blank())
    table = table.take(~repeated, "the header again")
    return table.take(~blank[~repeated], "blank in the columns that are read")

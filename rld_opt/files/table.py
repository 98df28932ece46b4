"""The one table reader, for histories, trees, prices and forecasts."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import TYPE_CHECKING

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints
from rld_opt.errors import InputError, located, suggest
from rld_opt.files.cells import Column, Texts, comparable, counted, distinct, fold
from rld_opt.files.embedded import Embedded
from rld_opt.files.formats import read_sheets
from rld_opt.files.frames import read_frame
from rld_opt.files.headers import Wanted
from rld_opt.files.numbers import CellError, are_numbers, likely_mark, read_numbers, shown_mark
from rld_opt.files.sheets import Sheet, check_size
from rld_opt.files.text import read_bytes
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
    origins: Ints
    """Which of the files, sheets and tables within a file each row comes from."""
    _cells: tuple[Column, ...]
    _sheets: tuple[Sheet, ...]
    """What is known of each origin, without its cells."""

    def __len__(self) -> int:
        return len(self.row_numbers)

    def has(self, name: str) -> bool:
        return fold(name) in map(fold, self.columns)

    def heading(self, name: str) -> str:
        """A column's name, followed by what a row of units or the like says of it."""
        beside = dict.fromkeys(sheet.captions.get(fold(name)) for sheet in self._sheets)
        return " ".join([name, *filter(None, beside)])

    def zone(self, name: str) -> tzinfo | None:
        """The zone that a frame gives a column, whose text is in UTC."""
        return self._sheets[0].zones.get(fold(name))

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
        left_out = f"{counted((~rows).sum(), 'row')} left out: {note}"
        return replace(self._rows(rows), notes=(*self.notes, left_out) if note else self.notes)

    def unstacked(
        self, groups: Mapping[str, Sequence[int]], key: str, labels: Sequence[str]
    ) -> "Table":
        """A row for each row and label. The column `key` holds the label.

        Each of `groups` names a new column, and for each label the position of its cells.
        """
        stacked = {at for positions in groups.values() for at in positions}
        kept = [at for at in range(len(self.columns)) if at not in stacked]
        check_size(len(self) * len(labels), len(kept) + len(groups))
        rows, label = np.divmod(np.arange(len(self) * len(labels)), len(labels))
        narrow = replace(self, _cells=tuple(self._cells[at] for at in kept))._rows(rows)
        cells = [
            Column.stack([self._cells[at] for at in positions]).take(label * len(self) + rows)
            for positions in groups.values()
        ]
        return replace(
            narrow,
            columns=(*(self.columns[at] for at in kept), *groups, key),
            _cells=(*narrow._cells, *cells, Column.of_text(labels).take(label)),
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
        several = len({sheet.label for sheet in self._sheets}) > 1
        label = self._sheets[self.origins[row]].label if several else ""
        return f"row {self.row_numbers[row]}{f' of {label}' if label else ''}"

    def fault(self, row: int | np.integer, column: str, reason: str) -> InputError:
        """The error to raise about one cell."""
        return InputError(f'{self.name}: {self.place(row)}, column "{column}": {reason}')

    def _rows(self, rows: Flags | Ints) -> "Table":
        cells = tuple(column.take(rows) for column in self._cells)
        return replace(
            self, row_numbers=self.row_numbers[rows], origins=self.origins[rows], _cells=cells
        )

    def _column(self, name: str) -> Column:
        alike = [at for at, column in enumerate(self.columns) if fold(column) == fold(name)]
        if not alike:
            offer = suggest(name, self.columns)
            raise InputError(f'{self.name}: there is no column "{name}". {offer}')
        alike = [at for at in alike if self.columns[at] == name] or alike
        first, *others = (self._cells[at] for at in alike)
        if any((other.spelt() != first.spelt()).any() for other in others):
            raise InputError(
                f'{self.name}: {len(alike)} columns are named "{name}". Rename one. If the header '
                "has two rows, give both parts of the name with a space between them."
            )
        return first

    def _decimal_mark(self, sign: str) -> str | None:
        """What the rest of the table says about a column whose numbers all look like 1.234."""
        sample = map(Column.of_objects, zip(*self._sheets[0].sample, strict=True))
        columns = [column.text for column in (*sample, *self._cells)]
        if mark := shown_mark(columns):
            return mark
        if sign == "." and all(sheet.decimal_point for sheet in self._sheets):
            # One price spike proves nothing, but 1.230 among 987, 950 and 990 is in doubt.
            return None if likely_mark(columns, sign, witnesses=3) == "," else "."
        return likely_mark(columns, sign, witnesses=1)


def read_table(
    source: "str | os.PathLike[str] | Embedded | pd.DataFrame",
    *,
    columns: Sequence[str],
    others: bool = True,
    sheet: str | None = None,
    header: bool = True,
    mentions: Sequence[str] = (),
) -> Table:
    """Read a text table, a workbook, JSON, XML, a Parquet file, an archive of these, or a frame.

    The header is the row that holds all of `columns`. The other columns are read too, unless
    `others` is false. Sheets and members that have the columns follow one another, unless
    `sheet` picks one. Without a `header`, the columns are "1", "2" and so on. `mentions` is text
    that cells are expected to hold, which may show the encoding.
    """
    content: bytes | pd.DataFrame
    if isinstance(source, str | os.PathLike):
        name, content = str(source), read_bytes(source)
    elif isinstance(source, Embedded):
        name, content = source.name, source.content
    else:
        name, content = "the frame", source
    wanted = Wanted(columns, others, header, mentions)
    with located(name):
        if isinstance(content, bytes):
            sheets, notes = read_sheets(content, wanted, sheet)
        else:
            sheets, notes = [read_frame(content, wanted)], []
        table = _without_blank_rows(_stack(name, sheets, notes, wanted))
        if not len(table):
            raise InputError("there are no rows below the header. Download or save it again.")
    return table


def _stack(name: str, sheets: list[Sheet], notes: list[str], wanted: Wanted) -> Table:
    counts = sum((sheet.counts for sheet in sheets), Counter[str]())
    names, cells = sheets[0].names, sheets[0].columns
    if len(sheets) > 1:
        # A day on which the clock changes may have more or fewer columns of hours.
        spelt = {fold(column): column for sheet in sheets for column in sheet.names}
        names = [*names, *(spelt[key] for key in spelt if key not in map(fold, names))]
        aligned = (_aligned(sheet, names, wanted) for sheet in sheets)
        cells = [Column.stack(parts) for parts in zip(*aligned, strict=True)]
    return Table(
        name,
        tuple(names),
        np.concatenate([sheet.row_numbers for sheet in sheets]),
        (*(f"{counted(count, 'row')} {reason}" for reason, count in counts.items()), *notes),
        np.repeat(np.arange(len(sheets)), [len(sheet.row_numbers) for sheet in sheets]),
        tuple(cells),
        tuple(replace(sheet, columns=[]) for sheet in sheets),
    )


def _aligned(sheet: Sheet, names: list[str], wanted: Wanted) -> list[Column]:
    """The columns of `sheet` in the order of `names`."""
    mine, keys = list(map(fold, sheet.names)), list(map(fold, names))
    if mine == keys:
        return sheet.columns
    if len(set(mine)) < len(mine) or (wanted.others and sorted(mine) != sorted(set(keys))):
        raise InputError(
            f'"{sheet.label}" and the other tables have different columns. '
            f'Keep one of them, or set sheet = "{sheet.label}".'
        )
    blank = Column.of_text([""] * len(sheet.row_numbers))
    return [sheet.columns[mine.index(key)] if key in mine else blank for key in keys]


def _without_blank_rows(table: Table) -> Table:
    blank = np.ones(len(table), dtype=bool)
    for column in table._cells:
        if blank.any():
            blank &= column.blank()
    return table.take(~blank, "blank in the columns that are read")

"""A sweep's finished points, kept in a CSV that grows by a line for each, or in a workbook."""

import csv
import io
import math
import os
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from rld_opt.errors import InputError, located
from rld_opt.files.cells import comparable
from rld_opt.files.text import read_bytes
from rld_opt.files.workbooks import unpacking
from rld_opt.files.writing import (
    StrPath,
    check_table,
    guarded,
    is_stream,
    unguarded,
    write_table,
    write_whole,
)
from rld_opt.values import unquoted

Row = dict[str, Any]
Line = dict[str, str]

FORMAT = 1
_LAST = ["error", "sweep"]
"""`sweep` holds "v1-FINGERPRINT". A line that does not reach its end was cut short."""
_REST = 10
"""A workbook is written whole, so it is saved only as often as takes a tenth of the time."""


class SweepFile:
    """The points stored at `path`, which must be new or hold this same sweep."""

    def __init__(
        self, path: StrPath, keys: Sequence[str], fingerprint: str, inputs: Iterable[StrPath]
    ) -> None:
        check_table(path, inputs=inputs)
        self._path, self._keys, self._stamp = Path(path), keys, f"v{FORMAT}-{fingerprint}"
        self._figures: list[str] = []
        self._lines: dict[tuple[object, ...], Line] = {}
        self._is_stream, self._is_workbook = is_stream(path), self._path.suffix.lower() == ".xlsx"
        self._next_save = 0.0
        if self._path.is_file() and not self._is_stream:
            self._read()

    def finished(self, point: Mapping[str, Any]) -> Row | None:
        """The stored row of that point. One that failed is to be tried again."""
        line = self._lines.get(self._place(_line(point)))
        if line is None or line["error"]:
            return None
        try:
            figures = {name: _figure(name, line.get(name, "")) for name in self._figures}
        except ValueError:
            raise self._refusal("a figure of this stored sweep is not a number") from None
        return {**point, **figures, "error": None}

    def add(self, row: Row) -> None:
        """Return only once the row is on the disk, or in a workbook is due to be saved soon."""
        line = {**_line(row), "sweep": self._stamp}
        self._lines[self._place(line)] = line
        fresh = [name for name in row if name not in self._header]
        self._figures += fresh
        if self._is_workbook:
            if (began := time.monotonic()) >= self._next_save:
                self.tidy()
                self._next_save = began + _REST * (time.monotonic() - began)
        elif self._is_stream or fresh or not self._path.is_file():
            self.tidy()
        else:
            self._append(line)

    def _append(self, line: Line) -> None:
        try:
            with self._path.open("ab") as file:
                file.write(self._text([line]).encode())
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(
                f"{self._path}: cannot be written ({error.strerror}). Close it in other programs "
                "or free some space, and run the sweep again: it resumes."
            ) from None

    def tidy(self) -> None:
        """Leave whole lines only, one for each point. A pipe is written once, at the end."""
        if self._lines and not self._is_stream:
            self._write(self._lines.values())

    def close(self, rows: Sequence[Row]) -> int:
        """Put the file in the order of `rows`. Stored points outside them follow: how many."""
        figures = dict.fromkeys([*rows[0], *self._figures])
        self._figures = [name for name in figures if name not in (*self._keys, *_LAST)]
        places = dict.fromkeys(self._place(_line(row)) for row in rows)
        self._write(self._lines[place] for place in {**places, **self._lines})
        return len(self._lines) - len(places)

    @property
    def _header(self) -> list[str]:
        return [*self._keys, *self._figures, *_LAST]

    def _place(self, line: Line) -> tuple[object, ...]:
        """Numbers count by value, as a spreadsheet saves 2.0 as 2, and a workbook has 16 digits."""
        cells = (line[key] if key == "without" else comparable(line[key]) for key in self._keys)
        digits = 16 if self._is_workbook else 17
        return tuple(cell if isinstance(cell, str) else f"{cell:z.{digits}g}" for cell in cells)

    def _text(self, lines: Iterable[Line]) -> str:
        text, header = io.StringIO(), self._header
        cells = ([_guarded(line.get(name, "")) for name in header] for line in lines)
        csv.writer(text, lineterminator="\n").writerows(cells)
        return text.getvalue()

    def _write(self, lines: Iterable[Line]) -> None:
        if self._is_workbook:
            import pandas as pd

            rows = [{name: _typed(name, cell) for name, cell in line.items()} for line in lines]
            write_table(pd.DataFrame(rows, columns=self._header), self._path)
        else:
            write_whole(self._path, self._text([{name: name for name in self._header}, *lines]))

    def _cells(self) -> list[list[str]]:
        content = read_bytes(self._path)
        if self._is_workbook and content.startswith(b"PK"):
            from python_calamine import CalamineWorkbook

            with located(self._path), unpacking("workbook"):
                book = CalamineWorkbook.from_filelike(io.BytesIO(content))
                rows = book.get_sheet_by_index(0).to_python()
            if len(book.sheet_names) > 1:
                raise self._refusal("this workbook has other sheets, which would be lost")
            return [
                [cell if isinstance(cell, str) else str(cell).removesuffix(".0") for cell in row]
                for row in rows
            ]
        csv.field_size_limit(max(len(content), csv.field_size_limit()))
        text = io.StringIO(content.decode("utf-8-sig", "replace"), newline="")
        try:
            return [[*map(unguarded, row)] for row in csv.reader(text) if row]
        except csv.Error:
            return [[]]

    def _read(self) -> None:
        header, *rows = self._cells() or [_LAST]
        if header[-2:] != _LAST:
            raise self._refusal("this file is not a stored sweep, or a spreadsheet has changed it")
        if rows and self._is_cut_short(rows[-1], len(header)):
            rows.pop()
        for row in rows:
            version = row[-1].partition("-")[0].removeprefix("v")
            if len(row) != len(header) or not version.isdecimal():
                raise self._refusal("a line of this stored sweep is damaged")
            if int(version) > FORMAT:
                raise self._refusal("a later release of rld_opt stored this sweep")
            if row[-1] != self._stamp or not set(self._keys) <= set(header):
                raise self._refusal("it holds a sweep of another model, data, keys or options")
            line = dict(zip(header, row, strict=True))
            self._lines[self._place(line)] = line
        if rows:
            self._figures = [name for name in header[:-2] if name not in self._keys]

    def _is_cut_short(self, row: list[str], columns: int) -> bool:
        end = row[-1].rstrip("\0")
        return len(row) < columns or (end != self._stamp and self._stamp.startswith(end))

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self._path}: {cause}. Name another file, or delete it to start anew.")


def _line(row: Mapping[str, Any]) -> Line:
    return {name: _cell(value) for name, value in row.items()}


def _cell(value: Any) -> str:
    """Numbers keep every digit, so that a resumed sweep equals one that ran through."""
    if isinstance(value, str):
        return value
    if isinstance(value, list):
        return repr(value if value[1:] else value[0])
    return "" if value is None or math.isnan(value) else repr(value)


def _guarded(cell: str) -> str:
    return cell if isinstance(unquoted(cell), int | float) else guarded(cell)


def _typed(name: str, cell: str) -> Any:
    """For a workbook, in which a name stays text and a figure is a number."""
    return (cell if name in ("without", *_LAST) else unquoted(cell)) if cell else None


def _figure(name: str, cell: str) -> Any:
    """The cell of `first_trade` holds a number for one block, and a list for several."""
    if name == "first_trade":
        return [float(mw) for mw in cell.strip("[]").split(",")] if cell else None
    return int(cell) if cell.isdecimal() else float(cell or "nan")

"""From rows of cells to named columns: finding the header, and evening out the rows below it."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise
from typing import Any

import numpy as np

from rld_opt.arrays import Ints
from rld_opt.errors import InputError, suggest
from rld_opt.files import limits
from rld_opt.files.cells import CHUNK, Column, Texts, counted, fold, spell

Row = Sequence[Any]

HEAD_ROWS = 200
"""How far down the header may stand."""

INDEX = "index"
"""The name of a first column that has none, as when pandas has written a frame's index there."""

_WHOLE = re.compile(r"\s*[+-]?\d+")
_NUMBER = re.compile(r"\s*[+-]?\d+(\.\d*)?\s*")


class NoTableError(InputError):
    """A sheet or file that is not the table looked for. `found` of its columns were there."""

    def __init__(self, reason: str, found: int = -1) -> None:
        super().__init__(reason)
        self.found = found


@dataclass(frozen=True)
class Wanted:
    """The columns that the header must hold, and whether to read the others too."""

    columns: Sequence[str]
    others: bool = True

    def found_in(self, header: Row) -> int:
        held = set(map(fold, _names(header)))
        return sum(fold(name) in held for name in self.columns)

    def positions(self, header: Sequence[str]) -> list[int]:
        """Where the columns to read stand in `header`, which must hold them all."""
        held = {fold(name) for name in header}
        for name in self.columns:
            if fold(name) not in held:
                offer = suggest(name, (cell[:80] for cell in header[:200] if cell))
                raise NoTableError(f'there is no column "{name}". {offer}', self.found_in(header))
        keep = held if self.others else {fold(name) for name in self.columns}
        return [position for position, name in enumerate(header) if name and fold(name) in keep]


@dataclass
class Sheet:
    """The columns read from one text file, worksheet or frame."""

    names: list[str]
    columns: list[Column]
    row_numbers: Ints
    label: str = ""
    separator: str = ""
    sample: list[Texts] = field(default_factory=list)
    """The first cells of every column, read or not, which may show the decimal mark."""
    notes: list[str] = field(default_factory=list)


def find_header(head: Sequence[Row], wanted: Wanted) -> tuple[tuple[int, bool, int], int]:
    """How well the best of these rows serves as the header, and its position."""
    filled = [sum(cell != "" for cell in row) for row in head]
    widths = Counter(filter(None, filled)).most_common(1)
    if not widths:
        raise NoTableError("the table is empty. Download or save it again.")
    best = (-1, False), 0
    for position, row in enumerate(head):
        # A title is narrower than the rows of the table.
        unnamed = filled[position] > 0 and row[0] == "" and widths[0][0] >= len(row)
        merit = wanted.found_in(row), filled[position] + unnamed >= widths[0][0]
        best = max(best, (merit, position), key=lambda entry: entry[0])
        if merit[0] == len(wanted.columns) and (merit[1] or merit[0] > 1):
            break
    (found, _), position = best
    # Split at its decimal commas, a row of data is wider than the header above it.
    is_data = any(filled[:position]) and any(_WHOLE.fullmatch(str(cell)) for cell in head[position])
    return (found, not is_data, sum(map(bool, _names(head[position])))), position


def _names(header: Row) -> list[str]:
    names = [spell(cell).strip("\ufeff") for cell in header]
    if any(names) and not names[0] and INDEX not in map(fold, names):
        names[0] = INDEX
    return names


def gather(rows: Iterator[Row], wanted: Wanted, header_row: int, separator: str = "") -> Sheet:
    """Read the header, which is at position `header_row`, and all the rows below it."""
    header = _names(next(islice(rows, header_row, None)))
    positions = wanted.positions(header)
    column_of: Callable[[Row], Column] = Column.of_text if separator else Column.of_objects
    parts = [[column_of([])] for _ in positions]
    sample: list[Texts] = []
    first, read, ragged = header_row + 2, 0, 0
    while batch := list(islice(rows, CHUNK // 16 // len(header) + 64)):
        if set(map(len, batch)) != {len(header)}:
            ragged += _even_out(batch, len(header), separator, first + read)
        read += len(batch)
        check_size(read, len(positions))
        cells = list(zip(*batch, strict=True))
        sample = sample or [column_of(column).text for column in cells]
        for part, position in zip(parts, positions, strict=True):
            part.append(column_of(cells[position]))
    columns = [Column.stack(parts.pop(0)) for _ in positions]
    notes = [f"{counted(ragged, 'row')} with more or fewer cells than the header"] if ragged else []
    names = [header[position] for position in positions]
    if names[:1] == [INDEX] and INDEX not in map(fold, wanted.columns) and columns[0].blank().all():
        del names[0], columns[0]
    return Sheet(names, columns, np.arange(first, first + read), "", separator, sample, notes)


def check_size(rows: int, columns: int) -> None:
    mend = "Keep only the columns, and the dates or branches, that you need."
    limits.check_limit(rows, limits.MAX_ROWS, "rows", mend)
    limits.check_limit(rows * columns, limits.MAX_CELLS, "cells", mend)


def _even_out(batch: list[Row], width: int, separator: str, first: int) -> int:
    """Give every row `width` cells, and count those that lacked some or had values to spare."""
    ragged = 0
    usual = next((row for row in batch if len(row) == width), None)
    for position, row in enumerate(batch):
        if len(row) == width:
            continue
        if any(map(str.strip, row[width:] if len(row) > width else row)):
            if _is_shifted(row, width, separator, usual):
                raise InputError(
                    f"row {first + position} has {len(row)} cells, but the header has {width}. "
                    f'Put quotes around any value that holds "{separator}", or correct the row.'
                )
            ragged += 1
        batch[position] = [*row[:width], *[""] * (width - len(row))]
    return ragged


def _is_shifted(row: Row, width: int, separator: str, usual: Row | None) -> bool:
    """Whether values may have slid into other columns, as when 1,234 stands without quotes."""
    if separator == " ":
        return sum(bool(_NUMBER.fullmatch(cell)) for cell in row) > 1
    if separator != "," or len(row) < width:
        return False
    if usual and bool(_NUMBER.fullmatch(usual[-1])) and not _NUMBER.fullmatch(row[width]):
        return False
    pairs = pairwise(row[: width + 1])
    return any(_WHOLE.fullmatch(left) and _NUMBER.fullmatch(right) for left, right in pairs)

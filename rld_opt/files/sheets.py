"""From rows of cells to named columns, for each table that stands among the rows."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from itertools import chain, islice, pairwise
from operator import itemgetter

import numpy as np

from rld_opt.arrays import Ints
from rld_opt.errors import InputError
from rld_opt.files import limits
from rld_opt.files.cells import CHUNK, Column, fold
from rld_opt.files.headers import (
    FIGURE_STARTS,
    HEADER_DEPTH,
    INDEX,
    WHOLE,
    Header,
    Row,
    Wanted,
    begins_other_table,
    captions,
    header_at,
)

_NUMBER = re.compile(r"\s*[+-]?\d+(\.\d*)?\s*")
_GLANCE = 50


@dataclass
class Sheet:
    """The columns read from below one header of a text file or worksheet, or from a frame."""

    names: list[str]
    columns: list[Column]
    row_numbers: Ints
    label: str = ""
    decimal_point: bool = False
    """Whether the format leaves no room for a decimal comma, as commas between cells do."""
    sample: list[Row] = field(default_factory=list)
    """The first rows with every column, read or not, which may show the decimal mark."""
    captions: dict[str, str] = field(default_factory=dict)
    """By folded name, what a row of units or the like says of a column."""
    zones: dict[str, tzinfo] = field(default_factory=dict)
    """By folded name, the zone that a frame gives a column of times."""
    counts: Counter[str] = field(default_factory=Counter)
    """How many rows were left out or evened out, by the reason."""


def check_size(rows: int, columns: int) -> None:
    advice = "Keep only the columns, and the dates or branches, that you need."
    limits.check_limit(rows, limits.MAX_ROWS, "rows", advice)
    limits.check_limit(rows * columns, limits.MAX_CELLS, "cells", advice)


def gather(rows: Iterator[Row], wanted: Wanted, header: Header, separator: str = "") -> list[Sheet]:
    """A sheet for each header among `rows` that has the columns. `header` is the best at the top.

    Rows below a header that lacks them belong to another table, and are counted as left out.
    """
    top = list(islice(rows, header.row + header.depth + _GLANCE))
    counts: Counter[str] = Counter()
    current, sections = None, []
    if header.found == len(wanted.columns):
        sections.append(current := _Section(top, header, 0, wanted, separator))
        if wanted.others:
            wanted = Wanted(current.names, others=False, header=wanted.header)
    may_be_headers = _header_filter(header, top[header.row + header.depth :], wanted)

    def add(some: list[Row]) -> None:
        if current:
            counts["with more or fewer cells than the header"] += current.add(some)
        else:
            counts["left out: another table, which lacks the columns"] += len(some)

    passed = header.row + header.depth
    for batch in _batches(chain(top[passed:], rows), len(header.names), may_be_headers):
        start = 0
        for at in may_be_headers(batch):
            if at < start:
                continue
            new = header_at(batch, at, wanted)
            if new.found == len(wanted.columns):
                add(batch[start:at])
                counts["left out: the header again"] += new.depth * bool(sections)
                sections.append(current := _Section(batch, new, passed, wanted, separator))
                start = at + new.depth
            elif current and current.ends_at(batch, new, passed):
                add(batch[start:at])
                current, start = None, at
        add(batch[start:])
        passed += len(batch)
        check_size(passed - header.row - header.depth, len(wanted.columns))
    if not sections:
        wanted.positions(header.names)
    sheets = [section.sheet() for section in sections]
    sheets[0].counts = +counts
    return sheets


def _header_filter(
    header: Header, data: list[Row], wanted: Wanted
) -> Callable[[list[Row]], list[int]]:
    """A quick way to the few rows that may be headers: they have no figure where data has one."""

    def is_figure(cell: object) -> bool:
        return not isinstance(cell, str) or cell[:1] in FIGURE_STARTS

    def merit(at: int) -> tuple[bool, bool, bool]:
        name = header.names[at]
        figures = sum(is_figure(row[at]) for row in data if len(row) > at)
        return not is_figure(name), 2 * figures > len(data), wanted.wants(name)

    probe = max(range(len(header.names)), key=merit, default=0)
    most = np.inf if wanted.patterns else sum(map(is_figure, header.names)) + 2

    def positions(rows: list[Row]) -> list[int]:
        worded = [
            at
            for at, row in enumerate(rows if wanted.header else ())
            if len(row) <= probe
            or (type(cell := row[probe]) is str and cell[:1] not in FIGURE_STARTS)
        ]
        return [at for at in worded if any(rows[at]) and sum(map(is_figure, rows[at])) <= most]

    return positions


def _batches(
    rows: Iterator[Row], width: int, may_be_headers: Callable[[list[Row]], list[int]]
) -> Iterator[list[Row]]:
    """A few rows at a time, so that few exist as Python objects. No batch ends inside a header."""
    while batch := list(islice(rows, CHUNK // 16 // max(width, 1) + 64)):
        for _ in range(2 * HEADER_DEPTH):
            if not any(batch[-1]) or may_be_headers(batch[-HEADER_DEPTH:]):
                batch.extend(islice(rows, 1))
        yield batch


class _Section:
    """The rows below one header, as they are added. `passed` rows of the file precede `rows`."""

    def __init__(
        self, rows: Sequence[Row], header: Header, passed: int, wanted: Wanted, separator: str
    ) -> None:
        self.width, self.separator = len(header.names), separator
        self.positions = wanted.positions(header.names)
        self.names = [header.names[at] for at in self.positions]
        self.needs_index = INDEX in wanted.keys
        beside = captions(rows, header)
        self.captions = {fold(header.names[at]): beside[at] for at in self.positions}
        self.first = self.end = passed + header.row + header.depth
        self.column_of: Callable[[Row], Column] = Column.of_text if separator else Column.of_objects
        self.parts = [[self.column_of([])] for _ in self.positions]
        self.sample: list[Row] = []

    def add(self, rows: list[Row]) -> int:
        """Take in the next rows, and count those with more or fewer cells than the header."""
        if not rows:
            return 0
        ragged = 0
        if set(map(len, rows)) != {self.width}:
            ragged = _even_out(rows, self.width, self.separator, self.end + 1)
        self.end += len(rows)
        check_size(self.end - self.first, len(self.positions))
        self.sample = self.sample or rows
        for part, position in zip(self.parts, self.positions, strict=True):
            part.append(self.column_of(list(map(itemgetter(position), rows))))
        return ragged

    def ends_at(self, rows: Sequence[Row], other: Header, passed: int) -> bool:
        """Whether another table begins. Words right below the header only say more of its names."""
        is_caption = passed + other.row - self.first < HEADER_DEPTH - 1
        is_caption &= len(other.names) <= self.width
        return not is_caption and begins_other_table(rows, other)

    def sheet(self) -> Sheet:
        names, columns = self.names[:], [Column.stack(self.parts.pop(0)) for _ in self.positions]
        if names[:1] == [INDEX] and not self.needs_index and columns[0].blank().all():
            del names[0], columns[0]
        return Sheet(
            names,
            columns,
            np.arange(self.first, self.end) + 1,
            decimal_point=self.separator == "," or self.width == 1,
            sample=self.sample,
            captions=self.captions,
        )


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
    return any(WHOLE.fullmatch(left) and _NUMBER.fullmatch(right) for left, right in pairs)

"""Finding the row, or the rows, that name a table's columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, combinations, zip_longest
from typing import Any

from rld_opt.errors import InputError, suggest
from rld_opt.files.cells import fold, spell
from rld_opt.files.numbers import is_missing
from rld_opt.files.units import holds_units, unit_in

Row = Sequence[Any]

HEAD_ROWS = 200
"""So many rows at the top show a file's encoding and separator."""

HEADER_DEPTH = 3
"""The most rows that a name may be split over."""

INDEX = "index"
"""The name of a first column that has none, as when pandas has written a frame's index there."""

FIGURE_STARTS = frozenset("0123456789+-.€$£")
"""How a cell of data begins, and a name seldom does."""

WHOLE = re.compile(r"\s*[+-]?\d+")
_FIGURE = re.compile(r"\W*\d|.*(?:\d{4}|\d:\d\d)")
_LONGEST_CAPTION = 24


class NoTableError(InputError):
    """A sheet or file that is not the table looked for. `found` of its columns were there."""

    def __init__(self, reason: str, found: int = -1) -> None:
        super().__init__(reason)
        self.found = found


class UnreadableError(NoTableError):
    """A sheet that cannot be opened, and so may or may not be the table."""


@dataclass(frozen=True)
class Wanted:
    """The columns that the header must hold. A `*` in a name stands for an interval's number."""

    columns: Sequence[str]
    others: bool = True
    """Whether to read the other columns too."""
    header: bool = True
    mentions: Sequence[str] = ()
    """Text that cells are expected to hold, which may show the encoding."""

    @cached_property
    def keys(self) -> list[str]:
        return list(map(fold, self.columns))

    @cached_property
    def patterns(self) -> list[str]:
        return [key for key in self.keys if "*" in key]

    def wants(self, name: str) -> bool:
        return fold(name) in self.keys or any(label_in(name, key) for key in self.patterns)

    def missing_from(self, names: Sequence[str]) -> list[str]:
        held = set(map(fold, names))
        held |= {key for key in self.patterns if any(label_in(name, key) for name in names)}
        return [name for name, key in zip(self.columns, self.keys, strict=True) if key not in held]

    def found_in(self, names: Sequence[str]) -> int:
        return len(self.columns) - len(self.missing_from(names))

    def positions(self, names: Sequence[str]) -> list[int]:
        """Where the columns to read stand among `names`, which must hold them all."""
        for name in self.missing_from(names)[:1]:
            offer = suggest(name, (cell[:80] for cell in names[:200] if cell))
            if self.header and not any(_is_word(cell) for cell in names if cell != INDEX):
                offer += ' If there is no header, set header = false and name columns "1", "2"...'
            raise NoTableError(f'there is no column "{name}". {offer}', self.found_in(names))
        return [
            at
            for at, name in enumerate(names)
            if name and (self.others or self.wants(name) or holds_units(name))
        ]


def label_in(name: str, pattern: str) -> str | None:
    """What the `*` of a pattern such as "HE *" stands for in `name`, if that holds a digit."""
    before, _, after = map(re.escape, fold(pattern).partition("*"))
    match = re.fullmatch(rf"{before}(\D*\d.*){after}", fold(name))
    return match and match[1]


@dataclass(frozen=True)
class Header:
    """The names in `depth` rows from position `row`. They hold `found` of those wanted."""

    names: list[str]
    row: int
    depth: int
    found: int
    merit: tuple[int, ...] = ()
    """Greater for the better of two ways to split a file into cells."""


def find_header(head: Sequence[Row], wanted: Wanted) -> Header:
    """The best header among the first rows of a file."""
    filled = [sum(cell != "" for cell in row) for row in head]
    if not any(filled):
        raise NoTableError("the table is empty. Download or save it again.")
    width = Counter(filter(None, filled)).most_common(1)[0][0]
    if not wanted.header:
        longest = max(len(row) for row, count in zip(head, filled, strict=True) if count == width)
        names = numbered(longest)
        found = wanted.found_in(names)
        return Header(names, 0, 0, found, merit=(found, width > 1))
    tried = []
    for position, row in enumerate(head):
        header = header_at(head, position, wanted)
        # A title is narrower than the rows of the table.
        unnamed = filled[position] > 0 and row[0] == "" and width >= len(row)
        is_wide = filled[position] + unnamed >= width
        tried.append(((header.found, is_wide), header))
        if header.found == len(wanted.columns) and (is_wide or header.found > 1):
            break
    _, best = max(tried, key=lambda entry: entry[0])
    # Split at its decimal commas, a row of data is wider than the header above it.
    is_data = any(filled[: best.row]) and any(WHOLE.fullmatch(str(cell)) for cell in head[best.row])
    return replace(best, merit=(best.found, not is_data, sum(map(bool, best.names))))


def numbered(width: int) -> list[str]:
    """The names of the columns of a table without a header."""
    return [str(number) for number in range(1, width + 1)]


def header_at(rows: Sequence[Row], position: int, wanted: Wanted) -> Header:
    """The header that starts at a row. It takes in the next rows if more names are found so."""
    names = _with_index(_spelt(rows[position]))
    best = Header(names, position, 1, wanted.found_in(names))
    beginnings = tuple(filter(None, map(fold, names)))
    if best.found == len(wanted.columns) or not any(k.startswith(beginnings) for k in wanted.keys):
        return best
    levels = [_spelt(row) for row in rows[position : position + HEADER_DEPTH]]
    for depth in range(2, len(levels) + 1):
        names = _with_index(_joined(levels[:depth], wanted))
        found = wanted.found_in(names)
        if found > max(best.found, wanted.found_in(_with_index(levels[depth - 1]))):
            best = Header(names, position, depth, found)
    return best


def _spelt(row: Row) -> list[str]:
    return [spell(cell).strip("\ufeff") for cell in row]


def _with_index(names: list[str]) -> list[str]:
    unnamed = any(names) and not names[0] and INDEX not in map(fold, names)
    return [INDEX, *names[1:]] if unnamed else names


def _joined(levels: list[list[str]], wanted: Wanted) -> list[str]:
    """Each column's name from several rows: the part of it that is wanted, or else all of it."""
    columns = list(zip_longest(*levels, fillvalue=""))
    # A cell that is merged over several columns is saved in the first of them.
    merged = accumulate(
        columns, lambda left, own: (*map(lambda a, b: a or b, own[:-1], left), own[-1])
    )
    spans = [(start, end + 1) for start, end in combinations(range(len(levels)), 2)]
    names = []
    for own, cells in zip(columns, merged, strict=True):
        joined = [" ".join(filter(None, cells[start:end])) for start, end in spans if own[end - 1]]
        whole = " ".join(filter(None, own))
        names.append(next(filter(wanted.wants, [whole, *joined, *own]), whole))
    return names


def captions(rows: Sequence[Row], header: Header) -> list[str]:
    """What stands beside each name: a unit above it, and a unit, a zone or the like below it."""
    end = header.row + header.depth
    above = _spelt(rows[header.row - 1]) if header.row else []
    found = [[cell if unit_in(cell) else "" for cell in above]]
    for row in map(_spelt, rows[end : end + HEADER_DEPTH - 1]):
        if any(map(_FIGURE.match, row)):
            break
        found.append(row)
    return [
        " ".join(cell for cell in cells if 0 < len(cell) <= _LONGEST_CAPTION)
        for _, *cells in zip_longest(header.names, *found, fillvalue="")
    ]


def begins_other_table(rows: Sequence[Row], header: Header) -> bool:
    """Whether a row among data, which lacks wanted names, is the header of some other table.

    The fewer names it shares with the table above, the more it must look like a header.
    """

    def filled(position: int) -> int:
        return sum(cell != "" for cell in rows[position]) if 0 <= position < len(rows) else -1

    at, names = header.row, _spelt(rows[header.row])
    words, cells = sum(map(_is_word, names)), filled(at)
    if header.found > 1:
        return True
    if words < 2 or not 0 <= filled(at + 1) <= cells + 1:
        return False
    # A header may carry a version number, as AEMO's do.
    words += words > 3 and any(re.fullmatch(r"\d\d?", name) for name in names)
    is_apart = filled(at - 1) == 0 or (filled(at - 2), filled(at - 1)) == (0, 1)
    return words == cells and (header.found > 0 or is_apart or words > 2)


def _is_word(cell: str) -> bool:
    return not (_FIGURE.match(cell) or is_missing(cell) or unit_in(cell) == cell.strip("[]()"))

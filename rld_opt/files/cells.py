"""Columns of cells, and the ways of comparing them that every format shares."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import MAXYEAR, date, datetime, time, timedelta
from decimal import Decimal
from functools import lru_cache
from itertools import count
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from rld_opt.arrays import Flags, Floats, Ints

Texts = NDArray[Any]
"""Cells of the type `TEXT`, which holds each in 16 bytes unless it is long."""

Distinct = tuple[list[str], Ints]
"""A column as its different texts, and which of them each cell holds."""

TEXT = np.dtypes.StringDType()
CHUNK = 1 << 16
"""How many cells exist as Python objects at one time."""

_NINES = str.maketrans("012345678" + "".join(map(chr, range(0xFF10, 0xFF1A))), "9" * 19)
_PADDING = re.compile(r"^[#'\ufeff]+|[\s_\0\ufeff\u200b]+")
# A workbook counts its days from one of these.
_SHEET_ORIGINS = {
    1899: datetime(1899, 12, 31),
    1900: datetime(1899, 12, 31),
    1904: datetime(1904, 1, 1),
}


@dataclass(frozen=True)
class Column:
    """Cells as text. Those that a workbook or frame stores as numbers are in `stored` instead."""

    text: Texts
    stored: Floats | None = None

    @classmethod
    def of_text(cls, cells: Sequence[str]) -> Self:
        return cls(np.array(list(map(str.strip, cells)), dtype=TEXT))

    @classmethod
    def of_objects(cls, cells: Sequence[object]) -> Self:
        numeric = {kind: _is_numeric(kind) for kind in set(map(type, cells))}
        stored = np.array([cell if numeric[type(cell)] else np.nan for cell in cells], dtype=float)
        text = ["" if numeric[type(cell)] else spell(cell) for cell in cells]
        return cls(np.array(text, dtype=TEXT), stored)

    @classmethod
    def stack(cls, parts: Sequence["Column"]) -> Self:
        text = np.concatenate([part.text for part in parts])
        if all(part.stored is None for part in parts):
            return cls(text)
        return cls(text, np.concatenate([part.stored_or_nan() for part in parts]))

    def take(self, rows: Flags | Ints) -> "Column":
        return Column(self.text[rows], None if self.stored is None else self.stored[rows])

    def stored_or_nan(self) -> Floats:
        return np.full(len(self.text), np.nan) if self.stored is None else self.stored.copy()

    def spelt(self) -> Texts:
        """Every cell as text."""
        if self.stored is None:
            return self.text
        text, rows = self.text.copy(), np.flatnonzero(~np.isnan(self.stored))
        for part in chunks(len(rows)):
            text[rows[part]] = [spell(value) for value in self.stored[rows[part]].tolist()]
        return text

    def blank(self) -> Flags:
        return np.asarray((self.text == "") & (self.stored is None or np.isnan(self.stored)))


def _is_numeric(kind: type) -> bool:
    return issubclass(kind, int | float | np.number | Decimal) and kind is not bool


def spell(cell: object) -> str:
    """A cell of a workbook or frame as text, with times to the second and in ISO form."""
    match cell:
        case str():
            return cell.strip()
        case None:
            return ""
        case float():
            return str(cell).removesuffix(".0")
        case date() if cell.year in _SHEET_ORIGINS:
            # A time of 24:00 or later comes as a date just after the origin.
            moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
            return spell(moment.replace(tzinfo=None) - _SHEET_ORIGINS[cell.year])
        case datetime():
            return (cell + timedelta(seconds=0.5 * (cell.year < MAXYEAR))).isoformat("T", "seconds")
        case date():
            return cell.isoformat()
        case time():
            return spell(datetime.combine(date.min, cell, None) - datetime.min)
        case timedelta():
            minutes, seconds = divmod(round(cell.total_seconds()), 60)
            return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell).strip()


@lru_cache(maxsize=4096, typed=True)
def fold(name: object) -> str:
    """`name` without what varies between savings of a header: letter case, spaces, underscores."""
    return _PADDING.sub("", unicodedata.normalize("NFKC", str(name).strip()).casefold())


def comparable(cell: str | float) -> str | float:
    """A number as such, so that 1 matches "1.0"; any other cell as a header is compared."""
    try:
        value = float(str(cell).replace("_", " "))
    except ValueError:
        return fold(cell).removesuffix(".")
    return value if np.isfinite(value) else fold(cell)


def chunks(length: int) -> Iterator[slice]:
    return (slice(start, start + CHUNK) for start in range(0, length, CHUNK))


def distinct(texts: Texts, *, shapes: bool = False) -> Distinct:
    """The different texts in order of appearance, and which of them each cell holds.

    With `shapes` every digit counts as a 9. Millions of numbers or times have only a few shapes,
    so that one match of a regular expression serves for all the cells of a shape.
    """
    seen: defaultdict[str, int] = defaultdict(count().__next__)
    codes = np.empty(len(texts), dtype=np.intp)
    for part in chunks(len(texts)):
        cells = texts[part].tolist()
        if shapes:
            masked = "\0".join(cells).translate(_NINES).split("\0")
            cells = masked if len(masked) == len(cells) else [c.translate(_NINES) for c in cells]
        codes[part] = np.fromiter(map(seen.__getitem__, cells), np.intp, len(cells))
    return list(seen), codes


def mostly(fits: Flags, column: Distinct) -> bool:
    """Whether a reading that `fits` some texts suits a column, whose few titles need not fit."""
    counts = np.bincount(column[1]) * np.array(list(map(bool, column[0])))
    return bool(counts[fits].sum() > 0.75 * counts.sum())


def counted(number: int | np.integer, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"

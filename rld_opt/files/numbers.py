"""Numbers as they are written anywhere: decimal commas, thousands marks and missing values."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import lru_cache

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints
from rld_opt.errors import InputError
from rld_opt.files.cells import Texts, chunks, distinct, fold

_MISSING = re.compile(
    r"[-\u2013\u2014\u2212.?*]*|n[./]?[adev]\.?|k\.?a\.?|nan|nat|null|none|missing|<na>|\\n"
    r"|(div/9|value|ref|num|name|null|wert|valeur)[!?]"
)
_TOTAL = re.compile(r"\W*(sub|grand )?(total|sum|som|gesamt|mean|average|avg|max|min)", re.I)
_SPACES = " \u00a0\u202f\u2009'\u2019"
_ORNAMENT = "[€$£ \u00a0]*"
_RESPELT = {"\u2212": "-", "\u2013": "-", "(": "-"} | dict.fromkeys(_SPACES + "€$£%)", "")
_OTHER = {".": ",", ",": "."}
_SWAPPED = str.maketrans(_OTHER)
_GLANCE = 200


def _grammar(mark: str) -> re.Pattern[str]:
    whole = rf"9+|9{{1,3}}(?P<group>[{_OTHER[mark]}{_SPACES}])999(?:(?P=group)999)*"
    size = rf"(?:(?:{whole})(?:[{mark}]9*)?|[{mark}]9+)(?:[eE][+-]?9+)?"
    sign = r"(?:(?P<open>\()|[-+\u2212\u2013])?"
    return re.compile(rf"'?{_ORNAMENT}{sign}{_ORNAMENT}{size}{_ORNAMENT}%?(?(open)\))")


_GRAMMARS = {mark: _grammar(mark) for mark in _OTHER}


class CellError(InputError):
    """A fault in the cell at position `row`, to which the table adds the place."""

    def __init__(self, reason: str, row: int = 0) -> None:
        super().__init__(reason)
        self.row = row


def is_missing(cell: str) -> bool:
    """Whether a cell, or its shape, is blank or one of the usual marks of a missing value."""
    return _MISSING.fullmatch(fold(cell)) is not None


@lru_cache(maxsize=4096)
def decimal_marks(shape: str) -> str:
    """The decimal marks under which a cell of this shape is a number: none, one or both."""
    if len(shape) > 400:
        return ""
    return "".join(mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(shape))


def is_total(cell: str) -> bool:
    """Whether a cell names a row of sums or means, which spreadsheets put below a table."""
    return _TOTAL.match(cell) is not None


def are_numbers(texts: Texts) -> Flags:
    shapes, codes = distinct(texts, shapes=True)
    return np.array([bool(decimal_marks(shape)) for shape in shapes], dtype=bool)[codes]


def shown_mark(columns: Iterable[Texts]) -> str | None:
    """The decimal mark that the numbers in `columns` show, unless they show none or both."""
    shown = set().union(*(_shown(texts, *distinct(texts, shapes=True)) for texts in columns))
    return shown.pop() if len(shown) == 1 else None


def read_numbers(
    texts: Texts, *, decimal: str | None, elsewhere: Callable[[str], str | None]
) -> Floats:
    """The numbers in a column, with NaN where a value is missing.

    Without `decimal`, the column's own cells settle the mark. Where they leave it open, as 1.234
    does, `elsewhere` is given the sign in doubt and returns the mark, if the file shows one.
    """
    if (mark := decimal or shown_mark([texts[:_GLANCE]])) is not None:
        with suppress(ValueError):
            return _plain_numbers(texts, mark)
    shapes, codes = distinct(texts, shapes=True)

    def fault(code: int, reason: str) -> CellError:
        row = int(np.argmax(codes == code))
        return CellError(f'"{texts[row]:.60}" {reason}', row)

    present = {code: shape for code, shape in enumerate(shapes) if not is_missing(shape)}
    for code, shape in present.items():
        if not decimal_marks(shape):
            raise fault(code, "is not a number. Correct it, or leave the cell blank.")
    mark = decimal or next(iter(_shown(texts, shapes, codes)), None)
    for code, shape in present.items():
        if mark is None and (sign := _sign_in_doubt(shape)) and not (mark := elsewhere(sign)):
            raise fault(
                code,
                f'may have a decimal mark or a thousands mark. Set decimal = "{sign}" or '
                f'decimal = "{_OTHER[sign]}" in a history or series, or add a decimal to one cell.',
            )
        if mark and mark not in decimal_marks(shape):
            mend = "Correct it, or the key decimal" if decimal else "Use one mark in a column"
            raise fault(code, f'does not fit the decimal mark "{mark}". {mend}.')
    filled = np.isin(codes, list(present))
    cells, signs = texts if filled.all() else texts[filled], set("".join(present.values()))
    for old, new in (_RESPELT | ({".": "", ",": "."} if mark == "," else {",": ""})).items():
        if old in signs:
            cells = np.strings.replace(cells, old, new)
    values = np.full(len(texts), np.nan)
    with np.errstate(over="ignore"):
        values[filled] = cells.astype(float)
    if "%" in signs:
        values[np.strings.find(texts, "%") >= 0] /= 100
    return values


def _plain_numbers(texts: Texts, mark: str) -> Floats:
    """The quick way, which raises `ValueError` at a thousands mark, a marker or a stray word."""
    values = np.empty(len(texts))
    for part in chunks(len(texts)):
        cells = texts[part].tolist()
        if mark == ",":
            cells = "\0".join(cells).translate(_SWAPPED).split("\0")
        values[part] = np.fromiter(map(float, cells), float)
    return values


def _sign_in_doubt(shape: str) -> str | None:
    """The point or comma of a shape that is a number whichever of the two is the decimal mark."""
    signs = [sign for sign in _OTHER if sign in shape]
    return signs[0] if signs and len(decimal_marks(shape)) == 2 else None


def _shown(texts: Texts, shapes: list[str], codes: Ints) -> list[str]:
    """The decimal marks that cells of this column prove, in order of appearance."""
    if proven := [marks for shape in shapes if len(marks := decimal_marks(shape)) == 1]:
        return list(dict.fromkeys(proven))
    whole = {len(shape.lstrip("+-")) for shape in shapes if re.fullmatch(r"[+-]?9+", shape)}
    for code, shape in enumerate(shapes):
        if sign := _sign_in_doubt(shape):
            cells = np.strings.lstrip(texts[codes == code], "+-\u2212")
            # Nobody writes 0.125 for 125, nor marks the thousands of only some numbers.
            if np.strings.startswith(cells, "0").any() or max(whole, default=0) > 3:
                return [sign]
            # Whoever writes 987 for 987.000 would not keep the zero in a decimal 1.230.
            if 3 in whole and np.strings.endswith(cells, "0").any():
                return [_OTHER[sign]]
    return []

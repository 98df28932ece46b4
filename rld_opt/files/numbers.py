"""Numbers as they are written anywhere: decimal commas, thousands marks and missing values."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import lru_cache

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints
from rld_opt.errors import InputError
from rld_opt.files.cells import TEXT, Texts, chunks, distinct, fold
from rld_opt.files.units import CURRENCY

_MISSING = re.compile(
    r"[-\u2013\u2014\u2212.?*…]*|n[./]?[abdev]\.?|k\.?a\.?|s/d|n\.?v\.?t\.?|nan|nat|\(?null\)?|none"
    r"|missing|nodata|notavailable|<na>|\\n|欠測"
)
_SHEET_ERROR = re.compile(r"'?#\S+[!?]")
_TOTAL = re.compile(
    r"\W*(sub|grand )?(total|totaal|sum|som|gesamt|razem|mean|average|avg|mittel|durchschnitt"
    r"|moyenne|media|promedio|max|min|合計|合计|平均|합계)",
    re.I,
)
_SPACES = " \u00a0\u202f\u2009'\u2019"
_MINUS = "-\u2212\u2013▲△"
# Only words that leave the number as it is: a value in cents or in kW would be misread.
_WORD = rf"(?:{CURRENCY})(?: ?/ ?(?i:mwh))?|MW"
_FULL_WIDTH = re.compile("[\uff01-\uff5e\uffe1\uffe5]")
# A time of day such as 13.45, or a date such as 24.12, shows nothing about decimal marks.
_CLOCK_OR_DATE = re.compile(r"[0-3]?\d\.(?:[0-5][05]|0\d|1[0-2]|59|(?:19|20)\d\d)")
_OTHER = {".": ",", ",": "."}
_SWAPPED = str.maketrans(_OTHER)
_GLANCE = 200


def _grammar(mark: str) -> re.Pattern[str]:
    group = f"[{_OTHER[mark]}{_SPACES}]"
    whole = rf"9+|9{{1,3}}(?P<group>{group})999(?:(?P=group)999)*|99?(?:{group}99)+{group}999"
    # The dash of 52,- stands for no cents, and is no minus.
    size = rf"(?:(?:{whole})(?:[{mark}](?:[-\u2013]{{1,2}}|9*))?|[{mark}]9+)(?:[eE][+-]?9+)?"
    before, within, after = (rf"\s*+(?P<word{place}>{_WORD})?\s*+" for place in range(3))
    return re.compile(
        rf"'?{before}(?P<sign>(?P<open>\()|[{_MINUS}+])?{within}{size}"
        rf"(?(sign)|(?P<late>[{_MINUS}])?){after}%?(?(open)\))"
    )


_GRAMMARS = {mark: _grammar(mark) for mark in _OTHER}


class CellError(InputError):
    """A fault in the cell at position `row`, to which the table adds the place."""

    def __init__(self, reason: str, row: int = 0) -> None:
        super().__init__(reason)
        self.row = row


def is_missing(cell: str) -> bool:
    """Whether a cell, or its shape, is blank or one of the usual marks of a missing value."""
    return bool(_MISSING.fullmatch(fold(cell)) or _SHEET_ERROR.fullmatch(cell))


@lru_cache(maxsize=4096)
def decimal_marks(shape: str) -> str:
    """The decimal marks under which a cell of this shape is a number: none, one or both."""
    if len(shape) > 400:
        return ""
    plain = _narrow(shape)
    return "".join(mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(plain))


def is_total(cell: str) -> bool:
    """Whether a cell names a row of sums or means, which spreadsheets put below a table."""
    return _TOTAL.match(cell) is not None


def are_numbers(texts: Texts) -> Flags:
    shapes, codes = distinct(texts, shapes=True)
    return np.array([bool(decimal_marks(shape)) for shape in shapes], dtype=bool)[codes]


def shown_mark(columns: Iterable[Texts]) -> str | None:
    """The decimal mark that the numbers in `columns` prove, unless they prove none or both."""
    shown: set[str] = set()
    for texts in columns:
        first = texts[:_GLANCE]
        figures = first[are_numbers(first)].tolist()
        if not (figures and all(map(_CLOCK_OR_DATE.fullmatch, figures))):
            shown.update(_proven(texts, *distinct(texts, shapes=True)))
    return shown.pop() if len(shown) == 1 else None


def likely_mark(columns: Iterable[Texts], sign: str, *, witnesses: int) -> str | None:
    """The decimal mark under which numbers such as 1.230 fit the whole ones in their columns.

    For thousands, so many `witnesses` are needed: different whole numbers of their size.
    """
    likely = {_by_size(texts, sign, witnesses) for texts in columns} - {None}
    return likely.pop() if len(likely) == 1 else None


def read_numbers(
    texts: Texts, *, decimal: str | None, elsewhere: Callable[[str], str | None]
) -> Floats:
    """The numbers in a column, with NaN where a value is missing.

    Without `decimal`, the column's own cells settle the mark. Where they leave it open, as 1.234
    does, `elsewhere` is given the sign in doubt and returns the mark, if the file shows one.
    """
    first = texts[:_GLANCE]
    marks = [decimal] if decimal else _proven(first, *distinct(first, shapes=True))
    if len(marks) < 2:
        with suppress(ValueError):
            return _plain_numbers(texts, "".join(marks))
    shapes, codes = distinct(texts, shapes=True)
    if _FULL_WIDTH.search("".join(shapes)):
        texts = np.array(list(map(_narrow, texts.tolist())), TEXT)
        shapes, codes = distinct(texts, shapes=True)

    def fault(code: int, reason: str) -> CellError:
        row = int(np.argmax(codes == code))
        return CellError(f'"{texts[row]:.60}" {reason}', row)

    present = {code: shape for code, shape in enumerate(shapes) if not is_missing(shape)}
    for code, shape in present.items():
        if not decimal_marks(shape):
            raise fault(code, "is not a number. Correct it, or leave the cell blank.")
    mark = decimal or next(iter(_proven(texts, shapes, codes)), None)
    for code, shape in present.items():
        if mark is None and (sign := _sign_in_doubt(shape)):
            mark = elsewhere(sign)
            if mark is None:
                raise fault(
                    code,
                    f'may have a decimal mark or a thousands mark. Set decimal = "{sign}" or '
                    f'decimal = "{_OTHER[sign]}" in a history or series, or add a decimal to one '
                    "cell.",
                )
        if mark and mark not in decimal_marks(shape):
            advice = "Correct it, or the key decimal" if decimal else "Use one mark in a column"
            raise fault(code, f'does not fit the decimal mark "{mark}". {advice}.')
    return _formatted_numbers(texts, present, codes, mark or ".")


def _narrow(text: str) -> str:
    """With plain digits and signs in place of the full-width ones of East Asian text."""
    return _FULL_WIDTH.sub(lambda sign: unicodedata.normalize("NFKC", sign[0]), text)


def _plain_numbers(texts: Texts, mark: str) -> Floats:
    """The quick way, which raises `ValueError` at any other mark, a marker or a stray word."""
    values = np.empty(len(texts))
    for part in chunks(len(texts)):
        cells = texts[part].tolist()
        if mark == ",":
            cells = "\0".join(cells).translate(_SWAPPED).split("\0")
        values[part] = np.fromiter(map(float, cells), float)
        if not mark and "." in "".join(cells):
            raise ValueError("the point may mark thousands")
    return values


def _formatted_numbers(texts: Texts, shapes: dict[int, str], codes: Ints, mark: str) -> Floats:
    """The cells of these shapes, which may have thousands marks, words and signs of any kind."""
    grammar = _GRAMMARS[mark]
    matches = {code: match for code, one in shapes.items() if (match := grammar.fullmatch(one))}
    words = {one[f"word{place}"] for one in matches.values() for place in range(3)} - {None}
    if len(names := {fold(word).partition("/")[0] for word in words if word[0].isalpha()}) > 1:
        mixed = " and ".join(sorted(names))
        raise CellError(f"the column mixes {mixed}. Convert its values to one.")
    filled = np.isin(codes, list(shapes))
    cells, signs = texts if filled.all() else texts[filled], set("".join(shapes.values()))
    spare = f"{_SPACES}{_OTHER[mark]}%(){_MINUS[1:]}"
    blanks = [sign for sign in signs if sign.isspace() or sign in spare]
    for old in [*sorted(words, key=len, reverse=True), *blanks]:
        cells = np.strings.replace(cells, old, "")
    if mark == ",":
        cells = np.strings.replace(cells, ",", ".")
    minus = [code for code, one in matches.items() if one["late"] or (one["sign"] or "+") != "+"]
    values = np.full(len(texts), np.nan)
    with np.errstate(over="ignore"):
        values[filled] = (np.strings.strip(cells, "-") if "-" in signs else cells).astype(float)
    values[np.isin(codes, minus)] *= -1
    values[np.isin(codes, [code for code, shape in shapes.items() if "%" in shape])] /= 100
    return values


def _sign_in_doubt(shape: str) -> str | None:
    """The point or comma of a shape that is a number whichever of the two is the decimal mark."""
    signs = [sign for sign in _OTHER if re.search(f"9[{sign}]9", shape)]
    return signs[0] if signs and len(decimal_marks(shape)) == 2 else None


def _proven(texts: Texts, shapes: list[str], codes: Ints) -> list[str]:
    """The decimal marks that cells of this column prove, in order of appearance."""
    if proven := [marks for shape in shapes if len(marks := decimal_marks(shape)) == 1]:
        return list(dict.fromkeys(proven))
    long_whole = any(re.fullmatch(r"[+-]?9{4,}", shape) for shape in shapes)
    for code, shape in enumerate(shapes):
        if sign := _sign_in_doubt(shape):
            leading_zero = shape.partition("9")[0] + "0"
            # Nobody writes 0.125 for 125, nor marks the thousands of only some numbers.
            if long_whole or np.strings.startswith(texts[codes == code], leading_zero).any():
                return [sign]
    return []


def _by_size(texts: Texts, sign: str, witnesses: int) -> str | None:
    shapes, codes = distinct(texts, shapes=True)
    form = re.compile(rf"-?9+([{sign}]999)?")
    plain = {code: shape for code, shape in enumerate(shapes) if form.fullmatch(shape)}
    in_doubt = np.isin(codes, [code for code, shape in plain.items() if sign in shape])
    if not in_doubt.any():
        return None
    sizes = np.abs(_formatted_numbers(texts, plain, codes, sign))
    least, most = sizes[in_doubt].min(), sizes[in_doubt].max()
    whole = sizes[~in_doubt]
    # As thousands, 81.250 would stand far from 100, and as a decimal, 1.230 far from 987.
    if least >= 20 and least / 2 <= np.nanmax(whole, initial=0) <= 2 * most:
        return sign
    ends_in_zero = np.strings.endswith(texts[in_doubt], "0").any()
    large = np.unique(whole[whole >= max(100 * least, 2 * most)])
    return _OTHER[sign] if ends_in_zero and len(large) >= witnesses else None

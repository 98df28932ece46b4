"""Text tables. The encoding and the separator are those under which the header is found."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, product

from rld_opt.errors import InputError
from rld_opt.files.headers import HEAD_ROWS, Header, NoTableError, Row, Wanted, find_header
from rld_opt.files.sheets import Sheet, check_size, gather
from rld_opt.files.text import STRAY_BYTES, encodings_of

_Dialect = tuple[str, str, bool]
"""An encoding, a separator, and whether each row stands in quotes."""

# Of separators that serve equally the first is taken, so that decimal commas stay whole.
_SEPARATORS = "\t;|,"
# Whole rows stand in quotes, or spaces separate, only where nothing more usual fits.
_LAYOUTS = [(_SEPARATORS, False), (_SEPARATORS, True), (" ", False)]
_HEAD_BYTES = 1 << 20
_OTHER_FORMATS = {
    "<": "a web page",
    "%PDF": "a PDF",
    "version https://git-lfs": "a Git LFS pointer",
}


def read_delimited(content: bytes, wanted: Wanted) -> list[Sheet]:
    encodings, head = encodings_of(content, wanted.mentions), content[:_HEAD_BYTES]
    tried = []
    for encoding, (separators, wrapped) in product(encodings, _LAYOUTS):
        tried.append(_best_dialect(head, wanted, [(encoding, one, wrapped) for one in separators]))
        if tried[-1][0].found == len(wanted.columns):
            break
    header, dialect = max(tried, key=lambda entry: entry[0].found)
    if not header.found:
        _refuse_other_formats(head.decode(encodings[0], STRAY_BYTES))
    if header.found < len(wanted.columns) and not _may_come_later(content, wanted):
        wanted.positions(header.names)
    check_size(max(content.count(b"\n"), content.count(b"\r")) - 1, len(wanted.columns))
    counts: Counter[str] = Counter()
    sheets = gather(_rows(content, *dialect, counts), wanted, header, dialect[1])
    sheets[0].counts += counts
    return sheets


def _best_dialect(head: bytes, wanted: Wanted, dialects: list[_Dialect]) -> tuple[Header, _Dialect]:
    """The best header under any of `dialects`, and that dialect."""
    found = {}
    for dialect in sorted(dialects, key=lambda one: -head[:4096].count(one[1].encode())):
        header = found[dialect] = find_header(_head(head, *dialect), wanted)
        # No other separator parts the same names.
        if wanted.header and header.found == len(wanted.columns) > 1:
            return header, dialect
    best = max(dialects, key=lambda dialect: found[dialect].merit)
    return found[best], best


def _may_come_later(content: bytes, wanted: Wanted) -> bool:
    """Whether it is worth going through the whole file for a header that is not at its top."""
    words = re.findall(rb"[a-z]+", " ".join(wanted.columns).lower().encode(errors="replace"))
    return wanted.header and bool(words) and all(map(content.lower().__contains__, words))


def _head(content: bytes, encoding: str, separator: str, wrapped: bool) -> list[Row]:
    rows: list[Row] = []
    try:
        rows.extend(islice(_rows(content, encoding, separator, wrapped, Counter()), HEAD_ROWS))
    except InputError:
        # The separator may be the wrong one. If not, reading the whole file finds the fault again.
        rows.append(["?"])
    return rows


def _rows(
    content: bytes, encoding: str, separator: str, wrapped: bool, counts: Counter[str]
) -> Iterator[Row]:
    """The rows of cells. A spreadsheet that missed the separator saves each `wrapped` in quotes."""
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(content), encoding, STRAY_BYTES, newline="")
    if wrapped:
        lines = (_unwrapped(line) for line in lines)
    if separator == " ":
        lines = map(str.strip, lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows = 0
    row: Row = []
    try:
        for row in reader:
            yield row
            rows += 1
    except (csv.Error, UnicodeError):
        raise _open_quote(rows + 1) from None
    if row and separator in "".join(row[-1].splitlines()[1:]):
        raise _open_quote(rows)
    counts["read as part of a quoted cell"] += reader.line_num - rows


def _open_quote(row: int) -> InputError:
    return InputError(f"row {row} has a cell without end. Close its quotation mark, or remove it.")


def _unwrapped(line: str) -> str:
    inner = line.strip()
    return inner[1:-1].replace('""', '"') if inner[:1] == inner[-1:] == '"' else line


def _refuse_other_formats(text: str) -> None:
    kinds = [kind for start, kind in _OTHER_FORMATS.items() if text.lstrip().startswith(start)]
    if kinds or "\0" in text:
        what = kinds[0] if kinds else "in an unknown format"
        raise NoTableError(f"this file is {what}. Download or save it as CSV, xlsx or Parquet.")

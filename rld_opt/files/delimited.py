"""Text tables. The encoding and the separator are those under which the header is found."""

import csv
import io
from collections.abc import Iterator
from itertools import islice, product

from rld_opt.errors import InputError
from rld_opt.files.cells import counted
from rld_opt.files.sheets import (
    HEAD_ROWS,
    NoTableError,
    Row,
    Sheet,
    Wanted,
    check_size,
    find_header,
    gather,
)
from rld_opt.files.text import STRAY_BYTES, encodings_of

# A table of one column takes the first, so that its decimal commas stay whole.
_SEPARATORS = "\t,;|"
# Whole rows stand in quotes, or spaces separate, only where nothing more usual fits.
_LAYOUTS = [(_SEPARATORS, False), (_SEPARATORS, True), (" ", False)]
_HEAD_BYTES = 1 << 20
_OTHER_FORMATS = {
    "<": "a web page or XML",
    "{": "JSON",
    "[{": "JSON",
    "%PDF": "a PDF",
    "version https://git-lfs": "a Git LFS pointer",
}


def read_delimited(content: bytes, wanted: Wanted) -> Sheet:
    encodings, head = encodings_of(content), content[:_HEAD_BYTES]
    tried = []
    for encoding, (separators, wrapped) in product(encodings, _LAYOUTS):
        dialects = [(encoding, separator, wrapped) for separator in separators]
        headers = [(*find_header(_head(head, *dialect), wanted), dialect) for dialect in dialects]
        (found, *_), header_row, dialect = max(headers, key=lambda header: header[0])
        tried.append((found, header_row, dialect))
        if found == len(wanted.columns):
            break
    found, header_row, dialect = max(tried, key=lambda header: header[0])
    if not found:
        _refuse_other_formats(head.decode(encodings[0], STRAY_BYTES))
    check_size(max(content.count(b"\n"), content.count(b"\r")) - 1, len(wanted.columns))
    notes: list[str] = []
    sheet = gather(_rows(content, *dialect, notes), wanted, header_row, dialect[1])
    sheet.notes += notes
    return sheet


def _head(content: bytes, encoding: str, separator: str, wrapped: bool) -> list[Row]:
    rows: list[Row] = []
    try:
        rows.extend(islice(_rows(content, encoding, separator, wrapped, []), HEAD_ROWS))
    except InputError:
        # The separator may be the wrong one. If not, reading the whole file finds the fault again.
        rows.append(["?"])
    return rows


def _rows(
    content: bytes, encoding: str, separator: str, wrapped: bool, notes: list[str]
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
    if reader.line_num > rows:
        notes.append(f"{counted(reader.line_num - rows, 'line')} read as part of a quoted cell")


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

"""Outputs are written whole or not at all, and never over an input."""

import io
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rld_opt.errors import InputError, located
from rld_opt.files.limits import check_limit

if TYPE_CHECKING:
    import pandas as pd

StrPath = str | os.PathLike[str]

_CONTROL = r"\x00-\x1f\x7f-\x9f\u2028\u2029\ufeff"
_SIGN = r"[=+\-@\uff1d\uff0b\uff0d\uff20]"
# A spreadsheet may begin a new cell after a control character or a semicolon, or skip the former.
_FORMULA = (
    rf"^{{0}}(?='*[{_CONTROL}])|(?:^|(?<=[{_CONTROL}])){{0}}(?=[' \"]*{_SIGN})"
    rf"|(?<=;){{0}}(?='*{_SIGN})"
)
_BEFORE_FORMULA, _GUARD = (re.compile(_FORMULA.format(guard)) for guard in ("", "'"))
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_SHEET_SIZE = (2**20 - 1, 2**14)
_INFINITE = (np.inf, -np.inf)
_MOST_LINKS = 40


def check_output(path: StrPath, *, inputs: Iterable[StrPath] = ()) -> None:
    """Refuse a path that cannot be written or that is one of `inputs`, before the work is done."""
    path = Path(path)
    with _explained(path):
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file to write.")
        if path.is_file() and any(Path(one).exists() and path.samefile(one) for one in inputs):
            raise InputError(f"{path}: this file is an input, and would be lost. Name another.")
        if is_stream(path):
            return
        folder = Path(os.path.realpath(path)).parent
        if not folder.is_dir():
            raise InputError(f"{path}: there is no folder {folder}. Make it, or write elsewhere.")
        if not all(os.access(place, os.W_OK) for place in (folder, path) if place.exists()):
            raise InputError(f"{path}: you may not write here. Name another file.")


def check_table(path: StrPath, *, inputs: Iterable[StrPath] = ()) -> None:
    """As `check_output`, and refuse an ending that `write_table` does not know."""
    check_output(path, inputs=inputs)
    if Path(path).suffix.lower() not in ("", ".csv", ".xlsx") and not is_stream(path):
        raise InputError(
            f'{path}: the ending "{Path(path).suffix}" is unknown. '
            "Use .csv for text or .xlsx for a workbook."
        )


@contextmanager
def replacing(path: StrPath, *, inputs: Iterable[StrPath] = ()) -> Iterator[Path]:
    """A temporary path of the same name, which takes the place of `path` if the block ends well."""
    path = Path(path)
    check_output(path, inputs=inputs)
    target = Path(os.path.realpath(path))
    stream = is_stream(path)
    beside = None if stream else target.parent
    with _explained(path), tempfile.TemporaryDirectory(prefix=".rld-", dir=beside) as folder:
        draft = Path(folder, path.name)
        yield draft
        if stream:
            _send(draft, path)
            return
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


def write_whole(path: StrPath, content: str | bytes, *, inputs: Iterable[StrPath] = ()) -> None:
    """Write bytes, or text as UTF-8."""
    with replacing(path, inputs=inputs) as draft:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)


def write_table(frame: "pd.DataFrame", path: StrPath, *, inputs: Iterable[StrPath] = ()) -> None:
    """Write a frame as a workbook if `path` ends in .xlsx, and else as `write_csv` does."""
    inputs = list(inputs)
    check_table(path, inputs=inputs)
    write = _write_workbook if Path(path).suffix.lower() == ".xlsx" else write_csv
    write(frame, path, inputs=inputs)


def write_csv(frame: "pd.DataFrame", path: StrPath, *, inputs: Iterable[StrPath] = ()) -> None:
    """Write a frame, with its index if that has a name, so that no text in it runs as a formula."""

    def safe(cell: object) -> object:
        return guarded(cell) if isinstance(cell, str) else cell

    rows = _with_index(frame)
    for position, dtype in enumerate(rows.dtypes):
        if dtype.kind in "OU":
            rows.isetitem(position, rows.iloc[:, position].astype(object).map(safe).array)
    with replacing(path, inputs=inputs) as draft:
        rows.rename(columns=safe).to_csv(draft, index=False, lineterminator="\n", compression=None)


def guarded(text: str) -> str:
    """`text` for a CSV cell, with an apostrophe wherever a spreadsheet could start a formula."""
    # Python's CSV writer quotes a line feed, but not always a carriage return.
    return _BEFORE_FORMULA.sub("'", text.replace("\r\n", "\n").replace("\r", "\n"))


def unguarded(text: str) -> str:
    """`text` without the apostrophes that `guarded` adds."""
    return _GUARD.sub("", text)


def _with_index(frame: "pd.DataFrame") -> "pd.DataFrame":
    return frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)


def _write_workbook(frame: "pd.DataFrame", path: StrPath, *, inputs: Iterable[StrPath]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import Cell

    def cell(value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        # A workbook has no time zones and no infinity.
        if isinstance(value, datetime) and value.tzinfo:
            value = value.isoformat(" ")
        if isinstance(value, int | float | datetime | None) and value not in _INFINITE:
            return value
        text = Cell(sheet, value=_NOT_IN_XML.sub(" ", str(value)))
        text.data_type, text.quotePrefix = "s", True
        return text

    rows = _with_index(frame)
    with located(path):
        for count, limit, what in zip(rows.shape, _SHEET_SIZE, ("rows", "columns"), strict=True):
            check_limit(count, limit, f"{what} of a sheet", "Write a .csv file.")
    book = Workbook()
    sheet = book.worksheets[0]
    sheet.freeze_panes = "A2"
    for row in [rows.columns, *rows.astype(object).where(rows.notna(), None).to_numpy().tolist()]:
        sheet.append(list(map(cell, row)))
    content = io.BytesIO()
    with _explained(Path(path)):
        book.save(content)
    write_whole(path, content.getvalue(), inputs=inputs)


def is_stream(path: StrPath) -> bool:
    """Whether `path` is a pipe, a device or an open file, which is written to and not replaced."""
    path = Path(path)
    return path.is_fifo() or path.is_char_device() or _descriptor(path) is not None


def _descriptor(path: Path) -> int | None:
    """The number of the open file that a path such as /dev/stdout stands for."""
    open_files = os.path.realpath("/dev/fd")
    for _ in range(_MOST_LINKS):
        if path.name.isdecimal() and os.path.realpath(path.parent) == open_files:
            return int(path.name)
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def _send(draft: Path, stream: Path) -> None:
    """An open file is written where it stands. To open it again would empty it."""
    descriptor = _descriptor(stream)
    sys.stdout.flush()
    with open(stream if descriptor is None else os.dup(descriptor), "wb") as file:  # noqa: PTH123
        file.write(draft.read_bytes())


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}). "
            "Close it in other programs, free some space, or name another file."
        ) from None

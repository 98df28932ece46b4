"""Outputs are written whole or not at all, and never over an input."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rld_opt.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

StrPath = str | os.PathLike[str]

FORMULA = re.compile(r"'*[=+\-@\t\r]")
"""The start of text that a spreadsheet would run. Written, it gains an apostrophe in front."""


def check_output(path: StrPath, *, inputs: Iterable[StrPath] = ()) -> None:
    """Refuse a path that cannot be written or that is one of `inputs`, before the work is done."""
    path = Path(path)
    with _explained(path):
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file to write.")
        if _is_stream(path):
            return
        folder = Path(os.path.realpath(path)).parent
        if not folder.is_dir():
            raise InputError(f"{path}: there is no folder {folder}. Make it, or write elsewhere.")
        if path.exists() and any(Path(one).exists() and path.samefile(one) for one in inputs):
            raise InputError(f"{path}: this file is an input, and would be lost. Name another.")
        if not all(os.access(place, os.W_OK) for place in (folder, path) if place.exists()):
            raise InputError(f"{path}: you may not write here. Name another file.")


@contextmanager
def replacing(path: StrPath, *, inputs: Iterable[StrPath] = ()) -> Iterator[Path]:
    """A temporary path of the same name, which takes the place of `path` if the block ends well."""
    path = Path(path)
    check_output(path, inputs=inputs)
    target = Path(os.path.realpath(path))
    stream = _is_stream(path)
    beside = None if stream else target.parent
    with _explained(path), tempfile.TemporaryDirectory(prefix=".rld-", dir=beside) as folder:
        draft = Path(folder, path.name)
        yield draft
        if stream:
            path.write_bytes(draft.read_bytes())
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


def write_csv(frame: "pd.DataFrame", path: StrPath, *, inputs: Iterable[StrPath] = ()) -> None:
    """Write a frame, with its index if that has a name, so that no text in it runs as a formula."""
    rows = frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)
    for position, dtype in enumerate(rows.dtypes):
        if dtype.kind in "OU":
            cells = rows.iloc[:, position].astype(object)
            rows.isetitem(position, cells.map(_as_text).array)
    rows = rows.rename(columns=_as_text)
    with replacing(path, inputs=inputs) as draft:
        rows.to_csv(draft, index=False, lineterminator="\n", compression=None)


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell


def _is_stream(path: Path) -> bool:
    """Whether `path` is a pipe or a device, which must be written to and not replaced."""
    return path.is_fifo() or path.is_char_device()


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}). "
            "Close it in other programs, free some space, or name another file."
        ) from None

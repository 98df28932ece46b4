"""Tables whose cells have types: workbooks, Parquet files and pandas frames."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rld_opt.errors import InputError
from rld_opt.files import limits
from rld_opt.files.cells import TEXT, Column, chunks, spell
from rld_opt.files.sheets import HEAD_ROWS, INDEX, Sheet, Wanted, check_size, find_header, gather

if TYPE_CHECKING:
    import pandas as pd

_CELL_LETTERS = re.compile(rb' r="([A-Z]{1,3})\d')
_ROW_NUMBER = re.compile(rb'row r="(\d{1,9})"')


@contextmanager
def unpacking(kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one message."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    # A panic in a library written in Rust does not derive from Exception.
    except BaseException as error:
        raise InputError(
            f"this {kind} is damaged or locked ({error!s:.100}). "
            "Download it again, or save it without a password."
        ) from None


def worksheets(content: bytes) -> Iterator[tuple[str, Callable[[Wanted], Sheet]]]:
    """The name of each sheet of a workbook, with a function that reads it."""
    from python_calamine import CalamineWorkbook

    def read(name: str, wanted: Wanted) -> Sheet:
        with unpacking("workbook"):
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        return gather(iter(rows), wanted, find_header(rows[:HEAD_ROWS], wanted)[1])

    with unpacking("workbook"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    for name in book.sheet_names:
        yield name, partial(read, name)


def check_extent(workbook: zipfile.ZipFile) -> None:
    """Refuse a sheet with a stray cell far out, as every cell up to it would be allocated."""
    for name in workbook.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            rows = width = 0
            with workbook.open(name) as sheet:
                while piece := sheet.read(1 << 22) + sheet.readline(1 << 12):
                    rows = max([rows, *map(int, _ROW_NUMBER.findall(piece))])
                    width = max([width, *map(_column_number, set(_CELL_LETTERS.findall(piece)))])
            mend = "Delete the cells far below or to the right of the table."
            limits.check_limit(rows * width, limits.MAX_SHEET_CELLS, "cells of a sheet", mend)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(letters[::-1]))


def read_parquet(content: bytes, wanted: Wanted) -> Sheet:
    try:
        from pyarrow import BufferReader, parquet
    except ImportError:
        raise InputError(
            'this is a Parquet file. To read it, run: pip install "rld_opt[parquet]"'
        ) from None
    with unpacking("Parquet file"):
        file = parquet.ParquetFile(BufferReader(content))
        header = file.schema_arrow.names
        names = [header[position] for position in wanted.positions(header)]
        check_size(file.metadata.num_rows, len(names))
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        check_unpacked(sum(group.total_byte_size for group in groups), len(content))
        frame = file.read(names).to_pandas(ignore_metadata=True)
    return read_frame(frame, wanted)


def check_unpacked(size: int, packed: int) -> None:
    """Refuse `size` bytes if they are too many, or too many to have come from `packed` bytes."""
    plausible = max(limits.SMALL_UNPACKED_BYTES, packed * limits.MAX_PACKING_RATIO)
    mend = "Keep only the files, columns and dates that you need, or unpack the table."
    limits.check_limit(size, min(limits.MAX_UNPACKED_BYTES, plausible), "unpacked bytes", mend)


def index_names(frame: "pd.DataFrame") -> list[str]:
    """The names by which the levels of a frame's index are read as columns."""
    names = frame.index.names
    unnamed = [INDEX] if len(names) == 1 else [f"level_{level}" for level in range(len(names))]
    return [
        other if name is None else str(name) for name, other in zip(names, unnamed, strict=True)
    ]


def read_frame(frame: "pd.DataFrame", wanted: Wanted) -> Sheet:
    header = [
        " ".join(map(spell, name)).strip() if isinstance(name, tuple) else spell(name)
        for name in frame.columns
    ]
    cells: list[Any] = [frame.iloc[:, position] for position in range(len(header))]
    for level, name in enumerate(index_names(frame)):
        if name not in header and (frame.index.names[level] is not None or name in wanted.columns):
            header.append(name)
            cells.append(frame.index.get_level_values(level).to_series())
    positions = wanted.positions(header)
    check_size(len(frame), len(positions))
    return Sheet(
        [header[position] for position in positions],
        [_column(cells[position]) for position in positions],
        np.arange(1, len(frame) + 1),
    )


def _column(cells: "pd.Series[Any]") -> Column:
    if cells.dtype.kind in "iuf":
        return Column.of_numbers(cells.to_numpy(dtype=float, na_value=np.nan))
    if cells.dtype.name.startswith("period"):
        cells = cells.dt.to_timestamp()
    parts = [Column.of_text([])]
    for part in chunks(len(cells)):
        some = cells.iloc[part]
        if cells.dtype.kind == "M":
            parts.append(_times(some))
        else:
            parts.append(Column.of_objects(some.astype(object).where(some.notna(), None).tolist()))
    return Column.stack(parts)


def _times(cells: "pd.Series[Any]") -> Column:
    aware = getattr(cells.dt, "tz", None) is not None
    times = (cells.dt.tz_convert(None) if aware else cells).to_numpy(dtype="datetime64[us]")
    whole = np.isnat(times) | (times == times.astype("datetime64[s]"))
    text = np.datetime_as_string(times, "s" if whole.all() else "us", "UTC" if aware else "naive")
    return Column(text.astype(TEXT))

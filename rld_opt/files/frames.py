"""Pandas frames, and Parquet files."""

from datetime import tzinfo
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

import numpy as np

from rld_opt.errors import InputError
from rld_opt.files.cells import TEXT, Column, chunks, fold, spell
from rld_opt.files.headers import INDEX, Wanted, numbered
from rld_opt.files.limits import check_unpacked
from rld_opt.files.sheets import Sheet, check_size
from rld_opt.files.workbooks import unpacking

if TYPE_CHECKING:
    import pandas as pd


def read_parquet(content: bytes, wanted: Wanted) -> list[Sheet]:
    try:
        from pyarrow import BufferReader, parquet
    except ImportError:
        raise InputError(
            'this is a Parquet file. To read it, run: pip install "rld_opt[parquet]"'
        ) from None
    with unpacking("Parquet file"):
        file = parquet.ParquetFile(BufferReader(content))
        header = file.schema_arrow.names
        names = [header[at] for at in wanted.positions(header)] if wanted.header else header
        check_size(file.metadata.num_rows, len(names))
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        check_unpacked(sum(group.total_byte_size for group in groups), len(content))
        frame = file.read(names).to_pandas(ignore_metadata=True)
    return [read_frame(frame, wanted)]


def index_names(frame: "pd.DataFrame") -> list[str]:
    """The names by which the levels of a frame's index are read as columns."""
    names = frame.index.names
    unnamed = INDEX if len(names) == 1 else "level_{}"
    return [unnamed.format(at) if name is None else str(name) for at, name in enumerate(names)]


def read_frame(frame: "pd.DataFrame", wanted: Wanted) -> Sheet:
    header = [
        " ".join(map(spell, name)).strip() if isinstance(name, tuple) else spell(name)
        for name in frame.columns
    ]
    header = header if wanted.header else numbered(len(header))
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
        zones={fold(header[at]): zone for at in positions if (zone := _zone(cells[at]))},
    )


def _zone(cells: "pd.Series[Any]") -> tzinfo | None:
    zone = getattr(cells.dtype, "tz", None)
    # Pandas 2 holds a zone as pytz's, which cannot place a time in the hour that autumn repeats.
    return ZoneInfo(name) if (name := getattr(zone, "zone", None)) else zone


def _column(cells: "pd.Series[Any]") -> Column:
    if cells.dtype.kind in "iuf":
        return Column(np.zeros(len(cells), TEXT), cells.to_numpy(dtype=float, na_value=np.nan))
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

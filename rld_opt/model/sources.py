"""The keys that say where recorded data lies, and how to read it."""

import os
import re
import sys
from collections.abc import Mapping
from datetime import date, timedelta
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from rld_opt.errors import InputError
from rld_opt.files.embedded import Embedded
from rld_opt.model.spec import BadKeyError, Spec
from rld_opt.values import Duration, Zone, is_list

Columns = str | tuple[str, ...]
Cell = str | float | bool

MEGAWATTS = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3}
"""Each unit of power in MW. With an "h" after it, it is a unit of energy per interval."""


def _file(value: Any) -> Path | Embedded:
    if isinstance(value, Embedded):
        return value
    if isinstance(value, str | os.PathLike) and str(value).strip():
        return Path(value)
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(value, pandas.DataFrame | pandas.Series):
        return Embedded.of_frame(pandas.DataFrame(value))
    raise InputError(f"{value!r:.60} is not a file. Give a path in quotes, or a pandas frame.")


def column_name(value: Any) -> str:
    if isinstance(value, str) and value.strip():
        return value
    raise InputError(f"{value!r:.60} is not the name of a column. Give its header, in quotes.")


def column_names(value: Any) -> Columns:
    if not is_list(value) or len(value) == 0:
        return column_name(value)
    names = tuple(map(column_name, value))
    if len(set(names)) < len(names):
        raise InputError(f"{list(names)} names a column twice. Name each once.")
    return names


def _cell(value: Any) -> Cell:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, str | int | float):
        return value
    raise InputError(f"{value!r:.60} cannot stand in a cell. Give text or a number.")


def _cells(value: Any) -> Cell | tuple[Cell, ...]:
    return tuple(map(_cell, value)) if is_list(value) else _cell(value)


def _where(value: Any) -> dict[str, Cell | tuple[Cell, ...]]:
    if not isinstance(value, Mapping):
        raise InputError(f'{value!r:.60} is not a filter. Write it as {{ PriceArea = "DK2" }}.')
    return {column_name(column): _cells(wanted) for column, wanted in value.items()}


def _check_pattern(pattern: str) -> None:
    codes = re.findall("%(.?)", pattern.replace("%%", ""))
    dated, has_year = set(codes) & set("djmbB"), set(codes) & set("YyG")
    is_valid = set(codes) <= set("aAbBdfGHIjmMpSuUVwWyYzZ") and len(set(codes)) == len(codes)
    if not codes or not is_valid or (dated and not has_year):
        raise BadKeyError(
            "time_format",
            f"{pattern!r:.60} is no pattern of a time, or of a date with its year. "
            'Write it as for strptime, such as "%d.%m.%Y %H:%M".',
        )


def as_tuple(value: Any) -> tuple[Any, ...]:
    """What a key that takes none, one or several holds."""
    return () if value is None else value if isinstance(value, tuple) else (value,)


Column = Annotated[str, PlainValidator(column_name)]
SomeColumns = Annotated[Columns, PlainValidator(column_names)]


class Source(Spec):
    """The keys that say how to read values by time from a table."""

    positional = "file"

    file: Annotated[Path | Embedded, PlainValidator(_file)]
    """A path, in which `*` may stand for several downloads, or a pandas frame."""
    time: SomeColumns | None = None
    """The time column, or a date column and those of the time. Default: a frame's index."""
    timezone: Zone | None = None
    """The zone of times that carry no offset."""
    where: Annotated[dict[str, Cell | tuple[Cell, ...]], PlainValidator(_where)] | None = None
    """Keeps the rows that hold the value, or one of the values, given for each column."""
    source: str | None = None
    """Where to get the file. Quoted when it is missing."""
    sheet: str | None = None
    """The sheet of a workbook or the member of a zip. Default: all that have the columns."""
    header: bool = True
    """Without a header, the columns are named "1", "2" and so on."""
    time_format: str | None = None
    """A `strptime` pattern, for times in a spelling that is not recognised."""
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None
    stamp: Literal["start", "end"] | None = None
    """Which end of its interval a row's time marks."""
    resolution: Duration | None = None
    """The length of a row's interval."""
    duplicates: Literal["first", "last", "mean", "sum"] | None = None
    """What to make of several rows for one time."""
    skipped_hour: Literal["drop"] | None = None
    """Leaves out values in the hour that the clock skips, which else suggest a wrong zone."""
    missing: Annotated[Cell | tuple[Cell, ...], PlainValidator(_cells)] | None = None
    """Markers of a missing value besides the usual ones, such as 9999."""

    @model_validator(mode="after")
    def _check_reading(self) -> Self:
        index = getattr(getattr(self.file, "content", None), "index", None)
        if self.time is None and getattr(getattr(index, "dtype", None), "kind", "i") == "i":
            raise BadKeyError("time", "this key is missing. Name the column that holds the time.")
        if self.resolution is not None and self.resolution < timedelta(seconds=1):
            raise BadKeyError("resolution", 'this is too short. Give a length such as "15min".')
        if self.time_format is not None:
            _check_pattern(self.time_format)
        return self

    def __hash__(self) -> int:
        return hash((self.file, self.time))

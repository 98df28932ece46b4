"""Where recorded data lies: the `[[history]]` and `[series.NAME]` tables of a model."""

import os
import sys
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from rld_opt.errors import InputError, suggest
from rld_opt.files.embedded import Embedded
from rld_opt.model.spec import BadKeyError, Spec
from rld_opt.values import Duration, NonNegative, Number, Zone, is_list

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


def _column(value: Any) -> str:
    if isinstance(value, str) and value.strip():
        return value
    raise InputError(f"{value!r:.60} is not the name of a column. Give its header, in quotes.")


def _columns(value: Any) -> Columns:
    if not is_list(value) or len(value) == 0:
        return _column(value)
    names = tuple(map(_column, value))
    if len(set(names)) < len(names):
        raise InputError(f"{list(names)} names a column twice. Name each once.")
    return names


def _forecasts(value: Any) -> tuple[Columns, ...] | dict[str, Columns]:
    if isinstance(value, Mapping):
        return {str(market): _columns(columns) for market, columns in value.items()}
    return tuple(map(_columns, value)) if is_list(value) else (_column(value),)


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
    return {_column(column): _cells(wanted) for column, wanted in value.items()}


def _unit(value: Any) -> str:
    units = [*MEGAWATTS, *(f"{power}h" for power in MEGAWATTS)]
    for unit in units:
        if str(value).strip().casefold() == unit.casefold():
            return unit
    raise InputError(f"{value!r:.60} is not a unit. Choose from {', '.join(units)}.")


def as_tuple(value: Any) -> tuple[Any, ...]:
    """What a key that takes none, one or several holds."""
    return () if value is None else value if isinstance(value, tuple) else (value,)


Column = Annotated[str, PlainValidator(_column)]
SomeColumns = Annotated[Columns, PlainValidator(_columns)]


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
    """Markers of a missing value besides the usual ones, such as -9999."""

    @model_validator(mode="after")
    def _check_reading(self) -> Self:
        index = getattr(getattr(self.file, "content", None), "index", None)
        if self.time is None and getattr(getattr(index, "dtype", None), "kind", "i") == "i":
            raise BadKeyError("time", "this key is missing. Name the column that holds the time.")
        if self.resolution is not None and self.resolution < timedelta(seconds=1):
            raise BadKeyError("resolution", 'this is too short. Give a length such as "15min".')
        return self

    def __hash__(self) -> int:
        return hash((self.file, self.time))


class Series(Source):
    """A price that changes with time: one column of a table."""

    column: Column


class History(Source):
    """A recorded series, or its forecasts, that is part of net demand.

    `actual` and each of `forecasts` name a column, or columns to sum. A table with one row per
    issue and target names `issued` and `value` in place of `forecasts`.
    """

    name: str | None = None
    kind: Literal["load", "generation"] = "load"
    scale: Number = 1.0
    error_scale: NonNegative = 1.0
    """Multiplies each forecast's distance from the actual: what if forecasts were better?"""
    unit: Annotated[str, PlainValidator(_unit)] | None = None
    """Of power, or of energy per interval. Default: MW."""
    actual: SomeColumns | None = None
    forecasts: (
        Annotated[tuple[Columns, ...] | dict[str, Columns], PlainValidator(_forecasts)] | None
    ) = None
    issued: SomeColumns | None = None
    value: SomeColumns | None = None

    @model_validator(mode="after")
    def _check_columns(self) -> Self:
        if self.issued and not self.value:
            raise BadKeyError("value", "issued needs this key. Name the column of the forecast.")
        if self.value and not self.issued:
            raise BadKeyError(
                "issued", "value needs this key. Name the column of the time of issue."
            )
        if self.issued and self.forecasts is not None:
            raise BadKeyError("forecasts", "issued and value give the forecasts too. Keep one way.")
        if not (self.actual or self.forecasts or self.issued):
            raise InputError("no values are named. Give actual, forecasts, or issued and value.")
        return self

    def check_markets(self, names: Sequence[str]) -> None:
        """Refuse `forecasts` unless they are one for each of the markets `names`."""
        if isinstance(self.forecasts, dict):
            for market in self.forecasts:
                if market not in names:
                    reason = f'there is no market "{market}". {suggest(market, names)}'
                    raise BadKeyError("forecasts", reason)
            for market in names:
                if market not in self.forecasts:
                    raise BadKeyError("forecasts", f'"{market}" has no column. Name one for it.')
        elif self.forecasts is not None and len(self.forecasts) != len(names):
            raise BadKeyError(
                "forecasts",
                f"{len(self.forecasts)} given for {len(names)} markets. "
                f"Name one column for each of {', '.join(names)}, in that order.",
            )

    def forecast_columns(self, names: Sequence[str]) -> list[tuple[str, ...]]:
        """The columns to sum for each of the markets `names`; none without `forecasts`."""
        self.check_markets(names)
        if isinstance(self.forecasts, dict):
            return [as_tuple(self.forecasts[market]) for market in names]
        return [as_tuple(columns) for columns in self.forecasts or ()]

"""Recorded demand and prices: the `[[history]]` and `[series.NAME]` tables of a model."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import PlainValidator, model_validator

from rld_opt.errors import InputError, suggest
from rld_opt.model.sources import (
    MEGAWATTS,
    Column,
    Columns,
    SomeColumns,
    Source,
    as_tuple,
    column_name,
    column_names,
)
from rld_opt.model.spec import BadKeyError
from rld_opt.values import NonNegative, Number, is_list


def _forecasts(value: Any) -> tuple[Columns, ...] | dict[str, Columns]:
    if isinstance(value, Mapping):
        return {str(market): column_names(columns) for market, columns in value.items()}
    return tuple(map(column_names, value)) if is_list(value) else (column_name(value),)


def _unit(value: Any) -> str:
    units = [*MEGAWATTS, *(f"{power}h" for power in MEGAWATTS)]
    for unit in units:
        if str(value).strip().casefold() == unit.casefold():
            return unit
    raise InputError(f"{value!r:.60} is not a unit. Choose from {', '.join(units)}.")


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

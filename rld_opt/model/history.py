"""Recorded demand and prices: the `[[history]]` and `[series.NAME]` tables of a model."""

import re
from collections.abc import Mapping, Sequence
from datetime import time, timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import PlainValidator, model_validator

from rld_opt.errors import InputError, suggest
from rld_opt.model.clock import Closes
from rld_opt.model.sources import (
    MEGAWATTS,
    Column,
    Columns,
    SomeColumns,
    Source,
    as_tuple,
    column_names,
)
from rld_opt.model.spec import BadKeyError
from rld_opt.values import NonNegative, Number, duration, is_list, spell_duration, whole

ByLevel = dict[str, Columns]
"""The columns of a quantile forecast by their probability, such as "0.1", in rising order."""
Forecasts = tuple[Columns | ByLevel, ...] | dict[str, Columns | ByLevel]

_DAILY = re.compile(
    r"D(?:\s*([-+\u2212\u2013])\s*(\d{1,3}))?\s+([01]?\d|2[0-3]):([0-5]\d)", re.IGNORECASE
)


class Daily(Closes):
    """When a whole day's values are published: before that day, on it or after it."""

    def __str__(self) -> str:
        return f"D{-self.days_before:+} {self.time:%H:%M}".replace("+0 ", " ")


Published = timedelta | Daily


def _published(value: Any) -> Published:
    if isinstance(value, Daily):
        return value
    if daily := _DAILY.fullmatch(value.strip() if isinstance(value, str) else ""):
        sign, days, hour, minute = daily.groups()
        return Daily(int(days or 0) * (-1 if sign == "+" else 1), time(int(hour), int(minute)))
    try:
        delay = duration(value)
    except InputError:
        raise InputError(
            f"{value!r:.60} is not a time of publication. Give the delay after a period ends, "
            'such as "30min", or a daily time, such as "D-1 13:00" or "D+1 09:00".'
        ) from None
    if delay < timedelta(0):
        raise InputError(
            f'{spell_duration(delay)} is negative. Give the delay after a period ends, "0h" or '
            'more, or for a price that is known earlier a daily time, such as "D-1 13:00".'
        )
    return delay


def _level(key: Any) -> float | None:
    """The number that a key of a table spells, if any."""
    try:
        return float(key)
    except (TypeError, ValueError):
        return None


def _one_forecast(value: Any) -> Columns | ByLevel:
    if not isinstance(value, Mapping):
        return column_names(value)
    by_level = {}
    for key, columns in value.items():
        if isinstance(columns, Mapping):
            raise InputError('put each probability in quotes, as in { "0.1" = "q10" }.')
        if not 0 < (level := _level(key) or 0) < 1:
            raise InputError(
                f'the quantile level "{key}" is outside (0, 1). Give a probability between 0 and '
                '1, such as "0.1" for the 10% quantile.'
            )
        if level in by_level:
            raise InputError(f'the quantile level "{key}" comes twice. Give each once.')
        by_level[level] = column_names(columns)
    if len(by_level) < 2 or not min(by_level) <= 0.5 <= max(by_level):
        raise InputError(
            "a quantile forecast needs two levels or more, with the median among or between them. "
            'Give levels such as "0.1", "0.5" and "0.9", or name one column as a point forecast.'
        )
    return {str(level): by_level[level] for level in sorted(by_level)}


def _forecasts(value: Any) -> Forecasts:
    """A table is by market, unless a key is a probability: then it is one market's quantiles."""
    if isinstance(value, Mapping) and not any(0 < (_level(key) or 0) < 1 for key in value):
        return {str(market): _one_forecast(columns) for market, columns in value.items()}
    return tuple(map(_one_forecast, value if is_list(value) else [value]))


def _unit(value: Any) -> str:
    units = [*MEGAWATTS, *(f"{power}h" for power in MEGAWATTS)]
    for unit in units:
        if str(value).strip().casefold() == unit.casefold():
            return unit
    raise InputError(f"{value!r:.60} is not a unit. Choose from {', '.join(units)}.")


class Series(Source):
    """A price that changes with time: one column of a table."""

    column: Column
    scale: Number = 1.0
    """Multiplies each value, such as 10 for a price in cents per kWh."""
    published: Annotated[Published, PlainValidator(_published)] | None = None
    """How long after its period ends a price is known, or a daily time such as "D-1 13:00".

    Until then, decisions use a learned price. Without this key, the price is known in advance.
    """


class History(Source):
    """A recorded series, or its forecasts, that is part of net demand.

    `actual` and each of `forecasts` name a column, or columns to sum. A forecast may also be
    quantiles: columns by probability, as in `{"0.1": "q10", "0.5": "q50", "0.9": "q90"}`. A table
    with one row per issue and target names `issued` and `value` in place of `forecasts`.
    """

    name: str | None = None
    kind: Literal["load", "generation"] = "load"
    scale: Number = 1.0
    error_scale: NonNegative = 1.0
    """Multiplies each forecast's distance from the actual: what if forecasts were better?"""
    unit: Annotated[str, PlainValidator(_unit)] | None = None
    """Of power, or of energy per interval. Default: MW."""
    actual: SomeColumns | None = None
    forecasts: Annotated[Forecasts, PlainValidator(_forecasts)] | None = None
    issued: SomeColumns | None = None
    value: SomeColumns | None = None
    published: Annotated[Published, PlainValidator(_published)] = timedelta(0)
    """How long after its period ends an actual is known, or a daily time such as "D+1 09:00"."""
    bus: Annotated[int, PlainValidator(lambda value: whole(value, 0))] | None = None
    """On a network, where the series enters."""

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
        if isinstance(self.published, Daily) and self.published.days_before >= 0:
            raise BadKeyError(
                "published",
                f'"{self.published}" comes before the day\'s actuals are measured. Give a delay, '
                'such as "30min", or a time on a later day, such as "D+1 09:00".',
            )
        if self.published and not self.actual:
            raise BadKeyError(
                "published", "it says when an actual is known. Move it to the entry that has one."
            )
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

    def forecast_columns(self, names: Sequence[str]) -> list[dict[float, tuple[str, ...]]]:
        """For each of the markets `names`, the columns to sum by probability.

        A point forecast stands alone at 0.5. The list is empty without `forecasts`.
        """
        self.check_markets(names)
        given = self.forecasts or ()
        in_order = [given[market] for market in names] if isinstance(given, dict) else given
        tables = (one if isinstance(one, dict) else {"0.5": one} for one in in_order)
        return [{float(key): as_tuple(table[key]) for key in table} for table in tables]

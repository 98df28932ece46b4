"""Recorded net demand and its forecast at each market, on the model's grid of periods."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import time
from functools import cached_property
from typing import Any

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints, Times
from rld_opt.errors import InputError, located
from rld_opt.files import limits
from rld_opt.files.cells import counted
from rld_opt.history.intervals import Intervals
from rld_opt.history.published import known, publication_times
from rld_opt.history.quantiles import QuantileForecast
from rld_opt.history.sources import Reading, Request, read_sources
from rld_opt.history.stamps import as_seconds, as_times, spell_time
from rld_opt.history.summary import Summary
from rld_opt.history.warnings import (
    warnings_about_blocks,
    warnings_about_edges,
    warnings_about_kinds,
)
from rld_opt.model.clock import closing_times, local_days, on_the_clock
from rld_opt.model.history import History
from rld_opt.model.model import Model
from rld_opt.model.sources import MEGAWATTS, as_tuple


@dataclass(frozen=True, eq=False)
class Part:
    """What one entry adds to net demand, in MW. Generation is negative."""

    name: str
    kind: str
    actual: Floats | None
    forecasts: Floats | None
    quantiles: Mapping[int, QuantileForecast] = field(default_factory=dict)
    """By market, where its forecast is quantiles. Their median is in `forecasts`."""


@dataclass(frozen=True, eq=False)
class Record:
    """Net demand in MW by period, with NaN where a value is missing."""

    times: Times
    """The start of each period, without gaps, in whole blocks of the first market."""
    actual: Floats
    forecasts: Floats
    """Markets by periods: what each market knew when it closed."""
    parts: tuple[Part, ...] = ()
    notes: tuple[str, ...] = ()
    """What was left out or filled, with counts."""
    read: tuple[Summary, ...] = ()
    published: Times = field(default_factory=lambda: np.empty(0, "datetime64[us]"))
    """When each period's actual is known."""

    def known(self, moments: Any) -> Ints:
        """How many periods, counted from the first, had their actual published by each moment."""
        return known(self.published, moments)

    def revisions(self, periods: Ints | Flags) -> Floats:
        """Markets by periods: the change from each forecast to the next, and last to the actual."""
        return np.diff([*self.forecasts[:, periods], self.actual[periods]], axis=0)

    @cached_property
    def complete(self) -> Flags:
        """The periods that have every value."""
        return np.asarray(~np.isnan(self.actual) & ~np.isnan(self.forecasts).any(axis=0))


def read_record(model: Model, *, need_forecasts: bool = True, need_past: bool = True) -> Record:
    """Read the model's history. One that names no forecasts gives `forecasts` no rows.

    With `need_past`, one in which no period has every value is refused.
    """
    markets = model.market_names
    _check_entries(model.history, need_forecasts)
    requests = [_request(entry, markets) for entry in model.history]
    readings = read_sources(requests, model)
    times = _grid(model, readings)
    issued = any(entry.issued for entry in model.history)
    closes = as_seconds(closes_of(model, times)) if issued else None
    notes = [note for reading in readings for note in reading.notes]
    parts = tuple(
        _part(model, number, reading, as_seconds(times), closes, notes)
        for number, reading in enumerate(readings)
    )
    notes += [
        *warnings_about_kinds(model.history),
        *warnings_about_blocks(model, times),
        *warnings_about_edges(
            readings, as_seconds(times[:1])[0], model.period_length.total_seconds()
        ),
    ]
    forecasts = [part.forecasts for part in parts if part.forecasts is not None]
    published = [
        publication_times(
            entry.published, reading.plain[name], times, model.period_length, model.timezone
        )
        for entry, reading in zip(model.history, readings, strict=True)
        for name in as_tuple(entry.actual)
    ]
    record = Record(
        times,
        np.sum([part.actual for part in parts if part.actual is not None], axis=0),
        np.sum(forecasts, axis=0) if forecasts else np.empty((0, len(times))),
        parts,
        tuple(dict.fromkeys(notes)),
        tuple(reading.summary for reading in readings),
        np.max(published, axis=0),
    )
    if need_past and not (record.complete if need_forecasts else ~np.isnan(record.actual)).any():
        raise InputError(_why_incomplete(record, markets))
    return record


def closes_of(model: Model, times: Times) -> Times:
    """Markets by periods: when each market closes for its block that holds each of `times`.

    `times` begins where a block of the first market does, as those of a record do.
    """
    return np.array(
        [
            closing_times(
                times - (times - times[:1]) % np.timedelta64(market.block, "us"),
                lead=market.lead,
                closes=market.closes,
                timezone=model.timezone,
            )
            for market in model.markets
        ]
    )


def _check_entries(history: Sequence[History], need_forecasts: bool) -> None:
    if not history:
        raise InputError("the model has no history. Add a [[history]] that names a file.")
    if not any(entry.actual for entry in history):
        raise InputError("history: no entry has an actual. Name the column of measured values.")
    if need_forecasts and not any(entry.forecasts or entry.issued for entry in history):
        raise InputError(
            "history: no entry has forecasts. Name one column for each market, or issued and value."
        )
    halves = [one for one in history if not (one.actual and (one.forecasts or one.issued))]
    if len({entry.error_scale for entry in halves}) > 1:
        raise InputError(
            "history: error_scale differs between entries that hold only actuals or only "
            "forecasts. Give them all the same."
        )


def _request(entry: History, markets: Sequence[str]) -> Request:
    tables = entry.forecast_columns(markets)
    forecasts = [name for table in tables for columns in table.values() for name in columns]
    plain = (*as_tuple(entry.actual), *forecasts)
    return Request(entry, plain, as_tuple(entry.issued), as_tuple(entry.value))


def _grid(model: Model, readings: Sequence[Reading]) -> Times:
    """Periods that cover every row. Blocks count from `start`, or from the first local midnight."""
    first = min(reading.span[0] for reading in readings)
    last = max(reading.span[1] for reading in readings)
    if model.start_utc is None:
        days, day = local_days(as_times(np.array([first])), model.timezone)
        origin = as_seconds(on_the_clock(days[day], time(0), model.timezone))[0]
    else:
        origin = as_seconds(np.array([model.start_utc]))[0]
    block, period = model.markets[0].block.total_seconds(), model.period_length.total_seconds()
    begin = first - (first - origin) % block
    count = round(np.ceil((last - begin) / block) * block / period)
    with located("history"):
        limits.check_limit(
            count,
            limits.MAX_PERIODS,
            f"periods from {spell_time(first)} to {spell_time(last)}",
            "Check those dates, shorten the history, or lengthen the last market's block.",
        )
    return as_times(begin + np.arange(count) * period)


def _part(
    model: Model,
    number: int,
    reading: Reading,
    starts: Floats,
    closes: Floats | None,
    notes: list[str],
) -> Part:
    entry, period = model.history[number], model.period_length.total_seconds()
    unit, name = entry.unit or "MW", entry.name or f"{entry.kind} {number + 1}"
    factor = entry.scale * MEGAWATTS[unit.removesuffix("h")] * (1 if entry.kind == "load" else -1)

    def total(
        columns: Mapping[str, Intervals], names: Sequence[str], known_at: Floats | None = None
    ) -> Floats:
        power = (
            columns[name].per_hour() if unit.endswith("h") else columns[name] for name in names
        )
        return np.asarray(sum(one.averaged(starts, period, known_at) for one in power))

    forecasts, quantiles = [], {}
    if entry.issued and closes is not None:
        forecasts = [factor * total(reading.by_issue, as_tuple(entry.value), at) for at in closes]
    for market, table in enumerate(entry.forecast_columns(model.market_names)):
        values = np.column_stack([total(reading.plain, names) for names in table.values()])
        median, spread = QuantileForecast.of(np.array([*table]), values)
        forecasts.append(factor * median)
        if len(table) > 1:
            quantiles[market] = spread.times(factor).times(entry.error_scale)
        if crossed := int((np.diff(values) < 0).any(axis=1).sum()):
            notes.append(
                f'The quantiles of "{name}" for "{model.market_names[market]}" cross in '
                f"{counted(crossed, 'period')}, and are sorted there."
            )
    actual = factor * total(reading.plain, as_tuple(entry.actual)) if entry.actual else None
    if (kept := entry.error_scale) != 1:
        # Linear, so it also holds where the actual and its forecasts are in different entries.
        absent = np.zeros((len(model.markets), starts.size))
        truth = absent[0] if actual is None else actual
        forecasts = [truth + kept * (row - truth) for row in forecasts or absent]
    return Part(name, entry.kind, actual, np.array(forecasts) if forecasts else None, quantiles)


def _why_incomplete(record: Record, markets: Sequence[str]) -> str:
    def extent(what: str, values: Floats) -> str:
        times = as_seconds(record.times[~np.isnan(values)])
        if not times.size:
            return f"{what} covers no whole period"
        span = f"from {spell_time(times[0])} to {spell_time(times[-1])}"
        return f"{what} covers {counted(len(times), 'period')} {span}"

    extents = [extent("the actual", record.actual)]
    for market, values in zip(markets, record.forecasts, strict=False):
        extents.append(extent(f'the forecast for "{market}"', values))
    return (
        f"history: no period has every value: {'; '.join(extents)}. Check that the files overlap, "
        "and that forecasts were issued before each market closed."
    )

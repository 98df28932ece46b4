"""The latest forecast and the position held, in MW, from numbers, a table or a pandas object."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.errors import InputError, Option, located, suggest
from rld_opt.files.cells import fold
from rld_opt.history.intervals import Intervals
from rld_opt.history.stamps import HOUR
from rld_opt.history.values import warning_about_power
from rld_opt.model.history import History
from rld_opt.model.model import Model
from rld_opt.model.sources import MEGAWATTS
from rld_opt.trading.forecast_table import ForecastTable, Values
from rld_opt.values import array, is_list, number

Given = float | Values | Intervals

_MEANING = ("kind", "unit", "scale")
"""The keys of `read` that say what the numbers mean, as they do in a history."""
_BY_POSITION = "or pass .to_numpy() to read it by position."
_OWN_USE = 0.02
"""A plant at rest may draw this share of its highest output."""


def latest(
    model: Model, forecast: Any, position: Any, read: Mapping[str, Any], notes: list[str]
) -> tuple[Given, Given | None]:
    """The forecast as net demand, and the position unless there is none.

    Text in `position` names a column of the forecast's table, or else a file. `read` has keys of
    a `[series]` for that table, and `kind`, `unit` and `scale`.
    """
    layout = {key: value for key, value in read.items() if key not in _MEANING}
    with located(Option("read")):
        said = {key: read[key] for key in read if key in (*_MEANING, "resolution")}
        meaning = History(file=Path("forecast"), time="time", actual="value", **said)
    position, joined = _aligned(position, forecast)
    if joined:
        forecast = forecast.assign(position=position)
    if _is_table(given := _tabled("forecast", forecast)):
        try:
            source = ForecastTable(model, given, layout, notes)
            name, found, position = _from_table(
                source, None if joined else position, meaning, joined
            )
        except InputError as error:
            if re.search(r"\b[Ss]et \w+ = ", str(error)):
                fix = "For this table, give the key as --read KEY=VALUE."
                raise InputError(f"{error} {fix}") from None
            raise
    else:
        if key := min(layout.keys() - {"resolution"}, default=None):
            raise InputError(Option("read"), f": {key} is for a file or a frame. Remove the key.")
        name, found = "", _numbers("forecast", given)
        if isinstance(found, Values) and meaning.resolution:
            found = replace(found, length=meaning.resolution.total_seconds())
        position = held(model, position, notes)
    if hasattr(forecast, "to_frame") and isinstance(forecast.name, str):
        name = forecast.name
    notes += _unlike_the_history(model, name, found, meaning)
    return _in_megawatts(found, meaning), position


def held(model: Model, position: Any, notes: list[str]) -> Given | None:
    """A position that stands alone."""
    position = _tabled("position", position)
    if not _is_table(position):
        return None if position is None else _numbers("position", position)
    with located(Option("position")):
        source = ForecastTable(model, position, {}, notes)
        name = source.column("position", beside="forecast")
        (found,) = source.columns(name)
    notes += _about_heading(source, name, found)
    return found


def about_the_sign(model: Model, forecast: Floats, read: Mapping[str, Any]) -> Iterator[str]:
    """Which sign a generator's forecast has here, and a warning if it seems to have the other."""
    signs = {np.sign(_sign(entry)) for entry in model.history}
    if not signs and (own := getattr(model.demand, "forecast", None)) is not None:
        signs = set(np.sign(np.ravel(own))) if isinstance(own, float | tuple) else set()
    generation = read.get("kind") == "generation"
    if generation or -1 in signs:
        yield "The forecast is shown as net demand: load minus generation. A sale is negative too."
    if signs - {0} == {-1} and forecast.max() > max(-_OWN_USE * forecast.min(), 0):
        fix = (
            "If it was net demand already, leave out --read kind=generation."
            if generation
            else "If it is the output, add --read kind=generation, or give it as a negative number."
        )
        yield (
            f"Warning: this model only generates, but the forecast is a positive net demand of up "
            f"to {forecast.max():,.6g} MW. {fix}"
        )


def _from_table(
    source: ForecastTable, position: Any, meaning: History, joined: bool
) -> tuple[str, Given, Given | None]:
    """The forecast's column and its numbers, and the position.

    One table has one unit, but a position that was `joined` to it is in MW.
    """
    column = "position" if position is None else position
    inside = isinstance(column, str) and source.table.has(column)
    if not inside and isinstance(position, str) and not os.path.exists(position):  # noqa: PTH110
        raise InputError(
            Option("position"),
            f': "{position}" is no number, file or column of {source.table.name}. ',
            suggest(position, source.table.columns),
        )
    name = source.column("forecast", beside=column if inside else "position")
    names = [name, column] if inside else [name]
    found = source.columns(*names)
    if meaning.unit is None:
        for header, values in zip(names, found, strict=True):
            source.notes += _about_heading(source, header, values)
    if inside:
        as_supply = meaning.replace(kind="load", scale=1, unit=None if joined else meaning.unit)
        return name, found[0], _in_megawatts(found[1], as_supply)
    return name, found[0], held(source.model, position, source.notes)


def _is_table(given: Any) -> bool:
    return isinstance(given, str | os.PathLike) or hasattr(given, "columns")


def _is_dated(given: Any) -> bool:
    return given.index.inferred_type in ("datetime64", "datetime", "period")


def _tabled(role: str, given: Any) -> Any:
    """A series whose index may hold times becomes a table. Numbered rows must be in order."""
    if not hasattr(given, "iloc") or hasattr(given, "columns"):
        return given
    if given.index.dtype.kind not in "iufm":
        return given.to_frame(role)
    if not (given.index.is_monotonic_increasing and given.index.is_unique):
        raise InputError(
            Option(role), f": its index is not in order. Use sort_index(), {_BY_POSITION}"
        )
    return given


def _aligned(position: Any, forecast: Any) -> tuple[Any, bool]:
    """A series that no dates place, in the forecast's order, and whether it joins its frame."""
    if not (hasattr(forecast, "iloc") and hasattr(position, "to_frame")) or _is_dated(position):
        return position, False
    own, wanted = position.index, forecast.index
    # An index that only counts the rows is no label: there may be a row for each block.
    counting = [list(index) == list(range(len(index))) for index in (own, wanted)]
    in_time = _is_dated(forecast) and wanted.is_monotonic_increasing
    if counting[0] and (in_time or (counting[1] and len(own) != len(wanted))):
        return position, False
    if not own.equals(wanted):
        if not (own.is_unique and wanted.isin(own).all()):
            reason = "its index differs from the forecast's. Align it with reindex()"
            raise InputError(Option("position"), f": {reason}, {_BY_POSITION}")
        position = position.loc[wanted]
    return position, hasattr(forecast, "columns")


def _numbers(key: str, given: Any) -> float | Values:
    with located(Option(key)):
        return Values(array(given)) if is_list(given) else number(given)


def _seconds(given: Given, default: timedelta | None) -> Any:
    """How long each value holds."""
    own = getattr(given, "length", None)
    return default.total_seconds() if own is None and default else own


def _sign(meaning: History) -> float:
    return -meaning.scale if meaning.kind == "generation" else meaning.scale


def _factor(meaning: History, seconds: Any) -> Any:
    """What turns the numbers into MW of net demand."""
    unit = meaning.unit or "MW"
    if unit.endswith("h") and seconds is None:
        raise InputError(
            Option("read"),
            f": {unit} needs the length of time that a value covers. Add times to the forecast, "
            "or give it as --read resolution=15min.",
        )
    power = MEGAWATTS[unit.removesuffix("h")]
    return _sign(meaning) * power * (HOUR / seconds if unit.endswith("h") else 1)


def _in_megawatts(given: Given, meaning: History) -> Given:
    factor = _factor(meaning, _seconds(given, meaning.resolution))
    if isinstance(given, float):
        return float(given * factor + 0.0)
    return replace(given, value=given.value * factor + 0.0)


def _about_heading(source: ForecastTable, name: str, given: Given) -> list[str]:
    hourly = bool(np.all(_seconds(given, source.model.period_length) == HOUR))
    warning = warning_about_power(source.table.heading(name), hourly=hourly)
    return [f"{warning}, by --read."] if warning else []


def _unlike_the_history(model: Model, name: str, given: Given, meaning: History) -> list[str]:
    """A warning if the history has a column of that name, and makes other MW of it."""
    seconds = _seconds(given, meaning.resolution or model.period_length)
    entries = [one for one in model.history if fold(name) in map(fold, _columns(one))]
    if not entries or any(
        np.allclose(_factor(one, seconds), _factor(meaning, seconds), atol=0) for one in entries
    ):
        return []
    own, theirs = ({key: getattr(one, key) for key in _MEANING} for one in (meaning, entries[0]))
    flags = [f"--read {key}={theirs[key] or 'MW'}" for key in own if own[key] != theirs[key]]
    return [
        f'Warning: the history reads "{name}" as {_in_words(entries[0])}, but here it is read as '
        f"{_in_words(meaning)}. To read it alike, give {' '.join(flags)}."
    ]


def _in_words(meaning: History) -> str:
    kind = "generation" if meaning.kind == "generation" else "demand"
    return f"{kind} in {meaning.unit or 'MW'}" + f", times {meaning.scale:g}" * (meaning.scale != 1)


def _columns(named: Any) -> list[str]:
    """Those that hold the values of an entry of the history, however deep they are listed."""
    if isinstance(named, History):
        named = named.actual, named.forecasts, named.value
    if isinstance(named, str):
        return [named]
    parts = named.values() if isinstance(named, Mapping) else named or ()
    return [name for part in parts for name in _columns(part)]

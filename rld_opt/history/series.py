"""Prices that follow a recorded series."""

from datetime import timedelta
from typing import TYPE_CHECKING

from rld_opt.arrays import Floats, Times
from rld_opt.errors import InputError, suggest
from rld_opt.history.sources import Reading, Request, read_sources
from rld_opt.history.stamps import as_seconds

if TYPE_CHECKING:
    from rld_opt.model.model import Model


def read_series(model: "Model", name: str, times: Times, length: timedelta) -> Floats:
    """The mean of a series over blocks of `length` that start at `times`, or NaN at a hole."""
    column = _reading(model, name).plain[model.series[name].column]
    return column.averaged(as_seconds(times), length.total_seconds())


def series_notes(model: "Model", name: str) -> tuple[str, ...]:
    """What reading a series left out or filled, with counts."""
    return _reading(model, name).notes


def _reading(model: "Model", name: str) -> Reading:
    if name not in model.series:
        raise InputError(f'there is no series "{name}". {suggest(name, model.series)}')
    series = model.series[name]
    return read_sources([Request(series, (series.column,))], model)[0]

"""Prices that follow a recorded series."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import timedelta

from rld_opt.arrays import Floats, Times
from rld_opt.errors import InputError, suggest
from rld_opt.history.intervals import Intervals
from rld_opt.history.sources import Reading, Request, read_sources
from rld_opt.history.stamps import as_seconds
from rld_opt.model.model import Model


@dataclass(frozen=True, eq=False)
class PriceSeries:
    """The prices per MWh of one `[series]`, and how its file was read."""

    rows: Intervals
    reading: Reading

    def over(self, times: Times, length: timedelta) -> Floats:
        """The mean over blocks of `length` that start at `times`, or NaN at a hole."""
        return self.rows.averaged(as_seconds(times), length.total_seconds())


def read_prices(model: Model, names: Iterable[str]) -> dict[str, PriceSeries]:
    """The model's series of those names. A file that holds several is read once."""
    names = list(dict.fromkeys(names))
    for name in names:
        if name not in model.series:
            raise InputError(f'there is no series "{name}". {suggest(name, model.series)}')
    requests = [Request(model.series[name], (model.series[name].column,)) for name in names]
    prices = {}
    for name, reading in zip(names, read_sources(requests, model), strict=True):
        series = model.series[name]
        rows = reading.plain[series.column]
        prices[name] = PriceSeries(replace(rows, value=series.scale * rows.value), reading)
    return prices


def read_series(model: Model, name: str, times: Times, length: timedelta) -> Floats:
    """The mean of a series over blocks of `length` that start at `times`, or NaN at a hole."""
    return read_prices(model, [name])[name].over(times, length)

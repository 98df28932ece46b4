"""Axes that read well in any unit: numbers, percentages, names and times."""

import math
from collections.abc import Sequence
from datetime import UTC

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import Formatter, FuncFormatter, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from rld_opt.arrays import Floats
from rld_opt.problem.horizon import Horizon
from rld_opt.report.style import labels
from rld_opt.results.result import figure

_MOST_ROWS = 14
_SUFFIXES = ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k"))


class Numbers(Formatter):
    """Ticks that can be read one by one: with no offset or power of ten in a corner."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        view = sorted(self.axis.get_view_interval()) if self.axis else (-math.inf, math.inf)
        largest = max((abs(value) for value in values if view[0] <= value <= view[1]), default=0)
        if len(values) > 1 and (step := abs(values[1] - values[0])):
            values = [round(value, 3 - math.floor(math.log10(step))) for value in values]
        unit, suffix = _unit(largest)
        if largest >= 1e15 or 0 < largest < 1e-4:
            return [_minus(f"{value:z.6g}") for value in values]
        return [_minus(_decimal(value / unit)) + suffix * bool(value) for value in values]


def _unit(size: float) -> tuple[float, str]:
    return next((each for each in _SUFFIXES if size >= max(each[0], 1e5)), (1, ""))


def _decimal(value: float) -> str:
    return (
        np.format_float_positional(value, 12, fractional=False, trim="-")
        if abs(value) < 1e3
        else f"{value:,.12g}"
    )


def _minus(text: str) -> str:
    return "0" if text == "-0" else text.replace("-", "\N{MINUS SIGN}")


def brief(value: float, scale: float | None = None, digits: int = 3) -> str:
    """A number for a label, rounded so that `scale` keeps that many `digits`."""
    size = abs(value if scale is None else scale)
    unit, suffix = _unit(size)
    return _minus(figure(value / unit, size / unit, digits)) + suffix


def logarithmic(axes: Axes, axis: Axis, suffix: str = "") -> None:
    (axes.set_xscale if axis is axes.xaxis else axes.set_yscale)("log")
    axis.set_major_formatter(FuncFormatter(lambda value, _: Numbers()(value) + suffix))
    axis.set_minor_formatter(NullFormatter())


def named_rows(count: int) -> range:
    """Those of so many rows that have room for words."""
    return range(0, count, -(-count // _MOST_ROWS))


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """A row for each name, the first on top."""
    rows = named_rows(len(names))
    axes.set_yticks(rows, labels(names, 16)[:: rows.step])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", visible=False)
    axes.locator_params(axis="x", nbins=5)


def whole_numbers(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def dates(axes: Axes, first: np.datetime64) -> None:
    """Label the horizontal axis as times, of which `first` is the earliest."""
    locator = AutoDateLocator(tz=UTC, minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    spelling = ConciseDateFormatter(locator, UTC, show_offset=False)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(spelling)
    axes.set_xlabel(f"Time in UTC, from {np.datetime_as_string(first, unit='D')}")


def around_peak(values: Floats, count: int) -> slice:
    """So many entries, or all if there are fewer, with the highest in their midst."""
    first = int(np.clip(values.argmax() - count // 2, 0, max(values.size - count, 0)))
    return slice(first, min(first + count, values.size))


def clock(axes: Axes, horizon: Horizon, start: int = 0, stop: int | None = None) -> Floats:
    """Make the horizontal axis the time over those periods, and return their edges on it."""
    hours = np.arange(start, (stop or horizon.periods) + 1) * horizon.period_hours
    unit, factor = ("Minutes", 60.0) if hours[-1] <= 2 else ("Hours", 1.0)
    if hours[-1] - hours[0] > 100:
        unit, factor = "Days", 1 / 24
    axes.set_xlabel(f"{unit} from the start of the horizon")
    axes.set_xlim(hours[0] * factor, hours[-1] * factor)
    axes.locator_params(axis="x", nbins=6, steps=[1, 2, 3, 6, 10], integer=True)
    return np.asarray(hours * factor)


def padded(*values: ArrayLike, share: float = 0.08, least: float = 0.0) -> tuple[float, float]:
    """Limits that hold every finite value with room to spare, and are at least `least` apart."""
    known = np.concatenate([np.ravel(np.asarray(each, float)) for each in values])
    known = known[np.isfinite(known)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    size = max(abs(low), abs(high))
    room = share * (high - low) if high - low > 1e-9 * size else 0.1 * size
    room = max(room, (least - (high - low)) / 2) or 1.0
    return low - room, high + room

"""Marks that several panels share, and the thinning that keeps large results quick to draw."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike, NDArray

from rld_opt.arrays import Floats, Ints
from rld_opt.report.scales import brief, name_rows, named_rows, padded
from rld_opt.report.style import BLUE, GREY, INK

FAN = (0.05, 0.25, 0.5, 0.75, 0.95)
_ACROSS = 500
"""More points than this across a panel cannot be told apart."""


def key(axes: Axes, label: str, **look: Any) -> None:
    """A line or a marker for the legend alone."""
    look = {"color": GREY, "linestyle": "", **look}
    axes.plot([], [], label=label, **look)


def swatch(axes: Axes, label: str, **look: Any) -> None:
    """An area for the legend alone."""
    axes.fill_between([], [], label=label, linewidth=0, **look)


def nothing(axes: Axes, reason: str) -> None:
    """Say why there is nothing to draw."""
    axes.text(0.5, 0.5, reason, transform=axes.transAxes, ha="center", va="center", color=GREY)
    axes.set_axis_off()


def steps(axes: Axes, edges: NDArray[Any], values: Floats, **look: Any) -> None:
    """A line that is level from each edge to the next."""
    axes.plot(np.repeat(edges, 2)[1:-1], np.repeat(values, 2), **look)


def between(axes: Axes, edges: NDArray[Any], low: Floats, high: Floats, **look: Any) -> None:
    """The area between two lines of `steps`."""
    changes = np.flatnonzero((np.diff(low, prepend=np.nan) != 0) | (np.diff(high, prepend=0) != 0))
    x = np.repeat(np.append(edges[changes], edges[-1]), 2)[1:-1]
    low, high = np.repeat(low[changes], 2), np.repeat(high[changes], 2)
    axes.fill_between(x, low, high, linewidth=0, **look)


def bars(
    axes: Axes,
    names: Sequence[str],
    values: ArrayLike,
    *,
    colour: str | Sequence[str] = BLUE,
    intervals: ArrayLike | None = None,
    absent: str = "none",
    infinite: str = "infinite",
) -> None:
    """A row for each name, with its value written out. NaN is `absent`, and infinity `infinite`."""
    values, rows = np.asarray(values, float), np.arange(len(names))
    lengths = np.where(np.isfinite(values), values, 0)
    axes.barh(rows, lengths, 0.62, color=colour)
    ends = np.column_stack([lengths, np.zeros(rows.size)])
    if intervals is not None:
        low, high = np.transpose(intervals)
        axes.hlines(rows, low, high, color=INK, linewidth=1.3)
        ends = np.column_stack([ends, low, high])
    for row in named_rows(rows.size):
        value, end = values[row], np.nanmax(ends[row])
        tidy = round(value / size, 9) * size if (size := np.abs(lengths).max()) else value
        text = absent if np.isnan(value) else infinite if np.isinf(value) else brief(tidy)
        axes.annotate(text, (end, row), (4, 0), textcoords="offset points", va="center")
    low, high = padded(ends, share=0.04)
    axes.set_xlim(low if np.nanmin(ends) < 0 else 0, high + 0.24 * (high - low))
    axes.axvline(0, color=GREY, linewidth=0.8)
    name_rows(axes, names)


def fan(values: Floats, weights: Floats) -> Floats:
    """The quantiles at the shares in `FAN`."""
    return np.asarray(np.quantile(values, FAN, weights=weights, method="inverted_cdf"))


def outline(values: Floats) -> Ints:
    """The points of a long line that can be seen: the ends, and the extremes of each short run."""
    if values.size <= 2 * _ACROSS:
        return np.arange(values.size)
    length = -(-values.size // _ACROSS)
    runs = np.pad(values, (0, -values.size % length), "edge").reshape(-1, length)
    starts = length * np.arange(len(runs))
    extremes = [starts + runs.argmin(axis=1), starts + runs.argmax(axis=1)]
    return np.unique(np.concatenate([[0, values.size - 1], *extremes]))


def distinct_points(x: Floats, y: Floats, cells: int = 80) -> Ints:
    """One point for each cell of a grid over them, so that no outlier is lost."""
    if not x.size:
        return np.zeros(0, np.intp)
    column, row = (np.rint(cells * (v - v.min()) / (np.ptp(v) or 1)) for v in (x, y))
    return np.unique(column * (cells + 1) + row, return_index=True)[1]

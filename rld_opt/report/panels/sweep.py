"""The panels of a sweep: a figure against one key, for each combination of the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rld_opt.arrays import Floats
from rld_opt.report.layout import Panel
from rld_opt.report.marks import key, nothing
from rld_opt.report.panels.policies import looks
from rld_opt.report.scales import Numbers, logarithmic, name_rows, padded
from rld_opt.report.style import INK, RED, colours, dashes, labels, shortened, text_width
from rld_opt.sweeps.grid import Value
from rld_opt.sweeps.result import Sweep

_MOST_LINES = 8
_COST, _SHARE = "Cost, in the prices' currency", "Share of the periods, %"
_UNITS = {
    "per MWh": ("buy", "sell", "price", "plus", "shortfall", "surplus"),
    "MW": ("limit", "power", "forecast", "error_std", "initial_supply", "mw"),
    "MWh": ("energy", "initial"),
}


@dataclass(frozen=True)
class _Grid:
    """A sweep laid out as series, which run along the key that makes the best axis."""

    sweep: Sweep

    @cached_property
    def along(self) -> str:
        vary = self.sweep.vary
        return max(
            vary, key=lambda name: (len(vary[name]) > 1, _scalable(vary[name]), len(vary[name]))
        )

    @property
    def values(self) -> tuple[Value, ...]:
        return self.sweep.vary[self.along]

    @property
    def others(self) -> list[str]:
        return [name for name, each in self.sweep.vary.items() if name != self.along and each[1:]]

    @property
    def names(self) -> list[str]:
        """Of the series: their values of the other keys."""
        combinations = product(*(_spelt(self.sweep.vary[name]) for name in self.others))
        return [", ".join(values) for values in combinations]

    def series(self, column: str) -> Floats:
        """Series by values."""
        axis = list(self.sweep.vary).index(self.along)
        return np.moveaxis(self.sweep.grid(column), axis, -1).reshape(-1, len(self.values))


def sweep_panels(sweep: Sweep) -> list[Panel]:
    grid = _Grid(sweep)
    cost = "Backtested cost" if sweep.is_backtest else "Expected cost"
    costs = grid.series("expected_cost")
    figures = {cost: (_COST, costs)}
    if "objective" in sweep.rows[0]:
        figures["Objective"] = (_COST, grid.series("objective"))
    by_policy = {name: grid.series(f"policies.{name}.cost") for name in sweep.policies}
    oracle = by_policy.pop("oracle", None)
    if oracle is not None and len(costs) > 1:
        figures["Cost above the oracle"] = (_COST, costs - oracle)
    figures["Loss-of-load probability"] = (_SHARE, 100 * grid.series("lolp"))

    caption = f"At each value of {', '.join(sweep.vary)}."
    caption += " A cross marks a point that failed." * bool(sweep.failed)
    if sweep.failed == len(sweep.rows):
        return [Panel(cost, caption, partial(nothing, reason="Every point failed."))]
    draw = _draw_map if len(costs) > _MOST_LINES else _draw_series
    panels = [Panel(title, caption, partial(draw, grid, *each)) for title, each in figures.items()]
    if oracle is not None and len(costs) == 1:
        above = {name: (own - oracle)[0] for name, own in by_policy.items()}
        panels.insert(
            1, Panel("Cost above the oracle", caption, partial(_draw_policies, grid, above))
        )
    return panels


def _scalable(values: tuple[Value, ...]) -> bool:
    """Whether the values have a place on a number line."""
    return all(not isinstance(value, str) and np.isfinite(value) for value in values)


def _spelt(values: Sequence[Value]) -> list[str]:
    """With four digits, or as many more as it takes to tell the values apart."""

    def rounded(value: Value, digits: int) -> str:
        if isinstance(value, str) or not np.isfinite(value):
            return str(value)
        return Numbers()(value if value == round(value) else float(f"{value:.{digits}g}"))

    spellings = ([rounded(value, digits) for value in values] for digits in range(4, 13))
    return max(spellings, key=lambda names: len(set(names)))


def _key_label(name: str, width: int = 34) -> str:
    units = [unit for unit, endings in _UNITS.items() if name.rpartition(".")[2] in endings]
    return ", ".join([shortened(name, width), *units])


def _draw_series(grid: _Grid, measure: str, series: Floats, axes: Axes) -> None:
    count, keys = len(series), ", ".join(grid.others)
    names = [f"{shortened(keys, 26)} = {label}" * bool(keys) for label in labels(grid.names, 18)]
    styles = zip(names, colours(count), dashes(count), strict=True)
    lines = [{"label": name, "color": colour, "linestyle": dash} for name, colour, dash in styles]
    _draw_lines(axes, grid, measure, series, lines)


def _draw_policies(grid: _Grid, above: dict[str, Floats], axes: Axes) -> None:
    series, lines = np.array(list(above.values())), list(looks(above).values())
    _draw_lines(axes, grid, _COST, series, lines)


def _draw_lines(
    axes: Axes, grid: _Grid, measure: str, series: Floats, lines: list[dict[str, Any]]
) -> None:
    """Numbers run along the horizontal axis. Names get a row each, and are not joined."""
    failed = np.isnan(grid.series("expected_cost"))
    cross: dict[str, Any] = {"marker": "x", "linestyle": "", "mew": 2, "ms": 7}
    limits = _limits(measure, series, 0.08 + 0.045 * len(failed) * failed.any())
    if scalable := _scalable(grid.values):
        places = np.array(grid.values, float)
        axes.set(ylim=limits, ylabel=measure, xlabel=_key_label(grid.along))
        _scale_to(axes, places)
    else:
        places = np.arange(len(grid.values), dtype=float)
        axes.set(xlim=limits, xlabel=measure, ylabel=_key_label(grid.along, 26))
        name_rows(axes, _spelt(grid.values))
        axes.grid(axis="y", visible=True)
    order = np.argsort(places)
    for index, (figures, line) in enumerate(zip(series, lines, strict=True)):
        if scalable:
            size = 5 if places.size <= 30 or failed.any() else 0
            axes.plot(places[order], figures[order], marker="o", ms=size, **line)
        else:
            nudge = 0.5 * ((index + 0.5) / len(series) - 0.5)
            axes.plot(figures, places + nudge, marker="o", ms=7, **line)[0].set_linestyle("")
    for index, missing in enumerate(failed):
        edge = np.full(missing.sum(), limits[0] + 0.035 * (index + 1) * np.ptp(limits))
        points = (places[missing], edge) if scalable else (edge, places[missing])
        axes.plot(*points, color=RED if len(failed) == 1 else lines[index]["color"], **cross)
    if failed.any():
        key(axes, "failed", color=RED if len(failed) == 1 else INK, **cross)


def _limits(measure: str, series: Floats, room: float) -> tuple[float, float]:
    """Wide enough that a solver's last digits do not look like a finding."""
    size = np.abs(series[np.isfinite(series)]).max(initial=0)
    return padded(series, [0] * (measure == _SHARE), share=room, least=1e-4 * size)


def _scale_to(axes: Axes, places: Floats) -> None:
    """Logarithmic where the values were chosen by multiplying rather than by adding."""
    ranked = np.unique(places)
    middle = np.median(ranked) - ranked[0]
    if 0 < 50 * ranked[0] <= ranked[-1] and middle < 0.2 * np.ptp(ranked):
        logarithmic(axes, axes.xaxis)
        axes.set_xlim(*np.exp(padded(np.log(ranked), share=0.05)))
    else:
        axes.set_xlim(padded(ranked, share=0.05))


def _draw_map(grid: _Grid, measure: str, series: Floats, axes: Axes) -> None:
    """For more series than lines can show: a cell for each point."""
    order = np.argsort(grid.values) if _scalable(grid.values) else np.arange(len(grid.values))
    series, names = series[:, order], labels(_spelt([grid.values[k] for k in order]), 10)
    low, high = _limits(measure, series, 1e-9)
    rows, columns = (np.arange(size + 1) - 0.5 for size in series.shape)
    mesh = axes.pcolormesh(columns, rows, series, cmap="cividis", vmin=low, vmax=high)
    mesh.set_rasterized(series.size > 2000)
    scale = axes.figure.colorbar(mesh, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=measure)
    scale.formatter = Numbers()
    if (failed := np.nonzero(np.isnan(grid.series("expected_cost")[:, order])))[0].size:
        axes.plot(failed[1], failed[0], "x", color=RED, ms=5, mew=1.5, label="failed")
    every = -(-len(names) * (max(map(text_width, names)) + 2) // 26)
    name_rows(axes, grid.names)
    axes.set_xticks(range(0, len(names), every), names[::every])
    axes.set(xlabel=_key_label(grid.along, 26), ylabel=shortened(", ".join(grid.others), 34))
    axes.grid(visible=False)

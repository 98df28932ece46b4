"""The panels of a fit: how large the errors are, how far from normal, and whether related."""

from functools import partial
from statistics import NormalDist

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from rld_opt.learning.fit import Fit
from rld_opt.report.layout import Panel
from rld_opt.report.marks import FAN, key, nothing
from rld_opt.report.panels.tree import draw_boxes
from rld_opt.report.scales import brief, dates, logarithmic, name_rows
from rld_opt.report.style import INK, colours, legend_entries

_ERROR = "Actual minus forecast net demand, MW"
_SHOWN_PERIODS = 288


def fit_panels(fit: Fit) -> list[Panel]:
    panels = [
        Panel(
            "The error left at each market",
            "A box that lies off zero is a bias. It should narrow from one market to the next.",
            partial(_draw_errors, fit),
        ),
        Panel(
            "Tails against a normal distribution",
            "How often the error differs from its mean by more than this. A line above the "
            "dashed one of its colour has heavier tails than a normal distribution.",
            partial(_draw_tails, fit),
        ),
        Panel(
            "Around the largest error",
            "Net demand and its forecasts, where the last market's was furthest off. Faults in "
            "the data tend to show here.",
            partial(_draw_worst, fit),
        ),
    ]
    if any(fit.calibration):
        caption = (
            "How often net demand stayed below each quantile. Well calibrated quantiles follow the "
            "diagonal, and too narrow ones lie flatter. A point forecast gets the quantiles of the "
            "errors that were published at its close. Pinball loss is in MW: less is better."
        )
        panels.append(Panel("Calibration", caption, partial(_draw_calibration, fit)))
    if len(fit.errors) > 1:
        caption = "The solvers take the revisions after different markets to be independent."
        panels.append(Panel("Correlation of revisions", caption, partial(_draw_correlation, fit)))
    return panels


def _draw_errors(fit: Fit, axes: Axes) -> None:
    names = fit.model.market_names
    draw_boxes(axes, names, np.quantile(fit.errors, FAN, axis=1).T, colours(len(names)))
    axes.set_xlabel(_ERROR)


def _draw_tails(fit: Fit, axes: Axes) -> None:
    names = fit.model.market_names
    varies = np.isfinite(fit.excess_kurtosis)
    if not varies.any():
        return nothing(axes, "No error varies.")
    ranks = np.unique(np.geomspace(1, fit.periods, 200).round().astype(int))
    shares = ranks / fit.periods
    normal = np.array([-NormalDist().inv_cdf(share / 2) for share in shares])
    for index, (label, colour) in enumerate(legend_entries(names)):
        if varies[index]:
            sizes = np.sort(np.abs(fit.errors[index] - fit.bias[index]))[-ranks]
            axes.plot(sizes, 100 * shares, color=colour, label=label)
            axes.plot(normal * fit.error_std[index], 100 * shares, "--", color=colour, linewidth=1)
    key(axes, "normal", linestyle="--", linewidth=1)
    logarithmic(axes, axes.yaxis, "%")
    axes.set(xlim=(0, None), xlabel="Distance from the mean error, MW", ylabel="Periods beyond it")
    return None


def _draw_calibration(fit: Fit, axes: Axes) -> None:
    axes.plot([0, 100], [0, 100], "--", color=INK, linewidth=1)
    entries = legend_entries(fit.model.market_names)
    for (label, colour), one in zip(entries, fit.calibration, strict=True):
        if one:
            named = label and f"{label}, pinball loss {brief(one.pinball.mean())}"
            axes.plot(100 * one.levels, 100 * one.observed, ".-", color=colour, label=named)
    axes.set(xlim=(0, 100), ylim=(0, 100), xlabel="Quantile, %", ylabel="Periods below it, %")


def _draw_worst(fit: Fit, axes: Axes) -> None:
    record, names = fit.record, fit.model.market_names
    worst = np.flatnonzero(record.complete)[np.abs(fit.errors[-1]).argmax()]
    window = slice(max(worst - _SHOWN_PERIODS // 2, 0), worst + _SHOWN_PERIODS // 2)
    times = record.times[window]
    for (label, colour), row in zip(legend_entries(names), record.forecasts, strict=True):
        axes.plot(times, row[window], color=colour, linewidth=1, label=label)
    axes.plot(times, record.actual[window], color=INK, linewidth=1.3, label="actual")
    axes.set(xlim=times[[0, -1]], ylabel="Net demand, MW")
    dates(axes, times[0])


def _draw_correlation(fit: Fit, axes: Axes) -> None:
    names = fit.model.market_names
    below = np.tri(len(names), k=-1, dtype=bool)
    edges = np.arange(len(names) + 1) - 0.5
    shown = np.where(below, fit.correlation, np.nan)
    axes.pcolormesh(edges, edges, shown, cmap=colormaps["PuOr"], vmin=-1, vmax=1, ec="white")
    for row, column in zip(*np.nonzero(below), strict=True):
        value = shown[row, column]
        if len(names) <= 6:
            text = brief(value, 1) if np.isfinite(value) else "none"
        else:
            text = brief(value, 1, 2).replace("0.", ".") if abs(value) >= 0.15 else ""
        colour = "white" if abs(value) > 0.6 else INK
        axes.text(column, row, text, ha="center", va="center", color=colour, size=9)
    name_rows(axes, [f"{count}. {name}" for count, name in enumerate(names, 1)])
    axes.set_xticks(range(len(names)), [str(count + 1) for count in range(len(names))])
    axes.set(xlim=(-0.5, len(names) - 1.5), ylim=(len(names) - 0.5, -0.5))
    axes.set_xlabel("Revision after that market")
    axes.grid(visible=False)
    axes.spines[:].set_visible(False)

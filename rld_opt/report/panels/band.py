"""The band around the forecast, inside which no trade pays (equations 48 and 49)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from rld_opt.arrays import Floats, sums
from rld_opt.problem.horizon import lay_out
from rld_opt.report.layout import Panel
from rld_opt.report.marks import between, steps, swatch
from rld_opt.report.panels.values import ABOVE_FORECAST, peak_sentence, peak_words, value_curves
from rld_opt.report.scales import around_peak, brief, clock, name_rows, named_rows, padded
from rld_opt.report.style import BLUE, INK, ORANGE, shortened
from rld_opt.results.solution import Solution

_MOST_BLOCKS = 200
_ZONES = {"buy": "#b9d8ea", "no trade": "#f1f2f4", "sell": "#f8e0ab"}
HOW_TO_READ = (
    "Below the band, buying pays, and above it, selling does. At flat prices the best trade goes "
    "to its edge. Prices that worsen with volume, or a limit, stop it short."
)


def premium_panel(solution: Solution) -> Panel:
    """Each market's band in one period."""

    def draw(axes: Axes) -> None:
        thresholds = np.array([curve.thresholds for curve in value_curves(solution)])
        draw_premiums(axes, solution.model.market_names, thresholds, lay_out(solution.model).scale)

    caption = f"Where each market's thresholds lie, from its own latest forecast. {HOW_TO_READ}"
    title = f"Each market's band{peak_words(solution)}"
    return Panel(title, caption + peak_sentence(solution), draw)


def draw_premiums(axes: Axes, names: Sequence[str], thresholds: Floats, scale: float) -> None:
    """`thresholds` has a row per name: the premium to buy, and that to sell."""
    left, right = padded(thresholds, 0, share=0.3, least=1e-3 * scale)
    rows, named = np.arange(len(names)), named_rows(len(names))
    buy, sell = np.clip(thresholds, left, right).T
    for (zone, colour), start, end in zip(
        _ZONES.items(), (left, buy, sell), (buy, sell, right), strict=True
    ):
        if np.any(np.greater(end, start)):
            axes.barh(rows, np.subtract(end, start), 0.66, start, color=colour)
            swatch(axes, zone, color=colour)
    for premiums, colour, align, offset in zip(
        thresholds.T, (BLUE, ORANGE), ("right", "left"), (-4, 4), strict=True
    ):
        look: dict[str, Any] = {"ha": align, "va": "center", "textcoords": "offset points"}
        for row, at in enumerate(premiums.tolist()):
            if np.isfinite(at):
                axes.plot([at, at], [row - 0.3, row + 0.3], color=colour, linewidth=2.2)
                if row in named:
                    axes.annotate(brief(at, (right - left) / 2), (at, row), (offset, 0), **look)
    for idle in np.intersect1d(named, rows[np.isinf(thresholds).all(axis=1)]):
        axes.annotate("never trades", (left, idle), (4, 0), textcoords="offset points", va="center")
    axes.axvline(0, color=INK, linewidth=0.9, linestyle=":", label="forecast", alpha=0.6)
    axes.set(xlim=(left, right), xlabel=ABOVE_FORECAST)
    axes.grid(visible=False)
    name_rows(axes, names)


def band_panel(solution: Solution) -> Panel:
    """The first market's band over the horizon."""
    horizon, market = lay_out(solution.model), solution.markets[0]
    if (plan := solution._plan) is None:
        forecast = horizon.block_means(0, horizon.forecast)
    else:
        stage = plan.decisions.markets[0]
        forecast = sums(stage.block, stage.probability * plan.decisions.forecasts[0])
    shown, span = around_peak(forecast, _MOST_BLOCKS), horizon.spans[0]

    def draw(axes: Axes) -> None:
        edges = clock(axes, horizon, shown.start * span, shown.stop * span)[::span]
        low, high = forecast + market.buy_premium, forecast + market.sell_premium
        draw_band(axes, edges, forecast[shown], low[shown], high[shown])

    part = " around the peak" * (forecast.size > _MOST_BLOCKS)
    caption = f"The first market's thresholds, block by block{part}. {HOW_TO_READ}"
    return Panel(f"The band in {shortened(market.name, 24)}", caption, draw)


def draw_band(
    axes: Axes, edges: NDArray[Any], forecast: Floats, buy: Floats, sell: Floats, *also: Floats
) -> None:
    """A threshold that is not finite is no limit. The view holds the positions in `also` too."""
    bottom, top = padded(forecast, buy, sell, *also, share=0.12)
    width = 1.6 if forecast.size < 100 else 0.8
    low, high = np.where(np.isfinite(buy), buy, bottom), np.where(np.isfinite(sell), sell, top)
    between(axes, edges, low, high, color="#d9dde2", label="no trade")
    steps(axes, edges, forecast, color=INK, linewidth=width, label="forecast", zorder=2.5)
    for side, threshold, colour in (("buy", buy, BLUE), ("sell", sell, ORANGE)):
        if (known := np.isfinite(threshold)).any():
            shown = np.where(known, threshold, np.nan)
            steps(axes, edges, shown, color=colour, linewidth=width, label=f"{side} threshold")
    axes.set(ylim=(bottom, top), ylabel="Position, MW")

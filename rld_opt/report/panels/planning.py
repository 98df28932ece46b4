"""The panels of the planning studies: what things are worth, closing times, and reserves."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from rld_opt.model.model import Model
from rld_opt.planning.closing_result import ClosingTimes
from rld_opt.planning.reserves_result import Reserves
from rld_opt.planning.span import Span
from rld_opt.planning.worth import Worth
from rld_opt.report.layout import Panel
from rld_opt.report.marks import bars, key, swatch
from rld_opt.report.scales import brief, padded
from rld_opt.report.style import BLUE, GREY, INK, ORANGE, colours
from rld_opt.results.result import percent
from rld_opt.values import HOUR, spell_duration

_LEADS = {0: "0", 1 / 12: "5min", 0.25: "15min", 1: "1h", 3: "3h", 8: "8h", 24: "24h"}
_LEADS |= {72: "3d", 168: "7d", 720: "30d"}


def _saving(model: Model) -> str:
    return f"Saving {Span.of(model)}, in the prices' currency"


def worth_panels(worth: Worth) -> list[Panel]:
    def draw(field: str, axes: Axes) -> None:
        names, values = zip(
            *((one.name, getattr(one, field)) for one in worth.markets), strict=True
        )
        bars(axes, names, values, colour=colours(len(names)), infinite="needed")
        axes.set_xlabel(_saving(worth.model))

    less = f"{percent(worth.less_error)} less error"
    return [
        Panel(
            "What each market saves",
            "Against the same model without it. A market is needed if the limits fail without it.",
            partial(draw, "value"),
        ),
        Panel(
            f"What {less} saves",
            f"With {less} in the forecast that each market sees.",
            partial(draw, "forecast_value"),
        ),
    ]


def closing_panels(closing: ClosingTimes) -> list[Panel]:
    return [
        Panel(
            "One more market, by its lead",
            "The best lead weighs a better forecast against worse prices. Several markets are "
            "best placed elsewhere than one is.",
            partial(_draw_saving, closing),
        ),
        Panel(
            "Forecast error by lead",
            "The standard deviation of the error that a market would face.",
            partial(_draw_error, closing),
        ),
        Panel("Prices by lead", "What it would trade at.", partial(_draw_prices, closing)),
    ]


def _draw_saving(closing: ClosingTimes, axes: Axes) -> None:
    needed = not np.isfinite(closing.base_cost)
    curve = closing.cost_with_one if needed else closing.base_cost - closing.cost_with_one
    axes.plot(closing.hours, curve, color=BLUE, marker="o" if curve.size <= 30 else "", ms=4)
    one, *several = ([lead / HOUR for lead in choice.leads] for choice in closing.choices)
    best = f"best one: {spell_duration(closing.choices[0].leads[0])}"
    axes.plot(one, np.interp(one, closing.hours, curve), "*", color=INK, ms=11, label=best)
    for hours in several[-1:]:
        heights, label = np.interp(hours, closing.hours, curve), f"best {len(hours)} together"
        axes.plot(hours, heights, "o", mfc="none", mec=ORANGE, mew=2, ms=14, label=label)
    measure = "Expected cost" if needed else _saving(closing.model)
    axes.set(ylabel=measure, ylim=padded(curve, [] if needed else 0))
    _leads(axes, closing)


def _draw_error(closing: ClosingTimes, axes: Axes) -> None:
    axes.plot(closing.hours, closing.error_std, color=INK, marker="." * (closing.hours.size <= 30))
    axes.set(ylabel="Error, MW", ylim=(0, padded(closing.error_std, 0)[1]))
    _leads(axes, closing)


def _draw_prices(closing: ClosingTimes, axes: Axes) -> None:
    for side, prices, colour in (("buy", closing.buy, BLUE), ("sell", closing.sell, ORANGE)):
        if np.isfinite(prices).any():
            marker = "." * (prices.size <= 30)
            axes.plot(closing.hours, prices, color=colour, marker=marker, label=side)
    axes.set(ylabel="Price, per MWh", ylim=padded(closing.buy, closing.sell))
    _leads(axes, closing)


def _leads(axes: Axes, closing: ClosingTimes) -> None:
    """Time runs to the right, on a scale that gives the last hour as much room as the day."""
    hours = np.concatenate([closing.hours, closing.market_hours])
    linear = max(hours[hours > 0].min(initial=1), hours.max() / 200)

    def forward(lead: Any) -> Any:
        return np.arcsinh(lead / linear)

    def back(place: Any) -> Any:
        return linear * np.sinh(place)

    axes.set_xscale("function", functions=(forward, back))
    low, high = padded(forward(hours), share=0.04)
    ticks: dict[float, str] = {}
    for lead in sorted(_LEADS, reverse=True):
        free = not ticks or forward(min(ticks)) - forward(lead) > 0.13 * (high - low)
        if low <= forward(lead) <= high and free:
            ticks[lead] = _LEADS[lead]
    if len(ticks) < 2:
        ticks = {lead: spell_duration(lead * HOUR) for lead in (hours.min(), hours.max())}
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set(xlim=(back(high), back(low)), xlabel="Lead before delivery")
    for lead in closing.market_hours:
        axes.axvline(lead, color=GREY, linestyle="--", linewidth=1)
    key(axes, "existing market", linestyle="--", linewidth=1)


def reserves_panels(reserves: Reserves) -> list[Panel]:
    caption = "The MW that suffice upwards, above the line, and downwards, below it."
    return [
        Panel(
            service.replace("_", " ").capitalize(), caption, partial(_draw_needs, reserves, index)
        )
        for index, service in enumerate(reserves.services)
    ]


def _draw_needs(reserves: Reserves, service: int, axes: Axes) -> None:
    places, levels = np.arange(len(reserves.shares)), np.argsort(reserves.percentiles)[::-1]
    shades = np.linspace(1, 0.3, levels.size)[::-1] if levels.size > 1 else [1]
    size = max(reserves.up[:, :, service].max(), reserves.down[:, :, service].max())
    for policy, (name, colour) in enumerate(zip(reserves.policies, (ORANGE, BLUE), strict=True)):
        swatch(axes, name.replace("_", " "), color=colour)
        for sign, needs in ((1, reserves.up), (-1, reserves.down)):
            for level, shade in zip(levels, shades, strict=True):
                heights = needs[:, policy, service, level]
                drawn = axes.bar(
                    places + 0.4 * policy - 0.2, sign * heights, 0.37, color=colour, alpha=shade
                )
                if level == levels[0] and places.size <= 3:
                    texts = [brief(height, size) * bool(height) for height in heights]
                    axes.bar_label(drawn, texts, padding=2, size=9)
    for level, shade in zip(levels, shades, strict=True):
        swatch(axes, f"percentile {reserves.percentiles[level]:g}", color=GREY, alpha=shade)
    axes.axhline(0, color=INK, linewidth=0.8)
    every = -(-places.size // 7)
    axes.set_xticks(places[::every], [percent(share) for share in reserves.shares[::every]])
    axes.set(xlabel="Renewables' share of the energy", ylabel="Down and up, MW")
    reach = reserves.up[:, :, service], -reserves.down[:, :, service]
    axes.set_ylim(padded(*reach, 0, share=0.1))
    axes.grid(axis="x", visible=False)

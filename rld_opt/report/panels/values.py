"""Marginal-value curves with their thresholds (Theorem 2), or the LP's prices in their place."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rld_opt.arrays import Floats
from rld_opt.problem.horizon import lay_out
from rld_opt.report.layout import Panel
from rld_opt.report.marks import distinct_points, key, outline
from rld_opt.report.scales import padded
from rld_opt.report.scenarios import decisions_along
from rld_opt.report.style import GREY, colours, legend_entries
from rld_opt.results.plan import Plan
from rld_opt.results.solution import Solution
from rld_opt.threshold.policy import RevisionPolicy, TreePolicy
from rld_opt.threshold.trade import Rule
from rld_opt.values import spell_duration

PRICE = "Marginal value, per MWh"
ABOVE_FORECAST = "Position above the forecast, MW"
MARKERS = {"buy threshold": "^", "sell threshold": "v"}


@dataclass(frozen=True, eq=False)
class ValueCurve:
    """One decision's marginal value, against the position above its `forecast`."""

    rule: Rule
    entry: int
    forecast: float

    @property
    def thresholds(self) -> Floats:
        """To buy and to sell. Infinite where that side never trades."""
        return np.array([edge[self.entry] - self.forecast for edge in self.rule.band])

    @property
    def prices(self) -> Floats:
        """Of the first MW bought and sold. Infinite on a closed side."""
        offers = self.rule.trading.offers.take(self.rule.owner[[self.entry]])
        return np.concatenate([offers.buy.best_price, offers.sell.best_price])

    def vertices(self) -> tuple[Floats, Floats]:
        positions, prices = self.rule.curve(self.entry)
        return positions - self.forecast, prices

    def fall(self, low: float, high: float) -> Floats:
        """The positions between which it does most of its falling from one price to the other."""
        positions, prices = self.vertices()
        low, high = np.clip([low, high], prices[-1], prices[0])
        levels = low + (high - low) * np.array([0.96, 0.04])
        return np.asarray(np.interp(-levels, -prices, positions))

    def line(self, left: float, right: float) -> tuple[Floats, Floats]:
        """The polyline from one position to the other. It is infinite beyond a limit."""
        positions, prices = self.vertices()
        ends = self.rule.value(self.forecast + np.array([left, right]), self.entry)
        inside = (positions > left) & (positions < right)
        # A wall is a vertical line, so it stands at the vertex and not at the edge of the view.
        edges = np.where(np.isinf(ends), positions[[0, -1]], [left, right])
        return (
            np.concatenate([edges[:1], positions[inside], edges[1:]]),
            np.concatenate([ends[:1], prices[inside], ends[1:]]),
        )


def peak_period(solution: Solution) -> int:
    """The period of the highest expected net demand, which stands for all in some panels."""
    if solution._plan is None:
        return int(lay_out(solution.model).forecast.argmax())
    outcome, demand = solution._plan.decisions.outcome, solution._plan.decisions.demand
    return int(np.bincount(outcome.block, outcome.probability * demand).argmax())


def peak_words(solution: Solution) -> str:
    """The end of a title that says which period a panel is about."""
    return " at the peak" * (lay_out(solution.model).periods > 1)


def peak_sentence(solution: Solution) -> str:
    """The end of its caption."""
    if lay_out(solution.model).periods == 1:
        return ""
    start = peak_period(solution) * solution.model.period_length
    when = f"{spell_duration(start)} into the horizon" if start else "in the first period"
    return f" Net demand is expected to peak {when}."


def value_curves(solution: Solution) -> list[ValueCurve]:
    """Each market's curve in the peak period. On a tree, those met on the way to the median."""
    policy, period = solution.policy, peak_period(solution)
    if isinstance(policy, TreePolicy):
        met = decisions_along(policy.decisions, np.array([0.5]))
        return [
            ValueCurve(policy.rule(market), entry := met[market][0, period], forecast[entry])
            for market, forecast in enumerate(policy.decisions.forecasts)
        ]
    assert isinstance(policy, RevisionPolicy)
    return [
        ValueCurve(rule := policy.rule(market), period // span, rule.origin[period // span])
        for market, span in enumerate(lay_out(solution.model).spans)
    ]


def value_panel(solution: Solution, smooth: Solution | None = None) -> Panel:
    """With `smooth`, the curves of the revisions that the tree was cut from are drawn too."""
    caption = (
        "What one more MWh is worth on leaving each market. Buying pays until the curve falls to "
        "the buy price, and selling until it rises to the sell price."
    )
    if solution._plan is not None:
        caption += " The curves are those of the nodes on the way to the median net demand."
    caption += peak_sentence(solution)

    def draw(axes: Axes) -> None:
        names, scale = solution.model.market_names, lay_out(solution.model).scale
        draw_values(axes, names, value_curves(solution), scale)
        if smooth is not None:
            for curve, colour in zip(value_curves(smooth), colours(len(names)), strict=True):
                _draw_curve(axes, curve, color=colour, linewidth=1, linestyle="--")
            key(axes, "continuous", linestyle="--", linewidth=1)

    return Panel(f"Marginal values{peak_words(solution) or ' and thresholds'}", caption, draw)


def draw_values(
    axes: Axes, names: Sequence[str], curves: Sequence[ValueCurve], scale: float
) -> None:
    """The curves near the markets' prices: a price of lost load would flatten them."""
    thresholds = np.array([curve.thresholds for curve in curves])
    prices = np.array([curve.prices for curve in curves])
    low, high = _price_range(curves, prices[np.isfinite(prices)])
    falls = [curve.fall(low, high) for curve in curves]
    axes.set_xlim(padded(thresholds, *falls, 0, least=1e-3 * scale))
    axes.set_ylim(padded(low, high, share=0.04))
    axes.axvline(0, color=GREY, linewidth=0.8)
    for index, (label, colour) in enumerate(legend_entries(names)):
        _draw_curve(axes, curves[index], color=colour, label=label)
        for at, price, marker in zip(
            thresholds[index], prices[index], MARKERS.values(), strict=True
        ):
            if np.isfinite(at):
                axes.vlines(at, axes.get_ylim()[0], price, colour, ":", linewidth=1.1)
                axes.plot(at, price, marker, color=colour, ms=9, mec="white", mew=0.8, zorder=3)
    for (label, marker), used in zip(MARKERS.items(), np.isfinite(thresholds).T, strict=True):
        if used.any():
            key(axes, label, marker=marker)
    axes.set(xlabel=ABOVE_FORECAST, ylabel=PRICE)


def _price_range(curves: Sequence[ValueCurve], prices: Floats) -> tuple[float, float]:
    reached = np.concatenate([curve.vertices()[1][[0, -1]] for curve in curves])
    prices = prices if prices.any() else reached
    room = 0.6 * np.abs(prices).max()
    low = max(min(reached.min(), prices.min()), min(prices.min(), 0) - room)
    walls = any(np.isinf(curve.rule.trading.value.left).any() for curve in curves)
    high = min(np.inf if walls else max(reached.max(), prices.max()), prices.max() + room)
    return float(low), float(high)


def _draw_curve(axes: Axes, curve: ValueCurve, **look: Any) -> None:
    positions, prices = curve.line(*axes.get_xlim())
    bottom, top = axes.get_ylim()
    far = 1e3 * (top - bottom)
    prices = np.nan_to_num(prices, posinf=top + far, neginf=bottom - far)
    kept = outline(prices)
    axes.plot(positions[kept], prices[kept], **look)


def price_panel(plan: Plan) -> Panel:
    """For a solution that has no curves."""

    def draw(axes: Axes) -> None:
        names = plan.decisions.model.market_names
        for index, (label, colour) in enumerate(legend_entries(names)):
            held = plan.positions[index] - plan.trades[index] - plan.decisions.forecasts[index]
            known = np.isfinite(plan.marginal_prices[index])
            held, prices = held[known], plan.marginal_prices[index][known]
            kept = distinct_points(held, prices)
            order: dict[str, Any] = {
                "zorder": 2 + 1 / (index + 1),
                "ms": 7 if len(kept) < 30 else 3.5,
            }
            axes.plot(held[kept], prices[kept], "o", color=colour, label=label, mew=0, **order)
        axes.set(xlabel="Position above the forecast on entry, MW", ylabel=PRICE)

    caption = (
        "The LP's dual prices: what one more MWh, held on entering a market, would save at each "
        "of its decisions."
    )
    return Panel("Marginal values at the LP's decisions", caption, draw)

"""The panels of a solution, and of a comparison of the two solvers."""

import numpy as np
from matplotlib.axes import Axes

from rld_opt.report.layout import Panel
from rld_opt.report.marks import distinct_points
from rld_opt.report.panels.band import band_panel, premium_panel
from rld_opt.report.panels.stack import stack_panel
from rld_opt.report.panels.tree import storage_panel, tree_panel
from rld_opt.report.panels.values import price_panel, value_panel
from rld_opt.report.scales import padded
from rld_opt.report.style import GREY, legend_entries
from rld_opt.results.solution import Solution
from rld_opt.solving.compare import Comparison


def solution_panels(solution: Solution) -> list[Panel]:
    plan, panels = solution._plan, [stack_panel(solution)]
    if solution._policy is not None:
        panels += [value_panel(solution), premium_panel(solution)]
        if solution.first_trade.size > 1:
            panels.append(band_panel(solution))
    elif plan is not None:
        panels.append(price_panel(plan))
    if plan is not None:
        panels.append(tree_panel(plan))
        panels += [storage_panel(plan, store) for store in solution.model.stores]
    return panels


def comparison_panels(comparison: Comparison) -> list[Panel]:
    exact, program = comparison.threshold._plan, comparison.lp._plan
    assert exact is not None
    assert program is not None

    def draw(axes: Axes) -> None:
        names = comparison.model.market_names
        limits = padded(*exact.trades[:-1], *program.trades[:-1])
        axes.plot(limits, limits, color=GREY, linewidth=0.8, label="equal")
        for index, (label, colour) in enumerate(legend_entries(names)):
            x, y = exact.trades[index], program.trades[index]
            kept = distinct_points(x, y)
            size = np.interp(index, [0, max(len(names) - 1, 1)], [10, 4])
            axes.plot(x[kept], y[kept], "o", color=colour, ms=size, mew=0, label=label)
        axes.set(xlim=limits, ylim=limits)
        axes.set(xlabel="Threshold solver's trade, MW", ylabel="LP's trade, MW")

    caption = (
        "A point for each decision. One off the diagonal is a disagreement only if it costs more: "
        "where a curve is level at a price, several trades are optimal."
    )
    return [
        Panel("Every trade, by both solvers", caption, draw),
        value_panel(comparison.threshold, comparison.continuous),
        tree_panel(exact),
    ]

"""Figures 7 to 12 of the paper, drawn from what its text says that they show."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import rld_opt as rld
from rld_opt.arrays import Floats
from validation.common import new_figure

COLOURS = ("C2", "C0")
"""The paper's: green for few stages, blue for many. The oracle is red."""
DEMAND = "net demand d, as a share of its peak"


class Curve(NamedTuple):
    """Mean costs, conditional on the realised net demand."""

    demand: Floats
    cost: Floats
    oracle: Floats

    def at(self, demand: float) -> float:
        return float(np.interp(demand, self.demand, self.cost))


def _panel(**labels: str) -> tuple[Figure, Axes]:
    figure = new_figure(6, 3.3)
    axes = figure.subplots()
    axes.set(**{"xlabel": DEMAND, **labels})
    axes.grid(alpha=0.3)
    return figure, axes


def normalised_costs(curves: Mapping[str, Curve], price: float) -> Figure:
    """Figures 7 and 11."""
    figure, axes = _panel(ylabel=f"cost given d, over {price:,} $/MWh")
    for (name, curve), colour in zip(curves.items(), COLOURS, strict=True):
        axes.plot(curve.demand, curve.cost / price, colour, label=name)
    axes.plot(curve.demand, curve.oracle / price, "C3--", linewidth=1, label="oracle")
    axes.legend()
    return figure


def relative_saving(few: Curve, many: Curve) -> Figure:
    """Figure 8. Further below zero, both costs vanish."""
    figure, axes = _panel(ylabel="saving of 10 stages over 2, %")
    shown = few.demand >= -0.1
    axes.plot(few.demand[shown], 100 * (1 - many.cost[shown] / few.cost[shown]), COLOURS[1])
    axes.axhline(70, color="0.4", linestyle=":", label="printed for small d")
    axes.plot(0.4, 50, "x", color="0.2", label="printed for d = 0.4")
    axes.set_ylim(0, 103)
    axes.legend()
    return figure


def above_the_oracle(curves: Mapping[str, Curve], price: float) -> Figure:
    """Figure 9."""
    figure, axes = _panel(ylabel=f"cost above the oracle, over {price:,} $/MWh")
    for (name, curve), colour in zip(curves.items(), COLOURS, strict=True):
        axes.plot(curve.demand, (curve.cost - curve.oracle) / price, colour, label=name)
    axes.legend()
    return figure


def premiums(solution: rld.Solution, of_two_stages: float) -> Figure:
    """Figure 10."""
    figure, axes = _panel(xlabel="stage, and its lead in hours", ylabel="risk premium")
    premium = np.concatenate([market.buy_premium for market in solution.markets])
    stages = np.arange(1, premium.size + 1)
    axes.plot(stages[[0, -1]], [of_two_stages, 0], f"{COLOURS[0]}s", label="2 stages")
    axes.plot(stages, premium, f"{COLOURS[1]}o-", markersize=4, label="10 stages")
    idle = stages[np.isnan(premium)]
    if idle.size:
        axes.axvspan(idle[0] - 0.5, idle[-1] + 0.5, color="0.92", zorder=0)
        axes.text(
            idle.mean(), -0.175, "10 stages: the next price is\nthe same, so wait", ha="center"
        )
    leads = (market.lead / timedelta(hours=1) for market in solution.model.markets)
    axes.set_xticks(stages, [f"{at}\n{round(lead, 2):g}" for at, lead in enumerate(leads, 1)])
    axes.legend(loc="upper center", ncols=2)
    return figure


def extra_costs(curves: Mapping[int, Sequence[Curve]]) -> Figure:
    """Figure 12, with its three panels on one scale."""
    figure, axes = _panel(ylabel="2 stages less 3 stages, $/MWh")
    for factor, (two, three) in curves.items():
        axes.plot(two.demand, two.cost - three.cost, label=f"errors {factor}X")
    axes.legend()
    return figure

"""Example 1 of the paper (section 5.1) and its Figure 5. The known values are worked by hand."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import rld_opt as rld
from validation.common import Run, new_figure
from validation.paper_findings import ExactFinding, report

WEATHER = {"L": -0.5, "H": 0.5}
"""The mean of net demand after each weather forecast."""


def check(run: Run, models: Path) -> None:
    model = rld.load(models / "example_1.toml")
    solution, blind = rld.solve(model), rld.solve(rld.without(model, "second"))
    low, high = (solution.policy.band("second", forecast=mean)[0] for mean in WEATHER.values())
    first = solution.first_trade[0]
    top_up = solution.policy.trade("second", forecast=WEATHER["H"], position=first)
    rows = [
        ("Second market: threshold after forecast L", "0.7", low, "0.7"),
        ("Second market: threshold after forecast H", "1.7", high, "1.7"),
        ("Second market: purchase after forecast H", "0.7", top_up, "0.7"),
        ("First market: least optimal purchase", "1", first, "1"),
        ("Expected cost", "", solution.expected_cost, "92.5"),
        ("Expected cost after a first purchase of 1.7", "", _cost_after(model, 1.7), "92.5"),
        ("Expected cost after a first purchase of 1.76", "", _cost_after(model, 1.76), "92.8"),
        ("No forecast: chance of buying at 1,000", "0.5", _chance_of_buying(blind), "0.05"),
        ("No forecast: first purchase", "1.67", blind.first_trade[0], "1.7"),
        ("No forecast: expected cost", "", blind.expected_cost, "92.5"),
    ]
    report(run, "1", [ExactFinding(*row, within=1e-5) for row in rows])
    run.save("paper-figure-5.png", figure_5(solution))


def _cost_after(model: rld.Model, purchase: float) -> float:
    """The expected cost if the first market buys just this much, and the others what is best."""
    later = rld.without(model, "first").replace(initial_supply=purchase)
    return model.markets[0].buy.price * purchase + rld.solve(later).expected_cost


def _chance_of_buying(solution: rld.Solution) -> float:
    """Equation 54: with two markets, the marginal value is the later price times that chance."""
    value = solution.policy.marginal_value("first", position=solution.first_trade[0] + 1e-6)
    return value / solution.model.markets[-1].buy.price


def figure_5(solution: rld.Solution) -> Figure:
    """F_j is the marginal value in market j over the next market's price (equation 53)."""
    figure = new_figure(8, 3.3)
    left, right = figure.subplots(1, 2, width_ratios=[2, 3])
    _draw_information(left)
    policy, x = solution.policy, np.linspace(-2.2, 2.2, 881)
    first, second, third = (market.buy.price for market in solution.model.markets)
    for (name, mean), colour in zip(WEATHER.items(), ("C0", "C3"), strict=True):
        value = policy.marginal_value("second", forecast=mean, position=x)
        right.plot(x, value / third, colour, label=rf"$F_2(x \mid {name})$")
        right.plot(policy.band("second", forecast=mean)[0], second / third, f"{colour}o")
    right.plot(x, policy.marginal_value("first", position=x) / second, "k", label="$F_1(x)$")
    right.plot(solution.first_trade, first / second, "ko")
    for ratio, name in ((first / second, "c(1) / c(2)"), (second / third, "c(2) / c(3)")):
        right.axhline(ratio, color="0.6", linestyle=":")
        right.text(-2.3, ratio + 0.025, name, color="0.35")
    right.set(xlabel="position x", ylabel="marginal value over the next price", title="Thresholds")
    right.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure


def _draw_information(axes: Axes) -> None:
    for (name, mean), colour in zip(WEATHER.items(), ("C0", "C3"), strict=True):
        axes.plot([1, 2], [0, mean], "o-", color=colour)
        axes.fill([2, 3, 3], [mean, mean - 1.5, mean + 1.5], color=colour, alpha=0.25, linewidth=0)
        axes.text(1.85, 1.5 * mean, f"{name}, 0.5", color=colour, ha="right", va="center")
    axes.set_xticks([1, 2, 3], ["t(1)", "t(2)", "t(3)"])
    axes.set(ylabel="net demand d", title="What is known")

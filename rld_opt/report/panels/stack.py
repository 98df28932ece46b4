"""Blocks stacked under net demand (Figure 1 of the paper)."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from rld_opt.arrays import Floats
from rld_opt.model.model import Model
from rld_opt.problem.horizon import lay_out
from rld_opt.report.layout import Panel
from rld_opt.report.marks import between, steps, swatch
from rld_opt.report.scales import around_peak, clock, padded, whole_numbers
from rld_opt.report.scenarios import scenarios
from rld_opt.report.style import GREY, INK, PALE, legend_entries, tint
from rld_opt.results.solution import Solution

HOW_TO_READ = "Each market adds a block to those before it, or sells a part of them (hatched)."
_SIDE_BY_SIDE = 12
_MOST_PERIODS, _MOST_BLOCKS = 200, 100


def stack_panel(solution: Solution) -> Panel:
    horizon = lay_out(solution.model)
    single = horizon.periods == 1
    shares = (np.arange(_SIDE_BY_SIDE) + 0.5) / _SIDE_BY_SIDE if single else np.array([0.75])
    shown = scenarios(solution, shares)
    window = slice(0, _SIDE_BY_SIDE) if single else _whole_blocks(shown.demand[0], horizon.spans[0])

    def draw(axes: Axes) -> None:
        if single:
            edges = np.arange(_SIDE_BY_SIDE + 1) + 0.5
            axes.set(xlim=edges[[0, -1]], xlabel="Scenario, from low to high net demand")
            whole_numbers(axes.xaxis)
        else:
            edges = clock(axes, horizon, window.start, window.stop)
        draw_stack(
            axes,
            edges,
            solution.model,
            [position.ravel()[window] for position in shown.positions],
            shown.demand.ravel()[window],
            shown.other_supply.ravel()[window],
        )

    if single:
        which = f"{_SIDE_BY_SIDE} scenarios of the one period, spread evenly by probability"
        return Panel("Blocks under net demand, by scenario", f"{which}. {HOW_TO_READ}", draw)
    part = ", around its peak" * (window.stop - window.start < horizon.periods)
    caption = f"The optimal trades in one scenario of many{part}. {HOW_TO_READ}"
    return Panel("Blocks under net demand, one scenario", caption, draw)


def _whole_blocks(demand: Floats, span: int) -> slice:
    """As many whole blocks of the first market as leave the shortest ones visible."""
    count = int(np.clip(_MOST_PERIODS // span, 1, _MOST_BLOCKS))
    blocks = around_peak(demand.reshape(-1, span).max(axis=1), count)
    return slice(blocks.start * span, blocks.stop * span)


def draw_stack(
    axes: Axes,
    edges: NDArray[Any],
    model: Model,
    positions: Sequence[Floats],
    demand: Floats,
    other_supply: Floats,
) -> None:
    """`positions` are by period: before the first market, and then after each."""
    names = model.market_names
    layers = legend_entries(names)
    if model.storage or np.abs(other_supply).max() > 1e-6 * np.abs(demand).max():
        layers.append(("from the store" if model.storage else "other supply", GREY))
        positions = [*positions, positions[-1] + other_supply]
    low, high = padded(demand, *positions[1:], share=0.06)
    # The first block is most of the stack. Cutting it short leaves the later ones room to show.
    room = (high - low) * (0.7 if max(low, -high) < 0.7 * (high - low) else 0.3)
    base = np.clip([0, positions[0].min(), positions[0].max()], low - room, high + room)
    axes.set_ylim(min(low, base.min()), max(high, base.max()))
    rounding = 1e-6 * (high - low)

    if np.abs(np.clip(positions[0], *axes.get_ylim()) - base[0]).max() > rounding:
        between(axes, edges, 0 * positions[0], positions[0], color=PALE, label="initial supply")
    sales = False
    for (label, colour), (before, after) in zip(layers, pairwise(positions), strict=True):
        between(axes, edges, before, np.maximum(before, after), color=tint(colour), label=label)
        if (after < before - rounding).any():
            look = {"facecolor": "white", "edgecolor": colour, "hatch": "/////"}
            between(axes, edges, np.minimum(before, after), before, **look)
            sales = True
    if sales:
        label = "sold or stored" if model.storage else "sold"
        swatch(axes, label, facecolor="white", edgecolor=GREY, hatch="/////")
    steps(axes, edges, demand, color=INK, linewidth=1.6 if demand.size < 60 else 1.1)
    axes.lines[-1].set_label("net demand")
    axes.grid(axis="x", visible=False)
    axes.set_ylabel("Power, MW")

"""The panels of a dispatch on a network: its map, and the schedule."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rld_opt.grids.case import Case
from rld_opt.network.dispatch import GridDispatch
from rld_opt.network.solution import NetworkSolution
from rld_opt.report.layout import Panel
from rld_opt.report.scales import Numbers, name_rows, padded
from rld_opt.report.style import BLUE, GREY, INK, ORANGE, RED, tint
from rld_opt.solving.network_compare import NetworkComparison

_MOST_NAMED, _MOST_REFINED, _MOST_BARS = 30, 320, 12


def network_panels(solution: NetworkSolution) -> list[Panel]:
    return [_map_panel(solution), _schedule_panel(solution)]


def network_comparison_panels(comparison: NetworkComparison) -> list[Panel]:
    def draw(axes: Axes) -> None:
        fast, program = (
            np.ravel(list(each.schedule.values())) for each in (comparison.fast, comparison.lp)
        )
        limits = padded(fast, program)
        axes.plot(limits, limits, color=GREY, linewidth=0.8, label="equal")
        axes.plot(fast, program, "o", color=BLUE, markersize=5, label="a generator")
        axes.set(xlabel="Fast solver's schedule, MW", ylabel="LP's schedule, MW")

    caption = (
        "A point off the diagonal is a disagreement only if the costs differ. Among generators "
        "that tie, the fast solver shares the output and the LP picks some."
    )
    return [Panel("The schedule, by both solvers", caption, draw), _map_panel(comparison.lp)]


def _map_panel(solution: NetworkSolution) -> Panel:
    def draw(axes: Axes) -> None:
        dispatch = solution._dispatch
        graph, places = _laid_out(dispatch.problem.case)
        size = float(np.clip(2600 / len(graph), 2, 210))
        _draw_lines(axes, dispatch, graph, places, min(1, size / 8))
        _draw_buses(axes, dispatch, places, size)
        axes.margins(0.05)
        axes.set_axis_off()

    caption = (
        "Each dot is a bus, coloured by its expected price. A coloured line is at its limit in "
        "some outcomes. The places show how buses are joined, not where they lie."
    )
    return Panel("Prices and congestion", caption, draw)


def _draw_lines(axes: Axes, dispatch: GridDispatch, graph: Any, places: Any, thin: float) -> None:
    import networkx as nx

    def draw(lines: Any, chosen: Any, **style: Any) -> None:
        if edges := list(zip(lines.start[chosen], lines.end[chosen], strict=True)):
            nx.draw_networkx_edges(graph, places, edges, ax=axes, **style)

    case, chance = dispatch.problem.case, dispatch.by_period(dispatch.binds).mean(axis=0)
    often, seldom = chance > 0.5, (chance > 0) & (chance <= 0.5)
    draw(case.lines, chance == 0, edge_color=tint(GREY), width=thin)
    draw(case.dc_lines, slice(None), label="DC line", edge_color=BLUE, style="dashed")
    draw(case.lines, often, label="binds over half the time", edge_color=RED, width=3)
    draw(case.lines, seldom, label="binds at times", edge_color=ORANGE, width=2)


def _draw_buses(axes: Axes, dispatch: GridDispatch, places: Any, size: float) -> None:
    buses, (x, y) = dispatch.problem.case.buses, places.T
    price = np.nan_to_num(dispatch.by_period(dispatch.price).mean(axis=0))
    # A few buses at the cost of lost load would leave all the others in one colour.
    usual = np.quantile(price, [0.03, 0.97], method="nearest")
    low, high = padded(usual, share=0, least=0.01 * abs(usual[1]) or 1)
    dots = axes.scatter(x, y, size, price, cmap="viridis", vmin=low, vmax=high, lw=0, zorder=2)
    beyond = int(price.min() < low - 1e-6) + 2 * int(price.max() > high + 1e-6)
    ends = ("neither", "min", "max", "both")[beyond]
    axes.figure.colorbar(
        dots, ax=axes, label="Expected price per MWh", extend=ends, format=Numbers()
    )
    if (short := dispatch.is_short.any(axis=0)).any():
        ring: dict[str, Any] = {"facecolors": "none", "edgecolors": INK, "zorder": 3}
        axes.scatter(x[short], y[short], 1.6 * size + 25, label="may lose load", **ring)
    for at, bus in enumerate(buses if buses.size <= _MOST_NAMED else ()):
        ink = INK if price[at] > low + 0.55 * (high - low) else "white"
        axes.text(x[at], y[at], str(bus), color=ink, size=7, ha="center", va="center_baseline")


def _laid_out(case: Case) -> tuple[Any, Any]:
    """The grid as a graph, and a place for each bus such that distances follow the hops."""
    import networkx as nx

    graph: Any = nx.empty_graph(case.buses.size)
    for lines in (case.lines, case.dc_lines):
        graph.add_edges_from(zip(lines.start.tolist(), lines.end.tolist(), strict=True))
    # Edges that are never drawn keep the islands near each other.
    graph.add_edges_from(pairwise([min(part) for part in nx.connected_components(graph)]))
    if len(graph) <= 3:
        return graph, np.array(list(nx.circular_layout(graph).values()))
    # Classical scaling of the hops from a few buses far apart is quick for any size.
    hops: list[list[int]] = []
    for _ in range(min(len(graph), 30)):
        farthest = int(np.argmax(np.min(hops, axis=0))) if hops else 0
        found = nx.single_source_shortest_path_length(graph, farthest)
        hops.append([found[bus] for bus in graph])
    squares = np.square(hops, dtype=float).T
    squares -= squares.mean(axis=0)
    vectors, sizes, _ = np.linalg.svd(
        squares - squares.mean(axis=1, keepdims=True), full_matrices=False
    )
    places = vectors[:, :2] * np.sqrt(sizes[:2])
    if len(graph) <= _MOST_REFINED:
        start = places + np.random.default_rng(0).normal(0, 0.05, places.shape)
        places = np.array(list(nx.kamada_kawai_layout(graph, pos=dict(enumerate(start))).values()))
    return graph, places


def _schedule_panel(solution: NetworkSolution) -> Panel:
    def draw(axes: Axes) -> None:
        dispatch = solution._dispatch
        case, weight = dispatch.problem.case, dispatch.problem.stages[-1].weight
        schedule, last = dispatch.outputs[0].mean(axis=0), dispatch.outputs[-1]
        low, high = np.quantile(last, [0.05, 0.95], axis=0, weights=weight, method="inverted_cdf")
        shown = np.lexsort((-schedule, -(high - low).round(3)))[:_MOST_BARS]
        shown, units = shown[np.argsort(-schedule[shown], kind="stable")], case.generators
        rows = np.arange(shown.size)
        axes.hlines(
            rows,
            units.low[shown],
            np.minimum(units.high[shown], 2 * high.max()),
            tint(GREY),
            linewidth=1,
            label="Pmin to Pmax",
        )
        axes.hlines(
            rows, low[shown], high[shown], tint(BLUE), linewidth=7, label="output, 5% to 95%"
        )
        axes.plot(schedule[shown], rows, "o", color=INK, markersize=4.5, label="schedule")
        name_rows(
            axes, [f"{units.row[unit]} at bus {case.buses[units.bus[unit]]}" for unit in shown]
        )
        axes.set(xlabel="MW", ylabel="Generator")

    caption = (
        "The generators whose output varies most: what the first market schedules, and where "
        "later trades take them."
    )
    return Panel("Schedule and later trades", caption, draw)

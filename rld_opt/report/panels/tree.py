"""The decisions on a tree: node by node if it is small, and otherwise as a spread."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from rld_opt.arrays import Floats, sums
from rld_opt.model.links import Storage
from rld_opt.problem.decisions import DecisionTree
from rld_opt.report.layout import Panel
from rld_opt.report.marks import fan, key, swatch
from rld_opt.report.scales import brief, clock, name_rows, padded
from rld_opt.report.style import BLUE, GREY, INK, colours, labels, text_width
from rld_opt.results.plan import Plan
from rld_opt.results.result import printable
from rld_opt.values import spell_duration

_MOST_LEAVES, _MOST_COLUMNS, _LONGEST_NAME = 16, 4, 12


def tree_panel(plan: Plan) -> Panel:
    decisions = plan.decisions
    if decisions.levels[-1].node.size > _MOST_LEAVES or len(_columns(decisions)) > _MOST_COLUMNS:
        caption = (
            f"The tree has {len(decisions.tree):,} nodes, too many to draw. This is the spread of "
            "the trades over its nodes and blocks, weighted by probability. At delivery, a "
            "shortfall counts as a purchase."
        )
        return Panel("Trades over the tree", caption, lambda axes: _draw_spread(axes, plan))
    caption = (
        "Each box is a trade in MW, with a purchase positive, as the mean over the blocks that "
        "its node decides. A branch is as thick as it is likely."
    )
    return Panel("The tree and its trades in MW", caption, lambda axes: _draw_tree(axes, plan))


def _columns(decisions: DecisionTree) -> list[tuple[int, int]]:
    """Each level and market at which something is decided, in order."""
    return sorted(
        (level, market)
        for market, stage in enumerate(decisions.markets)
        for level in set(stage.level.tolist())
    )


def _heights(decisions: DecisionTree) -> list[Floats]:
    """By level and place. Leaves lie evenly in the order of a walk, and parents in their midst."""
    levels = decisions.levels
    rank = np.zeros(1)
    for level in levels[1:]:
        rank = np.argsort(np.argsort(rank[level.parent], kind="stable")).astype(float)
    heights = [rank]
    for level in reversed(levels[1:]):
        heights.insert(0, sums(level.parent, heights[0]) / np.bincount(level.parent))
    return heights


def _draw_tree(axes: Axes, plan: Plan) -> None:
    decisions, columns = plan.decisions, _columns(plan.decisions)
    heights, names = _heights(decisions), decisions.model.market_names
    # A level is as wide as the markets that it decides, and one that decides none is a fork.
    counts = np.bincount([level for level, _ in columns], minlength=len(heights))
    left = np.concatenate([[0], np.cumsum(np.maximum(counts, 1))])
    right = left[1:] - 1 + np.where(counts > 0, 0.3, 0)
    if counts[-1]:
        right[-1] += 0.3
    for depth, level in enumerate(decisions.levels):
        above = heights[max(depth - 1, 0)][level.parent]
        start = right[depth - 1] if depth else 0
        x = np.broadcast_to([start, max(left[depth] - 0.3, 0), right[depth]], (above.size, 3))
        y = np.column_stack([above, heights[depth], heights[depth]])
        lines = list(np.stack([x, y], axis=2))
        axes.add_collection(LineCollection(lines, color="#aab1b8", lw=0.6 + 4 * level.probability))

    size = max(np.abs(trades).max() for trades in plan.trades[:-1])
    size = max(size, 1e-6 * decisions.horizon.scale)
    palette = colours(len(names))
    for index, (depth, market) in enumerate(columns):
        stage = decisions.markets[market]
        trades = plan.trades[market][stage.level[stage.block] == depth]
        box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": palette[market], "lw": 1.4}
        x = left[depth] + index - counts[:depth].sum()
        for y, trade in zip(heights[depth], _by_place(trades, heights[depth]), strict=True):
            text = brief(trade, size)
            text = "0" if not text.strip("0.kMBT") else "+" * bool(trade > 0) + text
            axes.text(x, y, text, ha="center", va="center", bbox=box, size=9)
    for label, colour in zip(labels(names), palette, strict=True):
        key(axes, label, marker="s", mfc="white", mec=colour, mew=1.6, ms=9)
    _label_leaves(axes, decisions, heights[-1])
    _label_levels(axes, decisions, left)
    axes.set(xlim=(-0.5, right[-1]), ylim=(heights[-1].size - 0.4, -0.6))


def _by_place(values: Floats, places: Floats) -> Floats:
    """The mean over the blocks, of values that run block by block and place by place in each."""
    return np.asarray(values.reshape(-1, places.size).mean(axis=0))


def _label_leaves(axes: Axes, decisions: DecisionTree, heights: Floats) -> None:
    demand = _by_place(decisions.demand, heights)
    texts = [brief(value, np.abs(demand).max()) for value in demand]
    names = [printable(decisions.tree.name(node)) for node in decisions.levels[-1].node]
    if not decisions.is_cut and max(map(text_width, names)) <= _LONGEST_NAME:
        texts = [f"{text}  {name}" for text, name in zip(texts, names, strict=True)]
    axes.yaxis.tick_right()
    axes.yaxis.set_label_position("right")
    axes.set_yticks(heights, texts, size=9)
    axes.set_ylabel(
        "Mean net demand, MW" if decisions.demand.size > demand.size else "Net demand, MW"
    )
    axes.tick_params(length=0)
    axes.grid(visible=False)
    axes.spines[:].set_visible(False)


def _label_levels(axes: Axes, decisions: DecisionTree, left: Floats) -> None:
    if (times := decisions.tree.known_at) is None:
        axes.set(xticks=[], xlabel="Markets in closing order")
        return
    every = -(-len(times) // 6)
    axes.set_xticks(left[:-1:every], [spell_duration(time) for time in times[::every]])
    axes.set_xlabel("Known at, from the start of the horizon")


def _draw_spread(axes: Axes, plan: Plan) -> None:
    stages = plan.decisions.stages
    spread = [
        fan(trades, stage.probability) for stage, trades in zip(stages, plan.trades, strict=True)
    ]
    names = [*plan.decisions.model.market_names, "at delivery"]
    draw_boxes(axes, names, np.array(spread), [*colours(len(names) - 1), GREY])
    axes.set_xlabel("Net purchase, MW")


def draw_boxes(axes: Axes, names: list[str], quantiles: Floats, palette: list[str]) -> None:
    """`quantiles` has a row per name, and a column for each share in `FAN`."""
    rows = np.arange(len(names))
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.hlines(rows, quantiles[:, 0], quantiles[:, 4], palette, linewidth=1.8)
    axes.hlines(rows, quantiles[:, 1], quantiles[:, 3], palette, linewidth=min(16, 90 / rows.size))
    axes.plot(quantiles[:, 2], rows, "o", mfc="white", mec=INK, ms=6, label="median")
    swatch(axes, "middle half", color=GREY)
    key(axes, "5% to 95%", linestyle="-")
    axes.set_xlim(padded(quantiles, 0, share=0.05))
    name_rows(axes, names)


def storage_panel(plan: Plan, store: Storage) -> Panel:
    """The spread over the scenarios of the stored energy."""
    stage, horizon = plan.decisions.markets[-1], plan.decisions.horizon

    def draw(axes: Axes) -> None:
        stored, chances = (
            np.split(each, stage.first[1:-1])
            for each in (plan.columns[store.column("stored")], stage.probability)
        )
        at_ends = [fan(*pair) for pair in zip(stored, chances, strict=True)]
        least, low, median, high, most = np.transpose([np.full(5, store.initial), *at_ends])
        times = clock(axes, horizon)[:: horizon.spans[-1]]
        axes.fill_between(times, least, most, color=BLUE, alpha=0.18, lw=0, label="5% to 95%")
        axes.fill_between(times, low, high, color=BLUE, alpha=0.35, lw=0, label="middle half")
        axes.plot(times, median, color=BLUE, label="median")
        axes.set(ylabel="Stored energy, MWh", ylim=padded(0, most, store.energy, share=0.04))

    caption = "The level of the store at the end of each block, over the scenarios."
    return Panel(f"Energy in the store {store.name}".strip(), caption, draw)

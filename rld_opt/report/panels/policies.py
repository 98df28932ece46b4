"""The panels of a simulation and of a backtest, which both set policies side by side."""

from collections.abc import Iterable
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rld_opt.arrays import Floats, Times
from rld_opt.replay.backtest_result import Backtest
from rld_opt.replay.paths import Ledger
from rld_opt.replay.scores import MEANINGS, Scoreboard
from rld_opt.replay.simulation_result import Simulation
from rld_opt.report.layout import Panel
from rld_opt.report.marks import bars, key, nothing, outline
from rld_opt.report.panels.stack import HOW_TO_READ, draw_stack
from rld_opt.report.scales import brief, dates, logarithmic, padded
from rld_opt.report.style import BLUE, GREY, INK, ORANGE, colours, dashes, labels, shortened

_SHOWN_PERIODS = 96
_DWARFS = 8
"""A line that reaches so many times as far as the nearest baseline's would flatten that one."""
_USUAL = ("rld", "decoupled", "forecast", "three_sigma", "margin")


def looks(policies: Iterable[str]) -> dict[str, dict[str, Any]]:
    """The line of each policy. It is the same in every picture, unless there are many."""
    names = list(policies)
    order = list(dict.fromkeys([*_USUAL, *(name for name in names if name != "oracle")]))
    styles = zip(colours(len(order)), dashes(len(order)), strict=True)
    lines = dict(zip(order, styles, strict=True))
    lines |= {"rld": (BLUE, "-"), "oracle": (INK, ":")}
    return {
        name: {"color": lines[name][0], "linestyle": lines[name][1], "label": label}
        for name, label in zip(names, labels(names), strict=True)
    }


def simulation_panels(simulation: Simulation) -> list[Panel]:
    return [
        _cost_panel(simulation, "Mean "),
        Panel(
            "The costliest paths",
            "The share of the paths on which a policy's cost exceeds the oracle's by more than so "
            "much. A line that reaches far to the right is a risk that the mean hides.",
            partial(_draw_tails, simulation),
        ),
        Panel(
            "Saving against each baseline",
            "What rld has saved on the paths so far, per path. A line that has not levelled off "
            "calls for more paths.",
            partial(_draw_savings, simulation),
        ),
        Panel(
            "Periods with a shortfall",
            "How often demand was above what had been bought.",
            partial(_draw_shortfalls, simulation),
        ),
    ]


def backtest_panels(backtest: Backtest) -> list[Panel]:
    panels, best = [], backtest.best_baseline
    saved, saving = ("gained", "Gain") if backtest.earns else ("saved", "Saving")
    if best:
        caption = (
            f"What rld has {saved} so far against the baseline that did best over the whole test. "
            f"{_meanings([best])} A few sudden steps mean that the result rests on a few events."
        )
        title = f"{saving} against {shortened(best, 16)}"
        panels.append(Panel(title, caption, partial(_draw_best_saving, backtest, best)))
    if _baselines(backtest) != [best]:
        caption = f"What rld has {saved} so far against each. Where a line falls, rld loses."
        title = f"{saving} against each baseline"
        panels.append(Panel(title, caption, partial(_draw_savings, backtest)))
    if backtest.gain and backtest.learns:
        caption = (
            "What each step adds, in turn, to holding the forecast as issued. The risk premium is "
            "the margin for errors, at prices that favour neither buying nor selling early. Each "
            "line is a 95% interval."
        )
        panels.append(Panel("Where the gain comes from", caption, partial(_draw_gain, backtest)))
    if backtest.guard_share is not None:
        caption = (
            "How far rld went from the forecast towards the optimal trade. The share grows "
            "as that trade's gains on paper become too steady to be chance."
        )
        panels.append(Panel("The guard", caption, partial(_draw_guard, backtest)))
    caption = f"What rld traded in the last periods of the test. {HOW_TO_READ}"
    panels += [
        _cost_panel(backtest, ""),
        Panel("Blocks under net demand", caption, partial(_draw_end, backtest)),
    ]
    if backtest.model.storage:
        caption = "The energy in store under each policy, over the same periods."
        panels.append(Panel("Energy in the store", caption, partial(_draw_store, backtest)))
    return panels


def _costs(board: Simulation | Backtest) -> dict[str, Floats]:
    """By policy that could be run: the cost of each path, or of each period."""
    if isinstance(board, Simulation):
        return dict(board.costs)
    return {name: ledger.cost for name, ledger in board.ledgers.items()}


def _baselines(board: Simulation | Backtest) -> list[str]:
    return [name for name in _costs(board) if board.is_baseline(name)]


def _meanings(names: Iterable[str]) -> str:
    return " ".join(f"“{name}” {MEANINGS[name]}." for name in names if name in MEANINGS)


def _starred(board: Scoreboard, names: Iterable[str]) -> list[str]:
    return [name + " *" * bool(board.policies[name].fault) for name in names]


def _lines(board: Scoreboard) -> dict[str, dict[str, Any]]:
    lines = looks(board.policies)
    for name, label in zip(lines, labels(_starred(board, lines)), strict=True):
        lines[name]["label"] = label
    return lines


def _policy_bars(axes: Axes, board: Scoreboard, values: dict[str, float], **more: Any) -> None:
    lines = looks(board.policies)
    palette = [lines[name]["color"] for name in values]
    names = _starred(board, values)
    bars(axes, names, list(values.values()), colour=palette, absent="not run", **more)
    if names != list(values):
        axes.set_ylabel("* breaks a limit, or has no optimum", size=9, color=GREY)


def _cost_panel(board: Scoreboard, mean: str) -> Panel:
    has_oracle = np.isfinite(board.policies["rld"].above_oracle.value)
    gaps = {
        name: score.above_oracle if has_oracle else score.above_rld
        for name, score in board.policies.items()
        if name != "oracle"
    }
    money, side = ("Revenue", "below") if board.earns else ("Cost", "above")
    title = f"{mean}{money} {side} {'the oracle' if has_oracle else 'rld'}".capitalize()

    def draw(axes: Axes) -> None:
        intervals = [(gap.low, gap.high) for gap in gaps.values()]
        values = {name: gap.value for name, gap in gaps.items()}
        _policy_bars(axes, board, values, intervals=intervals)
        axes.set_xlabel(f"{money}, in the prices' currency")

    caption = f"Shorter is better, and each line is a 95% interval. {_meanings(board.policies)}"
    return Panel(title, caption, draw)


def _draw_gain(backtest: Backtest, axes: Axes) -> None:
    gains = backtest.gain_in_words
    values, intervals = zip(
        *((one.value, (one.low, one.high)) for one in gains.values()), strict=True
    )
    bars(axes, list(gains), values, colour=[BLUE] * (len(gains) - 1) + [GREY], intervals=intervals)
    axes.set_xlabel("Gain over the forecast, in the prices' currency")


def _draw_guard(backtest: Backtest, axes: Axes) -> None:
    assert backtest.guard_share is not None
    kept = outline(backtest.guard_share)
    axes.plot(backtest.times[kept], 100 * backtest.guard_share[kept], color=BLUE)
    axes.set(ylim=(-3, 103), ylabel="From forecast to optimal trade, %")
    axes.margins(x=0)
    dates(axes, backtest.times[0])


def _draw_shortfalls(board: Scoreboard, axes: Axes) -> None:
    _policy_bars(axes, board, {name: 100 * score.lolp for name, score in board.policies.items()})
    axes.set_xlabel("Share of the periods, %")


def _draw_tails(simulation: Simulation, axes: Axes) -> None:
    lines, oracle = _lines(simulation), simulation.costs.get("oracle")
    ranks = np.unique(np.geomspace(1, simulation.paths, 300).round().astype(int))
    # The very dearest few are chance, and would lengthen the axis.
    ranks = ranks[ranks >= min(10, simulation.paths // 100)]
    for name, costs in simulation.costs.items():
        if name != "oracle":
            excess = np.sort(costs if oracle is None else costs - oracle)[-ranks]
            axes.plot(
                excess, 100 * ranks / simulation.paths, **lines[name], zorder=2 + (name == "rld")
            )
    logarithmic(axes, axes.yaxis, "%")
    above = "" if oracle is None else " above the oracle"
    axes.set(xlabel=f"Cost of a path{above}", ylabel="Paths that cost more")


def _draw_savings(board: Simulation | Backtest, axes: Axes) -> None:
    if not (baselines := _baselines(board)):
        nothing(axes, "No baseline could be run.")
        return
    lines = _lines(board)
    savings = {name: _saving(board, name) for name in baselines}
    reach = {name: float(np.abs(saving).max()) for name, (_, saving) in savings.items()}
    # A baseline that trades as rld does has no size to go by.
    limit = _DWARFS * min(
        (far for far in reach.values() if far > 1e-6 * max(reach.values())), default=0
    )
    for name, line in savings.items():
        axes.plot(*line, **lines[name])
    for name in (name for name in baselines if reach[name] > limit):
        label = f"{lines[name]['label']} ends at {brief(savings[name][1][-1])}"
        key(axes, label)
    axes.set_ylim(padded(0, *(savings[name][1] for name in baselines if reach[name] <= limit)))
    _label_saving(axes, board)


def _saving(board: Simulation | Backtest, baseline: str) -> tuple[Any, Floats]:
    """The line of what `rld` has saved: in all by each time, or on average after each path."""
    costs = _costs(board)
    saving = np.concatenate([[0], np.cumsum(costs[baseline] - costs["rld"])])
    if isinstance(board, Simulation):
        paths = np.geomspace(min(1 + board.paths // 10, 10), board.paths, 300).round().astype(int)
        return paths, saving[paths] / paths
    ends = board.times + np.timedelta64(board.model.period_length)
    kept = outline(saving)
    return np.concatenate([board.times[:1], ends])[kept], saving[kept]


def _label_saving(axes: Axes, board: Simulation | Backtest) -> None:
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.margins(x=0)
    if isinstance(board, Backtest):
        axes.set_ylabel("Cumulative gain" if board.earns else "Cumulative saving")
        dates(axes, board.times[0])
    else:
        axes.set(xlabel="Paths", ylabel="Saving per path")
        logarithmic(axes, axes.xaxis)


def _draw_best_saving(backtest: Backtest, best: str, axes: Axes) -> None:
    times, saving = _saving(backtest, best)
    axes.plot(times, saving, color=INK, linewidth=1.3)
    for side, colour, label in ((1, BLUE, "rld ahead"), (-1, ORANGE, "rld behind")):
        look: dict[str, Any] = {"color": colour, "alpha": 0.35, "linewidth": 0, "label": label}
        axes.fill_between(times, saving, where=side * saving >= 0, interpolate=True, **look)
    axes.set_ylim(padded(saving))
    _label_saving(axes, backtest)


def _last_periods(backtest: Backtest, axes: Axes) -> tuple[slice, Times]:
    """Make the horizontal axis the last periods without a gap. Returns them and their edges."""
    length = backtest.model.period_length
    count = min(_SHOWN_PERIODS, max(timedelta(days=2) // length, 12))
    after_gaps = np.flatnonzero(np.diff(backtest.times) != np.timedelta64(length)) + 1
    window = slice(max(backtest.periods - count, 0, *after_gaps[-1:]), None)
    edges = np.append(backtest.times[window], backtest.test_until)
    axes.set_xlim(edges[0], edges[-1])
    dates(axes, edges[0])
    return window, edges


def _all_stores(backtest: Backtest, ledger: Ledger, quantity: str) -> Floats:
    """By period, the sum over the stores."""
    columns = (ledger.columns[store.column(quantity)] for store in backtest.model.stores)
    return sum(columns, np.zeros(backtest.periods))


def _draw_end(backtest: Backtest, axes: Axes) -> None:
    model, ledger = backtest.model, backtest.ledgers["rld"]
    window, edges = _last_periods(backtest, axes)
    demand = backtest.actual[window]
    out, into = (_all_stores(backtest, ledger, flow)[window] for flow in ("discharge", "charge"))
    released = out - into
    trades = np.cumsum([trade[window] for trade in ledger.trades], axis=0)
    initial = demand - ledger.imbalance[window] - released - trades[-1]
    draw_stack(axes, edges, model, [initial, *(initial + trades)], demand, released)


def _draw_store(backtest: Backtest, axes: Axes) -> None:
    window, edges = _last_periods(backtest, axes)
    lines = _lines(backtest)
    for name, ledger in backtest.ledgers.items():
        axes.plot(edges[1:], _all_stores(backtest, ledger, "stored")[window], **lines[name])
    axes.set_ylabel("Stored energy, MWh")

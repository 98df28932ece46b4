"""The panels of today's trade: the band, the trades, the risk left and the bid curve."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from rld_opt.arrays import Floats
from rld_opt.report.layout import Panel
from rld_opt.report.marks import between, key, nothing, steps
from rld_opt.report.panels.band import HOW_TO_READ, draw_band
from rld_opt.report.scales import brief, padded
from rld_opt.report.style import BLUE, GREEN, GREY, INK, ORANGE, RED, colours, dashes, shortened
from rld_opt.trading.bids import Bids
from rld_opt.trading.dispatch_result import Dispatch

_MOST_CURVES = 4


def dispatch_panels(dispatch: Dispatch) -> list[Panel]:
    title = f"The band in {shortened(dispatch.market, 24)}"
    panels = [Panel(title, HOW_TO_READ, partial(_draw_band, dispatch))]
    if dispatch.bids:
        caption = "The net purchase that is wanted at each clearing price."
        if dispatch.block.size > _MOST_CURVES:
            caption += f" {_MOST_CURVES} of the {dispatch.block.size:,} blocks are shown."
        panels.append(Panel("The bid curve", caption, partial(_draw_bids, dispatch, dispatch.bids)))
    if dispatch.storage:
        caption = "The energy in each store at the start, and after each block."
        panels.append(Panel("The stores", caption, partial(_draw_stores, dispatch)))
    if dispatch.block.size > 1:
        caption = "The chance of a shortfall after this trade, if no later market changed it."
        panels += [
            Panel(
                "The trade", "By block. A purchase is positive.", partial(_draw_trades, dispatch)
            ),
            Panel("The risk left", caption, partial(_draw_risk, dispatch)),
        ]
    return panels


def _block_names(dispatch: Dispatch) -> list[str]:
    if dispatch.time is None:
        return [str(block) for block in dispatch.block]
    days, _, clocks = zip(*(time.partition("T") for time in dispatch.time), strict=True)
    several = days[0] != days[-1]
    return [f"{day[5:]} " * several + clock[:5] for day, clock in zip(days, clocks, strict=True)]


def _blocks(axes: Axes, dispatch: Dispatch) -> Floats:
    """Make the horizontal axis the blocks, and return their edges on it."""
    names, count = _block_names(dispatch), dispatch.block.size
    every = -(-count // (3 if len(names[0]) > 5 else 6))
    timed = dispatch.time is not None and count > 1
    axes.set_xticks(np.arange(0, count, every) + (0 if timed else 0.5), names[::every])
    day = f", from {dispatch.time[0].partition('T')[0]}" if dispatch.time else ""
    axes.set(xlim=(0, count), xlabel=f"Block{day}")
    return np.arange(count + 1.0)


def _draw_band(dispatch: Dispatch, axes: Axes) -> None:
    edges, before = _blocks(axes, dispatch), dispatch.position
    after = before + dispatch.trade
    band = dispatch.buy_threshold, dispatch.sell_threshold
    draw_band(axes, edges, dispatch.forecast, *band, before, after)
    if before.size > 48:
        steps(axes, edges, before, color=GREY, linewidth=1, linestyle="--", label="position before")
        steps(axes, edges, after, color=GREEN, linewidth=1, linestyle=":", label="position after")
        return
    middles, size = edges[1:] - 0.5, 10 if before.size < 5 else 4.5
    axes.vlines(middles, before, after, GREEN, linewidth=size / 4, zorder=3)
    axes.plot(
        middles, before, "o", mfc="white", mec=INK, ms=size, label="position before", zorder=4
    )
    axes.plot(middles, after, "o", color=GREEN, ms=0.7 * size, label="position after", zorder=5)
    if before.size == 1:
        axes.grid(axis="x", visible=False)
        trade, middle = float(dispatch.trade[0]), (0.5, float(before[0] + after[0]) / 2)
        deed = f"{'buy' if trade > 0 else 'sell'} {brief(abs(trade), digits=4)} MW"
        text = deed if abs(trade) > 1e-9 * np.abs(axes.get_ylim()).max() else "no trade"
        box = {"fc": "white", "ec": "none", "alpha": 0.85, "pad": 2}
        axes.annotate(text, middle, (12, 0), textcoords="offset points", va="center", bbox=box)


def _draw_trades(dispatch: Dispatch, axes: Axes) -> None:
    edges, trade = _blocks(axes, dispatch), dispatch.trade
    between(axes, edges, 0 * trade, np.maximum(trade, 0), color=BLUE, label="buy")
    between(axes, edges, np.minimum(trade, 0), 0 * trade, color=ORANGE, label="sell")
    axes.axhline(0, color=GREY, linewidth=0.8)
    least = 1e-4 * np.abs(dispatch.forecast).max()
    axes.set(ylabel="Net purchase, MW", ylim=padded(trade, 0, least=least))


def _draw_stores(dispatch: Dispatch, axes: Axes) -> None:
    edges, stores = _blocks(axes, dispatch), dispatch.model.stores
    for store, colour in zip(stores, colours(len(stores)), strict=True):
        levels = np.append(store.initial, dispatch.storage[store.column("stored")])
        axes.plot(edges, levels, color=colour, label=shortened(store.name, 24))
    axes.set(ylabel="Stored, MWh", ylim=padded([store.energy for store in stores], 0, least=1e-3))


def _draw_risk(dispatch: Dispatch, axes: Axes) -> None:
    chance = 100 * dispatch.risk.lolp
    steps(axes, _blocks(axes, dispatch), chance, color=RED)
    axes.set(ylabel="Chance of a shortfall, %", ylim=padded(chance, 0, least=1e-4))


def _draw_bids(dispatch: Dispatch, bids: Bids, axes: Axes) -> None:
    if not bids.block.size:
        nothing(axes, "Nothing is worth bidding.")
        return
    shown = np.unique(np.linspace(0, dispatch.block.size - 1, _MOST_CURVES).round().astype(int))
    drawn = np.isin(bids.block, dispatch.block[shown])
    # A required step stands at the utmost price, far off the scale of the others.
    axes.set_ylim(padded(bids.price[drawn & ~bids.required]))
    names = _block_names(dispatch)
    for index, colour, dash in zip(shown, colours(shown.size), dashes(shown.size), strict=True):
        own = bids.block == dispatch.block[index]
        ends = np.sort([bids.quantity[own] - bids.step[own], bids.quantity[own]], axis=0)
        label = f"block {names[index]}" * (shown.size > 1)
        prices = np.repeat(bids.price[own], 2)
        axes.plot(ends.T.ravel(), prices, color=colour, linestyle=dash, label=label)
    if (required := drawn & bids.required).any():
        edge = np.clip(bids.price[required], *axes.get_ylim())
        axes.plot(bids.quantity[required], edge, "D", color=INK, ms=5, clip_on=False)
        key(axes, "at any price", marker="D", color=INK, ms=5)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="Net purchase, MW", ylabel="Price, per MWh")

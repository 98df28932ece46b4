"""What a policy costs, without sampling.

The distribution of the *need*, forecast minus position, is carried forward market by market. It is
held as curves of minus the mass up to each need, in which a block has mass 1.
"""

from dataclasses import replace

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.probability.convolution import Budget, convolve
from rld_opt.probability.measure import Measures, Pieces
from rld_opt.probability.rows import distinct, keyed
from rld_opt.problem.offers import Offers
from rld_opt.threshold.curves import Curves
from rld_opt.threshold.expecting import sub_blocks
from rld_opt.threshold.recursion import Recursion
from rld_opt.threshold.smooth import STEPS, filled_in, nearest_vertex
from rld_opt.threshold.trade import Trading


def follow(recursion: Recursion, first_position: Floats, budget: Budget) -> tuple[Floats, float]:
    """Expected totals, and the expected number of periods with a shortfall.

    There is a row for each market and one for the penalty: the MWh bought and sold, their cost,
    and how far that is from the cost by the Python functions behind the offers.
    """
    horizon, layers = recursion.horizon, recursion.own_layers
    trade = first_position - horizon.initial_supply
    totals = [_priced(horizon.offers[0], trade, np.full(trade.size, horizon.hours(0)))]
    need = horizon.block_means(0, horizon.forecast) - first_position
    block, which = distinct(layers[0].owner, need)
    owner, need = np.arange(len(layers[0].trading)), need[block]
    left = Pieces(need, need, np.bincount(which) * 1.0, layers[0].owner[block], owner.size)

    for market, layer in enumerate(layers[1:], 1):
        arriving, step, owner = _revised(recursion, market - 1, left, owner, budget)
        arriving, after = _traded(arriving, step, owner, layer.trading)
        offers = layer.trading.offers.take(owner)
        totals.append(_totals(arriving, arriving.x - after, offers, horizon.hours(market)))
        left = _pieces(arriving, after)

    arriving, step, owner = _revised(recursion, len(layers) - 1, left, owner, budget)
    bends, rows = recursion.penalty_curves.take(owner), np.arange(owner.size)
    arriving = _with_bends(
        filled_in(arriving, step, rows, nearest_vertex(arriving, rows, 0.0 * rows)),
        bends.owner,
        -bends.x,
    )
    totals.append(
        _totals(arriving, arriving.x, recursion.penalty.take(owner), horizon.period_hours)
    )
    served = arriving.at(rows, np.full(rows.size, 1e-12 * horizon.scale), "right")
    return np.array(totals), float((served - arriving.y[arriving.last]).sum())


def _revised(
    recursion: Recursion, market: int, left: Pieces, owner: Ints, budget: Budget
) -> tuple[Curves, Floats, Ints]:
    """Hand what a market has `left` to its sub-blocks, and let the forecast move.

    Also gives each distribution's step, where it is smooth, and the curve that it meets next.
    """
    layer, revisions = recursion.own_layers[market], recursion.revisions[market]
    row, below, offset, count = sub_blocks(layer.below[owner], layer.offsets[owner])
    block = layer.block[owner[row]]
    first, heap = distinct(below, revisions.kind[block])
    order = heap.argsort(kind="stable")
    pieces = left.take(row[order]).shifted(offset[order], count[order])
    shifts = revisions.take(block[first])
    spread = recursion.spreads[market][shifts.kind]
    shifts = replace(shifts, step=spread / np.where(shifts.normal, STEPS, 200))
    moved = convolve(pieces.moved_to(heap[order], first.size), shifts, budget)
    level = np.zeros(first.size)
    arriving = Curves(moved.points, -moved.cumulative, moved.counts, level, level)
    return arriving, shifts.step * shifts.normal, below[first]


def _traded(arriving: Curves, step: Floats, owner: Ints, trading: Trading) -> tuple[Curves, Floats]:
    """The distributions with a vertex wherever the trade bends, and the need after it at each."""
    offers, rows = trading.offers, np.arange(owner.size)
    starts, ends = [], []
    for side, thresholds in zip((offers.buy, offers.sell), trading.thresholds, strict=True):
        starts.append(side.sign * side.start - thresholds)
        limited = side.width < np.inf
        ends.append(
            np.where(limited, starts[-1], np.inf) + side.sign * np.where(limited, side.width, 0)
        )
    steps = np.hstack(starts + ends * (not offers.is_flat))[owner]
    row, need = rows.repeat(steps.shape[1]), steps.ravel()
    row, need = row[np.isfinite(need)], need[np.isfinite(need)]
    arriving = filled_in(arriving, step, row, nearest_vertex(arriving, row, need))
    if offers.is_sloped or offers.crossed.any():
        entering = trading.value_on_entering.take(owner)
        row, need = np.concatenate([row, entering.owner]), np.concatenate([need, -entering.x])
    arriving = _with_bends(arriving, row, need)
    return arriving, -trading.target(owner[arriving.owner], -arriving.x)


def _with_bends(arriving: Curves, row: Ints, need: Floats) -> Curves:
    order = keyed(row, need).argsort(kind="stable")
    return arriving.with_vertices(row[order], need[order])


def _totals(arriving: Curves, trade: Floats, offers: Offers, hours: float) -> Floats:
    """The trade is linear between vertices and its cost at most quadratic, so Gauss is exact."""
    mass = arriving.y[:-1] - arriving.y[1:]
    (piece,) = (mass > 0).nonzero()
    nodes = (0.5 - 12**-0.5, 0.5 + 12**-0.5) if offers.is_sloped else (0.5,)
    offers, weight = offers.take(arriving.owner[piece]), mass[piece] * (hours / len(nodes))
    trades = ((1 - node) * trade[piece] + node * trade[piece + 1] for node in nodes)
    return np.asarray(sum(_priced(offers, each, weight) for each in trades))


def _priced(offers: Offers, trade: Floats, hours: Floats) -> Floats:
    bought, sold = offers.split(trade)
    columns = bought, sold, offers.cost_of(bought, sold), offers.miss(bought, sold)
    return np.array([(hours * column).sum() for column in columns])


def _pieces(arriving: Curves, after: Floats) -> Pieces:
    """The distributions `after` the trade, with all that a threshold gathered as one piece."""
    kept = np.ones(after.size, bool)
    kept[1:-1] = after[2:] != after[:-2]
    kept[arriving.first] = kept[arriving.last] = True
    counts = np.add.reduceat(kept, arriving.first, dtype=np.intp)
    pieces = Measures(after[kept], -arriving.y[kept], counts).pieces()
    return replace(pieces, right=np.maximum(pieces.left, pieces.right))

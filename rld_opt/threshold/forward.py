"""What a policy costs, without sampling.

The distribution of the *need*, forecast minus position, is carried forward market by market. It is
held as curves of minus the mass up to each need, in which a block has mass 1.
"""

import numpy as np

from rld_opt.arrays import Floats, Ints, sums
from rld_opt.probability.convolution import Budget, Shifts, convolve
from rld_opt.probability.measure import Measures, Pieces
from rld_opt.probability.rows import distinct
from rld_opt.problem.offers import Offers
from rld_opt.threshold.curves import Curves
from rld_opt.threshold.expecting import sub_blocks
from rld_opt.threshold.recursion import Recursion
from rld_opt.threshold.smooth import STEPS, filled_in, nearest_vertex
from rld_opt.threshold.trade import Trading

_MANY_PIECES = 1000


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
    left = Pieces(need, need, np.bincount(which).astype(float), layers[0].owner[block], owner.size)

    for market, layer in enumerate(layers[1:], 1):
        left, shifts, owner = _handed_on(recursion, market - 1, left, owner)
        arriving, step = _revised(left, shifts, budget)
        # A cell is too coarse at a threshold only if the next revision leaves it sharp.
        later, block = recursion.revisions[market], layer.block[owner]
        sharp = ~later.normal[block] | (later.std[block] < 2 * step)
        arriving, after = _traded(arriving, step * sharp, owner, layer.trading)
        offers = layer.trading.offers.take(owner)
        totals.append(_totals(arriving, arriving.x - after, offers, horizon.hours(market)))
        left = _pieces(arriving, after)

    left, shifts, owner = _handed_on(recursion, len(layers) - 1, left, owner)
    settled, short = _settled(recursion, left, shifts, owner, budget)
    return np.array([*totals, settled]), short


def _handed_on(
    recursion: Recursion, market: int, left: Pieces, owner: Ints
) -> tuple[Pieces, Shifts, Ints]:
    """What a market has `left` to its sub-blocks, its revisions, and the curve that each meets."""
    layer, revisions = recursion.own_layers[market], recursion.revisions[market]
    row, below, offset, count = sub_blocks(layer.below[owner], layer.offsets[owner])
    block = layer.block[owner[row]]
    first, heap = distinct(below, revisions.kind[block])
    order = heap.argsort(kind="stable")
    pieces = left.take(row[order])
    if layer.below.shape[1] > 1:
        pieces = pieces.shifted(offset[order], count[order])
    shifts = revisions.take(block[first])
    step = recursion.spreads[market][shifts.kind] / np.where(shifts.normal, STEPS, 200)
    return pieces.moved_to(heap[order], first.size), shifts._replace(step=step), below[first]


def _revised(pieces: Pieces, shifts: Shifts, budget: Budget) -> tuple[Curves, Floats]:
    """The distributions after the forecast has moved, and the step of those that are smooth."""
    moved, level = convolve(pieces, shifts, budget), np.zeros(pieces.rows)
    step = shifts.step * shifts.smooth(pieces)
    return Curves(moved.points, -moved.cumulative, moved.counts, level, level), step


def _traded(arriving: Curves, step: Floats, owner: Ints, trading: Trading) -> tuple[Curves, Floats]:
    """The distributions with a vertex wherever the trade bends, and the need after it at each."""
    offers, steps = trading.offers, []
    for side, thresholds in zip((offers.buy, offers.sell), trading.thresholds, strict=True):
        steps.append(side.sign * side.start - thresholds)
        if not side.is_flat:
            limited = side.width < np.inf
            steps.append(steps[-1] + np.where(limited, side.sign * side.width, 0))
    need = np.concatenate(steps, axis=1)[owner]
    row, need = np.isfinite(need).nonzero()[0], need[np.isfinite(need)]
    if np.count_nonzero(step):
        arriving = filled_in(arriving, step, nearest_vertex(arriving, row, need))
    if offers.is_sloped or np.count_nonzero(offers.crossed):
        entering = trading.value_on_entering.take(owner)
        inside = -entering.x < arriving.x[arriving.last][entering.owner]
        inside &= -entering.x > arriving.x[arriving.first][entering.owner]
        row = np.concatenate([row, entering.owner[inside]])
        need = np.concatenate([need, -entering.x[inside]])
    arriving = _with_bends(arriving, row, need)
    return arriving, -trading.target(owner.repeat(arriving.counts), -arriving.x)


def _settled(
    recursion: Recursion, left: Pieces, shifts: Shifts, owner: Ints, budget: Budget
) -> tuple[Floats, float]:
    """The totals of the penalty, and the expected number of periods with a shortfall."""
    offers, hours = recursion.penalty.take(owner), recursion.horizon.period_hours
    rounding, totals, short = 1e-12 * recursion.horizon.scale, np.zeros(4), 0.0
    if offers.is_linear and len(left) > _MANY_PIECES:
        # Where the revision cannot change the sign of the imbalance, only its mean counts.
        surely_short = left.left > (rounding - shifts.low)[left.row]
        sure = surely_short | (left.right < -shifts.high[left.row])
        mean = (left.left + left.right) / 2 + shifts.mean[left.row]
        totals += _priced_by_row(offers, left.row, mean, left.mass * sure * hours)
        short, left = float(left.mass[surely_short].sum()), left[~sure]

    arriving, step = _revised(left, shifts, budget)
    rows = np.arange(owner.size)
    before, served, after = arriving.at(
        rows, np.multiply.outer([-1, 0, 1], step) + rounding, "right"
    )
    # A smooth table has a vertex at zero, a twelfth of its second difference below the truth.
    short += (served + (before - 2 * served + after) / 12 - arriving.y[arriving.last]).sum()
    if not offers.is_flat or np.count_nonzero(step) < step.size:
        bends = recursion.penalty_curves.take(owner)
        arriving = _with_bends(arriving, bends.owner, -bends.x)
    return totals + _totals(arriving, arriving.x, offers, hours), float(short)


def _with_bends(arriving: Curves, row: Ints, need: Floats) -> Curves:
    order = np.lexsort((need, row))
    return arriving.with_vertices(row[order], need[order])


def _totals(arriving: Curves, trade: Floats, offers: Offers, hours: float) -> Floats:
    """The trade is linear between vertices and its cost at most quadratic, so Gauss is exact."""
    weight = np.maximum(arriving.y[:-1] - arriving.y[1:], 0) * hours
    if offers.is_linear:
        return _priced_by_row(offers, arriving.owner[1:], (trade[:-1] + trade[1:]) / 2, weight)
    (piece,) = weight.nonzero()
    nodes = (0.5 - 12**-0.5, 0.5 + 12**-0.5) if offers.is_sloped else (0.5,)
    offers, weight = offers.take(arriving.owner[piece]), weight[piece] / len(nodes)
    start, change = trade[piece], trade[piece + 1] - trade[piece]
    return np.asarray(sum(_priced(offers, start + node * change, weight) for node in nodes))


def _priced_by_row(offers: Offers, row: Ints, trade: Floats, hours: Floats) -> Floats:
    """At flat prices only each row's energies count."""
    energy = trade * hours
    bought, sold = (sums(row, np.maximum(each, 0), offers.rows) for each in (energy, -energy))
    cost = (offers.buy.money(bought) - offers.sell.money(sold)).sum()
    return np.array([bought.sum(), sold.sum(), cost, 0])


def _priced(offers: Offers, trade: Floats, hours: Floats) -> Floats:
    bought, sold = offers.split(trade)
    columns = bought, sold, offers.cost_of(bought, sold), offers.miss(bought, sold)
    return np.asarray(np.einsum("ij,j", np.array(columns), hours))


def _pieces(arriving: Curves, after: Floats) -> Pieces:
    """The distributions `after` the trade, with all that a threshold gathered as one piece."""
    kept = np.ones(after.size, bool)
    kept[1:-1] = after[2:] != after[:-2]
    kept[arriving.first] = kept[arriving.last] = True
    counts = np.add.reduceat(kept, arriving.first, dtype=np.intp)
    pieces = Measures(after[kept], -arriving.y[kept], counts).pieces()
    right = np.maximum(pieces.left, pieces.right)
    return Pieces(pieces.left, right, pieces.mass, pieces.row, pieces.rows)

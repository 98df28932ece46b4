"""What a policy costs, without sampling: the law of position minus forecast, market by market."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.probability.convolution import Convolution
from rld_opt.probability.distributions import Distribution, Normal
from rld_opt.probability.measure import Measure, Pieces
from rld_opt.problem.offers import Offers
from rld_opt.threshold.expecting import gather
from rld_opt.threshold.recursion import Recursion
from rld_opt.threshold.trade import Trading

Arrivals = list[tuple[int, Measure]]
"""For each curve of a market, the positions with which its blocks arrive. A block has mass 1."""


class Totals(NamedTuple):
    bought_mwh: float
    sold_mwh: float
    cost: float
    miss: float
    """How far that is from the cost by the Python functions behind the offers."""


def follow(recursion: Recursion) -> tuple[list[Totals], float]:
    """The expected totals of each market and of the penalty, and the loss-of-load probability."""
    horizon, layers = recursion.horizon, recursion.own_layers
    start = gather(
        layers[0].owner, horizon.initial_supply - horizon.block_means(0, horizon.forecast)
    )
    arrivals = [(owner, Pieces(at, at, count).measure()) for owner, at, count in start]
    totals = []
    for market, layer in enumerate(layers):
        arrivals = _with_vertices(arrivals, _bends(layer.trading))
        owner, before = _flat(arrivals)
        after = layer.trading.target(owner, before)
        offers, hours = layer.trading.offers, horizon.hours(market)
        totals.append(_totals(arrivals, owner, after - before, offers, hours))
        arrivals = _revised(recursion, market, arrivals, after)

    short = sum(float(measure.below(-1e-12 * horizon.scale)) for _, measure in arrivals)
    penalty = recursion.penalty_curves
    arrivals = _with_vertices(arrivals, [penalty.vertices(at)[0] for at in range(len(penalty))])
    owner, left_over = _flat(arrivals)
    totals.append(_totals(arrivals, owner, -left_over, recursion.penalty, horizon.period_hours))
    return totals, min(short / horizon.periods, 1.0)


def _flat(arrivals: Arrivals) -> tuple[Ints, Floats]:
    points = [measure.points for _, measure in arrivals]
    owners = np.array([owner for owner, _ in arrivals]).repeat(list(map(len, points)))
    return owners, np.concatenate(points)


def _with_vertices(arrivals: Arrivals, bends: Sequence[Floats]) -> Arrivals:
    return [(owner, measure.with_points(bends[owner])) for owner, measure in arrivals]


def _bends(trading: Trading) -> Sequence[Floats]:
    """For each curve, the positions between which the trade is linear, and its price too."""
    if trading.offers.is_flat:
        return list(np.array(trading.band).T)
    owner, steps = np.arange(len(trading))[:, None], []
    for end, side in enumerate((trading.offers.buy, trading.offers.sell)):
        price = np.broadcast_to(side.price, (len(trading), side.steps))
        steps.append(trading.positions_at(owner, price)[end] - side.sign * side.start)
    entering = trading.value_on_entering
    return [np.union1d(entering.vertices(at)[0], row) for at, row in enumerate(np.hstack(steps))]


def _totals(arrivals: Arrivals, owner: Ints, trade: Floats, offers: Offers, hours: float) -> Totals:
    """The trade is linear between vertices and its cost at most quadratic, so Gauss is exact."""
    cumulative = np.concatenate([measure.cumulative for _, measure in arrivals])
    mass = cumulative[1:] - cumulative[:-1]
    (piece,) = (mass > 0).nonzero()
    sloped = offers.buy.is_sloped or offers.sell.is_sloped
    nodes = (0.5 - 12**-0.5, 0.5 + 12**-0.5) if sloped else (0.5,)
    offers, weight = offers.take(owner[piece]), mass[piece] * (hours / len(nodes))
    totals = np.zeros(4)
    for node in nodes:
        bought, sold = offers.split((1 - node) * trade[piece] + node * trade[piece + 1])
        money = offers.cost_of(bought, sold), offers.miss(bought, sold)
        totals += [weight @ values for values in (bought, sold, *money)]
    return Totals(*totals.tolist())


def _revised(recursion: Recursion, market: int, arrivals: Arrivals, after: Floats) -> Arrivals:
    """Hand the positions `after` a market to its sub-blocks, and let the forecast move."""
    layer, laws = recursion.own_layers[market], recursion.horizon.laws[market]
    heaps: dict[tuple[int, Distribution], list[Pieces]] = defaultdict(list)
    done = 0
    for owner, measure in arrivals:
        held = _pieces(after[done : done + measure.points.size], measure.cumulative)
        done += measure.points.size
        for below, offsets, count in gather(layer.below[owner], layer.offsets[owner]):
            heaps[below, laws[layer.law[owner]]].append(held.copies(-offsets, count))

    def convolution(law: Distribution) -> Convolution:
        # Totals are integrals, which a smooth law gets right on a far coarser lattice than a
        # threshold needs. The last one also gives a probability, perhaps far out in a tail.
        steps = 72 if market == len(recursion.own_layers) - 1 else 40
        step = law.spread / (steps if isinstance(law, Normal) else 200)
        return law.convolution(step, recursion.budget, mirrored=True)

    subtract = {law: convolution(law) for law in {law for _, law in heaps}}
    return [(below, subtract[law](Pieces.join(heap))) for (below, law), heap in heaps.items()]


def _pieces(points: Floats, cumulative: Floats) -> Pieces:
    """The measure, with all that a threshold gathered at one point as a single atom."""
    points = np.maximum.accumulate(points)
    kept = np.ones(points.size, bool)
    kept[1:-1] = points[2:] > points[:-2]
    return Measure(points[kept], cumulative[kept]).pieces()

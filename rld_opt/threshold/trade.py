"""The *trade* operation (Corollary 1 and Theorem 3), and the rule that it leaves behind."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rld_opt.arrays import Floats, Ints, ranges
from rld_opt.problem.offers import BUY, SELL, Ladder, Offers
from rld_opt.results.policy import Band
from rld_opt.threshold.curves import Curves, Side

_TIE = 1e-12
"""A value this close to a price, for the size of its curve, equals it."""
_END: dict[int, Side] = {BUY: "left", SELL: "right"}
"""Of the positions at which the value equals a price, the one that takes the smallest trade."""


def offer_curves(offers: Offers) -> Curves:
    """The marginal price of each row of `offers`, against the MW left over: minus the trade.

    For the penalty, this is the marginal value of supply above demand: -g'(x) in (32).
    """
    rows = offers.rows
    prices = np.empty((rows, 2))
    prices[:, 0], prices[:, 1] = offers.buy.best_price, offers.sell.best_price
    if offers.is_flat and np.isfinite(prices).all():
        level = np.zeros(rows)
        return Curves(np.zeros(2 * rows), prices.ravel(), np.full(rows, 2), level, level)
    buy, sell = (_ladder_curves(side, rows).inverse() for side in (offers.buy, offers.sell))
    return buy.plus(sell).inverse()


def _ladder_curves(ladder: Ladder, rows: int) -> Curves:
    wall = np.full(rows, np.inf)
    if not ladder.steps:
        return Curves(np.zeros(rows), np.zeros(rows), np.ones(rows, int), wall, wall)
    width = np.where(np.isinf(ladder.width), 0, ladder.width)
    signed = ladder.sign * ladder.price
    quantity, cost = (
        np.broadcast_to(np.stack(ends, axis=2).reshape(ladder.rows, -1), (rows, 2 * ladder.steps))
        for ends in ((ladder.start, ladder.start + width), (signed, signed + ladder.slope * width))
    )
    cost = np.maximum.accumulate(cost, axis=1)
    onward = np.where(np.isinf(ladder.width[:, -1]), ladder.slope[:, -1], wall)
    counts = np.full(rows, 2 * ladder.steps)
    if ladder.sign == BUY:
        return Curves(-quantity[:, ::-1].ravel(), cost[:, ::-1].ravel(), counts, onward, wall)
    return Curves(quantity.ravel(), -cost.ravel(), counts, wall, onward)


class Trading:
    """Marginal values `v` that meet `offers`, with a row of them per curve or one for all."""

    def __init__(self, v: Curves, offers: Offers) -> None:
        self.offers = offers
        self.demand = v.inverse()
        """The position wanted at each price, as `Curves.inverse` signs them."""
        _make_ties_exact(self.demand, offers)

    def __len__(self) -> int:
        return len(self.demand)

    @cached_property
    def value(self) -> Curves:
        """What one more MWh is worth on leaving the market."""
        return self.demand.inverse()

    @cached_property
    def supply(self) -> Curves:
        """The net purchase offered at each price."""
        return offer_curves(self.offers).inverse()

    @cached_property
    def value_on_entering(self) -> Curves:
        """Theorem 3: price by price, the position wanted less the quantity offered.

        With flat prices, that clips the marginal value to lie between them (30).
        """
        offers = self.offers
        clipped = self.demand.between(-offers.buy.unlimited_price, -offers.sell.unlimited_price)
        return (clipped if offers.is_flat else clipped.plus(self.supply)).inverse()

    def positions_at(self, owner: Ints, price: Floats) -> tuple[Floats, Floats]:
        """The least and the most position at which the marginal value is `price`."""
        return -self.demand.at(owner, -price, "left"), -self.demand.at(owner, -price, "right")

    @cached_property
    def thresholds(self) -> tuple[Floats, Floats]:
        """For buying and for selling, where the marginal value crosses the price of each step."""
        return self._thresholds(self.offers.buy), self._thresholds(self.offers.sell)

    def _thresholds(self, side: Ladder) -> Floats:
        if not side.steps:
            return np.empty((len(self), 0))
        owner = np.arange(len(self))[:, None]
        position = -self.demand.at(owner, np.zeros(owner.shape) - side.price, _END[side.sign])
        return np.where(side.width > 0, position, -side.sign * np.inf)

    @cached_property
    def band(self) -> Band:
        """Theorem 2: where the marginal value f(x) equals the price of the first MW (31, 33)."""
        buy, sell = self.thresholds
        low, high = (
            np.maximum.reduce(buy, 1, initial=-np.inf),
            np.minimum.reduce(sell, 1, initial=np.inf),
        )
        return Band(np.where(low < np.inf, low, -np.inf), np.where(high > -np.inf, high, np.inf))

    def near(self, owner: Ints, position: Floats) -> "Trading":
        """The same, with curves that can be read exactly around those positions."""
        return self

    def target(self, owner: Ints, position: Floats) -> Floats:
        """The position after the smallest optimal trade: at flat prices, into the band (23)."""
        offers = self.offers
        if offers.is_flat:
            low, high = self.band
            return np.asarray(np.minimum(np.maximum(position, low[owner]), high[owner]))
        if not offers.has_few_prices:
            return self._where_prices_meet(owner, position)
        reached = position
        for side, thresholds in zip((offers.buy, offers.sell), self.thresholds, strict=True):
            further, nearer = (np.maximum, np.minimum)[:: side.sign]
            ends = side.sign * (side.start + side.width)[owner if side.rows > 1 else 0]
            for step in range(side.steps):
                wanted = nearer(thresholds[:, step][owner], position + ends[..., step])
                reached = further(reached, np.where(np.isfinite(wanted), wanted, reached))
        if offers.crossed.any():
            crossed = np.broadcast_to(offers.crossed, len(self))[owner]
            return np.where(crossed, self._where_prices_meet(owner, position), reached)
        return reached

    def _where_prices_meet(self, owner: Ints, position: Floats) -> Floats:
        """Theorem 3: trade until the marginal price equals the marginal value."""
        price = self.value_on_entering.finite_at(owner, position)
        wanted = np.clip(position, *self.positions_at(owner, price))
        row = owner if len(self.supply) > 1 else np.zeros_like(owner)
        least, most = self.supply.at(row, -price, "right"), self.supply.at(row, -price, "left")
        reached = np.clip(wanted, position + least, position + most)
        # Where the two differ by rounding, the curve's own vertex keeps a point mass together.
        with np.errstate(invalid="ignore"):
            same = np.abs(reached - wanted) <= 1e-12 * (np.abs(reached) + np.abs(position))
        return np.where(np.isfinite(reached), np.where(same, wanted, reached), position)


def _make_ties_exact(demand: Curves, offers: Offers) -> None:
    """Set values that miss a flat step's price by rounding alone to that price."""
    sides, rows = (
        (side for side in (offers.buy, offers.sell) if side.steps),
        np.zeros((len(demand), 1)),
    )
    flat = [
        rows - np.where((side.slope == 0) & (side.width > 0), side.price, np.nan) for side in sides
    ]
    prices = np.concatenate([rows[:, :0], *flat], axis=1)
    owner, step = np.isfinite(prices).nonzero()
    size = np.maximum(-demand.x[demand.first], demand.x[demand.last])
    price, tie = prices[owner, step], _TIE * size[owner]
    start = demand.search(owner, price - tie, "left")
    counts = np.maximum(demand.search(owner, price + tie, "right") - start, 0)
    if np.count_nonzero(counts):
        demand.x[ranges(start, counts)] = price.repeat(counts)


@dataclass(frozen=True, eq=False)
class Rule:
    """One market's optimal trades, with an entry per block, or per decision of a tree.

    `entries`, all of them by default, broadcasts against the positions given with it.
    """

    trading: Trading
    owner: Ints
    """The curve of each entry."""
    origin: Floats
    """The position from which each entry's curve is measured: its forecast, or zero on a tree."""

    def _locate(self, values: Any, entries: Any) -> tuple[Ints, Floats, Floats]:
        chosen = slice(None) if entries is None else entries
        return self.owner[chosen], self.origin[chosen], np.asarray(values, float)

    @property
    def band(self) -> Band:
        return Band(*(self.origin + edge[self.owner] for edge in self.trading.band))

    def target(self, position: Any, entries: Any = None) -> Floats:
        """The position after the smallest optimal trade: at flat prices, into the band (23)."""
        owner, origin, position = self._locate(position, entries)
        if self.trading.offers.is_flat:
            low, high = (origin + edge[owner] for edge in self.trading.band)
            return np.asarray(np.minimum(np.maximum(position, low), high))
        offset = position - origin
        target = self.trading.target(owner, offset)
        if (exact := self.trading.near(owner, target)) is not self.trading:
            target = exact.target(owner, offset)
        return np.where(target == offset, position, origin + target)

    def value(self, position: Any, entries: Any = None) -> Floats:
        """What one more MWh is worth to one who leaves the market with `position`."""
        owner, origin, position = self._locate(position, entries)
        offset = position - origin
        return self.trading.near(owner, offset).value.at(owner, offset, "right")

    def curve(self, entry: int) -> tuple[Floats, Floats]:
        """The vertices of an entry's marginal value: positions, and prices."""
        owner = self.owner[entry]
        positions, _ = self.trading.value.vertices(owner)
        positions, prices = self.trading.near(owner, positions).value.vertices(owner)
        return self.origin[entry] + positions, prices

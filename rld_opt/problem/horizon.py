"""A model laid out over its periods, as the arrays that both solvers start from."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.errors import InputError, located
from rld_opt.model.demand import Forecast
from rld_opt.model.functions import (
    Function,
    cost_steps,
    depends_on_demand,
    mean_price,
    penalty_steps,
)
from rld_opt.model.market import Market, Offer
from rld_opt.model.model import Model
from rld_opt.model.terms import Penalty, Settlement
from rld_opt.probability.distributions import Distribution
from rld_opt.problem.offers import BUY, SELL, Ladder, Offers
from rld_opt.values import HOUR

_LARGEST_MISS = 1e-3


@dataclass(frozen=True, eq=False)
class Horizon:
    """Tuples have an entry per market. Offers have a row per block, or one row for all."""

    periods: int
    period_hours: float
    spans: tuple[int, ...]
    """The periods in a block."""
    offers: tuple[Offers, ...]
    penalty: Offers
    penalty_function: Function | None
    """A penalty that depends on more than the imbalance. It then stands in for `penalty`."""
    initial_supply: Floats
    """By block of the first market."""
    scale: float
    """A size in MW that demand and supply stay within."""
    price: float
    """The size of the markets' prices."""
    forecast: Floats
    """By period. Empty for a tree, as are `revisions`, `floor` and `cap`."""
    revisions: tuple[tuple[Distribution, ...], ...]
    """The revision after each market: one for all, or by block of that or the first market."""
    floor: Floats
    """The least position above the forecast after the last market, for each of its `revisions`."""
    cap: Floats

    def blocks(self, market: int) -> int:
        return self.periods // self.spans[market]

    def hours(self, market: int) -> float:
        return self.spans[market] * self.period_hours

    def revision_of_block(self, market: int) -> Ints:
        """Which of its `revisions` each block of a market has."""
        count = self.blocks(market)
        return np.arange(count) * len(self.revisions[market]) // count

    def block_means(self, market: int, by_period: Floats) -> Floats:
        """The mean over each block of a market, along the last axis."""
        shape = (*by_period.shape[:-1], -1, self.spans[market])
        return np.asarray(np.add.reduce(by_period.reshape(shape), -1) / self.spans[market])

    def take(self, blocks: Ints) -> "Horizon":
        """Those blocks of the first market alone."""

        def inside(count: int) -> Ints:
            """Their entries in a list of `count` for the whole horizon, or the one for all."""
            each = count // self.blocks(0)
            return (each * blocks[:, None] + np.arange(each)).ravel() if each else np.zeros(1, int)

        last = inside(self.floor.size)
        return replace(
            self,
            periods=blocks.size * self.spans[0],
            offers=tuple(offers.take(inside(offers.rows)) for offers in self.offers),
            penalty=self.penalty.take(inside(self.penalty.rows)),
            initial_supply=self.initial_supply[blocks],
            forecast=self.forecast[inside(self.periods)],
            revisions=tuple(
                tuple(row[at] for at in inside(len(row)).tolist()) for row in self.revisions
            ),
            floor=self.floor[last],
            cap=self.cap[last],
        )

    def notes_on_pieces(self, miss: float, costs: Iterable[float]) -> tuple[str, ...]:
        """What steps in place of Python functions `miss` in these `costs`. Too much is refused."""
        if miss > _LARGEST_MISS * (sum(map(abs, costs)) + _LARGEST_MISS * self.price * self.scale):
            raise InputError(
                "a Python function rises too steeply in rare outcomes: taken in pieces, it misses "
                f"the expected cost by {miss:.1g}. Let it go on straight from some high price."
            )
        note = f"Python functions are taken in pieces, which miss this cost by about {miss:.1g}."
        return (note,) if miss else ()


def lay_out(model: Model) -> Horizon:
    """The arrays of `model`. They are worked out once and kept with it."""
    kept = vars(model)
    if "_horizon" not in kept:
        kept["_horizon"] = _lay_out(model)
    horizon: Horizon = kept["_horizon"]
    return horizon


def _lay_out(model: Model) -> Horizon:
    size, limits = model.dimensions, model.reliability
    spans = tuple(market.block // model.period_length for market in model.markets)
    forecast, margins = np.empty(0), np.empty((0, 2))
    if isinstance(model.demand, Forecast):
        forecast = np.broadcast_to(np.array(model.demand.forecast, float), size.periods)
        last, unlimited = size.revisions[-1], (-math.inf, math.inf)
        margins = np.array([limits.margins(error) if limits else unlimited for error in last])
    penalty, function = _penalty(model)
    initial = np.array(model.initial_supply, float)
    return Horizon(
        periods=size.periods,
        period_hours=model.period_length / HOUR,
        spans=spans,
        offers=tuple(_offers(model, f"market.{market.name}", market) for market in model.markets),
        penalty=penalty,
        penalty_function=function,
        initial_supply=np.broadcast_to(initial, size.periods // spans[0]),
        scale=size.scale,
        price=size.price,
        forecast=forecast,
        revisions=size.revisions,
        floor=margins[:, 0],
        cap=margins[:, 1],
    )


def ladder(offer: Offer, sign: int) -> Ladder:
    """The steps of an offer whose prices are numbers."""
    base, plus, width, slope = (
        np.array(value, float).reshape(-1, 1)
        for value in (offer.price or 0.0, offer.plus, offer.limit, offer.slope)
    )
    if offer.steps:
        widths, prices = np.array([step for step in offer.steps if step[0]] or [(0.0, 0.0)]).T
        before = np.concatenate([[0], np.cumsum(widths[:-1])])
        base, width = prices + base, np.minimum(widths, np.maximum(width - before, 0))
    every = np.zeros(np.broadcast(base, plus, width, slope).shape)
    return Ladder(sign, base + plus + every, width + every, slope + every)


def penalty_offers(function: Function, demand: Floats, scale: float, price: float) -> Offers:
    """A penalty g(d, x) as offers to cover a shortfall and take a surplus: a row per demand."""
    shortfall, surplus, fixed = penalty_steps(function, demand, scale, price)
    return Offers(Ladder(BUY, *shortfall), Ladder(SELL, *surplus), fixed)


def _offers(model: Model, key: str, place: Market | Settlement) -> Offers:
    size, ladders, fixed = model.dimensions, [], 0.0
    for name, sign, offer in (("buy", BUY, place.buy), ("sell", SELL, place.sell)):
        if offer is None:
            free = isinstance(place, Settlement)
            ladders.append(Ladder.flat(sign, np.zeros(1)) if free else Ladder.closed(sign))
        elif offer.function:
            limit, opposite = float(np.max(offer.limit)), _opposite_price(model, sign)
            with located(f"{key}.{name}"):
                steps, idle = cost_steps(
                    offer.function, sign, limit, size.scale, opposite, size.price
                )
            ladders.append(Ladder(sign, *steps))
            fixed += idle
        else:
            ladders.append(ladder(offer, sign))
    return Offers(ladders[0], ladders[1], np.array([fixed]))


def _opposite_price(model: Model, sign: int) -> float:
    """The best price anywhere on the other side, against which a trade could make a profit."""

    def best(offer: Offer) -> float:
        if offer.function:
            return sign * mean_price(offer.function, 1e-6)
        return float((sign * ladder(offer, -sign).price).max())

    other = "sell" if sign == BUY else "buy"
    prices = [best(offer) for key, offer in model.offers() if key.endswith(other)]
    return sign * max(prices, default=-math.inf)


def _penalty(model: Model) -> tuple[Offers, Function | None]:
    if model.settlement:
        return _offers(model, "settlement", model.settlement), None
    size, penalty = model.dimensions, model.penalty or Penalty()
    if function := penalty.function:
        demand = np.array([(size.low + size.high) / 2])
        typical = penalty_offers(function, demand, size.scale, size.price)
        reach = [side.start[0, -1] for side in (typical.buy, typical.sell)]
        with located("penalty"):
            general = depends_on_demand(function, reach, size.low, size.high, size.scale)
        return typical, function if general else None
    shortfall, surplus = np.array(penalty.shortfall), np.array(penalty.surplus)
    return Offers(
        Ladder.flat(BUY, shortfall), Ladder.flat(SELL, np.array(0 - surplus)), np.zeros(1)
    ), None

"""A model laid out over its periods, as the arrays that both solvers start from."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.errors import InputError, located
from rld_opt.files.limits import MAX_PERIODS, check_limit
from rld_opt.model.demand import Forecast
from rld_opt.model.market import Market, Offer
from rld_opt.model.model import Model
from rld_opt.model.spec import BadKeyError
from rld_opt.model.terms import Penalty, Settlement
from rld_opt.model.timing import decision_levels
from rld_opt.probability.distributions import Distribution
from rld_opt.problem.functions import (
    Function,
    cost_ladder,
    depends_on_demand,
    evaluate,
    penalty_offers,
)
from rld_opt.problem.offers import BUY, SELL, Ladder, Offers
from rld_opt.trees.tree import Tree
from rld_opt.values import HOUR, spell_duration

_MOST_PRICE_RATIO = 1e11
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
    """By period. Empty for a tree, as are `laws`, `floor` and `cap`."""
    laws: tuple[tuple[Distribution, ...], ...]
    """The revision after each market: one law, or one per block of the first market."""
    floor: Floats
    """The least position above the forecast after the last market, for each of its laws."""
    cap: Floats

    def blocks(self, market: int) -> int:
        return self.periods // self.spans[market]

    def hours(self, market: int) -> float:
        return self.spans[market] * self.period_hours

    def law_of_block(self, market: int) -> Ints:
        """Which of its `laws` each block of a market has."""
        blocks = np.arange(self.blocks(market))
        return blocks // (self.spans[0] // self.spans[market]) % len(self.laws[market])

    def block_means(self, market: int, by_period: Floats) -> Floats:
        """The mean over each block of a market, along the last axis."""
        shape = (*by_period.shape[:-1], -1, self.spans[market])
        return np.asarray(by_period.reshape(shape).sum(axis=-1) / self.spans[market])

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
    demand = model.demand
    if model.missing or demand is None:
        raise InputError(f"the {model.missing} must first be read from the recorded data.")
    spans = tuple(market.block // model.period_length for market in model.markets)
    periods = _periods(model, demand, spans[0])
    first_blocks = periods // spans[0], model.markets[0].block
    initial = _one_per("initial_supply", model.initial_supply, *first_blocks)

    laws: tuple[tuple[Distribution, ...], ...] = ()
    forecast, margins = np.empty(0), np.empty((0, 2))
    if isinstance(demand, Tree):
        decision_levels(model, demand, periods)
        low, high = float(np.nanmin(demand.demand)), float(np.nanmax(demand.demand))
        error = 0.0
    else:
        for name, std in zip(model.market_names, demand.error_std or (), strict=False):
            _one_per(f"demand.error_std.{name}", std, *first_blocks)
        forecast = np.broadcast_to(np.array(demand.forecast, float), periods)
        laws = demand.laws(model.market_names)
        low, high = float(forecast.min()), float(forecast.max())
        error = sum(max(abs(law.mean) + 5 * law.spread for law in set(row)) for row in laws)
        limits, unlimited = model.reliability, (-math.inf, math.inf)
        margins = np.array([limits.margins(law) if limits else unlimited for law in laws[-1]])
    scale = max(-low, high) + error + float(np.abs(initial).max()) or 1.0

    offers = tuple(
        _offers(model, f"market.{market.name}", market, periods // span, market.block, scale)
        for market, span in zip(model.markets, spans, strict=True)
    )
    price = _price_size(model, scale)
    penalty, function = _penalty(model, periods, scale, price, low - error, high + error)
    return Horizon(
        periods=periods,
        period_hours=model.period_length / HOUR,
        spans=spans,
        offers=offers,
        penalty=penalty,
        penalty_function=function,
        initial_supply=np.broadcast_to(initial, first_blocks[0]),
        scale=scale,
        price=price,
        forecast=forecast,
        laws=laws,
        floor=margins[:, 0],
        cap=margins[:, 1],
    )


def _periods(model: Model, demand: Forecast | Tree, span: int) -> int:
    if isinstance(demand, Tree):
        key, count = "demand.tree", demand.demand.shape[1]
        flat = count == 1
    else:
        key, count = "demand.forecast", np.size(demand.forecast or 0)
        flat = not isinstance(demand.forecast, tuple)
    periods = span if flat else count
    check_limit(periods, MAX_PERIODS, "periods", "Shorten the horizon, or lengthen the last block.")
    if periods % span:
        first = model.markets[0]
        raise BadKeyError(
            key,
            f"{count} periods of {spell_duration(model.period_length)} do not fill whole "
            f'{spell_duration(first.block)} blocks of "{first.name}". Give a multiple of {span}.',
        )
    return periods


def _one_per(key: str, value: Any, count: int, length: timedelta) -> Floats:
    """A number, or a list that is checked to have one entry for each block of that length."""
    if isinstance(value, tuple) and len(value) != count:
        raise BadKeyError(
            key,
            f"there are {len(value)} values, but the horizon has {count} "
            f"block{'s' * (count > 1)} of {spell_duration(length)}. "
            "Give one for each, or one number.",
        )
    return np.array(value, float, ndmin=1)


def _offers(
    model: Model, key: str, place: Market | Settlement, count: int, length: timedelta, scale: float
) -> Offers:
    ladders, fixed = [], 0.0
    for name, sign, offer in (("buy", BUY, place.buy), ("sell", SELL, place.sell)):
        if offer is None:
            free = isinstance(place, Settlement)
            ladders.append(Ladder.flat(sign, np.zeros(1)) if free else Ladder.closed(sign))
        elif offer.function:
            with located(f"{key}.{name}"):
                limit, rival = float(np.max(offer.limit)), _rival_price(model, sign)
                price = _price_size(model, scale)
                ladder, idle = cost_ladder(offer.function, sign, limit, scale, rival, price)
            ladders.append(ladder)
            fixed += idle
        else:
            for part in ("price", "limit", "slope", "plus"):
                where = f"{key}.{name}.{part}".removesuffix(".price")
                _one_per(where, getattr(offer, part), count, length)
            ladders.append(offer.ladder(sign))
    return Offers(ladders[0], ladders[1], np.array([fixed]))


def _rival_price(model: Model, sign: int) -> float:
    """The best price anywhere on the other side, against which a trade could make a profit."""

    def best(offer: Offer) -> float:
        if offer.function:
            return sign * _mean_price(offer.function, 1e-6)
        return float((sign * offer.ladder(-sign).price).max())

    other = "sell" if sign == BUY else "buy"
    prices = [best(offer) for key, offer in model.offers() if key.endswith(other)]
    return sign * max(prices, default=-math.inf)


def _price_size(model: Model, scale: float) -> float:
    """The largest price that the model names. That of a function is of a modest trade."""

    def size(offer: Offer) -> float:
        if offer.function:
            return abs(_mean_price(offer.function, min(scale / 10, np.max(offer.limit) or scale)))
        prices = offer.price if isinstance(offer.price, tuple) else [offer.price or 0.0]
        return max(map(abs, [*prices, *(price for _, price in offer.steps or ())]))

    return max(filter(math.isfinite, (size(offer) for _, offer in model.offers())), default=0.0)


def _mean_price(function: Function, quantity: float) -> float:
    idle, money = evaluate(function, np.array([0, quantity]), strict=False).tolist()
    return float(money - idle) / quantity


def _penalty(
    model: Model, periods: int, scale: float, price: float, low: float, high: float
) -> tuple[Offers, Function | None]:
    length = model.period_length
    if model.settlement:
        return _offers(model, "settlement", model.settlement, periods, length, scale), None
    penalty = model.penalty or Penalty()
    if penalty.function:
        with located("penalty"):
            demand = np.array([(low + high) / 2])
            typical = penalty_offers(penalty.function, demand, scale, price)
            general = depends_on_demand(penalty.function, typical, low, high, scale)
        return typical, penalty.function if general else None
    shortfall = _one_per("penalty.shortfall", penalty.shortfall, periods, length)
    surplus = _one_per("penalty.surplus", penalty.surplus, periods, length)
    for key, prices in (("shortfall", shortfall), ("surplus", surplus)):
        if prices.max() > _MOST_PRICE_RATIO * price > 0:
            raise BadKeyError(
                f"penalty.{key}",
                f"{prices.max():g} is over {_MOST_PRICE_RATIO:g} times the markets' prices, which "
                "would be lost in its rounding. Lower it, or give a [reliability] limit.",
            )
    return Offers(Ladder.flat(BUY, shortfall), Ladder.flat(SELL, 0 - surplus), np.zeros(1)), None

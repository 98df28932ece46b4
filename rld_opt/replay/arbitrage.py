"""Planning prices for the recorded hours in which some trade would pay without limit."""

from typing import Any

import numpy as np

from rld_opt.arrays import Flags, Floats
from rld_opt.model.market import Market, Offer
from rld_opt.model.model import Model
from rld_opt.model.terms import Settlement
from rld_opt.problem.horizon import lay_out
from rld_opt.problem.offers import BUY, SELL, Ladder
from rld_opt.replay.paths import by_block, widened

_NUDGE = 1e-9
"""How far past the break-even price to go, for its size, so that rounding leaves no profit."""
_HAIR = 1e-5


def without_arbitrage(model: Model, first: int = 0) -> tuple[Model, Flags]:
    """`model` with each such price moved to where it stops paying, and the periods concerned.

    At a negative price with free surplus, for one, a policy then buys for the highest demand that
    it thinks possible, as it does when the price falls to zero, and no more. Periods count
    only for the prices from the market `first` on.
    """
    horizon = lay_out(model)
    moved = np.zeros(horizon.periods, bool)
    # What a MWh is worth to one who is endlessly short, and to one who is endlessly long.
    top, bottom = np.full(horizon.periods, np.inf), np.full(horizon.periods, -np.inf)
    places: list[Any] = [*model.markets, model.settlement]
    stages = zip((*horizon.offers, horizon.penalty), (*horizon.spans, 1), strict=True)
    for index, (offers, span) in reversed(list(enumerate(stages))):
        if index == len(model.markets) - 1:
            top = np.where(np.isfinite(horizon.floor).any(), np.inf, top)
            bottom = np.where(np.isfinite(horizon.cap).any(), -np.inf, bottom)
        top, bottom = (by_block(worth, span).mean(axis=-1) for worth in (top, bottom))
        dearer = _move(offers.buy, bottom)
        top = np.minimum(top, offers.buy.unlimited_price + dearer)
        cheaper = _move(offers.sell, top)
        bottom = np.maximum(bottom, offers.sell.unlimited_price + cheaper)
        if places[index] is not None:
            places[index] = _repriced(places[index], {BUY: dearer, SELL: cheaper})
        moved |= widened((dearer != 0) | (cheaper != 0), moved.shape) & (index >= first)
        top, bottom = widened(top, moved.shape), widened(bottom, moved.shape)
    if moved.any() or first:
        model = model.replace(markets=places[:-1], settlement=places[-1])
    return model, moved


def with_two_prices(model: Model) -> Model:
    """`model` with a hair between its imbalance prices, if they are one price for any amount.

    Every position would cost the same once the market's price is moved, and none be traded.
    """
    offers, settlement = lay_out(model).penalty, model.settlement
    price = offers.buy.unlimited_price
    if not (settlement and settlement.buy and (same := price == offers.sell.unlimited_price).any()):
        return model
    plus = settlement.buy.plus + np.where(same, _HAIR * (1 + np.abs(price)), 0)
    buy = settlement.buy.replace(plus=np.broadcast_to(plus, lay_out(model).periods))
    return model.replace(settlement=settlement.replace(buy=buy))


def _move(side: Ladder, worth: Floats) -> Floats:
    """What to add to a side's prices, so that an endless trade does not beat `worth`."""
    price = np.broadcast_to(side.unlimited_price, worth.shape)
    move = np.zeros(worth.shape)
    pays = side.sign * price < side.sign * worth - 1e-13 * np.minimum(np.abs(worth), np.abs(price))
    price, worth = price[pays], worth[pays]
    move[pays] = worth - price + side.sign * _NUDGE * (np.abs(price) + np.abs(worth))
    return move


def _repriced(place: Market | Settlement, moves: dict[int, Floats]) -> Market | Settlement:
    sides = {}
    for key, offer, move in (("buy", place.buy, moves[BUY]), ("sell", place.sell, moves[SELL])):
        if move.any() and not (offer and offer.function):
            # Only a settlement can get here with a side left out, and there that side is free.
            offer = offer or Offer(0)
            sides[key] = offer.replace(plus=np.add(offer.plus, move))
    return place.replace(**sides) if sides else place

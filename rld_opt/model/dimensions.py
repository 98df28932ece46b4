"""How long and how large a model is, and the checks that its parts fit each other."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from rld_opt.errors import located
from rld_opt.files.limits import MAX_PERIODS, check_limit
from rld_opt.model.demand import Forecast
from rld_opt.model.functions import cost_steps, mean_price, penalty_steps
from rld_opt.model.market import BUY, SELL, Market, Offer
from rld_opt.model.spec import BadKeyError
from rld_opt.model.terms import Penalty
from rld_opt.probability.distributions import Distribution
from rld_opt.trees.tree import Tree
from rld_opt.values import spell_duration

_MOST_PRICE_RATIO = 1e11


@dataclass(frozen=True, eq=False)
class Dimensions:
    periods: int
    revisions: tuple[tuple[Distribution, ...], ...]
    """After each market: one distribution, or one per block of the first. Empty for a tree."""
    low: float
    """Net demand seldom falls below this, or rises above `high`."""
    high: float
    scale: float
    """A size in MW that demand and supply stay within."""
    price: float
    """The largest price that the markets name."""


def count_periods(demand: Forecast | Tree, first: Market, period: timedelta) -> int:
    """The periods of the horizon, which must fill whole blocks of the `first` market."""
    if isinstance(demand, Tree):
        key, count = "demand.tree", demand.demand.shape[1]
        flat = count == 1
    else:
        key, count = "demand.forecast", np.size(demand.forecast or 0)
        flat = not isinstance(demand.forecast, tuple)
    span = first.block // period
    periods = span if flat else count
    check_limit(periods, MAX_PERIODS, "periods", "Shorten the horizon, or lengthen the last block.")
    if periods % span:
        raise BadKeyError(
            key,
            f"{count} periods of {spell_duration(period)} do not fill whole "
            f'{spell_duration(first.block)} blocks of "{first.name}". Give a multiple of {span}.',
        )
    return periods


def measure(
    demand: Forecast | Tree,
    periods: int,
    markets: Sequence[str],
    initial_supply: Any,
    offers: Iterable[Offer],
) -> Dimensions:
    revisions: tuple[tuple[Distribution, ...], ...] = ()
    if isinstance(demand, Tree):
        values = demand.demand
    else:
        values, revisions = np.array(demand.forecast, float), demand.distributions(markets)
    error = sum(max(abs(each.mean) + 5 * each.spread for each in set(row)) for row in revisions)
    low, high = float(np.nanmin(values)) - error, float(np.nanmax(values)) + error
    scale = max(-low, high) + float(np.abs(initial_supply).max()) or 1.0
    prices = (_largest_price(offer, scale) for offer in offers)
    price = max(filter(math.isfinite, prices), default=0.0)
    return Dimensions(periods, revisions, low, high, scale, price)


def _largest_price(offer: Offer, scale: float) -> float:
    """That of a function is the price of a modest trade."""
    if offer.function:
        return abs(mean_price(offer.function, min(scale / 10, np.max(offer.limit) or scale)))
    prices = offer.price if isinstance(offer.price, tuple) else [offer.price or 0.0]
    return max(map(abs, [*prices, *(price for _, price in offer.steps or ())]))


def check_length(key: str, values: Sequence[float], block: timedelta, horizon: timedelta) -> None:
    """Refuse a list unless it has one entry for each block of the horizon."""
    if len(values) != (count := horizon // block):
        raise BadKeyError(
            key,
            f"there are {len(values)} values, but the horizon has {count} "
            f"block{'s' * (count > 1)} of {spell_duration(block)}. "
            "Give one for each, or one number.",
        )


def check_costs(offers: Mapping[str, Offer], penalty: Penalty, size: Dimensions) -> None:
    """Refuse a function that is not convex, and a penalty that would drown the prices."""
    for key, offer in offers.items():
        if offer.function:
            sign, limit = BUY if key.endswith("buy") else SELL, float(np.max(offer.limit))
            with located(key):
                cost_steps(offer.function, sign, limit, size.scale, -sign * math.inf, size.price)
    if penalty.function:
        with located("penalty"):
            demand = np.array([(size.low + size.high) / 2])
            penalty_steps(penalty.function, demand, size.scale, size.price)
    for key in ("shortfall", "surplus"):
        if (highest := np.max(getattr(penalty, key))) > _MOST_PRICE_RATIO * size.price > 0:
            raise BadKeyError(
                f"penalty.{key}",
                f"{highest:g} is over {_MOST_PRICE_RATIO:g} times the markets' prices, which "
                "would be lost in its rounding. Lower it, or give a [reliability] limit.",
            )

"""What supply is worth in each period after each market, by the closed form.

A period's curve is the marginal value of Theorem 2. It holds the whole expected cost of the
revisions to come, of the best trades in the later markets, and of the final imbalance.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cache

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.errors import InfeasibleError, InputError
from rld_opt.model.demand import Forecast
from rld_opt.model.links import RiskAversion, has_room
from rld_opt.model.model import Model
from rld_opt.probability.by_block import Quantiles
from rld_opt.probability.distributions import Distribution
from rld_opt.probability.measure import Measure
from rld_opt.problem.feasibility import check_revisions
from rld_opt.problem.horizon import Horizon, lay_out
from rld_opt.problem.offers import BUY, SELL, Ladder, Offers
from rld_opt.replay.rolling.steps import Steps
from rld_opt.threshold.recursion import FINE, Recursion, Resolution
from rld_opt.threshold.trade import offer_curves

_CLOSED = Offers(Ladder.closed(BUY), Ladder.closed(SELL), np.zeros(1))
_MOST_FILLED_IN = 100_000
"""Vertices. Up to here, a normal revision's curves get their finer steps all along."""


@dataclass(frozen=True, eq=False)
class Costs:
    """Arrays are periods by markets, and hold what is known when that market closes.

    `Steps` have a curve for each entry of such an array.
    """

    offers: tuple[Steps, ...]
    """By market and period: the price of each MW, against the MW sold."""
    value: Steps
    """What a MWh is worth on leaving the market, against supply less the forecast and `shape`."""
    shape: Floats
    """How far the mean forecast of the next market's block lies above that of the period."""
    final: Steps
    """The same value on leaving the last market. It is worked out only if `follows_to_the_end`."""
    final_of_block: Steps
    """Its mean over a block of that market, against supply less the block's mean forecast."""
    drift: Floats
    """How far the forecast is expected to move until the last market closes."""
    reach: Floats
    """With one more axis: the most MW that the later markets can buy, and sell."""
    revision: Floats
    """With one more axis: the mean and the standard deviation of the next revision."""
    price: Floats
    """The size of the prices."""
    initial_supply: Floats
    """By period."""

    @staticmethod
    def of(horizons: Sequence[Horizon], resolution: Resolution, model: Model) -> "Costs":
        """From the same periods as they are known at the close of each market."""
        last = len(horizons) - 1
        recursion = cache(lambda horizon: Recursion(horizon, resolution))

        def steps(horizon: Horizon, market: int, *, pooled: bool = False) -> Steps:
            finer = horizon if pooled else _by_next_block(horizon, market)
            layer = recursion(finer).layers(horizon.forecast, market)[0]
            owner = np.repeat(layer.owner, finer.spans[market])
            curves = layer.trading.value
            if resolution is FINE and curves.x.size <= _MOST_FILLED_IN:
                curves = layer.trading.near(curves.owner, curves.x).value
            return Steps.cut(curves, owner, _prices(horizon, market))

        value = _by_market([steps(horizon, market) for market, horizon in enumerate(horizons)])
        final = final_of_block = value
        if follows_to_the_end(model):
            final, final_of_block = (
                _by_market([steps(horizon, last, pooled=pooled) for horizon in horizons])
                for pooled in (False, True)
            )
        columns = zip(*map(_columns, horizons, range(last + 1)), strict=True)
        return Costs(
            offers=tuple(map(_offer_steps, horizons, range(last + 1))),
            value=value,
            final=final,
            final_of_block=final_of_block,
            **{
                name: np.stack(column, axis=1)
                for name, column in zip(
                    ("shape", "drift", "reach", "revision", "price"), columns, strict=True
                )
            },
            initial_supply=by_period(horizons[0], horizons[0].initial_supply),
        )

    @staticmethod
    def join(parts: Sequence["Costs"]) -> "Costs":
        """One run of periods after the other."""

        def joined(each: Sequence[object]) -> object:
            if isinstance(each[0], tuple):
                return tuple(map(joined, zip(*each, strict=True)))
            return (Steps.join if isinstance(each[0], Steps) else np.concatenate)(each)  # type: ignore[arg-type]

        tables = (joined([getattr(part, key.name) for part in parts]) for key in fields(Costs))
        return Costs(*tables)  # type: ignore[arg-type]


def follows_to_the_end(model: Model) -> bool:
    """Whether a plan depends on the last position, before the last market has set it.

    A ramp limit acts on it. And where it holds for several periods, a store can even them out.
    """
    return bool(model.ramp) or (
        has_room(model.stores) and model.markets[-1].block > model.period_length
    )


def is_foreseen(horizon: Horizon) -> bool:
    """Whether the forecast stays as it is until the last market closes."""
    return all(each.bounds == (0, 0) for row in horizon.laws[:-1] for each in row)


def by_period(horizon: Horizon, values: Floats | Ints | Sequence[float]) -> Floats:
    """`values`, of which each covers an equal run of periods, with an entry for every period."""
    return np.repeat(values, horizon.periods // len(values))


def certain(model: Model, forecast: Floats) -> Horizon:
    """The horizon of one who takes that `forecast` for certain."""
    return lay_out(model.replace(demand=Forecast(forecast, revisions=[0] * len(model.markets))))


def margins(horizon: Horizon) -> Floats:
    """By period: the least and the most supply above the last forecast that the limits allow."""
    return np.array([by_period(horizon, horizon.floor), by_period(horizon, horizon.cap)])


def _by_next_block(horizon: Horizon, market: int) -> Horizon:
    """The horizon in which `market` has a curve for each block of the next, not one for all."""
    spans, offers = list(horizon.spans), list(horizon.offers)
    if spans[market] == (finer := (*spans, 1)[market + 1]):
        return horizon
    spans[market], offers[market] = finer, _CLOSED
    return replace(horizon, spans=tuple(spans), offers=tuple(offers))


def _by_market(parts: Sequence[Steps]) -> Steps:
    rows = np.arange(len(parts) * parts[0].owner.size).reshape(len(parts), -1)
    return Steps.join(parts).take(rows.T)


def _prices(horizon: Horizon, market: int) -> Floats:
    """By period, the prices at which `market` buys and sells its first MW."""
    offers = horizon.offers[market]
    return np.stack([by_period(horizon, side.best_price) for side in (offers.buy, offers.sell)], 1)


def _offer_steps(horizon: Horizon, market: int) -> Steps:
    curves = offer_curves(horizon.offers[market])
    owner = np.repeat(np.arange(len(curves)), horizon.periods // len(curves))
    return Steps.cut(curves, owner, _prices(horizon, market))


def _columns(horizon: Horizon, market: int) -> tuple[Floats, ...]:
    """One market's `shape`, `drift`, `reach`, `revision` and `price`."""
    span, none = (*horizon.spans, 1)[market + 1], np.zeros(horizon.periods)
    shape = horizon.forecast.reshape(-1, span).mean(axis=1).repeat(span) - horizon.forecast
    means = [by_period(horizon, [each.mean for each in row]) for row in horizon.laws[market:]]
    spread = by_period(horizon, [each.spread for each in horizon.laws[market]])
    later = [(offers.buy, offers.sell) for offers in horizon.offers[market + 1 :]]
    reach = [
        sum((by_period(horizon, sides[at].capacity) for sides in later), none) for at in (0, 1)
    ]
    sides = [side for each in (*horizon.offers, horizon.penalty) for side in (each.buy, each.sell)]
    prices = np.abs([by_period(horizon, side.best_price) for side in sides])
    price = prices.max(axis=0, where=np.isfinite(prices), initial=0)
    return shape, sum(means[:-1], none), np.stack(reach, 1), np.stack([means[0], spread], 1), price


def checked_horizon(model: Model) -> Horizon:
    """The horizon of a model with revisions, unless no plan could be made for it."""
    horizon = lay_out(model)
    if horizon.penalty_function:
        raise InputError(
            "penalty: a rolling plan cannot take one that depends on more than supply minus "
            "demand. Give a function of that difference, or solve the model on a tree."
        )
    try:
        check_revisions(model.replace(storage=None, ramp=None, risk_aversion=None))
    except InfeasibleError:
        # A store may supply what the markets cannot, but never what has no bound.
        limited = min(horizon.penalty.buy.capacity.min(), horizon.penalty.sell.capacity.min())
        rows = horizon.laws if limited < math.inf else horizon.laws[:-1]
        if not model.stores or not np.isfinite([each.bounds for row in rows for each in row]).all():
            raise
    return horizon


def risk_averse(
    horizon: Horizon, risk: RiskAversion | None, correlation: float, periods: int
) -> Horizon:
    """The horizon with more probability on the costly ends of each revision.

    The mean of a cost over its worst outcomes is its mean under such weights. They are exact for
    one revision of one period whose cost rises with demand. Where the errors of a plan's `periods`
    partly cancel, each revision takes the weight times its correlation with their sum.
    """
    if not (risk and risk.weight and risk.tail_probability < 1):
        return horizon
    spreads = [row[0].spread for row in horizon.laws]
    whole = math.hypot(*spreads)
    short, over = horizon.penalty.buy.best_price[0], -horizon.penalty.sell.best_price[0]
    low_share = over / (over + max(short, 0)) if 0 < over < math.inf else 0.0
    rows = []
    for row, span, spread in zip(horizon.laws, horizon.spans, spreads, strict=True):
        blocks = np.arange(-(-periods // span))
        together = correlation ** (np.abs(blocks - blocks[:, None]) * span * horizon.period_hours)
        weight = risk.weight * math.sqrt(together.mean()) * spread / (whole or 1)
        tails = risk.tail_probability * low_share, risk.tail_probability * (1 - low_share)
        weighted = {each: _weighted(each, weight, *tails) for each in set(row)}
        rows.append(tuple(weighted[each] for each in row))
    return replace(horizon, laws=tuple(rows))


def _weighted(revision: Distribution, weight: float, low: float, high: float) -> Distribution:
    """With that `weight` on its two ends, which have the probabilities `low` and `high`."""
    if revision.certain:
        return revision
    table, corners = revision.measure, np.array([low, 1 - high])
    at = table.cumulative.searchsorted(corners)
    points = np.insert(table.points, at, np.interp(corners, table.cumulative, table.points))
    below = np.insert(table.cumulative, at, corners)
    in_tails = np.minimum(below, low) + np.maximum(below - (1 - high), 0)
    below = (1 - weight) * below + weight * in_tails / (low + high)
    mean = float(np.diff(below) @ (points[:-1] + points[1:])) / 2
    return Quantiles(Measure(points, below), mean, revision.spread)

"""What supply is worth in each period after each market, by the closed form.

A period's curve is the marginal value of Theorem 2. It holds the whole expected cost of the
revisions to come, of the best trades in the later markets, and of the final imbalance.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from operator import attrgetter
from typing import Any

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
_RARE = 1e-5
"""The chance that a revision strays further than `Costs.doubt`, on each side."""
RISK_NOTE = (
    "Risk aversion gives the costly end of each revision more weight in the plans. That is exact "
    "for one period whose cost rises with demand, and otherwise an approximation."
)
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
    doubt: Floats
    """How far it may stray from that."""
    reach: Floats
    """With one more axis: the most MW that the later markets can buy, and sell."""
    revision: Floats
    """With one more axis: the mean and the standard deviation of the next revision."""
    price: Floats
    """The size of the prices."""
    initial_supply: Floats
    """By period."""

    @staticmethod
    def of(
        horizons: Sequence[Horizon], resolution: Resolution, model: Model, released: Any = 0.0
    ) -> "Costs":
        """From the same periods as they are known at the close of each market.

        Within a block, demand has the shape that is left once the stores have `released` those MW.
        """
        last = len(horizons) - 1
        recursion = cache(lambda horizon: Recursion(horizon, resolution))

        def steps(horizon: Horizon, market: int, *, pooled: bool = False) -> Steps:
            finer = horizon if pooled else _by_next_block(horizon, market)
            layer = recursion(finer).layers(horizon.forecast - released, market)[0]
            owner = np.repeat(layer.owner, finer.spans[market])
            curves = layer.trading.value
            if resolution is FINE and curves.x.size <= _MOST_FILLED_IN:
                curves = layer.trading.near(curves.owner, curves.x).value
            return Steps.cut(curves, owner, first_prices(horizon, [horizon.offers[market]]))

        value = _by_market([steps(horizon, market) for market, horizon in enumerate(horizons)])
        final = final_of_block = value
        if follows_to_the_end(model):
            final, final_of_block = (
                _by_market([steps(horizon, last, pooled=pooled) for horizon in horizons])
                for pooled in (False, True)
            )
        columns = [_columns(horizon, market) for market, horizon in enumerate(horizons)]
        return Costs(
            offers=tuple(map(_offer_steps, horizons, range(last + 1))),
            value=value,
            final=final,
            final_of_block=final_of_block,
            **{name: np.stack([own[name] for own in columns], axis=1) for name in columns[0]},
            initial_supply=by_period(horizons[0], horizons[0].initial_supply),
        )

    @staticmethod
    def join(parts: Sequence["Costs"]) -> "Costs":
        """One run of periods after the other."""

        def joined(each: Sequence[Any]) -> Any:
            if isinstance(each[0], tuple):
                return tuple(map(joined, zip(*each, strict=True)))
            return Steps.join(each) if isinstance(each[0], Steps) else np.concatenate(each)

        return Costs(*joined([tuple(vars(part).values()) for part in parts]))


def correlation_of(model: Model) -> float:
    """That of a revision with the same revision an hour later: 0 where the model gives none."""
    return getattr(model.demand, "correlation", None) or 0.0


def follows_to_the_end(model: Model) -> bool:
    """Whether a plan depends on the last position, before the last market has set it.

    A ramp limit acts on it. And where it holds for several periods, a store can even them out.
    """
    return bool(model.ramp) or (
        has_room(model.stores) and model.markets[-1].block > model.period_length
    )


def is_foreseen(horizon: Horizon) -> bool:
    """Whether all is known of how the forecast moves until the last market closes."""
    return all(each.certain for row in horizon.revisions[:-1] for each in row)


def by_period(horizon: Horizon, values: Floats | Ints | Sequence[float]) -> Floats:
    """`values`, of which each covers an equal run of periods, with an entry for every period."""
    return np.repeat(values, horizon.periods // len(values))


def certain(model: Model, forecast: Floats) -> Model:
    """The model of one who takes that `forecast` for certain."""
    return model.replace(demand=Forecast(forecast, revisions=[0] * len(model.markets)))


def first_prices(horizon: Horizon, offers: Sequence[Offers]) -> Floats:
    """Periods by sides: the prices at which each of `offers` buys and sells its first MW."""
    sides = (side for each in offers for side in (each.buy, each.sell))
    return np.stack([by_period(horizon, side.best_price) for side in sides], axis=1)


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


def _offer_steps(horizon: Horizon, market: int) -> Steps:
    curves = offer_curves(horizon.offers[market])
    owner = np.repeat(np.arange(len(curves)), horizon.periods // len(curves))
    return Steps.cut(curves, owner, first_prices(horizon, [horizon.offers[market]]))


def _columns(horizon: Horizon, market: int) -> dict[str, Floats]:
    """One market's column of each plain array of the `Costs`."""

    def total(figure: Callable[[Distribution], float], stop: int) -> Floats:
        """Over the revisions from this market's up to `stop`."""
        rows = ([figure(each) for each in row] for row in horizon.revisions[market:stop])
        return sum((by_period(horizon, row) for row in rows), np.zeros(horizon.periods))

    span, reach = (*horizon.spans, 1)[market + 1], np.zeros((2, horizon.periods))
    for later in horizon.offers[market + 1 :]:
        reach += [by_period(horizon, side.capacity) for side in (later.buy, later.sell)]
    revision = [total(attrgetter(name), market + 1) for name in ("mean", "spread")]
    prices = np.abs(first_prices(horizon, [*horizon.offers, horizon.penalty]))
    return {
        "shape": horizon.forecast.reshape(-1, span).mean(axis=1).repeat(span) - horizon.forecast,
        "drift": total(attrgetter("mean"), -1),
        "doubt": total(_doubt, -1),
        "reach": reach.T,
        "revision": np.transpose(revision),
        "price": prices.max(axis=1, where=np.isfinite(prices), initial=0),
    }


def _doubt(revision: Distribution) -> float:
    ends = revision.measure.quantile([_RARE, 1 - _RARE])
    return 0.0 if revision.certain else float(np.abs(ends - revision.mean).max())


def check_plannable(model: Model) -> None:
    """Refuse a model for which no plan could be made."""
    horizon = lay_out(model)
    if horizon.penalty_function:
        raise InputError(
            "penalty: a rolling plan cannot take one that depends on more than supply minus "
            "demand. Give a function of that difference, or solve the model on a tree."
        )
    if not isinstance(model.demand, Forecast):
        return
    try:
        check_revisions(model.replace(storage=None, ramp=None, risk_aversion=None))
    except InfeasibleError:
        # A store may supply what the markets cannot, but never what has no bound.
        limited = min(horizon.penalty.buy.capacity.min(), horizon.penalty.sell.capacity.min())
        rows = horizon.revisions if limited < math.inf else horizon.revisions[:-1]
        if not model.stores or not np.isfinite([each.bounds for row in rows for each in row]).all():
            raise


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
    spreads = [row[0].spread for row in horizon.revisions]
    whole = math.hypot(*spreads)
    short, over = horizon.penalty.buy.best_price[0], -horizon.penalty.sell.best_price[0]
    low_share = over / (over + max(short, 0)) if 0 < over < math.inf else 0.0
    rows = []
    for row, span, spread in zip(horizon.revisions, horizon.spans, spreads, strict=True):
        blocks = np.arange(-(-periods // span))
        together = correlation ** (np.abs(blocks - blocks[:, None]) * span * horizon.period_hours)
        weight = risk.weight * math.sqrt(together.mean()) * spread / (whole or 1)
        tails = risk.tail_probability * low_share, risk.tail_probability * (1 - low_share)
        weighted = {each: _weighted(each, weight, *tails) for each in set(row)}
        rows.append(tuple(weighted[each] for each in row))
    return replace(horizon, revisions=tuple(rows))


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

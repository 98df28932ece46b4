"""What is left of a model when a market is about to close: that market and the later ones."""

from datetime import datetime, timedelta
from typing import Any

import numpy as np

from rld_opt.errors import InputError
from rld_opt.model.demand import Forecast
from rld_opt.model.market import Offer
from rld_opt.model.model import Model
from rld_opt.model.spec import Spec
from rld_opt.probability.by_block import ByBlock
from rld_opt.probability.distributions import Distribution
from rld_opt.solving.prepare import filled_in
from rld_opt.trading.delivery import Delivery, own_periods
from rld_opt.trees.tree import Tree

_PER_BLOCK = ("price", "limit", "slope", "plus", "shortfall", "surplus")


def unlinked(model: Model) -> Model:
    return model.replace(**dict.fromkeys(model.links))


def remaining(model: Model, market: int, delivery: Delivery, demand: Forecast | Tree) -> Model:
    """The model that starts at `market`, with the delivery as its horizon.

    Of a `demand` that is no tree it keeps the errors from that market on.
    """
    block, first = model.markets[market].block, model.markets[0].block
    length = delivery.starts.size * block
    offset = timedelta(seconds=delivery.starts[0] - delivery.origin)

    def taken(key: str, values: Any, own: timedelta, step: timedelta) -> Any:
        """From a list by blocks of length `own`, an entry for each `step` of the delivery."""
        if not isinstance(values, tuple):
            return values
        index = (offset // step + np.arange(length // step)) // (own // step)
        if model.start is None and len(values) * own == first:
            index %= len(values)
        if index[0] < 0 or index[-1] >= len(values):
            raise InputError(_outside(key, delivery, len(values) * own, length))
        return np.array(values)[index]

    def restricted(key: str, part: Any, step: timedelta) -> Any:
        if not isinstance(part, Spec):
            return part
        changes = {
            name: restricted(f"{key}.{name}", value, step)
            if isinstance(value, Offer)
            else taken(f"{key}.{name}".removesuffix(".price"), value, step, step)
            for name, value in part.given().items()
            if name in _PER_BLOCK or isinstance(value, Offer)
        }
        return part.replace(**changes)

    def by_block(revision: Distribution) -> Distribution:
        if len(parts := revision.by_block) == 1:
            return revision
        own = own_periods(model) * model.period_length / len(parts)
        return ByBlock(taken("demand.revisions", parts, own, min(own, block)))

    if isinstance(demand, Forecast):
        if stds := demand.error_std:
            left = [taken("demand.error_std", std, first, block) for std in stds[market:]]
            demand = demand.replace(forecast=delivery.forecast, error_std=left)
        else:
            left = [*map(by_block, demand.revisions[market:])]
            demand = demand.replace(forecast=delivery.forecast, revisions=left)
    if (held := delivery.position) is None:
        held = taken("initial_supply", model.initial_supply, first, block)
    return model.replace(
        markets=[restricted(f"market.{m.name}", m, m.block) for m in model.markets[market:]],
        penalty=restricted("penalty", model.penalty, model.period_length),
        settlement=restricted("settlement", model.settlement, model.period_length),
        demand=demand,
        initial_supply=held,
        start=_start(delivery),
        history=(),
    )


def with_errors(model: Model, delivery: Delivery) -> tuple[Forecast, tuple[str, ...]]:
    """The model's errors, fitted to its history if need be, which takes no prices.

    A history that says when it is published is fitted on what is known before the delivery.
    """
    if isinstance(model.demand, Forecast) and model.demand.uncertain:
        return model.demand, ()
    start = _start(delivery) if any(entry.published for entry in model.history) else model.start
    anew = {"demand": Forecast(0), "initial_supply": 0, "start": start}
    closed = [market.replace(buy=None, sell=None) for market in model.markets]
    unpriced = unlinked(model).replace(markets=closed, penalty=None, settlement=None, **anew)
    fitted, notes = filled_in(unpriced)
    assert isinstance(fitted.demand, Forecast)
    return fitted.demand, notes


def _start(delivery: Delivery) -> datetime | None:
    return delivery.clock.local(delivery.starts[0]) if delivery.clock.day else None


def _outside(key: str, delivery: Delivery, covered: timedelta, length: timedelta) -> str:
    def between(begin: float, span: timedelta) -> str:
        spell = delivery.clock.spell
        return f"from {spell(begin)} until {spell(begin + span.total_seconds())}"

    return (
        f"{key}: its values run {between(delivery.origin, covered)}, but the delivery runs "
        f"{between(delivery.starts[0], length)}. Choose blocks within them by --at and --until, "
        "or change the model's start."
    )

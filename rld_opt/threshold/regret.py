"""How much worse someone else's decisions are than the best, judged by the marginal values."""

import numpy as np

from rld_opt.arrays import Floats, Ints, sums_before
from rld_opt.results.plan import Plan
from rld_opt.threshold.curves import Curves
from rld_opt.threshold.policy import TreePolicy

_ROUNDING = 1e-8
"""The share of the model's powers by which a position may pass a limit."""


def regret(policy: TreePolicy, plan: Plan) -> tuple[Floats, ...]:
    """For each decision of `plan`, the cost per hour that it adds, given that its node is reached.

    It is infinite for a decision that breaks a limit, and zero at a node that is never reached.
    """
    decisions, regrets = policy.decisions, []
    slack = _ROUNDING * decisions.horizon.scale
    for market, stage in enumerate(decisions.markets):
        trading, own = policy.rule(market).trading, np.arange(len(stage))
        offers, value = trading.offers, trading.value
        position, trade = plan.positions[market], plan.trades[market]
        held = position - trade
        best = trading.target(own, held)
        loss = offers.cost(trade) - offers.cost(best - held) + _area(value, own, position, best)
        low, high = value.domain
        past = np.maximum(low - position, position - high)
        past = np.maximum(
            past, np.maximum(trade - offers.buy.capacity, -trade - offers.sell.capacity)
        )
        regrets.append(np.where(stage.probability > 0, np.where(past > slack, np.inf, loss), 0))
    return tuple(regrets)


def _area(curves: Curves, owner: Ints, start: Floats, stop: Floats) -> Floats:
    """The integral of each owner's curve from `start` to `stop`."""
    x, y = curves.x, curves.y
    strips = np.append(np.diff(x) * (y[1:] + y[:-1]) / 2, 0)
    strips[curves.last] = 0
    before = sums_before(strips, curves.counts)

    def up_to(end: Floats) -> Floats:
        vertex = np.maximum(curves.search(owner, end, "right") - 1, curves.first[owner])
        height = (y[vertex] + curves.finite_at(owner, end)) / 2
        return np.asarray(before[vertex] + (end - x[vertex]) * height)

    return up_to(stop) - up_to(start)

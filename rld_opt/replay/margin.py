"""The one constant that is cheapest to add to the forecast in every market."""

import numpy as np

from rld_opt.problem.horizon import lay_out
from rld_opt.replay.paths import Paths, widened
from rld_opt.replay.policies import plus_margin

_HALVINGS = 12


def cheapest_margin(training: Paths) -> float:
    """The cheapest on the `training` paths among the margins that keep the limits, if any do.

    Closed sides and volume limits can make the cost uneven, so a scan comes before the bisection.
    """
    last, scale = training.forecasts[-1], lay_out(training.model).scale
    low, high = float((training.floor - last).max()), float((training.cap - last).min())
    error = training.demand - widened(last, training.demand.shape)
    least, most = float(error.min()), float(error.max())
    beyond = (most - least + 1e-3 * scale) * np.array([1, 8])
    scan = [0, *np.linspace(least, most, 7), *(least - beyond), *(most + beyond), -scale, scale]
    ranks: dict[float, tuple[int, float, float]] = {}

    plain = training.ledger(plus_margin(0.0)).cost
    rounding = 1e-12 * float(np.abs(plain).sum())

    def rank(margin: float) -> tuple[int, float, float]:
        if margin not in ranks:
            ledger = training.ledger(plus_margin(margin))
            extra = float((ledger.cost - plain).sum())
            # Where every margin costs the same, rounding errors must not choose one.
            ranks[margin] = int(ledger.breached.sum()), extra * (abs(extra) > rounding), abs(margin)
        return ranks[margin]

    tried = sorted(set(np.clip(scan, low, max(low, high)).tolist()))
    for _ in range(_HALVINGS):
        at = tried.index(best := min(tried, key=rank))
        near = tried[max(at - 1, 0) : at + 2]
        tried = sorted({*near, *((best + neighbour) / 2 for neighbour in near)})
    return float(min(tried, key=rank))

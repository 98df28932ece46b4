"""The one constant that is cheapest to add to the forecast in every market."""

import numpy as np

from rld_opt.study.paths import Paths, widened
from rld_opt.study.policies import plus_margin

_HALVINGS = 12


def cheapest_margin(training: Paths) -> float:
    """The cheapest on the `training` paths among the margins that keep the limits, if any do.

    Closed sides and volume limits can make the cost uneven, so a scan comes before the bisection.
    """
    last, scale = training.forecasts[-1], training.model.horizon.scale
    low, high = float((training.floor - last).max()), float((training.cap - last).min())
    error = training.demand - widened(last, training.demand.shape)
    least, most = float(error.min()), float(error.max())
    beyond = (most - least + 1e-3 * scale) * np.array([1, 8])
    scan = [0, *np.linspace(least, most, 7), *(least - beyond), *(most + beyond), -scale, scale]
    ranks: dict[float, tuple[int, float, float]] = {}

    def rank(margin: float) -> tuple[int, float, float]:
        if margin not in ranks:
            ledger = training.ledger(plus_margin(margin))
            ranks[margin] = int(ledger.breached.sum()), float(ledger.cost.sum()), abs(margin)
        return ranks[margin]

    tried = sorted(set(np.clip(scan, low, max(low, high)).tolist()))
    for _ in range(_HALVINGS):
        at = tried.index(best := min(tried, key=rank))
        near = tried[max(at - 1, 0) : at + 2]
        tried = sorted({*near, *((best + neighbour) / 2 for neighbour in near)})
    return float(min(tried, key=rank))

"""Reliability limits on a tree: quantiles and tail means of the outcomes below each node."""

import numpy as np

from rld_opt.arrays import Floats, Ints, order_within, sums_before
from rld_opt.model.terms import Reliability
from rld_opt.probability.distributions import SAME_CHANCE


def margins_by_group(
    limits: Reliability, group: Ints, demand: Floats, chance: Floats
) -> tuple[Floats, Floats]:
    """The least and the most supply that keep `limits` within each group of outcomes."""
    possible = chance > 0
    group, demand, chance = group[possible], demand[possible], chance[possible]
    high = _UpperTail(group, demand, chance)
    floor = high.quantile(1 if limits.max_lolp is None else limits.max_lolp)
    if crar := limits.max_crar:
        floor = np.maximum(floor, high.mean(crar.tail_probability) - crar.mw)
    if limits.max_surplus_probability is None:
        return floor, np.full(floor.size, np.inf)
    return floor, -_UpperTail(group, -demand, chance).quantile(limits.max_surplus_probability)


class _UpperTail:
    """Each group's values from the highest down."""

    def __init__(self, group: Ints, values: Floats, chance: Floats) -> None:
        order, counts = order_within(group, -values), np.bincount(group)
        self.values, self.chance = values[order], chance[order]
        self.starts = np.cumsum(counts) - counts
        self.above = sums_before(self.chance, counts)

    def quantile(self, tail: float) -> Floats:
        """The least value that is exceeded with at most this chance (equation 16)."""
        if tail in (0, 1):
            return np.full(self.starts.size, -np.inf) if tail else self.values[self.starts]
        allowed = self.above <= tail * (1 + SAME_CHANCE)
        return np.minimum.reduceat(np.where(allowed, self.values, np.inf), self.starts)

    def mean(self, tail: float) -> Floats:
        """The mean of the highest values, which together have this chance (equation 19)."""
        if tail == 0:
            return self.quantile(0)
        shares = np.clip(tail - self.above, 0, self.chance) / tail
        return np.add.reduceat(shares * self.values, self.starts)

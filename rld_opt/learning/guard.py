"""The guard: how far from the plain forecast a policy's record entitles it to trade."""

import numpy as np

from rld_opt.arrays import Floats, Times
from rld_opt.history.published import known

FEWEST_DAYS = 28


def earned_share(gains: Floats, published: Times, moments: Times) -> Floats:
    """At each of `moments`, the share of the way from the forecast's trade to the policy's.

    `gains` are the policy's over the forecast by day, and each counts once it is `published`. With
    t their t-statistic, the share is 1 - 1/t^2: the part of the squared mean gain that is not
    noise. It is 0 if t is at most 1, or with fewer than 28 days.
    """
    days = known(published, moments)
    total, squares = (np.append(0, np.cumsum(gains**power))[days] for power in (1, 2))
    proven = (days >= FEWEST_DAYS) & (total > 0)
    days, total, squares = days[proven], total[proven], squares[proven]
    share = np.zeros(proven.shape)
    share[proven] = 1 - (days * squares / total**2 - 1) / (days - 1)
    return np.clip(share, 0, 1)

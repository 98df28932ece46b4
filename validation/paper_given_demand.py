"""The mean cost given the realised net demand d, without sampling, for markets that only buy.

It takes only the premiums from the solver, so it checks `rld.simulate(given_demand=d)`.

Market j buys up to its forecast plus its premium, and then holds max(0, d - W_j + R_j). W_j is the
error left. R_j is the most that any threshold so far lies above the latest forecast:

    R_j = max(premium_j, R_(j-1) - revision_(j-1)).

R_j and W_j are independent, and neither depends on d. Their distributions follow by convolution.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid
from scipy.signal import fftconvolve

import rld_opt as rld
from rld_opt.arrays import Floats

POINTS = 2**16 + 1
REACH = 10
"""In standard deviations."""


@dataclass(frozen=True)
class _Lattice:
    """A distribution is kept as its chance of exceeding each of these points."""

    points: Floats
    step: float

    def at_least(self, least: float, chances: Floats) -> Floats:
        # The cell that holds the jump takes its share of it, which keeps the mean right.
        below = np.clip((least - self.points) / self.step + 0.5, 0, 1)
        return below + (1 - below) * chances

    def plus_normal(self, std: float, chances: Floats) -> Floats:
        if not std:
            return chances
        cells = int(REACH * std / self.step)
        density = np.exp(-0.5 * (np.arange(-cells, cells + 1) * self.step / std) ** 2)
        return fftconvolve(np.pad(chances, cells, "edge"), density / density.sum(), "valid")

    def mean_excess(self, over: Floats, chances: Floats) -> Floats:
        """The mean of max(0, X - over)."""
        above = cumulative_trapezoid(chances[::-1], dx=self.step, initial=0)[::-1]
        return np.interp(over, self.points, above) + chances[0] * (self.points[0] - over).clip(0)


def mean_cost(solution: rld.Solution, demand: ArrayLike) -> Floats:
    """The cost of the optimal policy for an hour, averaged over the errors, at each `demand`."""
    model, demand = solution.model, np.asarray(demand, float)
    left = np.array(model.demand.error_std)
    revisions_before = np.sqrt(-np.diff(left**2, prepend=left[0] ** 2))
    lattice = _Lattice(*np.linspace(-REACH * left[0], REACH * left[0], POINTS, retstep=True))
    above_forecast, held, cost = np.zeros(POINTS), 0.0, 0.0
    stages = zip(model.markets, solution.markets, revisions_before, left, strict=True)
    for market, solved, revision, error in stages:
        above_forecast = lattice.plus_normal(revision, above_forecast)
        if np.isfinite(premium := solved.buy_premium[0]):
            above_forecast = lattice.at_least(premium, above_forecast)
        above_demand = lattice.plus_normal(error, above_forecast)
        before, held = held, lattice.mean_excess(-demand, above_demand)
        cost += market.buy.price * (held - before)
    surplus = lattice.mean_excess(np.zeros_like(demand), above_demand)
    shortfall = np.where(demand > 0, demand - held + surplus, 0)
    return cost + (model.penalty.shortfall * shortfall if model.penalty else 0)

"""Confidence intervals for a total over days whose costs resemble their neighbours'."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, stdtrit

from rld_opt.arrays import Floats, Ints
from rld_opt.replay.scores import CONFIDENCE, Estimate

FEWEST_RUNS = 4
_RESAMPLES = 2000


@dataclass(frozen=True)
class Bootstrap:
    """The circular block bootstrap, which redraws runs of consecutive days.

    `memory` is how many days one forecast error is known to last, such as the first market's lead.
    """

    days: int
    memory: int = 1

    @property
    def run(self) -> int:
        """The days in a run: the square root of their number, as far as they allow.

        The usual cube root is best for a variance, but leaves an interval too narrow.
        """
        wanted = max(math.ceil(math.sqrt(self.days)), self.memory)
        return max(min(wanted, self.days // FEWEST_RUNS), 1)

    @cached_property
    def _starts(self) -> Ints:
        shape = _RESAMPLES, self.days // self.run
        return np.random.default_rng(0).integers(self.days, size=shape, dtype=np.intp)

    def total(self, by_day: Floats) -> Estimate:
        """The sum of `by_day`, with no interval if the days are too few."""
        total, runs = float(by_day.sum()), self.days // self.run
        if runs < FEWEST_RUNS:
            return Estimate(total)
        around = np.concatenate([by_day, by_day[: self.run - 1]])
        sums = np.convolve(around, np.ones(self.run), mode="valid")
        totals = sums[self._starts].mean(axis=1) * self.days / self.run
        # With few runs, plain percentiles are too narrow. Student's t says how far out to go.
        edge = ndtr(math.sqrt(runs / (runs - 1)) * stdtrit(runs - 1, (1 - CONFIDENCE) / 2))
        return Estimate(total, *np.quantile(totals, [edge, 1 - edge]).tolist())

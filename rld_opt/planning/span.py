"""The time and the energy that a study's money covers."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.model.model import Model
from rld_opt.problem.horizon import lay_out
from rld_opt.results.result import figure
from rld_opt.solving.variants import conditional_means
from rld_opt.trees.tree import Tree
from rld_opt.values import HOUR, spell_duration


def mean_demand(model: Model) -> Floats:
    """By period: the forecast with its known bias."""
    horizon = lay_out(model)
    if isinstance(model.demand, Tree):
        return np.broadcast_to(conditional_means(model.demand)[0], horizon.periods)
    means = [[revision.mean for revision in row] for row in horizon.revisions]
    bias = [np.repeat(row, horizon.periods // len(row)) for row in means]
    return np.asarray(horizon.forecast + np.sum(bias, axis=0))


@dataclass(frozen=True)
class Span:
    hours: float
    energy_mwh: float
    """Of mean net demand, with a net supply counted as positive too."""

    @classmethod
    def of(cls, model: Model) -> Self:
        means, hours = mean_demand(model), model.period_length / HOUR
        return cls(means.size * hours, float(np.abs(means).sum() * hours))

    def per_mwh(self, money: float) -> float:
        """NaN where there is no energy."""
        return money / self.energy_mwh if self.energy_mwh else math.nan

    @property
    def note(self) -> str:
        return f"Money is counted {self}, with {figure(self.energy_mwh)} MWh of mean net demand."

    def __str__(self) -> str:
        return f"over {spell_duration(self.hours * HOUR)}"

"""The prices that a program's trades face, and the units of power and money that suit them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.backend.matrix import power_of_two
from rld_opt.lp.index import Index
from rld_opt.problem.decisions import DecisionTree, Stage
from rld_opt.problem.offers import Ladder

_FEW_STEPS = 16
"""A longer merit order is a curve, of which a solve needs only the steps near the answer."""


@dataclass(frozen=True, eq=False)
class Side:
    """One side of one market at its possible decisions, such as all that it buys."""

    name: str
    stage: Stage
    which: Ints
    ladder: Ladder
    quantities: list[Any] = field(default_factory=list)
    """The variables, in a Pyomo model."""

    @property
    def rows(self) -> Ints:
        """The row of `ladder` that each decision faces."""
        return self.stage.row[self.which] * (self.ladder.rows > 1)

    @property
    def first_price(self) -> Floats:
        """By row, the cost of the first MWh: negative for a sale, and 0 where none trades."""
        return np.nan_to_num(self.ladder.sign * self.ladder.best_price, posinf=0)

    @property
    def is_curved(self) -> bool:
        return self.ladder.steps > _FEW_STEPS or self.ladder.is_sloped

    def keys(self, index: Index) -> list[tuple[str, str, str, int]]:
        keys = index.keys(self.stage, self.which)
        return [(self.name, self.stage.name, node, block) for *_, node, block in keys]


def fixed_costs(stage: Stage, which: Ints) -> Floats:
    """What those decisions cost per hour if they trade nothing."""
    fixed = stage.offers.fixed
    return fixed[stage.row[which] * (fixed.size > 1)]


def typical_price(decisions: DecisionTree) -> float:
    """The size of the prices at which the first MW trade."""
    sides = [side for stage in decisions.stages for side in (stage.offers.buy, stage.offers.sell)]
    prices = np.abs(np.concatenate([side.best_price for side in sides]))
    prices = prices[np.isfinite(prices) & (prices > 0)]
    rise = max(side.slope.max(initial=0) for side in sides) * decisions.horizon.scale
    return float(np.median(prices)) if prices.size else rise or 1.0


def units(decisions: DecisionTree) -> tuple[float, float]:
    """The power, and the money per hour, that a solver should see as 1."""
    power = power_of_two(decisions.horizon.scale / 1024)
    return power, power * power_of_two(typical_price(decisions))

"""The recursion on independent revisions (Theorem 4): curves of position minus forecast."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.probability.convolution import Convolution
from rld_opt.probability.distributions import Distribution
from rld_opt.problem.horizon import Horizon
from rld_opt.threshold.curves import Curves
from rld_opt.threshold.expecting import expected_means
from rld_opt.threshold.trade import Trading, offer_curves


@dataclass(frozen=True)
class Resolution:
    """How finely a revision is convolved."""

    steps: int
    """Lattice steps in the geometric mean of its width and that of the whole error."""
    budget: int
    """The most breakpoints that a curve may have and stay exact, for a horizon of one period."""
    least_budget: int
    """The same for a long horizon."""


FINE = Resolution(steps=200, budget=1_500_000, least_budget=20_000)
"""Thresholds to a few millionths of the forecast error."""
COARSE = Resolution(steps=32, budget=0, least_budget=2_000)
"""Thresholds to about a thousandth of it, for thousands of blocks that all differ."""


@dataclass(frozen=True, eq=False)
class Layer:
    """One market's curves. Blocks that are alike share one."""

    trading: Trading
    owner: Ints
    """The curve of each block."""
    below: Ints
    """For each curve, those of its sub-blocks in the next market, or of the penalty."""
    offsets: Floats
    """For each curve, how far its sub-blocks' forecasts lie above their mean."""
    law: Ints
    """For each curve, which of the market's laws follows it."""


class Recursion:
    """Builds the layers of a horizon, for its own forecast or for one of another shape."""

    def __init__(self, horizon: Horizon, resolution: Resolution) -> None:
        self.horizon, self.resolution = horizon, resolution
        self.budget = max(resolution.budget // horizon.blocks(0), resolution.least_budget)
        self.error = math.hypot(*(max(law.spread for law in laws) for laws in horizon.laws))
        self.penalty, row = horizon.penalty.distinct()
        self.penalty_curves = offer_curves(self.penalty)
        self.penalty_owner = np.full(horizon.periods, row)
        self._shapeless: dict[int, Layer] = {}
        self._convolutions: dict[Distribution, Convolution] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_convolutions": {}}

    @cached_property
    def own_layers(self) -> list[Layer]:
        return self.layers(self.horizon.forecast)

    def layers(self, forecast: Floats, first: int = 0) -> list[Layer]:
        """The layers from market `first` on. Blocks of one period have no shape, and are reused."""
        later, owner, means = self.penalty_curves, self.penalty_owner, forecast
        layers: list[Layer] = []
        for market in reversed(range(first, len(self.horizon.spans))):
            if layers:
                later, owner = layers[0].trading.value_on_entering, layers[0].owner
            shape = (self.horizon.blocks(market), -1)
            finer, means = means.reshape(shape), self.horizon.block_means(market, forecast)
            layer = self._shapeless.get(market) or self._layer(
                market, later, owner.reshape(shape), finer - means[:, None]
            )
            if self.horizon.spans[market] == 1:
                self._shapeless[market] = layer
            layers.insert(0, layer)
        return layers

    def step(self, law: Distribution) -> float:
        """Thresholds miss by about step squared over spread: little beside the whole error."""
        return min(law.spread / 32, math.sqrt(law.spread * self.error) / self.resolution.steps)

    def expected(
        self, market: int, later: Curves, below: Ints, offsets: Floats, laws: Sequence[Distribution]
    ) -> Curves:
        """*Pool* and *expect* for the distinct blocks of `market`."""
        return expected_means(later, below, offsets, laws, self._convolution)

    def _layer(self, market: int, later: Curves, below: Ints, offsets: Floats) -> Layer:
        horizon, laws = self.horizon, self.horizon.laws[market]
        seen: dict[Distribution, int] = {}
        alike = np.array([seen.setdefault(law, at) for at, law in enumerate(laws)])
        law = alike[horizon.law_of_block(market)]
        block, kind = _distinct(below, offsets, law)
        below, offsets, law = below[block], offsets[block], law[block]
        value = self.expected(market, later, below, offsets, [laws[at] for at in law])
        if market == len(horizon.spans) - 1 and np.isfinite([horizon.floor, horizon.cap]).any():
            floor, cap = horizon.floor[law], horizon.cap[law]
            value = value.between(offsets.max(axis=1) + floor, offsets.min(axis=1) + cap)

        offers, row = horizon.offers[market].distinct()
        if offers.rows == 1:
            return Layer(Trading(value, offers), kind, below, offsets, law)
        block, owner = _distinct(kind, row)
        own = kind[block]
        trading = Trading(value.take(own), offers.take(row[block]))
        return Layer(trading, owner, below[own], offsets[own], law[own])

    def _convolution(self, law: Distribution) -> Convolution:
        if law not in self._convolutions:
            self._convolutions[law] = law.convolution(self.step(law), self.budget)
        return self._convolutions[law]


def _distinct(*columns: Floats | Ints) -> tuple[Ints, Ints]:
    """One index for each distinct row, and which of these each row is."""
    if (count := len(columns[0])) == 1 or ((rows := np.column_stack(columns)) == rows[0]).all():
        return np.zeros(1, np.intp), np.zeros(count, np.intp)
    _, first, which = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return first, which

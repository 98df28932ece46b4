"""The recursion on independent revisions (Theorems 2 and 4), for all blocks of a market at once.

Its curves are of position minus forecast. No block's curve depends on another block, which in a
backtest may lie in its future, even by rounding.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rld_opt.arrays import Floats, Ints
from rld_opt.probability.convolution import Budget, Shifts
from rld_opt.probability.rows import distinct
from rld_opt.problem.horizon import Horizon
from rld_opt.threshold import smooth
from rld_opt.threshold.curves import Curves
from rld_opt.threshold.expecting import expected_means
from rld_opt.threshold.trade import Rule, Trading, offer_curves

_NORMAL_SLACK = 4e-6


@dataclass(frozen=True)
class Resolution:
    """How finely a revision that is not normal is convolved."""

    steps: int
    """Lattice steps in the geometric mean of its width and that of the whole error."""
    budget: Budget
    slack: float
    """How far a curve may be misplaced, for its distance from the forecast."""


FINE = Resolution(steps=200, budget=Budget(20_000, 1_500_000), slack=1e-12)
"""Thresholds to a few millionths of the forecast error."""
COARSE = Resolution(steps=32, budget=Budget(2_000), slack=1e-4)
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
    block: Ints
    """For each curve, one block that has it."""


class Recursion:
    """Builds the layers of a horizon, for its own forecast or for one of another shape."""

    def __init__(self, horizon: Horizon, resolution: Resolution) -> None:
        self.horizon, self.resolution = horizon, resolution
        self.penalty, row = horizon.penalty.distinct()
        self.penalty_curves = offer_curves(self.penalty)
        self.penalty_owner = np.full(horizon.periods, row)
        self._shapeless: dict[int, Layer] = {}

    @cached_property
    def own_layers(self) -> list[Layer]:
        return self.layers(self.horizon.forecast)

    def rule(self, market: int, forecast: Floats | None = None) -> Rule:
        """A market's rule for the horizon's forecast, or for a newer one by period."""
        if forecast is None:
            layer, forecast = self.own_layers[market], self.horizon.forecast
        else:
            layer = self.layers(forecast, market)[0]
        return Rule(layer.trading, layer.owner, self.horizon.block_means(market, forecast))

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

    def _layer(self, market: int, later: Curves, below: Ints, offsets: Floats) -> Layer:
        """One step of Theorem 2: *pool*, *expect* and *trade*, once for blocks that are alike."""
        revisions, resolution = self.revisions[market], self.resolution
        block, kind = distinct(below, offsets, revisions.kind, revisions.step)
        shifts = revisions.take(block)
        slack = np.where(shifts.normal, _NORMAL_SLACK, resolution.slack)
        value = expected_means(
            later, below[block], offsets[block], shifts, resolution.budget, slack
        )

        offers, row = self.horizon.offers[market].distinct()
        owner = kind
        if offers.rows > 1:
            block, owner = distinct(kind, row)
            value, shifts, offers = (
                value.take(kind[block]),
                revisions.take(block),
                offers.take(row[block]),
            )
        below, offsets = below[block], offsets[block]
        walls = self._walls(market, block, later, below, offsets)
        if np.count_nonzero(shifts.normal):
            trading: Trading = smooth.SmoothTrading(
                value, shifts.step * shifts.normal, walls, offers, first=market == 0
            )
        else:
            trading = Trading(value.between(*walls), offers)
        return Layer(trading, owner, below, offsets, block)

    def _walls(
        self, market: int, block: Ints, later: Curves, below: Ints, offsets: Floats
    ) -> tuple[Floats, Floats]:
        """The least and the most position that keep every limit, whatever the revision."""
        horizon, free = self.horizon, np.full(block.size, np.inf)
        low, high, own = (
            -free,
            free,
            block * len(horizon.revisions[market]) // horizon.blocks(market),
        )
        if np.count_nonzero(later.left + later.right == np.inf):
            least, most = (wall[below] + offsets for wall in later.domain)
            low, high = least.max(axis=1), most.min(axis=1)
            smallest, largest = np.array([horizon.revisions[market][at].bounds for at in own]).T
            np.add(low, largest, out=low, where=np.isfinite(low))
            np.add(high, smallest, out=high, where=np.isfinite(high))
        if market == len(horizon.spans) - 1:
            low = np.maximum(low, offsets.max(axis=1) + horizon.floor[own])
            high = np.minimum(high, offsets.min(axis=1) + horizon.cap[own])
        return low, high

    @cached_property
    def spreads(self) -> list[Floats]:
        """For each market, the width of each of its revision's distributions."""
        return [np.array([each.spread for each in row]) for row in self.horizon.revisions]

    @cached_property
    def revisions(self) -> list[Shifts]:
        """For each market, the revision after each block, and the step of its lattice."""
        horizon, revisions = self.horizon, []
        smoothing = np.full(1, np.inf)
        for market, distributions in enumerate(horizon.revisions):
            count, seen = horizon.blocks(market), dict[int, int]()
            kind = np.array(
                [seen.setdefault(id(each), at) for at, each in enumerate(distributions)]
            )
            spread = _by_block(self.spreads[market], count)
            error = np.sqrt(sum(_by_block(each, count) ** 2 for each in self.spreads))
            # Thresholds miss by about step squared over spread: little beside the whole error.
            step = np.minimum(spread / 32, np.sqrt(spread * error) / self.resolution.steps)
            own = Shifts.of(distributions, _by_block(kind, count), step)
            # A coarse table will do if the normal revision before it smooths out its cells.
            coarse = np.minimum(spread / smooth.STEPS, _by_block(smoothing, count) / 4)
            np.maximum(step, coarse, out=step, where=own.normal)
            revisions.append(own)
            smoothing = spread * own.normal
        return revisions


def _by_block(values: NDArray[Any], count: int) -> NDArray[Any]:
    """For each of `count` blocks: the value of the block that holds it, or its parts' largest."""
    if values.size <= count:
        return values.repeat(count // values.size)
    return np.asarray(values.reshape(count, -1).max(axis=1))

"""Variables between two bounds, and how a step of the interior-point method moves them."""

from typing import Any, Self

import numpy as np

from rld_opt.arrays import Floats

_SIGNS = np.array([1.0, -1.0])[:, None, None]
TINY = 1e-10
"""Give that every equation has, so that one whose variables are all at bounds does no harm."""


class Variables:
    """A row for each variable and a column for each outcome, with costs per hour.

    `slack` is the distance to the lower and the upper bound, and `dual` their prices. The method
    drives all their products to zero together. A variable whose bounds meet stays there: it has
    no `give`, and a slack of 1 stands in.
    """

    def __init__(self, value: Floats, low: Floats, high: Floats, product: float) -> None:
        self.free = high - low > 1e-10
        self.value = np.where(self.free, value, low)
        self.slack = np.where(self.free, [value - low, high - value], 1.0)
        self.dual = product / self.slack

    @classmethod
    def centred(cls, low: Floats, high: Floats, cost: Floats, product: float, reach: float) -> Self:
        """Where `cost` and the pull of the bounds balance, within `reach` MW of zero."""
        nearest = np.clip(0, low, high)
        bottom, top = np.maximum(low, nearest - reach), np.minimum(high, nearest + reach)
        tilt = (cost * (top - bottom) / (2 * product)).clip(-1e6, 1e6)
        value = bottom + (top - bottom) * (1 - tilt / (1 + np.hypot(1, tilt))) / 2
        return cls(value, low, high, product)

    @classmethod
    def near(cls, value: Floats, low: Floats, high: Floats, product: float) -> Self:
        """At `value`, but well inside the bounds."""
        margin = 0.02 * np.minimum(high - low, np.abs(value).max(axis=1, keepdims=True) + 1)
        return cls(value.clip(low + margin, high - margin), low, high, product)

    def extend(self, more: "Variables") -> None:
        for name in ("free", "value", "slack", "dual"):
            setattr(self, name, np.concatenate([getattr(self, name), getattr(more, name)], axis=-2))

    def linearise(self, reduced_cost: Floats, curvature: Any) -> None:
        """Set `give`, how far a variable moves for a unit of price, and aim at the optimum."""
        self.reduced_cost, self.product = reduced_cost, self.slack * self.dual
        stiffness = self.dual / self.slack
        self.give = self.free / (stiffness[0] + stiffness[1] + curvature)
        self.push = -reduced_cost
        self._aim: Floats | None = None

    def aim_at(self, product: Any) -> None:
        """Aim at this `product` instead, less the error that the last direction would make."""
        self._aim = product - self.product * self._slack_rate * self._dual_rate
        pull = self._aim / self.slack
        self.push = pull[0] - pull[1] - self.reduced_cost

    def direct(self, change: Floats) -> Floats:
        """Take `change` as the direction. Gives the longest primal and dual step."""
        self._change, self._slack_rate = change, _SIGNS * change / self.slack
        self._dual_rate = -1 - self._slack_rate
        if self._aim is not None:
            self._dual_rate += self._aim / self.product
        rates = self._slack_rate, self._dual_rate
        return np.asarray(-1 / np.array([rate.min(initial=-1e-9) for rate in rates]))

    def product_after(self, primal: float, dual: float) -> Floats:
        return np.asarray(
            self.product * (1 + primal * self._slack_rate) * (1 + dual * self._dual_rate)
        )

    def step(self, primal: float, dual: float) -> None:
        self.value += primal * self._change
        self.slack *= 1 + primal * self._slack_rate
        self.dual *= 1 + dual * self._dual_rate
        del self._change, self._slack_rate, self._dual_rate, self._aim, self.product, self.push

    def possible_gain(self) -> Floats:
        """What moving to its better bound would save at the reduced cost: the duality gap."""
        gain = self.reduced_cost * np.where(self.reduced_cost > 0, self.slack[0], -self.slack[1])
        return np.asarray(gain * self.free)

"""Variables between two bounds, and how a step of the interior-point method moves them."""

from typing import Any, Self

import numpy as np

from rld_opt.arrays import Floats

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
        self._work: Any = np.empty(0)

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
        # These arrays are written in place, as fresh memory takes as long as the arithmetic.
        if self._work.shape[1:] != self.slack.shape:
            self._work = np.empty((4, *self.slack.shape))
        self.product, self._slack_rate, self._dual_rate, self._aim = self._work
        np.multiply(self.slack, self.dual, out=self.product)
        stiffness = np.divide(self.dual, self.slack, out=self._aim)
        self.give = self.free / (stiffness[0] + stiffness[1] + curvature)
        self.reduced_cost, self.push, self._is_aimed = reduced_cost, -reduced_cost, False

    def aim_at(self, product: Any) -> None:
        """Aim at this `product` instead, less the error that the last direction would make."""
        np.divide(product, self.product, out=self._aim)
        self._aim -= np.multiply(self._slack_rate, self._dual_rate, out=self._slack_rate)
        pull = np.multiply(self._aim, self.dual, out=self._slack_rate)
        self.push += pull[0]
        self.push -= pull[1]
        self._is_aimed = True

    def direct(self, change: Floats) -> Floats:
        """Take `change` as the direction. Gives each column's longest primal and dual step."""
        self._change = change
        np.divide(change, self.slack, out=self._slack_rate)
        self._slack_rate[1] *= -1
        np.subtract(-1, self._slack_rate, out=self._dual_rate)
        if self._is_aimed:
            self._dual_rate += self._aim
        rates = self._slack_rate, self._dual_rate
        return np.asarray(-1 / np.array([rate.min(axis=(0, 1), initial=-1e-9) for rate in rates]))

    def product_after(self, primal: Floats, dual: Floats) -> Floats:
        """After steps of these lengths, summed over each variable's two bounds."""
        after = np.multiply(self._slack_rate, primal, out=self._aim)
        after += 1
        after *= self.product
        return np.asarray(
            after[0] + after[1] + dual * np.einsum("b...,b...", after, self._dual_rate)
        )

    def step(self, primal: Floats, dual: Floats) -> None:
        self.value += primal * self._change
        for amount, rate, length in (
            (self.slack, self._slack_rate, primal),
            (self.dual, self._dual_rate, dual),
        ):
            rate *= length
            rate += 1
            amount *= rate

    def possible_gain(self) -> Floats:
        """What moving to its better bound would save at the reduced cost: the duality gap."""
        gain = self.reduced_cost * np.where(self.reduced_cost > 0, self.slack[0], -self.slack[1])
        return np.asarray(gain * self.free)

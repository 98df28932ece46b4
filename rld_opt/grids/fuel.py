"""A generator's fuel cost, from its row of a case's `gencost`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from rld_opt.arrays import Floats
from rld_opt.errors import InputError
from rld_opt.values import LARGEST

_POINTS, _POLYNOMIAL = 1, 2
_ROUNDING = 1e-3
"""Points may lie this share of the largest cost below a convex curve."""


@dataclass(frozen=True, eq=False)
class Fuel:
    """A convex cost per hour: straight pieces from Pmin to Pmax, or one piece and a curve."""

    edges: Floats
    """In MW, from Pmin to Pmax."""
    slopes: Floats
    constant: float
    """Where the line of the first piece meets 0 MW."""
    curve: Floats
    """By power of MW, the coefficients from the square up. Empty if the cost is straight."""

    def __call__(self, output: Any) -> Any:
        beyond = np.maximum(np.subtract.outer(output, self.edges[1:-1]), 0)
        straight = self.constant + self.slopes[0] * output + beyond @ np.diff(self.slopes)
        return straight + (polyval(output, self.curve) if self.curve.size else 0)

    def chords(self, edges: Floats) -> "Fuel":
        """The straight pieces that meet this cost at `edges`, which rise from Pmin to Pmax."""
        left, right = edges[:-1], edges[1:]
        slopes = self.slopes[np.searchsorted(self.edges[1:-1], (left + right) / 2)]
        # (b^n - a^n) / (b - a) is summed term by term, as a short chord would be lost in rounding.
        for power, factor in enumerate(self.curve):
            slopes = slopes + factor * sum(left**k * right ** (power - 1 - k) for k in range(power))
        return Fuel(edges, slopes, float(self(edges[0]) - slopes[0] * edges[0]), np.empty(0))


def read_fuel(row: Floats, low: float, high: float, steps: int | None) -> Fuel:
    """The cost from `low` to `high` MW. A curve becomes `steps` equal chords, if that is given."""
    kind, count = row[0], row[3]
    if kind not in (_POINTS, _POLYNOMIAL):
        raise InputError(f"its model is {kind:g}. Give 1 for points, or 2 for a polynomial.")
    needed = count * (2 if kind == _POINTS else 1)
    given = row[4 : 4 + int(needed)] if count >= 0 and count % 1 == 0 else row[:0]
    if given.size != needed or not (np.abs(given) <= LARGEST).all():
        raise InputError(f"n is {count:g}, so {needed:g} finite numbers must follow. Fix either.")
    if kind == _POINTS:
        return _from_points(given[::2], given[1::2], low, high)
    terms = np.append(given[::-1], [0.0, 0.0])
    curve = np.trim_zeros(np.append([0.0, 0.0], terms[2:]), "b")
    fuel = Fuel(np.array([low, high]), terms[1:2], float(terms[0]), curve)
    if not curve.size:
        return fuel
    if low == high or steps == 1:
        return fuel.chords(fuel.edges)
    bend = polyval(np.linspace(low, high, 257), polyder(curve, 2))
    if bend.min() < -1e-9 * np.abs(bend).max():
        raise InputError(
            "the marginal cost falls between Pmin and Pmax, so the cost is not convex. Fix the "
            "coefficients, or set cost_steps = 1 to take every curve as a straight line."
        )
    return fuel.chords(np.linspace(low, high, steps + 1)) if steps else fuel


def _from_points(power: Floats, cost: Floats, low: float, high: float) -> Fuel:
    """As in MATPOWER, the cost is the highest of the lines through neighbouring points."""
    kept = np.append(True, (np.diff(power) != 0) | (np.diff(cost) != 0))[: power.size]
    power, cost = power[kept], cost[kept]
    if power.size == 1 and low == high:
        return Fuel(np.array([low, high]), np.zeros(1), float(cost[0]), np.empty(0))
    if power.size < 2 or (np.diff(power) <= 0).any():
        raise InputError("give two or more points (MW, cost), with the MW rising.")
    slopes = np.diff(cost) / np.diff(power)
    constants = cost[:-1] - slopes * power[:-1]
    above = (constants + np.outer(power, slopes)).max(axis=1) - cost
    if above.max() > _ROUNDING * np.abs(cost).max():
        fall = int(np.argmin(np.diff(slopes)))
        raise InputError(
            f"the marginal cost falls from {slopes[fall]:g} to {slopes[fall + 1]:g} at "
            f"{power[fall + 1]:g} MW, so the cost is not convex. Make the slopes rise."
        )
    lines, edges = [int(np.argmax(constants + slopes * low))], [low]
    while (steeper := np.flatnonzero(slopes > slopes[lines[-1]])).size:
        last = lines[-1]
        meets = (constants[last] - constants[steeper]) / (slopes[steeper] - slopes[last])
        if meets.min() >= high:
            break
        if meets.min() > edges[-1]:
            edges.append(float(meets.min()))
        else:
            lines.pop()
        lines.append(int(steeper[np.argmin(meets)]))
    return Fuel(np.array([*edges, high]), slopes[lines], float(constants[lines[0]]), np.empty(0))

"""Falling curves of marginal value, cut into the level steps that a linear program can hold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.threshold.curves import Curves

_FEW_VERTICES = 64
"""A curve with no more than these is cut at each of them."""
_OVERALL = np.array([0.002, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 0.995])
"""Where a curve is cut, as shares of its whole fall."""
_NEAR_PRICES = np.linspace(0, 1, 20)
"""The same, over the range near the markets' prices, in which most decisions fall."""
_ALONG_SLOPES = 4.0 ** np.arange(-6, 5)
"""Where an endless slope is cut: at these multiples of the price at which it starts."""
FINER = np.array([-16, -8, -4, -3, -2, -1, 0, 1, 2, 3, 4, 8, 16])
"""The further cuts around a solution, in units that shrink from round to round."""


@dataclass(frozen=True, eq=False)
class Steps:
    """The last axis of `edges` and `values` runs along one curve. The others are as in `owner`."""

    curves: Curves
    owner: Ints
    edges: Floats
    """In MW, rising."""
    values: Floats
    """Per MWh: before the first edge, between each two, and after the last. Infinite at a wall."""

    @staticmethod
    def cut(curves: Curves, owner: Ints, prices: Floats) -> "Steps":
        """Cut each owner's curve most finely near its row of `prices`, and exactly at them.

        So a threshold against one of these prices is where the curve itself has it.
        """
        first, last = curves.first[owner, None], curves.last[owner, None]
        vertices = np.minimum(first + np.arange(_FEW_VERTICES), last)
        cuts, ends = [curves.x[np.where(last - first < _FEW_VERTICES, vertices, last)]], []
        for end, slopes, sign in ((first, curves.left, -1), (last, curves.right, 1)):
            slope, size = slopes[owner, None], np.maximum(np.abs(curves.y[end]), 1)
            reach = size / np.where(slope > 0, slope, np.inf)
            cuts.append(curves.x[end] + sign * reach * [0, *_ALONG_SLOPES])
            ends.append(curves.y[end] - sign * size * (reach > 0))
        top, bottom = ends
        prices = np.where(np.isfinite(prices), prices, np.nan)
        exact = np.clip(np.where(np.isnan(prices), top, prices), bottom, top)
        levels = np.clip(np.hstack([exact, *_levels(prices, top, bottom)]), bottom, top)
        inverse, own = curves.inverse(), owner[:, None]
        edges = np.hstack(
            [*cuts, -inverse.at(own, -levels, "left"), -inverse.at(own, -exact, "right")]
        )
        return Steps.at(
            curves, owner, _distinct(np.where(np.isfinite(edges), edges, curves.x[first]))
        )

    @staticmethod
    def at(curves: Curves, owner: Ints, edges: Floats) -> "Steps":
        """The steps between these `edges`, each at the value of its middle."""
        middles = (edges[..., :-1] + edges[..., 1:]) / 2
        own = owner[..., None]
        values = [
            curves.at(own, edges[..., :1], "left"),
            curves.at(own, np.concatenate([middles, edges[..., -1:]], axis=-1), "right"),
        ]
        return Steps(curves, owner, edges, np.concatenate(values, axis=-1))

    @staticmethod
    def join(parts: Sequence["Steps"]) -> "Steps":
        """One after the other."""
        before = np.cumsum([0, *(len(part.curves) for part in parts[:-1])])
        padded = [part.padded(max(part.count for part in parts)) for part in parts]
        return Steps(
            Curves.join([part.curves for part in parts]),
            np.concatenate([part.owner + at for part, at in zip(parts, before, strict=True)]),
            np.concatenate([part.edges for part in padded]),
            np.concatenate([part.values for part in padded]),
        )

    @property
    def count(self) -> int:
        """The steps of each curve, with the two that have no end."""
        return int(self.values.shape[-1])

    @cached_property
    def exact(self) -> bool:
        """Whether the curves are level along every step."""
        curves, own = self.curves, self.owner[..., None]
        starts = curves.at(own, self.edges[..., :-1], "right")
        return bool((starts <= curves.at(own, self.edges[..., 1:], "left")).all())

    def take(self, rows: Ints | tuple[Ints, Ints]) -> "Steps":
        return Steps(self.curves, self.owner[rows], self.edges[rows], self.values[rows])

    def padded(self, count: int) -> "Steps":
        """With steps of no width at the end, to make up that many."""
        if count == self.count:
            return self
        at = np.minimum(np.arange(count), self.count - 1)
        return replace(self, edges=self.edges[..., at[1:] - 1], values=self.values[..., at])

    def width_at(self, position: Floats) -> Floats:
        """The MW of the widest step that touches a `position` on each curve."""
        middles, widths = (self.edges[..., :-1] + self.edges[..., 1:]) / 2, np.diff(self.edges)
        touches = np.abs(middles - position[..., None]) <= 0.51 * widths
        return np.asarray((widths * touches).max(axis=-1, initial=0))

    def finer(self, around: Floats, unit: Floats) -> "Steps":
        """With further cuts, a few times `unit` apart, `around` a position on each curve."""
        edges = np.broadcast_to(self.edges, (*around.shape, self.count - 1))
        cuts = np.clip(around[..., None] + unit[..., None] * FINER, edges[..., :1], edges[..., -1:])
        return Steps.at(self.curves, self.owner, np.sort(np.concatenate([edges, cuts], axis=-1)))

    def positions_at(self, price: Floats) -> tuple[Floats, Floats]:
        """The least and the most MW at which each curve has that `price`."""
        slack = 1e-7 * np.abs(price)
        edges, inner = self.edges, self.values[..., 1:-1]
        least = edges[..., 0] + (np.diff(edges) * (inner > (price + slack)[..., None])).sum(-1)
        most = edges[..., -1] - (np.diff(edges) * (inner < (price - slack)[..., None])).sum(-1)
        least = np.where(self.values[..., 0] <= price + slack, -np.inf, least)
        most = np.where(self.values[..., -1] >= price - slack, np.inf, most)
        return least, most


def _levels(prices: Floats, top: Floats, bottom: Floats) -> list[Floats]:
    """Values to cut at: some from `bottom` to `top`, and more near the `prices` of each row."""
    low, high = (pick.reduce(prices, axis=1, keepdims=True) for pick in (np.fmin, np.fmax))
    room = np.maximum(np.abs(low), np.abs(high)) / 2
    low, high = np.fmax(low - room, bottom), np.fmin(high + room, top)
    return [bottom + (top - bottom) * _OVERALL, low + (high - low) * _NEAR_PRICES]


def _distinct(edges: Floats) -> Floats:
    """Each row's distinct values in order. A row with fewer than the others repeats its last."""
    edges = np.sort(edges)
    repeated = np.diff(edges, prepend=-np.inf) == 0
    count = np.count_nonzero(~repeated, axis=1).max()
    return np.sort(np.where(repeated, edges[:, -1:], edges))[:, :count]

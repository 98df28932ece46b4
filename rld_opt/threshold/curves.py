"""Many falling, piecewise linear curves in flat arrays, such as the marginal values of a level."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from rld_opt.arrays import Floats, Ints, ranges
from rld_opt.probability.rows import keyed, row_of_each

Side = Literal["left", "right"]


@dataclass(frozen=True, eq=False)
class Curves:
    """Each curve owns `counts` adjacent vertices, along which `x` rises and `y` falls.

    Two vertices with one `x` make a jump. Beyond its first and last vertex a curve goes on with
    the steepness `left` and `right`: 0 is level, and infinity is a wall that `x` cannot pass.
    """

    x: Floats
    y: Floats
    counts: Ints
    left: Floats
    right: Floats

    @staticmethod
    def join(parts: Sequence["Curves"]) -> "Curves":
        """One after the other."""
        if len(parts) == 1:
            return parts[0]
        columns = ((part.x, part.y, part.counts, part.left, part.right) for part in parts)
        return Curves(*map(np.concatenate, zip(*columns, strict=True)))

    def __len__(self) -> int:
        return self.counts.size

    @cached_property
    def last(self) -> Ints:
        return np.asarray(self.counts.cumsum() - 1)

    @cached_property
    def first(self) -> Ints:
        return self.last + 1 - self.counts

    @cached_property
    def owner(self) -> Ints:
        """The curve of each vertex."""
        return row_of_each(self.counts)

    @cached_property
    def domain(self) -> tuple[Floats, Floats]:
        """The least and the most `x` of each curve."""
        return (
            np.where(np.isinf(self.left), self.x[self.first], -np.inf),
            np.where(np.isinf(self.right), self.x[self.last], np.inf),
        )

    def vertices(self, owner: int | np.integer) -> tuple[Floats, Floats]:
        own = slice(self.first[owner], self.last[owner] + 1)
        return self.x[own], self.y[own]

    def take(self, owner: Ints) -> "Curves":
        if owner.size == len(self) and (owner == np.arange(owner.size)).all():
            return self
        counts = self.counts[owner]
        index = ranges(self.first[owner], counts)
        return Curves(self.x[index], self.y[index], counts, self.left[owner], self.right[owner])

    def inverse(self) -> "Curves":
        """-x as a function of -y. The signs keep the vertices in order; twice is no change."""
        with np.errstate(divide="ignore"):
            return Curves(-self.y, -self.x, self.counts, 1 / self.left, 1 / self.right)

    def search(self, owner: Ints, x: Floats, side: Side) -> Ints:
        """`searchsorted` within each owner's vertices, as an index into the flat arrays."""
        if len(self) == 1:
            return self.x.searchsorted(x, side)
        if 16 * x.size > self.x.size > 16 * len(self):
            owner, x = np.broadcast_arrays(owner, x)
            return keyed(self.owner, self.x).searchsorted(keyed(owner, x), side)
        before = np.less if side == "left" else np.less_equal
        index, last = self.first[owner], self.last[owner]
        for power in reversed(range(int(self.counts.max()).bit_length())):
            probe = index + (2**power - 1)
            passed = before(self.x[np.minimum(probe, last)], x) & (probe <= last)
            index = index + passed * 2**power
        return index

    def at(self, owner: Ints, x: Floats, side: Side) -> Floats:
        """The limit of each owner's `y` at `x`, coming from that side. Infinite at a wall."""
        return self._between_vertices(owner, x, side, self.search(owner, x, side))

    def finite_at(self, owner: Ints, x: Floats) -> Floats:
        """A `y` on the curve at the nearest possible `x`: at a jump, its lower end."""
        low, high = self.domain
        x = np.clip(x, low[owner], high[owner])
        y = self.at(owner, x, "right")
        if np.isfinite(y).all():
            return y
        y = np.where(np.isfinite(y), y, self.at(owner, x, "left"))
        return np.where(np.isfinite(y), y, self.y[self.first[owner]])

    def _between_vertices(self, owner: Ints, x: Floats, side: Side, index: Ints) -> Floats:
        first, last = self.first[owner], self.last[owner]
        near, far = np.maximum(index - 1, first), np.minimum(index, last)
        if side == "left":
            near, far = far, near
        x_near, y_near = self.x[near], self.y[near]
        with np.errstate(invalid="ignore", divide="ignore"):
            inside = (self.y[far] - y_near) * ((x - x_near) / (self.x[far] - x_near))
            if not np.count_nonzero(near == far):
                return np.asarray(y_near + inside)
            steepness = np.where(index <= first, self.left[owner], self.right[owner])
            beyond = np.where(steepness > 0, steepness * (x_near - x), 0)
        wall = np.where(index <= first, np.inf, -np.inf)
        return y_near + np.where(near != far, inside, np.where(np.isinf(steepness), wall, beyond))

    def between(self, low: Floats, high: Floats) -> "Curves":
        """The curves with walls at `low` and `high`, which may be infinite."""
        if low.max() == -np.inf and high.min() == np.inf:
            return self
        least, most = self.domain
        low = np.minimum(np.maximum(low, least), most)
        high = np.minimum(np.maximum(high, low), most)
        owner = np.arange(len(self))
        start, stop = self.search(owner, low, "right"), self.search(owner, high, "left")
        has_low, has_high = np.isfinite(low), np.isfinite(high) & (high > low)
        counts = np.maximum(stop - start, 0) + has_low + has_high
        index = ranges(start - has_low, counts)
        cut = Curves(
            self.x.take(index, mode="clip"),
            self.y.take(index, mode="clip"),
            counts,
            np.where(has_low, np.inf, self.left),
            np.where(np.isfinite(high), np.inf, self.right),
        )
        if np.count_nonzero(has_low):
            y, end = self._between_vertices(owner, low, "right", start), cut.first[has_low]
            y = np.where(np.isfinite(y), y, self.y[self.last])
            cut.x[end], cut.y[end] = low[has_low], y[has_low]
        if np.count_nonzero(has_high):
            y, end = self._between_vertices(owner, high, "left", stop), cut.last[has_high]
            cut.x[end], cut.y[end] = high[has_high], y[has_high]
        return cut

    def with_vertices(self, owner: Ints, x: Floats) -> "Curves":
        """The same curves, with a vertex at each `x` that lies inside. These must be in order."""
        inside = (x > self.x[self.first][owner]) & (x < self.x[self.last][owner])
        owner, x = owner[inside], x[inside]
        if not x.size:
            return self
        index = self.search(owner, x, "right")
        y = self._between_vertices(owner, x, "right", index)
        copies = np.bincount(index - 1, minlength=self.x.size) + 1
        counts = self.counts + np.bincount(owner, minlength=len(self))
        more = Curves(self.x.repeat(copies), self.y.repeat(copies), counts, self.left, self.right)
        index += np.arange(index.size)
        more.x[index], more.y[index] = x, y
        return more

    def plus(self, other: "Curves") -> "Curves":
        """The sums of these curves and the others, of which there may be one for all."""
        terms = (self, other if len(other) == len(self) else other.take(np.zeros(len(self), int)))
        low = np.maximum(*(term.domain[0] for term in terms))
        high = np.maximum(low, np.minimum(*(term.domain[1] for term in terms)))
        owner = np.concatenate([term.owner for term in terms])
        x = np.clip(np.concatenate([term.x for term in terms]), low[owner], high[owner])
        order = keyed(owner, x).argsort(kind="stable")
        owner, x = owner[order], x[order]
        new = np.concatenate([[True], (np.diff(x) > 0) | (np.diff(owner) > 0)])
        owner, x = owner[new], x[new]

        y = np.zeros((x.size, 2))
        for term in (self, other):
            own = owner if len(term) == len(self) else np.zeros_like(owner)
            within = np.clip(x, term.domain[0][own], term.domain[1][own])
            y += np.column_stack([term.at(own, within, "left"), term.at(own, within, "right")])
        # The walls are in the ends' steepness, so a vertex on one keeps only its finite side.
        y = np.where(np.isfinite(y), y, np.where(np.isfinite(y[:, ::-1]), y[:, ::-1], 0))
        kept = np.column_stack([np.ones(x.size, bool), y[:, 1] < y[:, 0]]).ravel()
        counts = np.bincount(np.repeat(owner, 2)[kept])
        ends = self.left + other.left, self.right + other.right
        return Curves(np.repeat(x, 2)[kept], y.ravel()[kept], counts, *ends)

"""Many falling, piecewise linear curves in flat arrays, such as the marginal values of a level."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from rld_opt.arrays import Floats, Ints, ranges
from rld_opt.probability.rows import is_every_row, keyed, row_of_each

Side = Literal["left", "right"]


@dataclass(eq=False)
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
    first: Ints = field(init=False)
    last: Ints = field(init=False)

    def __post_init__(self) -> None:
        ends = np.add.accumulate(self.counts)
        self.first, self.last = ends - self.counts, ends - 1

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
    def owner(self) -> Ints:
        """The curve of each vertex."""
        return row_of_each(self.counts)

    @cached_property
    def domain(self) -> tuple[Floats, Floats]:
        """The least and the most `x` of each curve."""
        return (
            np.where(self.left == np.inf, self.x[self.first], -np.inf),
            np.where(self.right == np.inf, self.x[self.last], np.inf),
        )

    @property
    def slopes(self) -> tuple[Floats, Floats]:
        """`left` and `right`, with a wall taken as level."""
        return np.where(self.left < np.inf, self.left, 0), np.where(
            self.right < np.inf, self.right, 0
        )

    def vertices(self, owner: int | np.integer) -> tuple[Floats, Floats]:
        own = slice(self.first[owner], self.last[owner] + 1)
        return self.x[own], self.y[own]

    def take(self, owner: Ints) -> "Curves":
        if is_every_row(owner, len(self)):
            return self
        counts = self.counts[owner]
        index = ranges(self.first[owner], counts)
        return Curves(self.x[index], self.y[index], counts, self.left[owner], self.right[owner])

    @np.errstate(divide="ignore")
    def inverse(self) -> "Curves":
        """-x as a function of -y. The signs keep the vertices in order; twice is no change."""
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
        x = np.minimum(np.maximum(x, low[owner]), high[owner])
        y = self.at(owner, x, "right")
        if np.isfinite(y).all():
            return y
        y = np.where(np.isfinite(y), y, self.at(owner, x, "left"))
        return np.where(np.isfinite(y), y, self.y[self.first[owner]])

    @np.errstate(invalid="ignore", divide="ignore")
    def _between_vertices(self, owner: Ints, x: Floats, side: Side, index: Ints) -> Floats:
        first, last = self.first[owner], self.last[owner]
        near, far = np.maximum(index - 1, first), np.minimum(index, last)
        if side == "left":
            near, far = far, near
        x_near, y_near = self.x[near], self.y[near]
        inside = (self.y[far] - y_near) * ((x - x_near) / (self.x[far] - x_near))
        if not np.count_nonzero(near == far):
            return np.asarray(y_near + inside)
        steepness = np.where(index <= first, self.left[owner], self.right[owner])
        beyond = np.where(steepness > 0, steepness * (x_near - x), 0)
        wall = np.where(index <= first, np.inf, -np.inf)
        return y_near + np.where(near != far, inside, np.where(np.isinf(steepness), wall, beyond))

    def between(self, low: Floats, high: Floats) -> "Curves":
        """The curves with walls at `low` and `high`, which may be infinite."""
        if not (np.count_nonzero(low > -np.inf) or np.count_nonzero(high < np.inf)):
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

    def without_repeats(self) -> "Curves":
        kept = np.ones(self.x.size, bool)
        kept[1:] = (self.x[1:] != self.x[:-1]) | (self.y[1:] != self.y[:-1])
        kept[self.first] = True
        counts = np.add.reduceat(kept, self.first, dtype=np.intp)
        return Curves(self.x[kept], self.y[kept], counts, self.left, self.right)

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
        if len(other) < len(self):
            other = other.take(np.zeros(len(self), np.intp))
        low = np.maximum(self.domain[0], other.domain[0])
        high = np.maximum(low, np.minimum(self.domain[1], other.domain[1]))
        one, two = self._held(low, high), other._held(low, high)
        # Where both have a vertex, those of the first come first.
        index = one.search(two.owner, two.x, "right")
        y_two = two.y + one._between_vertices(two.owner, two.x, "right", index)
        y_one = one.y + two._at_vertices_of(one, index)

        index += np.arange(index.size)
        x, y = np.empty((2, one.x.size + two.x.size))
        rest = np.ones(x.size, bool)
        rest[index] = False
        x[index], y[index], x[rest], y[rest] = two.x, y_two, one.x, y_one
        ends = self.left + other.left, self.right + other.right
        return Curves(x, y, one.counts + two.counts, *ends)

    def _held(self, low: Floats, high: Floats) -> "Curves":
        """The part from `low` to `high`, with level ends in place of walls."""
        part = self.between(low, high)
        x = part.x
        if np.count_nonzero(low == high):
            x = np.where((low == high)[part.owner], low[part.owner], x)
        return Curves(x, part.y, part.counts, *part.slopes)

    def _at_vertices_of(self, many: "Curves", index: Ints) -> Floats:
        """The limits from the left at all vertices of `many`, among which ours fall at `index`."""
        run = np.ones(self.x.size)
        steepness = np.zeros(self.x.size)
        np.subtract(self.x[1:], self.x[:-1], out=run[1:])
        np.divide(self.y[:-1] - self.y[1:], run[1:], out=steepness[1:], where=run[1:] > 0)
        steepness[self.first] = self.left
        # Each vertex serves those up to it, and the last of a curve once more for those beyond.
        beyond = self.last + np.arange(1, len(self) + 1)
        copies = np.ones(self.x.size, np.intp)
        copies[self.last] = 2
        x, y, steepness = (each.repeat(copies) for each in (self.x, self.y, steepness))
        stop = index.repeat(copies)
        steepness[beyond], stop[beyond] = self.right, many.last + 1
        stop[1:] -= stop[:-1].copy()
        return y.repeat(stop) + steepness.repeat(stop) * (x.repeat(stop) - many.x)

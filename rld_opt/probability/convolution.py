"""Adding an independent random shift to each of many measures.

Likely discrete outcomes make exact copies, and the rest goes onto a lattice. How a row is treated
depends on that row alone.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints, sums
from rld_opt.probability.lattice import normal_kernels, normal_tables, on_lattices, table_kernels
from rld_opt.probability.measure import Measure, Measures, Pieces
from rld_opt.probability.rows import distinct, is_every_row

_LIKELY = 0.01
"""An outcome with this share of the mass makes a jump or a kink that is worth keeping exact."""
_FEW = 40
_ONE_LATTICE = 2**15
"""Steps that a measure may span before its tails go onto coarser lattices."""
_TAIL = 1e-3


class Budget(NamedTuple):
    """The most pieces that exact copies may add up to."""

    any_copies: int
    few_copies: int = 0
    """A larger allowance for up to `_FEW` copies, which a lattice would blur most."""

    def copies_of(self, pieces: Ints) -> Ints:
        pieces = np.maximum(pieces, 1)
        return np.maximum(self.any_copies // pieces, np.minimum(self.few_copies // pieces, _FEW))


class Shift(Protocol):
    """What a convolution needs of a distribution."""

    mean: float
    std: float
    is_normal: bool

    @property
    def measure(self) -> Measure: ...
    @property
    def reach(self) -> tuple[float, float]: ...


class Shifts(NamedTuple):
    """The distribution that each row is convolved with, and the step of its lattice."""

    distributions: Sequence[Shift]
    kind: Ints
    """Which of the `distributions` each row has."""
    step: Floats
    mean: Floats
    std: Floats
    low: Floats
    """Where the distribution's table begins. It ends at `high`."""
    high: Floats
    normal: Flags

    @staticmethod
    def of(distributions: Sequence[Shift], kind: Ints, step: Floats) -> "Shifts":
        facts = [(each.mean, each.std, *each.reach, each.is_normal) for each in distributions]
        mean, std, low, high, normal = np.array(facts)[kind].T
        return Shifts(distributions, kind, step, mean, std, low, high, normal > 0)

    def take(self, rows: Ints) -> "Shifts":
        if is_every_row(rows, self.kind.size):
            return self
        columns: list[Any] = [column[rows] for column in self[1:]]
        return Shifts(self.distributions, *columns)

    def smooth(self, pieces: Pieces) -> Flags:
        """The rows whose convolution with `pieces` is normal, and fits on one lattice."""
        least, most = pieces.extent
        return self.normal & (least <= most) & (most - least <= _ONE_LATTICE * self.step)

    def tables(self, rows: Ints) -> Pieces:
        """The distributions of those rows."""
        used, which = np.unique(self.kind[rows], return_inverse=True)
        return Measures.stack([self.distributions[at].measure for at in used]).pieces().take(which)


def convolve(
    pieces: Pieces, shifts: Shifts, budget: Budget, centre: Floats | None = None
) -> Measures:
    """The measure of x + e in each row.

    A very wide one is finest around its `centre`, or around its median where that is NaN.
    """
    smooth, parts = shifts.smooth(pieces), []
    least, most = pieces.extent
    lone = smooth & (least == most)
    if (rows := lone.nonzero()[0]).size:
        own, mass = shifts.take(rows), np.bincount(pieces.row, pieces.mass)[rows]
        parts.append((rows, normal_tables(least[rows] + own.mean, own.std, mass, own.step)))
    if (rows := (smooth ^ lone).nonzero()[0]).size:
        own = shifts.take(rows)
        kernels = normal_kernels(own.mean, own.std, own.high - own.mean, own.step)
        parts.append((rows, on_lattices(pieces.take(rows), kernels, own.step)))
    if (rows := (least > most).nonzero()[0]).size:
        parts.append((rows, pieces.take(rows).measures()))
    if (rows := (smooth ^ (least <= most)).nonzero()[0]).size:
        centre = np.full(pieces.rows, np.nan) if centre is None else centre
        parts.append(
            (rows, _with_tables(pieces.take(rows), shifts.take(rows), budget, centre[rows]))
        )
    return Measures.gather(parts)


def _with_tables(pieces: Pieces, shifts: Shifts, budget: Budget, centre: Floats) -> Measures:
    """Copy the pieces for the shift's likely outcomes, and the rest of it for their own."""
    first, kind = distinct(shifts.kind)
    tables = shifts.tables(first)
    room = np.maximum(budget.copies_of(pieces.counts), 1)
    least_mass = _least_mass_to_copy(tables, kind, room)
    first, table = distinct(kind, least_mass, shifts.step)
    outcomes, rest = _split(tables.take(kind[first]), least_mass[first])
    exact = [pieces.copies(outcomes.take(table))] if len(outcomes) else []

    unfinished, rows = rest.counts[table] > 0, np.arange(pieces.rows)
    # A normal distribution leaves no kink to keep.
    room = budget.copies_of(rest.counts[table]) * ~shifts.normal
    pieces = pieces[unfinished[pieces.row]]
    outcomes, pieces = _split(pieces, _least_mass_to_copy(pieces, rows, room))
    if len(outcomes):
        exact.append(rest.copies(outcomes, of=table))

    # A normal distribution is here for being narrow, and its table needs a finer step.
    step = np.where(shifts.normal, shifts.step / 5, shifts.step)
    parts = _spread(pieces, rest, table, step, centre)
    summed = pieces.counts == 0
    for heap in exact:
        summed[heap.row] = True
    if (rows := summed.nonzero()[0]).size:
        for own, spread in parts:
            (also,) = summed[own].nonzero()
            exact.append(spread.take(also).pieces().moved_to(own[also], pieces.rows))
        heap = Pieces.join(exact or [pieces]).moved_to(summed.cumsum() - 1, rows.size)
        parts = [*(parts if rows.size < pieces.rows else []), (rows, heap.measures())]
    return Measures.gather(parts)


def _least_mass_to_copy(pieces: Pieces, row: Ints, room: Ints) -> Floats:
    """For each `row`: all its outcomes if there is `room`, or else the likely ones, or none."""
    point, likely = (
        pieces.left == pieces.right,
        _LIKELY * sums(pieces.row, pieces.mass, pieces.rows),
    )
    every, some = (
        np.bincount(pieces.row[chosen], minlength=pieces.rows)[row]
        for chosen in (point, point & (pieces.mass >= likely[pieces.row]))
    )
    return np.where(every <= room, 0, np.where(some <= room, likely[row], np.inf))


def _split(pieces: Pieces, least_mass: Floats) -> tuple[Pieces, Pieces]:
    """The outcomes that have at least that mass, and the rest."""
    chosen = (pieces.left == pieces.right) & (pieces.mass >= least_mass[pieces.row])
    return pieces[chosen], pieces[~chosen]


def _spread(
    pieces: Pieces, tables: Pieces, table: Ints, step: Floats, centre: Floats
) -> list[tuple[Ints, Measures]]:
    """The rows that have pieces, convolved with their tables on lattices."""
    if not len(pieces):
        return []
    (least, most), (low, high) = pieces.extent, tables.extent
    wide = np.maximum(most - least, (high - low)[table]) > _ONE_LATTICE * step
    parts = []
    if (rows := ((least <= most) & ~wide).nonzero()[0]).size:
        kernels = table_kernels(tables, table[rows], step[rows])
        parts.append((rows, on_lattices(pieces.take(rows), kernels, step[rows])))
    for rows in ((least <= most) & wide).nonzero()[0][:, None]:
        rings = _in_rings(
            pieces.take(rows), tables.take(table[rows]), step[rows[0]], centre[rows[0]]
        )
        parts.append((rows, rings))
    # A lattice blurs by a step or two, which must not make the impossible possible.
    for rows, (points, _, counts) in parts:
        ends = least[rows] + low[table[rows]], most[rows] + high[table[rows]]
        points.clip(ends[0].repeat(counts), ends[1].repeat(counts), points)
    return parts


def _in_rings(one: Pieces, other: Pieces, step: float, centre: float) -> Measures:
    """Two wide measures convolved: their cores on a fine lattice, their tails on coarser ones."""
    (middle, reach), (other_middle, other_reach) = _core(one), _core(other)
    if not np.isnan(centre):
        middle, reach = centre, np.inf
    needed = max(reach, other_reach)
    radius = min(max(needed, 2**12 * step), 2**16 * step)
    farthest = max(_farthest(one, middle), _farthest(other, other_middle))

    def ball(pieces: Pieces, at: float, radius: float) -> Pieces:
        return pieces.within(at - radius, at + radius)

    def ring(pieces: Pieces, at: float, radius: float) -> Pieces:
        sides = [(at - 4 * radius, at - radius), (at + radius, at + 4 * radius)]
        return Pieces.join([pieces.within(*side) for side in sides])

    pairs = [(ball(one, middle, radius), ball(other, other_middle, radius), step)]
    points = 2**11  # A high penalty puts a threshold into the first rings, so they are finer.
    while radius <= farthest:
        coarse = max(step, radius / (2**14 if radius < needed else points))
        points = points if radius < needed else max(points // 2, 2**8)
        pairs.append((ring(one, middle, radius), ball(other, other_middle, 4 * radius), coarse))
        pairs.append((ball(one, middle, radius), ring(other, other_middle, radius), coarse))
        radius *= 4
    heaps, only = [], np.zeros(1, np.intp)
    for first, second, spacing in pairs:
        if len(first) and len(second):
            steps = np.array([spacing])
            heaps.append(on_lattices(first, table_kernels(second, only, steps), steps).pieces())
    return Pieces.join(heaps).measures()


def _core(pieces: Pieces) -> tuple[float, float]:
    """The median, and the distance from it that holds all but the tails."""
    order = np.argsort(pieces.left)
    cumulative = np.cumsum(pieces.mass[order])
    shares = np.array([_TAIL, 0.5, 1 - _TAIL]) * cumulative[-1]
    low, middle, high = order[np.searchsorted(cumulative, shares)]
    median = float(pieces.left[middle] + pieces.right[middle]) / 2
    return median, float(max(median - pieces.left[low], pieces.right[high] - median))


def _farthest(pieces: Pieces, centre: float) -> float:
    return float(max(centre - pieces.left.min(), pieces.right.max() - centre))

"""Adding an independent random shift to a measure: exactly for atoms, by FFT for the rest."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from rld_opt.arrays import Floats
from rld_opt.probability.measure import Measure, Pieces

_HEAVY = 0.01
"""An atom with this share of the mass makes a jump or a kink that is worth keeping exact."""
_ONE_LATTICE = 2**15
"""Steps that a measure may span before its tails go onto coarser lattices."""
_SHORT = 64
"""A lattice of at most this many points is convolved faster by plain sums than by FFT."""
_POINT = 2.0**-200
"""The width of an atom, in steps, so that it has a density like any other piece."""
_TAIL = 1e-3
_ROUNDING = 1e-14
_NOISE = 1e-15
"""What the FFT may leave where there is no weight, as a share of the largest."""


@dataclass(frozen=True, eq=False)
class Lattice:
    """Weights at `origin`, `origin + step`, and so on."""

    origin: float
    step: float
    weights: Floats
    _spectra: dict[int, NDArray[np.complex128]] = field(default_factory=dict)

    def spectrum(self, size: int) -> NDArray[np.complex128]:
        if size not in self._spectra:
            self._spectra[size] = np.fft.rfft(self.weights, size)
        return self._spectra[size]

    def convolved(self, other: "Lattice") -> Floats:
        """The weights of the sum of the two."""
        if min(self.weights.size, other.weights.size) <= _SHORT:
            return np.convolve(self.weights, other.weights)
        count = self.weights.size + other.weights.size - 1
        eighth = 1 << ((count - 1).bit_length() - 3)
        size = eighth * (5 if count <= 5 * eighth else 6 if count <= 6 * eighth else 8)
        return np.fft.irfft(self.spectrum(size) * other.spectrum(size), size)[:count]


@dataclass(eq=False)
class Convolution:
    """Convolves measures with one law, and keeps the work on the law for the next measure."""

    tabulate: Callable[[], Pieces]
    """Gives the law. A smooth one seldom has to."""
    reach: tuple[float, float]
    """Where the law's table begins and ends."""
    step: float
    """The lattice's spacing."""
    budget: int
    """The most pieces that exact copies may add up to."""
    smooth: Callable[[float], Lattice] | None = None
    """For a law with a smooth density, which leaves no kink to keep: its lattice by step."""
    _splits: dict[int, tuple[Pieces, Pieces]] = field(default_factory=dict)
    _kernels: dict[Pieces | None, Lattice] = field(default_factory=dict)

    @cached_property
    def _atoms(self) -> "_Atoms":
        return _Atoms(self.tabulate())

    def __call__(self, pieces: Pieces, centre: float | None = None) -> Measure:
        """The measure of x + e. It is finest around `centre`, by default the median of x."""
        if not len(pieces):
            return pieces.measure()
        if self.smooth:
            return self._on_lattices(pieces, None, centre)
        count = self._atoms.fitting(max(self.budget // len(pieces), 1))
        if count not in self._splits:
            self._splits[count] = self._atoms.split(count)
        atoms, rest = self._splits[count]
        exact = [pieces.copies(atoms.left, atoms.mass)] if count else []
        if len(rest) and (room := self.budget // len(rest)):
            own = _Atoms(pieces)
            if count := own.fitting(room):
                atoms, pieces = own.split(count)
                exact.append(rest.copies(atoms.left, atoms.mass))
        if not (len(rest) and len(pieces)):
            return Pieces.join(exact).measure()
        spread = self._on_lattices(pieces, rest, centre)
        return Pieces.join([*exact, spread.pieces()]).measure() if exact else spread

    def _on_lattices(self, pieces: Pieces, part: Pieces | None, centre: float | None) -> Measure:
        """The convolution with a `part` of the law, or with all of a smooth one."""
        least, most = pieces.left.min(), pieces.right.max()
        low, high = self.reach
        if max(high - low, most - least) > _ONE_LATTICE * self.step:
            rings = _in_rings(pieces, part or self._atoms.pieces, self.step, centre)
            table = Pieces.join([ring.pieces() for ring in rings]).measure()
        else:
            if part not in self._kernels:
                kernel = self.smooth or partial(_kernel, part or self._atoms.pieces)
                self._kernels[part] = kernel(self.step)
            table = _multiply(_lattice(pieces, self.step), self._kernels[part])
        # A lattice blurs by a step or two, which must not make the impossible possible.
        if least + low <= table.points[0] and table.points[-1] <= most + high:
            return table
        return Measure(table.points.clip(least + low, most + high), table.cumulative)


class _Atoms:
    """The atoms of a measure, heaviest first."""

    def __init__(self, pieces: Pieces) -> None:
        self.pieces = pieces
        index = np.flatnonzero(pieces.left == pieces.right)
        self.index = index[np.argsort(-pieces.mass[index], kind="stable")]
        self.heavy = int(np.count_nonzero(pieces.mass[index] >= _HEAVY * pieces.mass.sum()))

    def fitting(self, room: int) -> int:
        """How many to copy exactly: all if there is room, or else the heavy ones."""
        return self.index.size if self.index.size <= room else min(self.heavy, room)

    def split(self, count: int) -> tuple[Pieces, Pieces]:
        rest = np.ones(len(self.pieces), bool)
        rest[self.index[:count]] = False
        return self.pieces[~rest], self.pieces[rest]


def _lattice(pieces: Pieces, step: float, added_variance: float = 0.0) -> Lattice:
    """Each cell's mass on its three nearest points, keeping its mean and its variance."""
    origin, mass = float(pieces.left.min()), pieces.mass
    if mass.size == 1 and pieces.right[0] == origin and not added_variance:
        return Lattice(origin, step, mass)
    left, right = (pieces.left - origin) / step + 0.5, (pieces.right - origin) / step + 0.5
    cell = left.astype(np.intp)
    counts = right.astype(np.intp) - cell + 1
    ends = counts.cumsum()
    density = mass / (right - left + _POINT)
    cell = (cell + counts - ends).repeat(counts) + np.arange(ends[-1])
    edge = cell.astype(float)
    left = np.maximum(left.repeat(counts) - edge, 0.0)
    width = np.minimum(right.repeat(counts) - edge, 1.0) - left
    mass, middle = density.repeat(counts) * (width + _POINT), left + (width - 1) / 2
    zeroth, first = np.bincount(cell, mass), np.bincount(cell, mass * middle)
    second = np.bincount(cell, mass * (middle * middle + width * width / 12))
    if added_variance:
        second = second + added_variance * zeroth
    weights = np.zeros(zeroth.size + 2)
    weights[:-2] = (second - first) / 2
    weights[1:-1] += zeroth - second
    weights[2:] += (second + first) / 2
    return Lattice(origin - step, step, weights)


def _kernel(law: Pieces, step: float) -> Lattice:
    """A law's lattice, less the variance that `_multiply` adds by spreading each weight."""
    return _lattice(law, step, added_variance=-1 / 12)


def _multiply(lattice: Lattice, kernel: Lattice) -> Measure:
    """The convolution of two lattices, with each weight spread evenly over its cell."""
    weights = lattice.convolved(kernel)
    cumulative = np.zeros(weights.size + 1)
    if weights.min() > -_NOISE * weights.max():
        np.maximum(weights, 0).cumsum(out=cumulative[1:])
    else:
        weights.cumsum(out=cumulative[1:])
        cumulative = _levelled(cumulative)
    # Tails that hold only rounding would otherwise grow with every market.
    total = float(cumulative[-1])
    first, last = cumulative.searchsorted((_ROUNDING * total, (1 - _ROUNDING) * total)).tolist()
    first = max(first - 1, 0)
    cumulative = cumulative[first : last + 1]
    cumulative[0], cumulative[-1] = 0, total
    start = lattice.origin + kernel.origin - lattice.step / 2
    return Measure(start + lattice.step * np.arange(first, last + 1.0), cumulative)


def _levelled(cumulative: Floats) -> Floats:
    """Small negative weights make a sum wobble. Levelling it from both ends adds no bias."""
    cumulative = np.minimum(np.maximum(cumulative, 0), max(cumulative[-1], 0.0))
    from_the_end = np.minimum.accumulate(cumulative[::-1])[::-1]
    return np.asarray((np.maximum.accumulate(cumulative) + from_the_end) / 2)


def _in_rings(one: Pieces, other: Pieces, step: float, centre: float | None) -> Iterator[Measure]:
    """The convolution of wide measures: their cores on a fine lattice, their tails on coarser."""
    (middle, reach), (other_middle, other_reach) = _core(one), _core(other)
    if centre is not None:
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
    for first, second, spacing in pairs:
        if len(first) and len(second):
            yield _multiply(_lattice(first, spacing), _kernel(second, spacing))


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

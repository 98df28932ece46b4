"""Adding an independent random shift to a measure: exactly for atoms, by FFT for the rest."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from rld_opt.model.measure import Measure, Pieces
from rld_opt.model.values import Floats

_HEAVY = 0.01
"""An atom with this share of the mass makes a jump or a kink that is worth keeping exact."""
_ONE_LATTICE = 2**15
"""Steps that a measure may span before its tails go onto coarser lattices."""
_TAIL = 1e-3


@dataclass(frozen=True, eq=False)
class Lattice:
    """Weights at `origin`, `origin + step`, and so on."""

    origin: float
    step: float
    weights: Floats


@dataclass(eq=False)
class Convolution:
    """Convolves measures with one law, and keeps the work on the law for the next measure."""

    law: Pieces
    step: float
    """The lattice's spacing."""
    budget: int
    """The most pieces that exact copies may add up to."""
    smooth: Callable[[float], Lattice] | None = None
    """For a law with a smooth density, which leaves no kink to keep: its lattice by step."""
    _splits: dict[int, tuple[Pieces, Pieces]] = field(default_factory=dict)
    _kernels: dict[Pieces, Lattice] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._atoms = _Atoms(self.law) if self.smooth is None else None
        self._reach = float(self.law.left.min()), float(self.law.right.max())

    def __call__(self, pieces: Pieces, centre: float | None = None) -> Measure:
        """The measure of x + e. It is finest around `centre`, by default the median of x."""
        exact, rest = [], self.law
        if self._atoms is not None and len(pieces):
            count = self._atoms.fitting(max(self.budget // len(pieces), 1))
            if count not in self._splits:
                self._splits[count] = self._atoms.split(count)
            atoms, rest = self._splits[count]
            if count:
                exact.append(pieces.copies(atoms.left, atoms.mass))
            if len(rest) and (room := self.budget // len(rest)):
                own = _Atoms(pieces)
                if count := own.fitting(room):
                    atoms, pieces = own.split(count)
                    exact.append(rest.copies(atoms.left, atoms.mass))
        spread = list(self._on_lattices(pieces, rest, centre)) if len(rest) and len(pieces) else []
        if len(spread) == 1 and not exact:
            return spread[0]
        return Pieces.join(exact + [part.pieces() for part in spread] or [pieces]).measure()

    def _on_lattices(self, pieces: Pieces, law: Pieces, centre: float | None) -> Iterator[Measure]:
        least, most = pieces.left.min(), pieces.right.max()
        if max(self._reach[1] - self._reach[0], most - least) > _ONE_LATTICE * self.step:
            yield from _in_rings(pieces, law, self.step, centre)
            return
        if law not in self._kernels:
            smooth = self.smooth
            self._kernels[law] = smooth(self.step) if smooth else _kernel(law, self.step)
        table = _multiply(_lattice(pieces, self.step), self._kernels[law])
        # A lattice blurs by a step or two, which must not make the impossible possible.
        low, high = least + self._reach[0], most + self._reach[1]
        yield Measure(np.minimum(np.maximum(table.points, low), high), table.cumulative)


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
    origin = float(pieces.left.min())
    left, right = (pieces.left - origin) / step + 0.5, (pieces.right - origin) / step + 0.5
    cell = left.astype(np.intp)
    counts = right.astype(np.intp) - cell + 1
    size = int(right.max()) + 1
    mass = pieces.mass
    if (total := int(counts.sum())) > len(pieces):
        source = np.repeat(np.arange(len(pieces)), counts)
        cell = (cell + counts - np.cumsum(counts))[source] + np.arange(total)
        whole = (right - left)[source]
        left, right = np.maximum(left[source], cell), np.minimum(right[source], cell + 1)
        mass = mass[source] * np.divide(right - left, whole, out=np.ones(total), where=whole > 0)
    middle, width = (left + right - 1) / 2 - cell, right - left
    zeroth = np.bincount(cell, mass, size)
    first = np.bincount(cell, mass * middle, size)
    second = np.bincount(cell, mass * (middle * middle + width * width / 12), size)
    second = second + added_variance * zeroth
    weights = np.zeros(size + 2)
    weights[:-2] = (second - first) / 2
    weights[1:-1] += zeroth - second
    weights[2:] += (second + first) / 2
    return Lattice(origin - step, step, weights)


def _kernel(law: Pieces, step: float) -> Lattice:
    """A law's lattice, less the variance that `_multiply` adds by spreading each weight."""
    return _lattice(law, step, added_variance=-1 / 12)


def _multiply(lattice: Lattice, kernel: Lattice) -> Measure:
    """The convolution of two lattices, with each weight spread evenly over its cell."""
    count = lattice.weights.size + kernel.weights.size - 1
    size = 1 << (count - 1).bit_length()
    size = size * 3 // 4 if size * 3 // 4 >= count else size
    spectrum = np.fft.rfft(lattice.weights, size) * np.fft.rfft(kernel.weights, size)
    cumulative = np.zeros(count + 1)
    np.cumsum(np.fft.irfft(spectrum, size)[:count], out=cumulative[1:])
    # Small negative weights make the sum wobble. Levelling it from both ends adds no bias.
    total = max(cumulative[-1], 0.0)
    cumulative = np.minimum(np.maximum(cumulative, 0), total)
    rising = np.maximum.accumulate(cumulative) + np.minimum.accumulate(cumulative[::-1])[::-1]
    start = lattice.origin + kernel.origin - lattice.step / 2
    return Measure(start + lattice.step * np.arange(count + 1), rising / 2)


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
    while radius <= farthest:
        coarse = max(step, radius / (2**14 if radius < needed else 2**8))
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

"""Many convolutions at once by FFT, each on a lattice with a step and a length of its own."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rld_opt.arrays import Floats, Ints, ranges, sums
from rld_opt.probability.measure import Measures, Pieces
from rld_opt.probability.rows import running_sums

_POINT = 2.0**-200
"""The width of a point mass, in steps, so that it has a density like any other piece."""
_ROUNDING = 1e-14
_TABLE_REACH = 7.65
"""The standard deviations beyond which a normal tail holds less than that."""
_THIRD_MOMENT = np.array([1, -2, 0, 2, -1]) / 12
_SIZES = np.sort(np.outer([4, 5, 6], 2 ** np.arange(2, 30)), axis=None)
"""Lengths at which the FFT is fast."""


class Kernels(NamedTuple):
    """What each row is convolved with. It lies between `low` and `high`."""

    low: Floats
    high: Floats
    spectra: Callable[[Ints, int], NDArray[np.inexact]]
    """The Fourier transforms for some rows and a length."""
    lead: Ints | int
    """The steps by which a kernel begins before the point that its transform takes as zero."""
    origin: Floats
    """That point."""
    smooth: bool


def normal_kernels(mean: Floats, std: Floats, reach: Floats, step: Floats) -> Kernels:
    """Normal distributions, less the variance that the lattice adds: 1/4 + 1/12 of step squared."""
    variance = (std / step) ** 2 - 1 / 3

    def spectra(rows: Ints, size: int) -> Floats:
        own = variance[rows].tolist()
        return np.array(
            [_normal_spectrum(each, size) for each in (own if len({*own}) > 1 else own[:1])]
        )

    return Kernels(mean - reach, mean + reach, spectra, (reach / step).astype(np.intp), mean, True)


@lru_cache(64)
def _normal_spectrum(variance: float, size: int) -> Floats:
    frequency = np.arange(size // 2 + 1) * (2 * np.pi / size)
    return np.exp(np.maximum(-0.5 * variance * frequency**2, -100))


def table_kernels(tables: Pieces, table: Ints, step: Floats) -> Kernels:
    """For each row the row `table` of `tables`. Rows with one table have one step."""
    low, high = tables.extent
    steps = np.empty(tables.rows)
    steps[table] = step

    def spectra(rows: Ints, size: int) -> NDArray[np.complex128]:
        used, which = np.unique(table[rows], return_inverse=True)
        starts = size * np.arange(used.size)
        # Spreading each weight of the result over its cell will add the 1/12 again.
        weights = _weights(
            tables.take(used), low[used], steps[used], starts, size * used.size, -1 / 12
        )
        return np.fft.rfft(weights.reshape(-1, size))[which if used.size > 1 else 0]

    return Kernels(low[table], high[table], spectra, 0, low[table] - step, False)


def on_lattices(pieces: Pieces, kernels: Kernels, step: Floats) -> Measures:
    """Each row of `pieces` convolved with its kernel. A weight is spread evenly over its cell."""
    least, most = pieces.extent
    if kernels.smooth:
        # The result is read at zero most, so let a point of it fall there.
        least = least - ((least + kernels.origin) / step - 0.5) % 1 * step
    length = (most - least + kernels.high - kernels.low) / step + 9
    sizes = _SIZES[_SIZES.searchsorted(length)]
    order = sizes.argsort(kind="stable")
    starts, ends = np.empty_like(sizes), np.add.accumulate(sizes[order])
    starts[order] = ends - sizes[order]
    # A quarter more variance makes the weights those of a spline, which vary least with where in
    # its cell the mass lies. Only a smooth kernel can give that quarter back.
    flat = _weights(pieces, least, step, starts + kernels.lead + 1, ends[-1], kernels.smooth / 4)

    first, last = np.empty((2, sizes.size), np.intp)
    for size in sorted(set(sizes.tolist())):
        (rows,) = (sizes == size).nonzero()
        table = flat[starts[rows[0]] :][: size * rows.size].reshape(-1, size)
        spectrum = np.fft.rfft(table)
        spectrum *= kernels.spectra(rows, size)
        _accumulate(np.fft.irfft(spectrum, size), kernels.smooth, out=table)
        # Tails that hold only rounding would otherwise grow with every market.
        total = table[:, -1:]
        first[rows] = np.maximum((table >= _ROUNDING * total).argmax(axis=1) - 1, 0)
        last[rows] = (table >= (1 - _ROUNDING) * total).argmax(axis=1)
    counts = last + 1 - first
    flat[starts + last] = flat[starts + sizes - 1]
    flat[starts + first] = 0
    index = ranges(first, counts)
    zero = least + kernels.origin - (kernels.lead + 1.5) * step
    points = zero.repeat(counts) + step.repeat(counts) * index
    return Measures(points, flat[index + starts.repeat(counts)], counts)


def normal_tables(centre: Floats, std: Floats, mass: Floats, step: Floats) -> Measures:
    """What `on_lattices` would make of one point mass and a normal kernel, written down at once."""
    half = (_TABLE_REACH * std / step).astype(np.intp)
    counts = 2 * half + 2
    points = ranges((centre // step).astype(np.intp) - half, counts) * step.repeat(counts)
    distance = points - (centre + step / 2).repeat(counts)
    weights = np.exp(distance * distance * (-0.5 / (std * std - step * step / 12)).repeat(counts))
    ends = np.add.accumulate(counts)
    weights[ends - counts] = 0
    cumulative = running_sums(weights, counts)
    return Measures(points, cumulative * (mass / cumulative[ends - 1]).repeat(counts), counts)


def _weights(
    pieces: Pieces, origin: Floats, step: Floats, starts: Ints, size: int, added_variance: float
) -> Floats:
    """Each cell's mass on its three nearest points, keeping its mean and its variance.

    A row's `origin` falls on the point after its start.
    """
    row = pieces.row if pieces.rows > 1 else 0
    origin, step = origin[row], step[row]
    left, right = (pieces.left - origin) / step + 0.5, (pieces.right - origin) / step + 0.5
    cell = left.astype(np.intp)
    counts = right.astype(np.intp) - cell + 1
    density = pieces.mass / (right - left + _POINT)
    edge = ranges(cell, counts)
    cell = edge + (starts[row].repeat(counts) if pieces.rows > 1 else starts[0])
    edge = edge.astype(float)
    low, width, mass = (each.repeat(counts) for each in (left, right, density))
    # In place, as these are the longest arrays of the whole solver.
    np.maximum(np.subtract(low, edge, out=low), 0, out=low)
    np.minimum(np.subtract(width, edge, out=width), 1, out=width)
    width -= low
    middle = np.add(low, (width - 1) / 2, out=low)
    mass *= width + _POINT
    spread = np.multiply(width, width / 12, out=width)
    square = middle * middle + spread
    moment = np.multiply(middle, mass, out=middle)
    zeroth, first, second = (sums(cell, each, size) for each in (mass, moment, mass * square))
    second += added_variance * zeroth
    lower, upper = (second - first) / 2, (second + first) / 2
    lower[1:] += (zeroth - second)[:-1]
    lower[2:] += upper[:-2]
    if added_variance > 0:
        # The two points on either side also take what the third moment still lacks.
        third = sums(cell, moment * (square + 2 * spread - 0.25), size)
        lower += np.correlate(third, _THIRD_MOMENT, "full")[1:-3]
    return lower


def _accumulate(weights: Floats, smooth: bool, out: Floats) -> None:
    """Write the mass up to each point, which must never fall."""
    if smooth:
        np.add.accumulate(np.maximum(weights, 0, out=weights), axis=1, out=out)
        return
    # Small negative weights make a sum wobble. Levelling it from both ends adds no bias.
    weights.cumsum(axis=1, out=out)
    out.clip(0, np.maximum(out[:, -1:], 0), out)
    from_the_end = np.minimum.accumulate(out[:, ::-1], axis=1)[:, ::-1]
    np.maximum.accumulate(out, axis=1, out=out)
    out += from_the_end
    out /= 2

"""Tables of SciPy's distribution functions that keep their tails and their mean."""

import math
from typing import Any

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.probability.measure import Measure, Pieces

_TAIL = 1e-11
"""The chance beyond each end of a table. One last piece holds it, at its mean."""
_QUANTILE_ERROR = 4e-6
_MOST_POINTS = 60_000
_MOST_REACH = 2**20
"""How far from its mean a discrete distribution is listed value by value."""
_BINS = 2048
"""In a wider one, a bin is narrower by this factor than its distance from the mean or an end."""


def discrete_table(source: Any) -> Measure:
    """A distribution on the integers, out to where its tails vanish."""
    low, high = map(float, source.support())
    mean, reach = float(source.mean()), 64
    while reach <= _MOST_REACH:
        values = np.arange(max(low, mean // 1 - reach), min(high, mean // 1 + reach) + 1)
        chances = source.pmf(values)
        cut_off = chances[0] * (values[0] > low) + chances[-1] * (values[-1] < high)
        if cut_off * reach < 1e-16 and chances.sum() > 1 - 1e-6:
            return Measure.of_outcomes(values, chances * (chances > 1e-18))
        reach *= 4
    return _in_bins(source, low, mean, high)


def _in_bins(source: Any, low: float, mean: float, high: float) -> Measure:
    """A very wide one. It takes only the chances of single values, as SciPy may sum all others."""
    far = np.exp(np.arange(math.log(_BINS), math.log(2**52), 1 / _BINS)).round()
    distances = np.concatenate([np.arange(_BINS), far])
    anchors = [anchor for anchor in (low, mean // 1, high + 1) if math.isfinite(anchor)]
    edges = np.add.outer(anchors, [-distances, distances])
    edges = np.unique(edges.clip(low, high + 1))
    first, last, middle = edges[:-1], edges[1:] - 1, (edges[:-1] + edges[1:] - 1) / 2
    chances = np.nan_to_num(source.pmf([first, np.floor(middle), np.ceil(middle), last]))
    mass = np.diff(edges) * ([1, 2, 2, 1] @ chances)
    mass /= mass.sum()

    half = (last > first) / 2
    left, right = np.maximum(first - half, low), np.minimum(last + half, high)
    (tail,) = (mass[::-1].cumsum()[::-1] < _TAIL).nonzero()
    if beyond := mass[tail].sum():
        # A heavy tail holds a part of the mean even beyond the last bin.
        lacking = mean - mass @ middle
        lacking *= high == math.inf and lacking > 1e-6 * (mass @ np.abs(middle - mean))
        left[tail] = right[tail] = (mass[tail] @ middle[tail] + lacking) / beyond
    return Pieces(left, right, mass, np.zeros(mass.size, np.intp), 1)[mass > 0].distribution()


def continuous_table(source: Any) -> Measure:
    """A continuous distribution function, with vertices wherever a chord would miss a quantile."""
    lower, upper = _quantiles(source)
    chances = np.concatenate([np.geomspace(_TAIL, 0.02, 20), np.linspace(0.04, 0.5, 24)])
    below, above = lower(chances), upper(chances[:-1])
    median, width = below[-1], above[20] - below[20]
    points = np.concatenate([below, above, source.support()])
    points = np.unique(points[np.isfinite(points)])
    cumulative = source.cdf(points)
    halves = source.cdf((points[1:] + points[:-1]) / 2)

    for _ in range(48):
        middles, mass = (points[1:] + points[:-1]) / 2, np.diff(cumulative)
        miss = np.abs(halves - (cumulative[1:] + cumulative[:-1]) / 2)
        rarity = np.maximum(np.minimum(halves, 1 - halves), _TAIL)
        allowed = (
            _QUANTILE_ERROR * (width / 3 + np.abs(middles - median)) * (1 + 1e-5 / rarity) ** 0.5
        )
        # A density with a corner at a cell's middle can hide from the chord, so cap the mass too.
        coarse = (miss * np.diff(points) > allowed * mass) & (miss > 1e-14) | (mass > 0.004)
        split = np.flatnonzero(coarse & (middles > points[:-1]) & (middles < points[1:]))
        if not split.size or points.size > _MOST_POINTS:
            break
        points = np.insert(points, split + 1, middles[split])
        cumulative = np.insert(cumulative, split + 1, halves[split])
        halves = np.insert(halves, split + 1, 0)
        fresh = np.add.outer(split + np.arange(split.size), [0, 1]).ravel()
        halves[fresh] = source.cdf((points[fresh] + points[fresh + 1]) / 2)

    # Moving each middle away from its chord by a third gives the area of Simpson's rule.
    halves += (halves - (cumulative[1:] + cumulative[:-1]) / 2) / 3
    halves = np.clip(halves, cumulative[:-1], cumulative[1:])
    between = np.arange(1, points.size)
    cumulative = np.insert(cumulative, between, halves)
    points = np.insert(points, between, (points[1:] + points[:-1]) / 2)

    low, high = source.support()
    ends = (
        max(low, points[0] - _tail_width(median - below[:2], chances)),
        min(high, points[-1] + _tail_width(above[:2] - median, chances)),
    )
    cumulative = np.maximum.accumulate(np.clip(np.concatenate([[0], cumulative, [1]]), 0, 1))
    return Measure(np.concatenate([ends[:1], points, ends[1:]]), cumulative)


def _quantiles(source: Any) -> tuple[Any, Any]:
    """The quantile functions from below and from above, in either of SciPy's spellings."""
    return (source.ppf, source.isf) if hasattr(source, "ppf") else (source.icdf, source.iccdf)


def tail_index(source: Any) -> float:
    """The least order of moment that a continuous distribution lacks, by its far quantiles."""
    chances = np.array([1e-9, 1e-6, 0.5])
    tails = zip(_quantiles(source), source.support(), strict=True)
    far = [quantile(chances) for quantile, end in tails if math.isinf(end)]
    return min((_power(np.abs(at[:2] - at[2]), chances) for at in far), default=math.inf)


def _power(distances: Floats, chances: Floats) -> float:
    """The exponent of the power law through two far quantiles. Infinite where there is none."""
    if not math.inf > distances[0] > distances[1] > 0:
        return math.inf
    return math.log(chances[1] / chances[0]) / math.log(distances[0] / distances[1])


def _tail_width(distances: Floats, chances: Floats) -> float:
    """The width of an even piece with the mean of the power-law tail beyond two far quantiles."""
    index = _power(distances, chances)
    return float(2 * distances[0] / max(index - 1, 1e-3)) if index < math.inf else 0.0

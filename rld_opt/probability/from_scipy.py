"""Any `scipy.stats` distribution as a law, tabulated so that its tails and its mean are kept."""

import math
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.errors import InputError, located, suggest
from rld_opt.probability.distributions import Discrete, Distribution, normal
from rld_opt.probability.measure import Measure
from rld_opt.values import array, number

_TAIL = 1e-11
"""The chance beyond each end of a table. One last piece holds it, at its mean."""
_QUANTILE_ERROR = 4e-6
_MOST_POINTS = 60_000


def named(name: Any, parameters: Mapping[str, Any]) -> Distribution:
    """The law that `scipy.stats` calls `name`."""
    values: dict[str, Any] = {}
    for key, value in parameters.items():
        with located(key):
            by_unit = (name, key) == ("poisson_binom", "p")
            values[key] = array(value).tolist() if by_unit else number(value)
    scale = values.get("scale", 1.0)
    if scale < 0:
        raise InputError(f"scale: {scale:g} is negative. Give zero or more.")
    if name == "norm" and set(values) <= {"loc", "scale"}:
        return normal(scale, values.get("loc", 0.0))

    from scipy import stats

    families = (stats.rv_continuous, stats.rv_discrete)
    family: Any = getattr(stats, str(name), None)
    if not isinstance(family, families):
        names = [name for name in dir(stats) if isinstance(getattr(stats, name), families)]
        hint = suggest(str(name), ["norm", "laplace", "t", "uniform", "poisson", *names])
        raise InputError(f'scipy.stats has no distribution "{name}". {hint}')
    needed, optional = _parameter_names(family)
    if unknown := [key for key in values if key not in needed + optional]:
        hint = suggest(unknown[0], needed + optional)
        raise InputError(f'"{name}" has no parameter "{unknown[0]}". {hint}')
    if missing := [key for key in needed if key not in values]:
        raise InputError(f'"{name}" needs the parameter "{missing[0]}". Add it.')
    if scale == 0:
        return Discrete([values.get("loc", 0.0)])
    # NumPy draws from a binomial law and its kin only with counts that are integers.
    counts = {key: int(n) for key, n in values.items() if key in ("n", "M", "N") and n % 1 == 0}
    return ScipyDistribution(family(**values | counts), {"distribution": name, **values})


def from_scipy(distribution: Any) -> Distribution:
    """The law of a frozen distribution, or of one of SciPy's random variables."""
    from scipy import stats

    if isinstance(distribution, stats.rv_continuous | stats.rv_discrete):
        if distribution.shapes:
            raise InputError(f'"{distribution.name}" needs its parameters: {distribution.shapes}.')
        distribution = distribution.freeze()
    if not hasattr(distribution, "support"):
        raise InputError(
            f"{type(distribution).__name__} is not the law of one number. "
            "Give a univariate distribution of scipy.stats, or samples."
        )
    if not hasattr(distribution, "dist"):
        return ScipyDistribution(distribution)
    family = distribution.dist
    name: str = family.name
    needed, optional = _parameter_names(family)
    parameters = dict(zip(needed + optional, distribution.args, strict=False)) | distribution.kwds
    if hasattr(family, "xk"):
        return Discrete(family.xk + parameters.get("loc", 0), family.pk)
    if type(family) is type(vars(stats).get(name)):
        return named(name, parameters)
    return ScipyDistribution(distribution)


def _parameter_names(family: Any) -> tuple[list[str], list[str]]:
    needed = [name.strip() for name in family.shapes.split(",")] if family.shapes else []
    return needed, ["loc"] if hasattr(family, "pmf") else ["loc", "scale"]


class ScipyDistribution(Distribution):
    """`factor` times a draw from a SciPy distribution."""

    def __init__(self, source: Any, keys: dict[str, Any] | None = None, factor: float = 1) -> None:
        self._source, self._keys, self._factor = source, keys, factor
        with warnings.catch_warnings(action="ignore"):
            low, high = (float(end) * factor for end in source.support())
            if math.isnan(low):
                raise InputError(
                    "these parameters are outside the distribution's range. Check them."
                )
            self.mean = float(source.mean()) * factor
            variance = float(source.var() if hasattr(source, "var") else source.variance())
            # SciPy's formulas give some laws moments that their tails do not allow.
            moments = 1.001 * _tail_index(source) if math.isfinite(self.mean) else 0
        if moments < 1:
            raise InputError(
                "this law has no mean, so no expected cost exists. Choose one with lighter tails, "
                'such as "t" with df above 1.'
            )
        self.std = math.sqrt(variance) * factor if variance >= 0 and moments >= 2 else math.inf
        self.bounds = (self.mean, self.mean) if variance == 0 else (low, high)

    @cached_property
    def measure(self) -> Measure:
        source = self._source
        with warnings.catch_warnings(action="ignore"):
            discrete = hasattr(source, "pmf") and source.pmf(source.median()) > 0
            table = _atoms(source) if discrete else _polyline(source)
        if not np.isfinite(table.points.sum() + table.cumulative.sum()):
            raise InputError("SciPy cannot evaluate this law in its tails. Give samples of it.")
        return Measure(table.points * self._factor, table.cumulative)

    def sample(self, generator: np.random.Generator, count: int) -> Floats:
        source = self._source
        if hasattr(source, "rvs"):
            return np.asarray(source.rvs(size=count, random_state=generator) * self._factor, float)
        return np.asarray(source.sample(count, rng=generator) * self._factor, float)

    def scaled(self, factor: float) -> Distribution:
        if factor == 0:
            return Discrete([0])
        return ScipyDistribution(self._source, self._keys, self._factor * factor)

    def spelling(self) -> Any:
        keys = self._keys or {"distribution": self._source}
        return keys if self._factor == 1 else {**keys, "times": self._factor}


def _atoms(source: Any) -> Measure:
    """A law on the integers, out to where its tails vanish."""
    low, high = source.support()
    median, reach = float(source.median()), 64
    while True:
        values = np.arange(max(low, median - reach), min(high, median + reach) + 1, dtype=float)
        chances = source.pmf(values)
        cut_off = chances[0] * (values[0] > low) + chances[-1] * (values[-1] < high)
        if cut_off * reach < 1e-16 or reach >= 2**20:
            break
        reach *= 4
    if (missing := 1 - chances.sum()) > _TAIL and reach >= 2**20:
        beyond = (source.mean() - chances @ values) / missing
        values, chances = np.append(values, beyond), np.append(chances, missing)
    return Measure.of_outcomes(values, chances * (chances > 1e-18))


def _polyline(source: Any) -> Measure:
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


def _tail_index(source: Any) -> float:
    """The order from which on a continuous law has no moments, judged by its far quantiles."""
    # Far out in a heavy tail, SciPy's search for a discrete quantile exhausts the memory.
    if hasattr(source, "pmf") and not hasattr(source, "pdf"):
        return math.inf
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

"""Any `scipy.stats` distribution as a revision: by name, frozen, or as a random variable."""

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
from rld_opt.probability.tabulating import continuous_table, discrete_table, tail_index
from rld_opt.values import array, number


def named(name: Any, parameters: Mapping[str, Any]) -> Distribution:
    """The distribution that `scipy.stats` calls `name`."""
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
    # NumPy draws from a binomial distribution and its kin only with counts that are integers.
    counts = {key: int(n) for key, n in values.items() if key in ("n", "M", "N") and n % 1 == 0}
    # SciPy's von Mises distribution function goes on rising beyond one turn of the circle.
    family = stats.vonmises_line if name == "vonmises" else family
    return ScipyDistribution(family(**values | counts), {"distribution": name, **values})


def from_scipy(distribution: Any) -> Distribution:
    """A frozen distribution, or one of SciPy's random variables."""
    from scipy import stats

    if isinstance(distribution, stats.rv_continuous | stats.rv_discrete):
        if distribution.shapes:
            raise InputError(f'"{distribution.name}" needs its parameters: {distribution.shapes}.')
        distribution = distribution.freeze()
    if not hasattr(distribution, "support"):
        raise InputError(
            f"{type(distribution).__name__} is not the distribution of one number. "
            "Give a univariate distribution of scipy.stats, or samples."
        )
    if not hasattr(distribution, "dist"):
        return ScipyDistribution(distribution)
    family = distribution.dist
    name: str = family.name
    parameters = _parameters(distribution)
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
            # SciPy's formulas give some distributions moments that their tails do not allow.
            moments = math.inf if math.isfinite(self.mean) else 0
            # Far out in a heavy tail, its search for a discrete quantile exhausts the memory.
            if moments and not _is_discrete(source):
                moments = 1.001 * tail_index(source)
        if moments < 1:
            raise InputError(
                "this distribution has no mean, so no expected cost exists. Choose one with "
                'lighter tails, such as "t" with df above 1.'
            )
        self.std = math.sqrt(variance) * factor if variance >= 0 and moments >= 2 else math.inf
        self.bounds = (self.mean, self.mean) if variance == 0 else (low, high)

    @cached_property
    def measure(self) -> Measure:
        with warnings.catch_warnings(action="ignore"):
            if _is_discrete(self._source):
                source, loc, _ = _standard(self._source)
                table = discrete_table(source)
            else:
                table, loc = continuous_table(self._source), 0.0
        if not np.isfinite(table.points.sum() + table.cumulative.sum()):
            raise InputError("SciPy cannot evaluate this distribution's tails. Give samples of it.")
        return Measure((table.points + loc) * self._factor, table.cumulative)

    def sample(self, generator: np.random.Generator, count: int) -> Floats:
        source, loc, scale = _standard(self._source)
        if hasattr(source, "rvs"):
            draws = source.rvs(size=count, random_state=generator)
        else:
            draws = source.sample(count, rng=generator)
        return np.asarray((draws * scale + loc) * self._factor, float)

    def scaled(self, factor: float) -> Distribution:
        if factor == 0:
            return Discrete([0])
        return ScipyDistribution(self._source, self._keys, self._factor * factor)

    def spelling(self) -> Any:
        keys = self._keys or {"distribution": self._source}
        return keys if self._factor == 1 else {**keys, "times": self._factor}


def _is_discrete(source: Any) -> bool:
    """SciPy's newer random variables all have both `pmf` and `pdf`, and cannot always run them."""
    kinds = (kind.__name__ for kind in type(source).__mro__)
    return not hasattr(source, "pdf") or "DiscreteDistribution" in kinds


def _parameters(frozen: Any) -> dict[str, Any]:
    needed, optional = _parameter_names(frozen.dist)
    return {**dict(zip(needed + optional, frozen.args, strict=False)), **frozen.kwds}


def _standard(source: Any) -> tuple[Any, float, float]:
    """A frozen distribution without its `loc` and `scale`, and those two.

    With them, SciPy finds no chance at a fractional value of a discrete distribution, rounds its
    draws, and wraps those of a von Mises distribution.
    """
    if not hasattr(source, "dist"):
        return source, 0.0, 1.0
    shapes = _parameters(source)
    loc, scale = shapes.pop("loc", 0.0), shapes.pop("scale", 1.0)
    return source.dist(**shapes), loc, scale

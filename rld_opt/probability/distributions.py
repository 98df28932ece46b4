"""Probability distributions of a forecast revision: normal, discrete or sampled, and sums."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cache, cached_property, reduce
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rld_opt.arrays import Floats, frozen
from rld_opt.errors import located
from rld_opt.probability.convolution import Budget, Shifts, convolve
from rld_opt.probability.measure import Measure
from rld_opt.values import array, check_same_index, non_negative, number
from rld_opt.values import probabilities as checked_probabilities

SAME_CHANCE = 1e-9
"""A probability within this share of a limit keeps that limit."""
_NORMAL_REACH = 8.0


class Distribution(ABC):
    """The distribution of a revision e, in MW."""

    mean: float
    std: float
    """Infinite where the tails are too heavy."""
    bounds: tuple[float, float]
    """The least and the most that e can be."""
    is_normal = False

    @property
    @abstractmethod
    def measure(self) -> Measure:
        """The distribution function as a polyline: exact if discrete, or else finely tabulated."""

    def sample(self, generator: np.random.Generator, count: int) -> Floats:
        """Independent draws."""
        return self.measure.quantile(generator.random(count))

    @abstractmethod
    def scaled(self, factor: float) -> "Distribution":
        """The distribution of `factor` times e, for a factor of zero or more."""

    @abstractmethod
    def spelling(self) -> Any:
        """How the model file writes this distribution."""

    @property
    def by_block(self) -> tuple["Distribution", ...]:
        """The distribution of each block, or one for all."""
        return (self,)

    def plus(self, other: "Distribution") -> "Distribution":
        """The distribution of e plus an independent `other`."""
        return total([self, other])

    @property
    def certain(self) -> bool:
        return self.bounds[0] == self.bounds[1]

    @cached_property
    def spread(self) -> float:
        """A width that heavy tails do not inflate. If normal, the standard deviation."""
        low, high = self.measure.quantile([0.05, 0.95])
        return min(self.std, float(high - low) / 3.28) or self.std

    @property
    def reach(self) -> tuple[float, float]:
        """Where the table of `measure` begins and ends."""
        return float(self.measure.points[0]), float(self.measure.points[-1])

    def upper(self, chance: float) -> float:
        """The least x that e exceeds with at most this chance (equation 16)."""
        if chance in (0, 1):
            return -math.inf if chance else self.bounds[1]
        table = self.measure
        return _first_reaching(table.points, table.cumulative - table.total, -chance)

    def lower(self, chance: float) -> float:
        """The greatest x that e stays below with at most this chance."""
        if chance in (0, 1):
            return math.inf if chance else self.bounds[0]
        table = self.measure
        return -_first_reaching(-table.points[::-1], -table.cumulative[::-1], -chance)

    def excess(self, x: ArrayLike) -> Floats:
        """The mean of max(e - x, 0)."""
        table = self.measure
        mirrored = Measure(-table.points[::-1], table.total - table.cumulative[::-1])
        return mirrored.integral(np.negative(x))

    def tail_mean(self, chance: float) -> float:
        """The mean of e over its highest outcomes, which together have this chance (19)."""
        if chance in (0, 1):
            return self.mean if chance else self.bounds[1]
        edge = self.upper(chance)
        return edge + float(self.excess(edge)) / chance

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Distribution) and self.spelling() == other.spelling()
        )

    def __hash__(self) -> int:
        return hash((self.mean, self.std))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(mean={self.mean:g}, std={self.std:g})"


def _first_reaching(points: Floats, rising: Floats, level: float) -> float:
    """The first point at which a rising polyline reaches `level`, rounding forgiven."""
    after = max(int(np.searchsorted(rising, level - SAME_CHANCE * abs(level) - 1e-15)), 1)
    return float(np.interp(level, rising[after - 1 : after + 1], points[after - 1 : after + 1]))


class Discrete(Distribution):
    """A forecast revision that takes the given `values`, in MW.

    They are equally likely, as samples are, unless `probabilities` has one for each.
    """

    def __init__(self, values: ArrayLike, probabilities: ArrayLike | None = None) -> None:
        check_same_index(values, probabilities, ("values", "probabilities"))
        with located("values"):
            self.values: Floats = array(values)
        self._weighted = probabilities is not None
        with located("probabilities"):
            weights = np.ones(self.values.size)
            if probabilities is not None:
                weights = checked_probabilities(probabilities, self.values.size)
        self._given = weights
        self.probabilities: Floats = frozen(weights / weights.sum())
        possible = self.values[self.probabilities > 0]
        self.bounds = (float(possible.min()), float(possible.max()))
        self.mean = self.bounds[0] if self.certain else float(self.probabilities @ self.values)
        self.std = math.sqrt(self.probabilities @ (self.values - self.mean) ** 2)

    @cached_property
    def measure(self) -> Measure:
        return Measure.of_outcomes(self.values, self._given)

    def sample(self, generator: np.random.Generator, count: int) -> Floats:
        return generator.choice(
            self.values, count, p=self.probabilities if self._weighted else None
        )

    def scaled(self, factor: float) -> Distribution:
        return Discrete(self.values * factor, self._given if self._weighted else None)

    def spelling(self) -> Any:
        if self.values.size == 1:
            return float(self.values[0])
        weights = {"probabilities": self._given.tolist()} if self._weighted else {}
        return {"values": self.values.tolist(), **weights}


class Normal(Distribution):
    """A normal distribution with a standard deviation above zero. `normal` takes any."""

    bounds = (-math.inf, math.inf)
    is_normal = True

    def __init__(self, std: float, mean: float = 0.0) -> None:
        self.mean, self.std = mean, std
        self.spread = std

    @cached_property
    def measure(self) -> Measure:
        standard = _standard_normal()
        return Measure(self.mean + self.std * standard.points, standard.cumulative)

    @property
    def reach(self) -> tuple[float, float]:
        return self.mean - _NORMAL_REACH * self.std, self.mean + _NORMAL_REACH * self.std

    def upper(self, chance: float) -> float:
        return 2 * self.mean - self.lower(chance)

    def lower(self, chance: float) -> float:
        if chance in (0, 1):
            return super().lower(chance)
        return NormalDist(self.mean, self.std).inv_cdf(chance)

    def tail_mean(self, chance: float) -> float:
        if chance in (0, 1):
            return super().tail_mean(chance)
        return self.mean + self.std * NormalDist().pdf(NormalDist().inv_cdf(chance)) / chance

    def sample(self, generator: np.random.Generator, count: int) -> Floats:
        return generator.normal(self.mean, self.std, count)

    def scaled(self, factor: float) -> Distribution:
        return normal(self.std * factor, self.mean * factor)

    def spelling(self) -> Any:
        return {"distribution": "norm", "loc": self.mean, "scale": self.std}


def normal(std: float, mean: float = 0.0) -> Distribution:
    """A normal distribution, or its mean for certain where `std` is zero."""
    return Normal(float(std), number(mean)) if non_negative(std) else Discrete([mean])


@cache
def _standard_normal() -> Measure:
    points = np.linspace(-_NORMAL_REACH, _NORMAL_REACH, 6001)
    # Chords widen it by a sixth of their squared length, so tabulate one that much narrower.
    width = math.sqrt(2 * (1 - (points[1] - points[0]) ** 2 / 6))
    cumulative = np.array([math.erfc(-point / width) / 2 for point in points.tolist()])
    cumulative[[0, -1]] = 0, 1
    return Measure(frozen(points), frozen(cumulative))


class IndependentSum(Distribution):
    """The distribution of a sum of independent parts. `total` makes the simplest one."""

    def __init__(self, parts: Iterable[Distribution]) -> None:
        self.parts = tuple(parts)
        self.mean = sum(part.mean for part in self.parts)
        self.std = math.hypot(*(part.std for part in self.parts))
        low, high = zip(*(part.bounds for part in self.parts), strict=True)
        self.bounds = (sum(low), sum(high))

    @cached_property
    def measure(self) -> Measure:
        def add(measure: Measure, part: Distribution) -> Measure:
            shifts = Shifts.of([part], np.zeros(1, np.intp), np.array([part.spread / 400]))
            table = convolve(measure.pieces(), shifts, Budget(200_000))
            return Measure(table.points, table.cumulative)

        # The widest part comes last, so that its lattice smooths what the finer ones leave.
        first, *others = sorted(self.parts, key=lambda part: part.spread)
        table = reduce(add, others, first.measure)
        return Measure(table.points, table.cumulative / table.total)

    def sample(self, generator: np.random.Generator, count: int) -> Floats:
        return reduce(np.add, (part.sample(generator, count) for part in self.parts))

    def scaled(self, factor: float) -> Distribution:
        return total(part.scaled(factor) for part in self.parts)

    def spelling(self) -> Any:
        return {"sum": [part.spelling() for part in self.parts]}


def total(terms: Iterable[Distribution]) -> Distribution:
    """The sum of independent `terms`, with the normal and the certain ones merged."""
    parts = [
        part
        for term in terms
        for part in (term.parts if isinstance(term, IndependentSum) else [term])
    ]
    for index, part in enumerate(parts):
        if len(part.by_block) > 1:
            return part.plus(total(parts[:index] + parts[index + 1 :]))
    simple = [part for part in parts if isinstance(part, Normal) or part.certain]
    merged = normal(math.hypot(*(part.std for part in simple)), sum(part.mean for part in simple))
    others = [part for part in parts if not (isinstance(part, Normal) or part.certain)]
    if not others or merged.std or merged.mean:
        others.append(merged)
    return IndependentSum(others) if len(others) > 1 else others[0]

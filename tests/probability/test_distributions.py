import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.stats import norm

import rld_opt as rld
from rld_opt.model.demand import as_distribution
from rld_opt.problem.cutting import cells
from tests.builders import row_of_markets

SUMS = {
    "normals": ([stats.norm(1, 3), stats.norm(2, 4)], stats.norm(3, 5)),
    "uniforms": ([stats.uniform(0, 50)] * 2, stats.triang(0.5, 0, 100)),
    "gammas": ([stats.gamma(2, scale=9), stats.gamma(0.5, scale=9)], stats.gamma(2.5, scale=9)),
    "normal and exponential": (
        [stats.norm(0, 20), stats.expon(0, 50)],
        stats.exponnorm(2.5, 0, 20),
    ),
    "poissons": ([stats.poisson(3), stats.poisson(9)], stats.poisson(12)),
}


@pytest.mark.parametrize(("parts", "whole"), SUMS.values(), ids=SUMS)
def test_a_sum_of_distributions_has_the_known_quantiles(parts, whole):
    law = rld.Sum(*parts)
    for chance in (0.001, 0.1, 0.6):
        assert law.upper(chance) == approx(whole.isf(chance), abs=1e-5 * whole.std())
    assert (law.mean, law.std) == approx((whole.mean(), whole.std()))


class Ramp(stats.rv_continuous):
    def _cdf(self, x):
        return x**2


@pytest.mark.parametrize(
    ("given", "ninetieth"),
    [
        (stats.Normal(mu=5, sigma=20), 5 + 20 * norm.isf(0.1)),
        (stats.rv_discrete(values=([0, 70], [0.85, 0.15])), 70),
        (stats.rv_histogram(([1, 3], [0, 10, 20])), 20 - 10 * 0.1 / 0.75),
        (Ramp(a=0, b=1)(scale=10), 10 * 0.9**0.5),
        (stats.zipf(3), 2),
        ({"distribution": "poisson_binom", "p": [0.5, 0.3, 0.1], "times": 400}, 800),
        ({"distribution": "binom", "n": 10, "p": 0.2, "times": 150}, 600),
        ({"distribution": "laplace", "loc": 7, "scale": 0}, 7),
        (np.arange(1, 101), 90),
    ],
)
def test_every_way_to_give_a_distribution_gives_its_quantile(given, ninetieth):
    assert as_distribution(given).upper(0.1) == approx(ninetieth, rel=1e-5)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="SciPy has these from 1.16 on")
def test_a_discrete_random_variable_gives_its_quantile():
    assert as_distribution(stats.Binomial(n=10, p=0.2)).upper(0.1) == approx(4, rel=1e-5)


@pytest.mark.parametrize(
    "given", [stats.invweibull(0.9), stats.tukeylambda(-1.5), stats.gengamma(0.5, -1)]
)
def test_a_distribution_without_a_mean_is_refused_even_where_scipy_reports_one(given):
    with pytest.raises(rld.InputError, match="no mean"):
        as_distribution(given)


def test_a_distribution_with_a_mean_but_no_variance_has_an_infinite_spread():
    assert (
        as_distribution(stats.invweibull(1.5)).std
        == as_distribution(stats.invweibull(1.2)).std
        == np.inf
    )


@pytest.mark.parametrize(
    "given", [stats.t(2.5), stats.expon(), np.arange(50.0) ** 2, stats.poisson(3)]
)
def test_draws_follow_the_distribution(given):
    law = as_distribution(given).scaled(3)
    draws = law.sample(np.random.default_rng(0), 20_000)
    assert np.mean(draws <= law.upper(0.3)) == approx(law.measure.up_to(law.upper(0.3)), abs=0.015)


def test_cells_of_a_normal_distribution_widen_less_in_the_tails_and_sit_at_their_means():
    edges = np.sqrt(3) * norm.ppf(np.linspace(0, 1, 21))
    values, chances = cells(as_distribution(stats.norm(0, 1)), 20)
    assert chances == approx(np.diff(norm.cdf(edges)), rel=1e-9)
    assert values == approx(-np.diff(norm.pdf(edges)) / chances, abs=1e-5)


@pytest.mark.parametrize("given", [stats.pareto(1.5), stats.poisson(3), np.arange(99.0) ** 3])
@pytest.mark.parametrize("count", [2, 7, 300])
def test_cells_keep_the_mean(given, count):
    values, chances = cells(as_distribution(given), count)
    assert values.size <= count
    assert (chances.sum(), chances @ values) == approx((1, given.mean()), rel=1e-9)


@pytest.mark.parametrize(
    ("branches", "words"),
    [(0, "at least 1"), (2.5, "whole number"), ([3, 3], "each of the 3"), (9999, "at most 310")],
)
def test_branches_that_cannot_be_used_are_refused_with_a_size_that_fits(branches, words):
    with pytest.raises(rld.InputError, match=words):
        rld.solve(row_of_markets([52, 60, 72], error_std=[170, 60, 20]), branches=branches)


@pytest.mark.parametrize(
    "given", [stats.binom(20, 0.1), stats.hypergeom(30, 12, 6), stats.betabinom(9, 2, 3)]
)
def test_a_distribution_with_counts_for_parameters_can_be_drawn_from(given):
    draws = as_distribution(given).sample(np.random.default_rng(0), 10_000)
    assert draws.mean() == approx(given.mean(), abs=4 * given.std() / 100)


def test_a_distribution_of_several_numbers_is_refused():
    with pytest.raises(rld.InputError, match="not the distribution of one number"):
        as_distribution(stats.multivariate_normal([0, 1]))

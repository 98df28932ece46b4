import numpy as np
import pytest
from pytest import approx
from scipy import stats

import rld_opt as rld
from rld_opt.model.demand import as_distribution
from validation.distributions import SHAPES, SLOW, faults


def newsvendor(revision, buy=53):
    market = rld.Market("spot", lead="1h", buy=buy)
    demand = rld.Forecast(1000, revisions=[revision])
    return rld.solve(rld.Model(markets=[market], demand=demand, penalty={"shortfall": 1000}))


@pytest.mark.parametrize("name", sorted(SHAPES.keys() - SLOW))
def test_a_shifted_and_scaled_distribution_keeps_its_quantiles_and_its_draws(name):
    assert faults(name) == []


def test_a_discrete_distribution_may_be_shifted_by_a_fraction():
    solution = newsvendor({"distribution": "poisson", "mu": 4, "loc": 0.4, "times": 100}, buy=50)
    beyond = np.arange(9, 60)
    short = 100 * (beyond - 8) @ stats.poisson.pmf(beyond, 4)
    assert solution.first_trade[0] == approx(1840)
    assert solution.expected_cost == approx(50 * 1840 + 1000 * short, rel=1e-9)
    assert solution.lolp == approx(stats.poisson.sf(8, 4))


def test_ten_million_equally_likely_values():
    solution = newsvendor({"distribution": "randint", "low": 0, "high": 10_000_000})
    assert solution.first_trade[0] == approx(9_470_999, abs=1)
    assert solution.expected_cost == approx(53 * 9_470_999 + 1000 * 530_001 * 0.053 / 2, rel=1e-9)


@pytest.mark.parametrize(
    "wide", [stats.nbinom(0.3, 1e-6), stats.dlaplace(1e-6, loc=0.5), stats.zipf(2.1)]
)
def test_a_very_wide_discrete_distribution_keeps_its_quantile_and_its_mean(wide):
    distribution = as_distribution(wide)
    pieces = distribution.measure.pieces()
    assert distribution.upper(0.053) == approx(wide.ppf(0.947), rel=1e-6)
    assert pieces.mass @ (pieces.left + pieces.right) / 2 == approx(wide.mean(), rel=1e-5)


def test_von_mises_draws_are_not_wrapped_after_scaling(monkeypatch):
    # SciPy takes seconds to integrate for this variance, which is 0.298 at a concentration of 4.
    monkeypatch.setattr(type(stats.vonmises_line), "var", lambda *_, **keys: 0.298 * 30**2)
    monkeypatch.setattr(type(stats.vonmises_line), "mean", lambda *_, **keys: 50.0)
    distribution = as_distribution(stats.vonmises(4, loc=50, scale=30))
    draws = distribution.sample(np.random.default_rng(0), 4000)
    assert draws.mean() == approx(50, abs=1.5)
    assert draws.std() == approx(30 * 0.298**0.5, rel=0.05)


@pytest.mark.parametrize(
    ("transform", "same"),
    [
        (lambda x: stats.truncate(100 * x, -150, 200), stats.truncnorm(-1.5, 2, scale=100)),
        (lambda x: stats.abs(100 * x), stats.halfnorm(scale=100)),
        (lambda x: 30 * stats.exp(x) + 5, stats.lognorm(1, loc=5, scale=30)),
    ],
)
def test_a_transformed_random_variable_has_its_quantile(transform, same):
    bought = newsvendor(transform(stats.Normal())).first_trade[0]
    assert bought - 1000 == approx(same.ppf(0.947), rel=1e-5)

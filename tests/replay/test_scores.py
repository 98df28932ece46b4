import numpy as np
import pytest
from pytest import approx
from scipy import stats

import rld_opt as rld
from rld_opt.replay.scores import Estimate, Tally, score

SHAPES = {
    "all different": lambda draws: draws,
    "all equal": lambda draws: np.full(draws.size, 7.0),
    "ties that reach into the tail": lambda draws: np.maximum(draws, 2),
    "ties just below the tail": lambda draws: np.maximum(draws, 1.5),
    "ties at the top": lambda draws: np.minimum(draws, 1),
    "few values": np.round,
    "rising": np.sort,
    "dear at even steps": lambda draws: draws + 100 * (np.arange(draws.size) % 51 == 0),
}


@pytest.mark.parametrize("count", [1, 2, 19, 20, 30, 1001, 50_010])
@pytest.mark.parametrize("shape", SHAPES)
def test_tail_cost_is_the_mean_of_the_dearest_twentieth(shape, count):
    costs = SHAPES[shape](np.random.default_rng(count).standard_normal(count))
    twentieths = np.sort(np.repeat(costs, 20))
    scores = score({"rld": Tally(costs, np.ones(5))}, {}, lambda _: Estimate(), 1)
    assert scores["rld"].tail_cost == approx(twentieths[-count:].mean(), rel=1e-12)


def test_interval_of_many_paths_is_students():
    result = rld.simulate(rld.load("three_markets"), paths=150_000)
    costs = result.costs["rld"]
    interval = stats.t.interval(0.95, costs.size - 1, costs.mean(), stats.sem(costs))
    assert result.policies["rld"].cost_interval == approx(interval, rel=1e-12)

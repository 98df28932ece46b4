"""The values of the stochastic solution and of perfect information."""

import numpy as np
import pytest
from pytest import approx

import rld_opt as rld
from tests.builders import fan, row_of_markets

ONE_PATH = rld.Tree(parent=[-1, 0, 1], probability=[1, 1, 1], demand=[None, None, 1000])


@pytest.mark.parametrize(
    "model",
    [
        row_of_markets([60, 50], error_std=[0, 0]),
        row_of_markets([50, 60], revisions=[40, -70]),
        row_of_markets([60], shortfall=30, error_std=[100]),
        row_of_markets([60, 70], demand=ONE_PATH.replace(buy=[None, 50, None])),
        row_of_markets([(50, 50), 60], error_std=[0, 0], initial_supply=5),
        row_of_markets([50, 60], error_std=[0, 0], reliability={"max_lolp": 0}),
    ],
)
def test_the_stochastic_solution_is_worth_nothing_where_uncertainty_changes_nothing(model):
    assert rld.simulate(model, paths=20).value_of_stochastic_solution.value == approx(0, abs=1e-6)


def test_a_plan_on_expectations_waits_for_the_market_that_is_cheaper_on_average():
    # The later price is 20 or 70, and demand then 100 or 300. Expecting 45, such a plan waits
    # at 46, as `rld` does. At 44, `rld` buys the 100 that are needed either way.
    tree = rld.Tree(
        parent=[-1, 0, 0], probability=[1, 0.5, 0.5], demand=[None, 100, 300], buy=[None, 20, 70]
    )
    dear, cheap = (rld.simulate(row_of_markets([p, 99], demand=tree), paths=40) for p in (46, 44))
    assert dear.value_of_stochastic_solution.value == approx(0, abs=1e-6)
    high = np.mean(cheap.costs["rld"] > 44 * 100 + 1)
    # At 44 it buys the mean, 200: 100 more than `rld`, which saves 70 each where demand is high.
    assert cheap.value_of_stochastic_solution.value == approx(100 * (44 - 70 * high))


@pytest.mark.parametrize(
    "demand",
    [
        rld.Forecast(1000, revisions=[{"values": [0, 400], "probabilities": [0.96, 0.04]}]),
        fan([1000, 1400], [0.96, 0.04]),
    ],
)
def test_perfect_information_is_compared_at_no_more_risk_than_rld_takes(demand):
    model = row_of_markets([50], shortfall=0, demand=demand, reliability={"max_lolp": 0.05})
    result = rld.simulate(model, paths=500)
    assert result.policies["rld"].above_oracle.value < 0
    assert result.value_of_perfect_information.value == 0

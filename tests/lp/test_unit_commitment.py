"""The unit of the how-to, against a search over every schedule."""

from itertools import pairwise, product

import numpy as np
import pytest
from pytest import approx

import rld_opt as rld
from validation.common import DOCS
from validation.pages import run_python

DEMAND = np.array([[10, 80, 0, 30, 90], [20, 100, 20, 70, 130]])


@pytest.fixture(scope="module")
def how_to():
    return run_python(DOCS / "own-constraint.md")


def cost_of_hour(demand, on):
    """Every whole MW bought a day ahead at 85 and, in each scenario, every whole output at 40."""
    ahead, output = np.arange(131)[:, None, None], np.arange(50, 101)[:, None] if on else 0
    short = demand - ahead - output
    return (85 * ahead + 40 * output + np.maximum(120 * short, 10 * short)).min(1).mean(1).min()


@pytest.mark.parametrize("start_cost", [0, 1500, 9000, 20_000])
def test_the_commitment_is_the_cheapest_of_all_schedules(how_to, start_cost):
    tree = how_to["tree"].replace(demand=[None, *DEMAND.tolist()])
    program = rld.build_lp(how_to["winter"].replace(demand=tree))
    how_to["add_unit"](program, least=50, most=100, fuel_price=40, start_cost=start_cost)

    def cost(schedule):
        starts = sum(now > before for before, now in pairwise([0, *schedule]))
        return start_cost * starts + sum(map(cost_of_hour, DEMAND.T, schedule))

    assert program.solve().expected_cost == approx(min(map(cost, product([0, 1], repeat=5))))

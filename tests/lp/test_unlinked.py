"""The program that is written from arrays, against the Pyomo model and the closed form."""

import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import rld_opt as rld
from rld_opt.backend.compiling import minimum
from rld_opt.backend.highs import Highs
from rld_opt.lp import unlinked
from tests.builders import fan, row_of_markets
from tests.random_models import outcome, random_model


@pytest.mark.parametrize("seed", range(30))
def test_blocks_solved_one_by_one_cost_what_the_whole_pyomo_model_does(seed, monkeypatch):
    monkeypatch.setattr(unlinked, "_BATCH", 1)
    model = random_model(seed, curves=True, limits=True, wild=seed % 3 == 0)
    whole = outcome(lambda model: rld.build_lp(model).solve(), model)
    apart = outcome(lambda model: rld.solve(model, method="lp"), model)
    if isinstance(whole, type):
        assert apart is whole
    else:
        assert apart.expected_cost == approx(whole.expected_cost, rel=1e-9)
        assert rld.compare(model).agree


def test_a_long_horizon_is_solved_in_batches(monkeypatch):
    """Each hour covers its larger demand, as a shortfall with chance 1/2 costs more than 90."""
    prices, low = np.random.default_rng(0).uniform([[40], [500]], [[90], [900]], (2, 3000))
    rows, run = [], Highs.run
    monkeypatch.setattr(Highs, "run", lambda *a: rows.append(a[1].row_lower.size) or run(*a))
    solution = rld.solve(row_of_markets([list(prices)], demand=fan([low, low + 50])), method="lp")
    assert solution.first_trade == approx(low + 50)
    assert solution.expected_cost == approx(prices @ (low + 50), rel=1e-12)
    assert max(rows) < 3000


def test_an_infeasible_block_outweighs_an_earlier_one_that_is_unbounded(monkeypatch):
    """Hour 1 can buy at 50 and sell at 60 for ever. Hour 2 cannot buy what it must."""
    monkeypatch.setattr(unlinked, "_BATCH", 1)
    markets = [({"price": 50, "limit": [np.inf, 10]}, None), (None, [60, 20])]
    model = row_of_markets(markets, demand=fan([[100, 100]]), reliability={"max_lolp": 0})
    with pytest.raises(rld.InfeasibleError):
        rld.solve(model, method="lp")


def test_a_model_without_links_is_solved_without_loading_pyomo():
    solve = "main(['solve', 'three_markets', '--method', 'lp', '--branches', '2'])"
    code = f"import sys; from rld_opt.cli import main; assert not {solve}; print(*sys.modules)"
    assert "pyomo" not in subprocess.check_output([sys.executable, "-c", code], text=True).split()


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_minimum_of_any_pyomo_model_is_right_in_any_unit(unit):
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.cost = pyo.Objective(expr=3 * model.x + unit)
    with pytest.raises(rld.UnboundedError):
        minimum(model)
    model.least = pyo.Constraint(expr=model.x >= 2 * unit)
    assert minimum(model) == approx(7 * unit, rel=1e-12, abs=0)
    model.most = pyo.Constraint(expr=model.x <= unit)
    with pytest.raises(rld.InfeasibleError):
        minimum(model)

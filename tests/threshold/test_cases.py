"""The reference cases, whose values come from solvers written apart from this project."""

import json

import pytest
from pytest import approx

import rld_opt as rld

WITH_A_FORECAST = [
    "three_markets",
    "nested_blocks",
    "wind_aggregator",
    "example_1",
    "lolp_limit",
    "cost_curves",
]


@pytest.mark.parametrize("name", WITH_A_FORECAST)
def test_a_case_with_a_forecast_holds(cases, name):
    known = json.loads((cases / f"{name}.json").read_text())
    found = rld.solve(rld.load(cases / f"{name}.toml")).to_dict()
    megawatts = 1e-5 * known["mw_scale"]
    assert found["expected_cost"] == approx(known["expected_cost"], rel=1e-6)
    assert found["first_trade"] == approx(known["first_trade"], abs=megawatts)
    for market, expected in zip(found["markets"], known.get("markets", []), strict=False):
        assert market["name"] == expected["name"]
        assert market["buy_premium"] == approx(expected["buy_premium"], abs=megawatts)
        assert market["sell_premium"] == approx(expected["sell_premium"], abs=megawatts)
    for key in {"lolp", "shortfall_mwh"} & set(known):
        assert found[key] == approx(known[key], rel=1e-3)


@pytest.mark.parametrize("method", ["threshold", "lp"])
def test_the_uneven_tree_with_prices_by_node_holds(cases, method):
    known = json.loads((cases / "small_tree.json").read_text())
    solution = rld.solve(rld.load(cases / "small_tree.toml"), method=method)
    assert solution.expected_cost == approx(known["expected_cost"], rel=1e-9)


@pytest.mark.parametrize("method", ["threshold", "lp"])
def test_arbitrage_is_refused_with_both_markets_and_prices(cases, method):
    with pytest.raises(rld.UnboundedError, match=r'52 in "day-ahead".*55 in "intraday"'):
        rld.solve(rld.load(cases / "arbitrage.toml"), method=method, branches=4)

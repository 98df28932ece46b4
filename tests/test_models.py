import json
from datetime import timedelta

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import norm

import rld_opt as rld
from rld_opt.model.file import bundled
from rld_opt.problem.horizon import lay_out

MODELS = {name: rld.load(name) for name in bundled()}
WITHOUT_DATA = [
    name for name, model in MODELS.items() if not (model.history or model.series or model.network)
]


@pytest.mark.parametrize("name", MODELS)
def test_a_bundled_model_has_a_title_and_opens_with_a_comment(name):
    assert MODELS[name].name
    assert bundled()[name].read_text(encoding="utf-8").startswith("# ")


@pytest.mark.parametrize("name", WITHOUT_DATA)
def test_a_bundled_model_solves_and_its_energy_balances(name):
    model = MODELS[name]
    solution, horizon = rld.solve(model), lay_out(model)
    assert np.isfinite(solution.expected_cost)
    if model.storage:
        return
    if isinstance(model.demand, rld.Tree):
        tree = model.demand
        chance = tree.probability.copy()
        for node in range(1, len(tree)):
            chance[node] *= chance[tree.parent[node]]
        demand = chance[tree.is_leaf] @ tree.demand[tree.is_leaf].mean(axis=1)
    else:
        demand = horizon.forecast.mean() + sum(laws[0].mean for laws in horizon.revisions)
    traded = sum(market.bought_mwh - market.sold_mwh for market in solution.markets)
    hours = horizon.periods * horizon.period_hours
    assert traded + solution.shortfall_mwh - solution.surplus_mwh == pytest.approx(
        hours * (demand - horizon.initial_supply.mean()), abs=1e-6 * hours * horizon.scale
    )


@pytest.mark.parametrize(
    "name", ["three_markets", "wind_aggregator", "cost_curves", "lolp_limit", "example_1"]
)
def test_a_bundled_reference_case_has_its_known_cost(name, cases):
    known = json.loads((cases / f"{name}.json").read_text())
    assert rld.solve(MODELS[name]).expected_cost == pytest.approx(known["expected_cost"], rel=1e-6)


def test_the_full_day_has_the_papers_four_blocks():
    model = MODELS["four_markets_day"]
    assert [market.block / timedelta(minutes=1) for market in model.markets] == [60, 30, 5, 1]
    assert lay_out(model).periods == 1440


def test_belgium_has_the_markets_and_the_errors_of_the_recorded_data(cases, data):
    recorded = rld.load(cases / "belgium.toml", data=data)
    model, fitted = MODELS["belgium"], rld.fit(recorded)
    assert (model.markets, model.penalty) == (recorded.markets, recorded.penalty)
    laws = model.demand.revisions[::-1]
    assert np.cumsum([law.mean for law in laws])[::-1] == pytest.approx(fitted.bias, abs=0.1)
    left = np.sqrt(np.cumsum([law.std**2 for law in laws]))[::-1]
    assert left == pytest.approx(fitted.error_std, abs=0.1)
    assert model.demand.forecast == pytest.approx(np.nanmean(fitted.record.forecasts[0]), abs=1)


def test_the_last_reserve_is_bought_until_a_call_is_as_likely_as_the_option_is_dear():
    option, strike, lost_load = 20, 60, 1000
    premium = rld.solve(MODELS["reserve_capacity"]).markets[1].buy_premium
    assert premium == pytest.approx([60 * norm.isf(option / (lost_load - strike))], abs=1e-3)


def test_the_first_reserve_is_bought_until_it_saves_its_fee():
    def saved(reserve):
        """A MW saves the later fee of 20, or lost load less the strike if that is less."""
        return norm(scale=np.sqrt(170**2 - 60**2)).expect(
            lambda revision: min(20, 940 * norm.sf((reserve - revision) / 60)), lb=-1500, ub=1500
        )

    first = rld.solve(MODELS["reserve_capacity"]).first_trade[0]
    assert saved(first - 0.01) > 8 > saved(first + 0.01)


def test_the_rts_merit_orders_cost_what_a_search_on_a_grid_finds():
    model = MODELS["rts_merit_order"]
    solution = rld.solve(model)

    def cost(market, mw):
        widths, prices = np.array([(0, 0), *model.markets[market].buy.steps]).T
        return np.interp(mw, widths.cumsum(), (widths * prices).cumsum(), right=np.inf)

    def total(first):
        revision, later = np.arange(-3000, 3001, 5.0), np.arange(0, 1726.0)
        z = (first + later - 5500 - revision[:, None]) / 120
        best = (cost(1, later) + 1000 * 120 * (norm.pdf(z) - z * ndtr(-z))).min(axis=1)
        density = norm.pdf(revision, scale=np.sqrt(450**2 - 120**2))
        return cost(0, first) + np.average(best, weights=density)

    first = solution.first_trade[0]
    assert total(first) == pytest.approx(solution.expected_cost, rel=1e-6)
    assert total(first) < min(total(first - 2), total(first + 2))


def test_example_2a_follows_the_papers_rules_for_prices_and_errors():
    model = MODELS["example_2a"]
    hours = np.array([market.lead / timedelta(hours=1) for market in model.markets])
    assert hours == pytest.approx([24, 9.17, 7.62, 5.97, 5.3, 4.72, 4.1, 3.2, 1.52, 0.75, 0.0003])
    fitted = 52 + 20 * np.exp(-12 * np.log(2.5) * hours[:-1])
    assert [market.buy.price for market in model.markets] == pytest.approx([*fitted, 72], rel=1e-14)
    assert model.demand.error_std == pytest.approx(np.linspace(0.17, 0, 11))
    for name in ("example_2b", "example_2c"):
        between = np.interp([24, 1, 0.25], hours[::-1], model.demand.error_std[::-1])
        assert MODELS[name].demand.error_std == pytest.approx(between, abs=5e-6)

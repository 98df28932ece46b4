import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import norm

import rld_opt as rld
from rld_opt.problem.horizon import lay_out


def closed(model, name):
    """Closing a market is the same as removing it, and needs none of the code under test."""
    markets = [m.replace(buy=None, sell=None) if m.name == name else m for m in model.markets]
    demand = model.demand
    if isinstance(demand, rld.Tree):
        at_level = np.zeros(len(demand), bool)
        at_level[demand.level(model.market_names.index(name))] = True
        prices = {side: getattr(demand, side) for side in ("buy", "sell")}
        demand = demand.replace(
            **{side: np.where(at_level, np.nan, v) for side, v in prices.items() if v is not None}
        )
    return model.replace(markets=markets, demand=demand)


def cost(model):
    return rld.solve(model).expected_cost


@pytest.mark.parametrize("case", ["three_markets", "nested_blocks", "small_tree", "cost_curves"])
@pytest.mark.parametrize("index", [1, 2])
def test_a_removed_market_costs_what_a_closed_one_does(cases, case, index):
    model = rld.load(cases / f"{case}.toml")
    name = model.market_names[index]
    fewer = rld.without(model, name)
    assert name not in fewer.market_names
    assert lay_out(fewer).periods == lay_out(model).periods
    assert cost(fewer) == approx(cost(closed(model, name)), rel=1e-6)


def test_the_first_market_is_closed_and_loses_its_prices_by_node():
    tree = rld.Tree(
        parent=[-1, 0, 0],
        probability=[1, 0.5, 0.5],
        demand=[np.nan, 10, 30],
        buy=[1, np.nan, np.nan],
    )
    markets = [rld.Market("early", lead="2h", buy=5), rld.Market("late", lead="1h", buy=7)]
    model = rld.Model(markets=markets, demand=tree, penalty=rld.Penalty(shortfall=100))
    assert cost(rld.without(model, "early")) == approx(7 * 20)


def test_discrete_revisions_merge_into_their_sum(cases):
    revisions = [{"values": [-10, 10]}, {"values": [0, 4]}, 0]
    model = rld.load(cases / "three_markets.toml").replace(
        demand=rld.Forecast(100, revisions=revisions)
    )
    by_hand = model.replace(
        markets=model.markets[::2],
        demand=rld.Forecast(100, revisions=[{"values": [-10, -6, 10, 14]}, 0]),
    )
    assert cost(rld.without(model, "hour-ahead")) == approx(cost(by_hand), rel=1e-12)


def test_a_reliability_limit_moves_to_the_new_last_market(cases):
    model = rld.load(cases / "lolp_limit.toml")
    margin = 170 * norm.isf(model.reliability.max_lolp)
    assert rld.solve(rld.without(model, "hour-ahead")).first_trade[0] == approx(1000 + margin)


def test_a_timed_tree_keeps_its_levels(cases):
    tree = rld.Tree(
        parent=[-1, 0, 0],
        probability=[1, 0.5, 0.5],
        demand=[np.nan, 10, 30],
        known_at=["-24h", "-2h"],
    )
    fewer = rld.without(rld.load(cases / "three_markets.toml").replace(demand=tree), "hour-ahead")
    assert cost(fewer) == approx(52 * 10 + 0.5 * 72 * 20)


def test_a_misspelt_market_gets_a_suggestion(cases):
    with pytest.raises(rld.InputError, match='Did you mean "hour-ahead"'):
        rld.without(rld.load(cases / "three_markets.toml"), "hour_ahead")


@pytest.mark.parametrize(
    "errors",
    [
        {"error_std": [170, 60, 20]},
        {"revisions": [{"values": [-50, 70]}, {"distribution": "laplace", "scale": 9}, 3]},
    ],
)
def test_at_flat_prices_the_cost_above_the_forecast_is_proportional_to_the_errors(cases, errors):
    model = rld.load(cases / "three_markets.toml").replace(demand=rld.Forecast(1000, **errors))
    assert cost(rld.scale_errors(model, 2)) - 52_000 == approx(2 * (cost(model) - 52_000), rel=1e-5)


def test_a_tree_spreads_around_its_mean(cases):
    tree = rld.Tree(
        parent=[-1, 0, 0, 1, 1],
        probability=[1, 0.5, 0.5, 0.25, 0.75],
        demand=[np.nan, np.nan, 30, 4, 12],
    )
    scaled = rld.scale_errors(rld.load(cases / "three_markets.toml").replace(demand=tree), 0.5)
    assert scaled.demand.demand[2:, 0] == approx([25, 12, 16])


@pytest.fixture
def frame():
    times = pd.date_range("2024-01-01", periods=3, freq="h", tz="UTC")
    columns = {"actual": [10, 20, 30], "a": [14, 12, 38], "b": [12, 18, 30], "c": [11, 20, 28]}
    return pd.DataFrame(columns, index=times)


@pytest.mark.parametrize("apart", [False, True])
def test_a_historys_forecasts_move_towards_the_actual(cases, frame, apart):
    keys = [{"actual": "actual"}, {"forecasts": ["a", "b", "c"]}]
    history = [rld.History(frame, **one) for one in (keys if apart else [keys[0] | keys[1]])]
    model = rld.load(cases / "three_markets.toml").replace(demand=None, history=history)
    record = rld.fit(rld.without(rld.scale_errors(model, 0.5), "hour-ahead")).record
    assert record.actual == approx([10, 20, 30])
    assert record.forecasts == approx(np.array([[12, 16, 34], [10.5, 20, 29]]))


def test_half_of_a_split_history_cannot_be_scaled_alone(cases, frame):
    history = [
        rld.History(frame, actual="actual"),
        rld.History(frame, forecasts=["a", "b", "c"], error_scale=0.5),
    ]
    with pytest.raises(rld.InputError, match="error_scale differs"):
        rld.fit(rld.load(cases / "three_markets.toml").replace(history=history))

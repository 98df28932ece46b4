import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

import rld_opt as rld
from rld_opt.problem.horizon import lay_out
from rld_opt.replay.rolling.policy import first_plan

PEAK = rld.Model(
    markets=[rld.Market("spot", lead="1h", buy=[10, 90])],
    demand=rld.Forecast([0, 100], error_std=[0]),
    penalty=rld.Penalty(shortfall=500, surplus=40),
)


@pytest.mark.parametrize("link", [{"storage": rld.Storage(energy=0)}, {"ramp": rld.Ramp(1e6)}])
@pytest.mark.parametrize(
    "case", ["three_markets", "nested_blocks", "cost_curves", "lolp_limit", "wind_aggregator"]
)
def test_a_link_that_does_nothing_leaves_the_trade_of_the_closed_form(cases, case, link):
    model = rld.load(cases / f"{case}.toml")
    horizon = lay_out(model)
    trade = (
        first_plan(model.replace(**link)).positions[0][:: horizon.spans[0]] - horizon.initial_supply
    )
    assert trade == approx(rld.solve(model).first_trade, abs=1e-6 * horizon.scale)


def test_two_stores_worked_by_hand():
    good = rld.Storage(name="good", energy=40, efficiency=0.8)
    plan = first_plan(
        PEAK.replace(storage=[good, rld.Storage(name="poor", energy=100, efficiency=0.5)])
    )
    assert plan.positions[0] == approx([50 + 120, 0])
    assert plan.stored == approx(np.array([[40, 0], [60, 0]]))
    assert plan.marginal_price == approx([10, 20])


def test_a_store_is_worth_the_expected_price_of_the_trade_that_it_saves():
    # Demand in the second hour proves to be 0 or 100, and a later market then sells at 60. So a
    # stored MWh is worth 30: more than 20 / 0.8, and less than 20 / 0.6.
    model = rld.Model(
        markets=[
            rld.Market("early", lead="9h", buy=[20, 70]),
            rld.Market("late", lead="1h", buy=60),
        ],
        demand=rld.Forecast([-1000, 50], revisions=[rld.Discrete([-50, 50]), 0]),
        penalty=rld.Penalty(shortfall=500),
        initial_supply=[-950, 0],
    )
    for efficiency, stored in ((0.8, 100), (0.6, 0)):
        plan = first_plan(model.replace(storage=rld.Storage(energy=500, efficiency=efficiency)))
        assert plan.positions[0][0] + 950 == approx(stored / efficiency if stored else 0, abs=1e-6)


def test_a_ramp_limit_starts_from_the_last_supply():
    assert first_plan(PEAK.replace(ramp=rld.Ramp(30, initial=10))).positions[0] == approx([40, 70])


@pytest.mark.parametrize("revision", [0, rld.Discrete([-1e-9, 1e-9])])
def test_an_early_market_buys_what_the_ramp_limit_will_need(revision):
    # The climb to 100 must pass 40 and 70, and all of it is cheaper in the early market.
    markets = [rld.Market("early", lead="9h", buy=10), rld.Market("late", lead="1h", buy=30)]
    model = PEAK.replace(markets=markets, demand=rld.Forecast([0, 0, 100], revisions=[revision, 0]))
    assert first_plan(model.replace(ramp=rld.Ramp(30))).positions[0] == approx([40, 70, 100])


def test_a_store_can_keep_a_reliability_limit_that_the_market_cannot():
    market = rld.Market("spot", lead="1h", buy={"price": 50, "limit": 80})
    model = PEAK.replace(markets=[market], penalty=None, reliability={"max_lolp": 0.1})
    assert first_plan(model.replace(storage=rld.Storage(energy=20))).positions[0] == approx(
        [20, 80]
    )
    with pytest.raises(rld.InfeasibleError):
        first_plan(model.replace(storage=rld.Storage(energy=19)))


@pytest.mark.parametrize("weight", [0.3, 1])
def test_risk_aversion_in_one_period_buys_the_quantile_of_the_weighted_error(weight):
    # The chance of a shortfall counts 1 - weight + weight / 0.2 times within the tail.
    model = rld.Model(
        markets=[rld.Market("only", lead="1h", buy=50)],
        demand=rld.Forecast(100, error_std=[20]),
        penalty=rld.Penalty(shortfall=500),
        risk_aversion=rld.RiskAversion(weight=weight, tail_probability=0.2),
    )
    chance = 0.1 / (1 - weight + weight / 0.2)
    assert first_plan(model).positions[0] == approx([100 + 20 * norm.isf(chance)], abs=0.01)


@pytest.mark.parametrize("revision", [0, rld.Discrete([-1, 1])])
def test_an_early_market_counts_on_a_store_to_even_out_a_block(revision):
    # Demand is 0 and then 100 within one block. With the store, 50 MW through both hours will do.
    markets = [
        rld.Market("early", lead="9h", block="2h", buy=10),
        rld.Market("late", lead="1h", block="2h", buy=30),
    ]
    demand = rld.Forecast([0, 100], revisions=[revision, 0])
    model = PEAK.replace(markets=markets, period="1h", demand=demand, storage={"energy": 60})
    assert first_plan(model).positions[0] == approx([50, 50], abs=1.01)


@pytest.mark.parametrize("revision", [0, rld.Discrete([-1, 1])])
def test_the_expected_cost_of_a_dispatch_has_the_ramp_limit_or_says_that_it_has_not(revision):
    # Supply climbs to 30 and 60 MW. The first 30 are a surplus, and the second hour is 40 short.
    markets = [rld.Market("early", lead="9h", buy=30), rld.Market("late", lead="1h", buy=10)]
    demand = rld.Forecast([0, 100], revisions=[revision, 0])
    model = PEAK.replace(markets=markets, demand=demand, ramp=rld.Ramp(30))
    now = rld.dispatch(model, "early", forecast=[0, 100], last_supply=0)
    assert any("free of the ramp limit, so" in note for note in now.notes) == (revision != 0)
    if revision == 0:
        assert now.with_later_markets.expected_cost == approx(90 * 10 + 30 * 40 + 40 * 500)
        assert now.with_later_markets.shortfall_mwh == approx(40)

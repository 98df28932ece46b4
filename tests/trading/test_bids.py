"""The bid curve clears to the trade that a solve at the clearing price gives."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import norm

import rld_opt as rld
from tests.builders import row_of_markets

OUTAGE = rld.Discrete([-60, 0, 30, 250], [0.3, 0.4, 0.25, 0.05])
MODELS = {
    "buying only": lambda: rld.load("three_markets"),
    "selling only": lambda: rld.load("wind_aggregator"),
    "cost curves": lambda: rld.load("cost_curves"),
    "a limit": lambda: rld.load("lolp_limit"),
    "both sides": lambda: row_of_markets([(52, 46), (60, 38)], surplus=15, error_std=[170, 60]),
    "few outcomes": lambda: row_of_markets([(52, 46), (60, 38)], revisions=[OUTAGE, OUTAGE]),
    "a tree": lambda: rld.load("weather_tree"),
}


def at_price(model, price, cap, position):
    """`model` with the open sides of its first market at one price, up to `cap` MW."""
    first, *later = model.markets
    sides = {
        key: rld.Offer(price=price, limit=cap) for key in ("buy", "sell") if getattr(first, key)
    }
    return model.replace(markets=[first.replace(**sides), *later], initial_supply=position)


def accepted(rows, price):
    """What an auction makes of the JSON rows: the largest bid in the money on either side."""
    bought = [row["quantity"] for row in rows if row["quantity"] > 0 and row["price"] > price]
    sold = [row["quantity"] for row in rows if row["quantity"] < 0 and row["price"] < price]
    return max(bought, default=0) + min(sold, default=0)


@pytest.mark.parametrize("kind", MODELS)
@settings(max_examples=15)
@given(
    price=st.floats(-50, 150) | st.sampled_from([0, 25, 30, 38, 60, 65, 1000, 2000]),
    above_forecast=st.floats(-400, 400),
    cap=st.floats(10, 800),
    steps=st.integers(1, 60),
)
def test_clearing_the_curve_gives_a_solve_at_that_price_to_within_a_step(
    kind, price, above_forecast, cap, steps
):
    model = MODELS[kind]()
    forecast = getattr(model.demand, "forecast", None)
    position = (forecast or 1000) + above_forecast
    result = rld.dispatch(
        model, model.market_names[0], forecast=forecast, position=position, steps=steps, cap=cap
    )
    solved = rld.solve(at_price(model, price, cap, position)).first_trade[0]
    cleared = accepted(result.to_dict()["bids"], price)
    assert abs(cleared - solved) <= cap / steps + 1e-6
    assert result.bids.cleared(price) == approx(cleared, abs=1e-9)


@pytest.mark.parametrize("price", [-10, 30.5, 45.5, 55.5, 80.5, 500])
def test_the_lp_confirms_each_block_of_a_later_market(price):
    def markets(offer):
        return [
            rld.Market("intraday", lead="1h", block="30min", buy=offer, sell=offer),
            rld.Market("balancing", lead="5min", block="15min", buy=72, sell=20),
        ]

    terms, demand = {"penalty": {"shortfall": 1000, "surplus": 15}}, [900, 980, 1100, 1060]
    whole = rld.Model(
        markets=[rld.Market("day-ahead", lead="24h", buy=52), *markets(50)],
        demand=rld.Forecast(700, revisions=[OUTAGE] * 3),
        **terms,
    )
    bids = rld.dispatch(whole, "intraday", forecast=demand, position=1000, steps=50, cap=300).bids
    rest = rld.Model(
        markets=markets(rld.Offer(price=price, limit=300)),
        demand=rld.Forecast(demand, revisions=[OUTAGE] * 2),
        initial_supply=1000,
        **terms,
    )
    cleared = [bids.cleared(price, block=block) for block in (0, 1)]
    assert cleared == approx(rld.solve(rest, method="lp").first_trade, abs=300 / 50 + 1e-6)


def test_in_a_last_market_a_bid_is_the_penalty_times_the_chance_of_a_shortfall():
    model = row_of_markets([(52, 30)], error_std=[60])
    bids = rld.dispatch(model, "m0", forecast=1000, position=1020, steps=4, cap=100).bids
    assert bids.quantity == approx([-100, -75, -50, -25, 25, 50, 75, 100])
    assert bids.step == approx([-25] * 4 + [25] * 4)
    assert bids.price == approx(1000 * norm.sf(20 + bids.quantity, scale=60), rel=1e-4)


def test_without_a_cap_the_curve_reaches_the_trade_and_rare_demand():
    result = rld.dispatch(rld.load("three_markets"), "day-ahead", forecast=1000, bids=True)
    assert result.bids.quantity.size == 20
    assert 1000 + 170 * norm.isf(0.001) <= result.bids.quantity.max() < 1700


def test_at_a_node_with_nothing_to_trade_the_steps_have_the_size_of_the_whole_tree():
    def steps(other):
        tree = rld.Tree(parent=[-1, 0, 0], probability=[1, 0.5, 0.5], demand=[None, 100, other])
        model = row_of_markets([52, 60], demand=tree)
        return rld.dispatch(model, "m1", node=1, position=100, steps=1).bids.step

    assert steps(5000) == approx([50])


def test_the_bids_keep_to_the_markets_own_volume_limit():
    model = rld.load("cost_curves")
    bids = rld.dispatch(model, "quarter-hour", forecast=1000, position=900, cap=500).bids
    assert bids.quantity.max() == approx(40)


def test_prices_stay_within_the_range_that_the_auction_accepts():
    model = row_of_markets([(52, 30)], error_std=[60])
    bids = rld.dispatch(model, "m0", forecast=1000, position=900, price_range=(10, 300)).bids
    assert (bids.price.max(), bids.quantity.min() > 0) == (300, True)
    assert bids.price.min() >= 10
    assert bids.cleared(52) == approx(100 + 60 * norm.isf(0.052), abs=bids.step.max())


def test_what_a_limit_requires_is_bid_at_the_highest_price():
    model, needed = rld.load("lolp_limit"), 100 + 40 * norm.isf(0.001)
    keys = {"forecast": 1000, "position": 900, "price_range": (-500, 4000)}
    bids = rld.dispatch(model, "hour-ahead", **keys).bids
    assert (bids.required[0], bids.price[0], bids.quantity[0]) == (True, 4000, approx(needed))
    assert bids.cleared(4000) == approx(needed)
    assert np.all(bids.quantity > 0)
    with pytest.raises(rld.InfeasibleError, match=r"purchase of 223\.6.* stop at 200 MW"):
        rld.dispatch(model, "hour-ahead", cap=200, **keys)


@pytest.mark.parametrize(
    "keys", [{"steps": 0}, {"steps": 2.5}, {"cap": 0}, {"cap": np.nan}, {"price_range": (5, 1)}]
)
def test_a_curve_that_cannot_be_drawn_names_the_option(keys):
    with pytest.raises(rld.InputError, match=f"^{next(iter(keys))}: "):
        rld.dispatch(rld.load("three_markets"), "day-ahead", forecast=1000, **keys)


HOURS = pd.date_range("2024-03-01", periods=2, freq="h", tz="UTC")
FOLLOWING = {
    "every price": ((5, -5), {"buy": 40, "sell": -15}),
    "the settlement": (None, {"buy": 40, "sell": -15}),
    "one side of the settlement": (None, {"buy": 40}),
    "a later market": ((5, -5), None),
}


def following(kind, spot, fee=0):
    """An auction at the price `spot`, and later prices of which some are spreads over it."""
    later, settlement = FOLLOWING[kind]
    sides = [{"series": "spot", "plus": plus, "limit": 600} for plus in (fee, -fee, *(later or ()))]
    buy, sell = sides[2:] or [rld.Offer(price, limit=60) for price in (65, 45)]
    terms = {side: {"series": "spot", "plus": plus} for side, plus in (settlement or {}).items()}
    return rld.Model(
        start="2024-03-01",
        markets=[
            rld.Market("auction", lead="12h", buy=sides[0], sell=sides[1]),
            rld.Market("intraday", lead="1h", block="30min", buy=buy, sell=sell),
        ],
        demand=rld.Forecast([-300, -280, 200, 240], error_std=[80, 30]),
        series={"spot": rld.Series(pd.DataFrame({"p": spot}, HOURS), column="p")},
        **({"settlement": terms} if terms else {"penalty": {"shortfall": 300}}),
    )


@pytest.mark.parametrize(("kind", "fee"), list(zip(FOLLOWING, [2, 0, 1, 0], strict=True)))
def test_later_prices_that_follow_the_auction_move_with_its_clearing_price(kind, fee):
    model = following(kind, [50, 70], fee)
    result = rld.dispatch(model, "auction", forecast=model.demand.forecast, steps=40, cap=600)
    for price in (8, 41, 70, 140):
        solved = rld.solve(following(kind, price, fee)).first_trade
        paid = price + fee * np.sign(solved)
        cleared = [result.bids.cleared(paid[block], block=block) for block in (0, 1)]
        assert cleared == approx(solved, abs=1e-6 if kind == "every price" else 600 / 40 + 0.1)
    assert "with the clearing price" in result.notes[-1]
    assert (result.bids.block.tolist() == [0, 1]) == (kind == "every price")


def test_the_curves_of_a_wind_farm_clear_its_whole_trade_at_any_price(data):
    hours = pd.date_range("2020-12-01", periods=24, freq="h", tz="Europe/Copenhagen")
    output = pd.Series(np.linspace(200, 400, 24), hours)
    model = rld.load("dk2_wind", data=data)
    result = rld.dispatch(model, "day-ahead", forecast=output, read={"kind": "generation"}, steps=5)
    assert result.trade.max() < -100
    assert result.bids.quantity == approx(result.trade)
    assert "chance of falling short" in repr(result)
    for price in (-50, 30, 900):
        assert [result.bids.cleared(price, block=at) for at in range(24)] == approx(result.trade)

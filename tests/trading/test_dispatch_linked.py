"""What to trade and to charge now, where the periods are linked."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import norm

import rld_opt as rld
from tests.builders import row_of_markets
from tests.linked_models import STORE, recorded, trading

PRICES, DEMAND = [30, 90], [100, 200]
COVERED = DEMAND + 10 * norm.isf(np.divide(PRICES, 1000))
"""The supply at which each hour's price equals the expected cost of a shortfall."""
TWO = [rld.Storage(name="a", energy=20, power=15), rld.Storage(name="b", energy=40)]


def cheap_then_dear(**keys):
    return row_of_markets([PRICES], forecast=DEMAND, error_std=[10], **keys)


def test_a_store_is_filled_in_the_cheap_hour_from_what_it_holds():
    model = cheap_then_dear(storage=rld.Storage(energy=50, efficiency=0.8, holding_cost=2))
    found = rld.dispatch(model, "m0", forecast=DEMAND, stored=30).to_dict()
    assert (found["charge"], found["discharge"]) == (approx([25, 0]), approx([0, 50]))
    assert found["stored"] == approx([50, 0])
    assert found["trade"] == approx(np.add(COVERED, [25, -50]), abs=0.01)
    assert (found["forecast"], found["lolp"]) == (DEMAND, approx([0.03, 0.09], abs=1e-4))
    alone = rld.solve(cheap_then_dear()).expected_cost
    cost = found["with_later_markets"]["expected_cost"]
    assert cost == approx(alone + 25 * 30 - 50 * 90 + 2 * 50, abs=0.01)


@pytest.mark.parametrize("stored", [{"b": 25, "a": 2}, pd.Series({"b": 25, "a": 2})])
def test_each_store_starts_from_its_own_level(stored):
    result = rld.dispatch(cheap_then_dear(storage=TWO), "m0", forecast=DEMAND, stored=stored)
    assert result.storage["charge_b"] == approx([15, 0])
    assert result.storage["discharge_a"] == approx([0, 15])
    assert result.trade == approx(np.add(COVERED, [13 + 15, -15 - 40]), abs=0.01)
    assert "Charge 28.00 MW in the first block." in repr(result)


def test_the_ramp_limit_reaches_back_to_the_last_supply():
    model = cheap_then_dear(ramp=rld.Ramp(25))
    assert rld.dispatch(model, "m0", forecast=DEMAND, last_supply=40).trade == approx([65, 90])
    free = rld.dispatch(model, "m0", forecast=DEMAND)
    assert free.trade[0] > COVERED[0]
    assert "--last-supply" in repr(free)


@pytest.mark.parametrize("market", ["day-ahead", "hour-ahead", "balancing"])
def test_with_no_capacity_it_is_the_closed_form(cases, market):
    model = rld.load(cases / "nested_blocks.toml")
    keys = {"forecast": [950, 900, 1020, 1100, 1010, 1200], "position": 872}
    linked = rld.dispatch(model.replace(storage={"energy": 0}), market, stored=0, **keys)
    closed = rld.dispatch(model, market, **keys)
    assert linked.trade == approx(closed.trade, abs=0.02)
    assert linked.risk.lolp == approx(closed.risk.lolp, abs=1e-4)
    assert linked.with_later_markets == approx(closed.with_later_markets, rel=1e-3)


def test_the_errors_may_come_from_a_history():
    model, keys = trading(recorded()), {"forecast": [100, 90, 120, 80, 70, 130], "position": 90}
    closed = rld.dispatch(model, "late", **keys)
    assert rld.dispatch(model.replace(storage={"energy": 0}), "late", **keys).trade == approx(
        closed.trade, abs=0.01
    )
    with_store = rld.dispatch(model.replace(storage=STORE), "late", **keys).with_later_markets
    assert with_store.expected_cost < closed.with_later_markets.expected_cost


def test_from_a_node_of_a_tree_it_continues_the_optimum_of_the_whole():
    model = rld.load("battery")
    whole = rld.solve(model).to_frame()
    assert rld.dispatch(model, "day-ahead").with_later_markets.expected_cost == approx(
        rld.solve(model).expected_cost
    )
    bought = whole[whole["market"] == "day-ahead"]["position"].to_numpy()
    later = whole[whole["market"] == "intraday"]
    node = model.demand.name(1)
    own = later[later["node"] == node]
    first = own["block"].min()
    level = later[later["block"] == first - 1]["stored"].item()
    result = rld.dispatch(model, "intraday", node=node, position=bought[first:], stored=level)
    assert list(result.block) == list(own["block"])
    assert result.trade == approx(own["trade"].to_numpy(), abs=1e-5)
    assert result.storage["stored"] == approx(own["stored"].to_numpy(), abs=1e-5)


def test_at_a_node_the_store_covers_what_the_market_would_sell_dearly():
    model = rld.load("weather_tree").replace(storage={"energy": 100})
    result = rld.dispatch(model, "intraday", node="calm", position=1000, stored=40)
    # Without it, 230 and 290 MW are bought for the two half-hours, both at 85.
    assert result.trade.sum() == approx(230 + 290 - 40 / 0.5)


@pytest.mark.parametrize(
    ("links", "keys", "message"),
    [
        ({"storage": TWO}, {"stored": {"a": 21}}, "^stored: a: 21 MWh do not fit into 20"),
        ({"storage": TWO}, {"stored": {"c": 1}}, 'no store "c". Choose from "a", "b"'),
        ({"storage": TWO}, {"stored": 1}, "Name each, as in a=0,b=0"),
        ({"storage": STORE}, {"stored": {"a": 1}}, 'no store "a". Give just the MWh'),
        ({"storage": STORE}, {"stored": -1}, "negative"),
        ({"storage": STORE}, {"stored": np.nan}, "finite"),
        ({"storage": STORE}, {"last_supply": 1}, r"^last_supply: .*Add \[ramp\]"),
        ({"storage": STORE}, {"bids": True}, r"with \[storage\].* no bid curve"),
        ({}, {"stored": 1}, "has no store"),
    ],
)
def test_a_state_that_the_model_cannot_have_is_refused(links, keys, message):
    with pytest.raises(rld.InputError, match=message):
        rld.dispatch(cheap_then_dear(**links), "m0", forecast=DEMAND, **keys)

"""Learned prices, the weights of past errors, and the guard."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import rld_opt as rld
from rld_opt.learning.guard import earned_share
from rld_opt.learning.prices import Prices
from rld_opt.replay.day import decide
from validation.made_up import ZONE, farm, seller

CLOSE = pd.Timestamp("2024-04-09 12:00", tz=ZONE)


def expected(model, key, at=CLOSE):
    times = np.datetime64("2024-04-09T22:00", "us") + np.arange(24) * np.timedelta64(1, "h")
    return Prices(model, times).expected(key, np.arange(24), at.to_datetime64())


def by_hour(values):
    return values.groupby(values.index.tz_convert(ZONE).hour).mean().to_numpy()


@pytest.mark.parametrize("window", ["365 days", "20 days"])
def test_spreads_are_means_by_local_hour_that_move_halfway_to_each_other(window):
    frame = farm(60, pattern=3)
    model = seller(frame, two_prices=True, learn={"window": window})
    recent = frame[CLOSE - pd.Timedelta(window) :]
    past = recent[: CLOSE - pd.Timedelta("25h")]
    up, down = by_hour(past["short"] - past["spot"]), by_hour(past["spot"] - past["long"])
    spot, even = by_hour(recent[:"2024-04-09 21:00"]["spot"]), (up + down) / 2
    assert expected(model, "market.day-ahead.sell") == approx(spot)
    assert expected(model, "settlement.buy") == approx(spot + (up + even) / 2)
    assert expected(model, "settlement.sell") == approx(spot - (down + even) / 2)


def test_a_spread_that_never_varies_is_believed_in_full_and_added_to_the_published_price():
    frame = farm(60)
    frame["imbalance"] = frame["spot"] + 8
    later = CLOSE + pd.Timedelta("1h")
    spot = frame["spot"]["2024-04-09 22:00":"2024-04-10 21:00"].to_numpy()
    assert expected(seller(frame), "settlement.buy", later) == approx(spot + 8)


def test_solve_takes_learned_prices_and_needs_none_of_its_own_day():
    frame = farm(60)
    frame["imbalance"] = frame["spot"] - 8
    frame["actual"] = frame["early"]
    frame.loc["2024-04-09 22:00":, ["spot", "imbalance", "actual"]] = np.nan
    solution = rld.solve(seller(frame, start="2024-04-10"))
    # Selling 80 MW too much moves the imbalance price by the 8 that it is cheaper.
    forecast = frame["early"]["2024-04-09 22:00":"2024-04-10 21:00"].to_numpy()
    assert solution.first_trade == approx(-forecast - 80, abs=1e-3)
    frame.loc["2024-04-01":, "imbalance"] = np.nan
    with pytest.raises(rld.InputError, match="no earlier one at that hour to learn it from"):
        rld.solve(seller(frame, start="2024-04-10", learn={"window": "5d"}))


def test_weighing_errors_gives_the_cheapest_bid_where_prices_go_with_the_error():
    frame = farm(40).assign(spot=50.0)
    error = frame["early"] - frame["actual"]
    gap = np.where(error > 0, 30, 6)
    frame["short"], frame["long"] = 50 + gap / 2, 50 - gap / 2
    decision = decide(seller(frame, two_prices=True, learn={"guard": False}), 0, "2024-03-25")

    def cost(margin):
        return (gap * np.abs(error - margin))[:"2024-03-23 10:00"].sum()

    best = min(np.arange(-100, 100), key=cost)
    assert best > 15
    assert decision.target - decision.forecast == approx(best, abs=1.5)


def test_the_guards_share_is_one_less_the_inverse_square_of_the_t_statistic():
    gains = np.random.default_rng(0).normal(1, 2, 60)
    days = np.datetime64("2024-01-01", "us") + np.arange(60) * np.timedelta64(1, "D")
    t = [stats.ttest_1samp(gains[:count], 0).statistic for count in (28, 60)]
    assert earned_share(gains, days, days[[26, 27, 59]]) == approx([0, *(1 - np.power(t, -2.0))])
    assert earned_share(-gains, days, days[-1:]) == 0
    assert earned_share(np.ones(60), days, days[-1:]) == approx(1)

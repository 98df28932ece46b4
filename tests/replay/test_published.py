"""A backtest and a day's decision use what is published at a close, and nothing else."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import rld_opt as rld
from rld_opt.replay.day import decide
from validation.made_up import VARIANTS, ZONE, closes, farm, seller, spoiled

DAY, TEST_FROM = "2024-03-31", "2024-03-30T00:00+01:00"
"""That day has 23 hours, and begins the second fit."""
MOMENTS = {"day-ahead": "2024-03-30 12:00", "intraday": "2024-03-31 09:00"}


@cache
def traded(variant):
    keys = VARIANTS[variant]
    frame = farm(46, pattern=25, step=keys.get("period", "1h"))
    backtest = rld.backtest(seller(frame, **keys), test_from=TEST_FROM, refit="1d")
    assert 0 < backtest.guard_share.min() < 1
    return frame, backtest.to_frame().set_index("time")


def last_market(variant):
    market = "intraday" if "intraday" in VARIANTS[variant] else "day-ahead"
    return market, pd.Timestamp(MOMENTS[market], tz=ZONE)


@pytest.mark.parametrize("variant", VARIANTS)
def test_no_trade_moves_when_all_that_is_unpublished_at_its_close_is_spoiled(variant):
    (frame, before), (_, now) = traded(variant), last_market(variant)
    model = seller(spoiled(frame, now), **VARIANTS[variant])
    after = rld.backtest(model, test_from=TEST_FROM, refit="1d").to_frame().set_index("time")
    for market in model.market_names:
        closed = closes(before.index, market) <= now
        for policy in ("rld", "decoupled", "forecast", "three_sigma", "margin"):
            one, other = (each[f"{policy}_trade_{market}"].to_numpy() for each in (before, after))
            assert one[closed].size >= 10
            assert one[closed].tolist() == other[closed].tolist()
            assert one[~closed].tolist() != other[~closed].tolist()


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_days_decision_is_the_backtests_trade_and_needs_nothing_unpublished(variant):
    (frame, rows), (market, now) = traded(variant), last_market(variant)
    model = seller(spoiled(frame, now, blank=True), **VARIANTS[variant])
    decision = decide(model, model.market_index(market), DAY)
    assert decision.starts.size == (23 if market == "day-ahead" else 10)
    expected = rows.loc[pd.DatetimeIndex(decision.starts, tz="UTC"), f"rld_trade_{market}"]
    assert decision.target - decision.position == approx(expected.to_numpy(), abs=1e-9)
    whole_way = decision.rule.target(decision.position) - decision.plain
    assert decision.plain + decision.share * whole_way == approx(decision.target)


def test_a_day_without_its_forecast_is_refused():
    frame = farm(3)
    with pytest.raises(rld.InputError, match="day: the files hold no forecast for 2024-03-01"):
        decide(seller(frame), 0, "2024-03-01")
    frame.loc["2024-02-16 23:00":, "early"] = np.nan
    with pytest.raises(
        rld.InputError, match=r'day: 24 periods .* lack the forecast for "day-ahead"'
    ):
        decide(seller(frame), 0, "2024-02-17")


@pytest.mark.parametrize("learn", [{}, {"guard": False}, {"forecasts": True, "guard": False}])
def test_with_too_little_history_rld_trades_the_forecast_and_says_so(learn):
    frame = farm(4, pattern=25)
    backtest = rld.backtest(seller(frame, learn=learn), test_from="2024-02-14")
    assert backtest.ledgers["rld"].trades[0] == approx(-frame["early"].to_numpy())
    assert any("For 96 periods there was too little history" in note for note in backtest.notes)
    assert any("Test from later, or refit" in note for note in backtest.notes)


def test_on_the_first_day_the_decision_is_the_forecast():
    frame = farm(2)
    frame.loc[:"2024-02-16 20:00", "actual"] = np.nan
    decision = decide(seller(frame, learn={"forecasts": True}), 0, "2024-02-15")
    assert decision.target == approx(-frame["early"][:24].to_numpy())
    assert any("too little history" in note for note in decision.notes)
    assert any("the risk and the cost omit them" in note for note in decision.notes)


def test_a_price_that_is_published_before_the_close_is_not_learned_and_needs_no_guard():
    model = seller(farm(4))

    def trades(published):
        series = {name: one.replace(published=published) for name, one in model.series.items()}
        return rld.backtest(model.replace(series=series), test_from="2024-02-17").to_frame()

    assert trades("D-1 12:00").equals(trades(None))
    assert not trades("D-1 12:01").equals(trades(None))


def test_a_settlement_price_that_is_taken_as_known_in_advance_gets_a_note():
    model = seller(farm(4))
    known = {name: one.replace(published=None) for name, one in model.series.items()}
    for series, count in ((model.series, 0), (known, 1)):
        text = repr(rld.backtest(model.replace(series=series), test_from="2024-02-17"))
        assert text.count("is taken as known") == text.count('"imbalance" is taken as') == count


def test_the_guard_opens_on_a_pattern_and_the_gain_is_put_down_to_prices():
    backtest = rld.backtest(seller(farm(60, pattern=25)), test_from="2024-04-01")
    gain, whole = backtest.gain, backtest.policies["forecast"].above_rld
    assert whole.low > 0
    assert sum(part.value for part in gain.values()) == approx(whole.value)
    assert (gain["forecasts"].value, gain["prices"].value) == approx((0, whole.value), rel=0.1)
    assert "rld earns" in repr(backtest)
    assert "revenue" in repr(backtest)
    assert "a bet" not in repr(backtest)


def test_the_guard_stays_shut_on_prices_without_a_pattern():
    frame, dates = farm(60), {"test_from": "2024-04-01"}
    guarded, bold = (
        rld.backtest(seller(frame, learn={"guard": on}), **dates) for on in (True, False)
    )
    assert bold.policies["rld"].cost != bold.policies["forecast"].cost
    assert guarded.policies["rld"].cost == guarded.policies["forecast"].cost


def test_at_one_imbalance_price_and_no_limit_rld_sells_the_most_output_there_can_be_or_none():
    frame, spot, one = farm(20, pattern=40), {"series": "spot"}, {"series": "imbalance"}
    model = seller(frame, learn={"guard": False})
    market = model.markets[0].replace(buy=spot, sell=spot)
    model = model.replace(markets=[market], settlement={"buy": one, "sell": one})
    backtest = rld.backtest(model, test_from="2024-03-04T23:00")
    for notes in (backtest.notes, decide(model, 0, "2024-03-05").notes):
        assert any("a bet on the imbalance price" in note for note in notes)
    rows = backtest.to_frame()
    errors = (frame["early"] - frame["actual"])[:"2024-03-04 08:00"]
    lean = (rows["rld_trade_day-ahead"] - rows["forecast_day-ahead"]).to_numpy()
    assert lean[2] == approx(errors.min(), abs=2)
    assert rows["rld_trade_day-ahead"][12] == 0
    assert rows["oracle_imbalance"][2] == 0


def test_a_policy_of_your_own_sees_the_learned_price_and_not_the_true_one():
    frame, seen = farm(12), []
    own = {"mine": lambda now: seen.append(now.sell_price) or now.forecast}
    rld.backtest(seller(frame, learn={"guard": False}), test_from="2024-02-25T23:00", policies=own)
    assert seen[0] == approx(frame["spot"].to_numpy().reshape(12, 24)[:11].mean(axis=0))


def test_the_baselines_get_the_corrected_forecast_and_the_forecast_policy_does_not():
    frame = farm(20)
    frame["actual"] += 200
    model = seller(frame, learn={"forecasts": True})
    rows = rld.backtest(model, test_from="2024-03-04").to_frame()
    assert rows["forecast_trade_day-ahead"].tolist() == rows["forecast_day-ahead"].tolist()
    assert (rows["corrected_day-ahead"] - rows["forecast_day-ahead"]).mean() == approx(-200, abs=40)
    assert np.ptp(rows["margin_trade_day-ahead"] - rows["corrected_day-ahead"]) < 1e-9


def test_bought_and_sold_are_the_trades_that_were_paid_for():
    times = pd.date_range("2024-01-01", periods=6, freq="1h", tz="UTC")
    frame = pd.DataFrame({"forecast": 100.0, "actual": 100.0, "spot": -10.0}, index=times)
    buy, sell = {"series": "spot", "limit": 200}, {"price": 5, "limit": 30}
    model = rld.Model(
        markets=[rld.Market("spot", lead="1h", buy=buy, sell=sell)],
        penalty={"shortfall": 1000, "surplus": 50},
        history=rld.History(frame, actual="actual", forecasts=["forecast"]),
        series={"spot": rld.Series(frame, column="spot")},
    )
    row = rld.backtest(model, test_from="2024-01-01T05:00").to_frame().iloc[0]
    assert row[["rld_cost", "rld_bought_spot", "rld_sold_spot"]].tolist() == approx(
        [-1450, 130, 30]
    )

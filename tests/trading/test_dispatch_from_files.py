"""dispatch(day=...): a day's trades from the model's own files."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import rld_opt as rld
from tests.recorded import AT_REAL_PRICES, recorded, spot, trading

ZONE = "Europe/Brussels"


def learning(frame, settlement=None, **keys):
    """An auction whose price comes out after it closes, and imbalance prices a day late."""
    settlement = settlement or {"buy": {"series": "short"}, "sell": {"series": "long"}}
    model = trading(
        frame,
        ("1h", "1h"),
        [(spot(limit=3000), spot(limit=3000)), (spot(9, limit=40), spot(-9, limit=40))],
        ["D-1 12:00", "1h"],
        settlement=settlement,
        timezone=ZONE,
    )
    delays = {"spot": "D-1 13:00", "short": "24h", "long": "24h"}
    return model.replace(
        history=model.history[0].replace(published="2h"),
        series={name: one.replace(published=delays[name]) for name, one in model.series.items()},
        **keys,
    )


def biased(days, seed=0):
    """Past the clock change of 2024-03-31. The bias lets the policy earn the guard's trust."""
    frame = recorded(days, start=pd.Timestamp("2024-04-02") - pd.Timedelta(days=days), seed=seed)
    return frame.assign(actual=frame["actual"] + 60)


def drawn(seed):
    """Markets, blocks, closing times and prices at random."""
    rng = np.random.default_rng(seed)
    blocks = sorted(rng.choice(["1h", "2h", "4h"], rng.integers(1, 4)).tolist(), reverse=True)
    leads = [str(rng.choice(["D-1 12:00", "30h"])), "4h", str(rng.choice(["1h", "0h"]))]
    prices = AT_REAL_PRICES if rng.random() < 0.5 else {"reliability": {"max_lolp": 0.1}}
    return trading(biased(7, seed), blocks, leads=leads, **prices)


MODELS = {
    **{f"drawn {number}": drawn for number in range(5)},
    "recorded prices": lambda seed: trading(biased(6, seed), timezone=ZONE, **AT_REAL_PRICES),
    "too little to learn from": lambda seed: learning(biased(6, seed)),
    "corrected": lambda seed: learning(biased(20, seed), learn={"forecasts": True, "guard": False}),
    "guarded": lambda seed: learning(biased(43, seed)),
}


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(MODELS)))
def test_the_trades_are_those_of_a_backtest_that_starts_on_that_day(seed, kind):
    model = MODELS[kind](seed)
    begin, end = (pd.Timestamp(day, tz=model.timezone) for day in ("2024-03-31", "2024-04-01"))
    frame = rld.backtest(model, test_from=begin).to_frame().set_index("time")
    for market in model.markets:
        result = rld.dispatch(model, market.name, day="2024-03-31")
        starts = pd.to_datetime(result.time, utc=True)
        assert (starts[0], starts[-1] + market.block) == (begin, end)
        traded = frame[f"rld_trade_{market.name}"][starts].to_numpy()
        assert result.trade == approx(traded, abs=1e-6)
    assert ("guard lets rld go" in repr(result)) == (kind == "guarded")


def test_nothing_that_is_unpublished_at_the_close_is_needed():
    whole, keys = biased(20), {"learn": {"forecasts": True, "guard": False}}
    known, close = whole.copy(), pd.Timestamp("2024-03-29 12:00", tz=ZONE)
    ends = whole.index + pd.Timedelta("1h")
    known.loc[ends + pd.Timedelta("2h") > close, "actual"] = np.nan
    known.loc[ends + pd.Timedelta("24h") > close, ["short", "long"]] = np.nan
    known.loc[whole.index - pd.Timedelta("1h") > close, "middle"] = np.nan
    known.loc[pd.Timestamp("2024-03-30", tz=ZONE) :, "spot"] = np.nan
    at_the_close, afterwards = (
        rld.dispatch(learning(frame, **keys), "early", day="2024-03-30", steps=3).to_dict()
        for frame in (known, whole)
    )
    assert at_the_close | {"notes": ()} == afterwards | {"notes": ()}
    assert len(at_the_close["trade"]) == 24


@pytest.mark.parametrize("fixed", [False, True])
def test_the_bids_clear_to_the_guarded_trade(fixed):
    frame = biased(43).assign(spot=50.0)
    settlement = {"buy": 140, "sell": {"series": "long"}} if fixed else None
    result = rld.dispatch(learning(frame, settlement), "early", day="2024-03-30", steps=100)
    assert "guard keeps the trade nearer" in repr(result)
    cleared = [result.bids.cleared(50, block=block) for block in result.block]
    assert cleared == approx(result.trade, abs=result.bids.step.max() if fixed else 1e-9)


def test_a_later_market_takes_the_position_that_is_given():
    frame = biased(6)
    model, day = trading(frame), frame.loc["2024-03-31"]
    for position in (day["early"].iloc[::-1], list(day["early"])):
        result = rld.dispatch(model, "late", day="2024-03-31", position=position)
        assert result.position == approx(day["early"].to_numpy())
        target = np.clip(day["early"], result.buy_threshold, result.sell_threshold)
        assert result.trade == approx((target - day["early"]).to_numpy())


@pytest.mark.parametrize("position", [range(24), range(2, 12)])
def test_a_position_covers_the_whole_day_or_the_blocks_that_have_a_forecast(position):
    frame = biased(6)
    frame.loc["2024-03-31 00:00":"2024-03-31 01:00", "late"] = np.nan
    frame.loc["2024-03-31 12:00":, "late"] = np.nan
    result = rld.dispatch(trading(frame), "late", day="2024-03-31", position=list(position))
    assert list(result.position) == list(range(2, 12))


def test_times_without_dates_do_not_place_a_position_when_the_clock_changes():
    model = trading(biased(6), timezone=ZONE)
    position = pd.Series(range(24), [f"{hour:02}:00" for hour in range(24)])
    result = rld.dispatch(model, "late", day="2024-03-30", position=position)
    assert list(result.position) == list(position)
    with pytest.raises(rld.InputError, match=r"^position: the clock changes"):
        rld.dispatch(model, "late", day="2024-03-31", position=position)


def test_linked_periods_take_their_day_from_the_files_too():
    model = trading(biased(6), ("1h", "1h"))
    for market in model.market_names:
        closed, empty, full = (
            rld.dispatch(model.replace(storage=store), market, day="2024-03-31", stored=level)
            for store, level in ((None, None), ({"energy": 0}, 0), ({"energy": 90}, 90))
        )
        assert empty.position + empty.trade == approx(closed.position + closed.trade, abs=0.5)
        assert (full.storage["discharge"] - full.storage["charge"]).sum() == approx(90)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"day": "2024-05-01"}, "^day: the files hold no forecast for 2024-05-01"),
        ({"day": "2024-04-01"}, 'lack the forecast for "early"'),
        ({"day": "1 April"}, "^day: "),
        ({"day": "2024-03-31", "forecast": 5}, "^forecast: with --day"),
        ({"day": "2024-03-31", "now": "12:00"}, "^now: with --day"),
        ({"day": "2024-03-31", "position": [1, 2, 3, 4, 5]}, "5 values for 24 blocks"),
    ],
)
def test_a_day_that_cannot_be_traded_says_why(keys, message):
    frame = biased(6)
    frame.loc["2024-04-01", "early"] = np.nan
    with pytest.raises(rld.InputError, match=message):
        rld.dispatch(trading(frame), "early", **keys)


def test_a_day_needs_a_history():
    with pytest.raises(rld.InputError, match=r"Add a \[\[history\]\]"):
        rld.dispatch(rld.load("three_markets"), "day-ahead", day="2024-03-31")


def test_a_forecast_of_ones_own_is_traded_on_what_is_published_too():
    whole, hours = biased(20), pd.date_range("2024-03-30", periods=24, freq="h", tz=ZONE)
    spoilt = whole.copy()
    spoilt.loc[pd.Timestamp("2024-03-29 10:00", tz=ZONE) :, ["actual", "short", "long"]] += 500
    spoilt.loc[hours[0] :, "spot"] = 999
    first, second = (
        rld.dispatch(learning(frame), "early", forecast=pd.Series(900.0, hours), steps=3)
        for frame in (whole, spoilt)
    )
    assert list(first.trade) == list(second.trade)
    assert [first.bids.cleared(-99, block=at) for at in range(24)] == approx(first.trade)

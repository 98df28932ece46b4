"""A day's forecast, position and prices, laid on a market's blocks."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import norm

import rld_opt as rld

DEMAND = np.array([900.5, 950.25, 1010.0])
HOURS = pd.date_range("2024-03-01", periods=3, freq="h", tz="Europe/Brussels")


def premium(price):
    return 20 * norm.isf(np.divide(price, 1000))


def one_market(buy=52, forecast=0, **keys):
    closing = {"closes": keys.pop("closes")} if "closes" in keys else {"lead": "1h"}
    return rld.Model(
        markets=[rld.Market("spot", buy=buy, **closing)],
        demand=rld.Forecast(forecast, error_std=[20]),
        penalty={"shortfall": 1000},
        timezone="Europe/Brussels",
        **keys,
    )


@pytest.fixture
def written(tmp_path):
    def write(text, encoding="utf-8", name="day.csv"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "text",
    [
        "forecast\n900.5\n950.25\n1010\n",
        "900.5\n950.25\n1010\n",
        "forecast\n\n900.5\n\n950.25\n\n1010\n",
        "forecast\n900,5\n950,25\n1010,0\n",
        "time;MW\n00:00;900,5\n01:00;950,25\n02:00;1010,0\n",
        "hour,load\n,MW\n1,900.5\n2,950.25\n3,1010\nSource: our desk\n",
        "Day,Hour,MW\n2024-03-01,0,900.5\n2024-03-01,1,950.25\n2024-03-01,2,1010\n2024-02-29 11:07",
        pd.Series(DEMAND).to_csv(),
        pd.Series(DEMAND, HOURS, name="forecast")[::-1].to_csv(),
        "Hour;Net demand\n3;1010\n1;900,5\n2;950,25\n",
        "time\tMW\n00:00\t900.5\n01:00\t950.25\n02:00\t1010\n",
        "time,forecast\n2024-03-01 02:00,1010\n2024-03-01 00:00,900.5\n2024-03-01 01:00,950.25\n",
        "Date;Time;MW\n25.03.2024;00:00;900,5\n25.03.2024;01:00;950,25\n25.03.2024;02:00;1.010,0\n",
        "time,forecast\n00:00,900\n00:30,901\n01:00,950\n01:30,950.5\n02:00,1000\n02:30,1020\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_each_way_to_save_a_forecast_gives_the_same_trades(written, text, encoding):
    result = rld.dispatch(one_market(), "spot", forecast=written(text, encoding), position=800)
    assert result.trade == approx(DEMAND + premium(52) - 800, abs=1e-3)


@pytest.mark.parametrize(
    "forecast",
    [DEMAND, pd.Series(DEMAND, HOURS), pd.DataFrame({"when": HOURS, "forecast": DEMAND})],
    ids=["array", "series", "frame"],
)
def test_pandas_stands_in_for_a_file(forecast):
    result = rld.dispatch(one_market(), "spot", forecast=forecast, position=[800, 810, 820])
    assert result.trade == approx(DEMAND + premium(52) - [800, 810, 820], abs=1e-3)


def test_a_series_with_times_is_placed_by_them():
    backwards, held = (
        pd.Series(DEMAND, HOURS)[::-1],
        pd.Series([1.0, 2, 3], HOURS.tz_convert("UTC")),
    )
    result = rld.dispatch(one_market(), "spot", forecast=backwards, position=held, at="01:00")
    assert result.time == ["2024-03-01T01:00+01:00", "2024-03-01T02:00+01:00"]
    assert (list(result.forecast), list(result.position)) == ([950.25, 1010], [2, 3])


def test_the_position_may_be_a_column_of_the_forecast_or_a_file_of_its_own(written):
    day = written("hour,forecast,position,other\n1,900,10,1\n2,950,20,2\n")
    own = written("position\n100\n200\n", name="held.csv")
    for position, held in ((None, [10, 20]), ("other", [1, 2]), (own, [100, 200])):
        assert rld.dispatch(
            one_market(), "spot", forecast=day, position=position
        ).position == approx(held)


def test_read_settles_the_column_the_order_of_a_date_and_the_unit(written):
    day = written("t,low,mid\n03/04/2024 01:00,1,900000\n03/04/2024 02:00,2,950000\n")
    with pytest.raises(rld.InputError, match="--column"):
        rld.dispatch(one_market(), "spot", forecast=day)
    with pytest.raises(rld.InputError, match=r"day_first.*--read"):
        rld.dispatch(one_market(), "spot", forecast=day, read={"column": "mid"})
    read = {"column": "mid", "day_first": True, "unit": "kW"}
    result = rld.dispatch(one_market(), "spot", forecast=day, read=read)
    assert (result.time[0], list(result.forecast)) == ("2024-04-03T01:00+02:00", [900, 950])


@pytest.mark.parametrize("day", ["", "2024-03-01 "])
def test_energy_per_row_is_doubted_until_its_unit_is_given(written, day):
    file = written(f"time,wind kWh,position\n{day}00:00,1000,-500\n{day}00:30,3000,-500\n")
    doubted = rld.dispatch(one_market(), "spot", forecast=file)
    assert any('set unit = "kWh"' in note for note in doubted.notes)
    result = rld.dispatch(one_market(), "spot", forecast=file, read={"unit": "kWh", "scale": -1})
    assert (result.forecast[0], result.position[0]) == approx((-4, -1))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("forecast\n900\n\n950\n1000\n", "row 4.*row above is blank"),
        ("900\n950\n\n1000\n", "row above is blank"),
        ("hour,forecast\n1,900\n2,n/e\n3,950\n", "row 3.*no value"),
        ("hour,forecast\n1,900\n3,950\n4,950\n", "row 3.*evenly"),
        ("time,MW\n2024-03-01 00:00,9\n2024-03-01 01:00,\n2024-03-01 02:00,9\n", "01T01:00"),
        ("hour,forecast\n1,900\n2,-9999\n3,950\n", "row 3.*no value"),
        ("1,900\n2,950\n", "first row holds numbers"),
    ],
)
def test_a_hole_in_the_day_is_refused_and_moves_no_value(written, text, message):
    with pytest.raises(rld.InputError, match=message):
        rld.dispatch(one_market(), "spot", forecast=written(text))


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_a_day_with_a_clock_change_has_all_its_blocks(day, hours):
    times = pd.date_range(day, periods=48, freq="h", tz="Europe/Brussels")
    until = str(np.datetime64(day) + 1)
    result = rld.dispatch(one_market(), "spot", forecast=pd.Series(900.0, times), until=until)
    assert len(set(result.time)) == hours
    assert len({row[0] for row in result.summary().tables[0].rows}) == hours


def test_a_time_that_the_clock_repeats_needs_its_offset():
    with pytest.raises(rld.InputError, match=r"2024-10-27T02:30\+02:00"):
        rld.dispatch(one_market(), "spot", forecast=900, at="2024-10-27 02:30")


def test_at_picks_the_blocks_price_from_a_list():
    model = one_market([40, 60, 300], forecast=[0, 0, 0], start="2024-03-01")
    for at, price in (("00:00", 40), ("2024-03-01 01:20", 60), ("2024-03-01T01:00Z", 300)):
        result = rld.dispatch(model, "spot", forecast=900, at=at)
        assert result.trade == approx([900 + premium(price)], abs=1e-3)
    with pytest.raises(rld.InputError, match=r"market\.spot\.buy: its values run from"):
        rld.dispatch(model, "spot", forecast=900, at="03:00")


def test_a_price_series_gives_each_block_its_own_price_and_the_paid_one_is_not_read(written):
    prices = written("t,p\n2024-02-29T23:00Z,40\n2024-03-01T00:00Z,90\n2024-03-01T01:00Z,60\n")
    series = {
        "spot": rld.Series(file=prices, time="t", column="p"),
        "later": rld.Series(file=prices.with_name("not-yet.csv"), time="t", column="p"),
    }
    model = one_market({"series": "spot", "plus": 2, "paid": "later"}, series=series)
    result = rld.dispatch(model, "spot", forecast=pd.Series(DEMAND, HOURS))
    assert result.trade == approx(DEMAND + premium([42, 92, 62]), abs=1e-3)
    with pytest.raises(rld.InputError, match="needs a date"):
        rld.dispatch(model, "spot", forecast=900)
    with pytest.raises(rld.InputError, match="no value for 2024-03-01T23:00"):
        rld.dispatch(model, "spot", forecast=900, at="2024-03-02")


def test_an_hour_without_an_optimum_can_be_found_and_the_others_still_traded():
    model = one_market([40, -5, 30], forecast=[0, 0, 0])
    with pytest.raises(rld.UnboundedError, match=r"counting from 00:00, .* -5 .* period 2"):
        rld.dispatch(model, "spot", forecast=DEMAND, at="00:00")
    result = rld.dispatch(model, "spot", forecast=900, at="02:00")
    assert result.trade == approx([900 + premium(30)], abs=1e-3)


def test_now_leaves_out_the_blocks_that_have_closed_and_counts_them():
    forecast = pd.Series(DEMAND, HOURS)
    result = rld.dispatch(one_market(), "spot", forecast=forecast, now="2024-03-01 00:10")
    assert (result.time, list(result.forecast)) == (["2024-03-01T02:00+01:00"], [1010])
    assert "Left out: 2 blocks closed by 2024-03-01T00:10+01:00." in result.notes
    assert isinstance(result.to_dict()["trade"], list)


@pytest.mark.parametrize(("now", "day"), [("11:59", "02"), ("12:01", "03")])
def test_a_daily_auction_next_trades_the_first_day_that_is_open(now, day):
    model = one_market(closes="D-1 12:00")
    result = rld.dispatch(model, "spot", forecast=900, now=f"2024-03-01 {now}")
    assert result.time == [f"2024-03-{day}T00:00+01:00"]


def test_hourly_values_fill_the_finer_blocks_of_a_days_model():
    hourly = 900 + 10.0 * np.arange(24)
    result = rld.dispatch(rld.load("four_markets_day"), "hour-ahead", forecast=hourly, position=0)
    assert result.forecast == approx(np.repeat(hourly, 2))


def test_errors_come_from_the_history_where_the_model_gives_none():
    times = pd.date_range("2024-01-01", periods=100, freq="h", tz="UTC")
    frame = pd.DataFrame({"t": times, "f": 500.0, "a": 500.0 + np.arange(100)})
    history = rld.History(kind="load", file=frame, time="t", actual="a", forecasts=["f"])
    model = one_market(buy=105).replace(demand=None, history=[history])
    # Ten of the hundred errors exceed 89 MW, and a shortfall may have a chance of 10.5%.
    assert rld.dispatch(model, "spot", forecast=2000).trade == approx([2089])


def wind_farm(**keys):
    times = pd.date_range("2024-01-01", periods=4, freq="30min", tz="UTC")
    frame = pd.DataFrame({"expected": 50.0, "output": [40.0, 45, 55, 60]}, times)
    history = rld.History(frame, kind="generation", actual="output", forecasts="expected", **keys)
    return one_market(history=[history])


def warnings(result):
    return [note for note in result.notes if note.startswith("Warning")]


@pytest.mark.parametrize("output", [300, [300], pd.DataFrame({"mw": [300.0]})])
def test_a_forecast_of_generation_is_read_as_such_or_warned_of(output):
    (warning,) = warnings(rld.dispatch(wind_farm(), "spot", forecast=output))
    assert "add --read kind=generation" in warning
    result = rld.dispatch(wind_farm(), "spot", forecast=output, read={"kind": "generation"})
    assert (result.forecast, warnings(result)) == ([-300], [])
    assert "load minus generation" in repr(result)


def test_a_sign_that_is_turned_twice_is_warned_of_and_a_load_is_not():
    twice = rld.dispatch(wind_farm(), "spot", forecast=-300, read={"kind": "generation"})
    assert "leave out --read kind=generation" in warnings(twice)[0]
    assert warnings(rld.dispatch(one_market(forecast=-5), "spot", forecast=300))
    assert not rld.dispatch(one_market(forecast=5), "spot", forecast=300).notes


def test_a_column_that_the_history_reads_otherwise_is_warned_of(written):
    model, file = wind_farm(unit="MWh"), written("time,Expected\n00:00,100\n00:30,120\n")
    as_given = rld.dispatch(model, "spot", forecast=file)
    assert as_given.forecast == [110]
    assert "give --read kind=generation --read unit=MWh." in warnings(as_given)[0]
    half_right = rld.dispatch(model, "spot", forecast=file, read={"kind": "generation"})
    assert "give --read unit=MWh." in warnings(half_right)[0]
    right = rld.dispatch(model, "spot", forecast=file, read={"kind": "generation", "unit": "MWh"})
    assert (right.forecast, warnings(right)) == ([-220], [])


@pytest.mark.parametrize(
    "index", [[4, 5, 6], ["a", "b", "c"], HOURS.strftime("%H:%M"), HOURS.astype(str), HOURS]
)
@pytest.mark.parametrize("as_frame", [False, True])
def test_a_position_follows_the_index_of_the_forecast(index, as_frame):
    forecast, held = pd.Series(DEMAND, index, name="forecast"), pd.Series([1, 2, 3], index)
    forecast = forecast.to_frame() if as_frame else forecast
    result = rld.dispatch(one_market(), "spot", forecast=forecast, position=held.iloc[[2, 0, 1]])
    assert (list(result.forecast), list(result.position)) == (list(DEMAND), [1, 2, 3])


def test_a_position_beside_a_frame_is_in_megawatts_whatever_the_frames_unit():
    frame = pd.DataFrame({"time": HOURS, "forecast": 1000 * DEMAND})
    keys = {"position": pd.Series([1, 2, 3]), "read": {"unit": "kW"}}
    result = rld.dispatch(one_market(), "spot", forecast=frame, **keys)
    assert (result.forecast, list(result.position)) == (approx(DEMAND), [1, 2, 3])


@pytest.mark.parametrize(("forecast", "position"), [([9, 9, 8, 8], [1, 2]), ([9, 8], [1, 1, 2, 2])])
def test_series_without_labels_may_count_blocks_or_periods(forecast, position):
    model = one_market(forecast=[0] * 4, period="30min")
    model = model.replace(markets=[model.markets[0].replace(block="1h")])
    result = rld.dispatch(model, "spot", forecast=pd.Series(forecast), position=pd.Series(position))
    assert (list(result.forecast), list(result.position)) == ([9, 8], [1, 2])


def test_a_number_is_traded_on_the_day_of_until_if_nothing_else_has_a_date():
    result = rld.dispatch(one_market(), "spot", forecast=900, until="2024-03-01 02:00")
    assert result.time == ["2024-03-01T00:00+01:00", "2024-03-01T01:00+01:00"]


def test_times_that_are_text_place_a_series():
    forecast = pd.Series(DEMAND, HOURS.astype(str)).iloc[::-1]
    assert list(rld.dispatch(one_market(), "spot", forecast=forecast).forecast) == list(DEMAND)


@pytest.mark.parametrize(
    ("forecast", "position"), [([0, 1, 2], [1, 2, 3]), ([2, 0, 1], [2, 0, 1]), (HOURS, [2, 1, 0])]
)
def test_indexes_that_do_not_line_up_are_refused(forecast, position):
    keys = {"forecast": pd.Series(DEMAND, forecast), "position": pd.Series(DEMAND, position)}
    with pytest.raises(rld.InputError, match=r"its index .*to_numpy"):
        rld.dispatch(one_market(), "spot", **keys)


@pytest.mark.parametrize(
    ("text", "read"),
    [
        ("2024-03-01 00:00,900.5\n2024-03-01 01:00,950.25\n", {"header": False}),
        ("00:00,900.5\n01:00,950.25\n", {"header": False}),
        ("at,MW\n01x03x24 00,900.5\n01x03x24 01,950.25\n", {"time_format": "%dx%mx%y %H"}),
    ],
)
def test_read_takes_a_file_without_a_header_and_times_in_any_spelling(written, text, read):
    result = rld.dispatch(one_market(), "spot", forecast=written(text), read=read)
    assert list(result.forecast) == [900.5, 950.25]

from datetime import timedelta

import numpy as np
import pytest

from rld_opt.errors import InputError
from rld_opt.history.series import read_prices
from tests.history.samples import HOUR, QUARTER, model_of, write


def priced(**series):
    return model_of({"file": "unread.csv", "time": "t", "actual": "a"}, series={"spot": series})


def blocks(first, count, length):
    return np.datetime64(first, "us") + np.arange(count) * np.timedelta64(length)


def read_series(model, name, times, length):
    return read_prices(model, [name])[name].over(times, length)


def test_prices_are_averaged_or_repeated_to_blocks(tmp_path):
    lines = ["time;price", "2022-09-01 00:00;-10,5", "2022-09-01 01:00;20,5", "2022-09-01 02:00;7"]
    model = priced(file=write(tmp_path, lines), time="time", column="price")
    for length, expected in [(2 * HOUR, [5, np.nan]), (HOUR / 2, [-10.5, -10.5, 20.5])]:
        starts = blocks("2022-09-01", len(expected), length)
        np.testing.assert_array_equal(read_series(model, "spot", starts, length), expected)


def test_a_misspelt_series_gets_the_nearest_name():
    model = priced(file="a.csv", time="time", column="price")
    with pytest.raises(InputError, match='Did you mean "spot"'):
        read_series(model, "spott", blocks("2022-09-01", 1, HOUR), HOUR)


def test_entsoe_imbalance_prices_through_the_repeated_hour(data):
    model = priced(
        file=data / "energinet" / "Imbalance_202001010000-202101010000.csv",
        time="Imbalance settlement period CET/CEST",
        column="Generation / + Imbalance price [EUR/MWh] - MBA|DK2",
    )
    prices = read_series(model, "spot", blocks("2020-10-24T23", 4, HOUR), HOUR)
    assert prices.tolist() == [8.97, -14.11, -19.35, -14.11]
    assert (
        "1 row left out: in the hour that spring skips"
        in read_prices(model, ["spot"])["spot"].reading.notes[0]
    )


def test_energinet_spot_prices_agree_by_their_local_and_their_utc_column(data):
    keys = {"file": data / "energinet" / "Elspotprices_2020.csv", "column": "SpotPriceEUR"}
    year = blocks("2020-01-01", timedelta(days=366) // QUARTER, QUARTER)
    by_utc = read_series(priced(**keys, time="HourUTC"), "spot", year, QUARTER)
    local = priced(**keys, time="HourDK", timezone="Europe/Copenhagen")
    assert by_utc[0] == 31.77
    np.testing.assert_array_equal(read_series(local, "spot", year, QUARTER), by_utc)

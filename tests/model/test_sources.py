import pandas as pd
import pytest

from rld_opt.errors import InputError
from rld_opt.model.history import History, Series

FILE = {"file": "a.csv", "time": "time"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "no values are named"),
        ({"issued": "i"}, "value: issued needs this key"),
        ({"value": "v"}, "issued: value needs this key"),
        ({"issued": "i", "value": "v", "forecasts": ["f"]}, "forecasts: .* Keep one way"),
        ({"actual": ["a", "a"]}, "actual: .* twice"),
        ({"actual": 3}, "actual: 3 is not the name of a column"),
        ({"actual": "a", "unit": "GJ"}, "unit: .* Choose from W, kW"),
        ({"actual": "a", "kind": "wind"}, "kind: .* 'load' or 'generation'"),
        ({"actual": "a", "where": "DK2"}, "where: .* is not a filter"),
        ({"actual": "a", "resolution": "0s"}, "resolution: this is too short"),
        ({"actual": "a", "dayfirst": True}, 'Did you mean "day_first"'),
        ({"actual": "a", "time": None}, "time: this key is missing"),
        (
            {"actual": "a", "time": None, "file": pd.DataFrame({"a": [1]})},
            "time: this key is missing",
        ),
    ],
)
def test_a_faulty_entry_names_its_key(keys, message):
    with pytest.raises(InputError, match=message):
        History(**FILE | keys)


@pytest.mark.parametrize(
    ("forecasts", "message"),
    [
        (["a"], "1 given for 2 markets"),
        ({"early": "a"}, '"late" has no column'),
        ({"early": "a", "lat": "b"}, 'Did you mean "late"'),
    ],
)
def test_forecasts_must_be_one_for_each_market(forecasts, message):
    with pytest.raises(InputError, match=message):
        History(**FILE, forecasts=forecasts).check_markets(["early", "late"])


def test_sources_with_frames_compare_by_content():
    def series(price):
        return Series(pd.DataFrame({"time": ["2022-01-01"], "p": [price]}), time="time", column="p")

    assert series(1.0) == series(1.0).replace() != series(2.0)
    assert set(series(1.0).given()) == {"file", "time", "column"}

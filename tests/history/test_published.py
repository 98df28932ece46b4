"""The keys that say when a value is known, and those of quantile forecasts."""

import numpy as np
import pandas as pd
import pytest

import rld_opt as rld
from rld_opt.history.record import read_record
from rld_opt.history.series import read_prices

TIMES = pd.date_range("2024-03-29 23:00", periods=72, freq="1h", tz="UTC", name="time")
FRAME = pd.DataFrame({"f": 1.0, "g": 2.0, "actual": 3.0}, TIMES)


def model(file=FRAME, block="1h", forecasts=("f",), series=None, learn=(), **keys):
    return rld.Model(
        timezone="Europe/Paris",
        markets=[rld.Market("spot", lead="1h", block=block, buy=5)],
        history=rld.History(file, time="time", actual="actual", forecasts=forecasts, **keys),
        series={"price": rld.Series(file, time="time", column="g", **series or {})},
        learn=dict(learn),
    )


@pytest.mark.parametrize(
    ("published", "block", "moment", "count"),
    [
        ("0h", "1h", "2024-03-30T02:00", 3),
        ("30min", "1h", "2024-03-30T02:29", 2),
        ("30min", "1h", "2024-03-30T02:30", 3),
        # An hour's mean is not known after its first quarter.
        ("0h", "15min", "2024-03-30T02:45", 12),
        ("D+1 09:00", "1h", "2024-03-31T06:59", 0),
        ("D+1 09:00", "1h", "2024-03-31T07:00", 24),
        ("D+1 09:00", "1h", "2024-04-01T07:00", 47),
    ],
)
def test_an_actual_is_known_from_when_it_is_published(published, block, moment, count):
    assert (
        read_record(model(block=block, published=published)).known(np.datetime64(moment)) == count
    )


@pytest.mark.parametrize("kept", [TIMES[30] != TIMES, TIMES[30] > TIMES])
def test_an_hourly_mean_that_is_not_in_the_file_yet_is_not_due_before_its_hour_ends(kept):
    forecast = rld.History(FRAME, forecasts=["f"])
    cut = model(block="15min").replace(
        history=[forecast, rld.History(FRAME[kept], actual="actual")]
    )
    assert read_record(cut).known(np.datetime64("2024-03-31T05:45")) == 4 * 30


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"published": "soon"}, "published: 'soon' is not a time of publication"),
        ({"published": "-1h"}, "published: -1h is negative"),
        ({"published": "D-1 13:00"}, "before the day's actuals are measured"),
        ({"series": {"published": "D-1 25:00"}}, "is not a time of publication"),
        ({"series": {"published": "-24h"}}, "is negative"),
        ({"forecasts": [{"0": "f", "0.5": "g"}]}, r'level "0" is outside \(0, 1\)'),
        ({"forecasts": [{"10": "f", "50": "g"}]}, r'level "10" is outside \(0, 1\)'),
        ({"forecasts": [{"nan": "f", "0.5": "g"}]}, r"outside \(0, 1\)"),
        ({"forecasts": [{"0.5": "f", ".50": "g"}]}, "comes twice"),
        ({"forecasts": [{"0.1": "f", "0.2": "g"}]}, "with the median among or between them"),
        ({"forecasts": [{"0": {"1": "f"}}]}, "put each probability in quotes"),
        ({"learn": {"window": "1h"}}, "learn.window: 1h does not hold a price for every hour"),
        ({"learn": {"guard": "yes"}}, "learn.guard"),
    ],
)
def test_a_bad_key_is_refused(keys, message):
    with pytest.raises(rld.InputError, match=message):
        model(**keys)


@pytest.mark.parametrize("published", ["D-1 13:00", "D 06:00", "D+10 09:30", "0h", "8d"])
def test_the_keys_survive_saving(published, tmp_path):
    saved = model(
        tmp_path / "data.csv",
        forecasts={"spot": {0.25: "f", 0.75: ["f", "g"]}},
        series={"published": published, "scale": 10},
        learn={"forecasts": True, "window": "30d", "guard": False},
        published="30min",
    )
    saved.save(tmp_path / "model.toml")
    assert rld.load(tmp_path / "model.toml") == saved


def test_the_median_lies_between_its_neighbours_and_a_series_is_scaled():
    scaled = model(forecasts={"0.4": "f", "0.8": "g"}, series={"scale": 10})
    record = read_record(scaled)
    assert record.forecasts == pytest.approx(1.25)
    price = read_prices(scaled, ["price"])["price"]
    assert price.over(record.times, scaled.period_length) == pytest.approx(20)

"""What `solve` takes from recorded data where the model leaves it out."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import rld_opt as rld

TIMES = pd.date_range("2024-01-01", periods=120, freq="1h", tz="UTC")
FORECAST = 1000.0 + 10 * np.arange(120)
ERRORS = np.tile([-30.0, 0, 10, 20, 50], 24)
PRICES = 40.0 + np.arange(120) % 7


def recorded(buy=50, **keys):
    """A shortfall costs 200, so at any price from 40 to 80 the best premium is 20 MW."""
    frame = pd.DataFrame({"time": TIMES, "actual": FORECAST + ERRORS, "forecast": FORECAST})
    return rld.Model(
        markets=[rld.Market("day-ahead", lead="24h", buy=buy)],
        penalty=rld.Penalty(shortfall=200),
        history=rld.History(frame, time="time", actual="actual", forecasts=["forecast"]),
        **keys,
    )


def spot(hours=120):
    frame = pd.DataFrame({"time": TIMES, "price": PRICES})[:hours]
    return {"spot": rld.Series(frame, time="time", column="price")}


def test_a_history_alone_gives_the_mean_forecast_and_the_recorded_errors():
    solution = rld.solve(recorded())
    assert solution.first_trade == approx([FORECAST.mean() + 20])
    assert solution.expected_cost == approx(50 * (FORECAST.mean() + 20) + 200 * 30 / 5)
    assert "120 recorded periods" in solution.notes[0]


def test_a_forecast_of_the_model_takes_only_its_errors_from_the_history():
    assert rld.solve(recorded(demand=rld.Forecast([500, 700]))).first_trade == approx([520, 720])


def test_a_start_picks_the_recorded_day_on_the_clock_of_the_markets():
    solution = rld.solve(recorded(start="2024-01-03", timezone="Europe/Brussels"))
    assert solution.first_trade == approx(FORECAST[47:71] + 20)


def test_prices_follow_their_series_over_the_horizon():
    model = recorded({"series": "spot", "plus": 5}, series=spot(), start="2024-01-02")
    bought = (PRICES[24:48] + 5) @ (FORECAST[24:48] + 20)
    assert rld.solve(model).expected_cost == approx(bought + 24 * 200 * 30 / 5)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"start": "2025-01-01"}, "no whole day of forecasts from 2025-01-01"),
        ({"start": "2024-01-02", "series": spot(30)}, "no value for 2024-01-02T06:00"),
        ({"demand": rld.Forecast(500), "series": spot()}, "Add start"),
    ],
)
def test_a_horizon_that_the_data_does_not_cover_is_refused(keys, words):
    with pytest.raises(rld.InputError, match=words):
        rld.solve(recorded({"series": "spot"} if "series" in keys else 50, **keys))

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import norm

import rld_opt as rld


def model(load, wind, *, error_std=None, last_block="15min", **forecasts):
    times = pd.date_range("2024-01-01", periods=len(wind), freq="15min", tz="UTC")
    frame = pd.DataFrame({"load": load, "wind": wind, **forecasts}, index=times)
    return rld.Model(
        markets=[
            rld.Market("schedule", lead="2h", buy=60, sell=60),
            rld.Market("real-time", lead="15min", block=last_block, buy=60, sell=60),
        ],
        penalty=rld.Penalty(shortfall=600),
        demand=error_std and rld.Forecast(error_std=error_std),
        history=[
            rld.History(frame, actual="load", forecasts=["load"] * 2 if forecasts else None),
            rld.History(frame, kind="generation", actual="wind", forecasts=list(forecasts) or None),
        ],
    )


SWINGING = [70, 110, 110, 110] * 2


def test_without_errors_load_following_is_the_scaled_swing_within_the_hour():
    result = rld.reserves(
        model(1000, SWINGING, error_std=[0, 0]), [0.2, 0.3], percentiles=100, paths=1
    )
    assert result.recorded_share == approx(0.1)
    assert result.up[:, 0, :, 0] == approx(np.array([[60, 0], [90, 0]]))
    assert result.down[:, 0, :, 0] == approx(np.array([[20, 0], [30, 0]]))
    assert result.cost_per_mwh[:, 1] == approx([60 * 0.8, 60 * 0.7])
    found = result.to_dict()
    assert (found["horizon_hours"], found["rows"][1]["cost"]) == (2, approx(60 * 0.8 * 2000))


def test_regulation_is_measured_at_the_traces_resolution_and_the_result_says_so():
    hourly = model(1000, SWINGING, error_std=[0, 0], last_block="1h")
    result = rld.reserves(hourly, 0.2, percentiles=100, paths=1)
    assert result.up[0, 0, :, 0] == approx([0, 60])
    assert "steps of 15min hides the faster part" in repr(result)


def test_on_a_flat_trace_the_needs_are_normal_quantiles():
    flat = model(1000, [100] * 400, error_std=[50, 30])
    result = rld.reserves(flat, 0.2, percentiles=95, paths=500)
    z, margin = norm.ppf(0.95), 30 * norm.isf(60 / 600)
    # 50,000 draws give a quantile to 0.01 standard deviations, so this is four times that.
    assert result.up[0, 0, :, 0] == approx([40 * z, 30 * z], abs=1.6)
    assert result.down[0, 0, :, 0] == approx([40 * z, 30 * z], abs=1.6)
    assert result.up[0, 1, 1, 0] == approx(30 * z - margin, abs=1.2)
    assert result.down[0, 1, 1, 0] == approx(30 * z + margin, abs=1.2)
    assert result.cost_per_mwh[0, 1] < result.cost_per_mwh[0, 0]


def test_recorded_errors_grow_with_the_renewables():
    miss = np.array([1, -1] * 4)
    recorded = model(1000, [100] * 8, early=100 + 9 * miss, late=100 + 2 * miss)
    result = rld.reserves(recorded, [0.1, 0.3], paths=1)
    assert result.error_std == approx(np.outer([1, 3], [9, 2]) * miss.std(ddof=1))


def test_the_renewables_error_adds_to_the_models_in_squares():
    flat = model(1000, [100] * 4, error_std=[30, 5])
    result = rld.reserves(flat, 0.2, renewable_error=[0.2, 0.06], paths=1)
    assert result.error_std[0] == approx([50, 13])
    named = pd.Series({"real-time": 0.06, "schedule": 0.2})
    assert rld.reserves(flat, 0.2, renewable_error=named, paths=1).error_std[0] == approx([50, 13])
    with pytest.raises(rld.InputError, match="not the markets' names"):
        rld.reserves(flat, 0.2, renewable_error=named.set_axis([1, 0]))


def test_what_a_backtest_would_learn_is_refused_by_name():
    with pytest.raises(rld.InputError, match=r"^learn\.forecasts: "):
        rld.reserves(model(1000, SWINGING).replace(learn={"forecasts": True}))


def test_a_block_with_a_hole_is_skipped_and_counted_and_a_seed_repeats():
    holed = model(1000, [100] * 5 + [np.nan] + [100] * 6, error_std=[50, 30])
    first, again, other = (rld.reserves(holed, 0.2, paths=9, seed=seed) for seed in (1, 1, 2))
    assert (first.periods, first.skipped_periods) == (8, 4)
    assert first.to_dict() == again.to_dict() != other.to_dict()


@pytest.mark.parametrize(
    ("wind", "options", "message"),
    [
        (100, {"shares": [20]}, "Give a fraction"),
        (100, {"percentiles": [0.99]}, "from 50 to 100"),
        (100, {"paths": 10**9}, "Give fewer paths"),
        (100, {"renewable_error": [0.1, 0.2]}, "none larger"),
        (100, {}, "size of the forecast errors is unknown"),
        (0, {"renewable_error": [0.1, 0.1]}, "generation averages 0 MW"),
    ],
)
def test_bad_input_is_refused(wind, options, message):
    with pytest.raises(rld.InputError, match=message):
        rld.reserves(model(1000, [wind] * 4), **options)

"""Corrected forecasts, quantile forecasts, and the checks of both in a fit."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import signal, stats

import rld_opt as rld

LEVELS = {"0.1": "q10", "0.5": "q50", "0.75": "q75"}


def frame_of(**columns):
    count = max(map(np.size, columns.values()))
    return pd.DataFrame(columns, pd.date_range("2024-01-01", periods=count, freq="1h", tz="UTC"))


def buyer(*history, buy=25, block="1h", **keys):
    """Buys up to the quantile 1 - `buy` / 100."""
    market = rld.Market("spot", lead="0h", block=block, buy=buy, sell=buy)
    return rld.Model(markets=[market], penalty={"shortfall": 100}, history=history, **keys)


def with_quantiles(count=48, seed=0):
    random = np.random.default_rng(seed)
    median, width = random.uniform(200, 400, count), random.uniform(5, 50, count)
    quantiles = {name: median + width * stats.norm.ppf(float(p)) for p, name in LEVELS.items()}
    return frame_of(**quantiles, actual=random.normal(median, width), width=width)


def entry(frame, forecast=LEVELS, **keys):
    return rld.History(frame, actual="actual", forecasts=[forecast], **keys)


@pytest.mark.parametrize(("published", "left"), [("0h", 0.8), ("2h", 0.8**3), ("3d", 0)])
def test_a_correction_removes_what_the_last_published_error_foretells(published, left):
    error = 40 + signal.lfilter([30], [1, -0.8], np.random.default_rng(0).normal(size=24 * 200))
    history = entry(frame_of(f=500, actual=500 + error), "f", published=published)
    fit = rld.fit(buyer(history, learn={"forecasts": True}))
    later, issued = fit.corrected_errors[0, 2400:], error[2400:]
    assert later.std() == approx(issued.std() * np.sqrt(1 - left**2), rel=0.05)
    assert abs(later.mean()) < 8
    assert fit.bias == approx(error.mean())


def test_the_margin_follows_the_size_of_the_recent_errors():
    size = np.tile(np.repeat([10, 40], 24 * 5), 6)
    frame = frame_of(f=500, actual=np.random.default_rng(0).normal(500, size))
    model = buyer(entry(frame, "f"), buy=5, learn={"forecasts": True})
    rows = rld.backtest(model, test_from="2024-02-20").to_frame()
    calm, rough = (rows["rld_trade_spot"] - 500).to_numpy().reshape(2, -1)[:, 24:].mean(axis=1)
    assert (calm, rough) == approx(stats.norm.ppf(0.95) * np.array([10, 40]), rel=0.35)


@pytest.mark.parametrize(
    ("kind", "buy", "column", "sign"),
    [("load", 25, "q75", 1), ("load", 90, "q10", 1), ("generation", 10, "q10", -1)],
)
def test_the_trade_passes_through_the_given_quantile_with_no_history(kind, buy, column, sign):
    frame = with_quantiles()
    model, wanted = buyer(entry(frame, kind=kind), buy=buy), sign * frame[column].to_numpy()
    traded = rld.backtest(model, test_from="2024-01-01").ledgers["rld"].trades[0]
    assert traded == approx(wanted, abs=1e-6)
    assert rld.solve(model).first_trade == approx(wanted[24:], abs=1e-6)


def test_each_period_of_a_block_keeps_its_own_quantiles():
    # At 150 MW, the periods are at their 10% and 75% quantiles: short 57.5% of the time.
    frame = frame_of(q10=[150, 50], q50=[160, 100], q75=[165, 150], actual=0)
    model = buyer(entry(frame), buy=57.5, block="2h", period="1h")
    assert rld.backtest(model, test_from="2024-01-01").ledgers["rld"].trades[0] == approx(
        150, abs=0.05
    )


def test_crossed_quantiles_are_sorted_with_a_note():
    frame = with_quantiles()
    crossed = frame.copy()
    crossed.iloc[:3, :2] = frame.iloc[:3, [1, 0]].to_numpy()
    one, other = (rld.fit(buyer(entry(each))) for each in (frame, crossed))
    assert other.errors.tolist() == one.errors.tolist()
    assert 'of "load 1" for "spot" cross in 3 periods, and are sorted' in repr(other)


def test_normal_quantiles_add_up_with_others_and_with_a_point_forecasts_errors():
    first, second = with_quantiles(2400), with_quantiles(2400, seed=1)
    third = frame_of(f=100, actual=np.random.default_rng(2).normal(110, 30, 2400))
    solution = rld.solve(buyer(entry(first), entry(second), entry(third, "f")))
    std = np.sqrt(first["width"] ** 2 + second["width"] ** 2 + 30**2)
    wanted = stats.norm.ppf(0.75, first["q50"] + second["q50"] + 110, std)
    assert solution.first_trade == approx(wanted[-24:], abs=2)


def test_a_fit_reports_pinball_loss_and_calibration():
    frame = with_quantiles(500)
    market = rld.fit(buyer(entry(frame))).to_dict()["markets"][0]
    misses = {float(level): frame["actual"] - frame[name] for level, name in LEVELS.items()}
    losses = [np.where(miss > 0, p * miss, (p - 1) * miss).mean() for p, miss in misses.items()]
    assert market["pinball_loss"] == approx(np.mean(losses))
    assert market["calibration"]["observed"] == approx(
        [(one < 0).mean() for one in misses.values()]
    )


def test_a_point_forecast_is_checked_by_the_quantiles_of_earlier_errors():
    error = np.random.default_rng(0).normal(0, 10, 24 * 100)
    steady, drifting = (
        rld.fit(buyer(entry(frame_of(f=0, actual=each), "f"))).calibration[0]
        for each in (error, error + np.arange(error.size))
    )
    assert steady.observed == approx(steady.levels, abs=0.03)
    assert steady.pinball == approx(10 * stats.norm.pdf(stats.norm.ppf(steady.levels)), rel=0.05)
    assert drifting.observed.max() < 0.1


def test_a_fit_says_what_it_read_which_sign_it_shows_and_how_errors_last():
    error = signal.lfilter([30], [1, -0.7], np.random.default_rng(0).normal(size=2400))
    fit = rld.fit(buyer(entry(frame_of(f=500, actual=500 + error), "f", kind="generation")))
    assert "read 2,400 rows" in repr(fit)
    assert "generation is negative" in repr(fit)
    assert fit.to_dict()["read"][0]["resolution"] == "1h"
    assert fit.to_dict()["demand_correlation"] == approx(0.7, abs=0.04)

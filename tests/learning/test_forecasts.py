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


def skewed(count, width):
    """Twice as far above the median as below it, as the actuals are for a width of 1."""
    random = np.random.default_rng(0)
    below, score = random.uniform(10, 60, count), random.normal(size=count) / stats.norm.ppf(0.9)
    actual = 300 + below * np.where(score > 0, 2, 1) * score
    frame = frame_of(low=300 - width * below, mid=300, high=300 + 2 * width * below, actual=actual)
    return frame, {"0.1": "low", "0.5": "mid", "0.9": "high"}


@pytest.mark.parametrize(("seen", "within"), [(0, 1e-6), (0.5, 0.05)])
def test_the_first_of_two_markets_follows_its_quantiles_and_not_the_past_errors(seen, within):
    frame, levels = skewed(48, width=3)
    frame["later"] = 300 + seen * (frame["actual"] - 300)
    model = rld.Model(
        markets=[rld.Market("first", lead="2h", buy=10), rld.Market("dear", lead="1h", buy=100)],
        penalty={"shortfall": 100},
        history=rld.History(frame, actual="actual", forecasts=[levels, "later"]),
    )
    ledgers = rld.backtest(model, test_from="2024-01-02T18:00").ledgers
    wanted = frame["high"].to_numpy()[-6:]
    assert ledgers["rld"].trades[0] - 300 == approx(wanted - 300, rel=within)
    assert ledgers["decoupled"].trades[0] == approx(wanted)


def test_a_correction_does_not_take_the_skew_of_quantiles_for_a_bias():
    frame, levels = skewed(4000, width=1)
    fit = rld.fit(buyer(entry(frame, levels), learn={"forecasts": True}))
    assert fit.calibration[0].observed == approx([0.1, 0.5, 0.9], abs=0.02)


def test_tied_quantiles_of_energy_are_traded_as_power():
    frame = frame_of(q10=[0, 5, 1], q50=[0, 5, 4], q75=[0, 9, 4], actual=0)
    frame.index = pd.date_range("2024-01-01", periods=3, freq="30min", tz="UTC")
    model = buyer(entry(frame, kind="generation", unit="MWh"), buy=75, block="30min")
    traded = rld.backtest(model, test_from="2024-01-01").ledgers["rld"].trades[0]
    assert traded == approx([0, -18, -8])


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
    apart = rld.History(third, actual="actual"), rld.History(third, forecasts=["f"])
    solution = rld.solve(buyer(entry(first), entry(second), *apart))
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

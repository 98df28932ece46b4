"""A small result of every kind, on a model whose names would be markup or mathematics."""

from functools import cache

import numpy as np
import pandas as pd

import rld_opt as rld

TITLE = "<img src=x onerror=alert(1)> {{ 7 * 7 }} 電力 " + "unbroken" * 20
NAMES = ["$x^2$ & $\\bad{", '</svg><script>alert("1")</script>', "_Сутки 日前"]
ERRORS = [170, 60, 20]
TEST_FROM = "2024-01-06"


def markets():
    prices = zip(NAMES, ["6h", "2h", "1h"], [52, 60, 72], [44, 35, 20], strict=True)
    return [rld.Market(name, lead=lead, buy=buy, sell=sell) for name, lead, buy, sell in prices]


def model(**keys):
    if "history" not in keys:
        keys.setdefault("demand", rld.Forecast([1000, 1200], error_std=ERRORS))
    return rld.Model(name=TITLE, markets=markets(), penalty=rld.Penalty(shortfall=1000), **keys)


def recorded(**keys):
    """With twelve days of hourly load and wind."""
    rng, hours = np.random.default_rng(0), np.arange(12 * 24)
    times = pd.date_range("2024-01-01", periods=hours.size, freq="h", tz="UTC")
    history = []
    for name, kind, mean in (("load", "load", 1000), ("wind", "generation", 200)):
        actual = mean * (1 + 0.2 * np.sin(hours / 4))
        forecasts = {f"f{std}": actual + rng.normal(0, std / 2, hours.size) for std in ERRORS}
        frame = pd.DataFrame({"time": times, "actual": actual, **forecasts})
        columns = {"time": "time", "actual": "actual", "forecasts": list(forecasts)}
        history.append(rld.History(name=name, kind=kind, file=frame, **columns))
    return model(history=history, **keys)


def _rolling_backtest():
    with_store = recorded(storage=rld.Storage(energy=100))
    window = {"test_from": TEST_FROM, "test_until": f"{TEST_FROM} 04:00"}
    return rld.backtest(with_store, **window, look_ahead="1h", branches=2)


KINDS = {
    "solve": lambda: rld.solve(model()),
    "compare": lambda: rld.compare(model(), branches=2),
    "simulate": lambda: rld.simulate(model(), paths=500),
    "fit": lambda: rld.fit(recorded()),
    "backtest": lambda: rld.backtest(recorded(), test_from=TEST_FROM),
    "rolling backtest": _rolling_backtest,
    "dispatch": lambda: rld.dispatch(
        model(), NAMES[1], forecast=[990, 1300], position=1100, bids=True
    ),
    "sweep": lambda: rld.sweep(model(), {"error_scale": [0.5, 1, 2], "without": NAMES[:2]}),
    "sweep as a map": lambda: rld.sweep(
        rld.load("example_1"),
        {"initial_supply": np.linspace(0, 1, 9), "market.first.buy": np.linspace(-5, 60, 9)},
    ),
    "worth": lambda: rld.worth(model()),
    "closing times": lambda: rld.best_closing_times(model(), 2, leads=["5h", "4h", "3h"]),
    "reserves": lambda: rld.reserves(recorded(), [0.2, 0.33], paths=1),
}


@cache
def result_of(kind):
    return KINDS[kind]()

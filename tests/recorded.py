"""A small made-up history, and models that trade on it."""

import numpy as np
import pandas as pd

import rld_opt as rld

FORECASTS = ["early", "middle", "late"]
LEADS = ["20h", "4h", "1h"]
PRICES = [(50, 46), (53, 43), (62, 33)]


def recorded(days=8, step="1h", start="2024-01-01", seed=0):
    """Three forecasts that close in on the actual, with a bias and a skew, and three prices."""
    times = pd.date_range(start, periods=pd.Timedelta(days=days) // pd.Timedelta(step), freq=step)
    generator, count = np.random.default_rng(seed), times.size
    early = 1000 + 300 * np.sin(np.arange(count) / 4) + generator.normal(0, 30, count)
    middle = early + generator.normal(10, 80, count)
    late = middle + generator.normal(-5, 40, count)
    spot = generator.uniform(20, 70, count)
    columns = {
        "early": early,
        "middle": middle,
        "late": late,
        "actual": late + generator.gamma(3, 12, count) - 25,
        "spot": spot,
        "short": spot + generator.exponential(40, count),
        "long": spot - generator.exponential(15, count),
    }
    return pd.DataFrame(columns, index=times.tz_localize("UTC"))


def trading(frame, blocks=("1h", "1h", "1h"), prices=PRICES, leads=LEADS, **keys):
    """A market for each of `blocks`, which sees the forecast of its name. "D" begins a `closes`."""
    names = FORECASTS[: len(blocks)]
    markets = [
        {"name": name, "block": block, "closes" if lead[0] == "D" else "lead": lead}
        | {"buy": buy, "sell": sell}
        for name, block, lead, (buy, sell) in zip(names, blocks, leads, prices, strict=False)
    ]
    if "settlement" not in keys:
        keys.setdefault("penalty", {"shortfall": 400})
    return rld.Model(
        markets=markets,
        history=rld.History(frame, actual="actual", forecasts=names),
        series={name: rld.Series(frame, column=name) for name in ("spot", "short", "long")},
        **keys,
    )


def spot(plus=0, **keys):
    return {"series": "spot", "plus": plus, **keys}


AT_REAL_PRICES = {
    "prices": [(spot(), spot()), (spot(2), spot(-2)), (spot(6), spot(-5))],
    "settlement": {"buy": spot(40, paid="short"), "sell": spot(-15, paid="long")},
}

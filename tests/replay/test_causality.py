"""A backtest never sees the future."""

import numpy as np
import pandas as pd
import pytest

import rld_opt as rld
from tests.recorded import AT_REAL_PRICES, FORECASTS, LEADS, recorded, trading

NESTED = {"blocks": ("2h", "1h", "30min")}
MODELS = {
    "flat": {},
    "nested": NESTED,
    "real prices": AT_REAL_PRICES,
    "nested at real prices": NESTED | AT_REAL_PRICES,
    "auction": {"leads": ["D-1 12:00", "4h", "1h"], "timezone": "Europe/Paris"},
    "limits": NESTED
    | {
        "prices": [({"price": 50, "slope": 0.01}, 46), ({"price": 53, "limit": 60}, 43), (62, 33)],
        "reliability": {"max_lolp": 0.05},
    },
    "sloping settlement": NESTED
    | {"settlement": {"buy": {"price": 90, "slope": 2}, "sell": {"price": 10, "slope": 0.5}}},
}
NOW = pd.Timestamp("2024-01-04 13:00", tz="UTC")


def closing(times, lead, block):
    """Worked out apart from the package's own clock."""
    if lead == "D-1 12:00":
        return times.tz_convert("Europe/Paris").normalize() - pd.Timedelta("12h")
    return times.floor(block) - pd.Timedelta(lead)


@pytest.mark.parametrize("refit", [None, "18h"])
@pytest.mark.parametrize("keys", MODELS.values(), ids=MODELS)
def test_a_trade_stays_the_same_when_all_that_was_unknown_at_its_close_changes(keys, refit):
    blocks, leads = keys.get("blocks", ["1h"] * 3), keys.get("leads", LEADS)
    frame = recorded(days=5, step=blocks[-1])
    closes = dict(zip(FORECASTS, map(closing, [frame.index] * 3, leads, blocks), strict=True))
    unknown = {name: close > NOW for name, close in closes.items()} | {
        "actual": frame.index + pd.Timedelta(blocks[-1]) > NOW,
        "spot": closes["early"] > NOW,
        "short": True,
        "long": True,
    }
    changed, generator = frame.copy(), np.random.default_rng(1)
    for name, hidden in unknown.items():
        changed[name] = frame[name] * np.where(hidden, generator.uniform(0.5, 2, len(frame)), 1)

    one, other = (
        rld.backtest(trading(each, **keys), test_from="2024-01-04", refit=refit).to_frame()
        for each in (frame, changed)
    )
    for market, close in closes.items():
        closed = (close <= NOW)[frame.index.get_indexer(one["time"])]
        for policy in ("rld", "decoupled", "forecast", "three_sigma", "margin"):
            before, after = (each[f"{policy}_trade_{market}"].to_numpy() for each in (one, other))
            assert before[closed].size > 10
            assert before[closed].tolist() == after[closed].tolist()
            assert before[~closed].tolist() != after[~closed].tolist()


@pytest.mark.parametrize(
    ("ended", "counts"), [("2024-01-03 04:00", True), ("2024-01-03 05:00", False)]
)
def test_the_fit_takes_the_period_that_ends_at_the_close_and_not_the_next(ended, counts):
    frame = recorded(days=5)
    changed = frame.copy()
    changed.loc[pd.Timestamp(ended, tz="UTC") - pd.Timedelta("1h"), "actual"] += 5000
    one, other = (
        rld.backtest(trading(each), test_from="2024-01-04").to_frame()["three_sigma_trade_early"]
        for each in (frame, changed)
    )
    assert one.equals(other) != counts

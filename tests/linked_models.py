"""A short random history, and models with linked periods that trade on it."""

import numpy as np
import pandas as pd

import rld_opt as rld

BEGIN = pd.Timestamp("2024-03-01", tz="UTC")
HOUR = pd.Timedelta("1h")
STORE = rld.Storage(energy=30, power=12, efficiency=0.8, initial=10, holding_cost=0.5)
MARKETS = (
    rld.Market("early", lead="4h", block="2h", buy=[40, 70, 30], sell=20),
    rld.Market("late", lead="1h", buy=85, sell=15),
)


def recorded(hours=84, seed=0):
    """Hourly rows: the forecast at each market, the actual, a price and the price paid."""
    generator = np.random.default_rng(seed)
    early, late, actual = generator.normal(0, [[15], [10], [5]], (3, hours)).cumsum(axis=0) + 100
    price, paid = generator.uniform(25, 75, (2, hours))
    columns = {"early": early, "late": late, "actual": actual, "price": price, "paid": paid}
    return history(**columns)


def history(**columns):
    frame = pd.DataFrame(columns).astype(float)
    return frame.assign(time=pd.date_range(BEGIN, periods=len(frame), freq="h"))


def trading(frame, markets=MARKETS, **keys):
    """Each market takes its forecast from the column of its own name."""
    names = [market.name for market in markets]
    entry = rld.History(file=frame, time="time", actual="actual", forecasts=names)
    series = {
        name: rld.Series(file=frame, time="time", column=name)
        for name in ("price", "paid")
        if name in frame
    }
    if "settlement" not in keys:
        keys.setdefault("penalty", rld.Penalty(shortfall=400))
    return rld.Model(markets=markets, history=[entry], series=series, **keys)

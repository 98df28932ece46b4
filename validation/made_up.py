"""A made-up wind farm whose prices and actuals are published late, to test learning on."""

from __future__ import annotations

import numpy as np
import pandas as pd

import rld_opt as rld

ZONE = "Europe/Paris"
LEVELS = {"0.1": "low", "0.5": "late", "0.9": "high"}


def farm(days: int, seed: int = 0, *, pattern: float = 0, step: str = "1h") -> pd.DataFrame:
    """Output, forecasts and prices from local midnight of 2024-02-15. The clock changes on day 45.

    Errors last for hours. With a `pattern`, imbalance prices are that much above the day-ahead
    price by day, and that much below it by night.
    """
    count = pd.Timedelta(days=days) // pd.Timedelta(step)
    times = pd.date_range("2024-02-15", periods=count, freq=step, tz=ZONE)
    random = np.random.default_rng(seed)

    def lasting(std: float) -> np.ndarray:
        kernel = 0.8 ** np.arange(30) * 0.6
        return np.convolve(random.normal(0, std, count + 29), kernel, mode="valid")

    early = 500 + lasting(100)
    late, width = early + lasting(40), random.uniform(15, 45, count)
    spot = 60 + lasting(10)
    imbalance = spot + np.where((times.hour >= 8) & (times.hour < 20), pattern, -pattern)
    imbalance += lasting(20)
    columns = {
        "early": early,
        "late": late,
        "low": late - 1.2816 * width,
        "high": late + 1.2816 * width,
        "actual": late + width * lasting(1),
        "spot": spot,
        "intraday": (spot + imbalance) / 2,
        "imbalance": imbalance,
        "short": np.maximum(imbalance, spot) + 1,
        "long": np.minimum(imbalance, spot) - 1,
    }
    return pd.DataFrame(columns, index=times.tz_convert("UTC"))


def seller(
    frame: pd.DataFrame,
    *,
    two_prices: bool = False,
    intraday: object = None,
    block: str = "1h",
    **keys,
) -> rld.Model:
    """Sells at an auction, and in an intraday market that sees the forecast `intraday`, if any."""
    spot = {"series": "spot", "limit": 1000}
    markets = [rld.Market("day-ahead", closes="D-1 12:00", block=block, buy=spot, sell=spot)]
    if intraday:
        buy, sell = ({"series": "intraday", "plus": plus, "limit": 100} for plus in (2, -2))
        markets.append(rld.Market("intraday", lead="1h", block=block, buy=buy, sell=sell))
    one_price = {"series": "imbalance", "slope": 0.1}
    published = dict.fromkeys(["imbalance", "short", "long"], "24h")
    published |= {"spot": "D-1 13:00", "intraday": "0h"}
    return rld.Model(
        timezone=ZONE,
        markets=markets,
        settlement={"buy": {"series": "short"}, "sell": {"series": "long"}}
        if two_prices
        else {"buy": one_price, "sell": one_price},
        history=rld.History(
            frame,
            kind="generation",
            actual="actual",
            forecasts=["early", intraday] if intraday else ["early"],
            published="2h",
        ),
        series={
            name: rld.Series(frame, column=name, published=at) for name, at in published.items()
        },
        **keys,
    )


def closes(times: pd.DatetimeIndex, market: str, block: str = "1h") -> pd.DatetimeIndex:
    """Worked out apart from the package's own clock, as is `spoiled`."""
    return (
        _day_before(times, 12) if market == "day-ahead" else times.floor(block) - pd.Timedelta("1h")
    )


def _day_before(times: pd.DatetimeIndex, hour: int) -> pd.DatetimeIndex:
    days = times.tz_convert(ZONE).tz_localize(None).normalize()
    return (days + pd.Timedelta(hours=hour - 24)).tz_localize(ZONE)


def spoiled(frame: pd.DataFrame, now: pd.Timestamp, *, blank: bool = False) -> pd.DataFrame:
    """`frame` with every value that is unpublished `now` changed at random, or left `blank`."""
    times = frame.index
    ends = times + (times[1] - times[0])
    published = {
        "early": closes(times, "day-ahead"),
        **dict.fromkeys(LEVELS.values(), closes(times, "intraday")),
        "actual": ends + pd.Timedelta("2h"),
        "spot": _day_before(times, 13),
        "intraday": ends,
        **dict.fromkeys(["imbalance", "short", "long"], ends + pd.Timedelta("24h")),
    }
    noise = np.random.default_rng(1).uniform(-1, 3, frame.shape)
    return frame.mask(pd.DataFrame(published, times) > now, np.nan if blank else frame * noise)


VARIANTS = {
    "one price": {},
    "two prices, corrected, two markets": {
        "two_prices": True,
        "intraday": "late",
        "learn": {"forecasts": True},
    },
    "quantiles by the half hour, hourly blocks": {"intraday": LEVELS, "period": "30min"},
}
"""The keys of `seller` that between them use all that can be learned."""

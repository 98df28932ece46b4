"""The made-up record of the bundled model `wind_farm`."""

import numpy as np
import pandas as pd

ZONE = "Europe/Berlin"
NOW = pd.Timestamp("2025-05-01 11:30", tz=ZONE)


def record(seed: int = 0) -> pd.DataFrame:
    """Hours from February 2025 to the day after `NOW`. What is unpublished by then is blank.

    One pattern is planted, for the model to learn: a shortfall is dear in the morning and evening
    peaks, and a surplus is paid badly at other hours.
    """
    times = pd.date_range("2025-02-01", "2025-05-02 23:00", freq="h", tz=ZONE)
    random = np.random.default_rng(seed)

    def lasting(correlation: float) -> np.ndarray:
        """Standard normal noise, with this correlation from one hour to the next."""
        kernel = correlation ** np.arange(200) * np.sqrt(1 - correlation**2)
        return np.convolve(random.normal(size=times.size + 199), kernel, mode="valid")

    def power(wind: np.ndarray) -> np.ndarray:
        return 100 / (1 + np.exp(0.4 - wind))

    hour = times.hour.to_numpy()
    peak = np.exp(-(((hour - 8) / 2) ** 2)) + np.exp(-(((hour - 19) / 2.5) ** 2))
    wind = lasting(0.97)
    price = 65 + 35 * peak - 6 * wind + 8 * lasting(0.9)
    # When the system is short, a shortfall pays a premium. When it is long, a surplus earns less.
    system = 25 * lasting(0.6) + 40 * (peak - 0.4)
    columns = {
        "forecast": power(wind),
        "output": power(wind + 0.55 * lasting(0.8)),
        "day_ahead_price": price,
        "shortfall_price": price + np.maximum(system, 0),
        "surplus_price": price + np.minimum(system, 0),
    }
    frame = pd.DataFrame(columns, index=times.rename("time")).round(1)
    ends = times + pd.Timedelta("1h")
    frame.loc[ends + pd.Timedelta("1h") > NOW, "output"] = np.nan
    frame.loc[times.date > NOW.date(), "day_ahead_price"] = np.nan
    frame.loc[ends + pd.Timedelta("24h") > NOW, ["shortfall_price", "surplus_price"]] = np.nan
    return frame


def as_csv(frame: pd.DataFrame) -> str:
    return frame.to_csv(date_format="%Y-%m-%d %H:%M", lineterminator="\n")

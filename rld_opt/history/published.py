"""What was known at a moment. Everything that learns from a record or trades on it asks here."""

from datetime import UTC, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from rld_opt.arrays import Ints, Times
from rld_opt.history.intervals import Intervals
from rld_opt.history.stamps import as_seconds, as_times
from rld_opt.model.clock import on_the_clock
from rld_opt.model.history import Published

ALWAYS = np.datetime64("0001-01-01", "us")
"""When a value is published that is known in advance."""
_TICK = np.timedelta64(1, "us")


def publication_times(
    published: Published | None, rows: Intervals, times: Times, period: timedelta, timezone: str
) -> Times:
    """When the value of each period is known. The times never fall from one period to the next.

    The periods start at `times` and take their values from `rows`. A row that lasts longer than a
    period is not known before it has ended itself. A missing row is taken to be like the one before
    it, so a file that stops early changes no time. Without `published`, all is known in advance.
    """
    if published is None:
        return np.full(times.size, ALWAYS)
    own = as_seconds(times) + period.total_seconds()
    last = np.maximum(np.searchsorted(rows.start, own) - 1, 0)
    wait = (rows.start[last] - own) % rows.length[last]
    ends = as_times(np.maximum.accumulate(own + wait))
    if isinstance(published, timedelta):
        return np.asarray(ends + np.timedelta64(published, "us"))
    dates: Times = local_clock(ends - _TICK, timezone).astype("M8[D]")
    days, day = np.unique(dates, return_inverse=True)
    return on_the_clock(days - published.days_before, published.time, timezone)[day]


def known(published: Times, moments: Any) -> Ints:
    """How many periods, counted from the first, had been `published` by each of `moments`."""
    return np.asarray(np.searchsorted(published, moments, side="right"))


def local_clock(times: Times, timezone: str) -> Times:
    """What the local clock shows at these instants."""
    zone = ZoneInfo(timezone)

    def ahead(instants: Times) -> Any:
        local = (
            one.replace(tzinfo=UTC).astimezone(zone) for one in instants.astype("M8[us]").tolist()
        )
        return np.array([one.utcoffset() for one in local], "m8[us]")

    days, day = np.unique(times.astype("M8[D]"), return_inverse=True)
    offsets = ahead(days)[day]
    changing = offsets != ahead(days + 1)[day]
    offsets[changing] = ahead(times[changing])
    return np.asarray(times + offsets)

"""When markets close: a lead before each block, or once a day by the local clock."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from rld_opt.arrays import Times
from rld_opt.errors import InputError
from rld_opt.values import usual_characters

_CLOSES = re.compile(r"D(?:\s*[-\u2212\u2013]\s*(\d{1,3}))?\s+([01]?\d|2[0-3]):([0-5]\d)", re.I)


@dataclass(frozen=True)
class Closes:
    """The close of an auction for a whole day: `time` on the clock, `days_before` that day."""

    days_before: int
    time: time

    @classmethod
    def parse(cls, text: object) -> Self:
        """From text such as "D-1 12:00", or "D 08:00" for the day of delivery itself."""
        if isinstance(text, cls):
            return text
        if match := _CLOSES.fullmatch(
            usual_characters(text).strip() if isinstance(text, str) else ""
        ):
            return cls(int(match[1] or 0), time(int(match[2]), int(match[3])))
        raise InputError(
            f'{text!r:.60} is not a closing time. Write "D-1 12:00" for noon on the day before.'
        )

    def __str__(self) -> str:
        return f"D{-self.days_before or ''} {self.time:%H:%M}"


def closing_times(
    block_starts: Times, *, lead: timedelta | None, closes: Closes | None, timezone: str
) -> Times:
    """When a market closes for each block. An auction closes no later than the block starts."""
    starts = np.asarray(block_starts, dtype="datetime64[us]")
    if closes is None or starts.size == 0:
        return np.asarray(starts - np.timedelta64(lead or timedelta(0), "us"))
    days, day_of_block = local_days(starts, timezone)
    auctions = on_the_clock(days - closes.days_before, closes.time, timezone)
    return np.asarray(np.minimum(auctions[day_of_block], starts))


def local_days(times: Times, timezone: str) -> tuple[Times, NDArray[np.intp]]:
    """A run of calendar days, and which of them holds each of `times` on the local clock."""
    first, last = times.min().astype("datetime64[D]"), times.max().astype("datetime64[D]")
    days = np.arange(first - 1, last + 2)
    return days, np.searchsorted(on_the_clock(days, time(0), timezone), times, side="right") - 1


def on_the_clock(days: Times, clock: time, timezone: str) -> Times:
    """The instant on each of `days` at which the local clock first shows `clock`."""
    zone = ZoneInfo(timezone)

    def instant(day: date) -> datetime:
        return datetime.combine(day, clock, zone).astimezone(UTC).replace(tzinfo=None)

    return np.array([instant(day) for day in days.tolist()], dtype="datetime64[us]")

"""Times as a trader gives and reads them: on the markets' clock. Inside, seconds in UTC."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Any, Self
from zoneinfo import ZoneInfo

import numpy as np

from rld_opt.errors import InputError, Option, located
from rld_opt.model.model import Model
from rld_opt.values import moment

_TIME_OF_DAY = re.compile(r"\s*([01]?\d|2[0-4]):([0-5]\d)\s*")


def in_utc(instant: float) -> datetime:
    return datetime.fromtimestamp(instant, UTC)


@dataclass(frozen=True)
class MarketClock:
    zone: ZoneInfo
    day: date | None
    """The day to which a time without a date belongs, if anything names one."""

    @classmethod
    def of(cls, model: Model, **known: Any) -> Self:
        """The clock on the day of the first of the `known` keys whose time has a date."""
        undated = cls(ZoneInfo(model.timezone), None)
        for key, when in known.items():
            if when is not None and not _TIME_OF_DAY.fullmatch(str(when)):
                return cls(undated.zone, undated.local(undated.instant(key, when)).date())
        return undated

    def instant(self, key: str, when: Any) -> float:
        """A time, or a time of day such as "14:00". One with no offset is on this clock."""
        with located(Option(key)):
            if match := _TIME_OF_DAY.fullmatch(str(when)):
                return self.on_the_day(int(match[1]) * 3600 + int(match[2]) * 60)
            return self._seconds(moment(str(when) if isinstance(when, np.datetime64) else when))

    def on_the_day(self, seconds: float) -> float:
        """The instant at which the clock shows so many seconds after midnight."""
        midnight = datetime.combine(self.day or date(2001, 1, 1), time(0))
        return self._seconds(midnight + timedelta(seconds=seconds))

    def midnight_before(self, instant: float) -> float:
        return datetime.combine(self.local(instant).date(), time(0), self.zone).timestamp()

    def local(self, instant: float) -> datetime:
        return in_utc(instant).astimezone(self.zone)

    def changes(self, begin: float, end: float) -> bool:
        return self.local(begin).utcoffset() != self.local(end).utcoffset()

    def spell(self, instant: float) -> str:
        """ISO 8601 with the offset, or only the time of day where there is no date."""
        local = self.local(instant)
        shown = local if self.day else local.time()
        return shown.isoformat(timespec="seconds" if local.second else "minutes")

    def _seconds(self, when: datetime) -> float:
        if not 1900 < when.year < 2200:
            raise InputError(f"the year {when.year} is out of range. Give one from 1901 to 2199.")
        if when.tzinfo is not None:
            return when.timestamp()
        first, second = (when.replace(tzinfo=self.zone, fold=fold) for fold in (0, 1))
        if first.utcoffset() != second.utcoffset():
            raise InputError(
                f"the clock of {self.zone} skips or repeats {when:%Y-%m-%d %H:%M}. "
                f'Add the offset, as in "{first.isoformat(timespec="minutes")}".'
            )
        return first.timestamp()

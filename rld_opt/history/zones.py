"""From the local clock to UTC, through both clock changes."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from rld_opt.arrays import Flags, Floats
from rld_opt.errors import InputError
from rld_opt.history.spellings import CLOCK_OF, USUAL_HOURS, ZONE_HOURS
from rld_opt.history.stamps import DAY, HOUR, as_times

_ZERO, _HOUR = timedelta(), timedelta(hours=1)
_IANA = re.compile(r"[A-Z][a-z]+/[A-Z][A-Za-z_]+")
# Letters count in capitals, in brackets or after an underscore, as "Ist" and "west" are words too.
# (PT) and (MT) are countries as often as zones.
_LETTERS = re.compile(
    r"(?<![A-Z])[A-Z]{3,4}(?![A-Za-z])|(?<=[(\[_])[a-z]{3,4}(?![a-z])|(?<=\()[EC]T(?=\))"
    rf"|(?i:(?<![a-z])(?:{'|'.join(letters for letters in CLOCK_OF if len(letters) > 2)})\b)"
)
_UTC_IN_HEADER = re.compile(
    r"(?:UTC|GMT|(?i:(?<![a-z])(?:utc|gmt)(?![a-z])))"
    r"(?: ?([+-])(1[0-4]|0?\d)(?::?([0-5]\d))?)?"
)


@lru_cache(maxsize=32)
def offsets_by_letters(zone: tzinfo) -> Mapping[str, float]:
    """The offset that each zone's letters mean in a file whose clock is likely that of `zone`.

    It is NaN for a clock that changes as that one does, and infinite where it stays unclear.
    """
    own = _hours_ahead(zone)
    found = {
        letters: np.nan if _hours_ahead(ZoneInfo(name)) == own else np.inf
        for letters, name in CLOCK_OF.items()
    }
    for letters, meanings in ZONE_HOURS.items():
        fitting = [hours for hours in meanings if hours in own or len(meanings) == 1]
        found[letters] = HOUR * next(iter(fitting), USUAL_HOURS.get(letters, np.inf))
    return found


def _hours_ahead(zone: tzinfo) -> set[float]:
    """In winter and in summer."""
    return {(zone.utcoffset(datetime(2024, month, 1)) or _ZERO) / _HOUR for month in (1, 7)}


def zone_named(text: str, *, whole: bool) -> tzinfo | None:
    """The zone that `text` is or holds by its full name, such as "Europe/Paris"."""
    match = (_IANA.fullmatch if whole else _IANA.search)(text)
    try:
        return match and ZoneInfo(match[0])
    except (KeyError, OSError):
        return None


def is_utc(header: str) -> bool:
    """Whether a header such as "HourUTC" states UTC, and no other zone."""
    stated = _UTC_IN_HEADER.search(header)
    return bool(stated and not stated[1] and not CLOCK_OF.keys() & _letters_in(header))


def zone_in_header(header: str, likely: tzinfo) -> tzinfo | None:
    """The zone that a header such as "MTU (CET/CEST)", "Time (EST)" or "Time (UTC+1)" states.

    The `likely` zone settles what letters of several meanings stand for.
    """
    if zone := zone_named(header, whole=False):
        return zone
    stated = _letters_in(header)
    for letters in filter(CLOCK_OF.__contains__, stated):
        return ZoneInfo(CLOCK_OF[letters])
    if (fixed := _UTC_IN_HEADER.search(header)) and fixed[1]:
        ahead = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(ahead if fixed[1] == "+" else -ahead)
    for letters in filter(ZONE_HOURS.__contains__, stated):
        seconds = offsets_by_letters(likely)[letters]
        if len(ZONE_HOURS[letters]) > 1 and seconds / HOUR not in _hours_ahead(likely):
            raise InputError(
                f'the zone in "{header}" may be one of several. Set timezone to the place of '
                'that clock or to its offset, as in timezone = "UTC-6".'
            )
        # Ireland's IST is its summer time.
        is_summer = seconds / HOUR > min(_hours_ahead(likely)) and len(ZONE_HOURS[letters]) > 1
        return likely if is_summer else timezone(timedelta(seconds=seconds))
    return None


def other_offset_in(header: str, zone: tzinfo) -> tzinfo | None:
    """The zone that a header clearly states, if its clock is not that of `zone`."""
    try:
        stated = zone_in_header(header, zone)
    except InputError:
        return None
    return stated if stated and _hours_ahead(stated) != _hours_ahead(zone) else None


def spell_zone(zone: tzinfo) -> str:
    """Its name, but "UTC+10" for what the zone database calls "Etc/GMT-10"."""
    return re.sub(r"Etc/GMT([-+]\d+)", lambda name: f"UTC{-int(name[1]):+}", str(zone))


def _letters_in(header: str) -> list[str]:
    return [letters.lower() for letters in _LETTERS.findall(header)]


def offsets(wall: Floats, zone: tzinfo) -> tuple[Floats, Floats]:
    """How far each clock time is ahead of UTC before a clock change, and after it.

    The first is greater in the hour that autumn repeats, and smaller in the one that spring skips.
    """

    def lookup(times: Floats, fold: int) -> Floats:
        values, which = np.unique(times, return_inverse=True)
        moments = as_times(values).tolist()
        moments = [moment.replace(fold=1) for moment in moments] if fold else moments
        return np.array([(zone.utcoffset(one) or _ZERO).total_seconds() for one in moments])[which]

    days, day_of = np.unique(wall // DAY * DAY, return_inverse=True)
    earlier, later = lookup(np.concatenate([days - DAY, days + 2 * DAY]), 0).reshape(2, -1)
    changing = (earlier != later)[day_of]
    before, after = earlier[day_of], earlier[day_of]
    before[changing], after[changing] = lookup(wall[changing], 0), lookup(wall[changing], 1)
    return before, after


def second_passes(wall: Floats, repeated: Flags, group: Floats) -> tuple[Flags, int]:
    """Which of the rows in a `repeated` hour come after the clock went back, by their order.

    Rows of different `group`, such as issues of a forecast, are told apart from each other.
    Also counts the rows that have no twin.
    """
    steps = np.diff(wall)
    forwards = (steps > 0).sum() >= (steps < 0).sum()
    rows = np.flatnonzero(repeated)[:: 1 if forwards else -1]
    key_of = {row: (wall[row], group[row]) for row in rows}
    total = Counter(key_of.values())
    second = np.zeros(len(wall), dtype=bool)
    seen: Counter[tuple[float, float]] = Counter()
    for run in np.split(rows, np.flatnonzero(np.abs(np.diff(rows)) > 1) + 1):
        in_run = Counter(key_of[row] for row in run)
        to_come = in_run.copy()
        latest: defaultdict[float, float] = defaultdict(lambda: -np.inf)
        for row in run:
            key = time, issue = key_of[row]
            if total[key] == 1:
                second[row] = time < latest[issue]
            elif total[key] == 2:
                second[row] = seen[key] == 1
            else:
                # Overlapping downloads, or several areas: each run of rows holds both passes.
                second[row] = 2 * to_come[key] <= in_run[key]
            seen[key] += 1
            to_come[key] -= 1
            latest[issue] = max(latest[issue], time)
    return second, sum(count == 1 for count in total.values())

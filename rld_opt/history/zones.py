"""From the local clock to UTC, through both clock changes."""

import re
from collections import Counter, defaultdict
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np

from rld_opt.arrays import Flags, Floats
from rld_opt.history.stamps import DAY

_EPOCH = datetime(1970, 1, 1)
_HEADER_ZONES = {
    "CES?T|MES?Z": "Europe/Brussels",
    "EES?T": "Europe/Helsinki",
    "WET": "Europe/Lisbon",
    "BST": "Europe/London",
    "EPT": "America/New_York",
    "CPT": "America/Chicago",
    "PPT": "America/Los_Angeles",
}
_UTC_IN_HEADER = re.compile(
    r"(?:UTC|GMT|(?i:(?<![a-z])(?:utc|gmt)(?![a-z])))"
    r"(?: ?([+-])(1[0-4]|0?\d)(?::?([0-5]\d))?)?"
)


def zone_in_header(header: str) -> tzinfo | None:
    """The zone that a header such as "MTU (CET/CEST)" or "HourUTC" states."""
    for letters, name in _HEADER_ZONES.items():
        if re.search(rf"(?<![A-Z])(?:{letters})(?![A-Z])|(?i:(?<![a-z])(?:{letters})\b)", header):
            return ZoneInfo(name)
    stated = _UTC_IN_HEADER.search(header)
    if stated is None or not stated[1]:
        return stated and UTC
    ahead = timedelta(hours=int(stated[2]), minutes=int(stated[3] or 0))
    return timezone(ahead if stated[1] == "+" else -ahead)


def offsets(wall: Floats, zone: tzinfo) -> tuple[Floats, Floats]:
    """How far each clock time is ahead of UTC before a clock change, and after it.

    The first is greater in the hour that autumn repeats, and smaller in the one that spring skips.
    """

    def lookup(times: Floats, fold: int) -> Floats:
        values, which = np.unique(times, return_inverse=True)
        moments = (_EPOCH + timedelta(seconds=value) for value in values.tolist())
        ahead = (zone.utcoffset(moment.replace(fold=fold)) or timedelta() for moment in moments)
        return np.array([offset.total_seconds() for offset in ahead])[which]

    days, day_of = np.unique(wall // DAY * DAY, return_inverse=True)
    earlier = lookup(days - DAY, 0)
    changing = (earlier != lookup(days + 2 * DAY, 0))[day_of]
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
    keys = list(zip(wall[rows].tolist(), group[rows].tolist(), strict=True))
    total = Counter(keys)
    second = np.zeros(len(wall), dtype=bool)
    seen: Counter[tuple[float, float]] = Counter()
    run_of = np.cumsum(np.abs(np.diff(rows, prepend=-2)) > 1)
    for _, members in groupby(range(len(rows)), key=lambda member: run_of[member]):
        run = list(members)
        in_run = Counter(keys[member] for member in run)
        seen_in_run: Counter[tuple[float, float]] = Counter()
        latest: defaultdict[float, float] = defaultdict(lambda: -np.inf)
        for member in run:
            key = time, issue = keys[member]
            if total[key] == 1:
                second[rows[member]] = time < latest[issue]
            elif total[key] == 2:
                second[rows[member]] = seen[key] == 1
            else:
                # Overlapping downloads, or several areas: each run of rows holds both passes.
                second[rows[member]] = 2 * seen_in_run[key] >= in_run[key]
            seen[key] += 1
            seen_in_run[key] += 1
            latest[issue] = max(latest[issue], time)
    return second, sum(count == 1 for count in total.values())

"""The instant in UTC that each row speaks of."""

from dataclasses import dataclass, field
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints
from rld_opt.files.cells import counted, fold
from rld_opt.files.table import Table
from rld_opt.history.spellings import says_ending
from rld_opt.history.stamps import DAY, HOUR, MINUTE, spell_time
from rld_opt.history.times.columns import Written
from rld_opt.history.times.dates import days_of, unswapped
from rld_opt.history.zones import (
    is_utc,
    offsets,
    other_offset_in,
    second_passes,
    spell_zone,
    zone_in_header,
)
from rld_opt.model.sources import Source


@dataclass(frozen=True)
class Timeline:
    """The start of each row's interval, or with `ends` its end. NaN in a skipped hour."""

    at: Floats
    ends: bool
    length: Floats | None
    """Where the file says how long the intervals are."""
    zone: str
    """The clock that the times were read by, in words."""


@dataclass
class TimeColumn:
    """One written time of a table, with what is needed to place it. It takes notes as it goes."""

    table: Table
    names: tuple[str, ...]
    written: Written
    day_first: bool
    source: Source
    default_zone: str
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.day = unswapped(days_of(self.written.at, self.day_first), self.notes)
        self.says_ending = any(map(says_ending, self.written.headings[:2]))
        self.clock = self.written.at.clock
        self.zone = self._zone()

    def wall(self) -> Floats:
        return self.day + self.clock

    def latest(self) -> Floats:
        """Times of issue. In doubt the later one is taken, so that nothing is seen too early."""
        if not self.clock.any():
            self.notes.append("every issue is dated 00:00, and is taken to be known from then on")
        offset = self.written.at.offset.copy()
        local = np.isnan(offset)
        offset[local] = np.minimum(*offsets(self.wall()[local], self.zone))
        return self.wall() - offset

    def timeline(self, filled: Flags, group: Floats) -> Timeline:
        """`filled` marks the rows that hold a value, and `group` the issue of each."""
        self.clock = np.round(self.clock)
        self._restore_hour_24()
        offset, again = self.written.at.offset.copy(), (self.written.at.again == 1) & filled
        ends = self._ends()
        if ends and ((whole := _to_full_minutes(self.clock)) != self.clock).all():
            self.clock = whole
        if ends and (self.written.numbered is not None or self.clock.max() >= DAY):
            self._count_through_changes(offset, again, filled, group)
        self._refuse_long_days(filled & np.isnan(offset))
        local = np.isnan(offset)
        # An end names the hour that ran until then, or shows the clock as it was just set.
        readings = [
            self._local_offsets(self.wall() - shift, local, again, group)
            for shift in ([0.5, 0] if ends else [0])
        ]
        _, found, notes = min(readings, key=lambda reading: reading[0])
        self.notes += notes
        # An operator may name spring's hour in one of these ways, and autumn's in the other.
        springs = [reading[1] for reading in readings]
        near = np.isnan(springs).any(axis=0)
        found[near] = min(springs, key=lambda spring: np.isnan(spring[filled]).sum())[near]
        offset[local] = found[local]
        at = self.wall() - offset
        length = self._range_lengths(at) if self.written.until else self.written.numbered
        return Timeline(at, ends, length, self._clock_in_words())

    def _zone(self) -> tzinfo:
        local = np.isnan(self.written.at.offset)
        given = ZoneInfo(self.source.timezone) if self.source.timezone else None
        header = " ".join(self.written.headings)
        if not local.any():
            return given or UTC
        if is_utc(header) and not self.written.zone:
            if self.source.timezone not in (None, "UTC"):
                self.notes.append(f'"{self.names[0]}" read as UTC, as its header says')
            return UTC
        if zone := self.written.zone or given:
            if stated := other_offset_in(header, zone):
                self.notes.append(
                    f'"{header}" read by the clock of {spell_zone(zone)}, not as {stated}'
                )
            return zone
        if zone := zone_in_header(header, ZoneInfo(self.default_zone)):
            if isinstance(zone, timezone) and "UTC" not in header:
                self.notes.append(
                    f'"{header}" read as {zone} all year. If its clock changes in summer, name the '
                    'place, as in timezone = "America/New_York"'
                )
            return zone
        if not local.all():
            raise self.table.fault(
                int(np.argmax(local)),
                self.names[0],
                "this time has no offset, but others have. Set timezone to the zone of its clock.",
            )
        self.notes.append(f"times carry no zone and are read as {self.default_zone} (see timezone)")
        return ZoneInfo(self.default_zone)

    def _clock_in_words(self) -> str:
        stated = np.unique(self.written.at.offset)
        spelt = [str(timezone(timedelta(seconds=one))) for one in stated[np.abs(stated) < DAY][:3]]
        if np.isnan(stated[-1]):
            return spell_zone(self.zone)
        return f"{' and '.join(spelt)}, as written"

    def _restore_hour_24(self) -> None:
        """A spreadsheet saves 24:00 as 00:00, which then stands beside 23:00 of the same day."""
        midnight, late = self.clock == 0, self.clock >= DAY - HOUR
        beside = np.zeros(len(midnight), dtype=bool)
        same_day = self.day[1:] == self.day[:-1]
        beside[1:] = same_day & late[:-1]
        beside[:-1] |= same_day & late[1:]
        # In rows that have no order, one such pair may be chance.
        steps = np.diff(self.wall() + DAY * midnight)
        in_order = (steps >= 0).all() or (steps <= 0).all()
        enough = 1 if self.source.stamp == "end" or self.says_ending or in_order else 3
        misplaced = midnight.sum() >= enough and beside[midnight].all() and late.mean() < 0.25
        if misplaced and not self.written.until:
            self.clock[midnight] = DAY
            self.notes.append(f"00:00 read as 24:00 in {counted(midnight.sum(), 'row')}")

    def _ends(self) -> bool:
        """Whether the times mark the ends of their intervals."""
        if self.written.numbered is not None or self.written.until:
            return not self.written.until
        if self.source.stamp:
            return self.source.stamp == "end"
        if ends := self.says_ending or (self.clock.max() >= DAY and self.clock.min() > 0):
            self.notes.append("times read as the ends of their intervals (see stamp)")
        elif self._runs_to_midnight():
            self.notes.append(
                "Warning: the times run from one step after midnight to a midnight, as ends of "
                'intervals do, but are read as starts. Set stamp = "end" or stamp = "start"'
            )
        return bool(ends)

    def _runs_to_midnight(self) -> bool:
        wall = self.wall()
        first, last = wall.min(), wall.max()
        step = wall[wall > first].min(initial=np.inf) - first
        return bool(last % DAY == 0 and first % DAY == step <= HOUR)

    def _count_through_changes(
        self, offset: Floats, again: Flags, filled: Flags, group: Floats
    ) -> None:
        """Give midnight's offset to the days whose periods count on while the clock changes.

        Some operators number such a day's hours 1 to 23 or 1 to 25. Others keep to the clock, and
        skip or repeat a number.
        """
        days = np.unique(self.day[filled & np.isnan(offset)])
        midnight = offsets(days, self.zone)[0]
        gained = midnight - offsets(days + DAY, self.zone)[0]
        for day, ahead, gain in np.column_stack([days, midnight, gained])[gained != 0]:
            rows = np.flatnonzero((self.day == day) & np.isnan(offset))
            clock, issue = self.clock[rows][filled[rows]], group[rows][filled[rows]]
            date = spell_time(day)[:10]
            flagged = gain > 0 and again[rows].any() and clock.max() <= DAY
            if gain > 0 and _repeats_as_hour_25(clock, self.names):
                self._put_hour_25_in_place(rows, again)
            elif not flagged and _counts_on(clock, issue, gain):
                offset[rows] = ahead
                self.notes.append(f"periods counted on from midnight through the change of {date}")
            elif not flagged and (clock.max() < DAY if gain < 0 else _all_differ(clock, issue)):
                self.notes.append(
                    f"periods of {date} read by the clock: an hour is missing, so they may instead "
                    "count on through its change. A column in UTC would settle it"
                )

    def _put_hour_25_in_place(self, rows: Ints, again: Flags) -> None:
        """Make hour 25 the second pass through the repeated hour."""
        before, after = offsets(self.wall()[rows] - 0.5, self.zone)
        extra = rows[self.clock[rows] > DAY]
        self.clock[extra] += self.clock[rows][before > after].max(initial=0) - (DAY + HOUR)
        again[extra] = True

    def _refuse_long_days(self, rows: Flags) -> None:
        if (late := np.flatnonzero(rows & (self.clock > DAY))).size:
            raise self.table.fault(
                late[0],
                self.names[-1],
                f"this lies past the end of {spell_time(self.day[late[0]])[:10]}, a day of at most "
                f"24 hours in {self.zone}. Set timezone to the zone of these times.",
            )

    def _local_offsets(
        self, wall: Floats, local: Flags, again: Flags, group: Floats
    ) -> tuple[int, Floats, list[str]]:
        """How many rows of a repeated hour lack a twin, the offset of each row, and notes."""
        if not local.any():
            return 0, wall, []
        before, after = offsets(wall, self.zone)
        repeated, skipped = local & (before > after), local & (before < after)
        second, lone = second_passes(wall, repeated, group)
        notes = []
        if again.any():
            # A flag that is set on the summer side of the repeated hour marks summer time instead.
            in_summer = again & ~repeated & (before == before.max())
            second = ~again if in_summer.any() else again
        elif repeated.any():
            rows = counted(repeated.sum(), "row")
            notes.append(f"{rows} in the hour that autumn repeats placed by their order")
        found = np.where(skipped, np.nan, np.where(second, after, before))
        return lone, found, notes

    def _range_lengths(self, at: Floats) -> Floats:
        """Across a clock change, the shortest length that the end can mean."""
        until = self.written.until
        assert until is not None
        dated = until.dated()
        day = np.where(dated, unswapped(days_of(until, self.day_first), []), self.day)
        end: Floats = day + np.round(np.where(dated, np.nan_to_num(until.clock), until.clock))
        # An end before the start lies on the next day, unless the clock went back between them.
        early = np.flatnonzero(~dated & (end <= self.wall()))
        before, after = offsets(end[early], self.zone)
        set_back = (before > after) | ((self.wall() - at)[early] > until.offset[early])
        end[early] += DAY * ~set_back
        by_clock = end - self.wall()
        known = np.flatnonzero(~np.isnan(end))
        candidates = np.full((3, len(at)), np.nan)
        candidates[:2, known] = end[known] - np.array(offsets(end[known], self.zone)) - at[known]
        candidates[:2, ~np.isnan(self.written.at.offset) & (self.zone is UTC)] = np.nan
        candidates[2] = np.where(by_clock < 2 * HOUR, by_clock, np.nan)
        shortest = np.fmin.reduce(np.where(candidates > 0, candidates, np.nan))
        length = np.where(np.isnan(until.offset), shortest, end - until.offset - at)
        length = np.where(np.isnan(length), by_clock, length)
        if (wrong := np.flatnonzero(~(length > 0) & ~np.isnan(at))).size:
            reason = "this interval does not end after it starts. Correct it, or name one time."
            raise self.table.fault(wrong[0], self.names[-1], reason)
        return _to_full_minutes(length)


def _to_full_minutes(ends: Floats) -> Floats:
    """An interval that is written to end at 00:59 or 00:59:59 runs until 01:00."""
    ends = ends + (ends % MINUTE == MINUTE - 1)
    return np.asarray(ends + MINUTE * (ends % (5 * MINUTE) == 4 * MINUTE))


def _repeats_as_hour_25(clock: Floats, names: tuple[str, ...]) -> bool:
    """Whether a day's hours are in order, but for hour 25, which stands among them.

    CAISO's rows have no order, and its operating hour 25 always means that.
    """
    if "oprhr" in map(fold, names):
        return bool(clock.max() > DAY)
    steps = np.diff(clock[clock <= DAY])
    in_order = (steps > 0).all() or (steps < 0).all()
    return bool(in_order and clock.max() > DAY >= clock[[0, -1]].max())


def _all_differ(clock: Floats, issue: Floats) -> bool:
    return len(set(zip(clock.tolist(), issue.tolist(), strict=True))) == len(clock)


def _counts_on(clock: Floats, issue: Floats, gain: float) -> bool:
    """Whether the ends written on a day that gains `gain` seconds ignore the clock's change."""
    if clock.max() >= DAY:
        return bool(clock.max() > DAY)
    if gain > 0:
        return _all_differ(clock, issue)
    # By the clock, spring leaves a hole of an hour in the night.
    gaps = np.diff(np.unique(clock[clock <= 5 * HOUR]), prepend=0)
    return bool(gaps.size == 0 or gaps.max() < gaps.min() + HOUR)

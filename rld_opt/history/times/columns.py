"""The time of each row as its columns give it, before any time zone is applied."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from rld_opt.arrays import Flags, Floats
from rld_opt.errors import InputError
from rld_opt.files.cells import Distinct, Texts, distinct, mostly
from rld_opt.files.table import Table
from rld_opt.history import spellings
from rld_opt.history.spellings import says_ending, says_starting
from rld_opt.history.stamps import DAY, HOUR, MINUTE, Stamps, read_stamps
from rld_opt.history.times import respelling
from rld_opt.history.times.numbered import Counter, clock_of, read_counter
from rld_opt.history.zones import offsets, offsets_by_letters, zone_named
from rld_opt.model.sources import Source

_StampReader = Callable[[Texts], tuple[Stamps, Stamps | None]]
_OFFSET = re.compile(r"(utc|gmt)? ?([-+\u2212])?(\d{1,5}(?:\.\d+)?)(?::(\d\d))?(?::00)? ?h?")


@dataclass(frozen=True)
class Written:
    """The start or end of each row's interval by the clock, and its end if both are given."""

    at: Stamps
    until: Stamps | None
    numbered: Floats | None
    """The length of each period, where periods are numbered. The clock then shows their ends."""
    headings: list[str]
    """Of the columns that give the date and the time, which may state a zone or an end."""
    zone: tzinfo | None
    """The zone that the cells name."""
    patterned: bool
    """Whether `time_format` was used."""

    def take(self, rows: Flags) -> "Written":
        numbered = None if self.numbered is None else self.numbered[rows]
        until = self.until and self.until.take(rows)
        return replace(self, at=self.at.take(rows), until=until, numbered=numbered)


@dataclass
class _Parts:
    """What the time columns hold, by kind. Of two of a kind, the second is about the end."""

    at: Stamps
    until: Stamps | None
    headings: list[str]
    zone: tzinfo | None
    timed: bool
    """Whether the start has its time of day."""
    remarks: Flags
    """The rows that have something else in place of a date."""
    counters: list[Counter] = field(default_factory=list)
    offsets: list[Floats] = field(default_factory=list)

    def add(self, name: str, text: Texts, read: _StampReader, letters: Mapping[str, float]) -> bool:
        """Take in a column as the first kind that fits it, if one does."""
        cells = respelling.whole_numbers(distinct(text))
        dotted = respelling.dotted_clock(cells)
        if self.timed and name.casefold() in ("utc", "gmt"):
            # Beside a date, a column of this name is the time. Beside a time, it is not.
            name += " offset"
        if (flags := _flags(name, cells, after_time=self.timed or bool(self.counters))) is not None:
            self.at = replace(self.at, again=np.fmax(self.at.again, flags))
        elif zone := zone_named(respelling.typical(text), whole=True):
            self.zone = zone
        elif (ahead := _offsets(name, cells, letters)) is not None:
            self.offsets.append(ahead)
        elif dotted is None and (counter := read_counter(name, cells)):
            self._add_counter(counter)
        else:
            stamps, ends = read(text if dotted is None else dotted)
            if np.isnan(stamps.clock).all() and not stamps.dated().any():
                return False
            self._add_time(name, stamps, ends)
        return True

    def _add_counter(self, counter: Counter) -> None:
        if self.timed:
            raise InputError(
                f'"{counter.name}" numbers periods, but "{self.headings[-1]}" has a time of day. '
                "Leave one of them out of time, or set timezone if that is a local midnight."
            )
        # The sum in a row of totals is no period's number.
        number = np.where(self.remarks, np.nan, counter.number)
        self.counters.append(replace(counter, number=number))
        self.headings.append(counter.name)
        self.at = replace(self.at, again=np.fmax(self.at.again, counter.again))

    def _add_time(self, name: str, stamps: Stamps, ends: Stamps | None) -> None:
        if self.timed and says_ending(self.headings[-1]) and says_starting(name):
            raise InputError(f'time has an end before its start. List "{name}" first of the two.')
        self.headings.append(name)
        if not self.timed:
            self.at, self.until, self.timed = _joined(self.at, stamps), ends, True
        elif self.until and not self.until.shows_clock():
            self.until = _joined(self.until, stamps)
        else:
            self.until = stamps


def read_written(
    table: Table, names: tuple[str, ...], source: Source, zone: str, notes: list[str]
) -> Written:
    """Join a date column with those of the time, a period's number, an end, a zone or a flag.

    `zone` is the model's, which may tell what a zone's letters mean.
    """
    columns = [(table.heading(name), table.text(name)) for name in names]
    patterned = respelling.by_pattern(columns, source.time_format) if source.time_format else None
    (heading, dates), *others = patterned or respelling.one_date(columns)
    clock = ZoneInfo(source.timezone or zone)
    letters, short_years = offsets_by_letters(clock), source.day_first is not None
    if not short_years:
        dates = respelling.year_first(dates, notes)
    read = partial(read_stamps, short_years=short_years, letters=letters)
    at, until = read(dates)
    named = zone_named(respelling.typical(dates), whole=False)
    if others and not np.isnan(at.offset).all():
        at, named = _as_dates(at, source, clock, table.zone(names[0])) or (at, named)
    if others and not at.dated().any():
        if (at.clock > 0).any():
            raise InputError(f'"{names[0]}" holds no dates. List the date first in time.')
        raise unreadable(table, int(np.argmax(dates != "")), names)
    whole = at.shows_clock()
    parts = _Parts(at, until, [heading], named, whole, (dates != "") & ~at.dated())
    for position, (name, text) in enumerate(others, len(names) - len(others)):
        if not parts.add(name, text, read, letters):
            raise unreadable(table, int(np.argmax(text != "")), (names[position],))
    at, until, numbered = parts.at, parts.until, None
    if parts.counters:
        seconds, numbered = clock_of(at, parts.counters, source, notes)
        at, until = replace(at, clock=seconds), None
    if parts.offsets:
        at = replace(at, offset=parts.offsets[0])
    if until and len(parts.offsets) > 1:
        until = replace(until, offset=parts.offsets[1])
    _refuse_unclear_letters(table, names, at)
    at = _carried_down(at, dates == "", needs_clock=bool(others) and not whole)
    return Written(at, until, numbered, parts.headings, parts.zone, bool(patterned))


def unreadable(table: Table, row: int, names: tuple[str, ...]) -> InputError:
    cell = " ".join(table.text(name)[row] for name in names).strip()
    advice = 'Correct the row, or give its spelling as in time_format = "%d.%m.%Y %H:%M".'
    if re.match(r"\d\d-\d\d-\d\d(?!\d)", cell):
        advice = "Write the year in full, set day_first if it comes last, or set time_format."
    return table.fault(row, '", "'.join(names), f'"{cell:.60}" is not a date and time. {advice}')


def _refuse_unclear_letters(table: Table, names: tuple[str, ...], at: Stamps) -> None:
    for row in np.flatnonzero(np.isinf(at.offset))[:1]:
        cell = " ".join(table.text(name)[row] for name in names)
        reason = (
            f'the zone of "{cell:.60}" is not clear from its letters. '
            'Set timezone to the place of that clock, as in timezone = "Europe/Dublin".'
        )
        raise table.fault(row, '", "'.join(names), reason)


def _as_dates(
    at: Stamps, source: Source, clock: tzinfo, own: tzinfo | None
) -> tuple[Stamps, tzinfo | None] | None:
    """Instants that are all midnight in one zone as plain dates, and that zone.

    `own` is the zone that a frame gives them, and `clock` that of the source or the model.
    """
    rows = np.isfinite(at.offset + at.day_first)
    instants = np.unique((at.day_first + at.clock - at.offset)[rows])
    if not instants.size or np.diff(instants).min(initial=DAY) < DAY - HOUR:
        return None
    blank = np.full(len(rows), np.nan)
    # Databases write a date alone as midnight UTC, whichever clock its hours follow.
    if source.timezone and not (at.clock[rows].any() or at.offset[rows].any()):
        return replace(at, offset=blank), None
    for zone in filter(None, [own, clock]):
        ahead = offsets(instants, zone)[0]
        days = np.round((instants + ahead) / DAY) * DAY
        if (days - offsets(days, zone)[0] == instants).all():
            shift = np.round((at.clock - at.offset + ahead[0]) / DAY) * DAY
            one, other = np.array([at.day_first, at.month_first]) + np.nan_to_num(shift)
            return Stamps(one, other, blank, blank, at.again), zone
    return None


def _joined(dates: Stamps, times: Stamps) -> Stamps:
    offset = np.where(np.isnan(times.offset), dates.offset, times.offset)
    return replace(dates, clock=times.clock, offset=offset, again=np.fmax(dates.again, times.again))


def _flags(name: str, column: Distinct, *, after_time: bool) -> Floats | None:
    """A column that marks the repeated hour. 0 and 1 may also be an offset, or half-hours."""
    words = spellings.words(name)
    is_named = bool(spellings.FLAG.search(words))
    cells, codes = column
    meanings = {**spellings.FLAGS, "0": 0, "1": 1, "0.0": 0, "1.0": 1}
    flags = np.array([meanings.get(cell.casefold(), np.nan) for cell in cells])
    if not (mostly(~np.isnan(flags), column) or (cells == [""] and (is_named or after_time))):
        return None
    flags = flags[codes]
    if is_named or not any(cell[:1].isdigit() for cell in cells):
        return flags
    is_other = spellings.OFFSET.search(words) or spellings.MINUTES.search(words)
    return flags if after_time and not is_other and np.mean(flags == 1) < 0.25 else None


def _offsets(name: str, column: Distinct, letters: Mapping[str, float]) -> Floats | None:
    """A column of a zone's letters or of offsets, such as "CEST", "UTC+2", "+02:00" or 120."""
    is_named = bool(spellings.OFFSET.search(spellings.words(name)))

    def ahead(cell: str) -> float | None:
        match = _OFFSET.fullmatch(cell)
        if not match or not (is_named or match[1] or match[2]):
            return letters.get(cell)
        size = float(match[3])
        if size <= 14:
            seconds = size * HOUR + int(match[4] or 0) * MINUTE
        elif len(match[3]) == 4 and size <= 1400:
            seconds = size // 100 * HOUR + size % 100 * MINUTE
        else:
            seconds = size * MINUTE if size <= 14 * 60 else size
        return seconds if match[2] in (None, "+") else -seconds

    cells, codes = column
    found = [ahead(cell.casefold()) for cell in cells]
    known = np.array([one is not None for one in found])
    return np.array(found, dtype=float)[codes] if mostly(known, column) else None


def _carried_down(at: Stamps, no_date: Flags, *, needs_clock: bool) -> Stamps:
    """Where a date is written once for a day's rows, give it to them all."""
    dated, timed = at.dated(), ~np.isnan(at.clock)
    dates_as_titles = not needs_clock and not (timed & dated).any()
    inherits = timed & ~dated & (no_date | dates_as_titles)
    rows = np.arange(len(dated))
    rows[inherits] = np.maximum.accumulate(rows * dated)[inherits]
    a_date_alone_is_midnight = not (needs_clock and timed.any()) and not inherits.any()
    usable = timed | a_date_alone_is_midnight
    one, other = np.where(usable, [at.day_first[rows], at.month_first[rows]], np.nan)
    return replace(at, day_first=one, month_first=other, clock=np.nan_to_num(at.clock))

"""The time of each row as its columns give it, before any time zone is applied."""

import re
from dataclasses import dataclass, replace

import numpy as np

from rld_opt.arrays import Flags, Floats
from rld_opt.errors import InputError
from rld_opt.files.cells import Texts, distinct
from rld_opt.files.table import Table
from rld_opt.history.stamps import DAY, HOUR, MINUTE, ZONE_HOURS, Stamps, read_stamps, spell_time
from rld_opt.model.sources import Source

_COUNTER = re.compile(
    r"(?:he?|hour|sp|qh?)? ?(\d{1,4})(?:\.0+)? ?(?:([b*x]|dst)|a|[-\u2013] ?(\d\d?))?"
)
_FLAGS = {"y": 1, "yes": 1, "true": 1, "n": 0, "no": 0, "false": 0}
_ENDING = re.compile(r"(?:interval|period|hour)end|endtime|\b(?:end|ending|ende|bis|he)\b")
_HOURS = re.compile(r"hour|\bhe\b|\bhr\b|heure|stunde|uur|\bh?ora\b")
_PER_DAY = {24: HOUR, 48: 30 * MINUTE, 96: 15 * MINUTE, 288: 5 * MINUTE}
_PER_HOUR = (2, 4, 6, 12)


@dataclass(frozen=True)
class Written:
    """The start or end of each row's interval by the clock, and its end if both are given."""

    at: Stamps
    until: Stamps | None = None
    numbered: Floats | None = None
    """The length of each period, where periods are numbered. The clock then shows their ends."""

    def take(self, rows: Flags) -> "Written":
        numbered = None if self.numbered is None else self.numbered[rows]
        return Written(self.at.take(rows), self.until and self.until.take(rows), numbered)


def read_written(table: Table, names: tuple[str, ...], source: Source) -> Written:
    """Join a date column with those of the time, a period's number, an end, a zone or a flag."""
    texts = [table.text(name) for name in names]
    if len(names) >= 3 and _counters(texts[0]) is not None:
        texts, names = [texts[0] + "/" + texts[1] + "/" + texts[2], *texts[3:]], names[2:]
    at, until = read_stamps(texts[0], short_years=source.day_first is not None)
    timed = whole = at.shows_clock()
    if len(names) > 1 and not timed and source.timezone:
        # Databases write a date alone as midnight UTC, whichever clock its hours follow.
        at = replace(at, offset=np.where(at.offset == 0, np.nan, at.offset))
    counters: dict[str, Floats] = {}
    for name, text in zip(names[1:], texts[1:], strict=True):
        if (flags := _looked_up(text, _FLAGS)) is not None:
            at = replace(at, again=flags)
        elif (hours := _looked_up(text, ZONE_HOURS)) is not None:
            at = replace(at, offset=hours * HOUR)
        elif (numbers := _counters(text)) is not None and not timed:
            counters[name] = numbers[0]
            at = replace(at, again=np.fmax(at.again, numbers[1]))
        else:
            stamps, ends = read_stamps(text, short_years=source.day_first is not None)
            if np.isnan(stamps.clock).all() and not stamps.dated().any():
                raise unreadable(table, int(np.argmax(text != "")), (name,))
            at, until = (at, stamps) if timed else (_joined(at, stamps), ends)
            timed = True
    written = _numbered(at, counters, source) if counters else Written(at, until)
    return _carried_down(written, texts[0] == "", needs_clock=len(names) > 1 and not whole)


def unreadable(table: Table, row: int, names: tuple[str, ...]) -> InputError:
    cell = " ".join(table.text(name)[row] for name in names).strip()
    mend = 'Write it as "2022-09-01 12:00", or remove the row.'
    if re.match(r"\d\d-\d\d-\d\d(?!\d)", cell):
        mend = "Write the year in full, or set day_first if the year comes last."
    return table.fault(row, '", "'.join(names), f'"{cell:.60}" is not a date and time. {mend}')


def says_ending(names: tuple[str, ...]) -> bool:
    """Whether a header speaks of the end of an interval."""
    return any(_ENDING.search(_words(name)) for name in names)


def _words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).casefold()


def _joined(dates: Stamps, times: Stamps) -> Stamps:
    offset = np.where(np.isnan(times.offset), dates.offset, times.offset)
    return replace(dates, clock=times.clock, offset=offset, again=np.fmax(dates.again, times.again))


def _mostly(known: Flags, texts: Texts) -> bool:
    """Whether a reading fits a column, whose few titles and footers need not fit."""
    return bool(known.sum() > 0.75 * (texts != "").sum())


def _looked_up(texts: Texts, meanings: dict[str, int]) -> Floats | None:
    cells, codes = distinct(texts)
    values = np.array([meanings.get(cell.casefold(), np.nan) for cell in cells])[codes]
    return values if _mostly(~np.isnan(values), texts) else None


def _counters(texts: Texts) -> Floats | None:
    """A column of whole numbers, and below it 1 where one is marked as repeated, as in "2*"."""

    def read(cell: str) -> tuple[float, float]:
        if not (match := _COUNTER.fullmatch(" ".join(cell.casefold().split()))):
            return np.nan, np.nan
        return int(match[1]) + bool(match[3]), 1 if match[2] else np.nan

    cells, codes = distinct(texts)
    values = np.array([read(cell) for cell in cells])[codes].T
    return values if _mostly(~np.isnan(values[0]), texts) else None


def _numbered(at: Stamps, counters: dict[str, Floats], source: Source) -> Written:
    """The clock from the number of an hour or a period, and of a minute or interval within it."""
    (name, number), *finer = counters.items()
    if len(finer) > 1:
        raise InputError("time names too many columns. Give a date, an hour and a minute at most.")
    if finer and "min" in finer[0][0].casefold():
        return Written(replace(at, clock=number * HOUR + finer[0][1] * MINUTE))
    highest, length = np.nanmax(number), source.resolution and source.resolution.total_seconds()
    if not (finer or length) and highest > 300 and np.nanmax(number % 100) < 60:
        return Written(replace(at, clock=number // 100 * HOUR + number % 100 * MINUTE))
    hourly = bool((finer or _HOURS.search(_words(name))) and highest <= 25)
    ordinal = number + (not _counts_from_one(name, number, hourly, source))
    lengths = np.full(len(number), length or (HOUR if hourly else np.nan), dtype=float)
    if finer:
        name, within = finer[0]
        within = within + (np.nanmin(within) == 0)
        parts = np.nanmax(within)
        lengths[:] = length or (HOUR / parts if parts in _PER_HOUR else np.nan)
    elif not (length or hourly):
        dates = min(at.day_first, at.month_first, key=lambda days: np.isnan(days).sum())
        lengths = _period_lengths(ordinal, dates)
    if np.isnan(lengths).any():
        raise InputError(
            f'"{name}" numbers periods, but no whole day shows how long they are. '
            'Set resolution, such as resolution = "30min".'
        )
    clock = (ordinal - 1) * HOUR + within * lengths if finer else ordinal * lengths
    return Written(replace(at, clock=clock), numbered=lengths)


def _period_lengths(ordinal: Floats, dates: Floats) -> Floats:
    """From the number of periods in a day, which may grow midway."""
    days, day = np.unique(dates, return_inverse=True)
    highest = np.zeros(len(days))
    np.fmax.at(highest, day, ordinal)
    lengths = np.full(len(days), np.nan)
    for usual, length in _PER_DAY.items():
        fits = np.abs(highest - usual) <= usual / 24
        if fits[np.argmax(highest)]:
            lengths[np.isnan(lengths)] = length
        # A day with fewer periods than those before it has only been cut short.
        lengths[fits & (np.maximum.accumulate(highest) <= usual * 25 / 24)] = length
    return lengths[day]


def _counts_from_one(name: str, number: Floats, hourly: bool, source: Source) -> bool:
    if np.nanmin(number) == 0 or (hourly and source.stamp == "start" and np.nanmax(number) < 24):
        return False
    if not hourly or source.stamp == "end" or np.nanmax(number) >= 24 or says_ending((name,)):
        return True
    raise InputError(
        f'"{name}" holds neither hour 0 nor hour 24, so hour 1 may start or end at 01:00. '
        'Set stamp = "start" or stamp = "end".'
    )


def _carried_down(written: Written, no_date: Flags, *, needs_clock: bool) -> Written:
    """Where a date is written once for a day's rows, give it to them all."""
    at = written.at
    dated, timed = at.dated(), ~np.isnan(at.clock)
    dates_as_titles = not needs_clock and not (timed & dated).any()
    heir = timed & ~dated & (no_date | dates_as_titles)
    giver = np.maximum.accumulate(np.where(dated, np.arange(len(dated)), 0))
    source_row = np.where(heir, giver, np.arange(len(dated)))
    a_date_alone_is_midnight = not (needs_clock and timed.any()) and not heir.any()
    usable = timed | a_date_alone_is_midnight
    day_first, month_first = (
        np.where(usable, days[source_row], np.nan) for days in (at.day_first, at.month_first)
    )
    at = replace(at, day_first=day_first, month_first=month_first, clock=np.nan_to_num(at.clock))
    return replace(written, at=at)


def settle_day_first(
    table: Table, columns: dict[tuple[str, ...], Written], day_first: bool | None
) -> tuple[bool, list[str]]:
    """Whether the dates have the day first, and a note if only their sequence shows it."""
    misfits: dict[bool, tuple[tuple[str, ...], int]] = {}
    for names, written in columns.items():
        for stamps in filter(None, [written.until, written.at]):
            for order in (True, False):
                if (rows := np.flatnonzero(np.isnan(days_of(stamps, order)) & stamps.dated())).size:
                    misfits.setdefault(order, (names, rows[0]))
    orders = [True, False] if day_first is None else [day_first]
    if len(fitting := [order for order in orders if order not in misfits]) == 1:
        return fitting[0], []
    if not fitting:
        names, row = max((misfits[order] for order in orders), key=lambda misfit: misfit[1])
        like = "the dates above it. Write all dates one way"
        like = like if day_first is None else "day_first. Correct the key or the date"
        raise table.fault(row, names[0], f'"{table.text(names[0])[row]}" does not fit {like}.')
    for names, written in columns.items():
        if (rows := np.flatnonzero(written.at.day_first != written.at.month_first)).size:
            return _by_sequence(table, names[0], written.at, rows[0])
    # Only the end of a range is still in doubt, and it is the nearer of its two readings.
    ends = [written.until for written in columns.values() if written.until]
    return not any((until.day_first > until.month_first).any() for until in ends), []


def _by_sequence(table: Table, name: str, at: Stamps, row: int) -> tuple[bool, list[str]]:
    """The order under which three days or more follow one another. The other skips by months."""
    if re.match(r"\D*\d+\.", table.text(name)[row]):
        # No country puts the month first between points.
        return True, []
    for order in (True, False):
        days = np.unique(days_of(at, order))
        if len(days) >= 3 and (np.diff(days) == DAY).all():
            first = "day" if order else "month"
            return order, [f"dates read with the {first} first, which alone makes the days run on"]
    one, other = (spell_time(days_of(at, order)[row])[:10] for order in (True, False))
    raise table.fault(
        row,
        name,
        f'"{table.text(name)[row]}" is ambiguous: it may be {one} or {other}, and no other date '
        "tells. Set day_first = true or day_first = false.",
    )


def days_of(stamps: Stamps, day_first: bool) -> Floats:
    return stamps.day_first if day_first else stamps.month_first

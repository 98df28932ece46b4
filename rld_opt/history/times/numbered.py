"""Hours and periods that are numbered within their day, such as 14, "HE 02X" or "H1Q3"."""

import re
from dataclasses import dataclass, replace

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.errors import InputError
from rld_opt.files.cells import Distinct, mostly
from rld_opt.history import spellings
from rld_opt.history.stamps import HOUR, MINUTE, Stamps
from rld_opt.model.sources import Source

_LABEL = re.compile(
    r"(?P<word>he?|hr|hour(?: ?ending)?|h?ora|heure|stunde|uur|kl|sp|qh?|pt?u?|isp|mtu|period[eo]?"
    r"|block|interval)?[ ._-]*(?P<number>\d{1,4})(?:[.,]0+)? ?(?P<unit>[時时시])?"
    r"(?:(?P<again>[b*x]|dst|bis)|a)?(?: ?[-\u2013] ?(?P<until>\d\d?)|[ _-]*q(?P<quarter>[1-4]))?"
)
_PER_DAY = {24: HOUR, 48: 30 * MINUTE, 96: 15 * MINUTE, 288: 5 * MINUTE}
_PER_HOUR = (2, 4, 6, 12)


@dataclass(frozen=True)
class Counter:
    """A column of numbered hours or periods."""

    name: str
    words: str
    """Of its header and its labels, which may say what is counted."""
    number: Floats
    again: Floats
    """1 where a label marks the hour that autumn repeats."""
    quarter: Floats
    from_one: bool
    """Whether the labels show that the day's first has the number 1."""


def label_of(cell: str) -> re.Match[str] | None:
    """The parts of a cell such as "HE 02X", if it numbers an hour or a period."""
    match = _LABEL.fullmatch(" ".join(cell.casefold().split()))
    # Only a range of one hour is the label of that hour.
    if match and match["until"] and (int(match["until"]) - int(match["number"])) % 24 != 1:
        return None
    return match


def read_counter(name: str, column: Distinct) -> Counter | None:
    """The column as numbers, if that is what it holds."""
    cells, codes = column
    labels = list(map(label_of, cells))
    if not mostly(np.array(list(map(bool, labels))), column):
        return None
    read = np.full((len(cells), 3), np.nan)
    for code, one in enumerate(labels):
        if one:
            read[code] = int(one["number"]) + bool(one["until"]), one["again"] and 1, one["quarter"]
    number, again, quarter = read[codes].T
    word, unit, until, part = next(filter(None, labels)).group("word", "unit", "until", "quarter")
    words = " ".join(filter(None, [spellings.words(name), word, until and "hour", unit]))
    return Counter(name, words, number, again, quarter, bool(until or part))


def clock_of(
    at: Stamps, counters: list[Counter], source: Source, notes: list[str]
) -> tuple[Floats, Floats | None]:
    """Seconds after midnight, and the length of each period if these are the ends of periods.

    `counters` number an hour or a period, and perhaps a minute or an interval within it.
    """
    first, *finer = counters
    if finer and spellings.says_ending(finer[0].name) and not spellings.says_ending(first.name):
        # The second is the end of what the first begins.
        counted_on = np.nanmax(first.number) < 24
        first, finer = replace(first, number=first.number + counted_on, from_one=True), finer[1:]
    if len(finer) > 1:
        raise InputError("time names too many columns. Give a date, an hour and a minute at most.")
    number, highest = first.number, np.nanmax(first.number)
    length = source.resolution and source.resolution.total_seconds()
    if finer and spellings.MINUTES.search(finer[0].words):
        minute = finer[0].number
        if not _runs_within_ending_hour(first, minute):
            return number * HOUR + minute * MINUTE, None
        step = np.gcd.reduce(np.nan_to_num(minute).astype(int), initial=60)
        finer = [replace(finer[0], number=minute / step)]
    if not finer and highest > (2300 if length else 300) and np.nanmax(number % 100) < 60:
        return number // 100 * HOUR + number % 100 * MINUTE, None
    within = finer[0].number if finer else first.quarter
    if not np.isnan(within).all():
        within = within + (np.nanmin(within) == 0)
        parts = np.nanmax(within) if finer else 4
        lengths = np.full(len(number), length or (HOUR / parts if parts in _PER_HOUR else np.nan))
        clock = (_ordinal(first, source, hourly=bool(highest <= 25)) - 1) * HOUR + within * lengths
    else:
        usual = spellings.period_length(first.words)
        hourly = bool(not usual and spellings.HOURS.search(first.words) and highest <= 25)
        ordinal = _ordinal(first, source, hourly=hourly)
        dates = min(at.day_first, at.month_first, key=lambda days: np.isnan(days).sum())
        lengths = np.full(len(number), length or HOUR, dtype=float)
        if not (length or hourly):
            lengths = _period_lengths(ordinal, dates, usual, notes)
        clock = ordinal * lengths
    if np.isnan(lengths).any():
        raise InputError(
            f'"{counters[-1].name}" numbers periods, but no whole day shows how long they are. '
            'Set resolution, such as resolution = "30min".'
        )
    return clock, lengths


def _runs_within_ending_hour(hour: Counter, minute: Floats) -> bool:
    """Whether hour 1 and minute 15 are 00:15, as the hours are numbered by their ends."""
    past_24 = (minute[hour.number == 24] > 0).any()
    by_ends = past_24 or (spellings.says_ending(hour.words) and np.nanmax(minute) > 0)
    return bool(by_ends and np.nanmin(hour.number) > 0)


def _period_lengths(
    ordinal: Floats, dates: Floats, usual: float | None, notes: list[str]
) -> Floats:
    """From the number of periods in a day, which may grow midway, or else the `usual` length."""
    days, day = np.unique(dates, return_inverse=True)
    highest = np.zeros(len(days))
    np.fmax.at(highest, day, ordinal)
    lengths = np.full(len(days), np.nan)
    for count, length in _PER_DAY.items():
        fits = np.abs(highest - count) <= count / 24
        if fits[np.argmax(highest)]:
            lengths[np.isnan(lengths)] = length
        # A day with fewer periods than those before it has only been cut short.
        lengths[fits & (np.maximum.accumulate(highest) <= count * 25 / 24)] = length
    # One day alone may be cut short: 24 periods can be its hours, or its first half-hours.
    alone = np.isfinite(days).sum() == 1
    if usual and highest.max() * usual <= 25 * HOUR and (alone or np.isnan(lengths).any()):
        lengths[:] = usual
        notes.append(f"periods read as {usual // MINUTE} minutes, by their name (see resolution)")
    elif alone:
        notes.append(f"{highest.max():.0f} periods taken to be the whole day (see resolution)")
    return lengths[day]


def _ordinal(counter: Counter, source: Source, *, hourly: bool) -> Floats:
    """The numbers as counted from 1."""
    number, stamp = counter.number, source.stamp
    lowest, highest = np.nanmin(number), np.nanmax(number)
    if lowest == 0 or (hourly and stamp == "start" and highest < 24 and not counter.from_one):
        return number + 1
    is_end = stamp == "end" or spellings.says_ending(counter.words)
    if counter.from_one or not hourly or highest >= 24 or is_end:
        return number
    raise InputError(
        f'"{counter.name}" holds neither hour 0 nor hour 24, so hour 1 may start or end at 01:00. '
        'Set stamp = "start" or stamp = "end".'
    )

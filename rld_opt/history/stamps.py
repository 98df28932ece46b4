"""Dates and times as they are written, taken apart a whole column at a time.

Within this package a time is a count of seconds since 1970, and NaN where there is none.
"""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import timedelta
from typing import Self

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints, Times
from rld_opt.files.cells import Texts, chunks, distinct
from rld_opt.history.spellings import CLOCK_OF, HALF_DAYS, MONTHS, ZONE_HOURS
from rld_opt.values import spell_duration

MINUTE, HOUR, DAY = 60, 3600, 86400

_NAME = rf"(?P<name>(?:{'|'.join(MONTHS)})[a-z]*)\.?"
_DAY = r"(?P<day>99?)(?:st|nd|rd|th|er)?"
_DATES = (
    r"(?P<year>9999)[-/.年년] ?(?P<month>99?)[-/.月월] ?(?P<day>99?)[.日일]?(?: ?\(\w{1,3}\))?",
    r"(?P<one>99?)(?P<mark>[-/.]) ?(?P<two>99?)(?P=mark) ?(?P<year>9999|99)\.?",
    rf"{_DAY}(?: de)?[-/. ]*{_NAME}(?: de)?[-/, ]*(?P<year>9999|99)",
    rf"{_NAME}[-/ ]+{_DAY}[-/, ]+(?P<year>9999|99)",
    rf"(?P<year>9999)[-/ ]{_NAME}[-/ ](?P<day>99?)",
    r"(?P<year>9999)(?P<month>99)(?P<day>99)",
)
_BEFORE_CLOCK = r"(?:[t, _:]+(?:(?:kl|klo|um|om|at|a|-|he?)\.? *)?|(?<=9{8})|(?<=[日일]))"
_CLOCK = (
    rf"(?:(?P<half_before>{'|'.join(HALF_DAYS)}) ?)?"
    r"(?P<hour>99?)(?P<twin>[ab])?(?:(?:[:.hu]| h |[時时시] ?)?(?P<minute>99)"
    r"(?:[:.]?(?P<second>99)(?:[.,](?P<fraction>9+))?)?)?"
    r"(?: ?(?:(?P<half>[ap])\.? ?m\.?|uhr|uur|hrs?|[hu時时시分분]))?"
)
_ZONE = (
    rf"[ (]*(?P<zone>{'|'.join(ZONE_HOURS | CLOCK_OF)})?"
    r"(?:(?(zone) ?)(?P<sign>[+-])(?P<zone_hour>99?)(?::?(?P<zone_minute>99))?)?\)?"
    r"(?: ?(?P<again>dst|\*|x|b)| ?a)?"
    r"(?: ?\(?[a-z]+/[a-z_]+\)?|\[[a-z_/]+\]|(?(sign) (?:[a-z]{3,4}|\([a-z ]+\))))?"
)
_CLOCK_ALONE = r"(?:kl\.? )?(?=99?[ab]?[:hu時时시]|99?\.99(?![.9])|99? ?[ap]m|(?<=9-)99?$)"
_WEEKDAY = r"(?:[a-z]+\.?,? )?"
_POINTS = [
    *(re.compile(f"{_WEEKDAY}{date}(?:{_BEFORE_CLOCK}{_CLOCK}{_ZONE})?") for date in _DATES),
    re.compile(f"{_CLOCK_ALONE}{_CLOCK}{_ZONE}"),
]
_RANGE_MARK = re.compile(" *(?:->|[-\u2013\u2014~\u301c→]) *| +(?:to|bis|tot|a) +|/")
_SERIAL = re.compile(r"9{5}(?:[.,]9+)?|9(?:[.,]9+(?:e-9+)?)?")
_EPOCH = re.compile(r"9{10}(?:999){0,3}(?:\.9+)?")
_SHEET_DAYS_TO_1970 = 25569
_YEARS = (1900, 2200)


@dataclass(frozen=True)
class Stamps:
    """What each cell says of a time. A date such as 03/04/2022 has two readings."""

    day_first: Floats
    month_first: Floats
    clock: Floats
    offset: Floats
    """How far the clock is ahead of UTC."""
    again: Floats
    """1 where the cell marks the second pass through the hour that autumn repeats."""

    @classmethod
    def blank(cls, length: int) -> Self:
        return cls(*np.full((len(fields(cls)), length), np.nan))

    def take(self, rows: Flags) -> "Stamps":
        return Stamps(*(values[rows] for values in vars(self).values()))

    def dated(self) -> Flags:
        return ~np.isnan(np.fmax(self.day_first, self.month_first))

    def shows_clock(self) -> bool:
        """Whether these are more than dates, whatever a footer with the time of export says."""
        return bool((self.clock > 0).sum() > self.dated().sum() / 4)


def read_stamps(
    texts: Texts, *, short_years: bool = False, letters: Mapping[str, float] | None = None
) -> tuple[Stamps, Stamps | None]:
    """The time in each cell, and the second one of cells that hold a range.

    22-06-30 may begin with the year or end with it, and is read only with `short_years`.
    `letters` gives the offset for each zone's letters. Any other has an infinite one.
    """
    shapes, codes = distinct(texts, shapes=True)
    starts, ends = Stamps.blank(len(texts)), None
    by_shape = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for written, rows in zip(shapes, by_shape, strict=False):
        shape = _plain(written) if len(written) < 100 else ""
        # 13:00-14:00 is a range, not an offset, if what follows the dash moves with the hours.
        moving = len({cell[-5:] for cell in texts[rows[:: len(rows) // 97 + 1]].tolist()}) > 3
        in_doubt = re.match("99-99-99(?!9)", shape) and not short_years
        points = [] if in_doubt else _points(shape, dash_is_range=moving)
        if len(points) == 2 and ends is None:
            ends = Stamps.blank(len(texts))
        for part in (rows[chunk] for chunk in chunks(len(rows))):
            if points:
                # The low four bits of a digit's code are its value.
                digits = texts[part].astype(f"U{len(shape)}").view("u4").reshape(len(part), -1) & 15
                for point, into in zip(points, filter(None, [starts, ends]), strict=False):
                    _fill(into, part, point, digits, letters or {})
            if _SERIAL.fullmatch(shape) or _EPOCH.fullmatch(shape):
                _fill_counts(starts, part, np.strings.replace(texts[part], ",", ".").astype(float))
    return starts, ends


def _plain(shape: str) -> str:
    """In small letters and without accents or special spaces, each sign keeping its position."""
    bases = (unicodedata.normalize("NFKD", sign.lower())[0] for sign in shape)
    plain = (base if base.isascii() else sign for base, sign in zip(bases, shape, strict=True))
    return re.sub("^'", " ", "".join(plain))


def _points(shape: str, *, dash_is_range: bool) -> list[re.Match[str]]:
    """The one time in a cell, or the two of a range."""

    def point(start: int, end: int) -> re.Match[str] | None:
        return next(filter(None, (form.fullmatch(shape, start, end) for form in _POINTS)), None)

    start = len(shape) - len(shape.lstrip())
    whole = point(start, len(shape))
    has_offset = whole and "year" in whole.groupdict() and whole["minute"] and not dash_is_range
    if whole and (whole["sign"] != "-" or has_offset):
        return [whole]
    for mark in _RANGE_MARK.finditer(shape):
        first, second = point(start, mark.start()), point(mark.end(), len(shape))
        # 13-14 is a range of hours, but 13:00-05 has an offset.
        if first and second and (second["minute"] or not (whole and first["minute"])):
            return [first, second]
    return [whole] if whole else []


def _fill(
    stamps: Stamps, rows: Ints, point: re.Match[str], digits: Ints, letters: Mapping[str, float]
) -> None:
    groups = {name: text for name, text in point.groupdict().items() if text}

    def number(name: str) -> Floats:
        start, end = point.span(name) if name in groups else (0, 0)
        return digits[:, start:end] @ 10.0 ** np.arange(end - start)[::-1]

    readings = np.full((2, len(rows)), np.nan)
    if "year" in groups:
        year = number("year")
        if len(groups["year"]) == 2:
            year += np.where(year < 70, 2000, 1900)
        if "one" in groups:
            one, two = number("one"), number("two")
            readings[:] = midnights(year, two, one), midnights(year, one, two)
        else:
            month = _month(groups["name"]) if "name" in groups else number("month")
            readings[:] = midnights(year, month + np.zeros(len(rows)), number("day"))
    if "hour" in groups:
        hour, minute, second = number("hour"), number("minute"), number("second")
        half = groups.get("half") or HALF_DAYS.get(groups.get("half_before", ""))
        valid = (hour <= (12 if half else 25)) & (minute < 60) & (second < 60)
        if half:
            hour = hour % 12 + 12 * (half == "p")
        second += number("fraction") / 10 ** len(groups.get("fraction", ""))
        stamps.clock[rows] = np.where(valid, hour * HOUR + minute * MINUTE + second, np.nan)
        readings[:, ~valid] = np.nan
    stamps.day_first[rows], stamps.month_first[rows] = readings
    if "sign" in groups:
        ahead = number("zone_hour") * HOUR + number("zone_minute") * MINUTE
        stamps.offset[rows] = ahead if groups["sign"] == "+" else -ahead
    elif "zone" in groups:
        stamps.offset[rows] = letters.get(groups["zone"], np.inf)
    if "again" in groups or groups.get("twin") == "b":
        stamps.again[rows] = 1


def _month(name: str) -> int:
    return next(number for number, start in enumerate(MONTHS, 1) if re.match(start, name))


def midnights(year: Floats, month: Floats, day: Floats) -> Floats:
    """The start of each date, and NaN for a date that the calendar does not have."""
    valid = (year >= _YEARS[0]) & (year < _YEARS[1]) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.intp)
    calendar = np.arange(months.min(), months.max() + 2).astype("datetime64[M]")
    firsts = calendar.astype("datetime64[D]").astype(float)
    months -= months.min()
    days = firsts[months] + day - 1
    return np.where(valid & (days < firsts[months + 1]), days * DAY, np.nan)


def _fill_counts(stamps: Stamps, rows: Ints, counts: Floats) -> None:
    """Times that are one number: a spreadsheet's days, or Unix seconds, down to nanoseconds."""
    unix = counts > 1e8
    if unix.any() and np.isnan(stamps.day_first[rows]).mean() < 0.5:
        # These are dates and hours, such as 2022090112, and have been read as such.
        return
    keep = (counts <= 1) | (counts > 20000)
    rows, counts, unix = rows[keep], counts[keep], unix[keep]
    per_second = 1000 ** np.searchsorted([1e11, 1e14, 1e17], counts)
    seconds = np.where(unix, counts / per_second, counts * DAY)
    minutes = np.round(seconds / MINUTE) * MINUTE
    # A few decimals of a day do not hit the minute exactly.
    seconds = np.where(~unix & (np.abs(seconds - minutes) < 5), minutes, seconds)
    days = np.where(counts <= 1, np.nan, seconds // DAY * DAY)
    stamps.clock[rows] = seconds - np.nan_to_num(days)
    stamps.day_first[rows] = stamps.month_first[rows] = days - ~unix * _SHEET_DAYS_TO_1970 * DAY
    stamps.offset[rows] = np.where(unix, 0, np.nan)


def spell_time(seconds: float) -> str:
    """Such as "2022-09-01 12:00"."""
    return str(np.datetime64(int(seconds), "s")).replace("T", " ").removesuffix(":00")


def spell_seconds(length: float) -> str:
    """Such as "15min"."""
    return spell_duration(timedelta(seconds=length))


def as_seconds(times: Times) -> Floats:
    return np.asarray(times, dtype="datetime64[us]").astype(np.int64) / 1e6


def as_times(seconds: Floats) -> Times:
    return np.round(seconds * 1e6).astype(np.int64).astype("datetime64[us]")

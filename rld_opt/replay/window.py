"""Which recorded periods a backtest trades, and which it may learn from before each fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, date, timedelta
from typing import Any

import numpy as np

from rld_opt.arrays import Flags, Ints
from rld_opt.errors import InputError, Option, located
from rld_opt.history.record import Record
from rld_opt.history.stamps import as_seconds, spell_time
from rld_opt.model.clock import closing_times
from rld_opt.model.model import Model
from rld_opt.replay.paths import by_block
from rld_opt.values import duration, moment, spell_duration

When = str | date | np.datetime64


@dataclass(frozen=True, eq=False)
class Segment:
    """The periods that are traded on one fit."""

    periods: Ints
    """Indices into the record: whole blocks of the first market, with every value."""
    ended: int
    """How many of the record's periods had their actual published at `close`."""
    close: np.datetime64
    """When the first market closed for the segment's first block."""


@dataclass(frozen=True, eq=False)
class Window:
    """The periods under test."""

    segments: tuple[Segment, ...]
    skipped: Mapping[str, int]
    """Recorded periods within the dates that are not traded, by cause."""

    @property
    def periods(self) -> Ints:
        return np.concatenate([segment.periods for segment in self.segments])


def choose_window(
    model: Model,
    record: Record,
    gaps: Mapping[str, Flags],
    *,
    test_from: When,
    test_until: When | None = None,
    refit: str | timedelta | None = None,
) -> Window:
    """The blocks of the first market that lie within the dates, and have none of the `gaps`."""
    times, first, period = record.times, model.markets[0], np.timedelta64(model.period_length)
    span = first.block // model.period_length
    begin = _instant("test_from", test_from)
    end = times[-1] + period if test_until is None else _instant("test_until", test_until)
    if test_until is not None and end <= begin:
        raise InputError(
            Option("test_until"),
            f": {spell(end)} is not after ",
            Option("test_from"),
            f", {spell(begin)}. Make it later.",
        )
    within = (times >= begin) & (times + period <= end)
    whole = in_whole_blocks(within, span)
    left, skipped = within, {}
    causes = {"in a block that the dates cut": ~whole, **gaps}
    shared = {"in a block with such a period": ~in_whole_blocks(~np.any([*gaps.values()], 0), span)}
    for cause, flags in (causes | shared).items():
        if count := int(np.count_nonzero(left & flags)):
            left, skipped[cause] = left & ~flags, count
    if not left.any():
        found = f" Of its periods, {spell_counts(skipped)}." if skipped else ""
        raise InputError(
            Option("test_from"),
            f': no whole block of "{first.name}" can be traded from {spell(begin)}'
            f"{'' if test_until is None else f' until {spell(end)}'}.{found} The history runs from "
            f"{spell(times[0])} until {spell(times[-1] + period)} UTC. Choose dates within it.",
        )

    # Fits follow the calendar alone, so that a later hole in the data cannot move them.
    starts = times[whole][::span]
    fit = np.zeros(starts.size, int) if refit is None else (starts - begin) // _interval(refit)
    opening = np.flatnonzero(np.diff(fit, prepend=-1))
    closes = closing_times(
        starts[opening], lead=first.lead, closes=first.closes, timezone=model.timezone
    )
    ended = record.known(closes).tolist()
    periods = (one[left[one]] for one in np.split(np.flatnonzero(whole), opening[1:] * span))
    segments = map(Segment, periods, ended, closes)
    return Window(tuple(segment for segment in segments if segment.periods.size), skipped)


def in_whole_blocks(flags: Flags, span: int) -> Flags:
    """The periods whose whole block is flagged."""
    return np.repeat(by_block(flags, span).all(axis=-1), span)


def spell(time: np.datetime64) -> str:
    """Such as "2022-09-01 12:00"."""
    return spell_time(as_seconds(np.array([time]))[0])


def spell_counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {cause}" for cause, count in counts.items())


def _instant(key: str, when: Any) -> np.datetime64:
    """In UTC, which a time without a zone is taken to be."""
    with located(Option(key)):
        time = moment(str(when) if isinstance(when, np.datetime64) else when)
    offset = time.replace(tzinfo=time.tzinfo or UTC).utcoffset()
    return np.datetime64(time.replace(tzinfo=None), "us") - np.timedelta64(offset, "us")


def _interval(refit: str | timedelta) -> np.timedelta64:
    with located(Option("refit")):
        if (length := duration(refit)) <= timedelta(0):
            raise InputError(f'{spell_duration(length)} is no interval. Give one such as "7d".')
    return np.timedelta64(length, "us")

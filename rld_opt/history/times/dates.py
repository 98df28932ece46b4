"""Which of a date's numbers is the day, and which the month."""

import re

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.files.cells import counted
from rld_opt.files.table import Table
from rld_opt.history.stamps import DAY, Stamps, midnights, spell_time
from rld_opt.history.times.columns import Written

_JUMP = 20 * DAY
"""To swap its day and month moves a date further than this."""


def settle_day_first(
    table: Table, columns: dict[tuple[str, ...], Written], day_first: bool | None, notes: list[str]
) -> bool:
    """Whether the dates have the day first. It is noted if only their sequence shows that."""
    misfits: dict[bool, tuple[tuple[str, ...], int]] = {}
    for names, written in columns.items():
        for stamps in filter(None, [written.until, written.at]):
            for order in (True, False):
                if (rows := np.flatnonzero(np.isnan(days_of(stamps, order)) & stamps.dated())).size:
                    misfits.setdefault(order, (names, rows[0]))
    orders = [True, False] if day_first is None else [day_first]
    if len(fitting := [order for order in orders if order not in misfits]) == 1:
        return fitting[0]
    if not fitting:
        names, row = max((misfits[order] for order in orders), key=lambda misfit: misfit[1])
        like = "the dates above it. Write all dates one way"
        like = like if day_first is None else "day_first. Correct the key or the date"
        raise table.fault(row, names[0], f'"{table.text(names[0])[row]}" does not fit {like}.')
    for names, written in columns.items():
        if (rows := np.flatnonzero(written.at.day_first != written.at.month_first)).size:
            return _by_sequence(table, names[0], written.at, rows[0], notes)
    # Only the end of a range is still in doubt, and it is the nearer of its two readings.
    ends = [written.until for written in columns.values() if written.until]
    return not any((until.day_first > until.month_first).any() for until in ends)


def _by_sequence(table: Table, name: str, at: Stamps, row: int, notes: list[str]) -> bool:
    """The order under which three days or more follow one another. The other skips by months."""
    if re.match(r"\D*\d+\.", table.text(name)[row]):
        # No country puts the month first between points.
        return True
    for order in (True, False):
        days = np.unique(days_of(at, order))
        if len(days) >= 3 and (np.diff(days) == DAY).all():
            first = "day" if order else "month"
            notes.append(f"dates read with the {first} first, which alone makes the days run on")
            return order
    one, other = (spell_time(days_of(at, order)[row])[:10] for order in (True, False))
    raise table.fault(
        row,
        name,
        f'"{table.text(name)[row]}" is ambiguous: it may be {one} or {other}, and no other date '
        "tells. Set day_first = true or day_first = false.",
    )


def days_of(stamps: Stamps, day_first: bool) -> Floats:
    return stamps.day_first if day_first else stamps.month_first


def unswapped(days: Floats, notes: list[str]) -> Floats:
    """Dates as they were before a spreadsheet swapped day and month wherever it could.

    It cannot past the 12th, so such dates jump by months and then run on from the 13th.
    """
    changes = np.flatnonzero(np.diff(days, prepend=np.inf) != 0)
    runs = days[changes]
    if not (jumps := np.sum(np.abs(np.diff(runs)) > _JUMP)):
        return days
    dates = (np.nan_to_num(runs) // DAY).astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    (year, month), day = np.divmod(months.astype(float), 12), (dates - months).astype(float)
    other = np.where(day < 12, midnights(year + 1970, day + 1, month + 1), runs) + 0 * runs
    steps, others = np.abs(np.diff(runs)), np.abs(np.diff(other))
    if np.sum(others > _JUMP) > jumps // 4 or np.sum(others == DAY) <= np.sum(steps == DAY):
        return days
    if not (day >= 12).any():
        notes.append(
            "Warning: the dates jump by months, and would run on with day and month swapped. "
            "Check day_first, and whether a spreadsheet has changed them"
        )
        return days
    restored = np.repeat(other, np.diff(changes, append=len(days)))
    rows = counted(np.count_nonzero(np.abs(restored - days) > 0), "row")
    notes.append(
        f"Warning: day and month were swapped in {rows}, as a spreadsheet does up to the 12th. "
        "They are swapped back, so that the days run on"
    )
    return restored

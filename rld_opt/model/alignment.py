"""Checking that the pandas Series given to a model all speak of the same blocks."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any

from rld_opt.model.spec import BadKeyError
from rld_opt.values import Labelled, spell_duration

_FIX = "Align them with reindex(), or pass .to_numpy() to pair them by position."


def check_aligned(
    lists: Iterable[tuple[str, tuple[float, ...], timedelta]], start: datetime | None, zone: str
) -> None:
    """Refuse Series whose indexes disagree, with each other or with the model's `start`.

    `lists` has the key, the values and the length of their blocks. Times without an offset are on
    the clock of `zone`.
    """
    series = [(key, each.labels, block) for key, each, block in lists if isinstance(each, Labelled)]
    if not series:
        return
    import pandas as pd

    origin = ("start", _on_the_clock(pd.DatetimeIndex([start]), zone)[0]) if start else None
    by_block: dict[timedelta, tuple[str, Any]] = {}
    for key, index, block in series:
        if index.inferred_type in ("datetime64", "datetime", "period"):
            first = _first_time(key, index, block, zone)
            origin = origin or (key, first)
            if first != origin[1]:
                reason = f"its index begins at {first}, but {origin[0]} at {origin[1]}. {_FIX}"
                raise BadKeyError(key, reason)
            # Beside times, only the default index can be meant as positions.
            index = pd.RangeIndex(len(index))
        other, labels = by_block.setdefault(block, (key, index))
        if len(labels) == len(index) and not labels.equals(index):
            raise BadKeyError(key, f"its index differs from that of {other}. {_FIX}")


def _first_time(key: str, index: Any, block: timedelta, zone: str) -> Any:
    """The first of times that follow each other by one block, in UTC or on the local clock."""
    import pandas as pd

    if index.inferred_type == "datetime":
        index = pd.to_datetime(index, utc=index[0].tzinfo is not None)
    times = index.to_timestamp() if index.inferred_type == "period" else index
    local = _on_the_clock(times, zone)
    if not any((each[1:] - each[:-1] == block).all() for each in (times.tz_localize(None), local)):
        raise BadKeyError(
            key,
            f"its index does not run in steps of {spell_duration(block)}, as its blocks do. "
            "Resample it, or pass .to_numpy() to read it by position.",
        )
    return local[0]


def _on_the_clock(times: Any, zone: str) -> Any:
    if times.tz:
        return times.tz_convert(zone)
    return times.tz_localize(zone, ambiguous=~times.duplicated(), nonexistent="shift_forward")

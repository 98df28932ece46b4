"""Numbers, durations and times as users write them, checked and put in one form."""

import math
import numbers
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Annotated, Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from pydantic import PlainValidator

from rld_opt.arrays import Floats, frozen
from rld_opt.errors import InputError, suggest

HOUR = timedelta(hours=1)
LARGEST = 1e15
"""No power or price comes near this, and HiGHS reads not much more as infinite."""

SUM_TOLERANCE = 1e-3 * (1 + 1e-9)
"""Probabilities may miss a sum of 1 by this much. They are then scaled to fit."""

_SECONDS = {
    **dict.fromkeys(["w", "week", "weeks"], 604800),
    **dict.fromkeys(["d", "day", "days"], 86400),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 3600),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes"], 60),
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1),
}
_TERM = r"(\d+\.?\d*|\.\d+)\s*([a-z]+)\s*"


_USUAL = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {0x2212: ord("-")}
_USUAL |= dict.fromkeys([0xA0, 0x3000], ord(" "))


class Labelled(tuple[float, ...]):
    """The numbers of a pandas Series, with its index as `labels`."""

    labels: Any


def usual_characters(text: str) -> str:
    """`text` with full-width characters, wide spaces and the minus sign as their ASCII forms."""
    return text.translate(_USUAL)


def unquoted(value: Any) -> Any:
    """The number that text such as "52" spells. Anything else comes back as it is."""
    if isinstance(value, str) and len(value) < 400:
        for kind in (int, float):
            with suppress(ValueError):
                return kind(usual_characters(value))
    return value


def number(value: Any) -> float:
    """A finite number."""
    value = unquoted(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        fix = (
            "Write it as 1040.5, with no unit or comma." if isinstance(value, str) else "Give one."
        )
        raise InputError(f"{value!r:.60} is not a number. {fix}")
    size: Any = abs(value)
    if not size <= LARGEST:
        raise InputError(f"{value} cannot be used. Give a finite number within ±{LARGEST:g}.")
    return float(value)


def non_negative(value: Any) -> float:
    """A finite number of at least zero."""
    if (checked := number(value)) < 0:
        raise InputError(f"{checked:g} is negative. Give zero or more.")
    return checked


def limit(value: Any) -> float:
    """A number of at least zero, where `inf` means no limit."""
    value = unquoted(value)
    return math.inf if isinstance(value, float) and value == math.inf else non_negative(value)


def fraction(value: Any) -> float:
    """A number from 0 to 1."""
    if not 0 <= (checked := number(value)) <= 1:
        raise InputError(f"{checked:g} is outside [0, 1]. Give a fraction, such as 0.01 for 1%.")
    return checked


def whole(value: Any, least: int = 1) -> int:
    """A whole number of at least `least`."""
    value = unquoted(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{value!r:.60} cannot be used. Give a whole number of at least {least}.")
    return int(value)


def is_list(value: Any) -> bool:
    """Whether `value` is a list, a tuple, an array or a series."""
    if isinstance(value, str | bytes | Mapping | set):
        return False
    return hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0


def array(values: Any) -> Floats:
    """A read-only copy of a list, array or series of finite numbers."""
    if not is_list(values) or len(values) == 0:
        raise InputError(f"{values!r:.60} is not a list of numbers. Give at least one, in [ ].")
    typed = getattr(getattr(values, "dtype", None), "kind", "O") in "fiu"
    if typed or set(map(type, values)) <= {float, int}:
        checked = np.array(values, dtype=float)
        if checked.ndim == 1 and (np.abs(checked) <= LARGEST).all():
            return frozen(checked)
    entries = []
    for position, value in enumerate(values, 1):
        try:
            entries.append(number(value))
        except InputError as error:
            raise InputError(f"entry {position}: {error}") from None
    return frozen(np.array(entries))


def probabilities(values: Any, count: int, of: str = "values") -> Floats:
    """The probabilities of `count` outcomes, which the message calls `of`."""
    chances = array(values)
    if chances.size != count:
        raise InputError(f"there are {chances.size} for {count} {of}. Give one for each.")
    if chances.min() < 0:
        raise InputError(f"{chances.min():g} is negative. Give numbers from 0 to 1.")
    if abs(chances.sum() - 1) > SUM_TOLERANCE:
        raise InputError(f"they sum to {chances.sum():g}. Make them sum to 1.")
    return chances


def profile(value: Any) -> float | tuple[float, ...]:
    """A number, or one for each block or period."""
    return each(value) if is_list(value) else number(value)


def each(values: Any, check: Callable[[Any], float] | None = None) -> tuple[float, ...]:
    """A number for each block. A Series keeps its index, and times in it are put in order."""
    if hasattr(values, "iloc") and _has_times(values.index):
        values = values.sort_index()
    checked = tuple(map(check, values)) if check else tuple(array(values).tolist())
    if hasattr(values, "iloc"):
        checked = Labelled(checked)
        checked.labels = values.index
    return checked


def _has_times(index: Any) -> bool:
    return index.inferred_type in ("datetime64", "datetime", "period", "timedelta64")


def check_same_index(first: Any, second: Any, names: tuple[str, str]) -> None:
    """Refuse two pandas objects whose rows would be paired by position against their labels."""
    if hasattr(first, "iloc") and hasattr(second, "iloc") and not first.index.equals(second.index):
        raise InputError(
            f"{names[0]} and {names[1]} have different indexes. Align them with reindex(), or "
            "pass .to_numpy() to pair them by position."
        )


def duration(value: Any) -> timedelta:
    """A length of time, from text such as "15min", "1h 30min" or "-24h"."""
    if isinstance(value, np.timedelta64):
        value = value.astype("timedelta64[us]").item()
    if isinstance(value, timedelta):
        return timedelta(seconds=value.total_seconds())
    text = usual_characters(value).strip().lower() if isinstance(value, str) else ""
    if text == "0" or (isinstance(value, int | float) and value == 0):
        return timedelta(0)
    if text and re.fullmatch(r"\d+ ?M", value.strip()):
        raise InputError(f'{value!r:.60} may be months or minutes. Write it as "30d" or "15min".')
    terms = re.findall(_TERM, text)
    if re.fullmatch(rf"[+-]?\s*(?:{_TERM})+", text) and all(unit in _SECONDS for _, unit in terms):
        seconds = sum(float(count) * _SECONDS[unit] for count, unit in terms)
        if seconds < 1e10:
            return timedelta(seconds=-seconds if text.startswith("-") else seconds)
    raise InputError(f'{value!r:.60} is not a duration. Write it as "24h", "15min" or "7d".')


def spell_duration(length: timedelta) -> str:
    """Short text that `duration` reads back to `length`."""
    seconds = length.total_seconds()
    if seconds % 3600 == 0 or (abs(seconds) > 3600 and seconds % 36 == 0):
        return f"{seconds / 3600:.2f}".rstrip("0").rstrip(".") + "h"
    if seconds % 60 == 0:
        return f"{int(seconds // 60)}min"
    return f"{seconds:f}".rstrip("0").rstrip(".") + "s"


def moment(value: Any) -> datetime:
    """A date and time, with or without an offset."""
    if isinstance(value, date):
        value = value.isoformat()
    try:
        return datetime.fromisoformat(usual_characters(value).strip())
    except (AttributeError, ValueError):
        raise InputError(
            f'{value!r:.60} is not a time. Write it as "2022-09-01" or "2022-09-01T12:00+02:00".'
        ) from None


def zone(value: Any) -> str:
    """The name of a time zone, also from whole hours ahead of UTC, such as "UTC+10"."""
    if fixed := re.fullmatch(r"(?:UTC|GMT)? ?([+-](?:1[0-2]|0?\d))(?::?00)?", str(value)):
        # The zone database counts these westwards.
        return f"Etc/GMT{-int(fixed[1]):+}"
    try:
        ZoneInfo(value)
    except (KeyError, OSError, TypeError, ValueError):
        # A near miss among abbreviations, as EST is for AEST, lies on another continent.
        near = suggest(str(value), ["UTC", *sorted(z for z in available_timezones() if "/" in z)])
        fix = near if near.startswith("Did") else 'Write it as "Europe/Brussels" or "UTC+10".'
        raise InputError(f"{value!r:.60} is no time zone. {fix}") from None
    return str(value)


Number = Annotated[float, PlainValidator(number)]
NonNegative = Annotated[float, PlainValidator(non_negative)]
Limit = Annotated[float, PlainValidator(limit)]
Fraction = Annotated[float, PlainValidator(fraction)]
Profile = Annotated[float | tuple[float, ...], PlainValidator(profile)]
Duration = Annotated[timedelta, PlainValidator(duration)]
Moment = Annotated[datetime, PlainValidator(moment)]
Zone = Annotated[str, PlainValidator(zone)]

"""The points of a sweep: its keys and values, checked, and the model at each point."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence, Set
from datetime import timedelta
from decimal import Decimal
from functools import reduce
from itertools import islice, product
from typing import Any

from rld_opt.errors import InputError, Option, located, suggest
from rld_opt.files.limits import check_limit
from rld_opt.model.clock import Closes
from rld_opt.model.model import Model
from rld_opt.solving.variants import scale_errors, without
from rld_opt.sweeps.keys import OWN_KEYS, Steps, find_key, with_values
from rld_opt.values import duration, is_list, number, spell_duration, usual_characters

Value = float | str
Point = dict[str, Value]

MAX_POINTS = 100_000
NO_MARKET = "none"
"""The value of `without` that keeps every market."""
_TIMES = ("lead", "block", "period", "published", "window")


def checked_values(model: Model, vary: Mapping[str, Any]) -> dict[str, tuple[Value, ...]]:
    """`vary` with its keys known to the model, numbers as floats, and times as text."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError(
            Option("vary"), ': name a key and its values, such as {"error_scale": [0.5, 1, 2]}.'
        )
    lists = {key: _as_list(values) for key, values in vary.items()}
    _check_size(math.prod(map(len, lists.values())))
    checked: dict[str, tuple[Value, ...]] = {}
    places: dict[Steps, str] = {}
    for key, values in lists.items():
        steps = (key,) if key in OWN_KEYS else find_key(model, str(key))
        if (other := places.setdefault(steps, key)) != key:
            raise InputError(f'"{other}" and "{key}" are the same number. Keep one of them.')
        with located(key):
            checked[key] = tuple(one for value in values for one in _read(model, steps[-1], value))
            if not checked[key]:
                raise InputError("there are no values. Give at least one.")
    _check_size(math.prod(map(len, checked.values())))
    return checked


def grid_points(vary: Mapping[str, tuple[Value, ...]]) -> list[Point]:
    """Every combination of the values. The last key runs fastest."""
    return [dict(zip(vary, values, strict=True)) for values in product(*vary.values())]


def model_at(model: Model, point: Point) -> Model:
    """Numbers are set first. Then errors are scaled, and markets are taken away."""
    numbers = dict(point)
    factor, market = numbers.pop("error_scale", 1), numbers.pop("without", "")
    model = scale_errors(with_values(model, numbers), float(factor))
    return reduce(without, removed_markets(model, str(market)), model)


def removed_markets(model: Model, value: str) -> list[str]:
    """Those that a value of `without` names: one, none, or several joined by "+"."""
    names = model.market_names
    if value in names:
        return [value]
    if value.casefold() in ("", NO_MARKET):
        return []
    several = [part.strip() for part in value.split("+")]
    for name in several:
        if name not in names:
            raise InputError(f'there is no market "{name}". {suggest(name, [*names, NO_MARKET])}')
    return sorted(set(several), key=names.index, reverse=True)


def _as_list(values: Any) -> Any:
    if isinstance(values, Iterator):
        return list(islice(values, MAX_POINTS + 1))
    if isinstance(values, Set):
        return sorted(values, key=lambda value: (isinstance(value, str), value))
    return values if is_list(values) else [values]


def _check_size(points: int) -> None:
    check_limit(points, MAX_POINTS, "points", "Vary fewer keys, or give each fewer values.")


def _read(model: Model, field: object, value: Any) -> Sequence[Value]:
    """One value of that field, or all those of a range."""
    if field == "without":
        return [_market(model, value)]
    if field == "closes":
        return [str(Closes.parse(value))]
    if field == "published" and str(value).strip().upper().startswith("D"):
        return [str(value).strip()]
    if field in ("forecasts", "guard"):
        if (switch := str(value).strip().lower()) not in ("true", "false"):
            raise InputError(f'"{value}" does not fit. Give true or false.')
        return [switch]
    ends = value.split(":") if isinstance(value, str) and ":" in value else None
    if field not in _TIMES:
        return _range(*map(_number, ends)) if ends else [_number(value)]
    if ends:
        seconds = _range(*(duration(end).total_seconds() for end in ends))
        return [spell_duration(timedelta(seconds=length)) for length in seconds]
    length = duration(value)
    return [spell_duration(length) if isinstance(value, timedelta) else str(value).strip()]


def _range(*ends: float) -> list[float]:
    """FIRST:LAST:STEP with both ends. In decimals, so that three steps of 0.1 make 0.3."""
    if len(ends) != 3 or math.inf in ends:
        raise InputError("write a range as FIRST:LAST:STEP, such as 0.5:2:0.5.")
    first, last, step = (Decimal(repr(end)) for end in ends)
    if not step or (last - first) / step < 0:
        raise InputError(
            f"steps of {ends[2]:g} never lead from {ends[0]:g} to {ends[1]:g}. "
            "Write a range as FIRST:LAST:STEP, with a negative step if it falls."
        )
    steps = math.ceil((last - first) / step - Decimal("1e-9"))
    _check_size(steps + 1)
    return [*(float(first + count * step) + 0.0 for count in range(steps)), ends[1]]


def _market(model: Model, value: Any) -> str:
    names, name = model.market_names, "" if value is None else str(value)
    removed = removed_markets(model, name if name in names else name.strip())
    return "+".join(reversed(removed)) or ("" if NO_MARKET in names else NO_MARKET)


def _number(value: Any) -> float:
    if isinstance(value, str):
        if re.match(r"0\d\d", value.strip()):
            raise InputError(f'"{value}" looks like the end of a number. Write 1,000 as 1000.')
        try:
            value = float(usual_characters(value))
        except ValueError:
            raise InputError(f'"{value}" is not a number. Write it as 1500 or 0.25.') from None
    return math.inf if isinstance(value, float) and value == math.inf else number(value) + 0.0

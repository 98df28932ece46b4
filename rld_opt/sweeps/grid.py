"""The points of a sweep: its keys and values, checked, and the model at each point."""

import math
import re
from collections.abc import Iterator, Mapping, Set
from datetime import timedelta
from functools import reduce
from itertools import islice, product
from typing import Any

from rld_opt.errors import InputError, located, suggest
from rld_opt.files.limits import check_limit
from rld_opt.model.clock import Closes
from rld_opt.model.model import Model
from rld_opt.solving.variants import scale_errors, without
from rld_opt.sweeps.keys import Key, find_key, with_values
from rld_opt.values import duration, is_list, number, spell_duration

Value = float | str
Point = dict[str, Value]

MAX_POINTS = 100_000
NO_MARKET = "none"
"""The value of `without` that keeps every market."""


def checked_values(model: Model, vary: Mapping[str, Any]) -> dict[str, tuple[Value, ...]]:
    """`vary` with its keys known to the model, numbers as floats, and times as text."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError('vary: name a key and its values, such as {"error_scale": [0.5, 1, 2]}.')
    lists = {key: _as_list(values) for key, values in vary.items()}
    size = math.prod(map(len, lists.values()))
    check_limit(size, MAX_POINTS, "points", "Vary fewer keys, or give each fewer values.")
    checked: dict[str, tuple[Value, ...]] = {}
    places: dict[Key, str] = {}
    for key, values in lists.items():
        place = None
        if key not in ("without", "error_scale"):
            place = find_key(model, str(key), ("error_scale", "without"))
            if (other := places.setdefault(place, key)) != key:
                raise InputError(f'"{other}" and "{key}" are the same number. Keep one of them.')
        with located(key):
            if key == "without":
                checked[key] = tuple(_market(model, value) for value in values)
            elif place and place.is_time:
                checked[key] = tuple(_time(value, place.steps[-1]) for value in values)
            else:
                checked[key] = tuple(map(_number, values))
            if not checked[key]:
                raise InputError("there are no values. Give at least one.")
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
    for name in (name for name in several if name not in names):
        raise InputError(f'there is no market "{name}". {suggest(name, [*names, NO_MARKET])}')
    return sorted(set(several), key=names.index, reverse=True)


def _as_list(values: Any) -> Any:
    if isinstance(values, Iterator):
        return list(islice(values, MAX_POINTS + 1))
    if isinstance(values, Set):
        return sorted(values, key=lambda value: (isinstance(value, str), value))
    return values if is_list(values) else [values]


def _market(model: Model, value: Any) -> str:
    names, name = model.market_names, "" if value is None else str(value)
    removed = removed_markets(model, name if name in names else name.strip())
    return "+".join(reversed(removed)) or ("" if NO_MARKET in names else NO_MARKET)


def _time(value: Any, field: object) -> str:
    if field == "closes":
        return str(Closes.parse(value))
    length = duration(value)
    return spell_duration(length) if isinstance(value, timedelta) else str(value).strip()


def _number(value: Any) -> float:
    if isinstance(value, str):
        if re.match(r"0\d\d", value.strip()):
            raise InputError(f'"{value}" looks like the end of a number. Write 1,000 as 1000.')
        try:
            value = float(value)
        except ValueError:
            raise InputError(f'"{value}" is not a number. Write it as 1500 or 0.25.') from None
    return math.inf if isinstance(value, float) and value == math.inf else number(value) + 0.0

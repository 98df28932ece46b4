"""The numbers of a model by their dotted keys, such as `market.day-ahead.buy.limit`."""

import difflib
from collections.abc import Iterator, Mapping
from typing import Any

from rld_opt.errors import InputError, suggest
from rld_opt.model.demand import Forecast
from rld_opt.model.learn import Learn
from rld_opt.model.links import Ramp, RiskAversion, Storage
from rld_opt.model.market import Offer
from rld_opt.model.model import Model
from rld_opt.model.sources import as_tuple
from rld_opt.model.spec import Spec
from rld_opt.model.terms import Penalty
from rld_opt.probability.distributions import Distribution

Steps = tuple[Any, ...]
"""Each a key, an index, or a tuple of the indices of entries that share a name."""

OWN_KEYS = ("error_scale", "without")
"""The keys of a sweep that are no number of the model."""

SWITCHES = ("learn.forecasts", "learn.guard")
"""The keys whose values are "true" and "false"."""

_TERMS: dict[str, type[Spec]] = {"ramp": Ramp, "risk_aversion": RiskAversion, "learn": Learn}
_LIMITS = ("max_lolp", "max_surplus_probability", "max_crar.tail_probability", "max_crar.mw")
_USUAL = (".shortfall", ".buy", ".scale", ".forecast")
_EXCLUDES = {
    "price": ("steps", "series", "function", "plus", "paid"),
    "lead": ("closes",),
    "closes": ("lead",),
}
"""The keys of the same table that give way when one is set."""


def find_key(model: Model, key: str) -> Steps:
    """The way from the model to the number that `key` names.

    An entry of a list is counted from 1, as in `demand.forecast.3`.
    """
    known = dict(_keys(model))
    if key in known:
        return known[key]
    whole, _, place = key.rpartition(".")
    if whole in known and place.isdecimal():
        entries = _value_at(model, known[whole])
        count = len(entries) if isinstance(entries, tuple) else 0
        if 1 <= int(place) <= count:
            return (*known[whole], int(place) - 1)
        fix = f"Count from 1 to {count}." if count else f'It is no list, so write "{whole}".'
        raise InputError(f'"{whole}" has no entry {place}. {fix}')
    raise InputError(f'the model has no number "{key}". {_hint(model, key, [*OWN_KEYS, *known])}')


def _hint(model: Model, key: str, known: list[str]) -> str:
    if key.startswith("history") and not model.history:
        return "Add a [[history]], or vary another key."
    if key.startswith("penalty") and model.settlement:
        return 'It prices an imbalance by "settlement.buy" and "settlement.sell".'
    if key.startswith("storage.") and len(model.stores) > 1:
        field = key.rpartition(".")[2] if key.endswith(tuple(Storage.model_fields)) else "energy"
        names = (f"storage.{store.name}.{field}" for store in model.stores)
        return f"Name the store. {suggest('', names)}"
    if inside := [name for name in known if name.startswith(f"{key}.")]:
        return suggest("", inside)
    if difflib.get_close_matches(key.casefold(), known):
        return suggest(key, known)
    usual = [name for name in known if name.endswith(_USUAL) or "." not in name]
    return f"{suggest('', usual)} Most other numbers of the model file can be named likewise."


def with_values(model: Model, values: Mapping[str, Any]) -> Model:
    """`model` with a new value for each key. It is checked once, when all are set."""
    changed: Any = model
    for key, value in values.items():
        steps, value = find_key(model, key), value == "true" if key in SWITCHES else value
        # One number in place of a forecast by period must not shorten the horizon.
        if steps == ("demand", "forecast") and isinstance(old := _value_at(model, steps), tuple):
            value = (value,) * len(old)
        changed = _set(changed, steps, value)
    return Model(**changed) if values else model


def _opened(node: Any) -> Any:
    """A copy of one level of the model that can be changed."""
    if isinstance(node, Distribution):
        return _opened(node.spelling())
    if isinstance(node, Spec):
        return node.given()
    if isinstance(node, tuple | list):
        return list(node)
    return dict(node) if isinstance(node, Mapping) else {}


def _child(opened: Any, step: str | int) -> Any:
    return opened.get(step) if isinstance(opened, dict) else opened[step]


def _value_at(node: Any, steps: Steps) -> Any:
    for step in steps:
        node = _child(_opened(node), as_tuple(step)[0])
    return node


def _set(node: Any, steps: Steps, value: Any) -> Any:
    if not steps:
        return value
    opened = _opened(node)
    if len(steps) == 1:
        for other in _EXCLUDES.get(steps[0], ()):
            opened.pop(other, None)
    for step in as_tuple(steps[0]):
        opened[step] = _set(_child(opened, step), steps[1:], value)
    return opened


def _keys(model: Model) -> Iterator[tuple[str, Steps]]:
    """Every key that can be set, also in tables that the model does not have yet."""
    plain = ["initial_supply", "period", *(f"reliability.{key}" for key in _LIMITS)]
    plain += [f"{table}.{key}" for table, spec in _TERMS.items() for key in spec.model_fields]
    if not model.settlement and not (model.penalty or Penalty()).function:
        plain += ["penalty.shortfall", "penalty.surplus"]
    for index, market in enumerate(model.markets):
        for key in ("lead", "closes", "block"):
            yield f"market.{market.name}.{key}", ("markets", index, key)
        for side in ("buy", "sell"):
            steps = ("markets", index, side)
            yield from _offer_keys(f"market.{market.name}.{side}", steps, getattr(market, side))
    for side in ("buy", "sell") if not model.penalty else ():
        offer = getattr(model.settlement, side, None)
        yield from _offer_keys(f"settlement.{side}", ("settlement", side), offer)
    yield from _history_keys([entry.name for entry in model.history])
    yield from _storage_keys(model)
    for name in model.series:
        for key in ("scale", "published"):
            yield f"series.{name}.{key}", ("series", name, key)
    if model.demand is None or isinstance(model.demand, Forecast):
        plain += ["demand.forecast", "demand.correlation"]
        yield from _demand_keys(model.demand or Forecast(), model.market_names)
    for key in plain:
        yield key, tuple(key.split("."))


def _history_keys(names: list[str | None]) -> Iterator[tuple[str, Steps]]:
    """A name stands for all its entries, as actuals and forecasts often lie in separate files."""
    entries: dict[str, tuple[int, ...]] = {str(index + 1): (index,) for index in range(len(names))}
    for name in filter(None, names):
        entries[name] = tuple(index for index, own in enumerate(names) if own == name)
    for name, indices in entries.items():
        for key in ("scale", "error_scale", "published"):
            yield f"history.{name}.{key}", ("history", indices, key)


def _storage_keys(model: Model) -> Iterator[tuple[str, Steps]]:
    """A store goes by its name or its number. The only one needs neither."""
    listed, stores = isinstance(model.storage, tuple), model.stores
    places = {f".{index + 1}": index for index in range(len(stores) * listed)}
    places |= {f".{store.name}": index for index, store in enumerate(stores) if store.name}
    for name, index in (places if len(stores) > 1 else {"": 0, **places}).items():
        for key in (key for key in Storage.model_fields if key != "name"):
            yield f"storage{name}.{key}", ("storage", index, key) if listed else ("storage", key)


def _offer_keys(key: str, steps: Steps, offer: Offer | None) -> Iterator[tuple[str, Steps]]:
    yield key, (*steps, "price")
    for part in ("price", "limit", "slope", "plus"):
        yield f"{key}.{part}", (*steps, part)
    for index in range(len(offer.steps or ()) if offer else 0):
        for place, part in enumerate(("mw", "price")):
            yield f"{key}.steps.{index + 1}.{part}", (*steps, "steps", index, place)


def _demand_keys(demand: Forecast, markets: list[str]) -> Iterator[tuple[str, Steps]]:
    kind = "revisions" if demand.error_std is None else "error_std"
    for index, entry in enumerate(getattr(demand, kind) or ()):
        steps = ("demand", kind, index)
        names = [f"demand.{kind}.{name}" for name in (index + 1, markets[index])]
        for name in names + [f"demand.{kind}"] * (len(markets) == 1):
            yield from (
                _revision_keys(name, steps, entry) if kind == "revisions" else [(name, steps)]
            )


def _revision_keys(key: str, steps: Steps, revision: Any) -> Iterator[tuple[str, Steps]]:
    """A certain revision is a number. Any other has its parameters, and a factor `times`."""
    spelling = revision.spelling() if isinstance(revision, Distribution) else revision
    if not isinstance(spelling, Mapping):
        yield key, steps
        return
    parameters = [name for name, value in spelling.items() if isinstance(value, int | float)]
    if isinstance(spelling.get("distribution"), str):
        parameters.append("loc")
    for name in (*parameters, "times"):
        yield f"{key}.{name}", (*steps, name)
    for index, part in enumerate(spelling.get("sum", ())):
        yield from _revision_keys(f"{key}.sum.{index + 1}", (*steps, "sum", index), part)

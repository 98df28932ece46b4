"""What other keys may hold on a network: tables by bus or by generator, and joint revisions."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from rld_opt.errors import InputError
from rld_opt.model.spec import BadKeyError, Spec, under_key
from rld_opt.trees.tree import Tree
from rld_opt.values import array, each, is_list, probabilities, profile, whole


def by_number(table: Any, check: Callable[[Any], Any], of: str) -> dict[int, Any]:
    """A table whose keys are the numbers of buses or generators, with each entry checked."""
    if not hasattr(table, "items") or not len(table):
        raise InputError(f"give a table by {of} with at least one entry, such as {{ 3 = ... }}.")
    entries = {}
    for key, entry in table.items():
        with under_key(key):
            try:
                number = whole(key, 0)
            except InputError:
                raise InputError(f"this is no {of}. Give its number in the case.") from None
            if number in entries:
                raise InputError(f"this {of} is named twice. Keep one.")
            entries[number] = check(entry)
    return entries


def or_by_generator(check: Callable[[Any], float], *, lists: bool = True) -> PlainValidator:
    """A number that passes `check`, one for each block, or a table of them by generator."""

    def validate(value: Any) -> Any:
        if isinstance(value, Mapping):
            return by_number(value, check, "generator")
        return each(value, check) if lists and is_list(value) and len(value) else check(value)

    return PlainValidator(validate)


def profile_or_by_bus(value: Any) -> Any:
    """A forecast. A frame has a column for each bus."""
    if isinstance(value, Mapping) or hasattr(value, "columns"):
        return by_number(value, profile, "bus")
    return None if value is None else profile(value)


def _numbers(value: Any) -> tuple[float, ...]:
    return tuple(array(value).tolist())


class JointRevision(Spec):
    """Updates of the forecast at several buses: the k-th values of all buses come together."""

    values: Annotated[
        dict[int, tuple[float, ...]],
        PlainValidator(lambda table: by_number(table, _numbers, "bus")),
    ]
    probabilities: Annotated[tuple[float, ...], PlainValidator(_numbers)] | None = None

    @staticmethod
    def is_spelt_by(value: Any) -> bool:
        values = value.get("values") if isinstance(value, Mapping) else None
        return isinstance(values, Mapping) or hasattr(values, "columns")

    @model_validator(mode="after")
    def _check_counts(self) -> Self:
        (first, draws), *others = self.values.items()
        for bus, own in others:
            if len(own) != len(draws):
                raise BadKeyError(
                    f"values.{bus}",
                    f"there are {len(own)} values, and {len(draws)} at bus {first}. They are "
                    "drawn together, so give each bus as many.",
                )
        if self.probabilities is not None:
            with under_key("probabilities"):
                probabilities(self.probabilities, len(draws))
        return self


def with_forecast(tree: Tree, forecast: Any) -> Tree:
    """`tree` with the `forecast` by bus in its blanks, and at the buses that it lacks."""
    with under_key("forecast"):
        forecast = by_number(forecast, profile, "bus")
        if not tree.buses:
            raise InputError('the tree has no columns by bus. Name them "bus_14" and so on.')
        columns = dict(zip(tree.buses, np.hsplit(tree.demand, len(tree.buses)), strict=True))
        lengths = {tree.demand.shape[1] // len(tree.buses), *map(np.size, forecast.values())}
        if len(lengths - {1}) > 1:
            raise InputError("its lists and the tree differ in their periods. Give each as many.")
    blank = np.full((len(tree), max(lengths)), np.nan)
    demand = {
        bus: np.broadcast_to(columns.get(bus, blank), blank.shape) for bus in columns | forecast
    }
    for bus, expected in forecast.items():
        demand[bus] = np.where(np.isnan(demand[bus]) & tree.is_leaf[:, None], expected, demand[bus])
    return tree.replace(demand=demand)

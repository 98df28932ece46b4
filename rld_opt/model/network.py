"""The `[network]` table, and the checks that the rest of a model fits it."""

import os
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from rld_opt.errors import InputError, located
from rld_opt.files.limits import check_limit
from rld_opt.model.demand import Forecast
from rld_opt.model.market import Offer
from rld_opt.model.network_keys import JointRevision
from rld_opt.model.spec import BadKeyError, Spec, under_key
from rld_opt.trees.tree import Tree
from rld_opt.values import whole

if TYPE_CHECKING:
    from rld_opt.grids.case import Case

_MOST_STEPS = 10_000
_SUPPORTED = {
    "": {
        "name",
        "start",
        "timezone",
        "period",
        "markets",
        "penalty",
        "demand",
        "history",
        "network",
    },
    "offer": {"plus", "limit", "reserve"},
    "penalty": {"shortfall", "surplus"},
    "demand": {"forecast", "revisions"},
}
"""Any other key is refused, and so is one that is added to the model later."""


def _case(value: Any) -> Path | dict[str, Any]:
    """A dict is kept as plain numbers, so that models compare equal and can be saved."""
    from rld_opt.grids.matpower import dict_tables

    if isinstance(value, str | os.PathLike):
        return Path(value).absolute()
    if not isinstance(value, Mapping):
        raise InputError(f"{value!r:.60} is no case. Give a MATPOWER file, or a PYPOWER dict.")
    if "ext_grid" in value:
        raise InputError('this is a pandapower net. Give to_ppc(net, mode="opf", init="flat").')
    return {
        name: tuple(
            tuple(np.nan if cell != cell else cell for cell in row) for row in table.tolist()
        )
        for name, table in dict_tables(value).items()
    }


def _steps(value: Any) -> int:
    check_limit(steps := whole(value), _MOST_STEPS, "steps", "Leave the key out to keep the curve.")
    return steps


class Network(Spec):
    """A transmission grid with its generators, under MATPOWER's DC model.

    Parameters
    ----------
    case
        A MATPOWER file (`.m` or `.mat`), or a PYPOWER dict such as pandapower writes. It gives
        the buses, lines, generators, costs and each bus's demand.
    cost_steps
        So many equal chords from Pmin to Pmax replace each curved cost. By default the curve
        is kept.
    """

    positional = "case"
    case: Annotated[Path | dict[str, Any], PlainValidator(_case)]
    cost_steps: Annotated[int, PlainValidator(_steps)] | None = None

    if TYPE_CHECKING:

        def __init__(self, case: Any, *, cost_steps: int | None = None) -> None: ...

    @property
    def file(self) -> Path | None:
        """The case's file, unless it was given as a dict."""
        return self.case if isinstance(self.case, Path) else None

    @cached_property
    def _grid(self) -> "Case":
        from rld_opt.grids.case import build_case
        from rld_opt.grids.matpower import dict_tables, read_tables

        with under_key("case"):
            tables = (
                read_tables(self.case) if isinstance(self.case, Path) else dict_tables(self.case)
            )
            with located(self.file):
                return build_case(tables, self.cost_steps)

    @model_validator(mode="after")
    def _read(self) -> Self:
        _ = self._grid
        return self


def check_network(model: Any) -> None:
    """Refuse what a model's network does not support or does not have, or needs one for."""
    if model.network is None:
        for key, offer in model.offers():
            if offer.is_by_generator:
                raise BadKeyError(key, "there is no price. Give one, or add a [network].")
        for key, _ in _buses(model):
            raise BadKeyError(key, "it names a bus, but there is no [network]. Add one.")
        return
    _refuse_unsupported(model)
    if model.penalty is None:
        raise BadKeyError("penalty", "a network needs the cost of unserved demand. Give shortfall.")
    case = model.network._grid
    for key, buses in _buses(model):
        for bus in (bus for bus in buses if bus not in case.position):
            fault = "is isolated (type 4)" if bus in case.isolated else "is not in the case"
            span = f"{case.buses.min()} to {case.buses.max()}"
            raise BadKeyError(key, f"bus {bus} {fault}. Name one of its buses, from {span}.")
    for key, offer in model.offers():
        _check_offer(key, offer, case.generator_rows)
    first = model.markets[0]
    for side in ("buy", "sell"):
        if (offer := getattr(first, side)) and offer.reserve:
            raise BadKeyError(
                f"market.{first.name}.{side}.reserve",
                "capacity is bought in this market for later ones. Move the key to a later market.",
            )
    _check_demand(model)


def _unsupported(key: str, instead: str = "Remove it, or the [network].") -> BadKeyError:
    return BadKeyError(key, f"networks do not support this yet. {instead}")


def _refuse_unsupported(model: Any) -> None:
    for kind, part in (("", model), ("penalty", model.penalty), ("demand", model.demand)):
        for key in part.given() if isinstance(part, Spec) else ():
            if key == "error_std":
                raise _unsupported(
                    "demand.error_std", "Give revisions by bus, a tree or a history."
                )
            if key not in _SUPPORTED[kind]:
                raise _unsupported(f"{kind}.{key}".lstrip("."))
    if isinstance(tree := model.demand, Tree):
        if tree.known_at is not None:
            raise _unsupported("demand.known_at", "Give a tree with a level for each market.")
        for side in (side for side in ("buy", "sell") if getattr(tree, side) is not None):
            raise _unsupported(f'demand.tree, column "{side}"', "Remove it.")


def _check_offer(key: str, offer: Offer, rows: int) -> None:
    for name, value in offer.given().items():
        if name not in _SUPPORTED["offer"]:
            raise BadKeyError(
                f"{key}.{name}",
                "on a network, each generator trades at its own marginal cost. Give what is added "
                "to that, such as { plus = 0 }.",
            )
        for row in value if isinstance(value, Mapping) else ():
            if not 1 <= row <= rows:
                reason = f"there is no generator {row}. Name a row of the table gen, 1 to {rows}."
                raise BadKeyError(f"{key}.{name}", reason)


def _check_demand(model: Any) -> None:
    demand = model.demand
    if isinstance(demand, Tree):
        if not demand.buses:
            reason = (
                'a network needs it by bus. Give columns such as "bus_14" in place of "demand".'
            )
            raise BadKeyError("demand.tree", reason)
        if demand.depth > len(model.markets):
            raise BadKeyError(
                "demand.tree",
                f"it has {demand.depth} levels below the root, but the markets and the outcome "
                f"allow {len(model.markets)}. Add a market.",
            )
    elif demand is not None:
        if not isinstance(demand.forecast, Mapping | None):
            raise BadKeyError("demand.forecast", "a network needs it by bus. Give { 14 = 80 }.")
        for count, revision in enumerate(demand.revisions or (), 1):
            if not isinstance(revision, JointRevision) and not (
                revision.certain and not revision.mean
            ):
                raise BadKeyError(
                    f"demand.revisions.{count}",
                    "a network needs it by bus. Give { values = { 14 = [-20, 20] } }, or 0.",
                )
    for count, entry in enumerate(model.history, 1):
        if entry.bus is None:
            key = f"history.{entry.name or count}.bus"
            raise BadKeyError(key, "a network needs the bus where this series enters. Add it.")


def _buses(model: Any) -> Iterator[tuple[str, Iterable[int]]]:
    """Each key that names buses, and those buses."""
    demand = model.demand
    if isinstance(demand, Tree) and demand.buses:
        yield "demand.tree", demand.buses
    if isinstance(demand, Forecast):
        if isinstance(demand.forecast, Mapping):
            yield "demand.forecast", demand.forecast
        for count, revision in enumerate(demand.revisions or (), 1):
            if isinstance(revision, JointRevision):
                yield f"demand.revisions.{count}", revision.values
    for count, entry in enumerate(model.history, 1):
        if entry.bus is not None:
            yield f"history.{entry.name or count}.bus", [entry.bus]

"""The model: markets, net demand, and what an imbalance costs or may not be."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import (
    AliasChoices,
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from rld_opt.errors import InputError, located, suggest
from rld_opt.files.text import matching
from rld_opt.model.clock import closing_times
from rld_opt.model.demand import Forecast
from rld_opt.model.history import History, Series
from rld_opt.model.links import Ramp, RiskAversion, Storage
from rld_opt.model.market import Market, Offer
from rld_opt.model.spec import BadKeyError, Spec
from rld_opt.model.terms import Penalty, Reliability, Settlement
from rld_opt.trees.tree import Tree
from rld_opt.values import Duration, Moment, Profile, Zone, spell_duration

if TYPE_CHECKING:
    from rld_opt.problem.horizon import Horizon

_ANY_MIDNIGHT = np.datetime64("2001-01-01", "us")
_TREE_KEYS = ("tree", "paths", "known_at", "branches", "delay")


def _demand(value: Any, info: ValidationInfo) -> Forecast | Tree:
    if isinstance(value, Forecast | Tree):
        return value
    if hasattr(value, "in_edges"):
        return Tree.from_networkx(value)
    if not isinstance(value, Mapping):
        raise InputError(f"{value!r:.60} does not fit here. Give a Forecast, a Tree or their keys.")
    known = [*_TREE_KEYS, *Forecast.model_fields]
    if unknown := [key for key in value if key not in known]:
        raise BadKeyError(unknown[0], f"unknown key. {suggest(unknown[0], known)}")
    source = next((key for key in ("tree", "paths") if key in value), None)
    own = {None: Forecast.model_fields, "tree": ("tree", "known_at"), "paths": _TREE_KEYS[1:]}
    for key in (key for key in value if key not in own[source]):
        if key in ("paths", *Forecast.model_fields):
            raise BadKeyError(key, "a tree stands in its place. Keep one of the two.")
        if key == "known_at":
            raise BadKeyError(key, "it gives the times of a tree's levels. Add tree or paths.")
        raise BadKeyError(
            key, "it says how to cluster paths into a tree. Give paths, or remove it."
        )
    if source == "paths":
        return _clustered(value, info.data)
    return Tree.read(value["tree"], known_at=value.get("known_at")) if source else Forecast(**value)


def _clustered(keys: Mapping[str, Any], model: Mapping[str, Any]) -> Tree:
    """The tree of `paths`, whose periods are those of the `model` that is being checked."""
    for key in ("known_at", "branches"):
        if key not in keys:
            raise BadKeyError(key, "paths need this key to become a tree. Add it.")
    markets = model.get("markets")
    period = model.get("period") or (markets[-1].block if markets else None)
    return Tree.from_paths(**keys, period=period)


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, Mapping | Spec) else value


def _penalty(value: Any) -> Any:
    return Penalty(function=value) if callable(value) else value


class Model(Spec):
    """A dispatch problem (section 2 of the paper). Immutable, and checked when made."""

    name: str = ""
    start: Moment | None = None
    timezone: Zone = "UTC"
    period: Duration | None = None
    """How often demand changes, if more often than the last market's blocks."""
    initial_supply: Profile = 0.0
    markets: Annotated[tuple[Market, ...], BeforeValidator(_listed)] = Field(
        validation_alias=AliasChoices("market", "markets"), serialization_alias="market"
    )
    penalty: Annotated[Penalty, BeforeValidator(_penalty)] | None = None
    settlement: Settlement | None = None
    reliability: Reliability | None = None
    demand: Annotated[Forecast | Tree, PlainValidator(_demand)] | None = None
    history: Annotated[tuple[History, ...], BeforeValidator(_listed)] = ()
    series: Mapping[str, Series] = Field(default_factory=dict)
    storage: Storage | None = None
    ramp: Ramp | None = None
    risk_aversion: RiskAversion | None = None

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            markets: Sequence[Market | Mapping[str, Any]],
            demand: Any = None,
            penalty: Any = None,
            settlement: Any = None,
            reliability: Any = None,
            initial_supply: Any = 0,
            name: str = "",
            start: str | datetime | None = None,
            timezone: str = "UTC",
            period: str | timedelta | None = None,
            history: Any = (),
            series: Any = ...,
            storage: Any = None,
            ramp: Any = None,
            risk_aversion: Any = None,
        ) -> None: ...

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_markets()
        self._check_sources()
        if self.penalty and self.settlement:
            raise InputError("penalty and settlement both price an imbalance. Keep one of them.")
        if isinstance(self.demand, Forecast):
            self.__dict__["demand"] = self.demand.in_order(self.market_names)
        if self.missing is None:
            _ = self.horizon
        elif not self.history and self.missing != "series":
            raise BadKeyError(
                "demand",
                "give a forecast with error_std or revisions, or a tree, or add a [[history]].",
            )
        return self

    @property
    def market_names(self) -> list[str]:
        return [market.name for market in self.markets]

    def market_index(self, name: str) -> int:
        if name not in (names := self.market_names):
            raise InputError(f'there is no market "{name}". {suggest(str(name), names)}')
        return names.index(name)

    @property
    def period_length(self) -> timedelta:
        return self.period or self.markets[-1].block

    @property
    def start_utc(self) -> np.datetime64 | None:
        """When the horizon begins. A `start` with no offset is on the markets' clock."""
        if self.start is None:
            return None
        start = self.start.replace(tzinfo=self.start.tzinfo or ZoneInfo(self.timezone))
        return np.datetime64(start.astimezone(UTC).replace(tzinfo=None), "us")

    @property
    def links(self) -> list[str]:
        """The features that tie periods or scenarios together, which only the LP can solve."""
        return [key for key in ("storage", "ramp", "risk_aversion") if getattr(self, key)]

    @property
    def missing(self) -> str | None:
        """What must come from recorded data before a solver can start, if anything."""
        demand = self.demand
        if demand is None or (isinstance(demand, Forecast) and demand.forecast is None):
            return "forecast"
        if isinstance(demand, Forecast) and not demand.uncertain:
            return "revisions"
        return "series" if self.follows_series else None

    @property
    def follows_series(self) -> bool:
        """Whether any price that decisions see comes from a `[series]`."""
        return any(offer.series for _, offer in self.offers())

    @cached_property
    def horizon(self) -> "Horizon":
        """The model as arrays, for the solvers."""
        from rld_opt.problem.horizon import lay_out

        return lay_out(self)

    def offers(self) -> Iterator[tuple[str, Offer]]:
        """Every open side of the markets and the settlement, with its key."""
        places: list[tuple[str, Market | Settlement | None]] = [
            *((f"market.{market.name}", market) for market in self.markets),
            ("settlement", self.settlement),
        ]
        for key, place in places:
            for side in ("buy", "sell"):
                if offer := getattr(place, side, None):
                    yield f"{key}.{side}", offer

    def files(self) -> list[Path]:
        """The data files that the model names."""
        sources = [self.demand, *self.history, *self.series.values()]
        named = (getattr(source, "file", None) for source in sources)
        return [path for file in named if isinstance(file, Path) for path in matching(file)]

    def closing_offsets(self, market: Market, starts: Any) -> Any:
        """When `market` closes for blocks that begin at `starts`: both from the horizon's start.

        Without `start`, the horizon begins at midnight.
        """
        origin = self.start_utc
        origin, zone = (_ANY_MIDNIGHT, "UTC") if origin is None else (origin, self.timezone)
        closes = closing_times(
            origin + starts, lead=market.lead, closes=market.closes, timezone=zone
        )
        return closes - origin

    def save(self, path: str | Path) -> None:
        """Write the model file, and beside it the tree if there is one."""
        from rld_opt.model.file import save

        save(self, path)

    def _check_markets(self) -> None:
        if not (names := self.market_names):
            raise BadKeyError("market", "there is none. Add at least one [[market]].")
        if len(set(names)) < len(names):
            twice = max(names, key=names.count)
            raise BadKeyError(f"market.{twice}", "two markets have this name. Rename one.")
        for earlier, later in pairwise(self.markets):
            _check_nested(f"market.{later.name}.block", later.block, earlier)
            if self._closes_first(later, earlier):
                raise BadKeyError(
                    f"market.{later.name}.{'closes' if later.closes else 'lead'}",
                    f'it closes before "{earlier.name}", which is listed ahead of it. '
                    "List the markets in closing order, the longest lead first.",
                )
        if self.period is not None:
            _check_nested("period", self.period, self.markets[-1])

    @staticmethod
    def _closes_first(later: Market, earlier: Market) -> bool:
        if later.lead is not None and earlier.lead is not None:
            return later.lead > earlier.lead
        count = -(-timedelta(days=1) // earlier.block)
        starts = _ANY_MIDNIGHT + np.arange(min(count, 1440)) * np.timedelta64(earlier.block)
        second, first = (
            closing_times(starts, lead=market.lead, closes=market.closes, timezone="UTC")
            for market in (later, earlier)
        )
        return bool((second < first).any())

    def _check_sources(self) -> None:
        for count, entry in enumerate(self.history, 1):
            with located(f"history.{entry.name or count}"):
                entry.check_markets(self.market_names)
        for key, offer in self.offers():
            for role, name in (("series", offer.series), ("paid", offer.paid)):
                if name is not None and name not in self.series:
                    hint = suggest(name, self.series) if self.series else "Add it."
                    raise BadKeyError(f"{key}.{role}", f"there is no [series.{name}]. {hint}")


def links_in_words(model: Model) -> str:
    """Such as "[storage], [ramp] and [risk_aversion]"."""
    *others, last = (f"[{key}]" for key in model.links)
    return f"{', '.join(others)} and {last}" if others else last


def check_is_model(model: object) -> None:
    """For public functions, which are often given a file's name in place of its model."""
    if not isinstance(model, Model):
        raise InputError(f"{model!r:.60} is not a Model. Read a file with rld_opt.load first.")


def _check_nested(key: str, length: timedelta, earlier: Market) -> None:
    if length <= timedelta(0) or earlier.block % length:
        raise BadKeyError(
            key,
            f"{spell_duration(length)} does not divide the {spell_duration(earlier.block)} block "
            f'of "{earlier.name}". Blocks must nest, so choose a length that does.',
        )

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
    model_validator,
)

from rld_opt.errors import InputError, located, suggest
from rld_opt.files.text import matching
from rld_opt.model.alignment import check_aligned
from rld_opt.model.clock import closing_times
from rld_opt.model.demand import Forecast, as_demand
from rld_opt.model.dimensions import Dimensions, check_costs, check_length, count_periods, measure
from rld_opt.model.history import History, Series
from rld_opt.model.learn import Learn
from rld_opt.model.links import Ramp, RiskAversion, Storage, check_store_names
from rld_opt.model.market import Market, Offer
from rld_opt.model.network import Network, check_network
from rld_opt.model.saving import save
from rld_opt.model.spec import BadKeyError, Spec, under_key
from rld_opt.model.terms import Penalty, Reliability, Settlement
from rld_opt.model.timing import decision_levels
from rld_opt.trees.tree import Tree
from rld_opt.values import Duration, Moment, Profile, Zone, is_list, spell_duration

_ANY_MIDNIGHT = np.datetime64("2001-01-01", "us")
_OFFER_LISTS = ("limit", "slope", "plus")


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, Mapping | Spec) else value


def _storage(value: Any) -> Storage | tuple[Storage, ...] | None:
    if isinstance(value, Storage) or value is None:
        return value
    if isinstance(value, Mapping):
        return Storage(**value)
    if not is_list(value) or not all(isinstance(store, Storage | Mapping) for store in value):
        raise InputError(f"{value!r:.60} does not fit here. Give a table, or a list of them.")
    stores = []
    for count, store in enumerate(value, 1):
        with under_key(dict(store).get("name") or count):
            stores.append(store if isinstance(store, Storage) else Storage(**store))
    return tuple(stores) or None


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
    demand: Annotated[Forecast | Tree, PlainValidator(as_demand)] | None = None
    history: Annotated[tuple[History, ...], BeforeValidator(_listed)] = ()
    series: Mapping[str, Series] = Field(default_factory=dict)
    learn: Learn = Field(default_factory=Learn)
    storage: Annotated[Storage | tuple[Storage, ...], PlainValidator(_storage)] | None = None
    """One store, or several that each have a name."""
    ramp: Ramp | None = None
    risk_aversion: RiskAversion | None = None
    network: Network | None = None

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
            learn: Any = ...,
            storage: Any = None,
            ramp: Any = None,
            risk_aversion: Any = None,
            network: Any = None,
        ) -> None: ...

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_markets()
        self._check_sources()
        check_store_names(self.stores)
        if self.penalty and self.settlement:
            raise InputError("penalty and settlement both price an imbalance. Keep one of them.")
        if isinstance(self.demand, Forecast):
            self.__dict__["demand"] = self.demand.in_order(self.market_names)
        check_aligned(self._lists(), self.start, self.timezone)
        check_network(self)
        if self.network:
            return self
        if self.missing is None:
            self._check_whole()
        elif not self.history and self.missing != "series":
            raise BadKeyError(
                "demand",
                "give a forecast with error_std or revisions, or a tree, or add a [[history]].",
            )
        return self

    @property
    def market_names(self) -> list[str]:
        """In closing order."""
        return [market.name for market in self.markets]

    def market_index(self, name: str) -> int:
        if name not in (names := self.market_names):
            raise InputError(f'there is no market "{name}". {suggest(str(name), names)}')
        return names.index(name)

    @property
    def period_length(self) -> timedelta:
        """How often demand changes: `period`, or else the block of the last market."""
        return self.period or self.markets[-1].block

    @property
    def start_utc(self) -> np.datetime64 | None:
        """When the horizon begins. A `start` with no offset is on the markets' clock."""
        if self.start is None:
            return None
        start = self.start.replace(tzinfo=self.start.tzinfo or ZoneInfo(self.timezone))
        return np.datetime64(start.astimezone(UTC).replace(tzinfo=None), "us")

    @property
    def stores(self) -> tuple[Storage, ...]:
        """Its stores as a tuple, whether it has none, one or several."""
        return (self.storage,) if isinstance(self.storage, Storage) else self.storage or ()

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
    def dimensions(self) -> Dimensions:
        """The length of the horizon and the size of its powers and prices."""
        if self.missing or self.demand is None:
            raise InputError(f"the {self.missing} must first be read from the recorded data.")
        periods = count_periods(self.demand, self.markets[0], self.period_length)
        for key, values, block in self._lists():
            if key != "demand.forecast":
                check_length(key, values, block, periods * self.period_length)
        offers = (offer for _, offer in self.offers())
        return measure(self.demand, periods, self.market_names, self.initial_supply, offers)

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
        sources = [self.network, self.demand, *self.history, *self.series.values()]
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
        save(self, Path(path), inputs=self.files())

    def _lists(self) -> Iterator[tuple[str, tuple[float, ...], timedelta]]:
        """Every key that has a value for each block or period, with the length of those."""
        first, period = self.markets[0].block, self.period_length
        keys: list[tuple[str, Any, timedelta]] = [("initial_supply", self.initial_supply, first)]
        if isinstance(demand := self.demand, Forecast):
            errors = zip(self.market_names, demand.error_std or (), strict=False)
            keys += [("demand.forecast", demand.forecast, period)]
            keys += [(f"demand.error_std.{name}", std, first) for name, std in errors]
        blocks = {f"market.{market.name}": market.block for market in self.markets}
        for key, offer in self.offers():
            block = blocks.get(key.rpartition(".")[0], period)
            keys += [(key, offer.price, block)]
            keys += [(f"{key}.{part}", getattr(offer, part), block) for part in _OFFER_LISTS]
        for side in ("shortfall", "surplus"):
            keys += [(f"penalty.{side}", getattr(self.penalty, side, None), period)]
        return (each for each in keys if isinstance(each[1], tuple))

    def _check_whole(self) -> None:
        """What can be checked once nothing is left to read from recorded data."""
        size = self.dimensions
        if isinstance(self.demand, Tree):
            decision_levels(self, self.demand, size.periods)
        elif self.reliability:
            self.reliability.margins(max(size.revisions[-1], key=lambda error: error.spread))
        check_costs(dict(self.offers()), self.penalty or Penalty(), size)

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


def check_is_model(model: object, feature: str = "this") -> None:
    """For public functions, which are often given a file's name in place of its model."""
    if not isinstance(model, Model):
        raise InputError(f"{model!r:.60} is not a Model. Read a file with rld_opt.load first.")
    # The four that support a network branch off before they come here.
    if model.network:
        raise InputError(
            f"{feature} does not support [network] yet: only solve, compare, export and build_lp "
            "do. Use one of those, or a model with one bus."
        )


def _check_nested(key: str, length: timedelta, earlier: Market) -> None:
    if length <= timedelta(0) or earlier.block % length:
        raise BadKeyError(
            key,
            f"{spell_duration(length)} does not divide the {spell_duration(earlier.block)} block "
            f'of "{earlier.name}". Blocks must nest, so choose a length that does.',
        )

"""Net demand as users write it: a forecast and the revisions that it will undergo, or a tree."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, ValidationInfo, model_validator

from rld_opt.errors import InputError, located, suggest
from rld_opt.model.network_keys import JointRevision, profile_or_by_bus, with_forecast
from rld_opt.model.spec import BadKeyError, Spec, under_key
from rld_opt.probability.distributions import Discrete, Distribution, IndependentSum, normal, total
from rld_opt.probability.from_scipy import from_scipy, named
from rld_opt.trees.tree import Tree
from rld_opt.values import Fraction, is_list, non_negative, number, profile

TREE_KEYS = ("tree", "paths", "known_at", "branches", "delay")


def as_distribution(value: Any) -> Distribution:
    """The distribution that a number, samples, a TOML table or a SciPy object stands for."""
    if isinstance(value, Distribution):
        return value
    if hasattr(value, "cdf") or hasattr(value, "pdf"):
        return from_scipy(value)
    if is_list(value):
        return Discrete(value)
    if not isinstance(value, Mapping):
        return Discrete([number(value)])
    keys = dict(value)
    if "times" in keys:
        with located("times"):
            factor = non_negative(keys.pop("times"))
        return as_distribution(keys).scaled(factor)
    if "distribution" in keys:
        family = keys.pop("distribution")
        return from_scipy(family) if hasattr(family, "cdf") and not keys else named(family, keys)
    if set(keys) == {"sum"} and is_list(keys["sum"]) and len(keys["sum"]):
        return total(map(as_distribution, keys["sum"]))
    if "values" in keys and set(keys) <= {"values", "probabilities"}:
        return Discrete(**keys)
    known = ["values", "probabilities", "distribution", "sum", "times"]
    unknown = [f'unknown key "{key}". {suggest(key, known)} ' for key in keys if key not in known]
    raise InputError(
        f"{''.join(unknown[:1])}Write a distribution as {{ values = [...] }}, "
        '{ distribution = "laplace", scale = 40 } or { sum = [...] }.'
    )


class Sum(IndependentSum):
    """A revision that is the sum of independent parts, such as forecast error and outages."""

    def __init__(self, *parts: Any) -> None:
        if not parts:
            raise InputError("a sum needs at least one part.")
        merged = total(map(as_distribution, parts))
        super().__init__(merged.parts if isinstance(merged, IndependentSum) else [merged])


def _revision(value: Any) -> Distribution | JointRevision:
    if JointRevision.is_spelt_by(value):
        return JointRevision(**value)
    return value if isinstance(value, JointRevision) else as_distribution(value)


def _error_std(value: Any) -> float | tuple[float, ...]:
    checked = profile(value)
    non_negative(np.min(checked))
    return checked


def _per_market(convert: Any) -> PlainValidator:
    """One entry per market: a list in market order, or a table keyed by market name."""

    def validate(value: Any) -> Any:
        if value is None:
            return None
        if hasattr(value, "to_dict") and all(isinstance(key, str) for key in value.keys()):  # noqa: SIM118
            value = dict(value.items())
        if not (isinstance(value, Mapping) or is_list(value)):
            value = [value]
        keyed = isinstance(value, Mapping)
        entries = {}
        for key, entry in value.items() if keyed else enumerate(value, 1):
            with under_key(key):
                entries[key] = convert(entry)
        return entries if keyed else tuple(entries.values())

    return PlainValidator(validate)


class Forecast(Spec):
    """Net demand expected at the first market, in MW for each period, and how it may change.

    Give `error_std`, the normal error still left at each market, or `revisions`, the probability
    distribution of the forecast update from each market to the next. With neither, the model's
    history supplies them.

    On a network, `forecast` is a table by bus, and a revision is
    `{"values": {bus: [...]}, "probabilities": [...]}`.
    """

    positional = "forecast"
    forecast: Annotated[Any, PlainValidator(profile_or_by_bus)] = None
    error_std: Annotated[Any, _per_market(_error_std)] = None
    revisions: Annotated[Any, _per_market(_revision)] = None
    correlation: Fraction | None = None
    """Of a revision with the same revision an hour later. Only linked periods depend on it."""

    if TYPE_CHECKING:

        def __init__(
            self,
            forecast: Any = None,
            *,
            error_std: Any = None,
            revisions: Any = None,
            correlation: float | None = None,
        ) -> None: ...

    @model_validator(mode="after")
    def _one_kind_of_uncertainty(self) -> Self:
        if self.error_std is not None and self.revisions is not None:
            raise InputError("error_std and revisions say the same thing. Keep one of them.")
        return self

    @property
    def uncertain(self) -> bool:
        """Whether the revisions are given here."""
        return self.error_std is not None or self.revisions is not None

    def in_order(self, markets: Sequence[str]) -> Self:
        """The same, with any table keyed by market name put in market order."""
        key = "revisions" if self.error_std is None else "error_std"
        given = getattr(self, key)
        if isinstance(given, Mapping):
            if unknown := [name for name in given if name not in markets]:
                reason = f'there is no market "{unknown[0]}". {suggest(unknown[0], markets)}'
                raise BadKeyError(f"demand.{key}", reason)
            if missing := [name for name in markets if name not in given]:
                raise BadKeyError(f"demand.{key}", f'"{missing[0]}" has no entry. Add one.')
            return self.replace(**{key: [given[name] for name in markets]})
        if given is not None and len(given) != len(markets):
            entries = "is 1 entry" if len(given) == 1 else f"are {len(given)} entries"
            count = f"{len(markets)} market{'s' * (len(markets) > 1)}"
            reason = f"there {entries} for {count}. Give one for each."
            raise BadKeyError(f"demand.{key}", reason)
        return self

    def distributions(self, markets: Sequence[str]) -> tuple[tuple[Distribution, ...], ...]:
        """For each market, its revision: one distribution, or one per block of the first market."""
        if self.revisions is not None:
            return tuple(revision.by_block for revision in self.revisions)
        left = np.array(np.broadcast_arrays(*map(np.atleast_1d, self.error_std), 0.0))
        for market, block in np.argwhere(left[1:] > left[:-1] * (1 + 1e-12))[:1]:
            where = f" in block {block + 1}" if left.shape[1] > 1 else ""
            raise BadKeyError(
                "demand.error_std",
                f'the error grows{where} from {left[market, block]:g} MW at "{markets[market]}" to '
                f'{left[market + 1, block]:g} MW at "{markets[market + 1]}". Give the error still '
                "left at each market, which can only shrink towards delivery.",
            )
        resolved = np.sqrt(np.maximum((left[:-1] - left[1:]) * (left[:-1] + left[1:]), 0))
        shared = {std: normal(std) for std in set(resolved.ravel().tolist())}
        return tuple(tuple(shared[std] for std in row) for row in resolved.tolist())


def as_demand(value: Any, info: ValidationInfo) -> Forecast | Tree:
    """What the `[demand]` table, or its like in Python, stands for."""
    if isinstance(value, Forecast | Tree):
        return value
    if hasattr(value, "in_edges"):
        return Tree.from_networkx(value)
    if not isinstance(value, Mapping):
        raise InputError(f"{value!r:.60} does not fit here. Give a Forecast, a Tree or their keys.")
    known = [*TREE_KEYS, *Forecast.model_fields]
    if unknown := [key for key in value if key not in known]:
        raise BadKeyError(unknown[0], f"unknown key. {suggest(unknown[0], known)}")
    if "tree" in value and isinstance(value.get("forecast"), Mapping):
        tree = as_demand({key: value[key] for key in value if key != "forecast"}, info)
        assert isinstance(tree, Tree)
        return with_forecast(tree, value["forecast"])
    source = next((key for key in ("tree", "paths") if key in value), None)
    own = {None: Forecast.model_fields, "tree": ("tree", "known_at"), "paths": TREE_KEYS[1:]}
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

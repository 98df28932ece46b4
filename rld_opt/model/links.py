"""What links periods and scenarios: storage, a ramp limit and risk aversion."""

import math
from collections.abc import Sequence
from typing import Self

from pydantic import model_validator

from rld_opt.model.spec import BadKeyError, Spec
from rld_opt.values import Fraction, Limit, NonNegative, Number


class Storage(Spec):
    """A store of `energy` MWh, run with what is known at the last market's close.

    It charges and discharges at up to `power` MW, and starts with `initial` MWh. Where a model has
    several, each needs a `name`, which its columns in the results carry: `stored_NAME`.
    """

    name: str = ""
    energy: NonNegative
    power: Limit = math.inf
    efficiency: Fraction = 1.0
    """Of the round trip, charged on the way in."""
    initial: NonNegative = 0.0
    holding_cost: Number = 0.0
    """Per MWh and hour, on the level after each period."""

    @model_validator(mode="after")
    def _starts_within_its_size(self) -> Self:
        if self.initial > self.energy:
            reason = f"{self.initial:g} MWh do not fit into {self.energy:g}. Lower it."
            raise BadKeyError("initial", reason)
        return self

    def column(self, quantity: str) -> str:
        """What results and the LP call its "stored", "charge" or "discharge"."""
        return f"{quantity}_{self.name}" if self.name else quantity


def most_power(store: Storage, hours: float) -> tuple[float, float]:
    """The most MW that `store` charges, and discharges, in a period of that many `hours`.

    A period fills or empties it at most once, or a store of no size could burn any surplus.
    """
    most_out = store.energy / hours
    most_in = most_out / store.efficiency if store.efficiency else math.inf if most_out else 0
    return min(store.power, most_in), min(store.power, most_out)


def has_room(stores: Sequence[Storage]) -> bool:
    """Whether any of the stores can move energy."""
    return any(store.energy and store.power for store in stores)


def check_store_names(stores: Sequence[Storage]) -> None:
    """Several stores must be told apart."""
    names = [store.name for store in stores]
    for count, name in enumerate(names if len(names) > 1 else (), 1):
        if not name:
            raise BadKeyError(f"storage.{count}.name", "each of several stores needs one. Add it.")
        if names.count(name) > 1:
            raise BadKeyError(f"storage.{name}", "two stores have this name. Rename one.")


class Ramp(Spec):
    """Bought supply changes by at most `limit` MW from one period to the next."""

    positional = "limit"
    limit: Limit
    initial: Number | None = None
    """The MW bought for the period before the first. Without it, the first period is free."""


class RiskAversion(Spec):
    """Minimise (1 - weight) x the mean cost + weight x its mean in the worst `tail_probability`."""

    weight: Fraction
    tail_probability: Fraction

    @model_validator(mode="after")
    def _has_a_tail(self) -> Self:
        if self.tail_probability == 0:
            raise BadKeyError("tail_probability", "a tail of 0 has no mean. Give one such as 0.05.")
        return self

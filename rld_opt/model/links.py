"""What links periods and scenarios: storage, a ramp limit and risk aversion."""

import math
from typing import Self

from pydantic import model_validator

from rld_opt.model.spec import BadKeyError, Spec
from rld_opt.values import Fraction, Limit, NonNegative, Number


class Storage(Spec):
    """A store of `energy` MWh, run with what is known at the last market's close."""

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


class Ramp(Spec):
    """Bought supply changes by at most `limit` MW from one period to the next."""

    positional = "limit"
    limit: Limit


class RiskAversion(Spec):
    """Minimise (1 - weight) x the mean cost + weight x its mean in the worst `tail_probability`."""

    weight: Fraction
    tail_probability: Fraction

    @model_validator(mode="after")
    def _has_a_tail(self) -> Self:
        if self.tail_probability == 0:
            raise BadKeyError("tail_probability", "a tail of 0 has no mean. Give one such as 0.05.")
        return self

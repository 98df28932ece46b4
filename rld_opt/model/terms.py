"""What holds at delivery: the price of an imbalance, and the reliability limits."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

from pydantic import model_validator

from rld_opt.errors import InputError
from rld_opt.model.market import Purchase, Sale
from rld_opt.model.spec import BadKeyError, Spec
from rld_opt.probability.distributions import Distribution
from rld_opt.values import Fraction, Number, Profile


class Penalty(Spec):
    """The cost per MWh of unserved demand and of over-generation: a number, or one per period.

    In their place, `function` is any g(demand, supply) that is convex in supply, per hour.
    """

    shortfall: Profile = 0.0
    surplus: Profile = 0.0
    function: Callable[..., Any] | None = None

    if TYPE_CHECKING:

        def __init__(
            self, *, shortfall: Any = 0, surplus: Any = 0, function: Any = None
        ) -> None: ...

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.function and len(self.given()) > 1:
            raise InputError("a function is the whole penalty. Add shortfall and surplus into it.")
        return self


class Settlement(Spec):
    """A trader's penalty: a shortfall is bought at `buy`, and a surplus is paid at `sell`."""

    buy: Purchase | None = None
    sell: Sale | None = None

    if TYPE_CHECKING:

        def __init__(self, *, buy: Any = None, sell: Any = None) -> None: ...


class TailLimit(Spec):
    """In the worst `tail_probability` of outcomes, the mean shortfall is at most `mw`."""

    tail_probability: Fraction
    mw: Number


class Reliability(Spec):
    """Limits that hold at every close of the last market, given what is known then."""

    max_lolp: Fraction | None = None
    """The chance of a shortfall (equation 14)."""
    max_crar: TailLimit | None = None
    """The conditional reserve at risk (equation 19)."""
    max_surplus_probability: Fraction | None = None

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            max_lolp: float | None = None,
            max_crar: Any = None,
            max_surplus_probability: float | None = None,
        ) -> None: ...

    def margins(self, error: Distribution) -> tuple[float, float]:
        """The least and the most supply above the forecast, with `error` still to come."""
        floor, cap = -math.inf, math.inf
        if self.max_lolp is not None:
            floor = _finite("max_lolp", error.upper(self.max_lolp), 1)
        if crar := self.max_crar:
            worst = _finite("max_crar.tail_probability", error.tail_mean(crar.tail_probability), 1)
            floor = max(floor, worst - crar.mw)
        if self.max_surplus_probability is not None:
            cap = _finite("max_surplus_probability", error.lower(self.max_surplus_probability), -1)
        return floor, cap


def _finite(key: str, margin: float, direction: int) -> float:
    if direction * margin == math.inf:
        raise BadKeyError(
            f"reliability.{key}",
            "0 asks for certainty, but the error after the last market is unbounded, so no "
            "position is enough. Give a small chance such as 0.001, or a bounded last revision.",
        )
    return margin

"""A market as users write it: when it closes, its blocks, and its prices in every form."""

import math
from collections.abc import Callable, Mapping
from datetime import timedelta
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import PlainValidator, model_validator

from rld_opt.errors import InputError, located
from rld_opt.model.clock import Closes
from rld_opt.model.network_keys import or_by_generator
from rld_opt.model.spec import BadKeyError, Spec
from rld_opt.values import (
    HOUR,
    Duration,
    Profile,
    each,
    is_list,
    limit,
    non_negative,
    number,
    spell_duration,
)

BUY, SELL = 1, -1
Step = tuple[float, float]


def _each(check: Callable[[Any], float]) -> PlainValidator:
    """A number, or one for each block."""

    def validate(value: Any) -> float | tuple[float, ...]:
        return each(value, check) if is_list(value) and len(value) else check(value)

    return PlainValidator(validate)


def _slope(value: Any) -> float:
    if (slope := number(value)) < 0:
        raise InputError(
            f"{slope:g} is negative, so the cost is not convex. Give by how much the price "
            "worsens per MW: zero or more, for a sale too."
        )
    return slope


def _steps(value: Any) -> tuple[Step, ...]:
    rows = value.to_numpy() if hasattr(value, "to_numpy") else value
    if not (is_list(rows) and len(rows) and all(is_list(row) and len(row) == 2 for row in rows)):
        raise InputError("give each step as [MW, price], such as [[100, 60], [inf, 140]].")
    steps = []
    for count, (width, price) in enumerate(rows, 1):
        with located(f"step {count}"):
            steps.append((limit(width), number(price)))
    if any(math.isinf(width) for width, _ in steps[:-1]):
        raise InputError("a step after one of width inf is never reached. Put inf last.")
    return tuple(steps)


Limits = Annotated[Any, or_by_generator(limit)]
Slopes = Annotated[float | tuple[float, ...], _each(_slope)]


class Offer(Spec):
    """One side of a market: a `price`, a merit order of `steps`, a `series` or a `function`.

    `limit` caps the MW, and `slope` worsens the marginal price per MW. `function` gives the
    money for an hour of q MW: a convex cost for a purchase, a concave revenue for a sale.

    On a network there is no price: each generator trades at its own marginal cost plus `plus`,
    at most `limit` MW, on capacity bought in the first market at `reserve` per MW and hour. Each
    may be a table by the generator's row, and one for `plus` opens only the rows that it names.
    """

    positional = "price"
    price: Profile | None = None
    steps: Annotated[tuple[Step, ...], PlainValidator(_steps)] | None = None
    series: str | None = None
    function: Callable[..., Any] | None = None
    limit: Limits = math.inf
    slope: Slopes = 0.0
    plus: Annotated[Any, or_by_generator(number)] = 0.0
    """A spread on top of `series`, or on every price of `steps`."""
    paid: str | None = None
    """The series at which a backtest settles, and which no decision sees."""
    reserve: Annotated[Any, or_by_generator(non_negative, lists=False)] = 0.0

    if TYPE_CHECKING:

        def __init__(self, price: Any = None, **keys: Any) -> None: ...

    @property
    def is_by_generator(self) -> bool:
        """Whether it has no price of its own, as on a network."""
        return all(form is None for form in (self.price, self.steps, self.series, self.function))

    def given(self) -> dict[str, Any]:
        # On a network, `plus = 0` is what opens the side.
        return ({"plus": self.plus} if self.is_by_generator else {}) | super().given()

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.is_by_generator and {"plus", "reserve"} & self.model_fields_set:
            return self
        given = self.given()
        forms = [key for key in ("price", "steps", "series", "function") if key in given]
        if len(forms) != 1:
            found = f"{' and '.join(forms)} exclude each other" if forms else "there is no price"
            raise InputError(f"{found}. Give one of price, steps and series, or on a network plus.")
        for key in (key for key in given if key == "reserve" or isinstance(given[key], Mapping)):
            raise BadKeyError(key, f"this is for a network's generators. Remove it, or {forms[0]}.")
        if "slope" in given and forms[0] in ("steps", "function"):
            raise BadKeyError("slope", f"it does not go with {forms[0]}. Remove one of them.")
        if self.function and (is_list(self.limit) or {"plus", "paid"} & set(given)):
            raise InputError("a function takes one limit and no other key.")
        return self

    def check_order(self, sign: int) -> None:
        """Refuse a merit order whose cost is not convex."""
        prices = [price for width, price in self.steps or () if width]
        for before, after in pairwise(prices):
            if sign * (after - before) < 0:
                moves, first = ("falls", "cheapest") if sign == BUY else ("rises", "dearest")
                raise InputError(
                    f"the price in steps {moves} from {before:g} to {after:g}, so the cost is "
                    f"not convex. Put the {first} step first."
                )


def _side(sign: int) -> PlainValidator:
    def validate(value: Any) -> Offer:
        if isinstance(value, Mapping):
            value = Offer(**value)
        elif callable(value):
            value = Offer(function=value)
        elif not isinstance(value, Offer):
            try:
                value = Offer(value)
            except BadKeyError as error:
                raise InputError(error.reason or error.key) from None
        offer: Offer = value
        offer.check_order(sign)
        return offer

    return PlainValidator(validate)


Purchase = Annotated[Offer, _side(BUY)]
Sale = Annotated[Offer, _side(SELL)]


class Market(Spec):
    """A market that trades blocks of length `block`, and closes `lead` before each one starts.

    An auction for a whole day takes `closes="D-1 12:00"` in place of `lead`. `buy` and `sell`
    are a price per MWh, one per block, an `Offer` or its keys, or a function of the MW traded.
    A side that is left out is closed.
    """

    positional = "name"
    name: str
    lead: Duration | None = None
    closes: Annotated[Closes, PlainValidator(Closes.parse)] | None = None
    block: Duration = HOUR
    buy: Purchase | None = None
    sell: Sale | None = None

    if TYPE_CHECKING:

        def __init__(
            self,
            name: str,
            *,
            lead: str | timedelta | None = None,
            closes: str | Closes | None = None,
            block: str | timedelta = HOUR,
            buy: Any = None,
            sell: Any = None,
        ) -> None: ...

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if not self.name.strip():
            raise BadKeyError("name", "it is empty. Give the market a name.")
        if (self.lead is None) == (self.closes is None):
            raise InputError('say when it closes, by either lead = "1h" or closes = "D-1 12:00".')
        if self.lead is not None and self.lead < timedelta(0):
            reason = f'{spell_duration(self.lead)} is after delivery. Give "0h" or more.'
            raise BadKeyError("lead", reason)
        if self.block <= timedelta(0):
            raise BadKeyError("block", 'it has no length. Give one, such as "15min".')
        return self

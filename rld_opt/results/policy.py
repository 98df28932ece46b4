"""What a solved model tells a trader to do in any situation."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from rld_opt.arrays import Floats, Ints
from rld_opt.errors import InputError, located
from rld_opt.values import array, is_list, number


class Band(NamedTuple):
    """The positions, in MW, between which no trade pays. Infinite where a side never trades."""

    buy_threshold: Any
    sell_threshold: Any


class _Rule(Protocol):
    """One market's optimal trades, with an entry for each block or decision."""

    @property
    def band(self) -> Band: ...
    def target(self, position: Any, entries: Any) -> Floats: ...
    def value(self, position: Any, entries: Any) -> Floats: ...


class Policy:
    """The optimal trade in each market, from what is known when it closes.

    A model with revisions takes the latest `forecast`: a number for the mean of the block, which
    moves all its periods alike, or one per period of the horizon, whose shape then counts too. A
    model with a tree takes the `node` that has been reached. `block` counts from 0.
    """

    def _find(self, name: str, block: Any, forecast: Any, node: Any) -> tuple[_Rule, Ints, Any]:
        """A market's rule, the entries asked for, and how far the forecast is above its own."""
        raise NotImplementedError

    def trade(
        self,
        market: str,
        *,
        position: ArrayLike,
        forecast: ArrayLike | None = None,
        node: Any = None,
        block: int | None = None,
    ) -> Any:
        """The smallest optimal purchase in MW, negative for a sale (equations 48 and 49).

        Without `block`, in a market that has several, the answer has an entry for each.
        """
        rule, entries, moved = self._find(market, block, forecast, node)
        held = megawatts("position", position, entries + moved) - moved
        return _plain(rule.target(held, entries) - held)

    def band(
        self,
        market: str,
        *,
        forecast: ArrayLike | None = None,
        node: Any = None,
        block: int | None = None,
    ) -> Band:
        """The thresholds (Theorem 2)."""
        rule, entries, moved = self._find(market, block, forecast, node)
        return Band(*(_plain(edge[entries] + moved) for edge in rule.band))

    def marginal_value(
        self,
        market: str,
        *,
        position: ArrayLike,
        forecast: ArrayLike | None = None,
        node: Any = None,
        block: int | None = None,
    ) -> Any:
        """What one more MWh is worth to one who leaves this market with `position` MW."""
        rule, entries, moved = self._find(market, block, forecast, node)
        held = megawatts("position", position, entries + moved) - moved
        return _plain(rule.value(held, entries))


def megawatts(key: str, given: Any, against: Any) -> Floats:
    """`given` as an array that is finite and fits the shape of `against`."""
    with located(key):
        values = (
            array(np.ravel(given)).reshape(np.shape(given)) if is_list(given) else number(given)
        )
        try:
            np.broadcast_shapes(np.shape(values), np.shape(against))
        except ValueError:
            raise InputError(
                f"{np.shape(values)[-1]} values do not fit {np.shape(against)[-1]} blocks. "
                "Give one number, or one for each."
            ) from None
    return np.asarray(values, float)


def _plain(values: Any) -> Any:
    return float(values) if np.ndim(values) == 0 else values

"""What a solved model tells a trader to do in any situation."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from numpy.typing import ArrayLike


class Band(NamedTuple):
    """The positions, in MW, between which no trade pays. Infinite where a side never trades."""

    buy_threshold: Any
    sell_threshold: Any


class Policy(ABC):
    """The optimal trade in each market, from what is known when it closes.

    A model with revisions takes the latest `forecast`: a number for the mean of the block, which
    moves all its periods alike, or one per period of the horizon, whose shape then counts too. A
    model with a tree takes the `node` that has been reached. `block` counts from 0.
    """

    @abstractmethod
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

    @abstractmethod
    def band(
        self,
        market: str,
        *,
        forecast: ArrayLike | None = None,
        node: Any = None,
        block: int | None = None,
    ) -> Band:
        """The thresholds (Theorem 2)."""

    @abstractmethod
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

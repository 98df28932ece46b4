"""What a market offers, as arrays: ladders of steps that get worse the more is traded."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints
from rld_opt.model.market import BUY as BUY
from rld_opt.model.market import SELL as SELL
from rld_opt.probability.rows import distinct

_FEW_STEPS = 4
"""Up to here, a pass over each step is faster than a search among them."""


@dataclass(frozen=True, eq=False)
class Ladder:
    """One side of a market. Arrays have a row per case, or one for all, and a column per step.

    A step is `width` MW wide. Its marginal price starts at `price`, and worsens by `slope` per
    MW: up for a purchase, down for a sale. A closed side has no steps, or steps of no width.
    """

    sign: int
    price: Floats
    width: Floats
    slope: Floats
    function: Callable[[Floats], Floats] | None = None
    """The cost of an hour by the MW traded, where one row of steps stands for a Python function."""

    @staticmethod
    @cache
    def closed(sign: int) -> "Ladder":
        none = np.zeros((1, 0))
        return Ladder(sign, none, none, none)

    @staticmethod
    def flat(sign: int, price: Floats) -> "Ladder":
        column = price.reshape(-1, 1)
        return Ladder(sign, column, np.full(column.shape, np.inf), np.zeros(column.shape))

    @property
    def rows(self) -> int:
        return int(self.price.shape[0])

    @property
    def steps(self) -> int:
        return int(self.price.shape[1])

    def take(self, rows: Ints) -> "Ladder":
        """The given rows. A ladder with one row for all stays so."""
        if self.rows == 1:
            return self
        price, width, slope = (each.take(rows, 0) for each in (self.price, self.width, self.slope))
        return Ladder(self.sign, price, width, slope, self.function)

    @cached_property
    def start(self) -> Floats:
        """The MW before each step."""
        before = np.zeros(self.width.shape)
        np.cumsum(self.width[:, :-1], axis=1, out=before[:, 1:])
        return before

    @cached_property
    def capacity(self) -> Floats:
        return np.asarray(self.width.sum(axis=1))

    @cached_property
    def best_price(self) -> Floats:
        """The price of the first MW: infinitely bad on a closed side."""
        return self._best_of(self.width > 0)

    @cached_property
    def unlimited_price(self) -> Floats:
        """The price at which any amount trades: infinitely bad where there is none."""
        return self._best_of(np.isinf(self.width) & (self.slope == 0))

    def _best_of(self, steps: Flags) -> Floats:
        if self.steps == 1:
            return np.where(steps, self.price, self.sign * np.inf)[:, 0]
        best = np.minimum if self.sign == BUY else np.maximum
        return np.asarray(best.reduce(self.price, axis=1, where=steps, initial=self.sign * np.inf))

    @cached_property
    def is_sloped(self) -> bool:
        return bool(np.count_nonzero(self.slope))

    @cached_property
    def is_flat(self) -> bool:
        """Whether every row is closed, or has one price for any amount."""
        return not (self.steps and np.count_nonzero(self.best_price != self.unlimited_price))

    @cached_property
    def _money_before(self) -> Floats:
        price, width, slope = self.price[:, :-1], self.width[:, :-1], self.slope[:, :-1]
        whole = width * (price + self.sign * slope * width / 2)
        return np.hstack([np.zeros((self.rows, 1)), np.cumsum(whole, axis=1)])

    def _step(self, quantity: Floats) -> tuple[Ints | int, Ints]:
        """The row and the column of the last step that starts at or before `quantity`."""
        if self.rows == 1:
            return 0, np.searchsorted(self.start[0, 1:], quantity, side="right")
        row = np.arange(self.rows)
        step = np.zeros(np.broadcast_shapes(row.shape, quantity.shape), np.intp)
        for power in reversed(range((self.steps - 1).bit_length())):
            probe = np.minimum(step + 2**power, self.steps - 1)
            step = np.where(self.start[row, probe] <= quantity, probe, step)
        return row, step

    def money(self, quantity: Floats) -> Floats:
        """What is paid or received for `quantity` MW over an hour."""
        if self.steps > _FEW_STEPS:
            at = self._step(quantity)
            part = quantity - self.start[at]
            rest = part * (self.price[at] + self.sign * self.slope[at] * part / 2)
            return np.asarray(self._money_before[at] + rest)
        money = np.zeros(quantity.shape)
        for k in range(self.steps):
            part = quantity
            if self.steps > 1:
                part = np.clip(quantity - self.start[:, k], 0, self.width[:, k])
            money += part * self.price[:, k]
            if self.is_sloped:
                money += self.sign * self.slope[:, k] * part * part / 2
        return money

    def onward(self, quantity: Floats) -> tuple[Floats, Floats, Floats]:
        """The price of the next MW after `quantity`, its slope, and the MW left in its step."""
        at = self._step(quantity)
        part = quantity - self.start[at]
        return (
            self.price[at] + self.sign * self.slope[at] * part,
            self.slope[at],
            self.width[at] - part,
        )

    def repriced(self, rows: Ints, price: Floats) -> "Ladder":
        """Those rows, each moved so that it starts at its `price`, unless that is NaN."""
        given: Flags = ~np.isnan(price)
        if not self.steps:
            opened = Ladder.flat(self.sign, np.where(given, price, 0))
            return replace(opened, width=np.where(given, np.inf, 0)[:, None])
        own = self.take(rows)
        moved = np.where(given[:, None], price[:, None] + (own.price - own.price[:, :1]), own.price)
        width, slope = (np.broadcast_to(table, moved.shape) for table in (own.width, own.slope))
        return Ladder(self.sign, moved, width, slope)


@dataclass(frozen=True, eq=False)
class Offers:
    """Both sides of a market. The penalty is one too: a shortfall is bought, a surplus sold."""

    buy: Ladder
    sell: Ladder
    fixed: Floats
    """The cost of an hour with no trade, by row."""

    @cached_property
    def rows(self) -> int:
        return max(self.buy.rows, self.sell.rows, self.fixed.size)

    @cached_property
    def is_flat(self) -> bool:
        return self.buy.is_flat and self.sell.is_flat

    @property
    def is_linear(self) -> bool:
        """Whether the cost is one price times the energy, on either side."""
        return self.is_flat and not (self.buy.function or self.sell.function)

    @property
    def is_sloped(self) -> bool:
        return self.buy.is_sloped or self.sell.is_sloped

    @property
    def has_few_prices(self) -> bool:
        """Whether both sides are a few flat steps."""
        return not self.is_sloped and max(self.buy.steps, self.sell.steps) <= _FEW_STEPS

    @cached_property
    def crossed(self) -> Flags:
        """The rows in which it pays to buy and to sell at once."""
        return self.sell.best_price > self.buy.best_price

    def take(self, rows: Ints) -> "Offers":
        if self.rows == 1:
            return self
        fixed = self.fixed if self.fixed.size == 1 else self.fixed[rows]
        return Offers(self.buy.take(rows), self.sell.take(rows), fixed)

    def distinct(self) -> tuple["Offers", Ints]:
        """The rows that differ, and which of them each row is."""
        if self.rows == 1:
            return self, np.zeros(1, np.intp)
        tables = [self.fixed[:, None]]
        for side in (self.buy, self.sell):
            tables += [side.price, side.width, side.slope]
        first, which = distinct(*(table for table in tables if len(table) > 1))
        return self.take(first), which

    def split(self, trade: Floats) -> tuple[Floats, Floats]:
        """The MW bought and sold for a net `trade`: both at once where the prices cross."""
        bought, sold = np.maximum(trade, 0), np.maximum(-trade, 0)
        if not np.count_nonzero(self.crossed):
            return bought, sold
        gap = np.maximum(self.sell.best_price - self.buy.best_price, 0)
        steepness = self.buy.slope[:, -1] + self.sell.slope[:, -1]
        most = self.buy.start[:, -1] + self.sell.start[:, -1]
        most = most + gap / np.where(steepness > 0, steepness, np.inf)
        capacity = np.minimum(self.buy.capacity, self.sell.capacity)
        low = np.zeros(trade.shape)
        high = low + np.where(np.isinf(capacity), most, capacity)
        # Each round goes straight to where the prices meet or a step ends, then halves the rest.
        for _ in range(56):
            if not (more := self._more_of_both(bought + low, sold + low)).any():
                break
            low = np.minimum(low + more, high)
            both = (low + high) / 2
            pays = self._more_of_both(bought + both, sold + both) > 0
            low, high = np.where(pays, both, low), np.where(pays, high, both)
        return bought + low, sold + low

    def _more_of_both(self, bought: Floats, sold: Floats) -> Floats:
        """The MW that it pays to buy and to sell besides, within the steps that are reached."""
        (paid, rise, buyable), (earned, fall, sellable) = (
            self.buy.onward(bought),
            self.sell.onward(sold),
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            more = np.minimum((earned - paid) / (rise + fall), np.minimum(buyable, sellable))
        return np.where(earned - paid > 1e-14 * np.abs(paid), np.maximum(more, 0), 0)

    def cost(self, trade: Floats) -> Floats:
        """The cost of a net `trade` over an hour. Limits are not checked."""
        return self.cost_of(*self.split(trade))

    def cost_of(self, bought: Floats, sold: Floats) -> Floats:
        return self.buy.money(bought) - self.sell.money(sold) + self.fixed

    def miss(self, bought: Floats, sold: Floats) -> Floats:
        """How far the money for an hour is from that of the Python functions behind the steps."""
        miss = np.zeros(bought.shape)
        for side, quantity in ((self.buy, bought), (self.sell, sold)):
            if side.function:
                exact = side.function(quantity) - side.function(np.zeros(1))
                miss += np.abs(exact - side.sign * side.money(quantity))
        return miss

"""Paths of net demand, drawn or recorded, and what a policy's trades along them come to."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rld_opt.arrays import Flags, Floats, Ints, frozen
from rld_opt.errors import InputError
from rld_opt.model.model import Model
from rld_opt.problem.horizon import lay_out
from rld_opt.problem.offers import Offers

Scalar = TypeVar("Scalar", bound=np.generic)
_NO_POWER = 1e-9
"""An imbalance or a breach below this share of the model's powers is rounding."""


@dataclass(frozen=True, eq=False)
class Situation:
    """What is known when a market closes, for many blocks at once. Powers are in MW.

    The arrays have one shape, and each entry is a separate decision. Use an entry only for its own
    answer: in a backtest, its neighbours lie in the future.
    """

    market: str
    """The name of the market that closes."""
    position: Floats
    """What is held before this market."""
    _paths: "Paths" = field(repr=False)
    _index: int = field(repr=False)

    @property
    def forecast(self) -> Floats:
        """The latest forecast of net demand, as the mean over the block."""
        return self._spread(self._paths.forecasts[self._index])

    @property
    def error_std(self) -> Floats:
        """The standard deviation of that forecast's error."""
        return self._spread(self._paths.error_std[self._index])

    @property
    def buy_price(self) -> Floats:
        """The price of the first MW that can be bought: `inf` where none can."""
        return self._spread(self._paths.offers[self._index].buy.best_price)

    @property
    def sell_price(self) -> Floats:
        """The price of the first MW that can be sold: `-inf` where none can."""
        return self._spread(self._paths.offers[self._index].sell.best_price)

    def _spread(self, values: Floats) -> Floats:
        return np.broadcast_to(values, self.position.shape)


Strategy = Callable[[Situation], ArrayLike]
"""A policy: the position that it wants to hold after the market."""


@dataclass(frozen=True, eq=False)
class Ledger:
    """What one policy did. The last axis of each array runs over the periods."""

    trades: tuple[Floats, ...]
    """By market: the MW bought for the block that holds the period."""
    imbalance: Floats
    """Demand minus supply in MW, with rounding set to zero."""
    cost: Floats
    breached: Flags
    """Where the last position broke a reliability limit, or the settlement's volume limit."""
    columns: Mapping[str, Floats] = field(default_factory=dict)
    """More to show for each period, such as the stored energy."""
    both_ways: tuple[Floats, ...] = ()
    """In a backtest, by market: the MW that are both bought and sold, besides the net trade."""

    @staticmethod
    def join(parts: Sequence["Ledger"]) -> "Ledger":
        """One after the other."""
        return Ledger(
            tuple(map(np.concatenate, zip(*(part.trades for part in parts), strict=True))),
            np.concatenate([part.imbalance for part in parts]),
            np.concatenate([part.cost for part in parts]),
            np.concatenate([part.breached for part in parts]),
            {
                name: np.concatenate([part.columns[name] for part in parts])
                for name in parts[0].columns
            },
            tuple(map(np.concatenate, zip(*(part.both_ways for part in parts), strict=True))),
        )


@dataclass(frozen=True, eq=False)
class Paths:
    """Tuples have an entry per market. The last axis of an array runs over blocks or periods.

    Paths with the same offers are rows. Where each has its own, they lie end to end in one row.
    """

    model: Model
    initial_supply: Floats
    demand: Floats
    forecasts: tuple[Floats, ...]
    error_std: tuple[Floats, ...]
    offers: tuple[Offers, ...]
    """What decisions see. The settlement's come last."""
    floor: Floats
    """The least position that the reliability limits allow after the last market."""
    cap: Floats
    paid: tuple[Offers, ...] | None = None
    """What is really paid, where that differs from `offers`."""
    decisions: tuple[Ints, ...] = ()
    """On a tree, the decision that each block of each path comes to."""
    leaves: Ints = field(default_factory=lambda: np.empty(0, np.intp))
    """On a tree, each path's place in the last level."""
    repeats: Ints | None = None
    """On a tree, a leaf is played once however often it is drawn. This says which each draw is."""

    @staticmethod
    def of(model: Model, forecasts: Sequence[Floats], demand: Floats) -> "Paths":
        """For a model with revisions, from the forecast at each market by period."""
        horizon = lay_out(model)
        variance, error_std = np.zeros(1), []
        for market, revisions in reversed(list(enumerate(horizon.revisions))):
            variance = variance + np.array([one.std for one in revisions]) ** 2
            error_std.append(np.sqrt(variance)[horizon.revision_of_block(market) % variance.size])
        last = by_block(forecasts[-1], horizon.spans[-1])
        own = horizon.revision_of_block(-1)
        return Paths(
            model,
            horizon.initial_supply,
            demand,
            tuple(horizon.block_means(*pair) for pair in enumerate(forecasts)),
            tuple(reversed(error_std)),
            (*horizon.offers, horizon.penalty),
            last.max(axis=-1) + horizon.floor[own],
            last.min(axis=-1) + horizon.cap[own],
        )

    def play(self, strategy: Strategy) -> list[Floats]:
        """The position after each market: as near the strategy's wish as the offers allow."""
        held, positions = self.initial_supply, []
        for market in range(len(self.forecasts)):
            positions.append(held := self.step(strategy, self.situation(market, held)))
        return positions

    def situation(self, market: int, held: Floats) -> Situation:
        """What one sees who comes to `market` with the position `held`."""
        position = frozen(widened(held, self.forecasts[market].shape).view())
        return Situation(self.model.markets[market].name, position, self, market)

    def step(self, strategy: Strategy, now: Situation) -> Floats:
        """The position after one market."""
        wish = _checked(strategy(now), now.position.shape, now.market)
        held = within_reach(wish, now.position, self.offers[now._index])
        if not np.isfinite(held).all():
            raise InputError(f'the position after "{now.market}" is not finite. Return MW to hold.')
        return held

    def settle(self, positions: Sequence[Floats], other_supply: Floats | float = 0.0) -> Ledger:
        """Price the `positions` after each market, and the imbalance that they leave.

        `other_supply` is MW by period that come from elsewhere than the markets, such as a store.
        """
        horizon, shape = lay_out(self.model), self.demand.shape
        held, trades, cost = self.initial_supply, [], np.zeros(shape)
        both_ways = []
        wanted = self.demand - other_supply if np.any(other_supply) else self.demand
        for index, position in enumerate([*positions, wanted]):
            trade, held = position - widened(held, position.shape), position
            paid = (self.paid or self.offers)[index]
            cost += widened(_cost(trade, self.offers[index], paid), shape)
            trades.append(widened(trade, shape))
            if self.paid and index < len(positions):
                both_ways.append(widened(np.minimum(*self.offers[index].split(trade)), shape))
        imbalance = trades.pop()
        np.copyto(imbalance, 0, where=np.abs(imbalance) <= self._rounding)
        cost *= horizon.period_hours
        breached = self._breached(positions[-1], imbalance)
        drawn = self._as_drawn
        by_period = drawn(imbalance), drawn(cost), drawn(breached)
        return Ledger(tuple(map(drawn, trades)), *by_period, both_ways=tuple(both_ways))

    def _as_drawn(self, by_period: NDArray[Scalar]) -> NDArray[Scalar]:
        if self.repeats is None:
            return by_period
        return by_block(by_period, lay_out(self.model).periods)[self.repeats].ravel()

    @property
    def _rounding(self) -> float:
        return _NO_POWER * lay_out(self.model).scale

    def _breached(self, position: Floats, imbalance: Floats) -> Flags:
        settlement, breached = self.offers[-1], np.zeros(imbalance.shape, bool)
        if self.model.reliability:
            low, high = self.floor - self._rounding, self.cap + self._rounding
            breached |= widened((position < low) | (position > high), imbalance.shape)
        for side in (settlement.buy, settlement.sell):
            if side.capacity.min() < np.inf:
                breached |= side.sign * imbalance > side.capacity + self._rounding
        return breached

    def ledger(self, strategy: Strategy) -> Ledger:
        """What following `strategy` comes to."""
        return self.settle(self.play(strategy))


def by_block(by_period: NDArray[Scalar], span: int) -> NDArray[Scalar]:
    """With one more axis, which runs over the periods of a block."""
    return by_period.reshape(*by_period.shape[:-1], -1, span)


def widened(values: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """`values` by block, repeated for each of the finer blocks of `shape`."""
    if 1 < values.shape[-1] < shape[-1]:
        values = np.repeat(values, shape[-1] // values.shape[-1], axis=-1)
    return values if values.shape == shape else np.broadcast_to(values, shape)


def within_reach(wish: Floats, held: Floats, offers: Offers) -> Floats:
    """The position nearest to `wish` that the `offers` can make of `held`."""
    if (least := offers.sell.capacity).min() < np.inf:
        wish = np.maximum(wish, held - least)
    if (most := offers.buy.capacity).min() < np.inf:
        wish = np.minimum(wish, held + most)
    return wish


def _cost(trade: Floats, planned: Offers, paid: Offers) -> Floats:
    """For an hour. What is both bought and sold follows from the `planned` prices."""
    buy, sell = paid.buy, paid.sell
    curved = max(buy.steps, sell.steps) > 1 or buy.is_sloped or sell.is_sloped
    if curved or paid.fixed.any() or (planned.sell.best_price > planned.buy.best_price).any():
        return paid.cost_of(*planned.split(trade))
    # The same in a third of the passes over the paths, for one price on each side.
    if not (buy.steps and sell.steps):
        return np.asarray(trade * (buy.price.sum(axis=1) + sell.price.sum(axis=1)))
    cost = np.maximum(trade, 0)
    cost *= buy.price[:, 0] - sell.price[:, 0]
    cost += trade * sell.price[:, 0]
    return np.asarray(cost)


def _checked(wish: ArrayLike, shape: tuple[int, ...], market: str) -> Floats:
    try:
        return np.broadcast_to(np.array(wish, float), shape)
    except (TypeError, ValueError):
        raise InputError(
            f'the answer for "{market}" does not fit. Return the MW to hold: '
            "a number, or an array of the same shape as the position."
        ) from None

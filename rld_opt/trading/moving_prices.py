"""Bid prices where later prices follow the auction's, and so move with its clearing price."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.model.model import Model
from rld_opt.problem.horizon import lay_out
from rld_opt.replay.arbitrage import without_arbitrage

_ACCURACY = 1e-3
"""Of a bid's price, as a share of the usual prices."""


def moving_with(model: Model, market: int) -> list[str]:
    """The keys of the later offers that follow a series which this market follows."""
    own = model.markets[market]
    followed = {offer.series for offer in (own.buy, own.sell) if offer} - {None}
    return [key for key, offer in _later(model, market) if offer and offer.series in followed]


def all_move(model: Model, moving: Sequence[str]) -> bool:
    """Whether no later price stays put. Only the spreads matter then, not the clearing price."""
    return all(key in moving for key, _ in _later(model, 0))


def _later(model: Model, market: int) -> Iterator[tuple[str, Any]]:
    """The open sides of the later markets, and both sides of the imbalance, which always count."""
    for side in ("buy", "sell"):
        for later in model.markets[market + 1 :]:
            if offer := getattr(later, side):
                yield f"market.{later.name}.{side}", offer
        yield f"settlement.{side}", getattr(model.settlement, side, None)


def moved(model: Model, moving: Sequence[str], shift: Floats) -> Model:
    """`model` with the first market's prices and those in `moving` higher by `shift`, by its block.

    A price that would then pay without limit stops where it ceases to, as in a backtest.
    """
    own = model.markets[0]

    def place(key: str, sides: Any, repeats: int) -> Any:
        offers = {side: getattr(sides, side) for side in ("buy", "sell")}
        return sides.replace(
            **{
                side: offer.replace(plus=np.add(offer.plus, np.repeat(shift, repeats)))
                for side, offer in offers.items()
                if offer and not offer.function and (f"{key}.{side}" in moving or sides is own)
            }
        )

    markets = [place(f"market.{one.name}", one, own.block // one.block) for one in model.markets]
    periods = lay_out(model).spans[0]
    settlement = model.settlement and place("settlement", model.settlement, periods)
    return without_arbitrage(model.replace(markets=markets, settlement=settlement))[0]


def break_even(
    gain: Callable[[Floats], Floats], expected: Floats, limits: tuple[float, float]
) -> Floats:
    """Blocks by steps: the clearing price at which a step's `gain` is zero.

    `gain` takes a price for each block, and does not rise with it. Each call is a solve, so all
    steps share the prices that are tried. A range is halved until the gains that change sign in
    it run straight. Beyond the `limits`, the answer is infinite.
    """
    usual = float(np.abs(expected).mean()) or 1.0

    def between(low: float, high: float, at_low: Floats, at_high: Floats) -> list[Any]:
        inside = (at_low > 0) & (at_high <= 0) & np.isfinite(at_low) & np.isfinite(at_high)
        if not inside.any() or high - low < _ACCURACY * usual:
            return []
        middle = usual * float(np.sinh(np.arcsinh(np.array([low, high]) / usual).mean()))
        found = gain(np.full(expected.size, middle))
        slope = (at_high[inside] - at_low[inside]) / (high - low)
        miss = np.abs(at_low[inside] + slope * (middle - low) - found[inside])
        if (miss <= -slope * _ACCURACY * usual).all():
            return [(middle, found)]
        halves = between(low, middle, at_low, found), between(middle, high, found, at_high)
        return [*halves[0], (middle, found), *halves[1]]

    ends = [(price, gain(np.full(expected.size, price))) for price in limits]
    tried = [ends[0], *between(*limits, ends[0][1], ends[1][1]), ends[1]]
    prices, gains = (np.array(column) for column in zip(*tried, strict=True))
    paying = np.count_nonzero(gains > 0, axis=0)
    after = np.clip(paying, 1, prices.size - 1)
    above, below = (np.take_along_axis(gains, at[None], axis=0)[0] for at in (after - 1, after))
    with np.errstate(invalid="ignore", divide="ignore"):
        root = prices[after - 1] + np.diff(prices)[after - 1] * above / (above - below)
    return np.select([paying == 0, paying == prices.size], [-np.inf, np.inf], root)

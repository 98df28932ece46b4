"""Bid prices where later prices follow the auction's, and so move with its clearing price."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.learning.prices import Prices
from rld_opt.model.model import Model
from rld_opt.problem.decisions import decision_tree
from rld_opt.problem.horizon import lay_out
from rld_opt.replay.arbitrage import without_arbitrage
from rld_opt.threshold.on_tree import solve_tree
from rld_opt.threshold.policy import RevisionPolicy
from rld_opt.threshold.recursion import COARSE
from rld_opt.threshold.trade import Rule
from rld_opt.trading.situation import Progress, first_rule
from rld_opt.trees.tree import Tree

_STRAIGHT, _NARROW = 4e-3, 4e-2
"""As shares of the price: a bend that is slight, and a range that is too narrow to halve."""


def moving_with(model: Model, market: int, rest: Model) -> list[str]:
    """The offers whose price moves with that of `market`, within the horizon of `rest`."""
    if not model.follows_series or rest.start_utc is None:
        return []
    periods, span = np.arange(lay_out(rest).periods), lay_out(rest).spans[0]
    times = rest.start_utc + periods * np.timedelta64(model.period_length, "us")
    closes = rest.start_utc + rest.closing_offsets(rest.markets[0], times[::span] - times[0])
    return list(Prices(model, times).moving_with(market, periods, closes.repeat(span)))


def all_move(model: Model, moving: Sequence[str]) -> bool:
    """Whether no later price stays put. Only the spreads matter then, not the clearing price."""
    own = f"market.{model.markets[0].name}"
    later = {key for key, _ in model.offers() if key.rpartition(".")[0] != own}
    # An imbalance that has no settlement price has a fixed one: the penalty, or nothing.
    return later | {"settlement.buy", "settlement.sell"} <= set(moving)


def rule_at(model: Model, moving: Sequence[str], shift: Floats) -> Rule:
    """The first market's rule, if its prices and those in `moving` rise by `shift` in each block.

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
    model = without_arbitrage(model.replace(markets=markets, settlement=settlement))[0]
    if isinstance(model.demand, Tree) or lay_out(model).penalty_function:
        return first_rule(solve_tree(decision_tree(model)))
    return RevisionPolicy(model, COARSE).rule(0)


def break_even(
    gain: Callable[[float], Floats],
    usual: float,
    limits: tuple[float, float],
    progress: Progress | None,
) -> Floats:
    """Blocks by steps: the clearing price at which a step's `gain` is zero.

    `gain` does not rise with the price. Each call is a solve, so all steps share the prices that
    are tried. A range is halved, on a scale that is finest around the `usual` prices, until the
    gains that change sign in it run straight. Beyond the `limits`, the answer is infinite.
    """
    scale = np.arcsinh(np.divide(limits, usual))

    def between(low: float, high: float, at_low: Floats, at_high: Floats) -> list[Any]:
        inside = (at_low > 0) & (at_high <= 0) & np.isfinite(at_low) & np.isfinite(at_high)
        if progress:
            progress(int(100 * (np.arcsinh(low / usual) - scale[0]) / np.ptp(scale)), 100)
        middle = usual * float(np.sinh(np.arcsinh(np.array([low, high]) / usual).mean()))
        size = max(usual, abs(middle))
        if not inside.any() or high - low < _NARROW * size:
            return []
        found = gain(middle)
        slope = (at_high[inside] - at_low[inside]) / (high - low)
        miss = np.abs(at_low[inside] + slope * (middle - low) - found[inside])
        if (miss <= -slope * _STRAIGHT * size).all():
            return [(middle, found)]
        halves = between(low, middle, at_low, found), between(middle, high, found, at_high)
        return [*halves[0], (middle, found), *halves[1]]

    ends = [(price, gain(price)) for price in limits]
    tried = [ends[0], *between(*limits, ends[0][1], ends[1][1]), ends[1]]
    prices, gains = (np.array(column) for column in zip(*tried, strict=True))
    paying = np.count_nonzero(gains > 0, axis=0)
    after = np.clip(paying, 1, prices.size - 1)
    above, below = (np.take_along_axis(gains, at[None], axis=0)[0] for at in (after - 1, after))
    with np.errstate(invalid="ignore", divide="ignore"):
        root = prices[after - 1] + np.diff(prices)[after - 1] * above / (above - below)
    return np.select([paying == 0, paying == prices.size], [-np.inf, np.inf], root)

"""The curve to submit to an auction: the marginal value before trading (Theorem 3), in steps."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints
from rld_opt.errors import InfeasibleError, InputError, Option, located
from rld_opt.files.limits import MAX_PERIODS, check_limit
from rld_opt.problem.horizon import lay_out
from rld_opt.problem.offers import BUY, SELL
from rld_opt.threshold.trade import Rule
from rld_opt.trading.moving_prices import all_move, break_even, rule_at
from rld_opt.trading.situation import Progress, Situation
from rld_opt.values import array, number, whole

DEFAULT_STEPS = 20
_ANY_PRICE = 1e4
"""Above the price limits of the usual auctions."""
_REMOTE = 1e-3
"""By default the curve reaches every demand but those with this chance, on either side."""
_ROUNDING = 1e-10
_DIGITS = 11


@dataclass(frozen=True, eq=False)
class Bids:
    """A row per step. Within a block, the price falls and the quantity rises.

    A purchase of `quantity` MW in all is wanted at any clearing price below `price`. A sale has
    a negative quantity, and is wanted at any above it.
    """

    block: Ints
    """The block that the step belongs to."""
    price: Floats
    """A purchase is wanted below this price, and a sale above it."""
    quantity: Floats
    """The MW wanted in all at that price. A sale is negative."""
    step: Floats
    """What the row adds to the one nearer to zero: its MW as an order of its own."""
    required: Flags
    """Where a limit asks for the quantity at any price. It is bid at the edge of the range."""

    def cleared(self, price: float, *, block: int | None = None) -> float:
        """The net purchase in a block, by default the first, if the auction clears at `price`."""
        own = self.block == (self.block[:1] if block is None else block)
        accepted = self.required | (np.sign(self.step) * (self.price - price) > 0)
        return float(self.step[own & accepted].sum())


def bid_curve(
    situation: Situation,
    steps: int | None,
    cap: float | None,
    price_range: Sequence[float] | None,
    progress: Progress | None,
) -> Bids:
    """`steps` equal steps on each side that the market has, up to `cap` MW or its own limit."""
    with located(Option("steps")):
        count = whole(DEFAULT_STEPS if steps is None else steps)
    check_limit(
        count * situation.block.size, MAX_PERIODS, "bid steps", "Use fewer steps or blocks."
    )
    if cap is not None:
        with located(Option("cap")):
            if number(cap) <= 0:
                raise InputError(f"{cap:g} MW leave nothing to bid. Give a volume above zero.")
    reach = _reach(situation, count) if cap is None else cap
    sold, bought = (_edges(situation, side, count, reach) for side in (SELL, BUY))
    quantity, step, required = (
        np.hstack([sale[:, ::-1], purchase]) for sale, purchase in zip(sold, bought, strict=True)
    )
    side = np.repeat([SELL, BUY], count + 1)
    value, settled = side * np.full(quantity.shape, np.inf), _settled(situation)
    if not settled.all():
        worth = _worth(situation, quantity, side, price_range, progress)
        value = np.where(required | settled[:, None], value, worth)

    finite = np.abs(value[np.isfinite(value) & (step != 0)]).max(initial=0)
    largest = situation.horizon.price if situation.moving else finite
    lowest, highest = _price_limits(price_range, largest)
    # So that a value which equals a later market's price is not a rounding error away from it.
    value = np.round(value, _DIGITS - math.ceil(math.log10(finite or 1)))
    kept = np.where(step > 0, value >= lowest, value <= highest) & (step != 0)
    price = np.minimum.accumulate(np.where(kept, np.clip(value, lowest, highest), np.inf), axis=1)
    block = np.broadcast_to(situation.block[:, None], kept.shape)
    return Bids(block[kept], price[kept], quantity[kept], step[kept], required[kept])


def about_prices(situation: Situation) -> Iterator[str]:
    """What a bidder should know where later prices move with the clearing price."""
    same = "so the trade is the same at any price. It is bid at the edge of the price range."
    if all_move(situation.model, situation.moving):
        yield f"Every later price moves with the clearing price, {same}"
    elif _settled(situation).all():
        yield f"The guard keeps to the forecast, {same}"
    elif situation.moving:
        yield f"Along the curve, these move with the clearing price: {', '.join(situation.moving)}."


def _settled(situation: Situation) -> Flags:
    """The blocks whose trade is the same at any clearing price."""
    share = situation.guard[1] if situation.guard else np.ones(situation.block.size)
    return np.asarray((share == 0) | all_move(situation.model, situation.moving))


def _edges(situation: Situation, side: int, count: int, reach: Any) -> tuple[Floats, Floats, Flags]:
    """By block, signed quantities from zero outwards, their steps, and which a limit requires.

    Where a limit cuts the side short, quantities repeat.
    """
    rounding = _ROUNDING * situation.horizon.scale
    most = np.minimum(reach, situation.capacity(side))
    least, allowed = situation.allowed(side)
    if (beyond := np.flatnonzero(least > most + rounding)).size:
        at = int(beyond[0])
        raise InfeasibleError(
            f"a limit needs a {'purchase' if side == BUY else 'sale'} of {least[at]:,.6g} MW"
            f"{situation.where(at)}, but the bids stop at {most[at]:,.6g} MW. Raise ",
            Option("cap"),
            ".",
        )
    settled, grid = _settled(situation), np.linspace(0, most, count + 1, axis=1)
    # A trade that is the same at any price is one step.
    grid[settled, 1:] = grid[settled, -1:]
    allowed = np.where(settled, side * (situation.target - situation.position), allowed)
    least = np.where(least > rounding, least, 0)[:, None]
    allowed = np.where(allowed > rounding, allowed, 0)[:, None]
    edges = np.minimum(np.maximum(grid, least), allowed)
    return side * edges, np.diff(side * edges, prepend=0), edges <= least


def _worth(
    situation: Situation,
    quantity: Floats,
    side: Ints,
    price_range: Sequence[float] | None,
    progress: Progress | None,
) -> Floats:
    """Blocks by steps: the clearing price at which the last MW of each quantity just pays."""
    horizon, held = situation.horizon, situation.position[:, None]
    last_megawatt = held + quantity - side * _ROUNDING * horizon.scale
    beyond = np.zeros(quantity.shape)
    if situation.guard:
        # The position that the rule must want, for the guard to leave this one of it.
        plain, share = (values[:, None] for values in situation.guard)
        last_megawatt = plain + (last_megawatt - plain) / np.where(share > 0, share, 1)
        least, most = (held + own * situation.capacity(own)[:, None] for own in (SELL, BUY))
        beyond = np.select([last_megawatt < least, last_megawatt > most], [np.inf, -np.inf])

    def value(rule: Rule) -> Floats:
        return np.where(beyond, beyond, rule.value(last_megawatt, np.arange(len(held))[:, None]))

    if not situation.moving:
        return value(situation.rule)
    offers = horizon.offers[0]
    buy, sell = (np.broadcast_to(one.best_price, len(held)) for one in (offers.buy, offers.sell))
    expected = np.where(np.isfinite(buy), buy, sell)
    spread = np.outer(np.where(np.isfinite(sell), sell - expected, 0), side == SELL)

    def gain(price: float) -> Floats:
        rule = rule_at(situation.model, situation.moving, price - expected)
        return np.asarray(value(rule) - price - spread)

    lowest, highest = _price_limits(price_range, horizon.price)
    usual = float(np.abs(expected).mean()) or 1.0
    return np.asarray(break_even(gain, usual, (lowest, highest - spread.min()), progress) + spread)


def _reach(situation: Situation, count: int) -> Floats:
    """By block, a round volume that holds the trade and all but the remotest demands."""
    span, position = situation.horizon.spans[0], situation.position
    extremes = np.hstack(
        [
            np.add.outer([error.lower(_REMOTE), error.upper(_REMOTE)], forecast)
            for error, forecast in situation.errors
        ]
    ).reshape(2, -1, span)
    wanted = np.abs(situation.target - position)
    for side, extreme in ((SELL, extremes[0].min(axis=1)), (BUY, extremes[1].max(axis=1))):
        distance = np.maximum(side * (extreme - position), situation.allowed(side)[0])
        wanted = np.maximum(wanted, np.where(situation.capacity(side) > 0, distance, 0))
    step = np.maximum(wanted, 0.01 * lay_out(situation.whole or situation.model).scale) / count
    unit = 10 ** (np.floor(np.log10(step)) - 1)
    return np.asarray(np.ceil(step / unit) * unit * count)


def _price_limits(given: Sequence[float] | None, largest: float) -> tuple[float, float]:
    if given is None:
        utmost = max(_ANY_PRICE, 10.0 ** math.ceil(math.log10(2 * largest or 1)))
        return -utmost, utmost
    with located(Option("price_range")):
        limits = array(given)
        if limits.size != 2 or limits[0] >= limits[1]:
            raise InputError("give the lowest price and then the highest, such as -500 and 4000.")
    return float(limits[0]), float(limits[1])

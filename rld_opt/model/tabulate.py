"""Convex costs and penalties given as Python functions, as ladders that both solvers take."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rld_opt.errors import InputError
from rld_opt.model.offers import BUY, SELL, Ladder, Offers
from rld_opt.model.values import Floats

Function = Callable[..., Any]

_PRICE_ERROR = 4e-6
_NARROWEST = 1e-8
_NOISE = 1e-13
_MOST_STEPS, _MOST_CELLS = 1024, 1_000_000


def evaluate(function: Function, *arguments: Floats) -> Floats:
    """`function` at each element, whether it takes arrays or only numbers."""
    arrays = np.broadcast_arrays(*arguments)
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(function(*(array.copy() for array in arrays)), float)
        except Exception:
            values = np.empty(0)
        try:
            if values.shape != arrays[0].shape:
                values = np.vectorize(function, otypes=[float])(*arrays)
        except Exception as error:
            raise InputError(f"the function raised {error!r}. Make it return a number.") from error
    if not np.isfinite(values).all():
        index = np.argmin(np.isfinite(values))
        at = ", ".join(f"{array.flat[index]:g}" for array in arrays)
        raise InputError(
            f"the function gives {values.flat[index]} at {at} MW. "
            "Make it finite, or give a limit where it ends."
        )
    return values


def cost_ladder(
    function: Function, sign: int, limit: float, scale: float, rival: float
) -> tuple[Ladder, float]:
    """The ladder of a cost or a revenue, and its cost with no trade.

    Without a `limit`, the steps reach past any imbalance of a model whose powers are of size
    `scale`, and on until trading against the best price of the other side, `rival`, stops paying.
    """

    def cost(_: Any, quantity: Floats) -> Floats:
        return sign * evaluate(function, quantity)

    reach = min(limit, 2 * scale)
    for _ in range(20):
        nearly, fully = cost(0, np.array([0.999, 1]) * reach)
        if reach == limit or fully - nearly >= sign * rival * 0.001 * reach:
            break
        reach = min(limit, 2 * reach)
    if reach == 0:
        return Ladder.closed(sign), float(cost(0, np.zeros(1))[0])
    ladder, fixed = _ladder(cost, sign, 1, reach, limit - reach)
    return ladder, float(fixed[0])


def penalty_offers(function: Function, demand: Floats, scale: float) -> Offers:
    """A penalty g(d, x) as offers to cover a shortfall and take a surplus: a row per demand."""

    def side(sign: int) -> tuple[Ladder, Floats]:
        def cost(row: Any, quantity: Floats) -> Floats:
            return evaluate(function, demand[row], demand[row] - sign * quantity)

        return _ladder(cost, sign, demand.size, 2 * scale, np.inf)

    (buy, fixed), (sell, _) = side(BUY), side(SELL)
    noise = _NOISE * np.abs(fixed) / buy.width[:, 0] + 1e-7 * np.abs(buy.price[:, 0])
    if (sell.price[:, 0] > buy.price[:, 0] + noise).any():
        raise InputError("the function is not convex in supply where it meets demand.")
    np.minimum(sell.price, buy.price[:, :1], out=sell.price)
    return Offers(buy, sell, fixed)


def depends_on_demand(function: Function, low: float, high: float, scale: float) -> bool:
    """Whether g(d, x) depends on more than x - d, for a demand from `low` to `high`."""
    gaps = scale * np.geomspace(1e-4, 1, 24)
    demand = np.linspace(low, high, 17)[:, None]
    values = evaluate(function, demand, demand + np.concatenate([-gaps, [0], gaps]))
    size = np.abs(values).max(axis=0)
    return bool((np.ptp(values, axis=0) > 1e-9 * size + _NOISE * size.max()).any())


def _ladder(
    cost: Callable[[Any, Floats], Floats], sign: int, rows: int, reach: float, beyond: float
) -> tuple[Ladder, Floats]:
    """Steps that match a convex `cost(row, quantity)` at their ends, split where they miss most."""
    row = np.arange(rows)[:, None]
    ends = np.tile(reach * np.concatenate([[0, 1e-6], np.geomspace(2**-9, 1, 10)]), (rows, 1))
    values, halves = cost(row, ends), cost(row, (ends[:, 1:] + ends[:, :-1]) / 2)
    most = int(np.clip(_MOST_CELLS // rows, 64, _MOST_STEPS))
    while True:
        width = np.diff(ends)
        mean_price, slope = _marginals(ends, values, halves, sign)
        miss = np.abs((values[:, 1:] + values[:, :-1]) / 2 - slope * width**2 / 8 - halves)
        typical = np.abs(mean_price) + 0.1 * np.abs(mean_price[:, [mean_price.shape[1] // 2]])
        allowed = _PRICE_ERROR * typical * width + _NOISE * np.abs(halves)
        coarse = (miss > allowed) & (width > _NARROWEST * reach)
        count = min(int(coarse.sum(axis=1).max()), most // 16, most - width.shape[1])
        if count <= 0:
            break
        urgency = np.where(coarse, miss / (typical + 1e-300), -1 / width)
        split = np.argpartition(-urgency, count - 1)[:, :count]
        left, right = (np.take_along_axis(ends, split + side, 1) for side in (0, 1))
        middle = (left + right) / 2
        order = np.argsort(np.hstack([ends, middle]))
        ends = np.take_along_axis(np.hstack([ends, middle]), order, 1)
        values = np.hstack([values, np.take_along_axis(halves, split, 1)])
        values = np.take_along_axis(values, order, 1)
        np.put_along_axis(halves, split, cost(row, (left + middle) / 2), 1)
        halves = np.hstack([halves, np.zeros((rows, 1)), cost(row, (middle + right) / 2)])
        halves = np.take_along_axis(halves, order[:, :-1], 1)

    price = sign * (mean_price - slope * width / 2)
    width[:, -1] += beyond
    return Ladder(sign, price, width, slope, 2 * float(miss.max())), values[:, 0]


def _marginals(ends: Floats, values: Floats, halves: Floats, sign: int) -> tuple[Floats, Floats]:
    """Each step's mean marginal cost, and the steepest slope that keeps the steps in order."""
    width = np.diff(ends)
    mean = np.diff(values) / width
    noise = _NOISE * (np.abs(values[:, 1:]) + np.abs(values[:, :-1])) / width + 1e-7 * np.abs(mean)
    bulge = (halves - (values[:, 1:] + values[:, :-1]) / 2) / width > noise
    bulge[:, 1:] |= np.diff(mean) < -(noise[:, 1:] + noise[:, :-1])
    if bulge.any():
        shape = (
            "a cost must be convex" if sign == BUY else "revenue must be concave, a penalty convex"
        )
        raise InputError(
            f"the function's marginal price improves near {ends[:, 1:][bulge][0]:g} MW, "
            f"but {shape}. Give its convex envelope."
        )
    mean = np.maximum.accumulate(mean, axis=1)
    change = np.diff(mean)
    rise = np.where(change > 1e-12 * np.abs(mean[:, 1:]), change, 0) / (
        width[:, 1:] + width[:, :-1]
    )
    slope = 2 * np.hstack([rise[:, :1] * 0, np.minimum(rise[:, 1:], rise[:, :-1]), rise[:, -1:]])
    return mean, slope

"""Convex costs and penalties given as Python functions, as price steps that both solvers take."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rld_opt.arrays import Flags, Floats
from rld_opt.errors import InputError
from rld_opt.model.market import BUY, SELL

Function = Callable[..., Any]

_PRICE_ERROR = 4e-6
_NARROWEST = 1e-8
_NOISE = 1e-13
_MOST_STEPS, _MOST_CELLS = 1024, 1_000_000
_STEEPEST = 1e7
"""Steps end at this multiple of the model's prices, which dearer ones would drown in rounding."""


class Steps(NamedTuple):
    """A row for each case and a column for each step, whose price worsens by `slope` per MW."""

    price: Floats
    width: Floats
    slope: Floats
    cost: Function | None
    """The cost of an hour by the MW traded, if it is the same for every row."""


def evaluate(function: Function, *arguments: Floats, strict: bool = True) -> Floats:
    """`function` at each element, whether it takes arrays or only numbers.

    Where it has no finite value, that is refused if `strict`.
    """

    def at_numbers(*numbers: float) -> Any:
        try:
            return function(*numbers)
        except (ArithmeticError, ValueError):
            return np.nan

    arrays = np.broadcast_arrays(*arguments)
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(function(*(array.copy() for array in arrays)), float)
        except Exception:
            values = np.empty(0)
        try:
            if values.shape != arrays[0].shape:
                values = np.vectorize(at_numbers, otypes=[float])(*arrays)
        except Exception as error:
            raise InputError(
                f"the function raised {error!r}. A cost takes the MW traded, a penalty takes "
                "demand and supply, and each returns a number."
            ) from error
    if strict and not np.isfinite(values).all():
        at = [array.flat[np.argmin(np.isfinite(values))] for array in arrays]
        if len(at) == 1:
            where, fix = f"{at[0]:g} MW", "give a limit where it ends"
        else:
            where, fix = f"demand {at[0]:g} and supply {at[1]:.8g} MW", "use a reliability limit"
        raise InputError(f"the function has no finite value at {where}. Give it one, or {fix}.")
    return values


def mean_price(function: Function, quantity: float) -> float:
    """The money per MWh for a trade of `quantity` MW."""
    idle, money = evaluate(function, np.array([0, quantity]), strict=False).tolist()
    return float(money - idle) / quantity


def cost_steps(
    function: Function, sign: int, limit: float, scale: float, rival: float, price: float
) -> tuple[Steps, float]:
    """The steps of a cost or a revenue, and its cost with no trade.

    Without a `limit`, the steps reach past any imbalance of a model whose powers are of size
    `scale` and prices of size `price`, and on until trading against the best price of the other
    side, `rival`, stops paying.
    """
    cost = partial(_trade_cost, function, sign)
    reach = min(limit, 2 * scale)
    for _ in range(20):
        nearly, fully = cost(np.array([0.999, 1]) * reach, strict=False).tolist()
        if reach == limit or not fully - nearly < sign * rival * 0.001 * reach:
            break
        reach = min(limit, 2 * reach)
    if reach == 0:
        none = np.zeros((1, 0))
        return Steps(none, none, none, None), float(cost(np.zeros(1))[0])
    steps, fixed = _steps(cost, sign, np.full((1, 1), reach), limit, price)
    return steps, float(fixed[0])


def penalty_steps(
    function: Function, demand: Floats, scale: float, price: float
) -> tuple[Steps, Steps, Floats]:
    """A penalty g(d, x) for each demand: the steps of a shortfall and a surplus, and g(d, d)."""

    def side(sign: int) -> tuple[Steps, Floats]:
        cost = partial(_imbalance_cost, function, sign, demand[:, None])
        steps, fixed = _steps(cost, sign, np.full((demand.size, 1), 2 * scale), np.inf, price)
        one = partial(_imbalance_cost, function, sign, demand) if demand.size == 1 else None
        return steps._replace(cost=one), fixed

    (buy, fixed), (sell, _) = side(BUY), side(SELL)
    noise = _NOISE * np.abs(fixed) / buy.width[:, 0] + 1e-7 * np.abs(buy.price[:, 0])
    if (sell.price[:, 0] > buy.price[:, 0] + noise).any():
        raise InputError("the function is not convex in supply where it meets demand.")
    np.minimum(sell.price, buy.price[:, :1], out=sell.price)
    return buy, sell, fixed


def _trade_cost(function: Function, sign: int, quantity: Floats, strict: bool = True) -> Floats:
    return sign * evaluate(function, quantity, strict=strict)


def _imbalance_cost(
    function: Function, sign: int, demand: Floats, quantity: Floats, strict: bool = True
) -> Floats:
    return evaluate(function, demand, demand - sign * quantity, strict=strict)


def _before_too_steep(cost: Function, reach: Floats, price: float) -> Floats:
    """Each row's `reach`, or less where its marginal cost passes `_STEEPEST` times `price`."""

    def marginal(quantity: Floats, width: Floats) -> Floats:
        with np.errstate(invalid="ignore", over="ignore"):
            ends = cost(np.hstack([quantity - width, quantity]), strict=False)
            return np.asarray(np.diff(ends) / width)

    first = np.abs(marginal(1e-6 * reach, 1e-6 * reach))
    ceiling = _STEEPEST * np.maximum(price or np.inf, first)

    def gentle(quantity: Floats) -> Flags:
        return np.abs(marginal(quantity, 1e-8 * quantity)) < ceiling

    low, high = np.where(gentle(reach), reach, 1e-6 * reach), reach
    while (high > low * (1 + 1e-9)).any():
        middle = np.sqrt(low * high)
        below = gentle(middle)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return high


def depends_on_demand(
    function: Function, reach: Sequence[float], low: float, high: float, scale: float
) -> bool:
    """Whether g(d, x) depends on more than x - d, for a demand from `low` to `high`.

    It is tried as far as the `reach` in MW of a shortfall and of a surplus.
    """
    gaps = np.geomspace(1e-4, 1, 24)
    short, long = (min(most, scale) * gaps for most in reach)
    demand = np.linspace(low, high, 17)[:, None]
    values = evaluate(function, demand, demand + np.concatenate([-short, [0], long]), strict=False)
    if not np.isfinite(values).all():
        return True
    size = np.abs(values).max(axis=0)
    return bool((np.ptp(values, axis=0) > 1e-9 * size + _NOISE * size.max()).any())


def _steps(
    cost: Function, sign: int, reach: Floats, limit: float, price: float
) -> tuple[Steps, Floats]:
    """Steps that match a convex `cost` at their ends, split where they miss most.

    There is a row for each `reach`, and its last step goes on from there to the `limit`.
    """
    reach = _before_too_steep(cost, reach, price)
    rows, ends = len(reach), reach * np.concatenate([[0, 1e-6], np.geomspace(2**-9, 1, 10)])
    values, halves = cost(ends), cost((ends[:, 1:] + ends[:, :-1]) / 2)
    most = int(np.clip(_MOST_CELLS // rows, 64, _MOST_STEPS))
    while True:
        width = np.diff(ends)
        mean, slope = _marginals(ends, values, halves, sign)
        miss = np.abs((values[:, 1:] + values[:, :-1]) / 2 - slope * width**2 / 8 - halves)
        median = np.abs(mean[:, [mean.shape[1] // 2]])
        typical = np.abs(mean) + 0.1 * np.clip(median, price / 100, price or np.inf)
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
        np.put_along_axis(halves, split, cost((left + middle) / 2), 1)
        halves = np.hstack([halves, np.zeros((rows, 1)), cost((middle + right) / 2)])
        halves = np.take_along_axis(halves, order[:, :-1], 1)

    first_price = sign * (mean - slope * width / 2)
    width[:, -1] += limit - reach[:, 0]
    return Steps(first_price, width, slope, cost), values[:, 0]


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

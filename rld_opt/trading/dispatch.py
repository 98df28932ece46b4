"""Today's trade in one market, from the latest forecast and the position held (48 and 49)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from rld_opt.errors import InfeasibleError, InputError, NoOptimumError, Option, located
from rld_opt.model.model import Model, check_is_model, links_in_words
from rld_opt.problem.horizon import lay_out
from rld_opt.solving.prepare import filled_in, prepared
from rld_opt.trading.bids import about_prices, bid_curve
from rld_opt.trading.day import on_a_day
from rld_opt.trading.delivery import Placing
from rld_opt.trading.dispatch_result import Dispatch
from rld_opt.trading.dispatch_tree import from_a_node
from rld_opt.trading.latest import about_the_sign, latest
from rld_opt.trading.linked import linked, with_state
from rld_opt.trading.moving_prices import moving_with
from rld_opt.trading.remaining import remaining, with_errors
from rld_opt.trading.risk import risk_of
from rld_opt.trading.situation import Progress, Situation, at_the_first_close
from rld_opt.trees.tree import Tree
from rld_opt.values import fraction

DEFAULT_TAIL = 0.01


def dispatch(
    model: Model,
    market: str,
    *,
    forecast: Any = None,
    position: Any = None,
    at: Any = None,
    until: Any = None,
    now: Any = None,
    read: Mapping[str, Any] | None = None,
    node: Any = None,
    day: Any = None,
    stored: Any = None,
    last_supply: float | None = None,
    tail_probability: float | None = None,
    bids: bool = False,
    steps: int | None = None,
    cap: float | None = None,
    price_range: Sequence[float] | None = None,
    progress: Progress | None = None,
) -> Dispatch:
    """What to trade in `market` now, block by block, and the risk that is left.

    Parameters
    ----------
    model
        Its errors and prices hold from `market` on. Its own forecast is replaced.
    market
        The name of the market that is about to close.
    forecast
        The latest net demand in MW: a number, a list, a series, a frame or a file.
    position
        The supply held in MW, in the same forms, or the name of a column of the forecast's table.
        In the first market it is the model's initial supply by default.
    at, until
        When the delivery begins and ends, on the markets' clock unless they carry an offset.
    now
        Blocks that have closed by then are left out.
    read
        How to read the forecast's table: the keys of a `[series]`, and `kind`, `unit` and `scale`
        as in a history. `{"kind": "generation"}` takes the forecast as output, also a number.
    node
        In a model with a tree, the node that has been reached, in place of `forecast`.
    day
        A date on the markets' clock, in place of `forecast`. That day's forecasts and prices come
        from the model's own files, as far as they are published at the close. The trades are
        those of a backtest that starts on that day, and so by default is the position.
    stored
        The MWh in the store when the delivery begins, or a dict of them by the stores' names. By
        default the model's `initial`.
    last_supply
        Under a ramp limit, the MW bought for the period before the delivery.
    tail_probability
        Alpha of the measures at risk. By default that of the model's `max_crar`, or else 0.01.
    bids
        Add the curve for an auction. Any of the next three asks for it too.
    steps, cap, price_range
        The curve's steps on each side, its most MW, and the lowest and highest price allowed.
    progress
        Called with the work done and its total.

    Returns
    -------
    Dispatch
        The trades, the band, the risk before and after the trade, and the bids.
    """
    check_is_model(model, "dispatch")
    index, tail = model.market_index(market), _tail(model, tail_probability)
    wanted = bids or any(option is not None for option in (steps, cap, price_range))
    if wanted and model.links:
        raise InputError(
            f"with {links_in_words(model)}, what a block is worth depends on how the others clear, "
            "so it has no bid curve of its own. Leave out the bids."
        )
    model, times = with_state(model, stored, last_supply), {"at": at, "until": until, "now": now}
    of_a_forecast = {"forecast": forecast, "read": read or None, **times}
    if isinstance(model.demand, Tree):
        _refuse(
            {"day": day, **of_a_forecast},
            "in a model with a tree, the node says what is known and which blocks are decided. "
            "Give --node in its place.",
        )
        _need_position(model, index, position)
        situation = _at_a_node(model, index, node, position)
    elif day is not None:
        reason = "with --day, the model's files give the forecast and the times. Leave out one."
        _refuse({"node": node, **of_a_forecast}, reason)
        situation = on_a_day(model, index, day, position, progress)
    else:
        _refuse({"node": node}, "this model has no tree. Give --forecast in its place.")
        situation = _at_a_forecast(model, index, forecast, position, read or {}, times, wanted)

    before, after, band = situation.position, situation.target, situation.rule.band
    one_number = isinstance(forecast, Real) or (forecast is None and day is None)
    notes = [
        *situation.notes,
        *_caveats(situation, cap),
        *(about_prices(situation) if wanted else ()),
    ]
    return Dispatch(
        model=model,
        market=market,
        block=situation.block,
        time=situation.time,
        forecast=situation.forecast,
        position=before,
        trade=after - before,
        buy_threshold=band.buy_threshold,
        sell_threshold=band.sell_threshold,
        tail_probability=tail,
        risk_before=risk_of(situation, before, tail),
        risk=risk_of(situation, after, tail),
        with_later_markets=situation.outlook,
        bids=bid_curve(situation, steps, cap, price_range, progress) if wanted else None,
        notes=tuple(dict.fromkeys(notes)),
        storage=situation.storage,
        storage_by_period=situation.storage_by_period,
        _single=one_number and until is None and before.size == 1,
    )


def _at_a_forecast(
    model: Model,
    market: int,
    forecast: Any,
    position: Any,
    read: Mapping[str, Any],
    times: Mapping[str, Any],
    bidding: bool,
) -> Situation:
    if forecast is None:
        raise InputError(
            "the latest forecast is missing. Give --forecast, in MW or as a file, "
            "or --day to take it from the history."
        )
    notes: list[str] = []
    forecast, position = latest(model, forecast, position, read, notes)
    _need_position(model, market, position)
    delivery = Placing(model, market, forecast, times, notes).delivery(position)
    notes += about_the_sign(model, delivery.forecast, read)
    demand, on_errors = with_errors(model, delivery)
    rest = remaining(model, market, delivery, demand)
    if rest.missing and rest.start is None:
        raise InputError(
            'prices follow a series, so the delivery needs a date. Give --at "2024-01-31 14:00", '
            "or a forecast with times."
        )
    priced, on_prices = filled_in(rest)
    moving = moving_with(rest, 0, priced) if bidding else []
    time = list(map(delivery.clock.spell, delivery.starts.tolist())) if delivery.timed else None
    situation = _solved(priced, time[0] if time else None)
    notes += [*on_errors, *on_prices, *situation.notes]
    return replace(situation, time=time, notes=notes, moving=moving)


def _at_a_node(model: Model, market: int, node: Any, position: Any) -> Situation:
    whole, on_data = prepared(model)
    notes = list(on_data)
    rest, blocks = from_a_node(whole, market, node, position, notes)
    situation = _solved(rest, f"block {blocks[0]}" if blocks[0] else None)
    notes += situation.notes
    moving = moving_with(model, market, rest)
    return replace(situation, block=blocks, notes=notes, moving=moving, whole=whole)


def _solved(rest: Model, begin: str | None) -> Situation:
    """What is left of the model, in which this market is the first (Theorem 4)."""
    try:
        return linked(rest) if rest.links else at_the_first_close(rest)
    except NoOptimumError as error:
        cause = "from this position, " * isinstance(error, InfeasibleError)
        counting = f"counting from {begin}, " if begin and lay_out(rest).periods > 1 else ""
        raise type(error)(f"{cause}{counting}{error}") from None


def _tail(model: Model, given: float | None) -> float:
    if given is None:
        limit = model.reliability and model.reliability.max_crar
        return limit.tail_probability if limit and 0 < limit.tail_probability < 1 else DEFAULT_TAIL
    with located(Option("tail_probability")):
        if fraction(given) in (0, 1):
            raise InputError(f"{given:g} leaves no tail. Give a chance such as 0.01.")
    return float(given)


def _refuse(options: Mapping[str, Any], reason: str) -> None:
    if given := [key for key, value in options.items() if value is not None]:
        raise InputError(Option(given[0]), f": {reason}")


def _need_position(model: Model, market: int, position: Any) -> None:
    """In the first market, the model's initial supply stands in for it."""
    if position is None and market:
        raise InputError(
            f'the position held before "{model.market_names[market]}" is missing. Give --position: '
            "the MW bought so far, less those sold."
        )


def _caveats(situation: Situation, cap: float | None) -> Iterator[str]:
    rule = situation.rule
    optimal = rule.target(situation.position)
    if np.abs(np.clip(optimal, *rule.band) - optimal).max() > 1e-6 * situation.horizon.scale:
        yield (
            "The band is where the first MW stops paying. Prices worsen or run out as the volume "
            "grows, so a trade stops short of it."
        )
    if situation.guard:
        yield "The band is the policy's own. The guard keeps the trade nearer to the forecast."
    if cap is not None and np.abs(situation.target - situation.position).max() > cap:
        yield f"The bids stop at {cap:,g} MW. The trade at the model's own price is larger."

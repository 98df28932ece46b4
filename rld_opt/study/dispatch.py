"""Today's trade in one market, from the latest forecast and the position held (48 and 49)."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from rld_opt.errors import InfeasibleError, InputError, located
from rld_opt.model.horizon import Horizon
from rld_opt.model.laws import Law, total
from rld_opt.model.model import Model
from rld_opt.model.tree import Tree
from rld_opt.model.values import Floats, fraction
from rld_opt.study.bids import bid_curve
from rld_opt.study.delivery import Placing
from rld_opt.study.dispatch_result import Dispatch
from rld_opt.study.dispatch_tree import at_a_node
from rld_opt.study.latest import latest
from rld_opt.study.remaining import remaining
from rld_opt.study.risk import risk_of
from rld_opt.study.situation import Outlook, Situation
from rld_opt.study.solve import solve
from rld_opt.threshold.policy import RevisionPolicy, TreePolicy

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
    tail_probability: float | None = None,
    bids: bool = False,
    steps: int | None = None,
    cap: float | None = None,
    price_range: Sequence[float] | None = None,
) -> Dispatch:
    """What to trade in `market` now, block by block, and the risk that is left.

    `forecast` is net demand and `position` the supply held, in MW: a number, a list, a series, a
    frame or a file, which `read` describes with the keys of a `[series]`. `position` may also
    name a column of the forecast's table. A model with a tree takes `node` in place of `forecast`.

    The delivery begins `at` a time and ends before `until`, on the markets' clock. Blocks that
    have closed by `now` are left out.

    `bids` adds the curve for an auction, in `steps` on each side, up to `cap` MW, and with prices
    within `price_range`. Giving any of the three asks for it too.
    """
    if not isinstance(model, Model):
        raise InputError(f"{model!r:.60} is not a Model. Read a file with rld_opt.load first.")
    index, tail = model.market_index(market), _tail(model, tail_probability)
    _refuse_links(model)
    times = {"at": at, "until": until, "now": now}
    if isinstance(model.demand, Tree):
        for key, value in {"forecast": forecast, "read": read or None, **times}.items():
            if value is not None:
                raise InputError(
                    f"{key}: in a model with a tree, the node says what is known and which blocks "
                    "are decided. Give --node in its place."
                )
        _need_position(model, index, position)
        situation = at_a_node(model, index, node, position)
    elif node is not None:
        raise InputError("node: this model has no tree. Give --forecast in its place.")
    else:
        situation = _at_a_forecast(model, index, forecast, position, read or {}, times)

    wanted = bids or any(option is not None for option in (steps, cap, price_range))
    band, after = situation.rule.band, situation.target
    return Dispatch(
        model=model,
        market=market,
        block=situation.block,
        time=situation.time,
        forecast=situation.forecast,
        position=situation.position,
        trade=after - situation.position,
        buy_threshold=band.buy_threshold,
        sell_threshold=band.sell_threshold,
        tail_probability=tail,
        risk=risk_of(situation.margins(), situation.horizon, situation.market, tail),
        with_later_markets=situation.outlook,
        bids=bid_curve(situation, steps, cap, price_range) if wanted else None,
        notes=(*situation.notes, *_on_the_band(situation)),
    )


def _at_a_forecast(
    model: Model,
    market: int,
    forecast: Any,
    position: Any,
    read: Mapping[str, Any],
    times: Mapping[str, Any],
) -> Situation:
    """Solve what is left of the model, in which this market is the first (Theorem 4)."""
    if forecast is None:
        raise InputError("the latest forecast is missing. Give --forecast, in MW or as a file.")
    notes: list[str] = []
    forecast, position = latest(model, forecast, position, read, notes)
    _need_position(model, market, position)
    delivery = Placing(model, market, notes, **times).delivery(forecast, position)
    rest, on_data = remaining(model, market, delivery)
    time = list(map(delivery.clock.spell, delivery.starts.tolist())) if delivery.timed else None
    try:
        solution = solve(rest)
    except InfeasibleError as error:
        counting = f" The count starts at {time[0]}." if time and rest.horizon.periods > 1 else ""
        raise InfeasibleError(f"from this position, {error}{counting}") from None
    policy, horizon = solution.policy, rest.horizon
    assert isinstance(policy, RevisionPolicy | TreePolicy)
    return Situation(
        horizon=horizon,
        market=0,
        rule=policy.rule(0),
        block=np.arange(horizon.blocks(0)),
        time=time,
        forecast=horizon.block_means(0, horizon.forecast),
        position=horizon.initial_supply,
        errors=_errors_to_come(horizon),
        outlook=Outlook(*(getattr(solution, key) for key in Outlook._fields)),
        notes=(*notes, *on_data, *solution.notes[:2] * isinstance(policy, TreePolicy)),
    )


def _errors_to_come(horizon: Horizon) -> list[tuple[Law, Floats]]:
    """The sum of all revisions from the first market on, for each run of blocks that share it."""
    forecast = horizon.forecast.reshape(horizon.blocks(0), -1)
    runs = groupby(
        range(len(forecast)), lambda block: [laws[block % len(laws)] for laws in horizon.laws]
    )
    return [(total(laws), forecast[list(blocks)].ravel()) for laws, blocks in runs]


def _tail(model: Model, given: float | None) -> float:
    if given is None:
        limit = model.reliability and model.reliability.max_crar
        return limit.tail_probability if limit and 0 < limit.tail_probability < 1 else DEFAULT_TAIL
    with located("tail_probability"):
        if fraction(given) in (0, 1):
            raise InputError(f"{given:g} leaves no tail. Give a chance such as 0.01.")
    return float(given)


def _refuse_links(model: Model) -> None:
    if model.links:
        features = " and ".join(f"[{key}]" for key in model.links)
        raise InputError(
            f"with {features}, one block's trade depends on the others', so there is no band to "
            "dispatch by. Write the position as initial_supply, keep the markets that are still "
            'open, and read first_trade from "rld solve".'
        )


def _need_position(model: Model, market: int, position: Any) -> None:
    """In the first market, the model's initial supply stands in for it."""
    if position is None and market:
        raise InputError(
            f'the position held before "{model.market_names[market]}" is missing. Give --position: '
            "the MW bought so far, less those sold."
        )


def _on_the_band(situation: Situation) -> list[str]:
    if situation.rule.trading.offers.is_flat:
        return []
    return [
        "The band is where the first MW stops paying. Prices worsen or run out as the volume "
        "grows, so a trade may stop short of it."
    ]

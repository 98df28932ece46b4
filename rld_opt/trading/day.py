"""One day's trades from the model's own files, on what is published when the market closes."""

from dataclasses import replace
from typing import Any

import numpy as np

from rld_opt.arrays import Floats, Times
from rld_opt.errors import InputError, Option
from rld_opt.history.stamps import as_seconds
from rld_opt.model.model import Model
from rld_opt.replay.day import decide
from rld_opt.trading.delivery import Placing, start_of
from rld_opt.trading.latest import about_the_sign, held
from rld_opt.trading.linked import linked
from rld_opt.trading.market_clock import MarketClock, in_utc
from rld_opt.trading.remaining import unlinked
from rld_opt.trading.situation import Progress, Situation, errors_to_come, outlook_after

_PLANNED_AT_ONCE = (
    "With linked periods the day is planned at once, and without the guard. A backtest plans anew "
    "at every close and looks past midnight, so its trades can differ."
)


def on_a_day(
    model: Model, market: int, day: Any, position: Any, progress: Progress | None
) -> Situation:
    """Without `position`, it is what the policy's own trades in the earlier markets leave."""
    if not model.history:
        raise InputError(
            Option("day"),
            ": its forecast is in the model's files. Add a [[history]], or give --forecast.",
        )
    notes: list[str] = []
    given = held(model, position, notes)

    def before(times: Times) -> Floats:
        starts = as_seconds(times)
        if given is not None:
            placing = Placing(model, market, 0.0, {"at": in_utc(starts[0])}, [])
            begin, end = placing.whole_day(starts)
            if getattr(given, "clock", None) is not None and placing.clock.changes(begin, end):
                raise InputError(Option("position"), ": the clock changes on that day. Add dates.")
            return placing.position(given, starts, begin, end)
        earlier = on_a_day(model, market - 1, day, None, None)
        blocks = (starts - start_of(earlier.model)) // model.markets[
            market - 1
        ].block.total_seconds()
        if blocks[0] < 0 or blocks[-1] >= earlier.target.size:
            raise InputError("an earlier market lacks some of these blocks. Give --position.")
        return np.asarray(earlier.target[blocks.astype(int)])

    own_trades = given is None and not (model.links and market)
    decision = decide(unlinked(model), market, day, None if own_trades else before, progress)
    if market and given is None:
        notes.append("The position is what this policy traded earlier. Give yours by --position.")
    notes += [*about_the_sign(model, np.zeros(1), {}), *decision.notes]
    if model.links:
        if (np.diff(decision.starts) != np.timedelta64(model.markets[market].block)).any():
            raise InputError(
                Option("day"),
                f": a plan cannot reach across a hole. Fill it in. {decision.notes[0]}",
            )
        links = {key: getattr(model, key) for key in model.links}
        situation = linked(decision.unweighted.replace(**links))
        notes += [*situation.notes, _PLANNED_AT_ONCE]
    else:
        situation = Situation(
            model=decision.model,
            rule=decision.rule,
            block=np.arange(decision.starts.size),
            forecast=decision.forecast,
            position=decision.position,
            target=decision.target,
            errors=errors_to_come(decision.unweighted),
            outlook=outlook_after(decision.unweighted, decision.target),
            moving=decision.moving,
            guard=(decision.plain, decision.share) if (decision.share < 1).any() else None,
        )
    clock = MarketClock.of(model, day=f"{decision.starts[0]}Z")
    time = list(map(clock.spell, as_seconds(decision.starts).tolist()))
    return replace(situation, time=time, notes=notes)

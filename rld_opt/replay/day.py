"""One day's decision at one market, from the model's own files as published at its close."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, time
from typing import Any

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints, Times
from rld_opt.errors import InputError, Option, located
from rld_opt.files.cells import counted
from rld_opt.history.record import read_record
from rld_opt.history.series import without_paid
from rld_opt.model.clock import on_the_clock
from rld_opt.model.model import Model
from rld_opt.replay.paths import Situation, widened
from rld_opt.replay.plan import Plan
from rld_opt.replay.recording import Recording
from rld_opt.replay.trader import Trader
from rld_opt.replay.window import Segment, in_whole_blocks, spell
from rld_opt.threshold.trade import Rule
from rld_opt.trees.tree import Tree
from rld_opt.values import moment


@dataclass(frozen=True, eq=False)
class Decision:
    """Arrays have an entry for each block that the market trades, and so has the rule."""

    starts: Times
    forecast: Floats
    """The one that is traded on: corrected, if the model asks for that."""
    position: Floats
    target: Floats
    """The position after the trade, guard included."""
    plain: Floats
    """The position of one who holds the issued forecast."""
    share: Floats
    """How far the trade goes from `plain` towards the rule's."""
    rule: Rule
    model: Model
    """From this market on, with the prices and the errors that the rule is for."""
    unweighted: Model
    """The same with the errors as they occur, where the rule weighs them by what they cost."""
    moving: tuple[str, ...]
    """The offers, such as "settlement.buy", whose price moves with this market's."""
    notes: tuple[str, ...]


def decide(
    model: Model,
    market: int,
    day: Any,
    position: Callable[[Times], Floats] | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Decision:
    """What a backtest that starts on `day` trades in `market` for that day.

    `position` gives the MW held before the market for blocks that start at some times. By default
    it is what the policy's own earlier trades leave.
    """
    if model.links or isinstance(model.demand, Tree):
        feature = f"[{model.links[0]}]" if model.links else "demand.tree"
        raise InputError(Option("day"), f": it does not go with {feature}. Leave out one of them.")
    # Only the guard settles any trades.
    if not (model.learn.guard and any(one.published is not None for one in model.series.values())):
        model = without_paid(model)
    recording = Recording(model, read_record(model, need_past=False))
    trader, span = Trader(recording), model.markets[market].block // model.period_length
    with located(Option("day")):
        periods = _periods(recording, _date(day))
        close = recording.knowledge.closes[0, periods[0]]
        usable, notes = _usable(recording, periods, market, position is None)
    begun = ~in_whole_blocks(~usable, recording.span)
    periods, usable = periods[begun], usable[begun]

    weeks, done = trader.paper_weeks(recording.knowledge.closes[0, periods[-1]]), 0
    for count in trader.trade_on_paper(weeks):
        done += count
        if progress:
            progress(done, sum(week.periods.size for week in weeks))
    plan = trader.plan(Segment(periods, int(recording.record.known(close)), close))
    earned = trader.earned(periods)
    rld = plan.guarded(plan.policy, plan.ready * earned)
    starts, kept = recording.issued.times[periods][::span], usable[::span]
    now = _situation(plan, market, rld, kept, None if position is None else position(starts[kept]))
    target, rule, own = plan.paths.step(rld, now), plan.rule(market), periods[usable]
    weighted, unweighted = (
        plan.rest(market, own, weighted=weighted).replace(initial_supply=now.position[kept])
        for weighted in (True, False)
    )
    notes += [
        *_on_the_fit(plan, market),
        *trader.notes(plan.ready[[market]][:, usable], earned[usable]),
        *trader.on_bets((target - plan.plain(now))[kept]),
    ]
    return Decision(
        starts=starts[kept],
        forecast=now.forecast[kept],
        position=now.position[kept],
        target=target[kept],
        plain=plan.plain(now)[kept],
        share=(plan.ready[market] * earned).reshape(-1, span).min(axis=1)[kept],
        rule=replace(rule, owner=rule.owner[kept], origin=rule.origin[kept]),
        model=weighted,
        unweighted=unweighted,
        moving=tuple(recording.prices.moving_with(market, own, plan.closes[market, usable])),
        notes=tuple(dict.fromkeys([*notes, *recording.notes, *recording.issued.notes])),
    )


def _date(day: Any) -> date:
    if (when := moment(str(day) if isinstance(day, np.datetime64) else day)).time() != time(0):
        raise InputError(f'{day} is a time. Give the day alone, such as "{when.date()}".')
    return when.date()


def _periods(recording: Recording, day: date) -> Ints:
    """Those of the first market's blocks that start on that day of the markets' clock."""
    model, times = recording.model, recording.issued.times
    begin, end = on_the_clock(np.datetime64(day) + np.arange(2), time(0), model.timezone)
    starts = times[:: recording.span].repeat(recording.span)
    if (periods := np.flatnonzero((starts >= begin) & (starts < end))).size:
        return periods
    if times[0] <= begin <= times[-1]:
        raise InputError(
            f'no block of "{model.markets[0].name}" starts on {day}. Give a day on which one does.'
        )
    raise InputError(
        f"the files hold no forecast for {day}: they run from {spell(times[0])} to "
        f"{spell(times[-1])} UTC. Add that day's forecast, or choose another day."
    )


def _usable(
    recording: Recording, periods: Ints, market: int, with_earlier: bool
) -> tuple[Flags, list[str]]:
    """The periods of the blocks that have what the decision needs, and a note on the others."""
    model, usable, causes = recording.model, np.ones(periods.size, bool), []
    for index in range(0 if with_earlier else market, market + 1):
        closes, own = recording.knowledge.closes[index, periods], model.markets[index]
        holes = {f'forecast for "{own.name}"': np.isnan(recording.issued.forecasts[index, periods])}
        for name, flags in recording.prices.missing(index, periods, closes).items():
            late = "" if model.series[name].published else ", which has no published key"
            holes[f'price "{name}"{late}'] = flags
        for what, flags in holes.items():
            if (lost := usable & ~in_whole_blocks(~flags, own.block // model.period_length)).any():
                first = spell(recording.issued.times[periods[usable & flags | lost][0]])
                causes.append(
                    f"{counted(int(lost.sum()), 'period')} from {first} UTC lack the {what}"
                )
                usable &= ~lost
    if not usable.any():
        raise InputError(f"{', and '.join(causes)}. Add it to the files, or choose another day.")
    return usable, [f"Left out: {cause}." for cause in causes]


def _situation(
    plan: Plan, market: int, rld: Callable[[Situation], Any], kept: Flags, given: Floats | None
) -> Situation:
    """Before `market`: with the position that is `given` for the blocks `kept`, or the policy's."""
    paths = plan.paths
    held = paths.initial_supply
    for earlier in range(market if given is None else 0):
        held = paths.step(rld, paths.situation(earlier, held))
    held = widened(held, kept.shape).copy()
    if given is not None:
        held[kept] = given
    return paths.situation(market, held)


def _on_the_fit(plan: Plan, market: int) -> list[str]:
    if not plan.knowledge.needs_training(market):
        return []
    if plan.training.size < 2:
        return [
            "Warning: no forecast errors are published yet, so the risk and the cost omit them."
        ]
    periods = counted(plan.training.size, "period")
    return [f"The errors are those of {periods} published by {spell(plan.closes[0, 0])} UTC."]

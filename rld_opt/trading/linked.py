"""Today's trade where stores, a ramp limit or risk aversion tie the blocks together.

A plan for the whole horizon gives the trade and runs the stores. With the stores held to that
plan, the blocks are separate again, and the closed form gives the band and the risk.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from rld_opt.arrays import Floats, sums
from rld_opt.errors import InputError, Option, located, suggest
from rld_opt.model.demand import Forecast
from rld_opt.model.links import Storage
from rld_opt.model.model import Model
from rld_opt.problem.decisions import decision_tree
from rld_opt.problem.horizon import lay_out
from rld_opt.trading.dispatch_tree import from_a_node
from rld_opt.trading.remaining import unlinked
from rld_opt.trading.situation import Outlook, Situation, at_the_first_close
from rld_opt.trees.tree import Tree
from rld_opt.values import non_negative, number

_QUANTITIES = ("charge", "discharge", "stored")
_HELD_TO_THE_PLAN = "The band and the risk take the stores to run as planned."
_FREE_LATER = (
    "The expected cost and risk let the later markets trade free of the ramp limit, so they may be "
    "far too low. rld simulate gives them with the limit."
)


def with_state(model: Model, stored: Any, last_supply: Any) -> Model:
    """`model`, starting from what its stores hold now and from the last period's supply."""
    if last_supply is not None:
        with located(Option("last_supply")):
            if model.ramp is None:
                raise InputError("only a ramp limit needs it. Add [ramp], or leave it out.")
            model = model.replace(ramp=model.ramp.replace(initial=number(last_supply)))
    if stored is None:
        return model
    names = [store.name for store in model.stores]
    with located(Option("stored")):
        if not names:
            raise InputError("the model has no store. Add [storage], or leave it out.")
        if not hasattr(stored, "items") and len(names) > 1:
            example = ",".join(f"{name}=0" for name in names)
            raise InputError(f"the model has {len(names)} stores. Name each, as in {example}.")
        levels = dict(stored.items()) if hasattr(stored, "items") else {names[0]: stored}
        for name in (name for name in levels if name not in names):
            fix = suggest(str(name), names) if names[0] else "Give just the MWh, as 30."
            raise InputError(f'there is no store "{name}". {fix}')
        stores = [_holding(one, levels.get(one.name, one.initial)) for one in model.stores]
    return model.replace(storage=stores if isinstance(model.storage, tuple) else stores[0])


def _holding(store: Storage, level: Any) -> Storage:
    with located(store.name):
        if (level := non_negative(level)) > store.energy:
            raise InputError(f"{level:g} MWh do not fit into {store.energy:g} MWh. Give less.")
    return store.replace(initial=level)


def linked(model: Model) -> Situation:
    """In the first market of `model`."""
    demand = model.demand
    assert demand is not None
    plan = _on_a_tree(model, demand) if isinstance(demand, Tree) else _on_a_forecast(model, demand)
    return replace(plan, notes=(*plan.notes, *_notes(model)))


def _on_a_forecast(model: Model, demand: Forecast) -> Situation:
    from rld_opt.replay.rolling.costs import RISK_NOTE, is_foreseen
    from rld_opt.replay.rolling.policy import first_plan

    horizon = lay_out(model)
    span = horizon.spans[0]
    schedule = first_plan(model)
    net = demand.replace(forecast=horizon.forecast - schedule.released)
    situation = at_the_first_close(
        unlinked(model).replace(demand=net), schedule.positions[0, ::span]
    )
    by_period = {
        store.column(quantity): getattr(schedule, quantity)[index]
        for index, store in enumerate(model.stores)
        for quantity in _QUANTITIES
    }
    holding = np.dot([store.holding_cost for store in model.stores], schedule.stored.sum(axis=1))
    outlook, notes = situation.outlook, (RISK_NOTE,) * bool(model.risk_aversion)
    if model.ramp and is_foreseen(horizon):
        outlook = _as_planned(model, net, schedule.positions)
    elif model.ramp:
        notes += (_FREE_LATER,)
    cost = outlook.expected_cost + float(holding) * horizon.period_hours
    return replace(
        situation,
        forecast=horizon.block_means(0, horizon.forecast),
        outlook=outlook._replace(expected_cost=cost),
        storage=_by_block(by_period, span),
        storage_by_period=by_period if span > 1 else {},
        notes=(*situation.notes, *notes),
    )


def _as_planned(model: Model, net: Forecast, positions: Floats) -> Outlook:
    """Where the plan fixes the position after every market. These are by period."""
    horizon, closed = lay_out(model), [one.replace(buy=None, sell=None) for one in model.markets]
    left = net.replace(forecast=net.forecast - positions[-1])
    rest = unlinked(model).replace(markets=closed, demand=left, initial_supply=0, reliability=None)
    outlook = at_the_first_close(rest).outlook
    trades = np.diff(positions, axis=0, prepend=[horizon.initial_supply.repeat(horizon.spans[0])])
    paid = sum(
        offers.cost_of(*offers.split(trade[::span])).sum() * span * horizon.period_hours
        for offers, trade, span in zip(horizon.offers, trades, horizon.spans, strict=True)
    )
    return outlook._replace(expected_cost=outlook.expected_cost + float(paid))


def _on_a_tree(model: Model, tree: Tree) -> Situation:
    """By the LP. Of its blocks, the first market trades those that the root decides."""
    from rld_opt.lp.solve import solve_tree

    decisions, spans = decision_tree(model), lay_out(model).spans
    plan = (solution := solve_tree(decisions))._plan
    assert plan is not None
    first, last, outcome = decisions.markets[0], decisions.markets[-1], decisions.outcome
    released, sample = np.zeros(tree.demand.shape), tree.sample
    released[outcome.node, outcome.block] = plan.other_supply
    if sample is not None:
        by_parent = np.zeros(released.shape)
        by_parent[tree.parent[tree.is_leaf]] = released[tree.is_leaf]
        sample = replace(sample, demand=sample.demand - by_parent[sample.parent])
    net = tree.replace(
        demand=tree.demand - released, sample=sample if last.level.max() < tree.depth else None
    )
    separate = unlinked(model).replace(demand=net, reliability=None)
    position = lay_out(model).initial_supply[: np.count_nonzero(now := first.node == 0)]
    means = {name: sums(last.block, last.probability * mw) for name, mw in plan.columns.items()}
    storage = _by_block(means, spans[0] // spans[-1])
    names = [store.column(quantity) for store in model.stores for quantity in _QUANTITIES]
    return replace(
        at_the_first_close(from_a_node(separate, 0, None, position, [])[0]),
        forecast=decisions.forecasts[0][now],
        target=plan.positions[0][now],
        outlook=Outlook.of(solution),
        storage={name: storage[name][: position.size] for name in names},
    )


def _by_block(columns: dict[str, Floats], span: int) -> dict[str, Floats]:
    """The mean MW in each block, and the MWh at its end."""
    return {
        name: values[span - 1 :: span]
        if name.startswith("stored")
        else values.reshape(-1, span).mean(axis=1)
        for name, values in columns.items()
    }


def _notes(model: Model) -> list[str]:
    notes = []
    if model.stores:
        levels = ", ".join(f"{one.initial:,g} MWh {one.name}".strip() for one in model.stores)
        notes.append(
            f"Stored at the start: {levels}. What is left after the last period earns nothing, so "
            f"give a forecast that reaches well past the blocks that close. {_HELD_TO_THE_PLAN}"
        )
        if len(model.markets) > 1:
            last = model.market_names[-1]
            notes.append(f'The stores are run when "{last}" closes. Until then this is a plan.')
    if model.ramp and model.ramp.initial is None:
        notes.append("The first period is free of the ramp limit. Give --last-supply to bind it.")
    if model.ramp or model.risk_aversion:
        notes.append("The band leaves out the ramp limit and risk aversion. The trade does not.")
    return notes

"""Today's trade where stores, a ramp limit or risk aversion tie the blocks together.

A plan for the whole horizon gives the trade and runs the stores. With the stores held to that
plan, the blocks are separate again, and the closed form gives the band and the risk.
"""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from rld_opt.arrays import Floats, Ints, sums
from rld_opt.errors import InputError, Option, located, suggest
from rld_opt.model.demand import Forecast
from rld_opt.model.links import Storage
from rld_opt.model.model import Model
from rld_opt.model.timing import decision_levels
from rld_opt.problem.horizon import lay_out
from rld_opt.solving.prepare import prepared
from rld_opt.solving.solve import solve
from rld_opt.trading.delivery import Delivery
from rld_opt.trading.dispatch_tree import at_a_node, decided_at, position_by_block
from rld_opt.trading.market_clock import MarketClock
from rld_opt.trading.remaining import remaining, unlinked
from rld_opt.trading.situation import Outlook, Situation, at_the_first_close
from rld_opt.trees.tree import Tree
from rld_opt.values import non_negative, number

_QUANTITIES = ("charge", "discharge", "stored")
_HELD_TO_THE_PLAN = "The band and the risk take the stores to run as planned."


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


def linked_at_a_forecast(model: Model) -> Situation:
    """In the first market of `model`, which has errors and no tree."""
    from rld_opt.replay.rolling.planner import plan_market

    horizon, demand = lay_out(model), model.demand
    assert isinstance(demand, Forecast)
    span = horizon.spans[0]
    schedule = plan_market(model, 0, horizon.forecast, np.repeat(horizon.initial_supply, span))
    net = demand.replace(forecast=horizon.forecast - schedule.released)
    situation = at_the_first_close(unlinked(model).replace(demand=net), schedule.position[::span])
    by_period = {
        store.column(quantity): getattr(schedule, quantity)[index]
        for index, store in enumerate(model.stores)
        for quantity in _QUANTITIES
    }
    holding = np.dot([store.holding_cost for store in model.stores], schedule.stored.sum(axis=1))
    cost = situation.outlook.expected_cost + float(holding) * horizon.period_hours
    return replace(
        situation,
        forecast=horizon.block_means(0, horizon.forecast),
        outlook=situation.outlook._replace(expected_cost=cost),
        storage=_by_block(by_period, span),
        storage_by_period=by_period if span > 1 else {},
        notes=(*situation.notes, *schedule.notes, *_notes(model)),
    )


def linked_at_a_node(model: Model, market: int, node: Any, position: Any) -> Situation:
    """By the LP on what is left of the tree, from the first block that `node` decides."""
    model, on_data = prepared(model)
    reached, blocks = decided_at(model, market, node)
    notes, left = list(on_data), np.arange(blocks[0], lay_out(model).blocks(market))
    before = position_by_block(model, left, position, notes, "the plan covers")
    rest = _from_a_node(model, market, reached, left, before)
    solution = solve(rest)
    plan, horizon, tree = solution._plan, lay_out(rest), rest.demand
    assert plan is not None
    assert isinstance(tree, Tree)
    outcome, last = plan.decisions.outcome, plan.decisions.markets[-1]
    net = tree.demand.copy()
    net[outcome.node, outcome.block] -= plan.other_supply
    separate = unlinked(rest).replace(demand=tree.replace(demand=net), reliability=None)
    situation = at_a_node(separate, 0, None, before[: blocks.size])
    means = {name: sums(last.block, last.probability * mw) for name, mw in plan.columns.items()}
    storage = _by_block(means, horizon.spans[0] // horizon.spans[-1])
    names = [store.column(quantity) for store in model.stores for quantity in _QUANTITIES]
    now = plan.decisions.markets[0].node == 0
    return replace(
        situation,
        block=blocks,
        forecast=plan.decisions.forecasts[0][now],
        target=plan.positions[0][now],
        outlook=Outlook.of(solution),
        storage={name: storage[name][: blocks.size] for name in names},
        notes=(*notes, *situation.notes, *_notes(rest)),
    )


def _from_a_node(model: Model, market: int, node: int, blocks: Ints, held: Floats) -> Model:
    """The model that begins at `node`, with `market` as its first and `blocks` as its horizon."""
    horizon, tree, length = lay_out(model), model.demand, model.markets[market].block
    assert isinstance(tree, Tree)
    first, depth = int(blocks[0]) * horizon.spans[market], int(tree.node_depth[node])
    levels = decision_levels(model, tree, horizon.periods)
    for name, own in zip(model.market_names[:market] * bool(tree.known_at), levels, strict=False):
        if own[-1] > depth:
            raise InputError(
                f'at node "{tree.name(node)}", "{name}" is still open for later blocks, so one '
                f'position cannot describe them. Dispatch "{name}", or give a forecast with '
                "error_std in place of the tree."
            )
    periods = np.broadcast_to(tree.demand, (len(tree), horizon.periods))
    changes = {"demand": periods[:, first:]}
    for side in ("buy", "sell"):
        if first and np.ndim(prices := getattr(tree, side)) == 2:
            if horizon.spans[market] > 1:
                raise InputError(
                    f"demand.tree: {side} prices by block cannot be cut at a later node, unless "
                    "each block is one period. Start the tree at this node."
                )
            changes[side] = prices[:, first:]
    offset = int(blocks[0]) * length
    start = model.start_utc.item() if model.start else datetime(2001, 1, 1)
    model = model.replace(timezone=model.timezone if model.start else "UTC")
    origin, clock = start.replace(tzinfo=UTC).timestamp(), MarketClock.of(model)
    starts = origin + blocks * length.total_seconds()
    delivery = Delivery(replace(clock, day=start.date()), starts, True, origin, np.empty(0), held)
    return remaining(model, market, delivery, _below(tree, node, changes, offset, first))[0]


def _below(
    tree: Tree, node: int, changes: dict[str, Floats], offset: timedelta, first: int
) -> Tree:
    """The subtree of `node` with those arrays, whose horizon begins `offset` and `first` later."""
    kept = np.arange(len(tree)) == node
    for depth in range(tree.node_depth[node] + 1, tree.depth + 1):
        kept[tree.level(depth)] = kept[tree.parent[tree.level(depth)]]
    place, depths = np.cumsum(kept) - 1, np.unique(tree.node_depth[kept])
    arrays = {"buy": tree.buy, "sell": tree.sell} | changes
    sample = tree.sample
    if sample is not None and (own := kept[sample.parent]).any():
        paths = sample.probability[own], sample.demand[own, first:], sample.errors[first:]
        sample = type(sample)(place[sample.parent[own]], *paths)
    else:
        sample = None
    return tree.replace(
        parent=np.append(-1, place[tree.parent[kept][1:]]),
        probability=np.append(1, tree.probability[kept][1:]),
        names=tree.names[kept],
        known_at=tree.known_at and [tree.known_at[depth] - offset for depth in depths],
        sample=sample,
        **{key: None if values is None else values[kept] for key, values in arrays.items()},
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

"""A trader's situation at a node of a scenario tree."""

from typing import Any

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.errors import InfeasibleError, InputError, Option
from rld_opt.files.cells import counted
from rld_opt.model.model import Model
from rld_opt.probability.distributions import Discrete, Distribution
from rld_opt.problem.decisions import decision_tree
from rld_opt.problem.horizon import lay_out
from rld_opt.problem.offers import BUY, SELL
from rld_opt.solving.prepare import prepared
from rld_opt.solving.solve import solve
from rld_opt.threshold.policy import TreePolicy
from rld_opt.trading.forecast_table import Values
from rld_opt.trading.latest import held
from rld_opt.trading.moving_prices import moving_with
from rld_opt.trading.situation import Outlook, Situation, rule_of

_ROUNDING = 1e-9


def at_a_node(model: Model, market: int, node: Any, position: Any) -> Situation:
    """The blocks that `market` decides at `node`, which is the root by default."""
    moving = moving_with(model, market)
    model, on_data = prepared(model)
    reached, blocks = decided_at(model, market, node)
    solution, notes = solve(model), list(on_data)
    policy = solution.policy
    assert isinstance(policy, TreePolicy)
    stage = policy.decisions.markets[market]
    entries = np.flatnonzero(stage.node == reached)
    if (others := stage.level.size - blocks.size) > 0:
        notes.append(f"Left out: {counted(others, 'block')} decided at other nodes.")
    before = position_by_block(model, blocks, position, notes, "the node decides")
    rule = rule_of(solution, market, entries)
    errors, outlook = _ahead(policy, market, entries, before)
    situation = Situation(
        model=model,
        market=market,
        rule=rule,
        block=blocks,
        time=None,
        forecast=policy.decisions.forecasts[market][entries],
        position=before,
        target=rule.target(before),
        errors=errors,
        outlook=outlook,
        notes=notes,
        moving=moving,
        entries=entries,
    )
    _check_reach(situation, stage.name)
    return situation


def decided_at(model: Model, market: int, node: Any) -> tuple[int, Ints]:
    """The node's index in the tree, and the blocks that `market` decides there."""
    decisions = decision_tree(model)
    stage, tree = decisions.markets[market], decisions.tree
    reached = 0 if node is None else tree.index(node)
    if not (blocks := stage.block[stage.node == reached]).size:
        raise InputError(
            f'"{stage.name}" decides nothing at node "{tree.name(reached)}". Give the node that '
            f'is known when it closes, such as --node "{tree.name(stage.node[0])}".'
        )
    return reached, blocks


def position_by_block(
    model: Model, blocks: Ints, position: Any, notes: list[str], which: str
) -> Floats:
    given = held(model, position, notes)
    if given is None:
        return lay_out(model).initial_supply[blocks]
    if isinstance(given, float):
        return np.full(blocks.size, given)
    if not isinstance(given, Values) or given.values.size != blocks.size:
        raise InputError(
            Option("position"),
            f": {which} {counted(blocks.size, 'block')}. "
            "Give one number, or one for each, without dates.",
        )
    return given.values


def _ahead(
    policy: TreePolicy, market: int, entries: Ints, position: Floats
) -> tuple[list[tuple[Distribution, Floats]], Outlook]:
    """Follow the optimal trades below `entries`, to each period's demand and what it all costs."""
    decisions, cost = policy.decisions, 0.0
    own, chance = entries, np.ones(entries.size)
    for index, stage in enumerate(decisions.stages[market:], market):
        if index > market:
            place = np.minimum(np.searchsorted(own, stage.parent), own.size - 1)
            own = np.flatnonzero((own[place] == stage.parent) & (stage.chance > 0))
            chance, position = chance[place[own]] * stage.chance[own], position[place[own]]
        last = stage is decisions.outcome
        after = decisions.demand[own] if last else policy.rule(index).target(position, own)
        trade, position = after - position, after
        cost += stage.hours * float(chance @ stage.own_offers.take(own).cost(trade))

    edges = np.flatnonzero(np.diff(decisions.outcome.block[own])) + 1
    by_period = zip(np.split(position, edges), np.split(chance, edges), strict=True)
    errors: list[tuple[Distribution, Floats]] = [
        (Discrete(*outcomes), np.zeros(1)) for outcomes in by_period
    ]
    horizon = decisions.horizon
    lolp = float(chance @ (trade > _ROUNDING * horizon.scale)) / len(errors)
    short, long = (horizon.period_hours * chance @ np.maximum(side * trade, 0) for side in (1, -1))
    return errors, Outlook(cost, lolp, float(short), float(long))


def _check_reach(situation: Situation, market: str) -> None:
    for side, verb, state in ((BUY, "buy", "missing"), (SELL, "sell", "left over")):
        gap = situation.allowed(side)[0] - situation.capacity(side)
        if gap[worst := int(np.argmax(gap))] > _ROUNDING * situation.horizon.scale:
            raise InfeasibleError(
                f"from this position a limit cannot be kept{situation.where(worst)}: even when "
                f'"{market}" and every later market {verb} all they can, {gap[worst]:,.6g} MW are '
                f"{state}. Let a market {verb} more, or loosen the limit."
            )

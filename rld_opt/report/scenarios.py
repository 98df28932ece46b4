"""Scenarios of a solved model to show: net demand, and the optimal position after each market."""

from dataclasses import dataclass

import numpy as np

from rld_opt.arrays import Floats, Ints, sums
from rld_opt.problem.decisions import DecisionTree
from rld_opt.problem.horizon import lay_out
from rld_opt.replay.draws import RevisionDraws
from rld_opt.results.plan import Plan
from rld_opt.results.solution import Solution
from rld_opt.threshold.policy import RevisionPolicy

_DRAWS = 600


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Arrays are scenarios by periods, in MW."""

    demand: Floats
    positions: list[Floats]
    """Before the first market, and then after each."""
    other_supply: Floats
    """From elsewhere than the markets, such as a store."""


def scenarios(solution: Solution, shares: Floats) -> Scenarios:
    """Those whose total demand exceeds that of these `shares` of all scenarios."""
    if solution._plan is not None:
        return _on_tree(solution._plan, shares)
    assert isinstance(solution.policy, RevisionPolicy)
    return _drawn(solution.policy, shares)


def decisions_along(decisions: DecisionTree, shares: Floats) -> list[Ints]:
    """For each market and lastly the outcome, the decisions met: scenarios by periods."""
    outcome, leaves = decisions.outcome, decisions.levels[-1]
    total = sums(np.arange(len(outcome)) - outcome.first[outcome.block], decisions.demand)
    order = np.argsort(total, kind="stable")
    place = order[np.searchsorted(np.cumsum(leaves.probability[order]), shares)]
    met = [np.add.outer(place, outcome.first[:-1])]
    for stage in reversed(decisions.stages[1:]):
        met.insert(0, stage.parent[met[0]])
    return met


def _on_tree(plan: Plan, shares: Floats) -> Scenarios:
    decisions = plan.decisions
    *met, outcomes = decisions_along(decisions, shares)
    initial = decisions.horizon.initial_supply[decisions.markets[0].block[met[0]]]
    held = [position[own] for position, own in zip(plan.positions, met, strict=True)]
    other = np.broadcast_to(plan.other_supply, decisions.demand.shape)[outcomes]
    return Scenarios(decisions.demand[outcomes], [initial, *held], other)


def _drawn(policy: RevisionPolicy, shares: Floats) -> Scenarios:
    horizon = lay_out(policy.model)
    count = max(_DRAWS // horizon.periods, shares.size)
    paths = RevisionDraws(policy.model).draw(np.random.default_rng(0), count)
    chosen = np.argsort(paths.demand.sum(axis=1), kind="stable")[(shares * count).astype(int)]

    initial = np.repeat(horizon.initial_supply, horizon.spans[0])
    positions = [np.tile(initial, (shares.size, 1))]
    for market, span in enumerate(horizon.spans):
        rule, held = policy.rule(market), positions[-1][:, ::span]
        moved = paths.forecasts[market][chosen] - rule.origin
        positions.append(np.repeat(rule.target(held - moved) + moved, span, axis=1))
    return Scenarios(paths.demand[chosen], positions, 0 * positions[0])

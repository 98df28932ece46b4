"""Decisions at nodes of probability zero: the best ones, should such a node be reached after all.

They have no part in the program, so they are solved for afterwards, level by level, in programs
that take them for certain and hold all earlier decisions as they are.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints, sums
from rld_opt.backend.settings import Settings
from rld_opt.errors import NoOptimumError
from rld_opt.lp.reading import Reading
from rld_opt.problem.decisions import DecisionTree, Level, Stage, ancestors

Decide = Callable[[DecisionTree, Reading, Settings], object]
"""Makes the decisions that are possible in a tree and still open in a reading."""


def decide_impossible(reading: Reading, settings: Settings, decide: Decide) -> None:
    """Fill in what is open. Where there is no optimum, or no time to find it, trade nothing."""
    decisions = reading.index.decisions
    for depth in range(1, len(decisions.levels)):
        if not any(reading.open(market).any() for market in range(len(decisions.markets))):
            return
        cases = _cases(reading, depth)
        here = [stage.level[stage.block] == depth for stage in decisions.markets]
        batches = [np.unique(np.concatenate(cases[:-1]))]
        while batches:
            batch = batches.pop()
            if not (batch := batch[batch >= 0]).size:
                continue
            chosen = [np.isin(case, batch) for case in cases]
            try:
                decide(_taken_for_certain(reading, depth, chosen), reading, settings)
            except NoOptimumError:
                # Most cases have an optimum, and halving finds the few that have none.
                batches += np.array_split(batch, 2) if batch.size > 1 else []
        for market, own in enumerate(here):
            undecided = own & reading.open(market)
            reading.positions[market][undecided] = reading.held(market, undecided)


def _cases(reading: Reading, depth: int) -> list[Ints]:
    """Number the separate problems that start at this level. -1 marks decisions in none."""
    decisions = reading.index.decisions
    linked = bool(decisions.model.storage or decisions.model.ramp)
    cases: list[Ints] = []
    numbered = 0
    for market, stage in enumerate(decisions.stages):
        if linked:
            place, chance = _seen_from(decisions, stage, depth)
            case = np.where(chance > 0, place, -1)
        else:
            here = stage.level[stage.block] == depth
            starts = np.where(here, numbered + np.arange(len(stage)), -1)
            inherited = cases[-1][stage.parent] if cases else np.full(len(stage), -1)
            case = np.where((inherited >= 0) & (stage.chance > 0), inherited, starts)
            numbered += len(stage)
        cases.append(np.where(reading.open(market), case, -1))
    return cases


def _seen_from(decisions: DecisionTree, stage: Stage, depth: int) -> tuple[Ints, Floats]:
    """For each decision: its ancestor's place at `depth`, and its chance from there. Above, 0."""
    own = stage.level[stage.block]
    place, chance = np.zeros(len(stage), np.intp), np.zeros(len(stage))
    for level in np.unique(stage.level[stage.level >= depth]).tolist():
        at = np.flatnonzero(own == level)
        above, from_there = ancestors(decisions.levels, level, depth)
        within = at - stage.first[stage.block[at]]
        place[at], chance[at] = above[within], from_there[within]
    return place, chance


def _taken_for_certain(reading: Reading, depth: int, chosen: list[Flags]) -> DecisionTree:
    """The tree in which only the `chosen` decisions, and those made on the way, can happen."""
    decisions = reading.index.decisions
    weight = np.zeros(decisions.levels[depth].node.size)
    for stage, own in zip(decisions.stages, chosen, strict=True):
        weight[_seen_from(decisions, stage, depth)[0][own]] = 1
    levels: list[Level] = [replace(decisions.levels[depth], probability=weight)]
    for level in decisions.levels[depth - 1 :: -1]:
        reached = sums(levels[0].parent, levels[0].probability, level.node.size)
        levels.insert(0, replace(level, probability=np.minimum(reached, 1)))
    for level in decisions.levels[depth + 1 :]:
        reached = levels[-1].probability[level.parent] * level.chance
        levels.append(replace(level, probability=reached))

    stages = []
    for stage, own in zip(decisions.stages, chosen, strict=True):
        probability = np.concatenate([levels[level].probability for level in stage.level])
        kept = own | (stage.level[stage.block] < depth)
        stages.append(replace(stage, probability=np.where(kept, probability, 0)))
    # Scenarios that cannot happen have no place in the tail, so they minimise their mean cost.
    model = decisions.model
    if model.risk_aversion:
        model = model.replace(risk_aversion=None)
    return replace(
        decisions, model=model, levels=tuple(levels), markets=tuple(stages[:-1]), outcome=stages[-1]
    )

"""Net demand by bus as a scenario tree, from the model's own tree or from joint revisions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rld_opt.arrays import Floats, Ints, sums
from rld_opt.errors import InputError, Option, located
from rld_opt.files.limits import MAX_CELLS, MAX_TREE_NODES, check_limit
from rld_opt.grids.case import Case
from rld_opt.model.model import Model
from rld_opt.model.network_keys import JointRevision
from rld_opt.model.spec import BadKeyError
from rld_opt.problem.cutting import Branches, cell_edges
from rld_opt.trees.tree import Tree
from rld_opt.values import is_list, spell_duration, whole


@dataclass(frozen=True, eq=False)
class Scenarios:
    tree: Tree
    buses: Ints
    """Positions in the case of the tree's buses. The others keep the case's demand."""
    demand: Floats
    """By node, bus and period, with no blanks at a leaf."""
    forecast: Floats | None
    """By bus and period. None for a tree, whose forecast is the mean of its outcomes."""
    notes: tuple[str, ...]


def scenarios_of(model: Model, case: Case, branches: Branches) -> Scenarios:
    """`branches` thins out each revision to so many draws."""
    if not isinstance(tree := model.demand, Tree):
        return _from_revisions(model, case, branches)
    if branches is not None:
        raise InputError(Option("branches"), ": the model has its own tree. Remove one of the two.")
    buses = np.array([case.position[bus] for bus in tree.buses], np.intp)
    demand = tree.demand.reshape(len(tree), buses.size, -1)
    demand = np.where(np.isnan(demand), case.demand[buses, None], demand)
    periods = _periods(model, "demand.tree", demand.shape[2])
    demand = np.broadcast_to(demand, (len(tree), buses.size, periods))
    return Scenarios(tree, buses, demand, None, tree.notes)


def _periods(model: Model, key: str, given: int) -> int:
    first = model.markets[0]
    span = first.block // model.period_length
    if given > 1 and given % span:
        raise BadKeyError(
            key,
            f"{given} periods of {spell_duration(model.period_length)} do not fill whole "
            f'{spell_duration(first.block)} blocks of "{first.name}". Give a multiple of {span}.',
        )
    return max(given, span)


def _from_revisions(model: Model, case: Case, branches: Branches) -> Scenarios:
    """Every draw of one revision follows every draw of the one before. All periods share it."""
    given: Mapping[int, Any] = getattr(model.demand, "forecast", None) or {}
    revisions = getattr(model.demand, "revisions", None) or [None] * len(model.markets)
    joint = [revision for revision in revisions if isinstance(revision, JointRevision)]
    named = [*given, *(bus for revision in joint for bus in revision.values)]
    numbers = list(dict.fromkeys(named)) or [int(case.buses[0])]
    buses = np.array([case.position[bus] for bus in numbers], np.intp)
    lengths = {len(each) for each in given.values() if isinstance(each, tuple)}
    if len(lengths) > 1:
        reason = f"its lists have from {min(lengths)} to {max(lengths)} periods. Give each as many."
        raise BadKeyError("demand.forecast", reason)
    periods = _periods(model, "demand.forecast", max(lengths, default=1))
    expected = (given.get(bus, case.demand[case.position[bus]]) for bus in numbers)
    forecast = np.array([np.broadcast_to(each, periods) for each in expected], float)

    draws, notes = [_draws(revision, numbers) for revision in revisions], []
    for index, most in enumerate(_counts(branches, len(draws))):
        if (count := draws[index][1].size) > most:
            draws[index] = _thinned(*draws[index], int(most))
            notes.append(
                f'The {count:,} draws after "{model.market_names[index]}" are thinned to '
                f"{draws[index][1].size:,}, which approximate them."
            )
    while draws and draws[-1][1].size == 1 and not draws[-1][0].any():
        draws.pop()
    leaves = math.prod(chances.size for _, chances in draws)
    check_limit(leaves, MAX_TREE_NODES // 2, "scenarios", "Ask for fewer branches.")
    check_limit(leaves * forecast.size, MAX_CELLS, "values of demand", "Ask for fewer branches.")

    parents, probability, errors = [np.array([-1])], [np.ones(1)], np.zeros((1, buses.size))
    above = 0
    for values, chances in draws:
        parents.append(above + np.repeat(np.arange(len(errors)), chances.size))
        probability.append(np.tile(chances, len(errors)))
        above += len(errors)
        errors = (errors[:, None] + values).reshape(-1, buses.size)
    demand = np.full((above + leaves, buses.size, periods), np.nan)
    demand[above:] = forecast + errors[:, :, None]
    tree = Tree(
        parent=np.concatenate(parents),
        probability=np.concatenate(probability),
        demand=dict(zip(numbers, demand.transpose(1, 0, 2), strict=True)),
    )
    return Scenarios(tree, buses, demand, forecast, tuple(notes))


def _draws(revision: object, buses: list[int]) -> tuple[Floats, Floats]:
    """The values by draw and bus, and their probabilities."""
    if not isinstance(revision, JointRevision):
        return np.zeros((1, len(buses))), np.ones(1)
    count = max(map(len, revision.values.values()))
    values = np.column_stack([revision.values.get(bus, np.zeros(count)) for bus in buses])
    chances = np.array(revision.probabilities or np.ones(count))
    return values[chances > 0], chances[chances > 0] / chances.sum()


def _counts(branches: Any, markets: int) -> list[float]:
    if branches is None:
        return [math.inf] * markets
    with located(Option("branches")):
        if is_list(branches) and len(branches) != markets:
            raise InputError(f"give one number, or one for each of the {markets} markets.")
        return list(map(whole, branches if is_list(branches) else [branches] * markets))


def _thinned(values: Floats, chances: Floats, count: int) -> tuple[Floats, Floats]:
    """One draw from each of `count` bins of the total, moved so that the means are kept.

    A bin's mean would lose how the buses differ, on which congestion depends. So each bin keeps
    the spread over the buses of its middle draw, at the bin's mean total.
    """
    order = np.argsort(values.sum(axis=1), kind="stable")
    values, chances = values[order], chances[order]
    edges = np.searchsorted(cell_edges(count), np.cumsum(chances) - chances / 2)
    _, first, group, sizes = np.unique(
        edges, return_index=True, return_inverse=True, return_counts=True
    )
    kept, weights, mean = values[first + sizes // 2], sums(group, chances), chances @ values
    spread = np.sqrt(chances @ (values - mean) ** 2)
    missing = sums(group, chances * values.sum(axis=1)) / weights - kept.sum(axis=1)
    kept = kept + np.outer(missing, spread / (spread.sum() or 1))
    return kept + (mean - weights @ kept), weights

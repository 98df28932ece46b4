"""A model with one market fewer, or with larger or smaller forecast errors."""

from typing import Any

import numpy as np

from rld_opt.arrays import Floats, sums
from rld_opt.errors import located
from rld_opt.model.demand import Forecast
from rld_opt.model.history import History
from rld_opt.model.model import Model, check_is_model
from rld_opt.model.timing import decision_levels
from rld_opt.probability.by_block import ByBlock
from rld_opt.probability.distributions import Discrete, total
from rld_opt.trees.tree import Tree, node_prices
from rld_opt.values import non_negative


def without(model: Model, name: str) -> Model:
    """`model` without the market `name`, whose revision merges into the one before.

    The periods keep their length, and a reliability limit holds at the last market that is left.
    The first market has none before it. It stays with both sides closed, so that the expected
    cost is still the one seen from its close.
    """
    check_is_model(model, "without")
    index = model.market_index(name)
    markets, demand = model.markets, model.demand
    if isinstance(demand, Tree):
        demand = _without_node_prices(model, demand, index)
    if index == 0:
        closed = markets[0].replace(buy=None, sell=None)
        return model.replace(markets=(closed, *markets[1:]), demand=demand)

    if isinstance(demand, Forecast):
        demand = _merged_revisions(demand, index)
    elif demand is not None and demand.known_at is None:
        demand = _without_level(demand, index)
    markets = _dropped(markets, index)
    return model.replace(
        markets=markets,
        period=None if markets[-1].block == model.period_length else model.period_length,
        demand=demand,
        history=[_without_forecast(entry, index, name) for entry in model.history],
    )


def scale_errors(model: Model, factor: float) -> Model:
    """`model` with every forecast error `factor` times as large, its bias included.

    A tree spreads around its mean. In a history, each forecast moves along the line to the actual.
    """
    check_is_model(model, "scale_errors")
    with located("error_scale"):
        factor = non_negative(factor)
    demand = model.demand
    if factor == 1:
        return model
    if isinstance(demand, Tree):
        mean = conditional_means(demand)[0]
        sample = demand.sample and demand.sample.spread(mean, factor)
        demand = demand.replace(demand=mean + factor * (demand.demand - mean), sample=sample)
    elif demand is not None and demand.error_std is not None:
        demand = demand.replace(error_std=[np.multiply(std, factor) for std in demand.error_std])
    elif demand is not None and demand.revisions is not None:
        demand = demand.replace(revisions=[error.scaled(factor) for error in demand.revisions])
    history = [entry.replace(error_scale=entry.error_scale * factor) for entry in model.history]
    return model.replace(demand=demand, history=history)


def with_certain_demand(model: Model) -> Model:
    """`model` with demand certain to be its mean. A known bias is no uncertainty, so it stays."""
    demand = model.demand
    if not isinstance(demand, Forecast) or demand.revisions is None:
        return scale_errors(model, 0)
    means = [[Discrete([own.mean]) for own in each.by_block] for each in demand.revisions]
    revisions = [ByBlock(parts) if len(parts) > 1 else parts[0] for parts in means]
    return model.replace(demand=demand.replace(revisions=revisions))


def conditional_means(tree: Tree) -> Floats:
    """Nodes by periods: the mean demand of the leaves below each node."""
    means = np.where(tree.is_leaf[:, None], tree.demand, 0.0)
    for depth in range(tree.depth, 0, -1):
        level, above = tree.level(depth), tree.level(depth - 1)
        parent = tree.parent[level] - above.start
        for period in means.T:
            weighted = tree.probability[level] * period[level]
            period[above] += sums(parent, weighted, above.stop - above.start)
    return means


def _dropped(entries: tuple[Any, ...], index: int) -> tuple[Any, ...]:
    return entries[:index] + entries[index + 1 :]


def _merged_revisions(demand: Forecast, index: int) -> Forecast:
    if demand.error_std is not None:
        return demand.replace(error_std=_dropped(demand.error_std, index))
    if (errors := demand.revisions) is not None:
        merged = total(errors[index - 1 : index + 1])
        return demand.replace(revisions=(*errors[: index - 1], merged, *errors[index + 1 :]))
    return demand


def _without_forecast(entry: History, index: int, name: str) -> History:
    if isinstance(columns := entry.forecasts, dict):
        return entry.replace(forecasts={key: columns[key] for key in columns if key != name})
    return entry if columns is None else entry.replace(forecasts=_dropped(columns, index))


def _without_node_prices(model: Model, tree: Tree, market: int) -> Tree:
    if not (prices := node_prices(tree)):
        return tree
    periods = max(tree.demand.shape[1], model.markets[0].block // model.period_length)
    decided = np.isin(tree.node_depth, decision_levels(model, tree, periods)[market])
    kept = {side: np.where(decided, np.nan, own.T).T for side, own in prices.items()}
    return tree.replace(**kept)


def _without_level(tree: Tree, depth: int) -> Tree:
    """The children of that level's nodes hang from their grandparents. Its leaves stay."""
    if depth >= tree.depth:
        return tree
    level, below = tree.level(depth), tree.level(depth + 1)
    kept = np.ones(len(tree), bool)
    kept[level] = tree.is_leaf[level]
    parent, probability = tree.parent.copy(), tree.probability.copy()
    probability[below] *= tree.probability[tree.parent[below]]
    parent[below] = tree.parent[tree.parent[below]]
    place = np.append(np.cumsum(kept) - 1, -1)
    return tree.replace(
        parent=place[parent[kept]],
        probability=probability[kept],
        demand=tree.demand[kept],
        names=tree.names[kept],
        **{side: own[kept] for side, own in node_prices(tree).items()},
    )

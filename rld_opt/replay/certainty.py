"""The policy that plans as if its expectations were certain, and plans again at every close.

What the optimal policy saves against it is the value of the stochastic solution. Unlike trading to
the forecast, it waits for a cheaper market and allows for a known bias.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from rld_opt.arrays import Floats, Ints, sums
from rld_opt.model.model import Model
from rld_opt.problem.decisions import DecisionTree, decision_tree, with_demand
from rld_opt.problem.offers import Ladder, Offers
from rld_opt.replay.paths import Strategy
from rld_opt.replay.policies import optimal
from rld_opt.solving.variants import with_certain_demand
from rld_opt.threshold.on_tree import solve_tree
from rld_opt.threshold.policy import TreePolicy
from rld_opt.threshold.trade import Rule
from rld_opt.trees.tree import Tree, node_prices


def as_if_certain(model: Model) -> Strategy:
    """It is solved when first used, and raises then if the certain model has no optimum."""
    if not isinstance(model.demand, Tree):
        solved = cache(lambda: optimal(with_certain_demand(model)))
        return lambda now: solved()(now)
    decisions = decision_tree(model)

    @cache
    def rule(market: int) -> Rule:
        policy = solve_tree(_expected_at(decisions, market)).policy
        assert isinstance(policy, TreePolicy)
        return policy.rule(market)

    return lambda now: rule(now._index).target(now.position, now._paths.decisions[now._index])


def _expected_at(decisions: DecisionTree, market: int) -> DecisionTree:
    """`decisions` with later prices and demand at their means, given what that market knows."""
    stages, own = list(decisions.stages), decisions.markets[market]
    above, chance = np.arange(len(own)), np.ones(len(own))
    for index, stage in enumerate(stages[market + 1 :], market + 1):
        above, chance = above[stage.parent], chance[stage.parent] * stage.chance
        blocks = stage.level.size // own.level.size
        group = above * blocks + stage.block % blocks
        mean = partial(group_mean, group, chance)
        if stage.offers.rows > 1 and node_prices(decisions.tree):
            offers = mean_offers(stage.own_offers, mean)
            stages[index] = replace(stage, offers=offers, row=np.arange(len(stage)))
    expected = replace(decisions, markets=tuple(stages[:-1]), outcome=stages[-1])
    return with_demand(expected, mean(decisions.demand))


def group_mean(group: Ints, chance: Floats, values: Floats) -> Floats:
    """For each of `values`, the mean of its `group`, within which it has that `chance`."""
    return sums(group, chance * values)[group]


def mean_offers(offers: Offers, mean: Callable[[Floats], Floats]) -> Offers:
    """With each row's prices at their `mean`."""
    return replace(offers, buy=_mean_side(offers.buy, mean), sell=_mean_side(offers.sell, mean))


def _mean_side(side: Ladder, mean: Callable[[Floats], Floats]) -> Ladder:
    """A side that only some nodes open counts as open if that is more likely than not."""
    if side.rows == 1 or not side.steps:
        return side
    is_open = side.width > 0
    share, money = (
        np.column_stack([mean(step) for step in table.T])
        for table in (is_open, side.price * is_open)
    )
    width = np.where(share > 0.5, np.where(is_open, side.width, np.inf), 0)
    return replace(
        side, price=np.divide(money, share, out=side.price.copy(), where=share > 0), width=width
    )

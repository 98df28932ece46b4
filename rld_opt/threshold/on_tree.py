"""The threshold solver on a scenario tree: exact, and a whole level at a time."""

import numpy as np

from rld_opt.problem.decisions import DecisionTree
from rld_opt.problem.feasibility import check_bounded, check_feasible
from rld_opt.results.plan import Plan
from rld_opt.results.solution import Solution
from rld_opt.threshold.policy import TreePolicy, refuse_links
from rld_opt.threshold.pooling import Terms, weighted_sums
from rld_opt.threshold.trade import Trading, offer_curves


def solve_tree(decisions: DecisionTree) -> Solution:
    """Go back through the markets for the marginal values, then forward for the trades."""
    refuse_links(decisions.model)
    check_feasible(decisions)
    check_bounded(decisions)
    markets = marginal_values(decisions)

    positions, prices, held = [], [], decisions.horizon.initial_supply
    for stage, trading in zip(decisions.markets, markets, strict=True):
        own, before = np.arange(len(stage)), held[stage.parent]
        held = trading.target(own, before)
        positions.append(held)
        prices.append(trading.value_on_entering.finite_at(own, before))
    plan = Plan(decisions, tuple(positions), tuple(prices), tuple(each.band for each in markets))
    return Solution.of_plan(plan, "threshold", _policy=TreePolicy(decisions, markets))


def marginal_values(decisions: DecisionTree) -> list[Trading]:
    """For each market, what one more MWh is worth at each of its decisions (Theorems 1 and 2)."""
    later = offer_curves(decisions.outcome.offers)
    member, shift = decisions.outcome.row, decisions.demand
    markets: list[Trading] = []
    for index, stage in reversed(list(enumerate(decisions.markets))):
        terms = Terms(
            member, shift, decisions.weight(index + 1), decisions.stages[index + 1].parent
        )
        value = weighted_sums(later, terms, len(stage))
        if not markets:
            value = value.between(decisions.floor, decisions.cap)
        markets.insert(0, Trading(value, stage.own_offers))
        later = markets[0].value_on_entering
        member, shift = np.arange(len(stage)), np.zeros(len(stage))
    return markets

"""The paper's program, written plainly on an explicit scenario tree. Start reading here.

Numbers in brackets are the equations of Rajagopal, Bitar, Varaiya and Wu, *Risk-Limiting Dispatch
for Integrating Renewable Power* (2011). This file works out blocks, prices and probabilities for
itself, so `rld compare` can check both solvers against it. It is written to be read, not for speed.

    program = textbook_program(model, model.demand)
    pyo.SolverFactory("highs").solve(program)
"""

import math
from collections import defaultdict
from datetime import timedelta
from typing import Any

import numpy as np
import pyomo.environ as pyo

from rld_opt.model.market import Offer
from rld_opt.model.model import Model
from rld_opt.model.terms import Penalty, Reliability
from rld_opt.trees.tree import Tree

Steps = list[tuple[float, float]]
"""One side of a market, as the MW and the price of each step. A flat price is one endless step."""


def textbook_program(model: Model, tree: Tree) -> pyo.ConcreteModel:
    """Minimise the expected cost J (8, 9) when net demand follows `tree`."""
    # Stage j trades blocks of length T_j. After the m markets, stage m settles each period.
    m = len(model.markets)
    length = [*(market.block for market in model.markets), model.period_length]
    hours = [each / timedelta(hours=1) for each in length]
    periods = max(tree.demand.shape[1], length[0] // length[m])
    demand = np.broadcast_to(tree.demand, (len(tree), periods))
    level = [_levels(model, tree, j, periods * length[m] // length[j]) for j in range(m)]
    trading = set().union(*level)  # At a leaf on any other level, prices are the settlement's.
    level.append([tree.depth if tree.known_at else m] * periods)

    # A decision (stage, node, block) knows only its node, so scenarios through it share it (5).
    before, chance, offers = {}, defaultdict[Any, float](float), {}
    for path, probability in _scenarios(tree):
        decided: dict[tuple[int, int], Any] = {}
        for j in range(m + 1):
            for k, depth in enumerate(level[j]):
                node = path[min(depth, len(path) - 1)]
                d = decided[j, k] = (j, node, k)
                chance[d] += probability
                if d not in before:
                    before[d] = decided[j - 1, k * length[j] // length[j - 1]] if j else None
                    priced = depth < len(path) if j < m else len(path) - 1 not in trading
                    offers[d] = _offers(model, tree, j, node if priced else None, k)

    program = p = pyo.ConcreteModel()
    p.decisions = pyo.Set(initialize=list(before))
    p.outcomes = pyo.Set(initialize=[d for d in before if d[0] == m])
    p.buy_steps = pyo.Set(initialize=[(*d, i) for d in before for i in range(len(offers[d][0]))])
    p.sell_steps = pyo.Set(initialize=[(*d, i) for d in before for i in range(len(offers[d][1]))])

    # The purchase s+ and the sale -s- in MW, step by step, and the position x after them.
    p.buy = pyo.Var(p.buy_steps, bounds=lambda _, j, n, k, i: (0, offers[j, n, k][0][i][0]))
    p.sell = pyo.Var(p.sell_steps, bounds=lambda _, j, n, k, i: (0, offers[j, n, k][1][i][0]))
    p.position = pyo.Var(p.decisions)

    def update(_: Any, j: int, node: int, k: int) -> Any:
        """(7) A trade adds to the position in the block around it, or to the initial supply (6)."""
        d = j, node, k
        held = p.position[before[d]] if j else _at(model.initial_supply, k)
        bought = sum(p.buy[*d, i] for i in range(len(offers[d][0])))
        sold = sum(p.sell[*d, i] for i in range(len(offers[d][1])))
        return p.position[d] == held + bought - sold

    def balance(_: Any, j: int, leaf: int, t: int) -> Any:
        """(13) Stage m buys the shortfall and sells the surplus, which prices them as g(d, x)."""
        return p.position[j, leaf, t] == demand[leaf, t]

    p.state_update = pyo.Constraint(p.decisions, rule=update)
    p.balance = pyo.Constraint(p.outcomes, rule=balance)

    # (17) Given what the last market knows, the supply keeps the reliability limits in each period.
    p.reliability = pyo.ConstraintList()
    if model.reliability:
        possible = defaultdict(list)
        for j, leaf, t in p.outcomes:
            possible[before[j, leaf, t], t].append((demand[leaf, t], chance[j, leaf, t]))
        for (last, _), outcomes in possible.items():
            floor, cap = _supply_limits(model.reliability, outcomes)
            p.reliability.add(p.position[last] >= floor)
            p.reliability.add(p.position[last] <= cap)

    def cost(d: Any) -> Any:
        """C(s) for one hour: c+ s+ + c- s-, or the convex cost of a merit order (Theorem 3)."""
        paid = sum(price * p.buy[*d, i] for i, (_, price) in enumerate(offers[d][0]))
        earned = sum(price * p.sell[*d, i] for i, (_, price) in enumerate(offers[d][1]))
        return paid - earned

    # (8) J is the expectation of T_j C(s), summed over all stages and blocks.
    p.expected_cost = pyo.Objective(expr=sum(chance[d] * hours[d[0]] * cost(d) for d in before))
    return program


def left_out(model: Model) -> str | None:
    """The feature of `model` that this program cannot express, if there is one."""
    if model.links:
        return "linked periods"
    if (model.penalty and model.penalty.function) or any(
        offer.function or np.any(offer.slope) for _, offer in model.offers()
    ):
        return "a curved cost"
    return None


def _scenarios(tree: Tree) -> list[tuple[list[int], float]]:
    """The nodes from the root to each leaf that can happen, and the probability of that path."""
    paths = [([0], 1.0)]
    for node in range(1, len(tree)):
        path, probability = paths[tree.parent[node]]
        paths.append(([*path, node], probability * tree.probability[node]))
    return [each for each, leaf in zip(paths, tree.is_leaf, strict=True) if leaf and each[1] > 0]


def _levels(model: Model, tree: Tree, j: int, blocks: int) -> list[int]:
    """The level of the tree that is known when market j closes for each of its blocks (3, 4)."""
    if tree.known_at is None:
        return [j] * blocks
    market = model.markets[j]
    closes = model.closing_offsets(market, np.arange(blocks) * np.timedelta64(market.block))
    return [sum(time <= close for time in tree.known_at) - 1 for close in closes.tolist()]


def _offers(model: Model, tree: Tree, j: int, node: int | None, k: int) -> list[Steps]:
    """The steps to buy and to sell block k at stage j. A node's own price moves them all."""
    if j < len(model.markets):
        sides = [_steps(model.markets[j].buy, k), _steps(model.markets[j].sell, k)]
    elif rules := model.settlement:
        sides = [_steps(offer, k) or [(math.inf, 0)] for offer in (rules.buy, rules.sell)]
    else:
        g = model.penalty or Penalty()
        sides = [[(math.inf, _at(g.shortfall, k))], [(math.inf, -_at(g.surplus, k))]]
    for side, prices in enumerate((tree.buy, tree.sell)):
        if prices is not None and node is not None and not math.isnan(own := _at(prices[node], k)):
            steps = sides[side] or [(math.inf, 0)]
            sides[side] = [(mw, own + price - steps[0][1]) for mw, price in steps]
    return sides


def _steps(offer: Offer | None, k: int) -> Steps:
    if offer is None:
        return []
    steps, room = [], _at(offer.limit, k)
    for width, price in [step for step in offer.steps or [(math.inf, 0)] if step[0]] or [(0, 0)]:
        steps.append((min(width, room), price + _at(offer.price or 0, k) + _at(offer.plus, k)))
        room = max(room - width, 0) if width < math.inf else 0
    return steps


def _supply_limits(limits: Reliability, outcomes: list[tuple[float, float]]) -> tuple[float, float]:
    """The least and the most supply that `limits` allow, for these demands and probabilities."""
    demand, chance = np.array(outcomes).T
    chance /= chance.sum()

    def quantile(values: Any, alpha: float | None) -> float:
        """(16) The least x with P(value > x) <= alpha."""
        if alpha is None or alpha == 1:
            return -math.inf
        order = np.argsort(-values)
        above = np.append(0, np.cumsum(chance[order])[:-1])
        return float(values[order][above <= alpha * (1 + 1e-9)].min())

    floor = quantile(demand, limits.max_lolp)
    if crar := limits.max_crar:
        # (19) The mean demand over the worst outcomes, which together have probability alpha.
        alpha = crar.tail_probability
        edge = max(quantile(demand, alpha), demand.min())
        worst = edge + (chance @ np.maximum(demand - edge, 0) / alpha if alpha else 0)
        floor = max(floor, worst - crar.mw)
    return floor, -quantile(-demand, limits.max_surplus_probability)


def _at(values: Any, k: int) -> float:
    """Block k's entry of a key that is one number, or one for each block."""
    return float(values[min(k, len(values) - 1)] if hasattr(values, "__len__") else values)

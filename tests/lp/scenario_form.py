"""Random linked models, and their optimum by a plain LP that is written scenario by scenario.

It shares no code with the package: a decision is a name that holds the node known at its close.
"""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import linprog

import rld_opt as rld


@dataclass
class Case:
    """Times are in hours. A market is (lead, block, buy prices, sell prices, limit)."""

    parent: list
    chance: list
    demand: np.ndarray
    known_at: list | None
    markets: list
    period: float
    initial: float
    shortfall: float
    surplus: float
    never_short: bool
    storage: dict | None
    ramp: float | None
    risk: dict | None

    def model(self, mw=1.0, money=1.0):
        """With powers times `mw`, and prices times `money`."""
        markets = [
            rld.Market(
                f"m{at}",
                lead=f"{lead}h",
                block=f"{block}h",
                buy={"price": money * buy, "limit": mw * limit},
                sell={"price": money * sell, "limit": mw * limit},
            )
            for at, (lead, block, buy, sell, limit) in enumerate(self.markets)
        ]
        units = {"energy": mw, "power": mw, "initial": mw, "holding_cost": money, "efficiency": 1}
        tree = rld.Tree(
            parent=self.parent,
            probability=self.chance,
            demand=mw * self.demand,
            known_at=self.known_at and [f"{hours}h" for hours in self.known_at],
        )
        return rld.Model(
            markets=markets,
            period=f"{self.period}h",
            demand=tree,
            initial_supply=mw * self.initial,
            penalty=rld.Penalty(shortfall=money * self.shortfall, surplus=money * self.surplus),
            reliability={"max_lolp": 0} if self.never_short else None,
            storage=self.storage and {key: units[key] * x for key, x in self.storage.items()},
            ramp=None if self.ramp is None else {"limit": mw * self.ramp},
            risk_aversion=self.risk,
        )

    def path(self, node):
        return [*self.path(self.parent[node]), node] if node else [0]

    def scenarios(self, start=0):
        """The paths through `start`, each with its chance from there."""
        paths = [self.path(node) for node in range(len(self.parent)) if node not in self.parent]
        return [
            (path, chance)
            for path in paths
            if start in path
            and (chance := np.prod([self.chance[node] for node in path[path.index(start) + 1 :]]))
        ]

    def decision(self, market, path, period):
        """The node and the block."""
        lead, length, *_ = self.markets[market]
        block = int(period * self.period // length)
        level = market
        if self.known_at:
            level = sum(time <= block * length - lead for time in self.known_at) - 1
        return path[min(level, len(path) - 1)], block


def random_case(seed, chances=(0, 1, 1, 2, 3.7)):
    """Uneven trees, nested blocks, negative prices, and any mix of the three links."""
    rng = np.random.default_rng(seed)
    count, timed = rng.integers(1, 4), rng.random() < 0.6
    blocks = np.sort(rng.choice([2, 1, 0.5], count))[::-1].tolist()
    leads = np.sort(rng.choice([6, 1, 0.5, 0], count))[::-1].tolist()
    period = blocks[-1] / rng.choice([1, 1, 1, 2]).item()
    hours = blocks[0] * rng.integers(1, 3)
    depth = rng.integers(1, 4) if timed else count
    parent, chance, level = [-1], [1.0], [0]
    for node, _ in enumerate(parent):
        if level[node] < depth and (node == level.index(level[node]) or rng.random() < 0.8):
            weights = rng.choice(chances, rng.integers(1, 4)).astype(float)
            weights[rng.integers(weights.size)] = 1
            parent += [node] * weights.size
            chance += (weights / weights.sum()).tolist()
            level += [level[node] + 1] * weights.size
    times = np.sort(rng.choice([-2, -1, -0.5, 0, 0.5, 1, 2, 5], depth, replace=False))
    price, markets = rng.choice([50, 50, -10]), []
    for at, (lead, block) in enumerate(zip(leads, blocks, strict=True)):
        middle = price + rng.integers(-8, 9, round(hours / block))
        spread = rng.integers(0, 10 + 10 * at)
        markets.append((lead, block, middle + spread, middle - spread, rng.choice([60, 300, 300])))
    energy = rng.choice([0, 20, 80])
    storage = {
        "energy": energy,
        "power": energy / 2 * rng.choice([0, 0.3, 1]),
        "efficiency": rng.choice([1, 0.8]),
        "initial": energy * rng.choice([0, 0.5]),
        "holding_cost": rng.choice([0, 2]),
    }
    risk = {"weight": rng.choice([0, 0.3, 1]), "tail_probability": rng.choice([0.05, 0.5, 1])}
    return Case(
        parent,
        chance,
        demand=10.0 * rng.integers(-5, 20, (len(parent), round(hours / period))),
        known_at=[-24, *times.tolist()] if timed else None,
        markets=markets,
        period=period,
        initial=rng.choice([0, 40]),
        shortfall=rng.choice([120, 1000]),
        surplus=rng.choice([0, 40]),
        never_short=rng.random() < 0.25,
        storage=storage if rng.random() < 0.7 else None,
        ramp=rng.choice([0, 15, 50]) if rng.random() < 0.6 else None,
        risk=risk if rng.random() < 0.5 else None,
    )


class PlainLp:
    """Rows and costs are mappings from the name of a column to its factor."""

    def __init__(self):
        self.bounds, self.equal, self.at_most, self.cost = {}, [], [], Counter()

    def column(self, *name, low=0, high=None):
        self.bounds.setdefault(name, (low, high))
        return name

    def minimum(self):
        """None if it is infeasible."""

        def table(rows):
            entries = [[terms.get(name, 0) for name in self.bounds] for terms, _ in rows]
            return (entries, [side for _, side in rows]) if rows else (None, None)

        cost = [self.cost[name] for name in self.bounds]
        bounds = list(self.bounds.values())
        found = linprog(cost, *table(self.at_most), *table(self.equal), bounds=bounds)
        assert found.status in (0, 2), found.message
        return found.fun


def optimum(case, *, start=0, fixed=None):
    """The least objective, given that `start` is reached, with some columns `fixed` by name."""
    lp = PlainLp()
    weight, tail = case.risk.values() if case.risk else (0, 1)
    at_risk = lp.column("at risk", low=None)
    lp.cost[at_risk] = weight
    for path, chance in case.scenarios(start):
        paid, excess = _add_scenario(lp, case, path), lp.column("excess", path[-1])
        lp.cost.update({name: (1 - weight) * chance * price for name, price in paid.items()})
        lp.cost[excess] = weight * chance / tail
        lp.at_most.append(({**paid, at_risk: -1, excess: -1}, 0))
    lp.bounds |= {name: (at, at) for name, at in (fixed or {}).items() if name in lp.bounds}
    return lp.minimum()


def _add_scenario(lp, case, path):
    """Add its rows, and return what it pays."""
    paid, positions, stored, hours = Counter(), [], {}, case.period
    for period, demand in enumerate(case.demand[path[-1]]):
        held = {}
        for market, (_, _, buy, sell, limit) in enumerate(case.markets):
            node, block = case.decision(market, path, period)
            bought = lp.column("buy", node, market, block, high=limit)
            sold = lp.column("sell", node, market, block, high=limit)
            paid.update({bought: hours * buy[block], sold: -hours * sell[block]})
            held |= {bought: 1, sold: -1}
        positions.append(held)
        short = lp.column("short", path[-1], period, high=0 if case.never_short else None)
        over = lp.column("over", path[-1], period)
        paid.update({short: hours * case.shortfall, over: hours * case.surplus})
        supply = {**held, short: 1, over: -1}
        if store := case.storage:
            charge = lp.column("charge", node, period, high=store["power"])
            discharge = lp.column("discharge", node, period, high=store["power"])
            level = lp.column("stored", node, period, high=store["energy"])
            flows = {level: 1, charge: -hours * store["efficiency"], discharge: hours}
            lp.equal.append((flows | stored, 0 if period else store["initial"]))
            paid[level] += hours * store["holding_cost"]
            supply, stored = supply | {charge: -1, discharge: 1}, {level: -1}
        lp.equal.append((supply, demand - case.initial))
    for before, after in pairwise(positions if case.ramp is not None else []):
        change = {name: after.get(name, 0) - before.get(name, 0) for name in after | before}
        lp.at_most += [({name: s * x for name, x in change.items()}, case.ramp) for s in (1, -1)]
    return paid


def decisions_of(case, solution, mw=1.0):
    """The solution's decisions under the names of the columns here."""
    found = {}
    for row in solution.to_frame().itertuples():
        node, market = int(row.node), int(row.market[1:])
        found["buy", node, market, row.block] = max(row.trade, 0) / mw
        found["sell", node, market, row.block] = max(-row.trade, 0) / mw
        if case.storage and market == len(case.markets) - 1 and case.period == case.markets[-1][1]:
            found["charge", node, row.block] = row.charge / mw
            found["discharge", node, row.block] = row.discharge / mw
    return found

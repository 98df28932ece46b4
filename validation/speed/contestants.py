"""One scenario tree, and the ways to solve it that owe nothing to rld_opt's solvers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import highspy
import numpy as np
from scipy import sparse

import rld_opt as rld

BUY, SELL, SHORTFALL = (52.0, 60.0, 72.0), (45.0, 35.0, 20.0), 1000.0
REVISION_STD = (159.0, 57.0, 20.0)


@dataclass(frozen=True)
class Problem:
    """Three markets that buy and sell. Nodes are numbered level by level, the leaves last."""

    branches: Sequence[int]
    parent: np.ndarray
    chance: np.ndarray
    probability: np.ndarray
    level: np.ndarray
    forecast: np.ndarray

    @property
    def leaves(self) -> int:
        return int(np.prod(self.branches))

    def model(self) -> rld.Model:
        demand = np.where(self.level == len(BUY), self.forecast, np.nan)
        tree = rld.Tree(parent=self.parent, probability=self.chance, demand=demand)
        markets = [
            rld.Market(f"market {at}", lead=f"{len(BUY) - at}h", buy=buy, sell=sell)
            for at, (buy, sell) in enumerate(zip(BUY, SELL, strict=True))
        ]
        return rld.Model(markets=markets, demand=tree, penalty=rld.Penalty(shortfall=SHORTFALL))


def random_problem(*branches: int) -> Problem:
    """Every node draws its own normal revision."""
    generator = np.random.default_rng(0)
    parents, forecasts, above = [np.array([-1])], [np.array([1000.0])], 0
    for count, std in zip(branches, REVISION_STD, strict=True):
        own = np.repeat(np.arange(forecasts[-1].size), count)
        parents.append(above + own)
        above += forecasts[-1].size
        forecasts.append(forecasts[-1][own] + generator.normal(0, std, own.size))
    sizes = [level.size for level in forecasts]
    return Problem(
        branches,
        parent=np.concatenate(parents),
        chance=np.repeat(1 / np.array([1, *branches]), sizes),
        probability=np.repeat(1 / np.array(sizes), sizes),
        level=np.repeat(np.arange(len(sizes)), sizes),
        forecast=np.concatenate(forecasts),
    )


def plain_matrix(problem: Problem) -> highspy.HighsLp:
    """Columns: bought, sold and position at each inner node, then each leaf's shortfall."""
    leaves, inner = problem.leaves, problem.parent.size - problem.leaves
    eye, below = sparse.eye_array(inner), np.arange(1, inner)
    earlier = sparse.coo_array((np.ones(inner - 1), (below, problem.parent[below])), eye.shape)
    held = (np.ones(leaves), (np.arange(leaves), problem.parent[inner:]))
    matrix = sparse.block_array(
        [
            [-eye, eye, eye - earlier, None],
            [None, None, sparse.coo_array(held, (leaves, inner)), sparse.eye_array(leaves)],
        ],
        format="csc",
    )
    weight, market = problem.probability, problem.level[:inner]
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    prices = [np.take(BUY, market), -np.take(SELL, market), np.zeros(inner)]
    lp.col_cost_ = np.append(np.array(prices) * weight[:inner], SHORTFALL * weight[inner:])
    lp.col_lower_ = np.repeat([0, -np.inf, 0], [2 * inner, inner, leaves])
    lp.col_upper_ = np.full(matrix.shape[1], np.inf)
    lp.row_lower_ = np.append(np.zeros(inner), problem.forecast[inner:])
    lp.row_upper_ = np.repeat([0, np.inf], [inner, leaves])
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    return lp


def plain_highs(lp: highspy.HighsLp) -> float:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("solver", "simplex")
    highs.setOptionValue("simplex_strategy", 1)
    highs.passModel(lp)
    highs.run()
    return highs.getObjectiveValue()


def textbook_pyomo(problem: Problem) -> float:
    """The same program written with rules, and solved through Pyomo's `highs` interface."""
    import pyomo.environ as pyo

    parent, level, weight, demand = (
        column.tolist()
        for column in (problem.parent, problem.level, problem.probability, problem.forecast)
    )
    inner = len(parent) - problem.leaves
    lp = pyo.ConcreteModel()
    lp.nodes, lp.leaves = pyo.RangeSet(0, inner - 1), pyo.RangeSet(inner, len(parent) - 1)
    lp.bought, lp.sold = (pyo.Var(lp.nodes, within=pyo.NonNegativeReals) for _ in range(2))
    lp.held, lp.short = pyo.Var(lp.nodes), pyo.Var(lp.leaves, within=pyo.NonNegativeReals)

    @lp.Constraint(lp.nodes)
    def balance(lp: Any, n: int) -> Any:
        return lp.held[n] == (lp.held[parent[n]] if n else 0) + lp.bought[n] - lp.sold[n]

    @lp.Constraint(lp.leaves)
    def served(lp: Any, n: int) -> Any:
        return lp.held[parent[n]] + lp.short[n] >= demand[n]

    trades = sum(
        weight[n] * (BUY[level[n]] * lp.bought[n] - SELL[level[n]] * lp.sold[n]) for n in lp.nodes
    )
    lp.cost = pyo.Objective(
        expr=trades + sum(weight[n] * SHORTFALL * lp.short[n] for n in lp.leaves)
    )
    pyo.SolverFactory("highs").solve(lp)
    return pyo.value(lp.cost)


def extensive_form(problem: Problem) -> float:
    """By mpi-sppy: a Pyomo model per scenario, joined where they share their past."""
    import pyomo.environ as pyo
    from mpisppy.scenario_tree import ScenarioNode
    from mpisppy.utils.sputils import create_EF

    def scenario(name: str) -> Any:
        index = int(name.removeprefix("scenario"))
        path = np.unravel_index(index, problem.branches)
        lp, markets = pyo.ConcreteModel(), range(len(BUY))
        lp.bought, lp.sold = (pyo.Var(markets, within=pyo.NonNegativeReals) for _ in range(2))
        lp.short = pyo.Var(within=pyo.NonNegativeReals)
        supply = sum(lp.bought[at] - lp.sold[at] for at in markets)
        lp.served = pyo.Constraint(
            expr=supply + lp.short >= problem.forecast[index - problem.leaves]
        )
        costs = [BUY[at] * lp.bought[at] - SELL[at] * lp.sold[at] for at in markets]
        lp.cost = pyo.Objective(expr=sum(costs) + SHORTFALL * lp.short)
        names = ["_".join(["ROOT", *map(str, path[:at])]) for at in markets]
        lp._mpisppy_probability = 1 / problem.leaves
        lp._mpisppy_node_list = [
            ScenarioNode(
                names[at],
                1 / problem.branches[at - 1] if at else 1.0,
                at + 1,
                costs[at],
                [lp.bought[at], lp.sold[at]],
                lp,
                parent_name=names[at - 1] if at else None,
            )
            for at in markets
        ]
        return lp

    whole = create_EF([f"scenario{index}" for index in range(problem.leaves)], scenario)
    pyo.SolverFactory("highs").solve(whole)
    return pyo.value(whole.EF_Obj)


def year_of_hours(hours: int = 8760, *, slope: float = 0.0) -> rld.Model:
    """Three markets in which every hour has its own prices, forecast and normal errors."""
    uniform = partial(np.random.default_rng(0).uniform, size=hours)
    level, error = uniform(0.6, 1.6), uniform(0.5, 2)
    markets = [
        rld.Market(
            f"market {at}",
            lead=f"{len(BUY) - at}h",
            buy={"price": buy * level * uniform(0.97, 1.03), "slope": slope},
            sell=sell * level * uniform(0.97, 1.03),
        )
        for at, (buy, sell) in enumerate(zip(BUY, SELL, strict=True))
    ]
    left = [std * error * uniform(0.8, 1.2) for std in (170, 60, 20)]
    demand = rld.Forecast(uniform(500, 1500), error_std=left)
    return rld.Model(markets=markets, demand=demand, penalty=rld.Penalty(shortfall=SHORTFALL))

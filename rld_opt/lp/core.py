"""The variables, the balances and the objective of the scenario-tree program."""

from collections.abc import Callable, Iterable
from itertools import chain, islice
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import EqualityExpression, LinearExpression, MonomialTermExpression

from rld_opt.lp.costs import Side, cost_terms, total
from rld_opt.lp.index import Index
from rld_opt.problem.decisions import DecisionTree, period_limits


class Core(pyo.ConcreteModel):  # type: ignore[misc]
    """All that the paper's model needs. `Program` adds the means to extend it."""

    def __init__(self, decisions: DecisionTree) -> None:
        super().__init__(name=decisions.model.name or "rld")
        self._layout = index = Index(decisions)
        self._shown: dict[str, tuple[Any, bool]] = {}
        self._notes: list[str | Callable[[], str | None]] = []
        trades = chain.from_iterable(index.keys(*part) for part in index.parts(0, -1))
        self.decisions = set_of(trades, 3)
        self.deliveries = set_of(index.delivery_keys(index.deliveries), 2)
        self.outcomes = set_of(index.keys(decisions.outcome, index.possible[-1]), 2)
        self._add_variables()
        self._add_position_balance()
        self._add_supply_balance()
        self._add_demand_balance()
        self._add_reliability()
        self.expected_cost = pyo.Expression(expr=self._mean_cost())
        self.objective = pyo.Objective(expr=self.expected_cost)
        self.tie_break = pyo.Expression(expr=0, doc="money that decides between equal optima")

    def _add_variables(self) -> None:
        amount = pyo.NonNegativeReals
        self.buy = pyo.Var(self.decisions, within=amount, doc="what a market can buy")
        self.sell = pyo.Var(self.decisions, within=amount, doc="what a market can sell")
        self.position = pyo.Var(self.decisions, doc="the position")
        self.supply = pyo.Var(self.deliveries, doc="the supply")
        self.shortfall = pyo.Var(self.outcomes, within=amount, doc="what the settlement can buy")
        self.surplus = pyo.Var(self.outcomes, within=amount, doc="what the settlement can sell")

        self._sides: list[Side] = []
        for variable, side, stages in (
            (self.buy, "buy", (0, -1)),
            (self.sell, "sell", (0, -1)),
            (self.shortfall, "buy", (-1, None)),
            (self.surplus, "sell", (-1, None)),
        ):
            members = iter(variable.values())
            for stage, which in self._layout.parts(*stages):
                ladder, own = getattr(stage.offers, side), list(islice(members, which.size))
                self._sides.append(Side(variable.name, stage, which, ladder, own))
                capacity = ladder.capacity[self._sides[-1].rows]
                for limited in np.flatnonzero(np.isfinite(capacity)).tolist():
                    own[limited].setub(float(capacity[limited]))

    def _add_position_balance(self) -> None:
        index = self._layout
        markets, initial = index.decisions.markets, index.decisions.horizon.initial_supply
        held = initial[markets[0].parent[index.possible[0]]].tolist()
        for earlier, (stage, which) in zip(markets, index.parts(1, -1), strict=False):
            held += [self.position[key] for key in index.keys(earlier, stage.parent[which])]
        trades = zip(self.position.values(), self.buy.values(), self.sell.values(), strict=True)
        self.position_balance = _constraint(
            self.decisions,
            (
                after - buy + sell - before == 0
                for (after, buy, sell), before in zip(trades, held, strict=True)
            ),
        )

    def _add_supply_balance(self) -> None:
        index = self._layout
        self.other_supply = pyo.Expression(self.deliveries, initialize=0)
        bought = index.keys(index.decisions.markets[-1], index.deliveries // index.span)
        self.supply_balance = _constraint(
            self.deliveries,
            (
                self.supply[delivery] == self.position[decision] + self.other_supply[delivery]
                for delivery, decision in zip(self.deliveries, bought, strict=True)
            ),
        )

    def _add_demand_balance(self) -> None:
        index, possible = self._layout, self._layout.possible[-1]
        delivery = index.deliveries.searchsorted(index.delivery_of_outcome[possible])
        supplies = np.fromiter(self.supply.values(), object)[delivery]
        demands = index.decisions.demand[possible].tolist()
        ends = zip(supplies, self.shortfall.values(), self.surplus.values(), demands, strict=True)
        # Most rows are these, and Pyomo's operators would take three times as long to write
        # supply + shortfall - surplus == demand.
        self.demand_balance = _constraint(
            self.outcomes,
            (
                EqualityExpression(
                    (LinearExpression([supply, short, MonomialTermExpression((-1, over))]), demand)
                )
                for supply, short, over, demand in ends
            ),
        )

    def _add_reliability(self) -> None:
        index = self._layout
        floor, cap = (limit.ravel()[index.deliveries] for limit in period_limits(index.decisions))
        limits = list(zip(self.supply.items(), floor.tolist(), cap.tolist(), strict=True))
        self.supply_floor = pyo.Constraint(
            self.deliveries,
            rule={key: supply >= low for (key, supply), low, _ in limits if low > -np.inf},
            doc="the reliability limit on shortfall",
        )
        self.supply_cap = pyo.Constraint(
            self.deliveries,
            rule={key: supply <= high for (key, supply), _, high in limits if high < np.inf},
            doc="the reliability limit on surplus",
        )

    def _mean_cost(self) -> Any:
        return total([term for _, terms in cost_terms(self, weighted=True) for term in terms])


def set_of(members: Iterable[Any], dimension: int) -> Any:
    return pyo.Set(initialize=list(members), dimen=dimension)


def _constraint(keys: Any, relations: Iterable[Any]) -> Any:
    return pyo.Constraint(keys, rule=dict(zip(keys, relations, strict=True)))

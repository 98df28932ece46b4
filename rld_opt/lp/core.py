"""The variables, the balances and the objective of the scenario-tree program."""

from collections.abc import Callable, Iterable
from itertools import chain, islice
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import EqualityExpression, LinearExpression, MonomialTermExpression

from rld_opt.arrays import Floats
from rld_opt.errors import InputError
from rld_opt.lp.cost_terms import cost_terms, total
from rld_opt.lp.costs import Side
from rld_opt.lp.index import Decision, Delivery, Index
from rld_opt.problem.decisions import DecisionTree, period_limits

_USUAL_COLUMNS = {"market", "node", "block", "probability", "forecast"}
_USUAL_COLUMNS |= {"trade", "position", "marginal_price"}


class Core(pyo.ConcreteModel):  # type: ignore[misc]
    """The paper's model and the means to extend it. `Program` adds the links, and solves."""

    def __init__(self, decisions: DecisionTree) -> None:
        super().__init__(name=decisions.model.name or "rld")
        self._layout = Index(decisions)
        self._shown: dict[str, tuple[Any, bool]] = {}
        self._notes: list[str | Callable[[], str | None]] = []
        self._add_sets_and_parameters()
        self._add_variables()
        self._add_position_balance()
        self._add_supply_balance()
        self._add_demand_balance()
        self._add_reliability()
        self._add_costs()
        self.objective = pyo.Objective(expr=self.expected_cost)
        self.tie_break = pyo.Expression(expr=0, doc="money that decides between equal optima")

    def path(self, node: str) -> tuple[str, ...]:
        """The ancestors of `node` from the root down, and last `node` itself."""
        return self._layout.path(node)

    def decision(self, market: str, node: str, period: int) -> Decision:
        """The index of the decision that trades `period` in `market`, on the way to `node`."""
        index = self._layout
        return market, *index.deciding(index.decisions.model.market_index(market), node, period)

    def delivery(self, node: str, period: int) -> Delivery:
        """The index of the delivery of `period`, on the way to `node`."""
        return self._layout.deciding(-1, node, period)[0], period

    def scenario_cost(self, node: str) -> Any:
        """The expression for all that is paid from the root down to `node`."""
        return sum(self.cost[ancestor] for ancestor in self.path(node))

    def add_cost(self, node: str, money: Any) -> None:
        """Pay `money`, a number or an expression, in every scenario that passes through `node`."""
        self.cost[self._layout.checked(node)].expr += money

    def add_supply(self, node: str, period: int, power: Any) -> None:
        """Deliver `power` MW more in `period`, in every scenario that passes through `node`."""
        for delivery in self._layout.deliveries_through(node, period):
            self.other_supply[delivery].expr += power

    def add_column(self, name: str, component: Any, *, at_end: bool = False) -> None:
        """Show a variable or an expression, indexed by `deliveries`, in `Solution.to_frame()`.

        A block of several periods shows their mean, or with `at_end` its last period.
        """
        if name in _USUAL_COLUMNS:
            raise InputError(f'column "{name}": every solution has one. Choose another name.')
        if not all(delivery in component for delivery in self.deliveries):
            raise InputError(f'column "{name}": index {component} by program.deliveries.')
        self._shown[name] = component, at_end

    def add_note(self, note: str | Callable[[], str | None]) -> None:
        """Add to `Solution.notes` a text, or what a function returns once the values are in."""
        self._notes.append(note)

    def _add_sets_and_parameters(self) -> None:
        index = self._layout
        decisions, possible = index.decisions, index.probability > 0
        trades = chain.from_iterable(index.keys(*part) for part in index.parts(0, -1))
        self.markets = _set(decisions.model.market_names, 1)
        self.periods = _set(range(decisions.horizon.periods), 1)
        self.nodes = _set(index.names[possible], 1)
        self.scenarios = _set(index.names[possible & decisions.tree.is_leaf], 1)
        self.decisions = _set(trades, 3)
        self.deliveries = _set(index.delivery_keys(index.deliveries), 2)
        self.outcomes = _set(index.keys(decisions.outcome, index.possible[-1]), 2)
        self.probability = _parameter(self.nodes, index.probability[possible])
        self.demand = _parameter(self.outcomes, decisions.demand[index.possible[-1]])
        self.period_hours = decisions.outcome.hours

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

    def _add_costs(self) -> None:
        """Node by node, so that what a user adds to `cost` counts everywhere."""
        paid: dict[str, list[Any]] = {node: [] for node in self.nodes}
        for nodes, terms in cost_terms(self):
            for node, term in zip(self._layout.names[nodes], terms, strict=True):
                paid[node].append(term)
        self.cost = pyo.Expression(
            self.nodes,
            initialize={node: total(terms) for node, terms in paid.items()},
            doc="the money paid for what is decided or settled at a node",
        )
        weighted = [self.probability[node] * cost for node, cost in self.cost.items()]
        self.expected_cost = pyo.Expression(expr=total(weighted))


def _set(members: Iterable[Any], dimension: int) -> Any:
    return pyo.Set(initialize=list(members), dimen=dimension)


def _constraint(keys: Any, relations: Iterable[Any]) -> Any:
    return pyo.Constraint(keys, rule=dict(zip(keys, relations, strict=True)))


def _parameter(keys: Any, values: Floats) -> Any:
    return pyo.Param(keys, initialize=dict(zip(keys, values.tolist(), strict=True)), within=pyo.Any)

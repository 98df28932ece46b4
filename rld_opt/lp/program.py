"""The scenario-tree program as a Pyomo model that users can read, extend and solve."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import SumExpression

from rld_opt.errors import InputError
from rld_opt.lp.costs import Side, add_costs, write_out_curves
from rld_opt.lp.index import Decision, Delivery, Index
from rld_opt.lp.links import add_links
from rld_opt.lp.optimise import Settings
from rld_opt.model.decisions import DecisionTree, period_limits
from rld_opt.model.solution import Solution
from rld_opt.model.values import Floats


class Program(pyo.ConcreteModel):  # type: ignore[misc]
    """Minimise the expected cost, with one decision for each node and block.

    Powers are in MW and costs in the model's currency. Nodes go by their names, as text, and
    blocks and periods count from 0. Nodes of probability zero are left out.

    Sets: `markets`, `periods`, `nodes`, `scenarios` (the leaves), `decisions` (market, node,
    block), `deliveries` (node, period: where the last market closes for that period) and
    `outcomes` (scenario, period). Variables: `buy`, `sell` and `position` by decision, `supply` by
    delivery, `shortfall` and `surplus` by outcome. Costs: `cost` by node, `expected_cost`, and
    the `objective`.
    """

    def __init__(self, decisions: DecisionTree) -> None:
        super().__init__(name=decisions.model.name or "rld")
        self.period_hours = decisions.outcome.hours
        self._index_of_tree = Index(decisions)
        self._shown: dict[str, tuple[Any, bool]] = {}
        self._notes: list[str | Callable[[], str | None]] = []
        with PauseGC():
            self._add_sets()
            self._add_variables()
            self._add_balances()
            self._add_reliability()
            self._add_objective()
            add_links(self, decisions)

    def path(self, node: str) -> tuple[str, ...]:
        """The ancestors of `node` from the root down, and last `node` itself."""
        return self._index_of_tree.path(node)

    def decision(self, market: str, node: str, period: int) -> Decision:
        """The index of the decision that trades `period` in `market`, on the way to `node`."""
        index = self._index_of_tree
        return market, *index.deciding(index.decisions.model.market_index(market), node, period)

    def delivery(self, node: str, period: int) -> Delivery:
        """The index of the delivery of `period`, on the way to `node`."""
        return self._index_of_tree.deciding(-1, node, period)[0], period

    def scenario_cost(self, node: str) -> Any:
        """The expression for all that is paid from the root down to `node`."""
        return sum(self.cost[ancestor] for ancestor in self.path(node))

    def add_cost(self, node: str, money: Any) -> None:
        """Pay `money`, a number or an expression, in every scenario that passes through `node`."""
        self.cost[self._index_of_tree.checked(node)].expr += money

    def add_supply(self, node: str, period: int, power: Any) -> None:
        """Deliver `power` MW more in `period`, in every scenario that passes through `node`."""
        for delivery in self._index_of_tree.deliveries_through(node, period):
            self.other_supply[delivery].expr += power

    def add_column(self, name: str, component: Any, *, at_end: bool = False) -> None:
        """Show a variable or an expression, indexed by `deliveries`, in `Solution.to_frame()`.

        A block of several periods shows their mean, or with `at_end` its last period.
        """
        if not all(delivery in component for delivery in self.deliveries):
            raise InputError(f'column "{name}": index {component} by program.deliveries.')
        self._shown[name] = component, at_end

    def add_note(self, note: str | Callable[[], str | None]) -> None:
        """Add to `Solution.notes` a text, or what a function returns once the values are in."""
        self._notes.append(note)

    def solve(
        self,
        *,
        solver: str | None = None,
        time_limit: float | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> Solution:
        """Solve, and leave the values in the variables. It can be changed and solved again.

        `solver` names a Pyomo solver to use in place of HiGHS, and `options` are that solver's.
        After `time_limit` seconds, the best solution so far comes back with its `gap`.
        """
        # Solving builds further programs, for the nodes of probability zero.
        from rld_opt.lp.solve import solve_program

        return solve_program(self, Settings(solver, time_limit, options))

    def _add_sets(self) -> None:
        index = self._index_of_tree
        decisions, possible = index.decisions, index.probability > 0
        self.markets = _set(decisions.model.market_names, 1)
        self.periods = _set(range(decisions.model.horizon.periods), 1)
        self.nodes = _set(index.names[possible].tolist(), 1)
        self.scenarios = _set(index.names[possible & decisions.tree.is_leaf].tolist(), 1)
        self.decisions = _set([key for part in index.parts(0, -1) for key in index.keys(*part)], 3)
        self.deliveries = _set(index.delivery_keys(index.deliveries), 2)
        self.outcomes = _set(index.keys(decisions.outcome, index.possible[-1]), 2)
        self.probability = _parameter(self.nodes, index.probability[possible])
        self.demand = _parameter(self.outcomes, decisions.demand[index.possible[-1]])

    def _add_variables(self) -> None:
        amount = pyo.NonNegativeReals
        self.buy = pyo.Var(self.decisions, within=amount, doc="what a market can buy")
        self.sell = pyo.Var(self.decisions, within=amount, doc="what a market can sell")
        self.position = pyo.Var(self.decisions, doc="the position")
        self.supply = pyo.Var(self.deliveries, doc="the supply")
        self.shortfall = pyo.Var(self.outcomes, within=amount, doc="what the settlement can buy")
        self.surplus = pyo.Var(self.outcomes, within=amount, doc="what the settlement can sell")

        index, self._sides = self._index_of_tree, []
        pairs = (self.buy, self.sell, 0, -1), (self.shortfall, self.surplus, -1, None)
        for buy, sell, first, last in pairs:
            for variable, side in ((buy, "buy"), (sell, "sell")):
                members = iter(variable.values())
                for stage, which in index.parts(first, last):
                    own = [next(members) for _ in range(which.size)]
                    ladder = getattr(stage.offers, side)
                    self._sides.append(Side(variable.name, stage, which, ladder, own))
        for each in self._sides:
            capacity = each.ladder.capacity[each.rows]
            for limited in np.flatnonzero(np.isfinite(capacity)).tolist():
                each.quantities[limited].setub(float(capacity[limited]))

    def _add_balances(self) -> None:
        index = self._index_of_tree
        markets, outcome = index.decisions.markets, index.decisions.outcome
        held = index.decisions.model.horizon.initial_supply[markets[0].parent[index.possible[0]]]
        held = held.tolist()
        for earlier, (stage, which) in zip(markets, index.parts(1, -1), strict=False):
            held += [self.position[key] for key in index.keys(earlier, stage.parent[which])]
        trades = zip(
            self.position.values(), held, self.buy.values(), self.sell.values(), strict=True
        )
        self.position_balance = _constraint(
            self.decisions,
            [after - buy + sell - before == 0 for after, before, buy, sell in trades],
        )

        self.other_supply = pyo.Expression(self.deliveries, initialize=0)
        bought = index.keys(markets[-1], index.deliveries // index.span)
        self.supply_balance = _constraint(
            self.deliveries,
            [
                self.supply[delivery] == self.position[decision] + self.other_supply[delivery]
                for delivery, decision in zip(self.deliveries, bought, strict=True)
            ],
        )

        supplies = np.fromiter(self.supply.values(), object)
        supplies = supplies[
            index.deliveries.searchsorted(index.delivery_of_outcome[index.possible[-1]])
        ]
        demands = index.decisions.demand[index.possible[-1]].tolist()
        ends = zip(supplies, self.shortfall.values(), self.surplus.values(), demands, strict=True)
        self.demand_balance = _constraint(
            self.outcomes,
            [(supply + short - surplus, demand) for supply, short, surplus, demand in ends],
        )

    def _add_reliability(self) -> None:
        index = self._index_of_tree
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

    def _add_objective(self) -> None:
        add_costs(self, self._index_of_tree, self._sides)
        costs = zip(self.probability.values(), self.cost.values(), strict=True)
        self.expected_cost = pyo.Expression(
            expr=SumExpression([probability * cost for probability, cost in costs])
        )
        self.objective = pyo.Objective(expr=self.expected_cost)
        self.tie_break = pyo.Expression(expr=0, doc="money that decides between equal optima")


def build(decisions: DecisionTree) -> Program:
    """The program with every cost written out, so that it is complete as a Pyomo model."""
    program = Program(decisions)
    with PauseGC():
        write_out_curves(program, program._index_of_tree, program._sides)
    return program


def _set(members: Any, dimension: int) -> Any:
    return pyo.Set(initialize=members, dimen=dimension)


def _parameter(keys: Any, values: Floats) -> Any:
    return pyo.Param(keys, initialize=dict(zip(keys, values.tolist(), strict=True)), within=pyo.Any)


def _constraint(keys: Any, relations: list[Any]) -> Any:
    return pyo.Constraint(keys, rule=dict(zip(keys, relations, strict=True)))

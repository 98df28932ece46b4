"""The scenario-tree program as a Pyomo model that users can read, extend and solve."""

from collections.abc import Callable, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from rld_opt.arrays import Floats
from rld_opt.errors import InputError
from rld_opt.lp.core import Core, set_of
from rld_opt.lp.costs import cost_terms, total, write_out_curves
from rld_opt.lp.index import Decision, Delivery
from rld_opt.lp.links import add_links, warn_of_own_links
from rld_opt.lp.optimise import Settings
from rld_opt.problem.decisions import DecisionTree
from rld_opt.results.solution import Solution

_USUAL_COLUMNS = {"market", "node", "block", "probability", "forecast"}
_USUAL_COLUMNS |= {"trade", "position", "marginal_price"}


class Program(Core):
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
        super().__init__(decisions)
        self.period_hours = decisions.outcome.hours
        add_links(self, decisions)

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

    def _mean_cost(self) -> Any:
        """Node by node, so that what a user adds to `cost` counts everywhere."""
        index = self._layout
        decisions, possible = index.decisions, index.probability > 0
        self.markets = set_of(decisions.model.market_names, 1)
        self.periods = set_of(range(decisions.horizon.periods), 1)
        self.nodes = set_of(index.names[possible], 1)
        self.scenarios = set_of(index.names[possible & decisions.tree.is_leaf], 1)
        self.probability = _parameter(self.nodes, index.probability[possible])
        self.demand = _parameter(self.outcomes, decisions.demand[index.possible[-1]])

        paid: dict[str, list[Any]] = {node: [] for node in self.nodes}
        for nodes, terms in cost_terms(self, weighted=False):
            for node, term in zip(index.names[nodes], terms, strict=True):
                paid[node].append(term)
        self.cost = pyo.Expression(
            self.nodes,
            initialize={node: total(terms) for node, terms in paid.items()},
            doc="the money paid for what is decided or settled at a node",
        )
        return total([self.probability[node] * cost for node, cost in self.cost.items()])


def build(decisions: DecisionTree) -> Program:
    """The program with every curve written out, so that it is complete as a Pyomo model."""
    with PauseGC():
        program = Program(decisions)
        write_out_curves(program)
    warn_of_own_links(program, decisions)
    return program


def leanest(decisions: DecisionTree) -> Core:
    """The least that `solve` needs. A cost for each node would double the time to build it."""
    return Program(decisions) if decisions.model.links else Core(decisions)


def _parameter(keys: Any, values: Floats) -> Any:
    return pyo.Param(keys, initialize=dict(zip(keys, values.tolist(), strict=True)), within=pyo.Any)

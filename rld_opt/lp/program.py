"""The scenario-tree program as a Pyomo model that users can read, extend and solve."""

from collections.abc import Mapping
from typing import Any

from pyomo.common.gc_manager import PauseGC

from rld_opt.lp.core import Core
from rld_opt.lp.costs import write_out_curves
from rld_opt.lp.links import add_links, warn_of_own_links
from rld_opt.lp.optimise import Settings
from rld_opt.lp.solve import solve_program
from rld_opt.problem.decisions import DecisionTree
from rld_opt.results.solution import Solution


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
        add_links(self, decisions)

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
        return solve_program(self, Settings(solver, time_limit, options))


def build(decisions: DecisionTree) -> Program:
    """The program with every curve written out, so that it is complete as a Pyomo model."""
    with PauseGC():
        program = Program(decisions)
        write_out_curves(program)
    warn_of_own_links(program, decisions)
    return program

"""The scenario-tree program as a Pyomo model that users can read, extend and solve."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from rld_opt.backend.settings import Settings
from rld_opt.lp.core import Core
from rld_opt.lp.cost_terms import write_out_curves
from rld_opt.lp.links import add_links, warn_of_own_links
from rld_opt.lp.optimise import optimise
from rld_opt.lp.reading import Reading
from rld_opt.lp.unlinked import solve_unlinked
from rld_opt.lp.zero_probability import decide_impossible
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
        with PauseGC():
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
        settings, reading = Settings(solver, time_limit, options), Reading(self._layout.decisions)
        model = self._layout.decisions.model
        with PauseGC():
            optimum = optimise(self, reading, settings)
            notes = [note() if callable(note) else note for note in self._notes]
            linked = model.storage or model.ramp
            decide_impossible(reading, settings, _solve_linked if linked else solve_unlinked)
        return reading.solution(optimum, notes)


def build(decisions: DecisionTree) -> Program:
    """The program with every curve written out, so that it is complete as a Pyomo model."""
    program = Program(decisions)
    with PauseGC():
        write_out_curves(program)
    warn_of_own_links(program, decisions)
    return program


def _solve_linked(decisions: DecisionTree, reading: Reading, settings: Settings) -> None:
    """Make the decisions still open in `reading`. The others stand, even if they break a limit."""
    program = Program(decisions)
    index = program._layout
    for market, (stage, which) in enumerate(index.parts(0, -1)):
        done = which[~reading.open(market)[which]]
        trades = (reading.positions[market][done] - reading.held(market, done)).tolist()
        for key, trade in zip(index.keys(stage, done), trades, strict=True):
            program.buy[key].fix(max(trade, 0), skip_validation=True)
            program.sell[key].fix(max(-trade, 0), skip_validation=True)
    done = index.deliveries[~reading.open_deliveries(index.deliveries)]
    made = index.delivery_keys(done)
    # The variables that show as a mean are powers, such as a store's charge. Its energy follows.
    for name, (variable, at_end) in program._shown.items():
        if variable.ctype is pyo.Var and not at_end:
            for key, power in zip(made, np.nan_to_num(reading.columns[name][done]), strict=True):
                variable[key].fix(float(power), skip_validation=True)
    for constraint in program.component_objects(pyo.Constraint):
        if constraint.index_set() is program.deliveries:
            for key in (key for key in made if key in constraint and not constraint[key].equality):
                constraint[key].deactivate()
    optimise(program, reading, settings)

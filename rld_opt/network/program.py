"""The stochastic DC dispatch as a plain Pyomo model, to read, extend and solve."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from rld_opt.backend.settings import Settings
from rld_opt.network.memory import check_memory
from rld_opt.network.optimise import CHORDS, optimise, set_pieces
from rld_opt.network.problem import Level, Problem, Stage
from rld_opt.network.solution import NetworkSolution

_BYTES_PER_VARIABLE = 2500
"""Measured, with its share of the constraints and of HiGHS."""


class NetworkProgram(pyo.ConcreteModel):  # type: ignore[misc]
    """Minimise the expected cost of a dispatch on a network.

    Powers are in MW and angles in radians. Buses go by their numbers, and generators, lines and
    DC lines by their rows in the case. Nodes go by name; blocks and periods count from 0.

    Sets: `buses`, `generators`, `lines`, `dc_lines`, `decisions` (market, node, block) and
    `outcomes` (scenario, period). Variables: `output`, `up` and `down` by decision and generator;
    `reserve` by market, side, block of the first market and generator; and by outcome `shortfall`,
    `surplus` and `angle` at each bus, `flow` and `dc_flow` on each line. Expressions, to add to:
    `other_supply` by outcome and bus, and `expected_cost`, which the `objective` minimises. The
    parameter `probability` goes by scenario.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(name="network dispatch")
        _check_size(problem)
        self._problem, case = problem, problem.case
        self._keys = [
            [(stage.name, *key) for key in _keys(problem, stage)] for stage in problem.stages
        ]
        self.buses = pyo.Set(initialize=case.buses.tolist(), dimen=1)
        self.generators = pyo.Set(initialize=case.generators.row.tolist(), dimen=1)
        self.lines = pyo.Set(initialize=case.lines.row.tolist(), dimen=1)
        self.dc_lines = pyo.Set(initialize=case.dc_lines.row.tolist(), dimen=1)
        self.decisions = pyo.Set(initialize=[key for keys in self._keys for key in keys], dimen=3)
        self.outcomes = pyo.Set(initialize=_keys(problem, problem.outcomes), dimen=2)
        names = problem.names[problem.outcomes.node].tolist()
        chances = dict(zip(names, problem.outcomes.probability.tolist(), strict=True))
        self.probability = pyo.Param(list(chances), initialize=chances)
        with PauseGC():
            costs = [*self._trades(), *self._fuel(), *self._grid()]
            self._flows()
            self.expected_cost = pyo.Expression(expr=pyo.quicksum(costs))
        self.objective = pyo.Objective(expr=self.expected_cost)

    def _trades(self) -> Iterator[Any]:
        """output = output before + up - down, on capacity that the first market has reserved."""
        problem, units = self._problem, self._problem.case.generators
        self.output = pyo.Var(self.decisions, self.generators)
        self.up = pyo.Var(self.decisions, self.generators)
        self.down = pyo.Var(self.decisions, self.generators)
        self.position = pyo.Constraint(self.decisions, self.generators)
        self.reserve = pyo.Var(pyo.Any, dense=False, within=pyo.NonNegativeReals)
        self.within_reserve = pyo.Constraint(pyo.Any)
        for index, stage in enumerate(problem.stages):
            entries = stage.weight, stage.block, stage.first_block.tolist(), stage.parent
            for key, weight, block, first, parent in zip(self._keys[index], *entries, strict=True):
                for at, unit in enumerate(self.generators):
                    output = self.output[key, unit]
                    output.bounds = units.low[at], units.high[at]
                    up, down, before = self.up[key, unit], self.down[key, unit], output.lb
                    if index:
                        before = self.output[self._keys[index - 1][parent], unit]
                    self.position[key, unit] = output == before + up - down
                    for name, trade, sign in (("buy", up, 1), ("sell", down, -1)):
                        side = getattr(stage, name)
                        trade.bounds = 0, side.limit[block, at]
                        yield float(sign * weight * side.plus[block, at]) * trade
                        if side.reserve[at]:
                            held = self.reserve[stage.name, name, first, unit]
                            room = min(side.limit[block, at], output.ub - output.lb)
                            held.ub = max(held.ub or 0, room)
                            self.within_reserve[name, *key, unit] = trade <= held
        if problem.schedule is not None:
            for key, schedule in zip(self._keys[0], problem.schedule.tolist(), strict=True):
                for unit, power in zip(self.generators, schedule, strict=True):
                    self.output[key, unit].fix(power)
        yield from self._reserve_costs({stage.name: stage for stage in problem.stages})

    def _reserve_costs(self, stages: Mapping[str, Stage]) -> Iterator[Any]:
        for (market, side, _, unit), held in self.reserve.items():
            price = getattr(stages[market], side).reserve[self.generators.ord(unit) - 1]
            yield float(self._problem.stages[0].hours * price) * held

    def _fuel(self) -> Iterator[Any]:
        """The last output fills the pieces of its cost. `solve` moves the chords of a curve."""
        self.piece = pyo.Var(pyo.Any, dense=False, within=pyo.NonNegativeReals)
        self.slope = pyo.Param(pyo.Any, mutable=True, within=pyo.Reals)
        self.filled = pyo.Constraint(pyo.Any)
        fuels, weights = self._problem.case.generators.fuel, self._problem.stages[-1].weight
        for unit, fuel in zip(self.generators, fuels, strict=True):
            chords = (
                fuel.chords(np.linspace(fuel.edges[0], fuel.edges[-1], CHORDS + 1))
                if fuel.curve.size
                else fuel
            )
            low, cost_at_low = float(fuel.edges[0]), float(fuel(fuel.edges[0]))
            for decision, weight in zip(self._keys[-1], weights.tolist(), strict=True):
                key, numbers = (*decision, unit), range(chords.slopes.size)
                set_pieces(self, key, chords)
                self.filled[key] = self.output[key] == low + sum(
                    self.piece[*key, k] for k in numbers
                )
                yield weight * cost_at_low
                yield from (weight * self.slope[*key, k] * self.piece[*key, k] for k in numbers)

    def _grid(self) -> Iterator[Any]:
        """At each bus of each outcome, what is injected flows out."""
        problem, case, dc = self._problem, self._problem.case, self._problem.case.dc_lines
        self.shortfall = pyo.Var(self.outcomes, self.buses, within=pyo.NonNegativeReals)
        self.surplus = pyo.Var(self.outcomes, self.buses, within=pyo.NonNegativeReals)
        self.flow = pyo.Var(self.outcomes, self.lines)
        self.dc_flow = pyo.Var(self.outcomes, self.dc_lines)
        self.other_supply = pyo.Expression(self.outcomes, self.buses, initialize=0)
        self.balance = pyo.Constraint(self.outcomes, self.buses)
        self.spillable = pyo.Constraint(self.outcomes, self.buses)
        entries = problem.outcomes.weight.tolist(), problem.outcomes.parent, problem.demand.tolist()
        for key, weight, parent, demand in zip(self.outcomes, *entries, strict=True):
            injected: list[Any] = (-case.shunt).tolist()
            generated: list[list[Any]] = [[] for _ in demand]
            for unit, at in zip(self.generators, case.generators.bus, strict=True):
                injected[at] += (output := self.output[self._keys[-1][parent], unit])
                generated[at] += [output] if output.lb >= 0 else []
            for line, start, end in zip(self.lines, case.lines.start, case.lines.end, strict=True):
                injected[start] -= self.flow[key, line]
                injected[end] += self.flow[key, line]
            for at, line in enumerate(self.dc_lines):
                sent = self.dc_flow[key, line]
                sent.bounds = dc.low[at], dc.high[at]
                injected[dc.start[at]] -= sent
                injected[dc.end[at]] += float(dc.efficiency[at]) * sent - float(dc.loss[at])
                yield weight * float(dc.price[at]) * sent
            yield weight * dc.fixed_cost
            for at, bus in enumerate(self.buses):
                short, over = self.shortfall[key, bus], self.surplus[key, bus]
                supply = injected[at] + self.other_supply[key, bus] + short - over
                self.balance[key, bus] = supply == demand[at]
                short.ub = max(demand[at], 0)
                self.spillable[key, bus] = over <= sum(generated[at]) + max(-demand[at], 0)
                yield weight * float(problem.shortfall_price[key[1]]) * short
                yield weight * float(problem.surplus_price[key[1]]) * over

    def _flows(self) -> None:
        """flow = susceptance (angle from - angle to - shift), within the line's limits."""
        case, lines = self._problem.case, self._problem.case.lines
        self.angle = pyo.Var(self.outcomes, self.buses)
        self.power_flow = pyo.Constraint(self.outcomes, self.lines)
        facts = case.buses[lines.start], case.buses[lines.end], lines.susceptance, lines.shift
        rows = list(
            zip(
                self.lines,
                *(each.tolist() for each in (*facts, lines.low, lines.high)),
                strict=True,
            )
        )
        for key in self.outcomes:
            for bus in case.buses[case.references].tolist():
                self.angle[key, bus].bounds = 0, 0
            for line, start, end, susceptance, shift, low, high in rows:
                across = self.angle[key, start] - self.angle[key, end] - shift
                self.power_flow[key, line] = self.flow[key, line] == susceptance * across
                self.flow[key, line].bounds = low, high

    def solve(
        self,
        *,
        solver: str | None = None,
        time_limit: float | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> NetworkSolution:
        """Solve, and leave the values in the variables. It can be changed and solved again.

        What is added must be linear, and may have integers. `solver` names a Pyomo solver to use
        in place of HiGHS, `options` are that solver's, and `time_limit` is in seconds.
        """
        with PauseGC():
            return optimise(self, self._problem, Settings(solver, time_limit, options))


def _keys(problem: Problem, level: Level) -> list[tuple[str, int]]:
    return list(zip(problem.names[level.node].tolist(), level.block.tolist(), strict=True))


def _check_size(problem: Problem) -> None:
    case = problem.case
    pieces = sum(CHORDS if fuel.curve.size else fuel.slopes.size for fuel in case.generators.fuel)
    variables = len(problem.outcomes) * (3 * case.buses.size + case.lines.row.size)
    variables += 3 * case.generators.row.size * sum(map(len, problem.stages))
    variables += pieces * len(problem.stages[-1])
    check_memory(_BYTES_PER_VARIABLE * variables, "the plain program", ', or the method "fast"')

"""Solving the plain program, refining its curved costs, and saying why it has no solution."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from rld_opt.arrays import Floats
from rld_opt.backend.compiling import NotLinearError, compile_program
from rld_opt.backend.highs import Clock, Highs, Run, Solver, Status
from rld_opt.backend.matrix import Compiled, power_of_two
from rld_opt.backend.refinement import checked_feasible, solve_once, solve_refined
from rld_opt.backend.settings import Settings
from rld_opt.errors import InfeasibleError, InputError, NoOptimumError, UnboundedError
from rld_opt.grids.fuel import Fuel
from rld_opt.network.dispatch import GridDispatch
from rld_opt.network.flows import outcome_name
from rld_opt.network.problem import Problem
from rld_opt.network.solution import NetworkSolution

_SHARES = 4.0 ** -np.arange(12)
_AROUND = np.concatenate([-_SHARES, [0], _SHARES[::-1]])
"""A curve's chords end this share of the way from an output to Pmin or Pmax."""
CHORDS = _AROUND.size - 1
_SETTLED, _MOST_ROUNDS = 1e-12, 100


def set_pieces(program: Any, key: tuple[Any, ...], fuel: Fuel) -> None:
    """Give one generator's cost, at one decision, the straight pieces of `fuel`."""
    pieces = zip(fuel.slopes.tolist(), np.diff(fuel.edges).tolist(), strict=True)
    for number, (slope, width) in enumerate(pieces):
        program.slope[*key, number], program.piece[*key, number].ub = slope, width


def optimise(program: Any, problem: Problem, settings: Settings) -> NetworkSolution:
    compiled, run = settle(program, problem, settings)
    objective = _objective(program)

    def table(variable: Any, rows: int) -> Floats:
        return run.values[compiled.columns(list(variable.values()))].reshape(rows, -1)

    outcomes, counts = problem.outcomes, [len(stage) for stage in problem.stages]
    rows = compiled.rows(list(program.balance.values()))
    duals = np.append(run.duals, np.nan)[rows if run.duals.size else np.full(rows.size, -1)]
    if isinstance(suffix := program.component("dual"), pyo.Suffix):
        suffix.clear()
        for constraint, dual in zip(compiled.constraints, run.duals.tolist(), strict=False):
            suffix[constraint] = suffix.get(constraint, 0.0) + objective.sense * dual
    markets = [stage.name for stage in problem.stages]
    capacity = np.zeros((len(counts), 2, counts[0], len(program.generators)))
    bought = run.values[compiled.columns(list(program.reserve.values()))]
    for (market, side, block, unit), power in zip(program.reserve, bought, strict=True):
        at = program.generators.ord(unit) - 1
        capacity[markets.index(market), int(side == "sell"), block, at] = power
    dispatch = GridDispatch(
        problem,
        capacity=capacity,
        outputs=tuple(np.split(table(program.output, sum(counts)), np.cumsum(counts)[:-1])),
        shortfall=table(program.shortfall, len(outcomes)),
        surplus=table(program.surplus, len(outcomes)),
        flow=table(program.flow, len(outcomes)),
        dc_flow=table(program.dc_flow, len(outcomes)),
        balance_price=duals.reshape(len(outcomes), -1) / outcomes.weight[:, None],
    )
    fields: dict[str, Any] = {"expected_cost": float(pyo.value(program.expected_cost))}
    if objective.expr is not program.expected_cost:
        fields["objective"] = float(pyo.value(objective))
    if run.status is Status.STOPPED:
        fields["notes"] = ("The solver stopped at a limit: this is its best solution so far.",)
    return NetworkSolution.of_dispatch(dispatch, "lp", gap=run.gap or None, **fields)


def settle(program: Any, problem: Problem, settings: Settings) -> tuple[Compiled, Run]:
    """Solve, gather the chords of each curve around its output, and repeat until none gains."""
    solver, clock, best = settings.for_matrix(), Clock(settings.time_limit), math.inf
    fuels = zip(program.generators, problem.case.generators.fuel, strict=True)
    curves = {unit: fuel for unit, fuel in fuels if fuel.curve.size}
    for _ in range(_MOST_ROUNDS):
        compiled = compiled_form(program, problem)
        run = _run(solver, compiled, clock)
        if not run.values.size:
            raise _no_optimum(run.status, program, problem, compiled)
        for variable, value in zip(compiled.variables, run.values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        cost = float(compiled.matrix.cost @ run.values)
        if not curves or run.status is Status.STOPPED or best - cost <= _SETTLED * abs(cost):
            return compiled, run
        best = cost
        for key in program.filled:
            if fuel := curves.get(key[-1]):
                output = np.clip(program.output[key].value, *fuel.edges)
                room = np.where(_AROUND < 0, output - fuel.edges[0], fuel.edges[1] - output)
                set_pieces(program, key, fuel.chords(output + _AROUND * room))
    raise NoOptimumError("the curved costs did not settle. Set cost_steps, to take them straight.")


def compiled_form(program: Any, problem: Problem) -> Compiled:
    _objective(program)
    power = power_of_two(problem.scale / 1024)
    own = program.output, program.up, program.down, program.piece, program.shortfall
    known = [
        (list(each.values()), power)
        for each in (*own, program.surplus, program.flow, program.dc_flow)
    ]
    try:
        return compile_program(program, known)
    except NotLinearError as error:
        raise InputError(
            f"a network's program must stay linear, with or without integers: {error}"
        ) from None


def _objective(program: Any) -> Any:
    active = list(program.component_data_objects(pyo.Objective, active=True))
    if len(active) != 1:
        raise InputError(f"the program has {len(active)} active objectives. Keep one.")
    return active[0]


def _run(solver: Solver, compiled: Compiled, clock: Clock) -> Run:
    """With integers, the prices are those of the program that is left when they are fixed."""
    if not (matrix := compiled.matrix).integer.any():
        return checked_feasible(solve_refined(solver, matrix, clock), solver, matrix, clock)
    found = checked_feasible(solve_once(solver, matrix, clock.left()), solver, matrix, clock)
    if not found.values.size:
        return found
    priced = solve_refined(solver, matrix.with_integers_at(found.values), Clock(None))
    return replace(priced, status=found.status, gap=found.gap) if priced.values.size else found


def _no_optimum(
    status: Status, program: Any, problem: Problem, compiled: Compiled
) -> NoOptimumError:
    if status is Status.STOPPED:
        return NoOptimumError("the solver stopped at a limit with no solution. Give it more time.")
    if status is Status.UNBOUNDED:
        return UnboundedError(
            "the cost has no minimum. Give bounds to the variables that you added."
        )
    # Let every bus take or give any power, and see where the least of it is needed.
    matrix, case = compiled.matrix, problem.case
    rows = compiled.rows(list(program.balance.values()))
    relief = sparse.eye_array(matrix.row_lower.size, format="csc")[:, rows[rows >= 0]]
    count = 2 * relief.shape[1]
    loose = matrix.with_columns(
        sparse.hstack([relief, -relief]), np.zeros(count), np.full(count, np.inf), np.ones(count)
    )
    cost = np.append(np.zeros(matrix.cost.size), np.ones(count))
    values = solve_once(Highs(), replace(loose, cost=cost), math.inf).values
    if not values.size or rows.min() < 0:
        return InfeasibleError(
            "no dispatch keeps every limit, whatever the buses take. Check the phase shifts and "
            "angle limits in the case, and any constraint that you added."
        )
    needed = values[-count:].reshape(2, len(problem.outcomes), -1).sum(axis=0)
    outcome, bus = (int(at) for at in np.unravel_index(np.argmax(needed), needed.shape))
    return InfeasibleError(
        f"{case.island_name(case.island[bus])} cannot balance{outcome_name(problem, outcome)}: "
        f"bus {case.buses[bus]} misses by {needed[outcome, bus]:.6g} MW. Check the limits of its "
        "lines, its shunts (Gs) and DC lines, and any constraint that you added."
    )

"""From a program to the values of its variables, by way of its matrix where it has one."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import is_potentially_variable

from rld_opt.arrays import Floats
from rld_opt.backend.compiling import NotLinearError, check_for_highs, compile_program, too_large
from rld_opt.backend.highs import Clock, Run, Solver, Status
from rld_opt.backend.matrix import Compiled
from rld_opt.backend.settings import Settings
from rld_opt.errors import InputError
from rld_opt.lp.core import Core
from rld_opt.lp.cost_terms import curves_as_variables, fill_curve_steps
from rld_opt.lp.costs import units
from rld_opt.lp.diagnosis import no_optimum, refuse
from rld_opt.lp.pieces import Pieces
from rld_opt.lp.reading import Optimum, Reading
from rld_opt.lp.search import BigMError, Search

_TIE_BREAK = 1e-10
"""The weight of `tie_break` beside the objective."""


def optimise(program: Core, reading: Reading, settings: Settings) -> Optimum:
    """Solve `program` into its variables and `reading`, or raise the reason why it cannot be."""
    clock = Clock(settings.time_limit)
    solver, objective = settings.for_matrix(), _objective(program)
    is_cost = objective.expr is program.expected_cost and objective.is_minimizing()
    try:
        with _breaking_ties(program):
            compiled, search = linear_form(program, solver)
    except NotLinearError:
        run, cost, refined = _as_it_stands(program, settings, clock), None, False
    else:
        run, refined = _as_matrix(program, compiled, search, clock), solver.is_exact
        # Pyomo would take as long to evaluate the cost as to compile it.
        known = is_cost and not _is_used(program.tie_break)
        cost = compiled.matrix.value(run.values) if known else None
    _read(program, reading, -run.duals)
    return Optimum(
        expected_cost=float(pyo.value(program.expected_cost)) if cost is None else cost,
        objective=None if is_cost else float(pyo.value(objective)),
        gap=run.gap,
        stopped=run.status is Status.STOPPED,
        refined=refined,
    )


def linear_form(program: Core, solver: Solver) -> tuple[Compiled, Search]:
    """The program's matrix, and the search that adds the pieces of its curves."""
    decisions = program._layout.decisions
    (power, money), scale = units(decisions), decisions.horizon.scale
    powers = "buy", "sell", "position", "supply", "shortfall", "surplus"
    known = [(list(program.component(name).values()), power) for name in powers]
    markups = list(program.curves.by_pieces.values())
    with curves_as_variables(program):
        compiled = compile_program(program, [*known, (markups, money)])
    pieces = None
    if curved := [side for side in program._sides if side.is_curved and side.quantities]:
        trades = compiled.columns([quantity for side in curved for quantity in side.quantities])
        pieces = Pieces(compiled.matrix, curved, trades, compiled.columns(markups), scale)
    return compiled, Search(solver, compiled.matrix, pieces)


def _as_matrix(program: Core, compiled: Compiled, search: Search, clock: Clock) -> Run:
    """Solve into the variables. The run has the duals of `position_balance`, as if minimised."""
    try:
        run = search.run(clock)
    except BigMError as error:
        raise too_large(compiled.constraints[error.row], error.coefficient) from None
    if not run.values.size:
        supplied = any(map(_is_used, program.other_supply.values()))
        refuse(run.status, compiled, search.matrix, program._layout.decisions, supplied=supplied)
    values = run.values[: len(compiled.variables)]
    values = np.where(compiled.matrix.integer, values.round() + 0.0, values)
    for variable, value in zip(compiled.variables, values.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    fill_curve_steps(program)
    _import_duals(program, compiled, run.duals * compiled.matrix.cost_unit)
    rows = compiled.rows(list(program.position_balance.values()))
    duals = np.append(run.duals, np.nan)[rows] if run.duals.size else run.duals
    return replace(run, values=values, duals=duals)


def _read(program: Core, reading: Reading, values: Floats) -> None:
    """Take over what a solved program says of the decisions that are still open."""
    index = program._layout
    new = reading.open_deliveries(index.deliveries)
    keys = [key for key, fresh in zip(program.deliveries, new, strict=True) if fresh]
    reading.other_supply[index.deliveries[new]] = _values(program.other_supply, keys)
    for name, (component, reading.at_end[name]) in program._shown.items():
        column = reading.columns.setdefault(name, np.full(reading.other_supply.size, np.nan))
        column[index.deliveries[new]] = _values(component, keys)
    positions = np.array([position.value for position in program.position.values()], float)
    reading.add_decisions(index.decisions, index.possible[:-1], positions, values)


def _values(component: Any, keys: list[Any]) -> Floats:
    """NaN for a variable that is in no constraint and no cost, and so has no value."""
    return np.array([pyo.value(component[key], exception=False) for key in keys], float)


def _import_duals(program: Core, compiled: Compiled, duals: Floats) -> None:
    """Fill a suffix `dual`, if the user has declared one, as Pyomo's own solvers do."""
    if not isinstance(suffix := program.component("dual"), pyo.Suffix):
        return
    suffix.clear()
    # A constraint with two bounds has two rows.
    for constraint, dual in zip(compiled.constraints, duals.tolist(), strict=False):
        suffix[constraint] = suffix.get(constraint, 0.0) + dual


def _as_it_stands(program: Core, settings: Settings, clock: Clock) -> Run:
    """Like `_as_matrix`, for a program to which a user has added what is not linear."""
    solver = settings.through_pyomo()
    if "highs" in solver.name:
        check_for_highs(program)
    run = solver.run_model(program, list(program.position_balance.values()), clock.left())
    if not run.values.size:
        raise no_optimum(run.status, [])
    return replace(run, duals=run.duals * _objective(program).sense)


def _objective(program: Core) -> Any:
    active = list(program.component_data_objects(pyo.Objective, active=True))
    if len(active) != 1:
        raise InputError(
            f"the program has {len(active)} active objectives. Keep one: add a cost with "
            "add_cost, or set program.objective.expr."
        )
    return active[0]


def _is_used(expression: Any) -> bool:
    return bool(is_potentially_variable(expression.expr) or pyo.value(expression))


@contextmanager
def _breaking_ties(program: Core) -> Iterator[None]:
    program._second_objective = pyo.Objective(expr=_TIE_BREAK * program.tie_break)
    try:
        yield
    finally:
        program.del_component("_second_objective")

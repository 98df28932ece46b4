"""From a program to the values of its variables, by way of its matrix where it has one."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import is_potentially_variable
from pyomo.repn import generate_standard_repn

from rld_opt.arrays import Floats
from rld_opt.backend.highs import Clock, Highs, Run, Solver, Status
from rld_opt.backend.matrix import (
    Compiled,
    NotLinearError,
    check_numbers,
    compile_program,
    power_of_two,
)
from rld_opt.errors import InputError
from rld_opt.lp.core import Core
from rld_opt.lp.costs import curves_as_variables, fill_curve_steps, typical_price
from rld_opt.lp.diagnosis import no_optimum, refuse
from rld_opt.lp.pieces import Curves, Pieces
from rld_opt.lp.search import Search

if TYPE_CHECKING:
    from rld_opt.backend.other_solver import OtherSolver

_TIE_BREAK = 1e-10
"""The weight of `tie_break` beside the objective."""


@dataclass(frozen=True)
class Settings:
    """What a user may say about a solve."""

    solver: str | None = None
    time_limit: float | None = None
    options: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.options, Mapping | None):
            raise InputError('options: give them by name, such as {"mip_rel_gap": 0.01}.')

    def for_matrix(self) -> Solver:
        return Highs(self.options) if self.solver in (None, "highs") else self.through_pyomo()

    def through_pyomo(self) -> "OtherSolver":
        from rld_opt.backend.other_solver import OtherSolver

        return OtherSolver("highs" if self.solver is None else self.solver, self.options)


@dataclass(frozen=True, eq=False)
class Optimum:
    """What a solve gives besides the values, which it leaves in the program's variables."""

    expected_cost: float
    objective: float | None
    """None where it is the expected cost."""
    duals: Floats
    """Of `position_balance`. NaN where the solver gave none."""
    gap: float
    stopped: bool
    refined: bool


def optimise(program: Core, settings: Settings) -> Optimum:
    """Solve `program`, or raise the reason why it has no solution."""
    clock = Clock(settings.time_limit)
    solver, objective = settings.for_matrix(), _objective(program)
    try:
        with _breaking_ties(program):
            compiled, search = linear_form(program, solver)
    except NotLinearError:
        return _as_it_stands(program, settings.through_pyomo(), clock)
    run = search.run(clock)
    if not run.values.size:
        supplied = any(map(_is_used, program.other_supply.values()))
        refuse(run.status, compiled, search.matrix, program._layout.decisions, supplied=supplied)

    values = run.values[: len(compiled.variables)].copy()
    if pieces := search.pieces:
        values[pieces.markups] = pieces.curves.markup(values[pieces.trades])
    values[compiled.matrix.integer] = np.round(values[compiled.matrix.integer])
    for variable, value in zip(compiled.variables, values.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    fill_curve_steps(program)
    _import_duals(program, compiled, run.duals * objective.sense)

    rows = compiled.rows(list(program.position_balance.values()))
    duals = np.append(run.duals, np.nan)[rows if run.duals.size else np.full(rows.size, -1)]
    if _minimises_cost(program, objective) and not _is_used(program.tie_break):
        # Pyomo would take as long to evaluate the cost as to compile it.
        cost = float(compiled.matrix.cost @ values) + compiled.matrix.offset
        return Optimum(cost, None, duals, run.gap, run.status is Status.STOPPED, refined=True)
    return _evaluated(program, run, duals, refined=True)


def linear_form(program: Core, solver: Solver) -> tuple[Compiled, Search]:
    """The program's matrix, and the search that adds the pieces of its curves."""
    decisions = program._layout.decisions
    scale = decisions.horizon.scale
    power = power_of_two(scale / 1024)
    money = power * power_of_two(typical_price(decisions))
    own = (
        program.buy,
        program.sell,
        program.position,
        program.supply,
        program.shortfall,
        program.surplus,
    )
    markups = list(program.curves.by_pieces.values())
    known = [*((list(variable.values()), power) for variable in own), (markups, money)]
    with curves_as_variables(program):
        compiled = compile_program(program, known)
    pieces = None
    if curved := [side for side in program._sides if side.is_curved and side.quantities]:
        trades = compiled.columns([quantity for side in curved for quantity in side.quantities])
        curves = Curves(curved, scale)
        pieces = Pieces(compiled.matrix, curves, trades, compiled.columns(markups), scale)
    return compiled, Search(solver, compiled.matrix, pieces)


def _import_duals(program: Core, compiled: Compiled, duals: Floats) -> None:
    """Fill a suffix `dual`, if the user has declared one, as Pyomo's own solvers do."""
    if not isinstance(suffix := program.component("dual"), pyo.Suffix):
        return
    suffix.clear()
    # A constraint with two bounds has two rows.
    for constraint, dual in zip(compiled.constraints, duals.tolist(), strict=False):
        suffix[constraint] = suffix.get(constraint, 0.0) + dual


def _as_it_stands(program: Core, solver: "OtherSolver", clock: Clock) -> Optimum:
    """For a program to which a user has added what is not linear."""
    if "highs" in solver.name:
        _check_for_highs(program)
    run = solver.run_model(program, list(program.position_balance.values()), clock.left())
    if not run.values.size:
        raise no_optimum(run.status, [])
    duals = run.duals if run.duals.size else np.full(len(program.decisions), np.nan)
    return _evaluated(program, run, duals, refined=False)


def _check_for_highs(program: Core) -> None:
    """Pyomo's interfaces to HiGHS skip what they do not know, and still report an optimum."""
    plain = pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix
    passive = pyo.Var, pyo.Param, pyo.Expression, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.BooleanVar
    for part in program.component_objects(active=True):
        if part.ctype not in (*plain, *passive):
            raise InputError(
                f"{part.name}: HiGHS takes no {part.ctype.__name__}. Turn it into linear "
                'constraints, as TransformationFactory("gdp.bigm") does, or name another solver.'
            )
    for part in program.component_data_objects((pyo.Constraint, pyo.Objective), active=True):
        is_cost = part.ctype is pyo.Objective
        terms = generate_standard_repn(part.expr if is_cost else part.body)
        numbers = [terms.constant, *terms.linear_coefs, *terms.quadratic_coefs]
        if not is_cost:
            numbers += _wrong_bounds(part.to_bounded_expression()[::2])
        check_numbers(np.array([np.sum(numbers)]), [part])
    for variable in program.component_data_objects(pyo.Var):
        check_numbers(np.array(_wrong_bounds([variable.lower, variable.upper])), [variable] * 2)


def _wrong_bounds(bounds: Any) -> list[float]:
    """Both are finite unless one is NaN, or infinite on the side that no value can meet."""
    low, high = (0 if bound is None else pyo.value(bound) for bound in bounds)
    return [np.maximum(low, 0), np.minimum(high, 0)]


def _evaluated(program: Core, run: Run, duals: Floats, *, refined: bool) -> Optimum:
    objective = _objective(program)
    value = None if _minimises_cost(program, objective) else float(pyo.value(objective))
    cost = float(pyo.value(program.expected_cost))
    return Optimum(cost, value, duals, run.gap, run.status is Status.STOPPED, refined)


def _objective(program: Core) -> Any:
    active = list(program.component_data_objects(pyo.Objective, active=True))
    if len(active) != 1:
        raise InputError(
            f"the program has {len(active)} active objectives. Keep one: add a cost with "
            "add_cost, or set program.objective.expr."
        )
    return active[0]


def _minimises_cost(program: Core, objective: Any) -> bool:
    return objective.expr is program.expected_cost and bool(objective.is_minimizing())


def _is_used(expression: Any) -> bool:
    return bool(is_potentially_variable(expression.expr) or pyo.value(expression))


@contextmanager
def _breaking_ties(program: Core) -> Iterator[None]:
    program._second_objective = pyo.Objective(expr=_TIE_BREAK * program.tie_break)
    try:
        yield
    finally:
        program.del_component("_second_objective")

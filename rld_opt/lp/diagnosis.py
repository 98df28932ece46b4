"""Words for a program that has no optimum: the limits that clash, or the trade without end."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.backend.highs import Clock, Highs, Status
from rld_opt.backend.interrupts import run_interruptibly
from rld_opt.backend.matrix import Compiled, Matrix
from rld_opt.backend.refinement import solve_once, solve_refined
from rld_opt.errors import InfeasibleError, NoOptimumError, Option, UnboundedError
from rld_opt.problem.decisions import DecisionTree
from rld_opt.problem.feasibility import check_bounded, check_feasible

_BOOKKEEPING = {"position_balance", "supply_balance", "demand_balance"}
_BOOKKEEPING |= {"merit_order.total", "position", "supply"}
_TRADES = {"buy", "sell", "shortfall", "surplus", "position", "supply", "merit_order.step"}
_TRADES |= {"curves.by_pieces", "cost_at_risk", "excess_cost"}
_SHOWN = 3
_SECONDS = 60.0
"""For each further run that only looks for words."""


def refuse(
    status: Status, compiled: Compiled, matrix: Matrix, decisions: DecisionTree, *, supplied: bool
) -> NoReturn:
    """Raise the error for the solver's `status`, in the closed form's words where those apply.

    `supplied` says whether power comes from elsewhere than the markets, which they do not know of.
    """
    parts = []
    if status is Status.INFEASIBLE:
        if not supplied:
            check_feasible(decisions)
        parts = _clashing(compiled, matrix)
    elif status is Status.UNBOUNDED:
        parts = _endless(compiled, matrix)
        if all(part.parent_component().name in _TRADES for part in parts):
            check_bounded(decisions)
    raise no_optimum(status, parts)


def refuse_markets(status: Status, decisions: DecisionTree) -> NoReturn:
    """The same for a program that has only markets, whose faults the closed form can name."""
    if status is not Status.STOPPED:
        (check_feasible if status is Status.INFEASIBLE else check_bounded)(decisions)
    raise no_optimum(status, [])


def no_optimum(status: Status, parts: list[Any]) -> NoOptimumError:
    """The error, with the constraints and variables that are to blame, if any are known."""
    if status is Status.INFEASIBLE:
        cause = f"These clash: {words}. " if (words := _in_words(parts)) else ""
        return InfeasibleError(f"no dispatch keeps every limit. {cause}Loosen one of them.")
    if status is Status.UNBOUNDED:
        cause = f": it falls without end along {_in_words(parts, docs=False)}" if parts else ""
        return UnboundedError(f"the cost has no minimum{cause}. Give a limit, or change a price.")
    return NoOptimumError(
        "the solver reached its limit with no feasible solution yet, so there is none to report. "
        "Raise ",
        Option("time_limit"),
        " or the limit in the solver's options, or use a smaller tree.",
    )


def _clashing(compiled: Compiled, matrix: Matrix) -> list[Any]:
    """The constraints and the bounded variables of one proof that no solution exists."""
    matrix = replace(matrix, cost=np.zeros_like(matrix.cost))
    relaxed = replace(matrix.in_units(), integer=np.zeros_like(matrix.integer))
    highs = Highs({"presolve": "off"}).load(relaxed)
    highs.setOptionValue("time_limit", _SECONDS)
    run_interruptibly(highs)
    if not highs.getDualRayExist()[1]:
        return (
            _clashing_components(compiled, matrix) if matrix.integer.any() else _crossed(compiled)
        )
    multipliers = highs.getDualRay()[2]
    pushed = relaxed.coefficients.T @ multipliers
    least = 1e-9 * np.abs(multipliers).max()
    # The proof takes each column at the bound that helps most. That MW are not negative is no
    # limit to loosen.
    limited = (pushed > 0) | (matrix.lower != 0)
    bounds = _chosen(compiled.variables, pushed * limited, least)
    return _chosen(compiled.constraints, multipliers, least) + bounds


def _crossed(compiled: Compiled) -> list[Any]:
    return _chosen(
        compiled.variables, np.maximum(compiled.matrix.lower - compiled.matrix.upper, 0), 0
    )


def _clashing_components(compiled: Compiled, matrix: Matrix) -> list[Any]:
    """With integers there is no such proof. Drop each component that the clash does not need."""
    groups = defaultdict(list)
    for row, constraint in enumerate(compiled.constraints):
        groups[constraint.parent_component().name].append(row)
    needed = []
    for name in (name for name in groups if not _is_bookkeeping(name)):
        lower, upper = matrix.row_lower.copy(), matrix.row_upper.copy()
        lower[groups[name]], upper[groups[name]] = -np.inf, np.inf
        without = replace(matrix, row_lower=lower, row_upper=upper)
        if solve_once(Highs(), without, _SECONDS).status is Status.INFEASIBLE:
            matrix = without
        else:
            needed += [compiled.constraints[row] for row in groups[name]]
    return needed


def _endless(compiled: Compiled, matrix: Matrix) -> list[Any]:
    """The variables that move along the steepest direction in which no limit is ever met."""

    def far(bound: Floats, unit: Floats) -> Floats:
        return np.where(np.isinf(bound), np.sign(bound) * unit, 0)

    directions = replace(
        matrix,
        lower=far(matrix.lower, matrix.unit),
        upper=far(matrix.upper, matrix.unit),
        row_lower=np.where(np.isinf(matrix.row_lower), -np.inf, 0),
        row_upper=np.where(np.isinf(matrix.row_upper), np.inf, 0),
        integer=np.zeros_like(matrix.integer),
    )
    run = solve_refined(Highs(), directions, Clock(_SECONDS))
    return _chosen(compiled.variables, run.values / matrix.unit, 1e-9) if run.values.size else []


def _is_bookkeeping(name: str) -> bool:
    return name in _BOOKKEEPING or name.startswith("storage_balance")


def _chosen(parts: list[Any], sizes: Floats, least: float) -> list[Any]:
    return [parts[at] for at in np.flatnonzero(np.abs(sizes[: len(parts)]) > least)]


def _in_words(parts: Iterable[Any], *, docs: bool = True) -> str:
    """The first few of each component, by their names in the program."""
    groups = defaultdict(list)
    for part in {id(part): part for part in parts}.values():
        if not _is_bookkeeping(part.parent_component().name) or getattr(part, "fixed", False):
            groups[part.parent_component().name].append(part)
    words = []
    for members in groups.values():
        more = f" and {len(members) - _SHOWN:,} more" if len(members) > _SHOWN else ""
        names = ", ".join(
            each.name + " (fixed)" * getattr(each, "fixed", 0) for each in members[:_SHOWN]
        )
        doc = docs and members[0].parent_component().doc
        words.append(f"{doc}, at {names}{more}" if doc else names + more)
    return "; ".join(words)

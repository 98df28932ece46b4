"""Solving a linear program so that decisions are right at rare nodes too.

A solver takes a reduced cost below its tolerance for zero, and at a node of probability 1e-12
they all are. So the reduced costs that are still wrong, each judged against the terms that it is
made of, are magnified and solved for again. This is iterative refinement of the dual solution,
and it needs to know nothing of the tree.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from rld_opt.arrays import Floats
from rld_opt.backend.highs import Clock, Run, Solver, Status
from rld_opt.backend.matrix import Matrix, power_of_two

_ROUNDING = 3e-14
"""The share of its terms within which a reduced cost is zero."""
_SPREAD = 5e-13
"""The share by which prices must cross for a profit without limit to be more than rounding."""
_AT_BOUND = 1e-9
_LARGEST_COST, _LARGEST_FAULT, _PROHIBITIVE = 2.0**17, 2.0**7, 2.0**30
_MOST_ROUNDS = 80


def solve_once(solver: Solver, matrix: Matrix, seconds: float) -> Run:
    """One run in the solver's units, as for a program with integers."""
    form = _with_slacks(matrix.in_units())
    return _in_own_units(matrix, _run(solver, form, seconds))


def solve_refined(solver: Solver, matrix: Matrix, clock: Clock) -> Run:
    """Runs until every reduced cost has the right sign, however small it is."""
    form = _with_slacks(matrix.in_units())
    run = _refine(solver, form, clock)
    if run.status is Status.UNBOUNDED:
        # Equal prices that differ by rounding must not count as an arbitrage.
        direction = np.isinf(form.upper).astype(float) - np.isinf(form.lower)
        size = np.abs(form.cost)
        if run.duals.size:  # Under risk aversion, prices stand in the rows.
            size = size + abs(form.coefficients).T @ np.abs(run.duals)
        cost = form.cost + _SPREAD * size * direction
        run = _refine(solver, replace(form, cost=cost), clock)
    return _in_own_units(matrix, run)


def checked_feasible(run: Run, solver: Solver, matrix: Matrix, clock: Clock) -> Run:
    """The `run`, which stays `UNBOUNDED` only if `matrix` has a feasible solution."""
    if run.status is not Status.UNBOUNDED:
        return run
    free = replace(matrix, cost=np.zeros_like(matrix.cost))
    status = solve_once(solver, free, clock.left()).status
    if status is Status.OPTIMAL:
        return run
    return Run(Status.STOPPED if status is Status.STOPPED else Status.INFEASIBLE)


def _refine(solver: Solver, form: Matrix, clock: Clock) -> Run:
    run = _run(solver, form, clock.left())
    if run.status is not Status.OPTIMAL or not run.duals.size or not solver.is_exact:
        return run
    values, duals = run.values, run.duals
    for _ in range(_MOST_ROUNDS):
        reduced = _reduced_costs(form, duals)
        room = np.where(reduced > 0, values - form.lower, form.upper - values)
        wrong = np.where(room > _AT_BOUND, np.abs(reduced), 0)
        if not wrong.any():
            return Run(Status.OPTIMAL, values, duals)
        unit = max(power_of_two(wrong.max()) / _LARGEST_FAULT, np.finfo(float).tiny)
        cost = np.clip(reduced, -_PROHIBITIVE * unit, _PROHIBITIVE * unit) / unit
        run = solver.run(replace(form, cost=cost, offset=0.0), clock.left())
        if run.status is Status.UNBOUNDED:
            return Run(Status.UNBOUNDED, duals=duals)
        if run.status is not Status.OPTIMAL:
            break
        values, before, duals = run.values, duals, duals + unit * run.duals
        duals[np.abs(duals) <= _ROUNDING * np.abs(before)] = 0
    gap = float(wrong[wrong > 0] @ room[wrong > 0])
    return Run(Status.STOPPED, values, duals, gap)


def _reduced_costs(form: Matrix, duals: Floats) -> Floats:
    entries = form.coefficients
    terms = np.append(entries.data * duals[entries.indices], 0)
    # Unlike a sparse product, reduceat sums pairwise, and a root may have a million children.
    worth, size = (np.add.reduceat(each, entries.indptr[:-1]) for each in (terms, np.abs(terms)))
    used = np.diff(entries.indptr) > 0
    reduced = form.cost - worth * used
    least = np.abs(form.cost[form.cost != 0]).min(initial=np.inf)
    size = np.maximum(np.abs(form.cost) + size * used, least)
    return np.where(np.abs(reduced) > _ROUNDING * size, reduced, 0)


def _run(solver: Solver, form: Matrix, seconds: float) -> Run:
    unit = power_of_two(np.abs(form.cost).max() or 1.0) / _LARGEST_COST
    cost, offset = form.cost / unit, form.offset / unit
    run = solver.run(
        replace(form, cost=cost, offset=offset, cost_unit=form.cost_unit * unit), seconds
    )
    return replace(run, duals=run.duals * unit, gap=run.gap * unit)


def _with_slacks(matrix: Matrix) -> Matrix:
    """With equations only, so that every reduced cost has a column. The slacks come first."""
    loose = np.flatnonzero(matrix.row_lower != matrix.row_upper)
    if not (count := loose.size):
        return matrix
    shape = matrix.row_lower.size, count
    slacks = sparse.csc_array((-np.ones(count), loose, np.arange(count + 1)), shape)
    target = np.where(matrix.row_lower == matrix.row_upper, matrix.row_lower, 0)
    return replace(
        matrix,
        cost=np.append(np.zeros(count), matrix.cost),
        coefficients=sparse.hstack([slacks, matrix.coefficients], format="csc"),
        row_lower=target,
        row_upper=target,
        lower=np.append(matrix.row_lower[loose], matrix.lower),
        upper=np.append(matrix.row_upper[loose], matrix.upper),
        integer=np.append(np.zeros(count, bool), matrix.integer),
        unit=np.append(np.ones(count), matrix.unit),
    )


def _in_own_units(matrix: Matrix, run: Run) -> Run:
    if run.values.size:
        values = run.values[-matrix.unit.size :] * matrix.unit
        run = replace(run, values=np.clip(values, matrix.lower, matrix.upper) + 0.0)
    return replace(run, duals=run.duals / matrix.row_unit) if run.duals.size else run

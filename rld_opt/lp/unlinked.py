"""The program of a model with no links and no additions, written straight into matrices.

It is the program of `core.py`, which Pyomo takes longer to build than HiGHS to solve. Nothing ties
one block of the first market to another, so the blocks are solved in separate batches.

Each decision has a row, and so has each outcome, whose position is its demand:

    position before + bought - sold = position
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from rld_opt.arrays import Floats, Ints
from rld_opt.backend.highs import Clock, Solver, Status
from rld_opt.backend.matrix import Matrix
from rld_opt.backend.settings import Settings
from rld_opt.lp.costs import Side, fixed_costs, units
from rld_opt.lp.diagnosis import refuse_markets
from rld_opt.lp.pieces import Pieces
from rld_opt.lp.reading import Optimum, Reading
from rld_opt.lp.search import Search
from rld_opt.problem.decisions import DecisionTree

_BATCH = 2000
"""Rows. The simplex method slows down with size, and each batch has a fixed cost."""


def solve_unlinked(decisions: DecisionTree, reading: Reading, settings: Settings) -> Optimum:
    """Make the decisions that are possible and still open in `reading`, and note them there."""
    clock, solver = Clock(settings.time_limit), settings.for_matrix()
    cost, gap, stopped, unbounded = 0.0, 0.0, False, False
    solved = []
    for batch in _batches(decisions, reading):
        # The last basis is a good start, unless a large block has scenarios of its own.
        if not decisions.is_cut and batch[-1].size > 2 * _BATCH:
            solver = settings.for_matrix()
        search = _program(decisions, batch, reading, solver)
        run = search.run(clock)
        # A later batch may still show that the program as a whole is infeasible.
        if run.status is Status.UNBOUNDED:
            unbounded = True
        elif not run.values.size:
            refuse_markets(run.status, decisions)
        else:
            cost, gap = cost + search.plain.value(run.values), gap + run.gap
            stopped |= run.status is Status.STOPPED
            solved.append((batch[:-1], run))
    if unbounded:
        refuse_markets(Status.UNBOUNDED, decisions)
    for chosen, run in solved:
        reading.add_decisions(decisions, chosen, run.values, run.duals)
    return Optimum(cost, None, gap, stopped, refined=solver.is_exact)


def _batches(decisions: DecisionTree, reading: Reading) -> Iterator[list[Ints]]:
    """For each stage, the decisions of some whole blocks of the first market."""
    stages, blocks = decisions.stages, decisions.markets[0].level.size
    chosen = [
        np.flatnonzero(reading.open(index) & (stage.probability > 0))
        for index, stage in enumerate(stages)
    ]
    together = math.ceil(_BATCH * blocks / max(sum(map(len, chosen)), 1))
    parts = []
    for stage, which in zip(stages, chosen, strict=True):
        starts = stage.first[: -1 : stage.level.size // blocks * together]
        parts.append(np.split(which, which.searchsorted(starts[1:])))
    return (list(batch) for batch in zip(*parts, strict=True) if batch[-1].size)


class _Columns:
    """The columns of a matrix, gathered group by group."""

    def __init__(self) -> None:
        self.count = 0
        self._numbers: list[Floats] = []
        self._entries: list[tuple[Ints, Ints, Floats]] = []

    def add(self, cost: Floats, lower: Floats | float, upper: Floats | float, unit: float) -> Ints:
        """Add a column for each cost, and return their places."""
        self._numbers.append(numbers := np.empty((4, cost.size)))
        numbers[0], numbers[1], numbers[2], numbers[3] = cost, lower, upper, unit
        self.count += cost.size
        return np.arange(self.count - cost.size, self.count)

    def enter(self, rows: Ints, columns: Ints, factor: float) -> None:
        self._entries.append((rows, columns, np.full(rows.size, factor, float)))

    def matrix(self, targets: Floats, offset: float, row_unit: float) -> Matrix:
        """The program in which the rows equal their `targets`."""
        cost, lower, upper, unit = np.hstack(self._numbers)
        rows, columns, factors = map(np.concatenate, zip(*self._entries, strict=True))
        return Matrix(
            cost=cost,
            offset=offset,
            coefficients=sparse.csc_array((factors, (rows, columns)), (targets.size, self.count)),
            row_lower=targets,
            row_upper=targets,
            lower=lower,
            upper=upper,
            integer=np.zeros(self.count, bool),
            unit=unit,
            row_unit=np.full(targets.size, row_unit),
        )


def _program(
    decisions: DecisionTree, batch: list[Ints], reading: Reading, solver: Solver
) -> Search:
    """The first rows and the first columns are the markets' decisions and their positions."""
    columns, (power, money) = _Columns(), units(decisions)
    rows = np.split(np.arange(sum(map(len, batch))), np.cumsum([*map(len, batch[:-1])]))
    targets = _add_positions(columns, decisions, batch, rows, reading, power)
    fixed, curved, trades, markups = 0.0, [], [], []
    for stage, which, own in zip(decisions.stages, batch, rows, strict=True):
        hours = stage.hours * stage.probability[which]
        fixed += float(hours @ fixed_costs(stage, which))
        for name, ladder in ("buy", stage.offers.buy), ("sell", stage.offers.sell):
            side = Side(name, stage, which, ladder)
            if not side.is_curved:
                at, step = np.nonzero((width := ladder.width[side.rows]) > 0)
                cost = hours[at] * ladder.sign * ladder.price[side.rows[at], step]
                columns.enter(own[at], columns.add(cost, 0, width[at, step], power), ladder.sign)
            elif which.size:
                cost, capacity = hours * side.first_price[side.rows], ladder.capacity[side.rows]
                curved.append(side)
                trades.append(columns.add(cost, 0, capacity, power))
                markups.append(columns.add(hours, 0, np.inf, money))
                columns.enter(own, trades[-1], ladder.sign)
    matrix, pieces = columns.matrix(targets, fixed, power), None
    if curved:
        scale = decisions.horizon.scale
        pieces = Pieces(matrix, curved, np.hstack(trades), np.hstack(markups), scale)
    return Search(solver, matrix, pieces)


def _add_positions(
    columns: _Columns,
    decisions: DecisionTree,
    batch: list[Ints],
    rows: list[Ints],
    reading: Reading,
    power: float,
) -> Floats:
    """Enter each position in its own row and its children's, and return what the rows equal."""
    for which, own in zip(batch[:-1], rows, strict=False):
        last = own is rows[-2]
        floor = decisions.floor[which] if last else -np.inf
        cap = decisions.cap[which] if last else np.inf
        columns.enter(own, columns.add(np.zeros(which.size), floor, cap, power), -1)
    targets = [-reading.held(0, batch[0])]
    for stage in range(1, len(batch)):
        held = reading.held(stage, batch[stage])
        still = np.isnan(held)
        parents = batch[stage - 1].searchsorted(decisions.stages[stage].parent[batch[stage][still]])
        columns.enter(rows[stage][still], rows[stage - 1][parents], 1)
        targets.append(np.where(still, 0, -held))
    targets[-1] += decisions.demand[batch[-1]]
    return np.concatenate(targets)

"""The decisions that several outcomes share: the earlier markets' trades, and the reserves."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rld_opt.arrays import Floats, Ints
from rld_opt.network.fast.variables import TINY, Variables
from rld_opt.network.problem import Problem, Stage

Entries = tuple[Floats, Ints, Ints]
"""Of a sparse matrix: values, rows and columns."""


class Markets:
    """All markets but a last one that knows the outcome, as one sparse system of equations.

    output = output before + up - down, and where capacity has a price, trade + unused = reserve.
    """

    def __init__(self, problem: Problem, units: Ints, product: float) -> None:
        self._columns: list[Floats] = []
        self._terms: list[Entries] = []
        self._rank: list[Ints] = []
        self._row_rank: list[Ints] = [np.empty(0, np.intp)]
        self._count = self._rows = 0
        first, *later = problem.stages
        self.last = later.pop() if later and len(later[-1]) == len(problem.outcomes) else None
        """The last market, if each outcome has its own decision in it."""
        low, high = (
            each[units] for each in (problem.case.generators.low, problem.case.generators.high)
        )
        top = low + first.buy.limit[:, units]
        start = (low, top) if problem.schedule is None else (problem.schedule[:, units],) * 2
        self.outputs = [self._add(first, 0, *start, first.buy.plus[:, units])]
        """For each market, the variables of its outputs by decision and generator."""
        self.reserves = {
            (stage, way): self._add(
                first, -1, 0, _widest(side.limit, first)[:, units], side.reserve[units]
            )
            for stage in problem.stages[1:]
            for way, side in enumerate(stage.sides)
            if side.reserve[units].any()
        }
        for depth, stage in enumerate(later, 1):
            self._add_market(stage, depth, units, low, high)

        low, high, self.cost, self.weight = np.concatenate(self._columns, axis=1)[:, :, None]
        self.variables = Variables.centred(low, high, self.cost, product, problem.scale)
        self._matrix = _sparse(self._terms, (self._rows, self._count))
        self._prices = np.zeros(self._rows)
        # Eliminating from the leaves up, variables before their equations, needs no pivoting.
        rank = np.concatenate(
            [-2 * np.concatenate(self._rank), 1 - 2 * np.concatenate(self._row_rank)]
        )
        order = np.argsort(rank, kind="stable")
        self._order = order[np.append(self.variables.free, np.ones(self._rows, bool))[order]]

    def _add(self, stage: Stage, depth: int, low: Any, high: Any, cost: Any) -> Ints:
        """Variables by decision of `stage` and generator. Gives their numbers."""
        facts = np.array(np.broadcast_arrays(low, high, cost, stage.weight[:, None]), float)
        self._columns.append(facts.reshape(4, -1))
        self._rank.append(np.full(facts[0].size, depth))
        self._count += facts[0].size
        return np.arange(self._count - facts[0].size, self._count).reshape(facts[0].shape)

    def _equate(self, depth: int, plus: list[Ints], minus: list[Ints]) -> None:
        rows = self._rows + np.arange(plus[0].size)
        for sign, columns in ((1.0, plus), (-1.0, minus)):
            self._terms += [(np.full(rows.size, sign), rows, each.ravel()) for each in columns]
        self._row_rank.append(np.full(rows.size, depth))
        self._rows += rows.size

    def _add_market(self, stage: Stage, depth: int, units: Ints, low: Floats, high: Floats) -> None:
        trades = []
        for way, side in enumerate(stage.sides):
            limit, plus = (each[:, units][stage.block] for each in (side.limit, side.plus))
            trades.append(self._add(stage, depth, 0, limit, -plus if way else plus))
            if (held := self.reserves.get((stage, way))) is not None:
                unused = self._add(stage, depth, 0, 2 * side.limit.max(axis=0)[units], 0)
                self._equate(depth, [trades[-1], unused], [held[stage.first_block]])
        before = self.outputs[-1][stage.parent]
        self.outputs.append(self._add(stage, depth, low, high, 0))
        self._equate(depth, [self.outputs[-1], trades[1]], [before, trades[0]])

    @property
    def values(self) -> Floats:
        return self.variables.value[:, 0]

    def linearise(self, worth: Floats, damping: float) -> None:
        """`worth` is what one more MW of each variable saves the outcomes, in expected cost."""
        self.residual = -(self._matrix @ self.values)
        worth = worth + self._matrix.T @ self._prices
        self.variables.linearise(self.cost - worth[:, None] / self.weight, damping)

    def expected(self, by_variable: Floats) -> float:
        return float((self.weight * by_variable).sum())

    def largest_residual(self) -> float:
        return float(np.abs(self.residual).max(initial=0))

    def gap(self) -> float:
        return self.expected(self.variables.possible_gain()) + abs(
            float(self._prices @ self.residual)
        )

    def factorise(self, curvature: list[Entries]) -> None:
        """`curvature` is that of the outcomes' cost, as a function of these variables."""
        give = np.where(self.variables.free, self.variables.give, 1)
        size, matrix = self._count + self._rows, self._matrix.tocoo()
        diagonal = np.append(self.weight / give, -TINY / (abs(self._matrix) @ self.weight[:, 0]))
        equations = matrix.row + self._count
        entries = [(diagonal, np.arange(size), np.arange(size)), *curvature]
        entries += [(matrix.data, equations, matrix.col), (matrix.data, matrix.col, equations)]
        system = _sparse(entries, (size, size))[self._order][:, self._order].tocsc()
        system.setdiag(system.diagonal() * (1 + 1e-14))
        self._solver = splu(system, permc_spec="NATURAL", diag_pivot_thresh=0)

    def direction(self, pull: Floats) -> Floats:
        """The change in the variables, where the outcomes `pull` on them."""
        wanted = np.append((self.weight * self.variables.push)[:, 0] + pull, self.residual)
        change = np.zeros(wanted.size)
        change[self._order] = self._solver.solve(wanted[self._order])
        self._price_change = -change[self._count :]
        return change[: self._count]

    def step(self, primal: Floats, dual: Floats) -> None:
        self.variables.step(primal, dual)
        self._prices += dual * self._price_change


def _widest(limit: Floats, first: Stage) -> Floats:
    """The largest limit within each block of the first market."""
    return np.asarray(limit.reshape(len(first), -1, limit.shape[1]).max(axis=1))


def _sparse(entries: list[Entries], shape: tuple[int, int]) -> Any:
    if not entries:
        return sparse.csr_array(shape)
    values, rows, columns = (np.concatenate(part) for part in zip(*entries, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape=shape)

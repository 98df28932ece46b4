"""The values of solved programs, gathered in arrays over the whole tree, and their `Solution`."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints
from rld_opt.lp.index import Index
from rld_opt.lp.search import ROUNDING
from rld_opt.problem.decisions import DecisionTree
from rld_opt.results.plan import Plan
from rld_opt.results.result import figure
from rld_opt.results.solution import Solution

_INEXACT = 1e-6
"""The share of the model's power by which a solver that ran only once may miss a position."""


@dataclass(frozen=True)
class Optimum:
    """What a solve gives besides the decisions."""

    expected_cost: float
    objective: float | None
    """None where it is the expected cost."""
    gap: float
    stopped: bool
    refined: bool
    """Whether the decisions at rare nodes were put right."""


class Reading:
    """Lists have an array per market. What no program has decided yet is NaN."""

    def __init__(self, decisions: DecisionTree) -> None:
        self.index = Index(decisions)
        self.positions = [np.full(len(stage), np.nan) for stage in decisions.markets]
        self.prices = [np.full(len(stage), np.nan) for stage in decisions.markets]
        self.other_supply = np.zeros(len(decisions.markets[-1]) * self.index.span)
        self.columns: dict[str, Floats] = {}
        """Like `other_supply`, by delivery."""
        self.at_end: dict[str, bool] = {}
        """By column, whether a block shows its last period and not its mean."""

    def open(self, stage: int) -> Flags:
        """Which decisions of a market are still to be read, or which outcomes follow from such."""
        if stage < len(self.positions):
            return np.asarray(np.isnan(self.positions[stage]))
        return self.open(-1)[self.index.decisions.outcome.parent]

    def open_deliveries(self, deliveries: Ints) -> Flags:
        return self.open(-1)[deliveries // self.index.span]

    def held(self, stage: int, which: Ints | Flags) -> Floats:
        """The position before some decisions of a market, or before some outcomes."""
        decisions = self.index.decisions
        before = self.positions[stage - 1] if stage else decisions.horizon.initial_supply
        return before[decisions.stages[stage].parent[which]]

    def add_decisions(
        self, decisions: DecisionTree, chosen: Sequence[Ints], positions: Floats, values: Floats
    ) -> None:
        """Take over those of each market's `chosen` decisions that are still open.

        `positions` and `values` run through them, market by market. A value is what one more MW
        would save in expectation. There are none if the solver gave no duals.
        """
        start = 0
        for market, (stage, which) in enumerate(zip(decisions.markets, chosen, strict=True)):
            new = np.flatnonzero(self.open(market)[which])
            own = which[new]
            self.positions[market][own] = positions[start + new]
            if values.size:
                prices = values[start + new] / stage.probability[own] / stage.hours
                self.prices[market][own] = prices + 0.0
            start += which.size

    def solution(self, optimum: Optimum, notes: Iterable[str | None] = ()) -> Solution:
        objective = optimum.objective
        if objective is None and self.index.decisions.model.risk_aversion:
            objective = optimum.expected_cost
        size = abs(optimum.expected_cost if objective is None else objective)
        gap = optimum.gap if optimum.stopped or optimum.gap > ROUNDING * size else None
        return Solution.of_plan(
            self._plan(optimum),
            "lp",
            expected_cost=optimum.expected_cost,
            objective=objective,
            gap=gap,
            notes=tuple(filter(None, [*_caveats(optimum, gap), *notes])),
        )

    def _plan(self, optimum: Optimum) -> Plan:
        span, columns = self.index.span, {}
        for name, values in self.columns.items():
            blocks = values.reshape(-1, span)
            columns[name] = blocks[:, -1] if self.at_end[name] else blocks.mean(axis=1)
        plan = Plan(
            self.index.decisions,
            tuple(self.positions),
            tuple(self.prices),
            other_supply=self.other_supply[self.index.delivery_of_outcome],
            columns=columns,
        )
        return plan if optimum.refined else replace(plan, rounding=_INEXACT)


def _caveats(optimum: Optimum, gap: float | None) -> list[str]:
    caveats = ["The solver stopped at a limit: this is its best solution so far."] * optimum.stopped
    if gap is not None:
        by = f"at most {figure(gap, digits=2)}" if math.isfinite(gap) else "by an unknown amount"
        caveats.append(f"The objective lies {by} above the optimum.")
    if not optimum.refined:
        caveats.append(
            "The program is not linear, or its solver is an interior-point one, so it was solved "
            "once, as it stands. Decisions at nodes rarer than about one in a million may be off."
        )
    return caveats

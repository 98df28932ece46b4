"""The values of solved programs, gathered in arrays over the whole tree."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from rld_opt.arrays import Flags, Floats, Ints
from rld_opt.lp.core import Core
from rld_opt.lp.index import Index
from rld_opt.problem.decisions import DecisionTree
from rld_opt.results.plan import Plan


class Reading:
    """Lists have an array per market. What no program has decided yet is NaN."""

    def __init__(self, decisions: DecisionTree) -> None:
        self.index = Index(decisions)
        self.positions = [np.full(len(stage), np.nan) for stage in decisions.markets]
        self.prices = [np.full(len(stage), np.nan) for stage in decisions.markets]
        self.other_supply = np.zeros(len(decisions.markets[-1]) * self.index.span)
        self.columns: dict[str, Floats] = {}
        """Like `other_supply`, by delivery."""
        self._at_end: dict[str, bool] = {}

    def open(self, market: int) -> Flags:
        """Which decisions of a market are still to be read."""
        return np.asarray(np.isnan(self.positions[market]))

    def held(self, market: int) -> Floats:
        """The position before each decision of a market."""
        decisions = self.index.decisions
        before = self.positions[market - 1] if market else decisions.horizon.initial_supply
        return before[decisions.markets[market].parent]

    def add(self, program: Core, duals: Floats) -> None:
        """Take over what a solved program says of the decisions that are still open."""
        index = program._layout
        new = self.open(-1)[index.deliveries // index.span]
        keys = [key for key, fresh in zip(program.deliveries, new, strict=True) if fresh]
        self.other_supply[index.deliveries[new]] = _values(program.other_supply, keys)
        for name, (component, self._at_end[name]) in program._shown.items():
            column = self.columns.setdefault(name, np.full(self.other_supply.size, np.nan))
            column[index.deliveries[new]] = _values(component, keys)

        ends: Ints = np.cumsum([which.size for which in index.possible[:-2]], dtype=np.intp)
        positions = np.array([position.value for position in program.position.values()], float)
        parts = zip(
            index.parts(0, -1), np.split(positions, ends), np.split(duals, ends), strict=True
        )
        for market, ((stage, which), position, dual) in enumerate(parts):
            new = self.open(market)[which]
            self.positions[market][which[new]] = position[new]
            self.prices[market][which[new]] = (0 - dual / stage.probability[which] / stage.hours)[
                new
            ]

    def plan(self) -> Plan:
        span, columns = self.index.span, {}
        for name, values in self.columns.items():
            blocks = values.reshape(-1, span)
            columns[name] = blocks[:, -1] if self._at_end[name] else blocks.mean(axis=1)
        return Plan(
            self.index.decisions,
            tuple(self.positions),
            tuple(self.prices),
            other_supply=self.other_supply[self.index.delivery_of_outcome],
            columns=columns,
        )


def _values(component: Any, keys: list[Any]) -> Floats:
    """NaN for a variable that is in no constraint and no cost, and so has no value."""
    return np.array([pyo.value(component[key], exception=False) for key in keys], float)

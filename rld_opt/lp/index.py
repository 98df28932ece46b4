"""The decisions of a tree under the indices that the program gives them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rld_opt.arrays import Floats, Ints
from rld_opt.errors import InputError, suggest
from rld_opt.problem.decisions import DecisionTree, Stage

Decision = tuple[str, str, int]
"""A market, a node and a block."""
Delivery = tuple[str, int]
"""A node and a period."""


@dataclass(frozen=True, eq=False)
class Index:
    """What has a chance of happening. The rest is left out, so that it cannot bind."""

    decisions: DecisionTree

    @cached_property
    def names(self) -> NDArray[Any]:
        return self.decisions.tree.names.astype(object)

    @cached_property
    def possible(self) -> tuple[Ints, ...]:
        """For each market and the outcome, the decisions that the program has."""
        return tuple(np.flatnonzero(stage.probability > 0) for stage in self.decisions.stages)

    @cached_property
    def probability(self) -> Floats:
        """By node of the tree."""
        probability = np.zeros(len(self.decisions.tree))
        for level in self.decisions.levels:
            probability[level.node] = level.probability
        return probability

    @property
    def span(self) -> int:
        """The periods in a block of the last market."""
        return self.decisions.horizon.spans[-1]

    @cached_property
    def deliveries(self) -> Ints:
        """Each possible decision of the last market, period by period: decision x span + step."""
        return np.add.outer(self.possible[-2] * self.span, np.arange(self.span)).ravel()

    def keys(self, stage: Stage, which: Ints) -> list[Any]:
        """The indices of some decisions of a market, or of some outcomes."""
        nodes, blocks = self.names[stage.node[which]].tolist(), stage.block[which].tolist()
        market = [] if stage is self.decisions.outcome else [[stage.name] * len(nodes)]
        return list(zip(*market, nodes, blocks, strict=True))

    def delivery_keys(self, which: Ints) -> list[Delivery]:
        last, (decision, step) = self.decisions.markets[-1], np.divmod(which, self.span)
        periods = last.block[decision] * self.span + step
        return list(zip(self.names[last.node[decision]].tolist(), periods.tolist(), strict=True))

    @cached_property
    def delivery_of_outcome(self) -> Ints:
        outcome = self.decisions.outcome
        return outcome.parent * self.span + outcome.block % self.span

    def parts(self, first: int = 0, last: int | None = None) -> Iterator[tuple[Stage, Ints]]:
        """Some stages, each with its possible decisions."""
        return zip(self.decisions.stages[first:last], self.possible[first:last], strict=True)

    def path(self, node: str) -> tuple[str, ...]:
        """The nodes from the root down to `node`."""
        path = [self.checked(node)]
        while (parent := self._parents[path[-1]]) is not None:
            path.append(parent)
        return tuple(reversed(path))

    def checked(self, node: str) -> str:
        if node not in self._parents:
            hint = suggest(str(node), self.names[self.probability > 0][:999])
            raise InputError(f"the program has no node {node!r}. {hint}")
        return node

    def deciding(self, market: int, node: str, period: int) -> tuple[str, int]:
        """The node on the way to `node` that trades `period` in a market, and the block."""
        stage, horizon = self.decisions.markets[market], self.decisions.horizon
        block, path = self._checked_period(period) // horizon.spans[market], self.path(node)
        level = int(stage.level[block])
        if level >= len(path) and node not in self._leaves:
            raise InputError(
                f'"{stage.name}" decides period {period} on more than is known at node "{node}". '
                "Start from a later node, or from a scenario."
            )
        return path[min(level, len(path) - 1)], block

    def deliveries_through(self, node: str, period: int) -> list[Delivery]:
        """The deliveries of `period` at `node` or below it."""
        period = self._checked_period(period)
        if not (found := self._deliveries_through.get((self.checked(node), period))):
            raise InputError(
                f'period {period} is delivered on less than is known at node "{node}". '
                "Add the supply at program.delivery(node, period), or at one of its ancestors."
            )
        return found

    def _checked_period(self, period: int) -> int:
        periods = self.decisions.horizon.periods
        if period not in range(periods):
            raise InputError(f"there is no period {period!r}. Give 0 to {periods - 1}.")
        return int(period)

    @cached_property
    def _deliveries_through(self) -> dict[Delivery, list[Delivery]]:
        below: dict[Delivery, list[Delivery]] = {}
        for node, period in self.delivery_keys(self.deliveries):
            for ancestor in self.path(node):
                below.setdefault((ancestor, period), []).append((node, period))
        return below

    @cached_property
    def _parents(self) -> dict[str, str | None]:
        parents, kept = self.names[self.decisions.tree.parent], self.probability > 0
        parents[0] = None
        return dict(zip(self.names[kept].tolist(), parents[kept].tolist(), strict=True))

    @cached_property
    def _leaves(self) -> frozenset[str]:
        return frozenset(self.names[self.decisions.tree.is_leaf].tolist())

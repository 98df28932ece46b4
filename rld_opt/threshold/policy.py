"""The optimal policy, by forecast for a model with revisions and by node for a tree."""

from typing import Any

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.errors import InputError, Option
from rld_opt.model.model import Model, links_in_words
from rld_opt.problem.decisions import DecisionTree
from rld_opt.problem.horizon import lay_out
from rld_opt.results.policy import Policy, megawatts
from rld_opt.threshold.recursion import FINE, Recursion, Resolution
from rld_opt.threshold.trade import Rule, Trading


def refuse_links(model: Model) -> None:
    if model.links:
        features = links_in_words(model)
        raise InputError(
            f"the threshold solver needs blocks that can be chosen one by one, which {features} "
            "rules out. Use the LP: set ",
            Option("method"),
            ' to "lp".',
        )


def _blocks(model: Model, market: str, block: Any) -> tuple[int, Ints]:
    """The index of the market, and the block that is asked for, or all."""
    index = model.market_index(market)
    count = lay_out(model).blocks(index)
    if block is None:
        block = np.arange(count) if count > 1 else 0
    elif not (isinstance(block, int | np.integer) and 0 <= block < count):
        raise InputError(f'"{market}" has no block {block!r}. Give one from 0 to {count - 1}.')
    return index, np.asarray(block)


class RevisionPolicy(Policy):
    def __init__(self, model: Model, resolution: Resolution = FINE) -> None:
        refuse_links(model)
        if lay_out(model).penalty_function:
            raise InputError(
                "the penalty depends on more than supply minus demand, so thresholds are not the "
                "forecast plus a premium. Solve the model on a tree."
            )
        self.model, self.recursion = model, Recursion(lay_out(model), resolution)

    def rule(self, market: int, forecast: Floats | None = None) -> Rule:
        """A market's rule for the model's forecast, or for a newer one with a value per period."""
        return self.recursion.rule(market, forecast)

    def _find(self, name: str, block: Any, forecast: Any, node: Any) -> tuple[Rule, Ints, Any]:
        market, blocks = _blocks(self.model, name, block)
        if node is not None:
            raise InputError(
                "this model has revisions, not a tree. Give forecast in place of node."
            )
        if forecast is None:
            return self.rule(market), blocks, 0.0
        horizon, span = lay_out(self.model), lay_out(self.model).spans[market]
        given = megawatts("forecast", forecast, 0)
        if given.shape == (horizon.periods,) and horizon.periods > 1:
            return self.rule(market, given), blocks, 0.0
        if given.shape == (span,) and span > 1 and blocks.ndim == 0:
            whole = horizon.forecast.copy()
            whole.reshape(-1, span)[blocks] = given
            return self.rule(market, whole), blocks, 0.0
        rule = self.rule(market)
        return rule, blocks, megawatts("forecast", given, blocks) - rule.origin[blocks]


class TreePolicy(Policy):
    def __init__(self, decisions: DecisionTree, markets: list[Trading]) -> None:
        self.model, self.decisions, self._markets = decisions.model, decisions, markets

    def rule(self, market: int) -> Rule:
        """A market's rule, with an entry per decision."""
        count = len(self._markets[market])
        return Rule(self._markets[market], np.arange(count), np.zeros(count))

    def _find(self, name: str, block: Any, forecast: Any, node: Any) -> tuple[Rule, Ints, Any]:
        market, blocks = _blocks(self.model, name, block)
        if forecast is not None:
            raise InputError("this model was solved on a tree. Give node in place of forecast.")
        stage, tree = self.decisions.markets[market], self.decisions.tree
        reached = 0 if node is None else tree.index(node)
        entry = np.full(stage.level.size, -1)
        own = np.flatnonzero(stage.node == reached)
        entry[stage.block[own]] = own
        if (undecided := blocks.ravel()[entry[blocks.ravel()] < 0]).size:
            example = tree.name(stage.node[stage.first[undecided[0]]])
            raise InputError(
                f'block {undecided[0]} of "{stage.name}" is not decided at node '
                f'"{tree.name(reached)}". Give a node of its level, such as "{example}".'
            )
        return self.rule(market), entry[blocks], 0.0

"""The optimal policy, by forecast for a model with revisions and by node for a tree."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rld_opt.arrays import Floats, Ints
from rld_opt.errors import InputError, located
from rld_opt.model.model import Model, links_in_words
from rld_opt.problem.decisions import DecisionTree
from rld_opt.problem.horizon import lay_out
from rld_opt.results.policy import Band, Policy
from rld_opt.threshold.recursion import FINE, Recursion, Resolution
from rld_opt.threshold.trade import Rule, Trading
from rld_opt.values import array, is_list, number


def refuse_links(model: Model) -> None:
    if model.links:
        features = links_in_words(model)
        raise InputError(
            f"the threshold solver needs blocks that can be chosen one by one, which {features} "
            'rules out. Use the LP: method="lp", or --method lp.'
        )


class _RulePolicy(Policy):
    """Answers in the user's terms from the `Rule` of a market."""

    model: Model

    @abstractmethod
    def _situation(
        self, market: int, blocks: Ints, forecast: Any, node: Any
    ) -> tuple[Rule, Ints, Floats | float]:
        """The rule, its entries for `blocks`, and how far the forecast lies above the rule's."""

    def _find(self, market: str, block: Any, forecast: Any, node: Any) -> tuple[Rule, Ints, Any]:
        index = self.model.market_index(market)
        count = lay_out(self.model).blocks(index)
        if block is None:
            block = np.arange(count) if count > 1 else 0
        elif not (isinstance(block, int | np.integer) and 0 <= block < count):
            raise InputError(f'"{market}" has no block {block!r}. Give one from 0 to {count - 1}.')
        return self._situation(index, np.asarray(block), forecast, node)

    def trade(
        self,
        market: str,
        *,
        position: ArrayLike,
        forecast: ArrayLike | None = None,
        node: Any = None,
        block: int | None = None,
    ) -> Any:
        rule, entries, moved = self._find(market, block, forecast, node)
        held = _megawatts("position", position, entries + moved) - moved
        return _plain(rule.target(held, entries) - held)

    def band(
        self,
        market: str,
        *,
        forecast: ArrayLike | None = None,
        node: Any = None,
        block: int | None = None,
    ) -> Band:
        rule, entries, moved = self._find(market, block, forecast, node)
        return Band(*(_plain(edge[entries] + moved) for edge in rule.band))

    def marginal_value(
        self,
        market: str,
        *,
        position: ArrayLike,
        forecast: ArrayLike | None = None,
        node: Any = None,
        block: int | None = None,
    ) -> Any:
        rule, entries, moved = self._find(market, block, forecast, node)
        return _plain(
            rule.value(_megawatts("position", position, entries + moved) - moved, entries)
        )


class RevisionPolicy(_RulePolicy):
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

    def _situation(
        self, market: int, blocks: Ints, forecast: Any, node: Any
    ) -> tuple[Rule, Ints, Floats | float]:
        if node is not None:
            raise InputError(
                "this model has revisions, not a tree. Give forecast in place of node."
            )
        if forecast is None:
            return self.rule(market), blocks, 0.0
        horizon, span = lay_out(self.model), lay_out(self.model).spans[market]
        given = _megawatts("forecast", forecast, 0)
        if given.shape == (horizon.periods,) and horizon.periods > 1:
            return self.rule(market, given), blocks, 0.0
        if given.shape == (span,) and span > 1 and blocks.ndim == 0:
            whole = horizon.forecast.copy()
            whole.reshape(-1, span)[blocks] = given
            return self.rule(market, whole), blocks, 0.0
        rule = self.rule(market)
        return rule, blocks, _megawatts("forecast", given, blocks) - rule.origin[blocks]


class TreePolicy(_RulePolicy):
    def __init__(self, decisions: DecisionTree, markets: list[Trading]) -> None:
        self.model, self.decisions, self._markets = decisions.model, decisions, markets

    def rule(self, market: int) -> Rule:
        """A market's rule, with an entry per decision."""
        count = len(self._markets[market])
        return Rule(self._markets[market], np.arange(count), np.zeros(count))

    def _situation(
        self, market: int, blocks: Ints, forecast: Any, node: Any
    ) -> tuple[Rule, Ints, Floats | float]:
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


def _megawatts(key: str, given: Any, against: Any) -> Floats:
    """`given` as an array that is finite and fits the shape of `against`."""
    with located(key):
        values = (
            array(np.ravel(given)).reshape(np.shape(given)) if is_list(given) else number(given)
        )
        try:
            np.broadcast_shapes(np.shape(values), np.shape(against))
        except ValueError:
            raise InputError(
                f"{np.shape(values)[-1]} values do not fit {np.shape(against)[-1]} blocks. "
                "Give one number, or one for each."
            ) from None
    return np.asarray(values, float)


def _plain(values: Any) -> Any:
    return float(values) if np.ndim(values) == 0 else values

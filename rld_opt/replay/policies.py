"""The policies that a simulation and a backtest compare. A baseline is just another policy."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.errors import InputError, NoOptimumError, located
from rld_opt.model.model import Model
from rld_opt.probability.convolution import Budget
from rld_opt.problem.decisions import decision_tree
from rld_opt.problem.feasibility import check_revisions
from rld_opt.problem.horizon import lay_out
from rld_opt.replay.paths import Ledger, Paths, Situation, Strategy
from rld_opt.solving.variants import without
from rld_opt.threshold.on_tree import solve_tree
from rld_opt.threshold.policy import RevisionPolicy, TreePolicy
from rld_opt.threshold.recursion import COARSE, FINE, Resolution
from rld_opt.threshold.trade import Rule
from rld_opt.trees.tree import Tree

NAMES = ("rld", "decoupled", "forecast", "three_sigma", "margin", "oracle")


def optimal(model: Model, resolution: Resolution = FINE) -> Strategy:
    """The threshold rule of `model` (equations 48 and 49)."""
    if isinstance(model.demand, Tree):
        by_node = solve_tree(decision_tree(model)).policy
        assert isinstance(by_node, TreePolicy)
        return lambda now: by_node.rule(now._index).target(
            now.position, now._paths.decisions[now._index]
        )
    check_revisions(model)
    return following(cache(RevisionPolicy(model, resolution).rule))


def rules(model: Model, shapes: Sequence[Floats], *, by_block: bool) -> Callable[[int], Rule]:
    """The rule of each market in a backtest, for the forecasts by period that `shapes` holds.

    `by_block` says whether prices or errors may differ from block to block. That and the model's
    structure alone set the resolution: were it the numbers, a trade would depend on the future.
    """
    check_revisions(model)
    steps = (COARSE if lay_out(model).spans[0] > 1 else FINE).steps
    shared = replace(FINE, steps=steps, budget=Budget(FINE.budget.any_copies))
    policy = RevisionPolicy(model, COARSE if by_block else shared)
    return cache(lambda market: policy.rule(market, shapes[market]))


def following(rule: Callable[[int], Rule]) -> Strategy:
    """The strategy that trades by each market's `rule`, moved to the latest forecast."""

    def strategy(now: Situation) -> Floats:
        own = rule(now._index)
        held = now.position - (now.forecast - own.origin)
        return now.position + (own.target(held) - held)

    return strategy


def decoupled_models(model: Model, known_at_last: bool) -> list[Model]:
    """For each market, the model in which no other comes before the settlement.

    A last market at which demand is known counts as the settlement.
    """
    names = model.market_names
    models = [model] * min(1 + known_at_last, len(names))
    for name in reversed(names[1 : len(names) - known_at_last]):
        models.insert(0, without(models[0], name))
    return models


def market_by_market(strategies: Sequence[Strategy]) -> Strategy:
    return lambda now: strategies[now._index](now)


def plus_margin(margin: float) -> Strategy:
    return lambda now: now.forecast + margin


def three_sigma(now: Situation) -> Floats:
    if not np.isfinite(now.error_std).all():
        raise NoOptimumError("the error's tails are too heavy for a standard deviation.")
    return now.forecast + 3 * now.error_std


def checked_policies(policies: Mapping[str, Strategy] | None) -> dict[str, Strategy]:
    """A user's own policies by name."""
    own = {} if policies is None else policies
    if not isinstance(own, Mapping) or not all(
        isinstance(name, str) and callable(strategy) for name, strategy in own.items()
    ):
        raise InputError('policies: give functions by name, as {"mine": lambda now: now.forecast}.')
    if taken := [name for name in own if name in NAMES]:
        raise InputError(f'policies: "{taken[0]}" is built in. Give yours another name.')
    return dict(own)


class Contest:
    """Runs every policy on the same paths. One that has no optimum drops out, with the reason."""

    def __init__(self, own: Mapping[str, Strategy]) -> None:
        self.own = own
        self.names = (*NAMES[:-1], *own, NAMES[-1])
        self.faults: dict[str, str] = {}
        self._runs: dict[str, Callable[[Paths], Ledger]] = {}

    def prepare(
        self,
        model: Model,
        *,
        decoupled: Sequence[Model],
        margin: float,
        oracle: Callable[[Paths], Ledger],
        solver: Callable[[Model], Strategy] = optimal,
    ) -> None:
        """Set up the policies for the paths of `model`. Raises if `rld` itself has no optimum."""
        rld = solver(model)

        def alone() -> Strategy:
            return market_by_market([rld if each is model else solver(each) for each in decoupled])

        self.enter(rld=rld, decoupled=alone, margin=margin, oracle=oracle)

    def enter(
        self,
        *,
        rld: Strategy,
        decoupled: Callable[[], Strategy],
        margin: float,
        oracle: Callable[[Paths], Ledger],
        forecast: Strategy | None = None,
    ) -> None:
        """Take these policies. `decoupled` makes its own, and drops out if that has no optimum."""
        strategies = {
            "rld": rld,
            "forecast": forecast or plus_margin(0.0),
            "three_sigma": three_sigma,
            "margin": plus_margin(margin),
            **self.own,
        }
        if "decoupled" not in self.faults:
            try:
                strategies["decoupled"] = decoupled()
            except NoOptimumError as error:
                self.faults["decoupled"] = f"has no optimum: without the later markets, {error}"
        self._runs = {name: partial(Paths.ledger, strategy=one) for name, one in strategies.items()}
        self._runs["oracle"] = oracle

    def run(self, paths: Paths) -> dict[str, Ledger]:
        """The ledger of each policy that is still in."""
        ledgers = {}
        for name in self.names:
            try:
                with located(f"policies.{name}" if name in self.own else None):
                    if name not in self.faults:
                        ledgers[name] = self._runs[name](paths)
            except NoOptimumError as error:
                self.faults[name] = f"cannot be run: {error}"
        return ledgers

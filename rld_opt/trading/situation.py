"""Where a trader stands in the first market of what is left of a model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple, Self

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.errors import NoOptimumError
from rld_opt.model.model import Model
from rld_opt.probability.distributions import Discrete, Distribution, total
from rld_opt.problem.decisions import decision_tree
from rld_opt.problem.horizon import Horizon, lay_out
from rld_opt.problem.offers import BUY
from rld_opt.results.solution import Solution
from rld_opt.solving.solve import solve
from rld_opt.solving.tree_choice import with_every_path
from rld_opt.solving.variants import conditional_means
from rld_opt.threshold.on_tree import solve_tree
from rld_opt.threshold.policy import RevisionPolicy, TreePolicy
from rld_opt.threshold.trade import Rule
from rld_opt.trees.tree import Tree

Progress = Callable[[int, int], object]


class Outlook(NamedTuple):
    """What the blocks come to from this trade on, if every later market is traded optimally."""

    expected_cost: float
    lolp: float
    shortfall_mwh: float
    surplus_mwh: float

    @classmethod
    def of(cls, solution: Solution) -> Self:
        return cls(*(getattr(solution, key) for key in cls._fields))


def first_rule(solution: Solution) -> Rule:
    assert isinstance(solution.policy, RevisionPolicy | TreePolicy)
    return solution.policy.rule(0)


@dataclass(frozen=True, eq=False)
class Situation:
    """Arrays have an entry for each block that is to be traded, and so has the rule."""

    model: Model
    """What is left, ready to solve. The market that closes is its first."""
    rule: Rule
    block: Ints
    forecast: Floats
    position: Floats
    target: Floats
    """The position after the trade."""
    errors: Sequence[tuple[Distribution, Floats]]
    """Runs of periods: the distribution of the error still to come in them, and their forecasts."""
    outlook: Outlook
    notes: Sequence[str] = ()
    time: Sequence[str] | None = None
    moving: Sequence[str] = ()
    """The keys of the later offers whose prices move with this market's clearing price."""
    guard: tuple[Floats, Floats] | None = None
    """The plain forecast's position, and the share of the way from it to the rule's target."""
    whole: Model | None = None
    """At a node of a tree, the model that `model` is a part of."""
    storage: Mapping[str, Floats] = field(default_factory=dict)
    storage_by_period: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def horizon(self) -> Horizon:
        return lay_out(self.model)

    def capacity(self, side: int) -> Floats:
        """The most MW that the market lets one buy, or sell."""
        trading = self.rule.trading
        ladder = trading.offers.buy if side == BUY else trading.offers.sell
        return np.broadcast_to(ladder.capacity, len(trading))[self.rule.owner]

    def allowed(self, side: int) -> tuple[Floats, Floats]:
        """The least and the most MW to buy, or to sell, after which every limit can be kept."""
        low, high = (
            self.rule.origin + wall[self.rule.owner] - self.position
            for wall in self.rule.trading.value.domain
        )
        return (low, high) if side == BUY else (-high, -low)

    def where(self, at: int) -> str:
        """A block, in words that continue a sentence."""
        if self.time:
            return f" for {self.time[at]}"
        return f" for block {self.block[at]}" if self.block.size > 1 else ""


def at_the_first_close(model: Model, target: Floats | None = None) -> Situation:
    """In the first market of `model`: its optimal trade, or that to `target`."""
    horizon = lay_out(model)
    notes: Sequence[str] = ()
    if isinstance(model.demand, Tree):
        # The tree was chosen for the whole model. `solve` might choose another for a part of it.
        solution, expected = solve_tree(decision_tree(model)), conditional_means(model.demand)[0]
    else:
        solution, expected = solve(model), horizon.forecast
        # The first two notes say how the errors were cut into a tree.
        notes = solution.notes[:2] if isinstance(solution.policy, TreePolicy) else ()
    rule, held = first_rule(solution), horizon.initial_supply
    return Situation(
        model=model,
        rule=rule,
        block=np.arange(horizon.blocks(0)),
        forecast=horizon.block_means(0, expected),
        position=held,
        target=rule.target(held) if target is None else target,
        errors=errors_to_come(model),
        outlook=Outlook.of(solution) if target is None else outlook_after(model, target),
        notes=notes,
    )


def outlook_after(model: Model, target: Floats) -> Outlook:
    """If the first market trades to `target`, and the later ones optimally."""
    horizon, (first, *later) = lay_out(model), model.markets
    cost = horizon.hours(0) * horizon.offers[0].cost(target - horizon.initial_supply).sum()
    rest = model.replace(
        markets=[first.replace(buy=None, sell=None), *later],
        initial_supply=target,
        reliability=model.reliability if later else None,
    )
    try:
        outlook = Outlook.of(solve(rest))
    except NoOptimumError:  # A target that is not the rule's own may leave a limit out of reach.
        return Outlook(*[np.nan] * len(Outlook._fields))
    return outlook._replace(expected_cost=outlook.expected_cost + float(cost))


def errors_to_come(model: Model) -> list[tuple[Distribution, Floats]]:
    """The sum of all revisions from the first market on, for each run of periods that share it.

    On a tree it is the demand itself, on the paths that the leaves stand for.
    """
    if isinstance(model.demand, Tree):
        decisions = decision_tree(with_every_path(model))
        chance = decisions.levels[-1].probability
        by_period = decisions.demand.reshape(-1, chance.size)[:, chance > 0]
        return [(Discrete(demand, chance[chance > 0]), np.zeros(1)) for demand in by_period]
    horizon = lay_out(model)
    count = horizon.periods
    runs = groupby(
        range(count), lambda at: [row[at * len(row) // count] for row in horizon.revisions]
    )
    return [(total(revisions), horizon.forecast[list(periods)]) for revisions, periods in runs]

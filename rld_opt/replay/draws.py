"""Drawing paths of net demand from a model's revisions or from its tree."""

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.model.model import Model
from rld_opt.problem.correlated import draw_revisions
from rld_opt.problem.decisions import decision_tree
from rld_opt.problem.horizon import lay_out
from rld_opt.replay.paths import Paths, widened
from rld_opt.solving.variants import conditional_means

_NO_ERROR = 1e-9


def known_at_last(model: Model) -> bool:
    """Whether the last revision is certain, or would be but for the rounding of its samples."""
    horizon = lay_out(model)
    return all(error.std <= _NO_ERROR * horizon.scale for error in horizon.revisions[-1])


class RevisionDraws:
    """The periods of a block share its revision, and blocks are as correlated as the model says.

    With `backwards`, the model's forecast is the realised demand, and each market's forecast is
    that demand less the revisions still to come: the procedure of the paper's Example 2.
    """

    def __init__(self, model: Model, *, backwards: bool = False) -> None:
        self.model, self.backwards = model, backwards
        self.known_at_last = known_at_last(model)

    def draw(self, generator: np.random.Generator, count: int) -> Paths:
        horizon = lay_out(self.model)
        shape = count, horizon.periods
        moved = [np.zeros(shape)]
        correlation = getattr(self.model.demand, "correlation", None) or 0.0
        for revision in draw_revisions(horizon, correlation, generator, count):
            moved.append(moved[-1] + widened(revision, shape))
        *forecasts, demand = (
            horizon.forecast + (so_far - moved[-1] if self.backwards else so_far)
            for so_far in moved
        )
        return Paths.of(self.model, forecasts, demand)


class TreeDraws:
    """A path is a leaf. The forecast and its error are the mean and the spread below a node."""

    def __init__(self, model: Model) -> None:
        self.model, self._decisions = model, decision_tree(model)
        self._cumulative = np.cumsum(self._decisions.levels[-1].probability)
        self._error_std = self._errors()
        possible = self._decisions.markets[-1].probability > 0
        left = self._error_std[-1][possible].max()
        self.known_at_last = bool(left <= _NO_ERROR * lay_out(model).scale)

    def draw(self, generator: np.random.Generator, count: int) -> Paths:
        decisions, horizon = self._decisions, lay_out(self.model)
        chance = generator.random(count) * self._cumulative[-1]
        drawn = np.searchsorted(self._cumulative, chance, side="right")
        leaf, repeats = np.unique(drawn, return_inverse=True)
        reached = [np.add.outer(leaf, decisions.outcome.first[:-1]).ravel()]
        for market in reversed(range(len(decisions.markets))):
            later = decisions.stages[market + 1]
            sub_blocks = later.level.size // horizon.blocks(market)
            reached.insert(0, later.parent[reached[0][::sub_blocks]])
        *own, outcomes = reached
        stages = zip(decisions.stages, reached, strict=True)
        return Paths(
            self.model,
            np.tile(horizon.initial_supply, leaf.size),
            decisions.demand[outcomes],
            tuple(mean[at] for mean, at in zip(decisions.forecasts, own, strict=True)),
            tuple(std[at] for std, at in zip(self._error_std, own, strict=True)),
            tuple(stage.offers.take(stage.row[at]) for stage, at in stages),
            decisions.floor[own[-1]],
            decisions.cap[own[-1]],
            decisions=tuple(own),
            leaves=leaf,
            repeats=repeats,
        )

    def _errors(self) -> list[Floats]:
        """By market and decision, the root mean square error over the block's periods."""
        decisions, errors = self._decisions, []
        means, count = conditional_means(decisions.tree), len(decisions.markets)
        above, period = np.arange(len(decisions.outcome)), decisions.outcome.block % means.shape[1]
        for market in reversed(range(count)):
            above = decisions.stages[market + 1].parent[above]
            squares = (decisions.demand - means[decisions.markets[market].node[above], period]) ** 2
            for later in reversed(range(market, count)):
                squares = decisions.mean_over_children(later, squares)
            errors.append(np.sqrt(squares))
        return errors[::-1]

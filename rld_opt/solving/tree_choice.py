"""Choosing the tree that a model is solved on, with the closed form as the yardstick."""

import math
from itertools import product

import numpy as np

from rld_opt.errors import RldError
from rld_opt.model.demand import Forecast
from rld_opt.model.model import Model
from rld_opt.problem.correlated import draw_revisions, every_path
from rld_opt.problem.cutting import DEFAULT_OUTCOMES, Branches, counts_of, cut, is_exact
from rld_opt.problem.decisions import DecisionTree, decision_tree, decisions_on
from rld_opt.problem.horizon import lay_out
from rld_opt.problem.timed_tree import MOST_PATHS, Revisions, exact_tree, matched_tree
from rld_opt.results.result import percent
from rld_opt.threshold.on_revisions import solve_revisions
from rld_opt.threshold.on_tree import solve_tree
from rld_opt.trees.tree import Tree

_CLOSE = 0.005
"""A tree whose cost is off by less than this share is accurate."""
_THIN = 0.01
"""Clustered leaves give way to the paths themselves where they move the cost by more."""
_MOST_DRAWS = 2_000_000
"""Paths times periods."""


def default_cut(model: Model) -> DecisionTree:
    """The decisions on a tree cut from the revisions that is small and accurate.

    Many markets or periods leave room for few branches, and the means of so few bins understate
    the cost. The smallest tree that keeps every variance then takes over, if it is twice as close.
    """
    horizon, best = lay_out(model), decision_tree(model)
    if horizon.penalty_function or is_exact(horizon, best.tree):
        return best
    counts, size = counts_of(horizon, None), len(best.outcome)
    try:
        exact = solve_revisions(model).expected_cost
        error = abs(solve_tree(best).expected_cost - exact)
        if error <= _CLOSE * abs(exact) and size <= DEFAULT_OUTCOMES:
            return best
        enough = min(error / 2, _CLOSE * abs(exact))
        for shape in _shapes(model, counts, max(size, DEFAULT_OUTCOMES) // horizon.periods):
            other = decisions_on(model, cut(horizon, shape, wide=True))
            if (own := abs(solve_tree(other).expected_cost - exact)) < error:
                best, error = other, own
            if error <= enough:
                break
    except RldError:
        pass  # The solver that was asked for will say why there is no optimum.
    return best


def _shapes(model: Model, counts: list[int], leaves: int) -> list[list[int]]:
    """Branches for at most so many `leaves`, the smallest tree first.

    The last uncertain revision meets the penalty unsmoothed, and so gets the most.
    """
    last = max(market for market, count in enumerate(counts) if count > 1)
    shapes = {tuple(counts)}
    for inner, final in product((2, 3, 4, 8), (4, 8, 16, 32)):
        asked = [final if market == last else inner for market in range(len(counts))]
        if (
            math.prod(own if count > 1 else 1 for own, count in zip(asked, counts, strict=True))
            <= leaves
        ):
            shapes.add(tuple(counts_of(lay_out(model), asked)))
    return sorted(map(list, shapes), key=lambda shape: (math.prod(shape), shape))


def takes_correlation(model: Model) -> bool:
    """Whether `model` links periods, and says how their revisions go together."""
    given = isinstance(model.demand, Forecast) and model.demand.correlation is not None
    return given and bool(model.links)


def with_own_tree(model: Model, branches: Branches, notes: list[str]) -> tuple[Model, Branches]:
    """`model` on a tree that suits its links and its tails, and the `branches` left to cut."""
    if takes_correlation(model) and lay_out(model).periods > 1:
        return model.replace(demand=_correlated_tree(model, branches, notes)), None
    sample = model.demand.sample if isinstance(model.demand, Tree) else None
    if sample is None or sample.errors:
        return model, branches
    full = with_every_path(model)
    if model.reliability or (model.risk_aversion and model.risk_aversion.weight):
        reason = "a limit on risk, or a tail cost, rests on the rarest of them"
    elif math.isnan(gap := _gap(model, full)):
        reason = "fewer leaves have thin tails, and could misjudge the cost"
    elif abs(gap) > _THIN and sample.is_given:
        reason = f"fewer leaves have thin tails, and misjudge the cost by {percent(abs(gap), 2)}"
    else:
        notes.append(
            f"The cost is that of the clustered leaves, about {percent(abs(gap), 2)} from that on "
            f"all {len(sample.demand):,} paths. The loss of load is counted on the paths."
            + " Warning: the leaves have thin tails. Give the last level more."
            * (abs(gap) > _THIN)
        )
        return model, branches
    notes.append(f"Each of the {len(sample.demand):,} paths is an outcome of its own: {reason}.")
    return full, branches


def with_every_path(model: Model) -> Model:
    """`model` with the paths that its tree was clustered from in place of the leaves."""
    tree = model.demand
    if not isinstance(tree, Tree) or (sample := tree.sample) is None or sample.errors:
        return model
    upper, count = int(tree.levels[-2]), len(sample.demand)
    prices = {
        side: np.concatenate([own[:upper], np.full((count, *own.shape[1:]), np.nan)])
        for side, own in (("buy", tree.buy), ("sell", tree.sell))
        if own is not None
    }
    return model.replace(
        demand=tree.replace(
            parent=np.append(tree.parent[:upper], sample.parent),
            probability=np.append(tree.probability[:upper], sample.probability),
            demand=np.vstack([tree.demand[:upper], sample.demand]),
            names=[*tree.names[:upper], *(f"path {number + 1}" for number in range(count))],
            **prices,
        )
    )


def _gap(model: Model, reference: Model) -> float:
    """The cost of `model` above that of `reference`, as a share, both unlinked. NaN if unknown."""

    def cost(linked: Model) -> float:
        own = linked.replace(**dict.fromkeys(linked.links)) if linked.links else linked
        if isinstance(own.demand, Tree) or lay_out(own).penalty_function:
            return solve_tree(decision_tree(own)).expected_cost
        return solve_revisions(own).expected_cost

    try:
        own, other = cost(model), cost(reference)
    except RldError:
        return math.nan
    return (own - other) / abs(other) if other else 0.0 if own == other else math.nan


def _correlated_tree(model: Model, branches: Branches, notes: list[str]) -> Tree:
    assert isinstance(model.demand, Forecast)
    horizon, correlation = lay_out(model), model.demand.correlation or 0.0
    most = min(MOST_PATHS, DEFAULT_OUTCOMES // horizon.periods)
    if branches is None and (listed := every_path(horizon, correlation, most)):
        notes.append("The tree holds every path of the revisions.")
        revisions = Revisions.of(model, listed[0], horizon.laws, horizon.periods)
        return exact_tree(horizon.forecast, revisions, listed[1])
    count = int(np.clip(_MOST_DRAWS // horizon.periods, 64, MOST_PATHS))
    drawn = draw_revisions(horizon, correlation, np.random.default_rng(0), count)
    revisions = Revisions.of(model, drawn, horizon.laws, horizon.periods)
    tree = matched_tree(horizon.forecast, revisions, branches, joint=bool(model.risk_aversion))
    notes.append(
        f"The tree is built from the revisions, with a correlation of {correlation:g} from hour to "
        "hour. A node foresees the next few hours, so what a store saves on it is optimistic."
    )
    notes += tree.notes
    if math.isfinite(gap := _gap(model.replace(demand=tree), model)):
        notes.append(
            f"Without the links, its cost is {percent(abs(gap), 2)} from the closed form's."
        )
    return tree

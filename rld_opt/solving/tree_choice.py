"""Choosing the tree that a model is solved on, with the closed form as the yardstick."""

import math
from itertools import product

import numpy as np

from rld_opt.errors import RldError
from rld_opt.model.demand import Forecast
from rld_opt.model.model import Model
from rld_opt.problem.cutting import DEFAULT_OUTCOMES, Branches, counts_of, cut, is_exact
from rld_opt.problem.decisions import DecisionTree, decision_tree, decisions_on
from rld_opt.problem.horizon import Horizon, lay_out
from rld_opt.results.result import percent
from rld_opt.threshold.on_revisions import solve_revisions
from rld_opt.threshold.on_tree import solve_tree
from rld_opt.trees.tree import Tree, node_prices

_CLOSE = 0.005
"""A tree whose cost is off by less than this share is accurate."""
_THIN, _VERY_THIN = 0.01, 0.25
"""Clustered leaves give way to the paths where they miss this share of the cost, or this share of
what uncertainty adds to it. A large base load would hide their thin tails from the first test."""
_ROUNDING = 1e-9


def default_cut(model: Model) -> DecisionTree:
    """The decisions on a tree cut from the revisions that is small and accurate.

    Many markets or periods leave room for few branches, and the means of so few bins understate
    the cost. The smallest tree that keeps every variance then takes over, if it is twice as close.
    """
    horizon, best = lay_out(model), decision_tree(model)
    if horizon.penalty_function or is_exact(horizon, best.tree):
        return best
    size = len(best.outcome)
    try:
        exact = solve_revisions(model).expected_cost
        error = abs(solve_tree(best).expected_cost - exact)
        if error <= _CLOSE * abs(exact) and size <= DEFAULT_OUTCOMES:
            return best
        enough = min(error / 2, _CLOSE * abs(exact))
        for shape in _shapes(horizon, max(size, DEFAULT_OUTCOMES) // horizon.periods):
            other = decisions_on(model, cut(horizon, shape, wide=True))
            if (own := abs(solve_tree(other).expected_cost - exact)) < error:
                best, error = other, own
            if error <= enough:
                break
    except RldError:
        pass  # The solver that was asked for will say why there is no optimum.
    return best


def _shapes(horizon: Horizon, leaves: int) -> list[list[int]]:
    """Branches for at most so many `leaves`, the smallest tree first.

    The last uncertain revision meets the penalty unsmoothed, and so gets the most.
    """
    usual = counts_of(horizon, None)
    last = max(market for market, count in enumerate(usual) if count > 1)
    shapes = {tuple(usual)}
    for inner, final in product((2, 3, 4, 8), (4, 8, 16, 32)):
        asked = [inner if count > 1 else 1 for count in usual]
        asked[last] = final
        if math.prod(asked) <= leaves:
            shapes.add(tuple(counts_of(horizon, asked)))
    return sorted(map(list, shapes), key=lambda shape: (math.prod(shape), shape))


def takes_correlation(model: Model) -> bool:
    """Whether `model` links periods, and says how their revisions go together."""
    given = isinstance(model.demand, Forecast) and model.demand.correlation is not None
    return given and bool(model.links)


def with_own_tree(model: Model, branches: Branches, notes: list[str]) -> tuple[Model, Branches]:
    """`model` on a tree that suits its links and its tails, and the `branches` left to cut."""
    if takes_correlation(model) and lay_out(model).periods > 1:
        return _on_correlated_tree(model, branches, notes), None
    full = with_every_path(model)
    return (model if full is model else _leaves_or_paths(model, full, notes)), branches


def _on_correlated_tree(model: Model, branches: Branches, notes: list[str]) -> Model:
    from rld_opt.problem.correlated import correlated_tree
    from rld_opt.problem.tree_size import Size

    assert isinstance(model.demand, Forecast)
    correlation = model.demand.correlation or 0.0
    tree = correlated_tree(model, lay_out(model), correlation, Size.of(model, branches))
    on_tree = model.replace(demand=tree)
    notes += tree.notes
    if abs(gap := _gap(_unlinked_cost(on_tree), _unlinked_cost(model))) > _ROUNDING:
        notes.append(
            f"Without the links, its cost is {percent(abs(gap), 2)} "
            f"{'above' if gap > 0 else 'below'} the closed form's."
        )
    return on_tree


def _leaves_or_paths(model: Model, full: Model, notes: list[str]) -> Model:
    """`model` on its clustered leaves, unless they miss a tail that matters. Then `full`."""
    from rld_opt.solving.variants import scale_errors

    assert isinstance(model.demand, Tree)
    sample = model.demand.sample
    assert sample is not None
    paths = f"{len(sample.demand):,} paths"
    each = f"Each of the {paths} is an outcome of its own:"
    if model.reliability or (model.risk_aversion and model.risk_aversion.weight):
        notes.append(f"{each} a limit on risk, or a tail cost, rests on the rarest of them.")
        return full
    cost = _unlinked_cost(full)
    if math.isnan(gap := abs(_gap(_unlinked_cost(model), cost))):
        notes.append(f"{each} fewer leaves have thin tails, and could misjudge the cost.")
        return full
    uncertainty = abs(_gap(_unlinked_cost(scale_errors(full, 0)), cost))
    thin = gap > _THIN or gap > _VERY_THIN * uncertainty + _ROUNDING
    if thin and sample.is_given:
        notes.append(
            f"{each} fewer leaves have thin tails, and misjudge the cost by {percent(gap, 2)}."
        )
        return full
    notes.append(
        f"The cost is that of the clustered leaves, about {percent(gap, 2)} from that on all "
        f"{paths}. The loss of load is counted on the paths."
        + " Warning: the leaves have thin tails. Give the last level more."
        * thin
    )
    return model


def with_every_path(model: Model) -> Model:
    """`model` with the paths that its tree was clustered from in place of the leaves."""
    tree = model.demand
    if not isinstance(tree, Tree) or (sample := tree.sample) is None or sample.errors:
        return model
    upper, count = int(tree.levels[-2]), len(sample.demand)
    prices = {
        side: np.concatenate([own[:upper], np.full((count, *own.shape[1:]), np.nan)])
        for side, own in node_prices(tree).items()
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


def _unlinked_cost(model: Model) -> float:
    """The cost of `model` without its links. NaN if it has no optimum."""
    try:
        own = model.replace(**dict.fromkeys(model.links)) if model.links else model
        if isinstance(own.demand, Tree) or lay_out(own).penalty_function:
            return solve_tree(decision_tree(own)).expected_cost
        return solve_revisions(own).expected_cost
    except RldError:
        return math.nan


def _gap(cost: float, reference: float) -> float:
    """How far `cost` lies above `reference`, as a share of it."""
    if not reference:
        return math.nan if cost else 0.0
    return (cost - reference) / abs(reference)

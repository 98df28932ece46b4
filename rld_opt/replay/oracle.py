"""The oracle: the optimum of each path, with its demand known from the start."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.errors import NoOptimumError, UnboundedError
from rld_opt.model.demand import Forecast
from rld_opt.model.model import Model
from rld_opt.problem.decisions import DecisionTree, Stage, decision_tree
from rld_opt.problem.feasibility import check_bounded
from rld_opt.problem.horizon import lay_out
from rld_opt.problem.offers import Offers
from rld_opt.replay.paths import Ledger, Paths, Situation
from rld_opt.replay.policies import optimal
from rld_opt.threshold.on_tree import marginal_values
from rld_opt.trees.tree import Tree


def foresight(paths: Paths, offers: Sequence[Offers] | None = None) -> Ledger:
    """The oracle's ledger. It plans with `offers`, by default those that every policy sees."""
    decisions = _end_to_end(paths, offers or paths.offers)
    try:
        check_bounded(decisions)
    except UnboundedError:
        raise UnboundedError(
            "it knows the path and so its later prices, and on some path earns without limit."
        ) from None
    markets = marginal_values(decisions)

    def strategy(now: Situation) -> Floats:
        target = markets[now._index].target(np.arange(now.position.size), now.position.ravel())
        return target.reshape(now.position.shape)

    shape = paths.forecasts[-1].shape
    known = replace(paths, floor=decisions.floor.reshape(shape), cap=decisions.cap.reshape(shape))
    return known.ledger(strategy)


def is_nested(model: Model) -> bool:
    """Whether a block's shape differs from path to path, so that each needs curves of its own."""
    return lay_out(model).spans[0] > lay_out(model).spans[-1]


def oracle_for_draws(model: Model) -> Callable[[Paths], Ledger]:
    """`foresight` for paths drawn from `model`. Where blocks only shift, one rule serves all."""
    horizon, count = lay_out(model), len(model.markets)
    if isinstance(model.demand, Tree) or is_nested(model):
        return foresight
    certain = model.replace(demand=Forecast(horizon.forecast, revisions=[0] * count))
    try:
        strategy = optimal(certain)
    except NoOptimumError:
        return foresight
    return lambda paths: Paths.of(certain, [paths.demand] * count, paths.demand).ledger(strategy)


def _end_to_end(paths: Paths, offers: Sequence[Offers]) -> DecisionTree:
    """All paths as one long horizon, on a tree of a single node."""
    model = paths.model
    bare = Model(
        markets=[market.replace(buy=None, sell=None) for market in model.markets],
        period=model.period,
        reliability=model.reliability,
        demand=Tree(parent=[-1], probability=[1], demand=paths.demand.reshape(1, -1)),
    )
    decisions = decision_tree(bare)

    def priced(stage: Stage, own: Offers) -> Stage:
        return replace(stage, offers=own, row=stage.block % own.rows)

    *markets, outcome = map(priced, decisions.stages, offers)
    return replace(decisions, markets=tuple(markets), outcome=outcome)

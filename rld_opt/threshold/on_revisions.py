"""The threshold solver on independent revisions.

By Theorem 4, each threshold is the latest forecast plus a premium that does not depend on it.
"""

from collections.abc import Callable, Iterator

import numpy as np

from rld_opt.arrays import Ints
from rld_opt.model.model import Model
from rld_opt.probability.convolution import Budget
from rld_opt.probability.rows import distinct
from rld_opt.problem.feasibility import check_revisions
from rld_opt.problem.horizon import lay_out
from rld_opt.results.solution import MarketSolution, Solution
from rld_opt.threshold.forward import follow
from rld_opt.threshold.policy import RevisionPolicy
from rld_opt.threshold.recursion import FINE, Recursion

_FIRST_PART = 8
"""Periods that are solved together before the size of their curves is known."""
_VERTICES = 400_000
"""In the curves of the blocks that are solved together. It bounds the memory."""


def solve_revisions(model: Model, progress: Callable[[int, int], object] | None = None) -> Solution:
    """Go back through the markets for the thresholds, then forward for the cost.

    Theorem 4: the recursion's curves are of position less forecast, so its bands are the risk
    premiums, and threshold = forecast + premium (46).

    `progress` is called with the blocks of the first market that are done, and their total.
    """
    policy, horizon = RevisionPolicy(model), lay_out(model)
    check_revisions(model)
    count, done = horizon.blocks(0), 0
    premiums = [np.empty((2, count, horizon.spans[0] // span)) for span in horizon.spans]
    first_trade, totals, short = np.empty(count), np.zeros((len(premiums) + 1, 4)), 0.0
    # No trade depends on this. In a long horizon the lattice's errors in the cost average out.
    budget = Budget(max(FINE.budget.few_copies // count, FINE.budget.any_copies))
    for blocks, recursion in _parts(policy.recursion):
        for premium, layer in zip(premiums, recursion.own_layers, strict=True):
            band = np.array(layer.trading.band)[:, layer.owner].reshape(2, blocks.size, -1)
            premium[:, blocks] = np.where(np.isinf(band), np.nan, band)
        held = horizon.initial_supply[blocks]
        position = recursion.rule(0).target(held)
        first_trade[blocks] = position - held
        own_totals, own_short = follow(recursion, position, budget)
        totals, short, done = totals + own_totals, short + own_short, done + blocks.size
        if progress:
            progress(done, count)

    lolp = min(short / horizon.periods, 1.0)
    limit = model.reliability.max_lolp if model.reliability else None
    if limit is not None and limit < lolp < limit * 1.001:
        # The floor keeps the limit exactly, so this excess is the lattice's.
        lolp = limit
    *traded, (shortfall, surplus, penalty, _) = totals.tolist()
    *_, costs, misses = totals.T.tolist()
    return Solution(
        model=model,
        method="threshold",
        expected_cost=sum(costs),
        first_trade=first_trade,
        markets=tuple(
            MarketSolution(name, buy.ravel(), sell.ravel(), *total[:3])
            for name, (buy, sell), total in zip(model.market_names, premiums, traded, strict=True)
        ),
        penalty_cost=penalty,
        lolp=lolp,
        shortfall_mwh=shortfall,
        surplus_mwh=surplus,
        notes=horizon.notes_on_pieces(sum(misses), costs),
        _policy=policy,
    )


def _parts(whole: Recursion) -> Iterator[tuple[Ints, Recursion]]:
    """The blocks of the first market in parts that fit into memory. Like blocks go together."""
    horizon = whole.horizon
    done, size = 0, max(_FIRST_PART // horizon.spans[0], 1)
    if horizon.blocks(0) <= size or (kind := _kinds(whole)).max() < size:
        yield np.arange(horizon.blocks(0)), whole
        return
    while (blocks := np.flatnonzero((kind >= done) & (kind < done + size))).size:
        part = Recursion(horizon.take(blocks), FINE)
        yield blocks, part
        vertices = sum(layer.trading.demand.x.size for layer in part.own_layers)
        done, size = done + size, min(max(size * _VERTICES // vertices, 1), 64 * size)


def _kinds(whole: Recursion) -> Ints:
    """A number for each block of the first market, the same for those that share all curves."""
    horizon = whole.horizon
    count = horizon.blocks(0)
    shape = horizon.forecast.reshape(count, -1)
    columns = [shape - shape[:, :1], whole.penalty_owner]
    columns += [revisions.kind for revisions in whole.revisions]
    columns += [offers.distinct()[1] for offers in horizon.offers if offers.rows > 1]
    return distinct(*(column.reshape(count, -1) for column in columns))[1]

"""The threshold solver on independent revisions: thresholds are the forecast plus a premium."""

import numpy as np

from rld_opt.model.model import Model
from rld_opt.problem.feasibility import check_revisions
from rld_opt.problem.horizon import lay_out
from rld_opt.results.solution import MarketSolution, Solution
from rld_opt.threshold.forward import follow
from rld_opt.threshold.policy import RevisionPolicy


def solve_revisions(model: Model) -> Solution:
    policy = RevisionPolicy(model)
    check_revisions(model)
    (*totals, penalty), lolp = follow(policy.recursion)
    markets = []
    for name, layer, total in zip(
        model.market_names, policy.recursion.own_layers, totals, strict=True
    ):
        buy, sell = (
            np.where(np.isinf(edge), np.nan, edge)[layer.owner] for edge in layer.trading.band
        )
        markets.append(MarketSolution(name, buy, sell, *total[:3]))
    limit = model.reliability.max_lolp if model.reliability else None
    if limit is not None and limit < lolp < limit * 1.001:
        # The floor keeps the limit exactly, so this excess is the lattice's.
        lolp = limit
    *_, costs, misses = zip(*totals, penalty, strict=True)
    held = lay_out(model).initial_supply
    return Solution(
        model=model,
        method="threshold",
        expected_cost=penalty.cost + sum(market.cost for market in markets),
        first_trade=policy.rule(0).target(held) - held,
        markets=tuple(markets),
        penalty_cost=penalty.cost,
        lolp=lolp,
        shortfall_mwh=penalty.bought_mwh,
        surplus_mwh=penalty.sold_mwh,
        notes=lay_out(model).notes_on_pieces(sum(misses), costs),
        _policy=policy,
    )

"""A model of each kind that the two solvers are compared on."""

import numpy as np
from scipy import stats

import rld_opt as rld


def with_revisions() -> dict[str, rld.Model]:
    """Models whose revisions are cut into trees of any size."""
    three, limited = rld.load("three_markets"), rld.load("lolp_limit")
    day = rld.load("four_markets_day")
    first, second = limited.markets
    priced = limited.replace(reliability=None, penalty=rld.Penalty(shortfall=1000, surplus=30))
    return {
        "flat prices": three,
        "selling first": rld.load("wind_aggregator"),
        "nested blocks": day.replace(
            markets=day.markets[:3],
            demand=rld.Forecast(day.demand.forecast[1020:1080:5], error_std=[170, 60, 20]),
        ),
        "negative prices": priced.replace(
            markets=[first.replace(buy=-5, sell=-12), second.replace(buy=8, sell=-25)]
        ),
        "merit orders": rld.load("rts_merit_order"),
        "slopes and volume limits": rld.load("cost_curves"),
        "a cost in Python": priced.replace(
            markets=[first, second.replace(buy=lambda mw: 60 * mw + 0.5 * mw**1.5)]
        ),
        "a penalty in Python": priced.replace(
            penalty=lambda demand, supply: 0.5 * (demand - supply) ** 2
        ),
        "loss-of-load limit": limited,
        "reserve and surplus limits": limited.replace(
            reliability=rld.Reliability(
                max_crar={"tail_probability": 0.05, "mw": 20}, max_surplus_probability=0.97
            )
        ),
        "errors plus outages": rld.load("outages"),
        "heavy and skewed tails": priced.replace(
            demand=rld.Forecast(1000, revisions=[stats.t(3, scale=100), stats.gumbel_r(scale=30)])
        ),
    }


def random_tree(branches: int, *, rarest: float) -> rld.Model:
    """Three markets on an uneven tree with prices by node, and siblings as unlike as `rarest`."""
    generator = np.random.default_rng(branches)
    parents, chances, demands, start = [[-1]], [[1.0]], [np.array([1000.0])], 0
    for revision in (160, 55, 20):
        counts = generator.integers(1, 2 * branches, demands[-1].size)
        parent = np.repeat(np.arange(counts.size), counts)
        weight = rarest ** generator.random(parent.size)
        parents.append(start + parent)
        chances.append(weight / np.bincount(parent, weight)[parent])
        demands.append(demands[-1][parent] + generator.normal(0, revision, parent.size))
        start += counts.size
    level = np.repeat(np.arange(4), list(map(len, parents)))
    wobble = generator.uniform(-2, 2, level.size)
    tree = rld.Tree(
        parent=np.concatenate(parents),
        probability=np.concatenate(chances),
        demand=np.concatenate(demands),
        buy=np.array([52, 60, 72, np.nan])[level] + wobble,
        sell=np.array([46, 38, 20, np.nan])[level] + wobble,
    )
    return rld.load("three_markets").replace(demand=tree)


def timed_tree(branches: int) -> rld.Model:
    """Four hours, each traded on what has been seen by its close, from seeded random walks."""
    walks = np.random.default_rng(branches).normal(0, 60, (4 * branches**3, 4)).cumsum(axis=1)
    tree = rld.Tree.from_paths(1000 + walks, known_at=["-24h", "1h", "2h", "4h"], branches=branches)
    day_ahead, hour_ahead, _ = rld.load("three_markets").markets
    return rld.Model(
        markets=[day_ahead, hour_ahead.replace(lead="0h", sell=38)],
        demand=tree,
        penalty=rld.Penalty(shortfall=1000),
    )


def without_an_optimum() -> dict[str, tuple[rld.Model, type[rld.NoOptimumError]]]:
    """Models that both solvers must refuse, with the reason."""
    limited = rld.load("lolp_limit")
    first, second = limited.markets
    scarce = [market.replace(buy=rld.Offer(60, limit=500)) for market in limited.markets]
    tree = rld.load("weather_tree").demand.replace(buy=None, sell=None)
    return {
        "a later sale above an earlier purchase": (
            limited.replace(markets=[first, second.replace(sell=55)]),
            rld.UnboundedError,
        ),
        "a negative price with free surplus": (
            limited.replace(markets=[first.replace(buy=-5, sell=None), second]),
            rld.UnboundedError,
        ),
        "a reliability limit beyond the volume limits": (
            limited.replace(markets=scarce, period="30min", demand=tree),
            rld.InfeasibleError,
        ),
    }

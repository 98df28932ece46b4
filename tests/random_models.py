"""Hypothesis strategies for models of every kind, with round numbers so that ties are common."""

from datetime import timedelta

import numpy as np
from hypothesis import strategies as st

import rld_opt as rld
from rld_opt.problem.horizon import lay_out

BLOCKS = ["2h", "1h", "30min"]
PERIODS_IN = {"2h": 4, "1h": 2, "30min": 1}


def _offer(rng, price, sign, blocks, forms):
    form = rng.choice(forms)
    width = float(rng.choice([0, 10, 25, 60, 200]))
    if form == "closed":
        return None
    if form == "by block":
        return (price + sign * rng.integers(0, 4, blocks)).tolist()
    if form == "limit":
        return {"price": price, "limit": width}
    if form == "slope":
        return {
            "price": price,
            "slope": rng.choice([0.01, 0.25]),
            "limit": rng.choice([40, np.inf]),
        }
    if form == "steps":
        widths = [width, 30, rng.choice([50, np.inf])]
        prices = price + sign * np.cumsum(rng.choice([0, 5, 20], 3))
        return {"steps": list(zip(widths, prices, strict=True))}
    return price


def _reliability(rng):
    limits = {
        "max_lolp": rng.choice([0, 0.1, 0.25, 0.5]),
        "max_crar": {"tail_probability": rng.choice([0.05, 0.5, 1]), "mw": rng.choice([0, 20])},
        "max_surplus_probability": rng.choice([0, 0.5, 0.75, 0.9]),
    }
    return {key: limit for key, limit in limits.items() if rng.random() < 0.45}


def _chances(rng, count):
    weights = rng.choice([0, 1, 1, 1, 2, 3.7, 1e-7], count)
    weights[rng.integers(count)] = 1
    return weights / weights.sum()


def _tree(rng, depth, periods, unit, price):
    parent, chance, level, mean = [-1], [1.0], [0], [rng.integers(-100, 300)]
    for node in range(10_000):
        if node == len(parent):
            break
        if level[node] < depth and (node == 0 or rng.random() < 0.85):
            for share in _chances(rng, rng.integers(1, 4)):
                parent.append(node)
                chance.append(share)
                level.append(level[node] + 1)
                mean.append(mean[node] + 10 * rng.integers(-5, 6))
    count = len(parent)
    demand = np.array(mean)[:, None] + 10 * rng.integers(-2, 3, (count, periods))
    priced = (np.array(level) < depth) & (rng.random(count) < rng.choice([0, 0.5]))
    buy = np.where(priced, price + rng.integers(0, 30, count), np.nan)
    sell = np.where(priced & (rng.random(count) < 0.5), price - rng.integers(0, 30, count), np.nan)
    return rld.Tree(parent=parent, probability=chance, demand=unit * demand, buy=buy, sell=sell)


def _revisions(rng, depth, periods):
    counts = rng.integers(1, 4, depth)
    laws = [rld.Discrete(10 * rng.integers(-5, 6, n), _chances(rng, n)) for n in counts]
    return rld.Forecast(100 + 10 * rng.integers(-20, 20, periods), revisions=laws)


def random_model(seed, *, tree=True, curves=False, limits=False, wild=False):
    """With `curves`, every cost form. With `wild`, prices cross, so there may be no optimum."""
    rng = np.random.default_rng(seed)
    depth = rng.integers(1, 4)
    blocks = [BLOCKS[at] for at in np.sort(rng.integers(0, 3, depth))]
    first_blocks = rng.integers(1, 3)
    count = [first_blocks * PERIODS_IN[blocks[0]] // PERIODS_IN[block] for block in blocks]
    forms = ["flat", "flat", "by block", "closed"] + ["limit", "slope", "steps"] * curves
    price, least = float(rng.choice([50, 50, -10])), -12 if wild else 0
    unit = 1 if curves or limits else rng.choice([1, 1, 1e6, 1e-3])

    def sides(blocks, gap):
        return {
            "buy": _offer(rng, price + rng.integers(least, gap), 1, blocks, forms),
            "sell": _offer(rng, price - rng.integers(least, gap), -1, blocks, forms),
        }

    markets = [
        rld.Market(f"m{at}", lead=f"{24 - at}h", block=block, **sides(count[at], 3 + 10 * at))
        for at, block in enumerate(blocks)
    ]
    imbalance = {
        "penalty": rld.Penalty(shortfall=rng.choice([120, 1000]), surplus=rng.choice([10, 40]))
    }
    if curves and rng.random() < 0.3:
        forms = ["flat", "by block", "slope", "steps"]
        imbalance = {"settlement": sides(count[-1], 60)}
    periods = count[-1]
    return rld.Model(
        markets=markets,
        demand=_tree(rng, depth, periods, unit, price) if tree else _revisions(rng, depth, periods),
        initial_supply=unit * rng.choice([0, 0, 150], count[0]),
        reliability=_reliability(rng) if limits else None,
        **imbalance,
    )


def models(**kind):
    return st.integers(0, 2**32).map(lambda seed: random_model(seed, **kind))


def outcome(solve, model):
    """The solution, or the kind of error that says why there is none."""
    try:
        return solve(model)
    except rld.NoOptimumError as error:
        return type(error)


def with_scenario_prices(model, seed, *, timed=False):
    """`model` with prices at any node that may have them: one for all blocks, or one for each.

    If `timed`, the levels become known at random times among the closes.
    """
    rng, tree = np.random.default_rng(seed), model.demand
    periods, known_at = tree.demand.shape[1], None
    blocks = [periods * model.period_length // market.block for market in model.markets]
    levels = [{at} for at in range(len(blocks))]
    if timed:
        minutes = np.sort(rng.choice(np.arange(-24 * 60 + 15, -18 * 60, 15), tree.depth, False))
        known_at = [timedelta(minutes=int(each)) for each in (-24 * 60, *minutes)]
        known_at[-1] = rng.choice([known_at[-1], timedelta(hours=4)], p=[0.2, 0.8])
        levels = [
            {sum(time <= k * market.block - market.lead for time in known_at) - 1 for k in range(n)}
            for market, n in zip(model.markets, blocks, strict=True)
        ]
    price = 50 if np.nanmax(np.append(lay_out(model).offers[0].buy.price, -9)) > 20 else -10
    buy, sell = np.full((2, len(tree), periods), np.nan)
    for node, depth in enumerate(tree.node_depth):
        counts = [count for count, at in zip(blocks, levels, strict=True) if depth in at]
        counts = counts or [periods] * int(tree.is_leaf[node])
        for prices, sign in ((buy, 1), (sell, -1)) if len(counts) == 1 else ():
            own = price + sign * rng.choice([-2, 0, 5, 12, 30, 80, np.nan], counts[0])
            if (form := rng.integers(3)) == 1:
                prices[node] = own[0]
            elif form == 2:
                prices[node, : own.size] = own
    return model.replace(demand=tree.replace(buy=buy, sell=sell, known_at=known_at))

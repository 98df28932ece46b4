"""Small models that many tests start from."""

import rld_opt as rld


def row_of_markets(prices, *, forecast=1000, shortfall=1000, surplus=0, **keys):
    """A market for each buy price, or (buy, sell) pair. Other keys go to the demand or model."""
    sides = [price if isinstance(price, tuple) else (price, None) for price in prices]
    markets = [
        rld.Market(f"m{at}", lead=f"{len(sides) - at}h", buy=buy, sell=sell)
        for at, (buy, sell) in enumerate(sides)
    ]
    uncertainty = {key: keys.pop(key) for key in ("error_std", "revisions") if key in keys}
    if "settlement" not in keys:
        keys.setdefault("penalty", rld.Penalty(shortfall=shortfall, surplus=surplus))
    if "demand" not in keys:
        keys["demand"] = rld.Forecast(forecast, **uncertainty)
    return rld.Model(markets=markets, **keys)


def fan(demands, probabilities=None):
    """A tree of one level."""
    chances = [1 / len(demands)] * len(demands) if probabilities is None else probabilities
    return rld.Tree(
        parent=[-1] + [0] * len(demands), probability=[1, *chances], demand=[None, *demands]
    )

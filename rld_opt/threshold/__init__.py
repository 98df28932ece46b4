"""The closed form: marginal-value curves, the recursion and the policy.

Theorem 1, the backward recursion: `on_tree.marginal_values`, the shortest way into this package.
Theorem 2, a threshold to buy and one to sell: `trade.Trading.band`.
Theorem 3, convex costs: `trade.Trading.value_on_entering` and `trade.Trading.target`.
Theorem 4, the forecast plus a premium: `recursion.Recursion.layers`.
"""

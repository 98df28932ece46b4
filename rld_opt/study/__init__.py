"""Questions put to a model: solve, compare, simulate, backtest, dispatch and sweep."""

"""Policies set against outcomes: the simulation, the backtest, and the rolling backtest."""

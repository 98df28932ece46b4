"""Risk-limiting dispatch."""

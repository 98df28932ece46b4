"""A model solved or backtested over a grid of changes, on one core or many."""

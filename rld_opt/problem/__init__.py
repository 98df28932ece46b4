"""A model laid out as arrays: its horizon, its offers, and the decisions on a tree."""

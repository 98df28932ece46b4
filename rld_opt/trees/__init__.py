"""Scenario trees, and their tables, graphs and paths."""

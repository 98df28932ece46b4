"""Dispatch on a transmission grid: the plain program, a fast solver, and their results."""

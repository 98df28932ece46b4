"""An extension whose optimum no solver can prove in any time that a test would wait."""

import numpy as np
import pyomo.environ as pyo


def even_split(program, price=100):
    """Splitting six rows of random weights evenly is far beyond branch and bound."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50)).tolist()
    program.chosen = pyo.Var(range(50), within=pyo.Binary)
    program.miss = pyo.Var(range(6), within=pyo.NonNegativeReals)
    program.split = pyo.ConstraintList()
    for row, miss in zip(weights, program.miss.values(), strict=True):
        share = sum(weight * program.chosen[at] for at, weight in enumerate(row))
        program.split.add(share + miss == sum(row) // 2)
        program.add_cost("0", price * miss)
    return program

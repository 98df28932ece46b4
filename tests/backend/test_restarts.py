"""A program that is solved again with other numbers."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from scipy.optimize import linprog

from rld_opt.backend.highs import Highs
from rld_opt.backend.matrix import Matrix


def covering(seed=0, rows=30, columns=60):
    """Buy the cheapest columns that cover every row."""
    random = np.random.default_rng(seed)
    return Matrix(
        cost=random.uniform(1, 2, columns),
        offset=0.0,
        coefficients=sparse.csc_array(random.uniform(0, 1, (rows, columns)) ** 4),
        row_lower=random.uniform(5, 10, rows),
        row_upper=np.full(rows, np.inf),
        lower=np.zeros(columns),
        upper=random.uniform(2, 3, columns),
        integer=np.zeros(columns, bool),
        unit=np.ones(columns),
        row_unit=np.ones(rows),
    )


@pytest.mark.parametrize("part", ["cost", "upper", "row_lower", "coefficients"])
def test_any_changed_number_is_solved_from_the_last_basis(part):
    first, other, solver = covering(), covering(1), Highs()
    solver.run(first, math.inf)
    from_scratch = solver._highs.getInfo().simplex_iteration_count
    second = replace(first, **{part: 0.99 * getattr(first, part) + 0.01 * getattr(other, part)})
    values = solver.run(second, math.inf).values
    bounds = np.column_stack([second.lower, second.upper])
    expected = linprog(second.cost, -second.coefficients, -second.row_lower, bounds=bounds)
    assert values == approx(expected.x, abs=1e-7)
    assert solver._highs.getInfo().simplex_iteration_count < from_scratch / 4

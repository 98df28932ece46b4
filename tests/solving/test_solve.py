"""A tree that is cut from the revisions says whose figures it gives."""

from pytest import approx
from scipy import stats

import rld_opt as rld
from tests.builders import row_of_markets


def test_the_lp_reports_the_closed_forms_figures_beside_its_own():
    solution = rld.solve(rld.load("three_markets"), method="lp", branches=10)
    fields = solution.to_dict()
    assert fields["continuous_cost"] == approx(57001.85877, rel=1e-6)
    assert fields["continuous_lolp"] == approx(0.052, rel=1e-3)
    assert fields["lolp"] < 0.02
    assert "Loss-of-load probability on the tree" in str(solution)
    assert any("Warning: the tree's loss-of-load" in note for note in solution.notes)


def test_a_heavy_tail_that_the_tree_misses_is_warned_of():
    error = stats.t(1.2, scale=100)
    model = row_of_markets([52], shortfall=10_000, revisions=[error])
    solution = rld.solve(model, method="lp", branches=5)
    edge = error.isf(52 / 10_000)
    beyond = (1.2 * 100**2 + edge**2) / 0.2 * error.pdf(edge)  # The integral of x f(x) from there.
    assert solution.continuous_cost == approx(52 * 1000 + 10_000 * beyond, rel=1e-4)
    assert any("Warning: the tree's cost" in note for note in solution.notes)


def test_a_tree_that_holds_every_outcome_needs_no_second_figure():
    solution = rld.solve(row_of_markets([52], revisions=[[-10, 0, 30]]), method="lp")
    assert "continuous_cost" not in solution.to_dict()
    assert not any("Warning" in note for note in solution.notes)

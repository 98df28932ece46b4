import pytest

import rld_opt as rld
from rld_opt.lp import solve as lp
from rld_opt.problem.decisions import decision_tree
from validation import solvers, solvers_models
from validation.common import DOCS, Run


@pytest.fixture(autouse=True)
def one_kind(monkeypatch):
    """CI runs the script itself on every kind."""
    kinds = {"selling first": rld.load("wind_aggregator")}
    monkeypatch.setattr(solvers_models, "with_revisions", lambda: kinds)
    monkeypatch.setattr(solvers, "DRAWN", list(kinds))


def test_the_comparison_holds_and_a_quick_run_writes_nothing():
    files = DOCS / "mathematics.md", DOCS / "img" / "solvers-convergence.png"
    before = [file.stat().st_mtime_ns for file in files]
    assert solvers.main(["--quick"]) == 0
    assert [file.stat().st_mtime_ns for file in files] == before


def test_the_comparison_fails_when_the_lp_is_given_a_wrong_penalty(monkeypatch, capsys):
    def misled(decisions, solve_tree=lp.solve_tree, **options):
        wrong = decisions.model.replace(penalty=rld.Penalty(shortfall=121), demand=decisions.tree)
        return solve_tree(decision_tree(wrong), **options)

    monkeypatch.setattr(lp, "solve_tree", misled)
    assert solvers.main(["--quick"]) == 1
    assert "FAILED   selling first: the solvers agree" in capsys.readouterr().out


def test_a_model_that_should_have_no_optimum_but_solves_fails(monkeypatch):
    solvable = {"a tree": (rld.load("weather_tree"), rld.UnboundedError)}
    monkeypatch.setattr(solvers_models, "without_an_optimum", lambda: solvable)
    solvers.check_verdicts(run := Run(quick=True))
    assert run.finish() == 1

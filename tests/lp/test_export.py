"""Exported programs, read back by HiGHS alone."""

import re
from pathlib import Path

import highspy
import pytest
from pytest import approx

import rld_opt as rld
from rld_opt.cli import main
from tests.builders import fan, row_of_markets
from tests.lp.scenario_form import optimum, random_case

ENDINGS = ["lp", "mps", "MPS"]


def read_back(model, path, **options):
    rld.export(model, path, **options)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    status = highs.readModel(str(path.rename(path.with_suffix(path.suffix.lower()))))
    assert status != highspy.HighsStatus.kError
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs


@pytest.mark.parametrize("ending", ENDINGS)
def test_names_may_hold_any_characters(tmp_path, ending):
    """Cleaned of what a file cannot hold, several of these are the same."""
    names = ["a b", "a-b", "a+b", "风", "雨", "e1", "1e5", "x:\n<= 3", "\\*[]^/'\"", "End"]
    names += ["long" * 200 + end for end in "12"]
    tree = rld.Tree(
        parent=[-1] + [0] * 12,
        probability=[1] + [1 / 12] * 12,
        demand=[None, *range(100, 1300, 100)],
        names=["Subject To", *names],
    )
    markets = [
        rld.Market(name, lead="1h", buy=price) for name, price in [("é = 2", 100), ("è = 2", 2000)]
    ]
    model = rld.Model(name="*\nRHS", markets=markets, demand=tree, penalty={"shortfall": 1000})
    highs = read_back(model, tmp_path / f"Übung 1.{ending}")
    assert highs.getObjectiveValue() == approx(100 * 1100 + 1000 * 100 / 12, rel=1e-12)


def test_columns_are_named_after_the_variables_and_are_in_mw(tmp_path):
    model = row_of_markets([52], demand=fan([900, 1100]))
    highs = read_back(model, tmp_path / "program.lp")
    values = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))
    assert values["buy(m0,0,0)"] == approx(1100)
    assert values["surplus(1,0)"] == approx(200)


@pytest.mark.parametrize("ending", ENDINGS[:2])
def test_curves_and_fixed_costs_read_back_to_the_closed_form(tmp_path, ending):
    offer = {"function": lambda mw: 700 + 50 * mw + 0.35 * mw**2}
    model = row_of_markets([offer], demand=fan([1000]), shortfall=300)
    cost = read_back(model, tmp_path / f"program.{ending}").getObjectiveValue()
    assert cost == approx(700 + 300_000 - 125 * 250 / 0.7, rel=1e-7)


@pytest.mark.parametrize("ending", ENDINGS[:2])
def test_linked_periods_read_back_to_the_plain_lps_objective(tmp_path, ending):
    cases = (random_case(seed) for seed in range(99))
    case = next(c for c in cases if c.storage and c.ramp and c.risk and not c.never_short)
    cost = read_back(case.model(), tmp_path / f"program.{ending}").getObjectiveValue()
    assert cost == approx(optimum(case), rel=1e-9)


def test_a_cut_tree_reads_back_from_csv_to_the_same_cost(tmp_path):
    model = row_of_markets([52, 60], error_std=[170, 60])
    rld.export(model, tmp_path / "tree.csv", branches=6)
    again = model.replace(demand=rld.Tree.read(tmp_path / "tree.csv"))
    assert len(again.demand) == 1 + 6 + 36
    assert rld.solve(again).expected_cost == approx(rld.solve(model, branches=6).expected_cost)


def test_another_ending_is_refused_and_nothing_is_written(tmp_path):
    with pytest.raises(rld.InputError, match=r"Use \.lp or \.mps"):
        rld.export(row_of_markets([52], demand=fan([900])), tmp_path / "program.txt")
    assert not list(tmp_path.iterdir())


def test_every_name_that_the_docs_show_is_in_the_export_that_they_show(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "linear-program.md").read_text()
    shown = re.findall(r"`(\w+\([\w,]+\))`", page.partition("## Export")[2])
    assert main(["export", "three_markets", str(tmp_path / "p.lp"), "--branches", "10"]) == 0
    assert len(shown) > 3
    assert set(shown) <= set(re.split(r"[\s:]+", (tmp_path / "p.lp").read_text()))


@pytest.mark.parametrize("ending", ["lp", "mps", "csv"])
def test_an_export_that_does_not_fit_exits_2_and_leaves_the_old_file(tmp_path, ending, capsys):
    resource = pytest.importorskip("resource")
    (path := tmp_path / f"program.{ending}").write_text("old")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, before[1]))
    try:
        status = main(["export", "three_markets", str(path), "--branches", "6"])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert (status, path.read_text(), list(tmp_path.iterdir())) == (2, "old", [path])
    assert "cannot be written" in capsys.readouterr().err

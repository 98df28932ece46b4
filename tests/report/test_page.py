"""What a report records. test_browser.py checks how it looks."""

import hashlib
import html
import re

import numpy as np
import pytest
from pytest import approx

import rld_opt as rld
from tests.builders import fan, row_of_markets
from tests.report.results import NAMES, result_of


def written(result, folder):
    rld.write_report(result, folder / "report.html")
    return (folder / "report.html").read_text(encoding="utf-8")


def listing(page, name):
    return html.unescape(re.search(f'<pre id="{name}".*?>(.*?)</pre>', page, re.DOTALL)[1])


def test_a_report_leads_with_the_answer_and_keeps_names_as_text(tmp_path):
    solution = result_of("solve")
    page = written(solution, tmp_path)
    assert 0 < page.index("The expected cost is") < page.index("<svg")
    assert f"rld_opt {rld.__version__}" in page
    assert not re.search("<script|<img", page)
    assert NAMES[0] in map(html.unescape, re.findall("<text.*?>(.*?)</text>", page))

    ids = re.findall(r' id="(.*?)"', page)
    assert len(ids) == len(set(ids))
    assert set(re.findall(r'(?:href="|url\()#([\w-]+)', page)) <= set(ids)

    (tmp_path / "again.toml").write_text(listing(page, "model"), encoding="utf-8")
    assert rld.load(tmp_path / "again.toml") == solution.model


def test_a_report_holds_a_small_tree_and_the_checksum_of_its_file_but_no_folder(tmp_path):
    solution = rld.solve(rld.load("weather_tree"))
    [file] = solution.model.files()
    page = written(solution, tmp_path)
    assert hashlib.sha256(file.read_bytes()).hexdigest() in page
    assert str(file.parent) not in page

    (tmp_path / "again.toml").write_text(listing(page, "model"), encoding="utf-8")
    (tmp_path / file.name).write_text(listing(page, "tree"), encoding="utf-8")
    again = rld.solve(rld.load(tmp_path / "again.toml"))
    assert again.expected_cost == approx(solution.expected_cost, rel=1e-12)


def test_a_report_of_a_large_tree_stays_small(tmp_path):
    tree = fan(np.random.default_rng(0).normal(1000, 100, 100_000))
    page = written(rld.solve(row_of_markets([50], demand=tree)), tmp_path)
    assert "100,001 nodes is too large to list" in page
    assert len(page) < 150_000


def test_a_report_sums_up_many_samples_and_names_a_python_function(tmp_path):
    def squared(demand, supply):
        return (demand - supply) ** 2

    samples = rld.Discrete(np.linspace(-100, 100, 2001))
    model = row_of_markets([50], revisions=[samples], penalty=rld.Penalty(function=squared))
    text = listing(written(rld.solve(model), tmp_path), "model")
    assert "<2,001 numbers from -100 to 100" in text
    assert "<squared in Python>" in text


def test_a_report_is_never_written_over_the_models_data(tmp_path):
    file, rows = tmp_path / "tree.csv", "node,parent,probability,demand\nroot,,1,\nleaf,root,1,9\n"
    file.write_text(rows)
    solution = rld.solve(row_of_markets([50], demand=rld.Tree.read(file)))
    with pytest.raises(rld.InputError, match="is an input"):
        rld.write_report(solution, file)
    assert file.read_text() == rows


def test_what_is_not_a_result_is_refused(tmp_path):
    with pytest.raises(rld.InputError, match="a Model has no picture"):
        rld.write_report(rld.load("three_markets"), tmp_path / "report.html")

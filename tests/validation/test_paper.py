import json
import shutil
from dataclasses import replace

import pytest
from pytest import approx
from scipy import stats

import rld_opt as rld
from validation import paper, paper_example_2
from validation.common import DOCS, MODELS, Run
from validation.paper_findings import ExactFinding, Finding
from validation.paper_given_demand import mean_cost


def own_pages():
    files = [DOCS / "paper.md", *DOCS.glob("img/paper-*")]
    return {file: file.stat().st_mtime_ns for file in files}


def test_every_claim_about_the_papers_examples_holds_and_a_quick_run_writes_nothing():
    before = own_pages()
    assert paper.main(["--quick"]) == 0
    assert own_pages() == before


@pytest.mark.parametrize(("example", "price"), [("1", 100), ("2a", 72), ("2b", 72), ("2c", 72)])
def test_a_wrong_price_fails_its_example(example, price, tmp_path, monkeypatch, capsys):
    file = shutil.copytree(MODELS, tmp_path / "models") / f"example_{example}.toml"
    file.write_text(file.read_text().replace(f"buy = {price}\n", f"buy = {price + 18}\n"))
    monkeypatch.setattr(paper, "EXAMPLES", {example: paper.EXAMPLES[example]})
    monkeypatch.setattr(paper, "check_both_solvers", lambda run, models: None)
    assert paper.main(["--quick", "--models", str(file.parent)]) == 1
    assert f"FAILED   Example {example.upper()}." in capsys.readouterr().out


def test_a_simulation_that_is_one_percent_off_fails(monkeypatch):
    def dearer(model, simulate=rld.simulate, **options):
        found = simulate(model, **options)
        return replace(found, costs={"rld": 1.01 * found.costs["rld"]})

    monkeypatch.setattr(rld, "simulate", dearer)
    paper_example_2.check_2b(run := Run(quick=True), MODELS)
    assert run.failed
    assert all("simulated" in statement for statement in run.failed)


@pytest.mark.parametrize("demand", [-0.1, 0, 0.1, 1])
def test_the_cost_given_demand_of_one_market_matches_quadrature(demand):
    error = stats.norm(scale=0.17)
    premium = error.isf(52 / 1000)

    def cost(miss):
        bought = max(demand - miss + premium, 0)
        return 52 * bought + 1000 * max(demand - bought, 0)

    model = rld.Model(
        markets=[rld.Market("day-ahead", lead="24h", buy=52)],
        demand=rld.Forecast(1, error_std=[0.17]),
        penalty=rld.Penalty(shortfall=1000),
    )
    expected = error.expect(cost, lb=-2, ub=2, points=[premium, demand + premium])
    assert mean_cost(rld.solve(model), demand) == approx(expected, abs=1e-4)


def test_the_cost_given_a_large_demand_is_the_expected_cost(cases):
    """1,000 MW are five standard deviations above the first premium, so the floor hardly binds."""
    known = json.loads((cases / "three_markets.json").read_text())["expected_cost"]
    assert mean_cost(rld.solve(rld.load("three_markets")), 1000) == approx(known, rel=1e-6)


@pytest.mark.parametrize(
    ("finding", "reproduced"),
    [
        (Finding("rounds to it", "1", 1.33), True),
        (Finding("within 5%", "3.6", 3.69), True),
        (Finding("neither", "2.5", 1.4), False),
        (ExactFinding("rounds to it", "0.7", 0.7000001), True),
        (ExactFinding("only within 5%", "1.67", 1.7), False),
    ],
)
def test_a_printed_value_is_reproduced_by_the_rule_that_the_page_states(finding, reproduced):
    assert finding.reproduced is reproduced

import shutil

import pytest
from scipy import stats

from validation import paper
from validation.common import MODELS
from validation.paper_example_2 import one_decision
from validation.paper_findings import ExactFinding, Finding


def test_every_claim_about_the_papers_examples_holds():
    assert paper.main(["--quick"]) == 0


def test_a_wrong_price_fails_each_example(tmp_path, capsys):
    models = shutil.copytree(MODELS, tmp_path / "models")
    for file in models.glob("example_*.toml"):
        text = file.read_text().replace("buy = 100\n", "buy = 110\n")
        file.write_text(text.replace("buy = 72\n", "buy = 90\n"))
    assert paper.main(["--quick", "--models", str(models)]) == 1
    printed = capsys.readouterr().out
    for example in ("Example 1.", "2A.", "2B.", "2C."):
        assert f"FAILED   {example}" in printed


@pytest.mark.parametrize("demand", [0, 0.1, 1])
def test_the_closed_form_of_one_decision_matches_quadrature(demand):
    error = stats.norm(scale=0.17)
    premium = error.isf(52 / 72)

    def cost(miss):
        bought = max(demand - miss + premium, 0)
        return 52 * bought + 72 * max(demand - bought, 0)

    expected = error.expect(cost, lb=-2, ub=2, points=[premium, demand + premium])
    assert one_decision(demand, 0.17, 52, 72) == pytest.approx(expected, rel=1e-8)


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

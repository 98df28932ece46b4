"""The reference files: each gives its figures, or says what settles it."""

import json
from pathlib import Path

import pytest
from pytest import approx

import rld_opt as rld

FOLDERS = sorted((Path(__file__).parents[1] / "cases" / "files").iterdir())
AMBIGUOUS = {"dotted_clock_thousands": {"decimal": ","}}


def outcome(model):
    return (rld.fit(model) if model.history else rld.solve(model)).to_dict()


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_each_reference_file_gives_its_figures_or_says_why_not(folder):
    expected = json.loads((folder / f"{folder.name}.json").read_text())
    model = rld.load(folder / f"{folder.name}.toml")
    if keys := AMBIGUOUS.get(folder.name):
        with pytest.raises(rld.InputError, match=expected["or_says"][0]):
            outcome(model)
        model = model.replace(history=[entry.replace(**keys) for entry in model.history])
    found = outcome(model)
    if "says" in expected:
        assert any(word in str(found["notes"]).lower() for word in expected["says"])
    for key in {"periods", "expected_cost"} & set(expected):
        assert found[key] == approx(expected[key])
    for number, market in enumerate(expected.get("markets", [])):
        assert {key: found["markets"][number][key] for key in market} == approx(market, abs=1e-3)

"""Figures beside the optimum, against values that were worked out apart from this project."""

import json

import pandas as pd
import pytest
from pytest import approx


def answer(run, cases, name):
    """What the case's command prints, and what it should."""
    expected = json.loads((cases / "figures" / f"{name}.json").read_text())
    command, _, flags = expected.pop("command").replace("FILE", "rows.csv").partition(" ")
    return run(f"{command} '{cases}/figures/{name}.toml' {flags} --json").json, expected


@pytest.mark.parametrize(
    "name", ["lp_heavy_tail", "paths_lolp", "shifted_discrete", "wide_discrete"]
)
def test_a_solution_has_the_reference_figures_to_four_digits(run, cases, name):
    found, expected = answer(run, cases, name)
    for key, value in expected.items():
        assert found[key] == approx(value, rel=1e-4)


def test_the_stochastic_solution_is_worth_nothing_where_nothing_is_uncertain(run, cases):
    found, _ = answer(run, cases, "vss_no_uncertainty")
    assert found["value_of_stochastic_solution"]["value"] == approx(0, abs=1e-6)


def test_perfect_information_is_never_worth_less_than_nothing(run, cases):
    found, _ = answer(run, cases, "evpi_negative")
    assert found["value_of_perfect_information"]["value"] >= 0


def test_a_backtest_shows_what_it_bought_and_sold_at_once(run, cases):
    _, expected = answer(run, cases, "wash_trade")
    rows = pd.read_csv("rows.csv")
    for key, value in expected.items():
        assert rows.filter(like=f"rld_{key}").sum(axis=1).tolist() == approx([value] * len(rows))

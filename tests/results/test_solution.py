import json
import pickle

import numpy as np
import pytest
from pytest import approx

import rld_opt as rld
from rld_opt.results.result import figure, percent
from tests.builders import fan, row_of_markets


def test_a_solution_prints_its_answer_first():
    lines = repr(rld.solve(rld.load("three_markets"))).splitlines()
    assert lines[1] == 'Buy 871.7 MW in "day-ahead". The expected cost is 57,002.'


def test_a_day_of_minutes_prints_on_one_screen():
    lines = repr(rld.solve(rld.load("four_markets_day"))).splitlines()
    assert len(lines) < 25


def test_a_name_stays_text_in_a_terminal_and_in_a_notebook():
    model = row_of_markets([52], error_std=[170], name="<b>\x1b[2J")
    solution = rld.solve(model)
    assert "\x1b" not in repr(solution)
    assert "&lt;b&gt;" in solution._repr_html_()


def test_a_side_that_never_trades_is_null_in_strict_json():
    fields = rld.solve(row_of_markets([52], error_std=[170])).to_dict()
    assert json.loads(json.dumps(fields, allow_nan=False))["markets"][0]["sell_premium"] == [None]


def test_the_frame_of_revisions_has_each_block_s_threshold():
    model = row_of_markets([50], forecast=[100, 300], revisions=[[-10, 10]])
    frame = rld.solve(model).to_frame()
    assert frame["buy_threshold"].tolist() == approx([110, 310])
    assert frame["sell_threshold"].isna().all()


@pytest.mark.parametrize("method", ["threshold", "lp"])
def test_a_solution_passes_between_processes(method):
    solution = rld.solve(row_of_markets([50], demand=fan([90, 110])), method=method)
    copy = pickle.loads(pickle.dumps(solution))
    assert copy.expected_cost == approx(50 * 110)
    assert copy.to_frame().equals(solution.to_frame())


@pytest.mark.parametrize(
    ("value", "scale", "text"),
    [
        (57001.86, None, "57,002"),
        (0.0123456, None, "0.01235"),
        (-0.001, 870, "0.0"),
        (8.7e8, None, "870,000,000"),
        (3e-14, None, "3.000e-14"),
        (np.nan, None, "-"),
    ],
)
def test_figures_keep_four_digits_at_any_size(value, scale, text):
    assert figure(value, scale) == text


def test_small_chances_keep_their_digits():
    assert [percent(0.052), percent(0.0000123), percent(1)] == ["5.2%", "0.00123%", "100%"]

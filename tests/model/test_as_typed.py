"""Model files as people type them, and pandas Series as they come."""

import tracemalloc

import pandas as pd
import pytest

import rld_opt as rld
from tests.builders import row_of_markets

PLAIN = """format = 1
name = "\uff15 stays in a name"
[[market]]
name = "day-ahead"
closes = "D-1 12:00"
buy = { price = 52.5, limit = inf }
[penalty]
shortfall = 1000
[demand]
forecast = [-900, 950]
error_std = [170]
"""
HOURS = pd.date_range("2024-01-01", periods=3, freq="h", tz="UTC")


def loaded(tmp_path, text):
    (tmp_path / "model.toml").write_text(text, encoding="utf-8")
    return rld.load(tmp_path / "model.toml")


@pytest.mark.parametrize(
    ("plain", "typed"),
    [
        ("52.5", '"52.5"'),
        ("52.5", "\uff15\uff12\uff0e\uff15"),
        ("52.5", '" \uff15\uff12.5 "'),
        ("inf", '"inf"'),
        ("format = 1", 'format = "1"'),
        ("[-900, 950]", '["-900", "9.5e2"]'),
        ("[-900, 950]", "[\u2212900\uff0c\u3000950]"),
        ("12:00", "\uff11\uff12\uff1a\uff10\uff10"),
    ],
)
def test_quoted_and_full_width_numbers_are_numbers(tmp_path, plain, typed):
    model = loaded(tmp_path, PLAIN.replace(plain, typed))
    assert model == loaded(tmp_path, PLAIN)
    assert model.name == "\uff15 stays in a name"


@pytest.mark.parametrize("typed", ['"1,000"', '"nan"', '"1000 EUR"'])
def test_text_that_is_not_plainly_a_number_is_refused(tmp_path, typed):
    with pytest.raises(rld.InputError, match=r"penalty\.shortfall"):
        loaded(tmp_path, PLAIN.replace("1000", typed))


@pytest.mark.parametrize(
    "line",
    [
        "a" + ".a" * 60_000 + " = 1",
        "[a" + ' . "a"' * 60_000 + "]",
        "a = {b" + ".'c'" * 60_000 + " = 1}",
        "a = " + "[" * 60_000 + "]" * 60_000,
        "a = " + "{b=" * 200 + "1" + "}" * 200,
    ],
    ids=["key", "header", "inline key", "lists", "tables"],
)
def test_deep_nesting_is_refused_in_little_memory(tmp_path, line):
    loaded(tmp_path, PLAIN)
    tracemalloc.start()
    try:
        with pytest.raises(rld.InputError, match="more than 100 deep"):
            loaded(tmp_path, PLAIN + line)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_dots_and_brackets_in_text_are_no_nesting(tmp_path):
    text = "a.[" * 200 + "." * 200
    assert loaded(tmp_path, f"# {text}\n" + PLAIN.replace("stays", text)).name.count(text) == 1


def hourly(prices, forecast, **keys):
    return row_of_markets([prices], forecast=forecast, error_std=[10], **keys)


@pytest.mark.parametrize(
    "prices",
    [
        pd.Series([50, 60, 70], HOURS)[::-1],
        pd.Series([50, 60, 70], HOURS.tz_convert("Asia/Tokyo")),
        pd.Series([50, 60, 70], HOURS.tz_localize(None).to_period("h")),
        pd.Series([50, 60, 70]),
    ],
    ids=["reversed", "another zone", "periods", "default index"],
)
def test_series_of_the_same_times_are_aligned(prices):
    model = hourly(prices, pd.Series([3, 1, 2], HOURS[[2, 0, 1]]))
    assert model == hourly([50, 60, 70], [1, 2, 3])


@pytest.mark.parametrize(
    ("index", "other"),
    [
        (HOURS, HOURS + pd.Timedelta("1h")),
        (HOURS, HOURS.tz_localize(None).tz_localize("Europe/Paris")),
        (HOURS, pd.date_range(HOURS[0], periods=3, freq="2h")),
        (HOURS, HOURS[[0, 1, 1]]),
        ([0, 1, 2], [2, 1, 0]),
        (["a", "b", "c"], ["a", "c", "b"]),
    ],
)
@pytest.mark.parametrize("key", ["price", "limit", "shortfall", "initial_supply"])
def test_series_of_other_times_or_labels_are_refused(index, other, key):
    values = {key: pd.Series([50, 60, 70], other)}
    offer = {"price": 50} | (values if key in ("price", "limit") else {})
    with pytest.raises(rld.InputError, match="its index"):
        hourly(offer, pd.Series([1, 2, 3], index), **({} if key in offer else values))


def test_a_series_begins_at_the_models_start():
    forecast = pd.Series([1, 2, 3], HOURS)
    model = hourly(50, forecast, start="2024-01-01T01:00", timezone="Europe/Paris")
    with pytest.raises(rld.InputError, match="but start at 2024-01-02"):
        model.replace(start="2024-01-02")

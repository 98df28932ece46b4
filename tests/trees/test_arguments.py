"""pandas objects are aligned by their index or refused, and a network's demand goes by bus."""

import numpy as np
import pandas as pd
import pytest

import rld_opt as rld

PLAIN = {"parent": [-1, 0, 0], "probability": [1, 0.9, 0.1], "demand": [None, 10, 50]}
NAMES = ["now", "low", "high"]
TIMES = {"known_at": ["-1h", "2h"], "branches": 2}


def test_a_series_is_read_by_its_labels():
    named = {key: pd.Series(values, NAMES, float) for key, values in PLAIN.items()}
    expected = rld.Tree(**PLAIN, names=NAMES)
    assert rld.Tree(**named | {"demand": named["demand"][::-1]}, names=NAMES) == expected
    assert rld.Tree(**PLAIN | {"demand": named["demand"][::-1]}, names=NAMES) == expected
    assert rld.Tree(**PLAIN | {"demand": pd.Series(PLAIN["demand"])[::-1]}) == rld.Tree(**PLAIN)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"parent": pd.Series(PLAIN["parent"])[::-1]}, "labels or positions"),
        ({"parent": pd.Series(PLAIN["parent"]), "buy": pd.Series(5, NAMES)}, "does not match"),
        ({"demand": pd.DataFrame(1, range(3), ["demand_2", "demand_1"])}, "out of order"),
    ],
)
def test_labels_that_cannot_be_matched_are_refused(change, words):
    with pytest.raises(rld.InputError, match=words):
        rld.Tree(**PLAIN | change)


@pytest.mark.parametrize("form", ["rows", "table", "times", "periods"])
def test_the_probabilities_of_paths_follow_their_labels(form):
    rows = pd.DataFrame([[1, 2], [30, 40]], ["dry", "wet"])
    hours = pd.date_range("2024-01-01", periods=2, freq="h")
    frame = {
        "rows": rows,
        "table": rows.set_axis(["demand_1", "demand_2"], axis=1),
        "times": rows.T.set_axis(hours),
        "periods": rows.T.set_axis(hours.to_period()),
    }[form]
    tree = rld.Tree.from_paths(frame, probabilities=pd.Series({"wet": 0.1, "dry": 0.9}), **TIMES)
    assert tree == rld.Tree.from_paths(rows.to_numpy(), probabilities=[0.9, 0.1], **TIMES)
    with pytest.raises(rld.InputError, match="does not match"):
        rld.Tree.from_paths(frame, probabilities=pd.Series([0.9, 0.1]), **TIMES)


def test_paths_whose_periods_differ_in_order_are_refused():
    one = pd.Series({"morning": 1, "evening": 2})
    with pytest.raises(rld.InputError, match="differ from row to row"):
        rld.Tree.from_paths([one, one[::-1]], **TIMES)


def test_demand_by_bus_survives_every_form_of_the_tree():
    by_bus = {14: [None, [1, 2], [3, 4]], 0: [None, None, [7, 8]]}
    tree = rld.Tree(**PLAIN | {"demand": by_bus})
    assert tree.buses == (14, 0)
    np.testing.assert_equal(tree.demand[1:], [[1, 2, np.nan, np.nan], [3, 4, 7, 8]])
    frame = tree.to_frame()
    assert list(frame)[3:] == ["bus_14_1", "bus_14_2", "bus_0_1", "bus_0_2"]
    assert tree == rld.Tree.read(frame) == rld.Tree.from_networkx(tree.to_networkx())
    with pytest.raises(rld.InputError, match="one for every period"):
        rld.Tree.read(frame.drop(columns="bus_0_2"))
    with pytest.raises(rld.InputError, match="in place of"):
        rld.Tree.read(frame.assign(demand=1))

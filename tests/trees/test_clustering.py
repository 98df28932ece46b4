from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import rld_opt as rld
from rld_opt.errors import InputError
from rld_opt.trees import paths as tree_paths
from rld_opt.trees.clustering import cluster

TIMES = ["-24h", "2h", "4h", "6h"]


def walks(count, periods=6, seed=0):
    return 100 + np.random.default_rng(seed).normal(0, 10, (count, periods)).cumsum(axis=1)


def leaves(tree):
    """Each leaf's probability from the root, and its demand."""
    reach = tree.probability.copy()
    for node in range(1, len(tree)):
        reach[node] *= reach[tree.parent[node]]
    return reach[tree.is_leaf], tree.demand[tree.is_leaf]


def as_dict(tree):
    return {tuple(row): chance for chance, row in zip(*leaves(tree), strict=True)}


@settings(max_examples=40)
@given(
    arrays(float, st.tuples(st.integers(1, 30), st.just(6)), elements=st.floats(-1e4, 1e4)),
    st.lists(st.integers(1, 4), min_size=3, max_size=3),
    st.integers(0, 99),
)
def test_every_period_keeps_its_mean_and_no_node_has_too_many_children(paths, branches, seed):
    chances = np.random.default_rng(seed).dirichlet(np.full(len(paths), 0.3))
    tree = rld.Tree.from_paths(paths, known_at=TIMES, branches=branches, probabilities=chances)
    reach, demand = leaves(tree)
    assert reach @ demand == pytest.approx(chances @ paths, abs=1e-8)
    for depth, most in enumerate(branches, 1):
        assert np.bincount(tree.parent[tree.level(depth)]).max() <= most


def test_paths_that_form_a_tree_give_that_tree_back():
    paths = list(product([100, 300], [10, 20, 30], [1, 2]))
    tree = rld.Tree.from_paths(paths, known_at=["-1h", "1h", "2h", "3h"], branches=3)
    assert np.diff(tree.levels).tolist() == [1, 2, 6, 12]
    assert as_dict(tree) == pytest.approx(dict.fromkeys(paths, 1 / 12))


def test_a_level_does_not_change_with_what_comes_after_its_time():
    paths, other = walks(60), walks(60)
    other[:, 4:] = 50 * walks(60, 2, seed=1)
    one, two = (rld.Tree.from_paths(each, known_at=TIMES, branches=3) for each in (paths, other))
    above = slice(0, one.levels[3])
    assert one.parent[above].tolist() == two.parent[above].tolist()
    assert one.probability[above].tolist() == two.probability[above].tolist()


@pytest.mark.parametrize(
    ("time", "delay", "nodes"),
    [("119min", "0h", 1), ("2h", "0h", 2), ("2h", "1min", 1), ("1h", "-1h", 2), ("-3h", "0h", 1)],
)
def test_paths_part_only_once_their_difference_has_been_seen(time, delay, nodes):
    paths = [[5, 1, 0], [5, 2, 900]]
    tree = rld.Tree.from_paths(paths, known_at=["-24h", time, "4h"], branches=2, delay=delay)
    assert np.diff(tree.levels).tolist() == [1, nodes, 2]


def test_duplicates_become_one_leaf_and_impossible_paths_are_counted():
    paths = [[1, 2], [3, 4], [1, 2], [7, 7]]
    chances = [0.25, 0.5, 0.25, 0]
    tree = rld.Tree.from_paths(paths, known_at=["0h", "2h"], branches=9, probabilities=chances)
    assert as_dict(tree) == {(1, 2): 0.5, (3, 4): 0.5}
    assert tree.notes == ("1 path of probability 0 left out.",)


def test_the_order_of_the_paths_does_not_matter():
    paths = walks(200)
    one, two = (
        rld.Tree.from_paths(each, known_at=TIMES, branches=3) for each in (paths, paths[::-1])
    )
    assert one.parent.tolist() == two.parent.tolist()
    assert leaves(one)[1] == pytest.approx(leaves(two)[1])


def test_leaves_keep_the_spread_that_the_means_of_clusters_would_lose():
    # Ten means of 24 independent periods would keep about a sixth of the variance.
    paths = np.random.default_rng(0).normal(size=(1000, 24))
    reach, demand = leaves(rld.Tree.from_paths(paths, known_at=["0h", "24h"], branches=10))
    kept = reach @ (demand - paths.mean(axis=0)) ** 2 / paths.var(axis=0)
    assert kept.min() > 0.93
    assert kept.max() < 1


def test_clusters_of_a_normal_sample_are_those_of_the_lloyd_max_quantiser():
    points = np.random.default_rng(0).normal(size=(20_000, 1))
    label = cluster(points, np.ones(20_000), 4)
    centres = sorted(points[label == k].mean() for k in range(4))
    assert centres == pytest.approx([-1.510, -0.4528, 0.4528, 1.510], abs=0.04)


def test_nodes_that_hold_a_single_path_are_pointed_out():
    assert (
        "hold a single path" in rld.Tree.from_paths(walks(5), known_at=TIMES, branches=3).notes[0]
    )
    assert not rld.Tree.from_paths(walks(500), known_at=TIMES, branches=3).notes


def test_a_frame_with_times_has_a_column_per_path_and_gives_the_period():
    paths, keys = walks(9), {"known_at": ["-1h", "30min", "90min"], "branches": 2}
    frame = pd.DataFrame(paths.T, pd.date_range("2024-01-01", periods=6, freq="15min", tz="UTC"))
    expected = rld.Tree.from_paths(paths, period="15min", **keys)
    assert rld.Tree.from_paths(frame, **keys) == expected
    assert rld.Tree.from_paths(pd.DataFrame(paths), period="15min", **keys) == expected
    with pytest.raises(InputError, match="a row every 15min"):
        rld.Tree.from_paths(frame, period="1h", **keys)
    with pytest.raises(InputError, match="equal steps"):
        rld.Tree.from_paths(frame.iloc[[0, 1, 3]], **keys)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"known_at": ["0h", "4h", "4h", "6h"]}, "known_at: 4h follows 4h"),
        ({"known_at": ["0h", "5h"]}, 'would know the future. Add "6h"'),
        ({"known_at": ["6h"]}, "times of the root and of each level"),
        ({"branches": [2, 2]}, "each of the 3 levels"),
        ({"branches": 0}, "whole number"),
        ({"branches": 2.5}, "whole number"),
        ({"probabilities": [0.5, 0.5]}, "2 for 4 paths"),
        ({"probabilities": [0.5] * 4}, "sum to 2"),
        ({"probabilities": [-1, 1, 0.5, 0.5]}, "negative"),
        ({"period": "0h"}, "period: it has no length"),
        ({"paths": [[1, 2], [3, np.nan]]}, "path 2 has nan in period 2"),
        ({"paths": [[1, 2], [3]]}, "a row of numbers for each path"),
        ({"paths": [1, 2]}, "a row of numbers for each path"),
    ],
)
def test_bad_input_is_refused_with_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        rld.Tree.from_paths(**{"paths": walks(4), "known_at": TIMES, "branches": 2, **change})


def test_a_tree_that_is_too_large_is_refused_with_a_size_that_fits(monkeypatch):
    monkeypatch.setattr(tree_paths, "MAX_TREE_NODES", 6 * (1 + 3 + 9 + 27))
    with pytest.raises(InputError, match="at most 3 at each level"):
        rld.Tree.from_paths(walks(100), known_at=TIMES, branches=4)
    assert len(rld.Tree.from_paths(walks(100), known_at=TIMES, branches=3)) <= 40


MODEL = """
[[market]]
name = "ahead"
lead = "0h"
block = "30min"
buy = 50
[penalty]
shortfall = 1000
[demand]
paths = "ensemble.csv"
known_at = ["-1h", "30min", "1h"]
branches = 2
"""
ENSEMBLE = "member,probability,demand_1,demand_2\na,0.25,10,100\nb,0.75,20,300\n"


def load(folder, model=MODEL, ensemble=ENSEMBLE):
    (folder / "ensemble.csv").write_text(ensemble)
    (folder / "model.toml").write_text(model)
    return rld.load(folder / "model.toml")


def test_a_model_file_clusters_its_paths_by_its_own_periods(tmp_path):
    # The first half hour is bought blind, and it tells what the second will need.
    model = load(tmp_path)
    assert rld.solve(model).expected_cost == pytest.approx(50 / 2 * (20 + 0.25 * 100 + 0.75 * 300))
    model.save(tmp_path / "saved.toml")
    assert rld.load(tmp_path / "saved.toml") == model


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("branches = 2", "", "demand.branches: paths need this key"),
        ("branches = 2", "forecast = 2", "demand.forecast: a tree stands in its place"),
        ("paths =", "tree =", "demand.branches: it says how to cluster"),
        ("20,300", "20,", 'row 3, column "demand_2": there is no number'),
        ("demand_1,demand_2", "t1,t2", 'no column "demand_1"'),
    ],
)
def test_a_model_file_with_paths_names_what_is_wrong(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, MODEL.replace(old, new), ENSEMBLE.replace(old, new))


def test_a_market_that_closes_before_the_root_is_known_is_refused(tmp_path):
    with pytest.raises(InputError, match='"ahead" first closes at -2h, before the root is known'):
        load(tmp_path, MODEL.replace('lead = "0h"', 'lead = "2h"'))


def test_a_large_base_load_does_not_hide_the_thin_tails_of_the_leaves():
    # At these prices, the newsvendor's quantile leaves 2.5 of the 1,000 paths short.
    errors = np.sort(np.random.default_rng(0).normal(0, 100, 1000))
    tree = rld.Tree.from_paths(1e6 + errors[:, None], known_at=["-24h", "1h"], branches=6)
    market = rld.Market("day-ahead", lead="24h", buy=50)
    model = rld.Model(markets=[market], demand=tree, penalty={"shortfall": 20_000})
    assert rld.solve(model).first_trade - 1e6 == pytest.approx([errors[-3]])

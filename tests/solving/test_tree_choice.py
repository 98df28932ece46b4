"""Tail figures come from the paths themselves, and default trees are small and accurate."""

import numpy as np
import pytest
from pytest import approx

import rld_opt as rld
from rld_opt.solving.solve import on_a_tree
from rld_opt.threshold.on_tree import solve_tree

PATHS = np.sort(np.random.default_rng(0).normal(1000, 100, 1000))
MARKET = rld.Market("day-ahead", lead="24h", buy=50)


def clustered(**keys):
    tree = rld.Tree.from_paths(PATHS[:, None], known_at=["-24h", "1h"], branches=6)
    return rld.Model(markets=[MARKET], demand=tree, **keys)


@pytest.mark.parametrize("method", ["threshold", "lp"])
@pytest.mark.parametrize(
    ("keys", "trade"),
    [
        ({"reliability": {"max_lolp": 0.01}}, PATHS[-11]),
        (
            {"reliability": {"max_crar": {"tail_probability": 0.01, "mw": 5}}},
            PATHS[-10:].mean() - 5,
        ),
        (
            {"reliability": {"max_surplus_probability": 0.01}, "penalty": {"shortfall": 99}},
            PATHS[10],
        ),
        ({"penalty": {"shortfall": 20_000}}, PATHS[-3]),
    ],
)
def test_limits_and_steep_penalties_hold_on_the_paths_also_after_saving(
    keys, trade, method, tmp_path
):
    clustered().save(tmp_path / "model.toml")
    for model in (clustered(**keys), rld.load(tmp_path / "model.toml").replace(**keys)):
        solution = rld.solve(model, method=method)
        assert solution.first_trade == approx([trade])
        assert solution.lolp == approx(np.mean(trade + 1e-6 < PATHS))


def test_the_tail_cost_is_that_of_the_worst_paths():
    averse = {"weight": 1, "tail_probability": 0.01}
    solution = rld.solve(clustered(penalty={"shortfall": 40}, risk_aversion=averse))
    assert solution.objective == approx(40 * PATHS[-10:].mean())


def test_accurate_leaves_stay_but_lost_load_is_counted_on_the_paths():
    model = clustered(penalty={"shortfall": 120})
    solution = rld.solve(model)
    assert solution.model.demand.is_leaf.sum() == 6
    assert solution.lolp == approx(np.mean(solution.first_trade < PATHS))
    assert len(set(rld.simulate(model, paths=500).costs["oracle"])) > 300


def test_scaled_errors_scale_the_paths_too():
    model = rld.scale_errors(clustered(reliability={"max_lolp": 0.01}), 2)
    assert rld.solve(model).first_trade == approx([2 * PATHS[-11] - PATHS.mean()])


def test_leaves_that_were_changed_no_longer_stand_for_the_paths():
    tree = clustered().demand
    assert tree.replace(demand=tree.demand + 1).sample is None
    frame = tree.to_frame(paths=True)
    frame.loc[1, "demand"] += 1
    with pytest.raises(rld.InputError, match="Remove those rows"):
        rld.Tree.read(frame)


@pytest.mark.parametrize("name", ["four_markets_day", "example_2a"])
def test_a_default_tree_is_smaller_and_closer_than_three_plain_branches(name):
    model = rld.load(name)
    exact = rld.solve(model).expected_cost
    chosen, plain = on_a_tree(model, None), on_a_tree(model, 3)
    errors = [abs(solve_tree(each).expected_cost / exact - 1) for each in (chosen, plain)]
    assert errors[0] < min(0.005, errors[1] / 2)
    assert len(chosen.outcome) < len(plain.outcome) / 2

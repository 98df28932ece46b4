"""Prices by scenario. Each value is worked by hand."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import rld_opt as rld
from tests.builders import fan
from tests.random_models import outcome, random_model, with_scenario_prices

HOUR = rld.Market("day-ahead", lead="24h", buy=50)
OUTCOMES = "node,parent,probability,demand,buy,sell\nnow,,1,,,\n"
OUTCOMES += "calm,now,0.5,100,40,10\ntight,now,0.5,200,120,30\n"
BLOCKS = """node,parent,probability,demand_1,demand_2,buy_1,buy_2,sell
now,,1,,,50,70,
calm,now,0.5,100,100,40,40,10
tight,now,0.5,200,200,120,110,30
"""


def tree_of(text, tmp_path):
    (tmp_path / "tree.csv").write_text(text)
    return rld.Tree.read(tmp_path / "tree.csv")


def model_of(tree, markets=(HOUR,), **keys):
    return rld.Model(
        markets=markets, demand=tree, **keys or {"settlement": {"buy": 80, "sell": 20}}
    )


@pytest.mark.parametrize("method", ["threshold", "lp"])
@pytest.mark.parametrize("keys", [{}, {"penalty": {"shortfall": 999}}])
def test_each_outcome_is_settled_at_its_own_prices(method, keys, tmp_path):
    # Between 100 and 200 MW, one more is worth (10 + 120) / 2, which is above 50.
    solution = rld.solve(model_of(tree_of(OUTCOMES, tmp_path), **keys), method=method)
    assert solution.first_trade == approx([200])
    assert solution.expected_cost == approx(50 * 200 - 0.5 * 10 * 100)


def test_a_blank_price_is_the_settlements(tmp_path):
    solution = rld.solve(model_of(tree_of(OUTCOMES.replace("200,120", "200,"), tmp_path)))
    assert solution.expected_cost == approx(50 * 100 + 0.5 * 80 * 100)


def test_a_simulation_and_its_oracle_pay_the_prices_of_the_outcome(tmp_path):
    result = rld.simulate(model_of(tree_of(OUTCOMES, tmp_path)), paths=50)
    costs = {name: sorted(set(own.round(6))) for name, own in result.costs.items()}
    assert costs["rld"] == [50 * 200 - 10 * 100, 50 * 200]
    assert costs["oracle"] == [40 * 100, 50 * 200]
    assert costs["forecast"] == [50 * 150 - 10 * 50, 50 * 150 + 120 * 50]


def test_prices_by_block_survive_every_form_of_the_tree(tmp_path):
    tree = tree_of(BLOCKS, tmp_path)
    model_of(tree).save(tmp_path / "saved.toml")
    in_python = rld.Tree(
        parent=[-1, 0, 0],
        probability=[1, 0.5, 0.5],
        demand=[None, [100, 100], [200, 200]],
        buy=[[50, 70], 40, [120, 110]],
        sell=[None, 10, 30],
        names=["now", "calm", "tight"],
    )
    assert tree == in_python == rld.load(tmp_path / "saved.toml").demand
    assert tree == rld.Tree.read(tree.to_frame()) == rld.Tree.from_networkx(tree.to_networkx())
    both = rld.compare(model_of(tree))
    assert both.agree
    assert both.lp.first_trade == approx([200, 100])
    assert both.lp_cost == approx(9500 + 70 * 100 + 0.5 * 110 * 100)


def test_markets_with_different_blocks_share_the_price_columns():
    markets = [HOUR.replace(block="2h"), rld.Market("intraday", lead="1h", buy=999)]
    tree = rld.Tree(
        parent=[-1, 0, 1],
        probability=[1, 1, 1],
        demand=[None, None, [10, 30]],
        buy=[[45], [70, 60], [500, 55]],
    )
    model = model_of(tree, markets)
    assert rld.solve(model).expected_cost == approx(2 * 45 * 10 + 55 * 20)
    assert rld.solve(rld.without(model, "intraday")).expected_cost == approx(2 * 45 * 10 + 55 * 20)
    with pytest.raises(rld.InputError, match='do not fit the 1 block of "day-ahead"'):
        model_of(tree.replace(buy=[[45, 46], None, None]), markets)


@pytest.mark.parametrize("form", ["file", "frame", "arrays"])
def test_paths_keep_each_price_with_its_demand_however_few_the_branches(form, tmp_path):
    frame = pd.DataFrame({"demand_1": [200, 100], "buy_1": [120, 40], "sell": [30, 10]})
    frame.to_csv(tmp_path / "paths.csv", index=False)
    keys = {"paths": {"file": tmp_path / "paths.csv", "frame": frame}.get(form)}
    if form == "arrays":
        keys = {"paths": [[200], [100]], "buy": [[120], [40]], "sell": [30, 10]}
    tree = rld.Tree.from_paths(**keys, known_at=["-24h", "1h"], branches=1)
    assert rld.solve(model_of(tree)).expected_cost == approx(9500)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("buy_2", "buy_3"), "none left out"),
        ((",sell", ",buy"), "has prices by block too"),
        (("buy_2", "other"), "do not fit the 2 blocks"),
    ],
)
def test_prices_that_could_be_misread_are_refused(change, words, tmp_path):
    with pytest.raises(rld.InputError, match=words):
        model_of(tree_of(BLOCKS.replace(*change), tmp_path))


def test_a_price_that_nothing_is_traded_at_or_that_clashes_is_refused(tmp_path):
    timed = rld.Tree(
        parent=[-1, 0, 1],
        probability=[1, 1, 1],
        demand=[None, None, 5],
        buy=[None, 60, None],
        known_at=["-24h", "0h", "1h"],
    )
    with pytest.raises(rld.InputError, match="no market is decided there"):
        model_of(timed)
    tree = tree_of(OUTCOMES, tmp_path)
    with pytest.raises(rld.InputError, match=r"penalty\.function"):
        rld.solve(model_of(tree, penalty=lambda demand, supply: np.abs(demand - supply)))
    with pytest.raises(rld.UnboundedError, match=r'node "calm".*node\'s buy price'):
        rld.solve(model_of(tree.replace(sell=[None, 45, 30])))


@pytest.mark.parametrize("timed", [False, True])
def test_the_textbook_program_agrees_on_random_trees_with_prices_by_scenario_and_block(timed):
    checked = 0
    for seed in range(24):
        plain = random_model(seed, curves=seed % 3 == 0, limits=seed % 5 == 0)
        found = outcome(rld.compare, with_scenario_prices(plain, seed, timed=timed))
        if not isinstance(found, type):
            assert found.agree, seed
            checked += found.textbook_cost is not None
    assert checked >= 8


def test_a_plan_on_expectations_takes_a_settlement_in_steps_beside_prices_by_node():
    # One who expects 200 MW buys them at the root's 40, and `rld` buys 300.
    tree = fan([100, 300]).replace(buy=[40, None, None])
    settlement = {"buy": {"steps": [(50, 500), (np.inf, 900)]}}
    result = rld.simulate(model_of(tree, settlement=settlement), paths=50)
    high = np.mean(result.costs["oracle"] > 40 * 200)
    by_hand = high * 50 * (500 + 900) - 100 * 40
    assert result.value_of_stochastic_solution.value == approx(by_hand)

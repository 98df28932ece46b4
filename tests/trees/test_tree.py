from datetime import timedelta

import networkx as nx
import numpy as np
import pytest
from pytest import approx

import rld_opt as rld
from tests.builders import fan, row_of_markets

TWO_LEAVES = {
    "names": ["root", "low", "high"],
    "parent": [-1, 0, 0],
    "probability": [1, 0.5, 0.5],
    "demand": [None, 10, 20],
}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"probability": [1, 0.5, 0.4]}, 'node "root": .*sum to 0.9'),
        ({"probability": [1, 1.5, -0.5]}, 'node "low": its probability is 1.5'),
        ({"probability": [1, None, 0.5]}, 'node "low": it has no probability'),
        ({"probability": [0.5, 0.5, 0.5]}, "the root's probability is 0.5"),
        ({"probability": [1, 1]}, "probability: give a list with one entry for each node"),
        ({"parent": [-1, 2, 1]}, "its own ancestor"),
        ({"parent": [-1, 0, 2]}, 'node "high": it is its own ancestor'),
        ({"parent": [2, 0, 1]}, "cycle"),
        ({"parent": [-1, 0, 7]}, 'node "high": its parent 7'),
        ({"parent": [-1, -1, 0]}, 'node "low": it has no parent, but "root" is the root'),
        ({"demand": [None, 10, None]}, 'node "high": a leaf needs a finite demand'),
        ({"demand": [None, np.inf, 1]}, 'node "low": a leaf needs a finite demand'),
        ({"demand": [None, [1, 2], [1]]}, "equally many"),
        ({"buy": [np.inf, None, None]}, 'node "root": its buy price is inf'),
        ({"names": ["a", "b", "b"]}, '"b" appears twice'),
        ({"known_at": ["-1h", "-2h"]}, "known_at: -2h follows -1h. Make the times rise"),
        ({"known_at": ["-1h"]}, "1 times for 2 levels"),
    ],
)
def test_a_faulty_tree_is_refused_by_node(change, words):
    with pytest.raises(rld.InputError, match=words):
        rld.Tree(**TWO_LEAVES | change)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"parent": [-1, 0, 1], "probability": [1, 1, 1]}, '"high" lies 2 levels below'),
        ({"buy": [None, [60, 70], None]}, '"low" has buy prices that do not fit the 1 block'),
        ({"known_at": ["0h", "1h"]}, '"m0" first closes at -1h, before the root is known at 0h'),
    ],
)
def test_a_tree_that_does_not_fit_the_markets_is_refused(change, words):
    with pytest.raises(rld.InputError, match=words):
        row_of_markets([52], demand=rld.Tree(**TWO_LEAVES | change))


def test_probabilities_off_by_rounding_are_scaled_to_fit():
    model = row_of_markets([500], demand=fan([0, 30, 90], [0.333333] * 3))
    assert rld.solve(model).expected_cost == approx(500 * 30 + 1000 * 60 / 3, rel=1e-14)


def test_nodes_may_come_in_any_order():
    tree = rld.Tree(parent=[2, 2, -1], probability=[0.2, 0.8, 1], demand=[50, 10, None])
    solution = rld.solve(row_of_markets([300], demand=tree))
    assert solution.expected_cost == approx(300 * 10 + 1000 * 0.2 * 40)
    assert solution.to_frame()["node"].tolist() == ["2"]


@pytest.mark.parametrize("method", ["threshold", "lp"])
def test_an_early_leaf_still_trades_in_later_markets_at_their_own_prices(method):
    tree = rld.Tree(**TWO_LEAVES, buy=[None, 99, 40])
    solution = rld.solve(row_of_markets([90, 80, 70], demand=tree), method=method)
    assert solution.expected_cost == approx(0.5 * 70 * 10 + 0.5 * 40 * 20)


@pytest.mark.parametrize("method", ["threshold", "lp"])
def test_a_branch_of_probability_zero_changes_no_cost_and_still_gets_its_best_trade(method):
    tree = rld.Tree(**TWO_LEAVES | {"probability": [1, 1, 0]})
    solution = rld.solve(row_of_markets([52, 60], demand=tree), method=method)
    assert solution.expected_cost == approx(520)
    assert solution.to_frame()["trade"].tolist() == approx([10, 0, 10])


@pytest.mark.parametrize("method", ["threshold", "lp"])
def test_with_known_at_each_block_is_decided_on_what_is_known_at_its_close(method):
    tree = rld.Tree(
        parent=[-1, 0, 0],
        probability=[1, 0.5, 0.5],
        demand=[None, [10, 10], [20, 20]],
        known_at=["-24h", "0h"],
    )
    solution = rld.solve(row_of_markets([50], demand=tree), method=method)
    assert solution.expected_cost == approx(50 * 20 + 50 * 15)


def test_a_tree_goes_to_networkx_and_back(cases):
    tree = rld.Tree.read(cases / "small_tree.csv")
    graph = tree.to_networkx()
    assert nx.is_arborescence(graph)
    assert graph.nodes["n3"] == {"probability": 0.25, "demand": [487, 504]}
    assert list(graph.predecessors("n3")) == ["n2"]
    assert rld.Tree.from_networkx(graph) == tree == rld.Tree.read(tree.to_frame())


def test_a_graph_may_carry_probabilities_on_its_edges():
    graph = nx.DiGraph(known_at=[timedelta(hours=-5), "0h"])
    graph.add_edges_from([("root", "low"), ("root", "high")], probability=0.5)
    nx.set_node_attributes(graph, {"low": 10, "high": 20}, "demand")
    assert rld.Tree.from_networkx(graph) == rld.Tree(**TWO_LEAVES, known_at=["-5h", "0h"])
    graph.add_edge("low", "high")
    with pytest.raises(rld.InputError, match='"high" has the parents "root" and "low"'):
        rld.Tree.from_networkx(graph)


def test_a_graph_comes_back_with_its_own_nodes():
    graph = nx.DiGraph([(0, (1, "low")), (0, "high")])
    graph.add_node((1, "low"), probability=0.5, demand=10)
    graph.add_node("high", probability=0.5, demand=20)
    assert set(rld.Tree.from_networkx(graph).to_networkx().edges) == set(graph.edges)

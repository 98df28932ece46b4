"""Trees to and from a networkx `DiGraph`."""

from typing import Any

import networkx as nx
import numpy as np

from rld_opt.errors import InputError
from rld_opt.trees.tree import Tree


def from_graph(graph: "nx.DiGraph[Any]", known_at: Any) -> Tree:
    if not isinstance(graph, nx.DiGraph) or not graph:
        raise InputError("a tree needs a DiGraph, with edges from each node to its children.")
    index = {node: position for position, node in enumerate(graph)}
    parent: list[int] = []
    probability: list[Any] = []
    for node, keys in graph.nodes(data=True):
        edges = list(graph.in_edges(node, data=True))
        if len(edges) > 1:
            raise InputError(
                f'node "{node}" has the parents "{edges[0][0]}" and "{edges[1][0]}". '
                "Give each path to it a node of its own."
            )
        parent.append(index[edges[0][0]] if edges else -1)
        on_edge = edges[0][2].get("probability") if edges else None
        if on_edge is not None and keys.get("probability", on_edge) != on_edge:
            raise InputError(f'node "{node}" and its edge differ in probability. Keep one.')
        probability.append(keys.get("probability", on_edge))
    by_node = {key: [keys.get(key) for keys in graph.nodes.values()] for key in _NODE_KEYS}
    tree = Tree(
        parent=parent,
        probability=probability,
        names=list(graph),
        known_at=graph.graph.get("known_at") if known_at is None else known_at,
        **by_node,  # type: ignore[arg-type]
    )
    tree._labels = {str(node): node for node in graph if not isinstance(node, str)}
    return tree


_NODE_KEYS = ("demand", "buy", "sell")


def to_graph(tree: Tree) -> "nx.DiGraph[Any]":
    graph: nx.DiGraph[Any] = nx.DiGraph()
    if tree.known_at:
        graph.graph["known_at"] = tree.known_at
    names = [tree._labels.get(name, name) for name in tree.names.tolist()]
    chances = tree.probability.tolist()
    graph.add_nodes_from(
        (name, {"probability": chance}) for name, chance in zip(names, chances, strict=True)
    )
    graph.add_edges_from((names[tree.parent[node]], names[node]) for node in range(1, len(tree)))
    for key in _NODE_KEYS:
        if (values := getattr(tree, key)) is not None:
            rows = values.reshape(len(tree), -1)
            for node in np.flatnonzero(~np.isnan(rows).all(axis=1)):
                row = rows[node].tolist()
                graph.nodes[names[node]][key] = row if len(row) > 1 else row[0]
    return graph

"""Trees to and from a networkx `DiGraph`."""

from typing import Any

import networkx as nx
import numpy as np

from rld_opt.arrays import Floats
from rld_opt.errors import InputError
from rld_opt.trees.arguments import SIDES, Arguments

_NODE_KEYS = ("demand", *SIDES)


def read_graph(graph: "nx.DiGraph[Any]") -> Arguments:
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
        if unread := [key for key in keys if key in ("buy_1", "sell_1")]:
            raise InputError(
                f'node "{node}" has "{unread[0]}". In a graph, give "{unread[0][:-2]}" as a list.'
            )
        parent.append(index[edges[0][0]] if edges else -1)
        on_edge = edges[0][2].get("probability") if edges else None
        if on_edge is not None and keys.get("probability", on_edge) != on_edge:
            raise InputError(f'node "{node}" and its edge differ in probability. Keep one.')
        probability.append(keys.get("probability", on_edge))
    by_node: Arguments = {
        key: [keys.get(key) for keys in graph.nodes.values()] for key in _NODE_KEYS
    }
    if any(isinstance(demand, dict) for demand in by_node["demand"]):
        tables = [demand or {} for demand in by_node["demand"]]
        if not all(isinstance(table, dict) for table in tables):
            raise InputError("some nodes have their demand by bus. Give it so at every leaf.")
        buses = dict.fromkeys(bus for table in tables for bus in table)
        by_node["demand"] = {bus: [table.get(bus) for table in tables] for bus in buses}
    links = {"parent": parent, "probability": probability, "names": list(graph)}
    return {**links, **by_node, "known_at": graph.graph.get("known_at")}


def as_graph(tree: Arguments) -> "nx.DiGraph[Any]":
    graph: nx.DiGraph[Any] = nx.DiGraph()
    if tree["known_at"]:
        graph.graph["known_at"] = tree["known_at"]
    names = tree["names"]
    for name, chance in zip(names, tree["probability"].tolist(), strict=True):
        graph.add_node(name, probability=chance)
    graph.add_edges_from((names[tree["parent"][at]], names[at]) for at in range(1, len(names)))
    for side in SIDES:
        for node, price in _given(tree[side]):
            graph.nodes[names[node]][side] = price
    buses = tree["buses"] or [None]
    for bus, rows in zip(buses, np.hsplit(tree["demand"], len(buses)), strict=True):
        for node, demand in _given(rows[:, 0] if rows.shape[1] == 1 else rows):
            keys = graph.nodes[names[node]]
            keys["demand"] = demand if bus is None else {**keys.get("demand", {}), bus: demand}
    return graph


def _given(values: Floats | None) -> list[tuple[int, Any]]:
    """The nodes that are not blank, each with its number or list."""
    if values is None:
        return []
    nodes = np.flatnonzero(~np.isnan(values.reshape(len(values), -1)).all(axis=1))
    return list(zip(nodes.tolist(), values[nodes].tolist(), strict=True))

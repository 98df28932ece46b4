"""A scenario tree in flat arrays, checked when made."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rld_opt.arrays import Flags, Floats, Ints, frozen, sums
from rld_opt.errors import InputError, located, suggest
from rld_opt.files.limits import MAX_TREE_NODES, check_limit
from rld_opt.trees.arguments import (
    SIDES,
    Arguments,
    by_row,
    distinct_names,
    nodes_in_one_order,
    rising_times,
)
from rld_opt.trees.sample import Sample
from rld_opt.values import LARGEST, SUM_TOLERANCE, is_list, whole

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd


class Tree:
    """What may become known, and when. The root is the first market, its children the second.

    Each array has an entry per node, and pandas objects are aligned by their index. The attributes
    of the same names hold the nodes level by level, so that parents come first.

    Parameters
    ----------
    parent
        The index of the node's parent: -1 at the root.
    probability
        Given that parent.
    demand
        Net demand at a leaf, in MW: a number, or a row with one per period. On a network, a dict
        of these by bus, in which NaN stands for the forecast.
    buy, sell
        The node's own prices: a number, or a row with one per block. NaN keeps the market's. At a
        leaf where no market is decided, they settle the imbalance.
    names
        By default, the indices.
    known_at
        When each level becomes known, from the start of the horizon.
    file, notes, sample, buses
        Set by `read` and `from_paths`.
    """

    def __init__(
        self,
        *,
        parent: ArrayLike,
        probability: ArrayLike,
        demand: ArrayLike | Mapping[int, ArrayLike],
        buy: ArrayLike | None = None,
        sell: ArrayLike | None = None,
        names: Sequence[Any] | NDArray[Any] | None = None,
        known_at: Sequence[str | timedelta] | None = None,
        file: Path | None = None,
        notes: Sequence[str] = (),
        sample: Sample | None = None,
        buses: Sequence[int] = (),
    ) -> None:
        count = len(parent) if is_list(parent) else 0  # type: ignore[arg-type]
        check_limit(count, MAX_TREE_NODES, "nodes", "Give the tree fewer branches.")
        self.file = file
        self.notes = tuple(notes)
        """The rows that reading `file` left out, with counts."""
        by_bus: dict[int, Any] = dict(demand) if isinstance(demand, Mapping) else {}
        self.buses = tuple(whole(bus, 0) for bus in by_bus or buses)
        """On a network, the buses whose net demand is in `demand`, one after the other."""
        demands = {f"demand.{bus}": by_bus[bus] for bus in by_bus} or {"demand": demand}
        numbers = {"probability": probability, **demands, "buy": buy, "sell": sell}
        given = nodes_in_one_order({"parent": parent, **numbers, "names": names})
        names = given.pop("names")
        self._names = np.arange(count) if names is None else distinct_names(names, count)
        self._labels: dict[str, Any] = {}
        """By name, the nodes of the graph that this tree came from, where they are not text."""
        links = self._checked_parents(by_row("parent", given["parent"], count))
        depth = self._depths(links)
        order = np.argsort(depth, kind="stable")
        place = np.empty(count + 1, np.intp)
        place[order], place[-1] = np.arange(count), -1
        self._names = self._names[order]
        self.parent: Ints = frozen(place[links[order]])
        self.levels: Ints = frozen(np.concatenate([[0], np.cumsum(np.bincount(depth))]))
        """Level k holds the nodes from `levels[k]` up to `levels[k + 1]`."""
        self.is_leaf: Flags = frozen(np.bincount(self.parent[1:], minlength=count) == 0)

        def column(key: str) -> Floats:
            return by_row(key, given[key], count)[order]

        self.probability = self._checked_chances(column("probability"))
        self.demand = self._checked_demand([column(key).reshape(count, -1) for key in demands])
        self.buy, self.sell = (
            None if given[side] is None else self._checked_prices(side, column(side))
            for side in SIDES
        )
        self.sample = sample and replace(sample, parent=place[sample.parent])
        """The paths that the leaves were clustered from. Tail figures are taken from these."""
        with located("known_at"):
            self.known_at = None if known_at is None else rising_times(known_at, self.depth + 1)

    @classmethod
    def read(
        cls, source: "str | os.PathLike[str] | pd.DataFrame", *, known_at: Any = None
    ) -> "Tree":
        """From a table of `node, parent, probability, demand`, in a file or a frame."""
        from rld_opt.trees.table import read_tree

        given: Any = source
        if isinstance(given, Tree):
            return given if known_at is None else given.replace(known_at=known_at)
        arguments, name = read_tree(source)
        with located(name):
            return cls(**arguments, known_at=known_at)

    @classmethod
    def from_networkx(cls, graph: "nx.DiGraph[Any]", *, known_at: Any = None) -> "Tree":
        """From a graph whose nodes carry `demand`, and nodes or edges their `probability`."""
        from rld_opt.trees.graph import read_graph

        tree = cls(**read_graph(graph) | ({} if known_at is None else {"known_at": known_at}))
        tree._labels = {str(node): node for node in graph if not isinstance(node, str)}
        return tree

    @classmethod
    def from_paths(
        cls,
        paths: "ArrayLike | str | os.PathLike[str] | pd.DataFrame",
        *,
        known_at: Sequence[str | timedelta],
        branches: int | Sequence[int],
        period: str | timedelta | None = None,
        probabilities: ArrayLike | None = None,
        delay: str | timedelta = "0h",
        buy: ArrayLike | None = None,
        sell: ArrayLike | None = None,
    ) -> "Tree":
        """By clustering `paths` of net demand: a row for each, or a column if a frame has times.

        A level splits each node into at most `branches`, on the periods seen by its `known_at`.
        A period lasts `period` (default: the frame's step, or 1h), and is seen `delay` after it
        ends. The mean of every period is kept. `buy` and `sell` are each path's settlement prices:
        a number, or one per period. With them, every path is a leaf.
        """
        from rld_opt.trees.paths import clustered

        by_path = {"probabilities": probabilities, "buy": buy, "sell": sell}
        return cls(**clustered(paths, known_at, branches, period, delay, by_path))

    def to_networkx(self) -> "nx.DiGraph[Any]":
        """The graph that `from_networkx` takes."""
        from rld_opt.trees.graph import as_graph

        names = [self._labels.get(name, name) for name in self.names.tolist()]
        return as_graph(self._arguments() | {"names": names})

    def to_frame(self, *, paths: bool = False) -> "pd.DataFrame":
        """The table that `read` takes, with the `paths` behind the leaves if they are asked for."""
        from rld_opt.trees.table import as_frame

        sample = self.sample if paths else None
        return as_frame(self._arguments() | {"names": self.names, "sample": sample})

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some arguments changed. Arrays follow the attributes' order."""
        tree = type(self)(**self._arguments() | changes)
        reshaped = not changes.keys().isdisjoint(("parent", "probability", "demand"))
        priced = any(np.isfinite(own[tree.is_leaf]).any() for own in node_prices(tree).values())
        if "sample" not in changes and (reshaped or priced):
            tree.sample = None  # The leaves no longer stand for it.
        return tree

    def _arguments(self) -> Arguments:
        keys = ("parent", "probability", "demand", *SIDES, "known_at", "file", "notes", "sample")
        return {"names": self._names, **{key: getattr(self, key) for key in (*keys, "buses")}}

    def __len__(self) -> int:
        return self.parent.size

    @property
    def depth(self) -> int:
        """The number of levels below the root."""
        return self.levels.size - 2

    def level(self, depth: int) -> slice:
        return slice(int(self.levels[depth]), int(self.levels[depth + 1]))

    @cached_property
    def node_depth(self) -> Ints:
        """Each node's level."""
        return frozen(np.repeat(np.arange(self.depth + 1), np.diff(self.levels)))

    @cached_property
    def names(self) -> NDArray[Any]:
        """Each node's name as text. By default, its index in the arguments."""
        return frozen(self._names.astype(np.dtypes.StringDType()))

    def name(self, node: int | np.integer[Any]) -> str:
        return str(self._names[node])

    def index(self, name: Any) -> int:
        """Where the node of that name is in the attributes."""
        found = np.flatnonzero(self.names == str(name))
        if not found.size:
            raise InputError(
                f'the tree has no node "{name}". {suggest(str(name), self.names[:999])}'
            )
        return int(found[0])

    def __eq__(self, other: object) -> bool:
        def same(key: str) -> bool:
            mine, theirs = getattr(self, key), getattr(other, key)
            both = mine is not None and theirs is not None
            return np.array_equal(mine, theirs, equal_nan=True) if both else mine is theirs

        return (
            isinstance(other, Tree)
            and (self.known_at, self.buses) == (other.known_at, other.buses)
            and all(map(same, ("parent", "probability", "demand", "buy", "sell")))
            and np.array_equal(self.names, other.names)
        )

    def __hash__(self) -> int:
        return hash(self.levels.tobytes())

    def __repr__(self) -> str:
        return f"Tree({len(self):,} nodes, {self.is_leaf.sum():,} leaves, depth {self.depth})"

    def _refuse(self, faulty: Flags, reason: str, values: Floats | None = None) -> None:
        if faulty.any():
            node = np.argmax(faulty)
            reason = reason if values is None else reason.format(values[node])
            raise InputError(f'node "{self.name(node)}": {reason}')

    def _checked_parents(self, given: Floats) -> Ints:
        given = np.where(np.isnan(given), -1, given)
        absent = (given < -1) | (given >= given.size) | (given != np.floor(given))
        self._refuse(absent, "its parent {:g} is not the index of a node. Correct it.", given)
        roots = given < 0
        if not roots.any():
            raise InputError(
                "every node has a parent, so they form a cycle. Leave the root's blank."
            )
        first = self.name(np.argmax(roots)).replace("{", "{{").replace("}", "}}")
        second = roots & (np.cumsum(roots) > 1)
        self._refuse(second, f'it has no parent, but "{first}" is the root. Give it one.', given)
        return given.astype(np.intp)

    def _depths(self, parent: Ints) -> Ints:
        """By pointer jumping, which doubles each node's reach in every round."""
        root = int(np.argmin(parent))
        depth, above = (parent >= 0).astype(np.intp), np.where(parent < 0, root, parent)
        for _ in range(parent.size.bit_length()):
            if (above == root).all():
                break
            depth, above = depth + depth[above], above[above]
        on_cycle = np.zeros(parent.size, bool)
        on_cycle[above[above != root]] = True
        self._refuse(on_cycle, "it is its own ancestor. Break the cycle, and join it to the root.")
        return depth

    def _checked_chances(self, given: Floats) -> Floats:
        given[0] = 1.0 if np.isnan(given[0]) else given[0]
        self._refuse(np.isnan(given), "it has no probability. Give its chance, given its parent.")
        outside = (given < 0) | (given > 1 + SUM_TOLERANCE)
        self._refuse(outside, "its probability is {:g}. Give a number from 0 to 1.", given)
        self._refuse(
            given[:1] < 1 - SUM_TOLERANCE, "the root's probability is {:g}. Give 1.", given
        )
        totals = sums(self.parent[1:], given[1:], given.size)
        self._refuse(
            ~self.is_leaf & (np.abs(totals - 1) > SUM_TOLERANCE),
            "its children's probabilities sum to {:g}. Each is conditional on the parent, so "
            "make them sum to 1.",
            totals,
        )
        # Sums that are 1 to the last digits stay as they are, so a saved tree reads back equal.
        totals[np.abs(totals - 1) < 1e-14] = 1
        return frozen(np.concatenate([[1.0], given[1:] / totals[self.parent[1:]]]))

    def _checked_demand(self, by_bus: list[Floats]) -> Floats:
        if len({rows.shape for rows in by_bus}) > 1:
            raise InputError("demand: the buses differ in their periods. Give each as many.")
        given = np.hstack(by_bus)
        usable = (np.abs(given) <= LARGEST) | (np.isnan(given) & bool(self.buses))
        unusable = ~usable.all(axis=1) | (given.size == 0)
        self._refuse(self.is_leaf & unusable, "a leaf needs a finite demand for every period.")
        return frozen(given)

    def _checked_prices(self, key: str, given: Floats) -> Floats | None:
        if np.isnan(given).all():
            return None
        reason = f"its {key} price is {{:g}}. Give a finite one, or leave it blank."
        rows = np.nan_to_num(given.reshape(len(self), -1), posinf=np.inf, neginf=-np.inf)
        largest = rows[np.arange(len(self)), np.abs(rows).argmax(axis=1)]
        self._refuse(np.abs(largest) > LARGEST, reason, largest)
        return frozen(given)


def node_prices(tree: Tree) -> dict[str, Floats]:
    """The tree's `buy` and `sell`, of those that any node has."""
    return {side: own for side in SIDES if (own := getattr(tree, side)) is not None}

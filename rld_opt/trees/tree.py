"""A scenario tree in flat arrays, checked when made."""

import os
from collections.abc import Sequence
from datetime import timedelta
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rld_opt.arrays import Flags, Floats, Ints, frozen
from rld_opt.arrays import sums as group_sums
from rld_opt.errors import InputError, located, suggest
from rld_opt.files.limits import MAX_TREE_NODES, check_limit
from rld_opt.probability.distributions import ROUNDING
from rld_opt.values import LARGEST, duration, is_list
from rld_opt.values import spell_duration as spell

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd


class Tree:
    """What may become known, and when. The root is the first market, its children the second.

    Each argument has an entry per node: the index of its `parent` (-1 at the root), its
    `probability` given that parent, the net `demand` at a leaf (a number, or a row with one per
    period), and optionally its own `buy` and `sell` price (NaN: the market's). `known_at` says
    when each level becomes known, from the start of the horizon.

    The attributes hold the nodes level by level, so that parents come first.
    """

    def __init__(
        self,
        *,
        parent: ArrayLike,
        probability: ArrayLike,
        demand: ArrayLike,
        buy: ArrayLike | None = None,
        sell: ArrayLike | None = None,
        names: Sequence[Any] | NDArray[Any] | None = None,
        known_at: Sequence[str | timedelta] | None = None,
        file: Path | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        count = len(parent) if is_list(parent) else 0  # type: ignore[arg-type]
        check_limit(count, MAX_TREE_NODES, "nodes", "Give the tree fewer branches.")
        self.file = file
        self.notes = tuple(notes)
        """The rows that reading `file` left out, with counts."""
        self._names = np.arange(count) if names is None else _distinct_names(names, count)
        self._labels: dict[str, Any] = {}
        """By name, the nodes of the graph that this tree came from, where they are not text."""
        links = self._checked_parents(_column("parent", parent, count))
        depth = self._depths(links)
        order = np.argsort(depth, kind="stable")
        place = np.empty(count + 1, np.intp)
        place[order], place[-1] = np.arange(count), -1
        self._names = self._names[order]
        self.parent: Ints = frozen(place[links[order]])
        self.levels: Ints = frozen(np.concatenate([[0], np.cumsum(np.bincount(depth))]))
        """Level k holds the nodes from `levels[k]` up to `levels[k + 1]`."""
        self.is_leaf: Flags = frozen(np.bincount(self.parent[1:], minlength=count) == 0)
        self.probability = self._checked_chances(_column("probability", probability, count)[order])
        self.demand = self._checked_demand(_column("demand", demand, count, table=True)[order])
        self.buy, self.sell = (
            None
            if prices is None
            else self._checked_prices(key, _column(key, prices, count)[order])
            for key, prices in (("buy", buy), ("sell", sell))
        )
        with located("known_at"):
            self.known_at = None if known_at is None else rising_times(known_at, self.depth + 1)

    @classmethod
    def read(
        cls, source: "str | os.PathLike[str] | pd.DataFrame", *, known_at: Any = None
    ) -> "Tree":
        """From a table of `node, parent, probability, demand`, in a file or a frame."""
        from rld_opt.trees.table import read_tree

        return read_tree(source, known_at)

    @classmethod
    def from_networkx(cls, graph: "nx.DiGraph[Any]", *, known_at: Any = None) -> "Tree":
        """From a graph whose nodes carry `demand`, and nodes or edges their `probability`."""
        from rld_opt.trees.graph import from_graph

        return from_graph(graph, known_at)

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
    ) -> "Tree":
        """By clustering `paths` of net demand: a row for each, or a column if a frame has times.

        A level splits each node into at most `branches`, on the periods seen by its `known_at`.
        A period lasts `period` (default: the frame's step, or 1h), and is seen `delay` after it
        ends. The mean of every period is kept.
        """
        from rld_opt.trees.paths import from_paths

        return from_paths(paths, known_at, branches, period, probabilities, delay)

    def to_networkx(self) -> "nx.DiGraph[Any]":
        from rld_opt.trees.graph import to_graph

        return to_graph(self)

    def to_frame(self) -> "pd.DataFrame":
        """The table that `read` takes."""
        from rld_opt.trees.table import tree_frame

        return tree_frame(self)

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some arguments changed. Arrays follow the attributes' order."""
        keys = ("parent", "probability", "demand", "buy", "sell", "known_at", "file", "notes")
        own: dict[str, Any] = {key: getattr(self, key) for key in keys}
        return type(self)(**{**own, "names": self._names, **changes})

    def __len__(self) -> int:
        return self.parent.size

    @property
    def depth(self) -> int:
        """The number of levels below the root."""
        return self.levels.size - 2

    def level(self, depth: int) -> slice:
        return slice(int(self.levels[depth]), int(self.levels[depth + 1]))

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
            and self.known_at == other.known_at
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
        self._refuse(absent, "its parent {:g} is not the index of a node. Mend it.", given)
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
        outside = (given < 0) | (given > 1 + ROUNDING)
        self._refuse(outside, "its probability is {:g}. Give a number from 0 to 1.", given)
        self._refuse(given[:1] < 1 - ROUNDING, "the root's probability is {:g}. Give 1.", given)
        sums = group_sums(self.parent[1:], given[1:], given.size)
        self._refuse(
            ~self.is_leaf & (np.abs(sums - 1) > ROUNDING * (1 + 1e-9)),
            "its children's probabilities sum to {:g}. Each is conditional on the parent, so "
            "make them sum to 1.",
            sums,
        )
        # Sums that are 1 to the last digits stay as they are, so a saved tree reads back equal.
        sums[np.abs(sums - 1) < 1e-14] = 1
        return frozen(np.concatenate([[1.0], given[1:] / sums[self.parent[1:]]]))

    def _checked_demand(self, given: Floats) -> Floats:
        given = given.reshape(len(self), -1)
        unusable = ~(np.abs(given) <= LARGEST).all(axis=1) | (given.size == 0)
        self._refuse(self.is_leaf & unusable, "a leaf needs a finite demand for every period.")
        return frozen(given)

    def _checked_prices(self, key: str, given: Floats) -> Floats | None:
        reason = f"its {key} price is {{:g}}. Give a finite one, or leave it blank."
        self._refuse(np.abs(given) > LARGEST, reason, given)
        return None if np.isnan(given).all() else frozen(given)


def _column(key: str, values: Any, count: int, *, table: bool = False) -> Floats:
    try:
        if table and isinstance(values, list | tuple) and any(map(is_list, values)):
            periods = max(len(row) for row in values if is_list(row))
            values = [row if is_list(row) else [row] * periods for row in values]
        column = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{key}: give numbers, and equally many for each node.") from None
    if not count or column.ndim not in (1, 1 + table) or len(column) != count:
        raise InputError(f"{key}: give a list with one entry for each node, as parent has.")
    return column


def _distinct_names(names: Any, count: int) -> NDArray[Any]:
    typed = isinstance(names, np.ndarray) and names.dtype.kind in "iuUT"
    given = names if typed else np.array(list(map(str, names)), np.dtypes.StringDType())
    if len(given) != count:
        raise InputError(f"names: there are {len(given)} for {count} nodes. Give one for each.")
    seen = given.tolist()
    if len(set(seen)) < count:
        ranked = np.sort(given)
        twice = ranked[1:][ranked[1:] == ranked[:-1]][0]
        raise InputError(f'node "{twice}" appears twice. Give each node its own name.')
    return np.asarray(given)


def rising_times(known_at: Any, levels: int) -> tuple[timedelta, ...]:
    times = tuple(map(duration, known_at if is_list(known_at) else [known_at]))
    if len(times) != levels:
        raise InputError(
            f"there are {len(times)} times for {levels} levels. Give one for each, the root first."
        )
    for before, after in pairwise(times):
        if after <= before:
            raise InputError(f"{spell(after)} follows {spell(before)}. Make the times rise.")
    return times

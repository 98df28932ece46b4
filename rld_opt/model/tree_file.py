"""Trees as tables of `node, parent, probability, demand`."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rld_opt.errors import InputError, located, suggest
from rld_opt.files.table import Table, read_table
from rld_opt.model.tree import Tree

if TYPE_CHECKING:
    import pandas as pd


def read_tree(source: Any, known_at: Any) -> Tree:
    if isinstance(source, Tree):
        return source if known_at is None else source.replace(known_at=known_at)
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "columns"):
        raise InputError(f"tree: {source!r:.60} is not a file. Give a path in quotes.")
    table = read_table(source, columns=["node", "parent", "probability"])
    names, parents = table.text("node").tolist(), table.text("parent").tolist()
    if "" in names:
        raise table.fault(names.index(""), "node", "the node has no name. Give it one.")
    index = {name: row for row, name in enumerate(names)} | {"": -1}
    parent = np.array([index.get(name, -2) for name in parents])
    for row in np.flatnonzero(parent == -2)[:1]:
        reason = f'"{names[row]}" is an orphan: there is no node "{parents[row]}".'
        raise table.fault(row, "parent", f"{reason} {suggest(parents[row], names[:999])}")
    demand = np.column_stack([table.numbers(column) for column in _demand_columns(table)])
    prices = {side: table.numbers(side) for side in ("buy", "sell") if table.has(side)}
    probability = table.numbers("probability")
    with located(table.name):
        return Tree(
            parent=parent,
            probability=probability,
            demand=demand,
            buy=prices.get("buy"),
            sell=prices.get("sell"),
            names=table.text("node"),
            known_at=known_at,
            file=Path(source) if isinstance(source, str | os.PathLike) else None,
        )


def _demand_columns(table: Table) -> list[str]:
    matches = (re.fullmatch(r"demand[\s_]*(\d+)", name.strip(), re.I) for name in table.columns)
    numbered = {int(match[1]): match.string for match in matches if match}
    if not numbered:
        return ["demand"]
    if table.has("demand") or sorted(numbered) != list(range(1, len(numbered) + 1)):
        raise InputError(
            f"{table.name}: the demand columns are not one per period. Give either one column "
            '"demand", or "demand_1", "demand_2" and so on with none left out.'
        )
    return [numbered[period] for period in sorted(numbered)]


def tree_frame(tree: Tree) -> "pd.DataFrame":
    import pandas as pd

    names, periods = tree.names.astype(object), tree.demand.shape[1]
    columns = {
        "node": names,
        "parent": np.where(tree.parent < 0, "", names[tree.parent]),
        "probability": tree.probability,
        **{side: prices for side in ("buy", "sell") if (prices := getattr(tree, side)) is not None},
    }
    headers = [f"demand_{period + 1}" for period in range(periods)] if periods > 1 else ["demand"]
    return pd.concat([pd.DataFrame(columns), pd.DataFrame(tree.demand, columns=headers)], axis=1)

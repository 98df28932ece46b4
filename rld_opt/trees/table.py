"""Trees as tables of `node, parent, probability, demand`."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rld_opt.arrays import Ints
from rld_opt.errors import InputError, located, suggest
from rld_opt.files.cells import Texts, chunks, comparable, distinct, fold
from rld_opt.files.numbers import are_numbers, is_missing, is_total
from rld_opt.files.table import Table, read_table
from rld_opt.trees.tree import Tree

if TYPE_CHECKING:
    import pandas as pd

_NONE, _UNKNOWN = -1, -2


def read_tree(source: Any, known_at: Any) -> Tree:
    if isinstance(source, Tree):
        return source if known_at is None else source.replace(known_at=known_at)
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "columns"):
        raise InputError(f"tree: {source!r:.60} is not a file. Give a path in quotes.")
    table = read_table(source, columns=["node", "parent", "probability"])
    demands = demand_columns(table)
    sides = _price_columns(table)
    table, parent = _linked(table, ["probability", *demands])
    demand = np.column_stack([table.numbers(column) for column in demands])
    prices = {side: table.numbers(side) for side in sides}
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
            notes=[f"{Path(table.name).name}: {note}." for note in table.notes],
        )


def _linked(table: Table, values: list[str]) -> tuple[Table, Ints]:
    """The rows that are nodes, and the position among them of each one's parent, or -1."""
    names, parents = table.text("node"), table.text("parent")
    parent = _positions(parents, names)
    loose = (parent < 0) & (np.bincount(parent[parent >= 0], minlength=len(table)) == 0)
    if loose.any() and not loose.all():
        rows = table.take(loose)
        valued = np.any([are_numbers(rows.text(column)) for column in values], axis=0)
        loose[loose] = list(map(_is_margin, names[loose], parent[loose] == _NONE, valued))
        table = table.take(~loose, "titles, units, totals or footers, which are no nodes")
        names, parents, parent = names[~loose], parents[~loose], parent[~loose]
        parent = np.where(parent < 0, parent, (np.cumsum(~loose) - 1)[np.maximum(parent, 0)])
    for row in np.flatnonzero(names == "")[:1]:
        raise table.fault(row, "node", "the node has no name. Give it one.")
    for row in np.flatnonzero(parent == _UNKNOWN)[:1]:
        reason = f'"{names[row]}" is an orphan: there is no node "{parents[row]}".'
        raise table.fault(row, "parent", f"{reason} {suggest(parents[row], names[:999])}")
    return table, parent


def _is_margin(name: str, parentless: bool, valued: bool) -> bool:
    """Whether a row that hangs on no node and has no children is a total, units or a remark."""
    if valued:
        return parentless and is_total(name)
    # A comma in a sentence spills its rest into the next columns.
    return parentless or len(name.split()) != 1


def _positions(parents: Texts, names: Texts) -> Ints:
    """Where each parent is among `names`. Failing an exact match, "N1" is "n1" and "2.0" is "2"."""
    wanted, which = distinct(parents)
    found = dict.fromkeys(wanted, _UNKNOWN)
    for part in chunks(len(names)):
        rows = enumerate(names[part].tolist(), part.start)
        found.update((name, row) for row, name in rows if name in found)
    found[""] = _NONE
    lost = [name for name in wanted if found[name] == _UNKNOWN]
    found.update((name, _NONE) for name in lost if is_missing(name) or comparable(name) == -1)
    if lost := [name for name in lost if found[name] == _UNKNOWN]:
        alike: dict[str | float, int] = {}
        for row, key in enumerate(map(comparable, names.tolist())):
            alike[key] = _UNKNOWN if key in alike else row
        found.update((name, alike.get(comparable(name), _UNKNOWN)) for name in lost)
    return np.array([found[name] for name in wanted], dtype=np.intp)[which]


def _price_columns(table: Table) -> list[str]:
    """A column that looks like a price must not be passed over, as any other may be."""
    for side in ("buy", "sell"):
        near = [name for name in table.columns if fold(name).startswith(side[:3])]
        if near and not table.has(side):
            raise InputError(
                f'{table.name}: column "{near[0]}" would not be read. Name it "{side}" if it holds '
                "that price, or else remove it."
            )
    return [side for side in ("buy", "sell") if table.has(side)]


def demand_columns(table: Table) -> list[str]:
    matches = ((re.fullmatch(r"demand[-.]?(\d{1,9})", fold(name)), name) for name in table.columns)
    numbered = {int(match[1]): name for match, name in matches if match}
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

"""Trees as tables of `node, parent, probability, demand`."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints, sums
from rld_opt.errors import InputError, suggest
from rld_opt.files.cells import Texts, chunks, comparable, distinct, fold
from rld_opt.files.numbers import are_numbers, is_missing, is_total
from rld_opt.files.table import Table, read_table
from rld_opt.trees.arguments import SIDES, Arguments
from rld_opt.trees.sample import Sample

if TYPE_CHECKING:
    import pandas as pd

_NONE, _UNKNOWN = -1, -2
_PATH = "clustered_path"
"""The column that marks a row as one of the paths that the leaves stand for, and not a node."""


def read_tree(source: Any) -> tuple[Arguments, str]:
    """The tree in a file or a frame, and the name to put before a message about it."""
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "columns"):
        raise InputError(f"tree: {source!r:.60} is not a file. Give a path in quotes.")
    table = read_table(source, columns=["node", "parent", "probability"])
    buses, demands = _bus_columns(table)
    demands = demands or demand_columns(table)
    table, parent = _linked(table, ["probability", *demands])
    rows = {
        "parent": parent,
        "probability": table.numbers("probability"),
        "demand": np.column_stack([table.numbers(column) for column in demands]),
        "names": table.text("node"),
        **read_prices(table),
    }
    if table.has(_PATH):
        rows = _with_sample(table, rows, table.numbers(_PATH) == 1)
    return {**rows, **origin(table, source), "buses": buses}, table.name


def origin(table: Table, source: Any) -> Arguments:
    """The file that a table came from, and what reading it left out."""
    return {
        "file": Path(source) if isinstance(source, str | os.PathLike) else None,
        "notes": [f"{Path(table.name).name}: {note}." for note in table.notes],
    }


def _with_sample(table: Table, rows: Arguments, is_path: Flags) -> Arguments:
    """`rows`, with those that are paths set apart from the nodes."""
    parent, weighted = rows["parent"], rows["probability"] * rows["demand"].sum(axis=1)
    below = np.isin(parent, parent[is_path]) & (parent >= 0)
    gap = sums(parent[below], np.where(is_path, weighted, -weighted)[below])
    if not np.abs(gap).max(initial=0) <= 1e-9 * np.nansum(np.abs(rows["demand"][below])):
        raise InputError(
            f'{table.name}: the rows marked in "{_PATH}" no longer have the mean of the leaves '
            "that were clustered from them. Remove those rows."
        )
    parent = np.append(np.cumsum(~is_path) - 1, -1)[parent]
    sample = Sample(parent[is_path], rows["probability"][is_path], rows["demand"][is_path])
    nodes = {key: column[~is_path] for key, column in {**rows, "parent": parent}.items()}
    return {**nodes, "sample": sample if is_path.any() else None}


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


def numbered_columns(table: Table, stem: str) -> list[str]:
    """The columns `stem`_1, `stem`_2 and so on, in that order."""
    found = [(re.fullmatch(rf"{stem}[-.]?(\d{{1,9}})", fold(name)), name) for name in table.columns]
    numbered = {int(match[1]): name for match, name in found if match}
    if sorted(numbered) != list(range(1, len(numbered) + 1)):
        raise InputError(
            f"{table.name}: the {stem} columns are not one per period or block. Give either one "
            f'column "{stem}", or "{stem}_1", "{stem}_2" and so on with none left out.'
        )
    return [numbered[number] for number in sorted(numbered)]


def demand_columns(table: Table) -> list[str]:
    numbered = numbered_columns(table, "demand")
    if numbered and table.has("demand"):
        raise InputError(
            f"{table.name}: the demand columns are not one per period. Give either one column "
            '"demand", or "demand_1", "demand_2" and so on.'
        )
    return numbered or ["demand"]


def _bus_columns(table: Table) -> tuple[list[int], list[str]]:
    """The buses, and bus by bus their columns: `bus_14`, or `bus_14_1`, `bus_14_2` and so on."""
    pattern = r"bus[-_ .]*(\d{1,9})(?:[-_ .]+(\d{1,9}))?"
    found = [(re.fullmatch(pattern, name.strip().casefold()), name) for name in table.columns]
    named = [((int(match[1]), int(match[2] or 0)), name) for match, name in found if match]
    buses = list(dict.fromkeys(bus for (bus, _), _ in named))
    last = max((period for (_, period), _ in named), default=0)
    wanted = [
        (bus, period) for bus in buses for period in range(min(last, 1), min(last, len(named)) + 1)
    ]
    if sorted(key for key, _ in named) != sorted(wanted):
        raise InputError(
            f'{table.name}: give each bus one column, as "bus_14", or else each bus one for every '
            'period, as "bus_14_1", "bus_14_2" and so on.'
        )
    if buses and (table.has("demand") or numbered_columns(table, "demand")):
        raise InputError(
            f'{table.name}: "{named[0][1]}" gives demand by bus, in place of "demand". Keep one.'
        )
    return buses, list(map(dict(named).__getitem__, wanted))


def read_prices(table: Table) -> dict[str, Floats]:
    """For each side that has any: a price for each row, or one for each row and block."""
    prices = {}
    for side in SIDES:
        if blocks := numbered_columns(table, side):
            prices[side] = _by_block(table, side, blocks)
        elif table.has(side):
            prices[side] = table.numbers(side)
        # A column that looks like a price must not be passed over, as any other may be.
        elif near := [name for name in table.columns if fold(name).startswith(side[:3])]:
            raise InputError(
                f'{table.name}: column "{near[0]}" would not be read. Name it "{side}" if it holds '
                "that price, or else remove it."
            )
    return prices


def _by_block(table: Table, side: str, blocks: list[str]) -> Floats:
    prices = np.column_stack([table.numbers(column) for column in blocks])
    if not table.has(side):
        return prices
    single = table.numbers(side)
    for row in np.flatnonzero(~np.isnan(single) & ~np.isnan(prices).all(axis=1))[:1]:
        raise table.fault(row, side, "this row has prices by block too. Keep one of the two.")
    # In a single column, a price for every block would read as that of the first.
    prices = np.pad(prices, [(0, 0), (0, int(len(blocks) == 1))], constant_values=np.nan)
    return np.where(np.isnan(single)[:, None], prices, single[:, None])


def as_frame(tree: Arguments) -> "pd.DataFrame":
    """The nodes, and below them the paths of the tree's sample if it has one."""
    import pandas as pd

    names, sample = tree["names"].astype(object), tree["sample"]
    nodes = {"node": names, "parent": np.where(tree["parent"] < 0, "", names[tree["parent"]])}
    for key in ("probability", *SIDES):
        nodes |= _columns(key, tree[key])
    demands = [f"bus_{bus}" for bus in tree["buses"]] or ["demand"]
    for key, rows in zip(demands, np.hsplit(tree["demand"], len(demands)), strict=True):
        nodes |= _columns(key, rows)
    if sample is None or sample.errors:
        return pd.DataFrame(nodes)
    paths = {
        "node": [f"path {number + 1}" for number in range(sample.parent.size)],
        "parent": names[sample.parent],
        "probability": sample.probability,
        **_columns("demand", sample.demand),
        _PATH: 1,
    }
    return pd.concat([pd.DataFrame(nodes), pd.DataFrame(paths)], ignore_index=True)


def _columns(key: str, values: Floats | None) -> dict[str, Floats]:
    if values is None:
        return {}
    if values.ndim == 1 or (key not in SIDES and values.shape[1] == 1):
        return {key: values.ravel()}
    return {f"{key}_{number}": column for number, column in enumerate(values.T, 1)}

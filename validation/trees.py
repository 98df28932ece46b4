"""How close the default trees come to the closed form, and their size (docs/timed-trees.md)."""

from __future__ import annotations

import sys
from collections.abc import Sequence

import rld_opt as rld
from rld_opt.solving.prepare import prepared_to_cut
from validation.common import Run, table

FILE = "elia/net_demand_2022.csv"
DAY = "2022-09-01T00:00+02:00"
CLOSE = 0.005
SIZED = [2, 8], [2] * 8 + [6]


def cut_trees(run: Run) -> str:
    rows = []
    for name in ("three_markets", "example_2a", "four_markets_day"):
        both = rld.compare(rld.load(name))
        run.claim(f"{name}: the solvers agree", both.agree)
        run.close(f"{name}: the default tree's error", both.tree_loss, 0, within=CLOSE)
        rows.append([f"`{name}`", f"{both.nodes:,}", f"{both.tree_loss:+.3%}"])
    return table(["Model", "Nodes", "Cost above the closed form's"], rows)


def error_of(model: rld.Model, branches) -> tuple[float, int]:
    """Of the tree that `model` gets once it has a store, and that tree's nodes."""
    on_tree = prepared_to_cut(model.replace(storage=rld.Storage(energy=1)), branches)[0]
    cost = rld.solve(on_tree.replace(storage=None)).expected_cost
    return cost / rld.solve(model).expected_cost - 1, len(on_tree.demand)


def past_errors(run: Run) -> str:
    two, three = (rld.load(name, data=run.data) for name in ("belgium_battery", "belgium_history"))
    three = three.replace(markets=[market.replace(block="1h") for market in three.markets])
    days, rows = [model.replace(start=DAY, storage=None) for model in (two, three)], []
    for branches in [None] if run.quick else [None, *SIZED]:
        found = [error_of(day, branches) for day in days]
        if branches is None:
            for markets, (error, _) in enumerate(found, 2):
                run.close(
                    f"past errors, {markets} markets: the tree's error", error, 0, within=CLOSE
                )
        name = "The default" if branches is None else f"`{','.join(map(str, branches))}`"
        rows.append([name, *(f"{error:+.2%} on {nodes:,} nodes" for error, nodes in found)])
    return table(["Branches", "Two markets", "Three markets"], rows)


def main(argv: Sequence[str] | None = None) -> int:
    run = Run.from_arguments(__doc__, argv)
    run.write("timed-trees.md", "cut-trees", cut_trees(run))
    if run.has_data(FILE):
        run.write("timed-trees.md", "past-errors", past_errors(run))
    return run.finish()


if __name__ == "__main__":
    sys.exit(main())

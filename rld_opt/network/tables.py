"""A dispatch by generator, bus and line: the rows that matter most, and a frame of them all."""

from typing import TYPE_CHECKING, Any

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.network.dispatch import GridDispatch
from rld_opt.results.result import Table, figure, percent

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 10


def _elements(dispatch: GridDispatch) -> dict[str, dict[str, Any]]:
    """For each kind of element, its columns: by element, or by period and element."""
    problem, mean = dispatch.problem, dispatch.by_period
    case, span = problem.case, problem.outcomes.blocks_in_first
    units, lines, dc = case.generators, case.lines, case.dc_lines
    up, down = np.repeat(sum(dispatch.reserves[1:], 0 * dispatch.reserves[0]), span, axis=1)

    def ends(each: Any) -> dict[str, Ints]:
        return {"id": each.row, "bus": case.buses[each.start], "to_bus": case.buses[each.end]}

    return {
        "generator": {
            "id": units.row,
            "bus": case.buses[units.bus],
            "schedule": np.repeat(dispatch.outputs[0], span, axis=0),
            "output": mean(dispatch.outputs[-1][problem.outcomes.parent]),
            "reserve_up": up,
            "reserve_down": down,
        },
        "bus": {
            "id": case.buses,
            "bus": case.buses,
            "demand": mean(problem.demand),
            "nodal_price": mean(dispatch.price),
            "lolp": mean(dispatch.is_short),
            "shortfall": mean(dispatch.shortfall),
            "surplus": mean(dispatch.surplus),
        },
        "line": ends(lines) | {"flow": mean(dispatch.flow), "congestion": mean(dispatch.binds)},
        "dc_line": ends(dc) | {"flow": mean(dispatch.dc_flow)},
    }


def element_frame(dispatch: GridDispatch) -> "pd.DataFrame":
    import pandas as pd

    frames, periods = [], np.arange(dispatch.problem.periods)[:, None]
    for kind, columns in _elements(dispatch).items():
        if count := columns["id"].size:
            cells = {"element": kind, "period": periods, **columns}
            shape = periods.size, count
            frames.append(
                pd.DataFrame(
                    {key: np.broadcast_to(cell, shape).ravel() for key, cell in cells.items()}
                )
            )
    frame = pd.concat(frames, ignore_index=True)
    return frame.astype({"to_bus": "Int64"}) if "to_bus" in frame else frame


def operator_tables(dispatch: GridDispatch) -> list[Table]:
    """The largest generators, the dearest and cheapest buses, and the lines that bind."""
    unit, bus, line, _ = (
        {key: cells.mean(axis=0) if cells.ndim > 1 else cells for key, cells in columns.items()}
        for columns in _elements(dispatch).values()
    )
    over = ", mean of the periods" * (dispatch.problem.periods > 1)

    def table(title: str, order: Ints, chosen: str, columns: dict[str, Any]) -> Table:
        shown = order[:_MOST_ROWS]
        cut = f" ({chosen} of {order.size:,})" * (order.size > shown.size)
        rows = list(
            zip(*(np.asarray(cells)[shown].tolist() for cells in columns.values()), strict=True)
        )
        return Table(
            list(columns), [[str(cell) for cell in row] for row in rows], title + over + cut
        )

    def power(values: Floats) -> list[str]:
        return [figure(value, np.abs(unit["output"]).max() or 1) for value in values]

    by_price = np.lexsort((-bus["nodal_price"].round(6), bus["lolp"] == 0))
    if by_price.size > _MOST_ROWS:
        by_price = np.insert(by_price[:-2], _MOST_ROWS - 2, by_price[-2:])
    by_binding = np.argsort(-line["congestion"], kind="stable")[
        : np.count_nonzero(line["congestion"])
    ]
    tables = [
        table(
            "Generators, in MW",
            np.argsort(-np.maximum(unit["schedule"], unit["output"]).round(3), kind="stable"),
            "the largest",
            {
                "row": unit["id"],
                "bus": unit["bus"],
                "schedule": power(unit["schedule"]),
                "expected output": power(unit["output"]),
                "reserve up": power(unit["reserve_up"]),
                "reserve down": power(unit["reserve_down"]),
            },
        ),
        table(
            "Buses",
            by_price,
            "the most at risk, dearest and cheapest",
            {
                "bus": bus["id"],
                "net demand MW": power(bus["demand"]),
                "expected price": [
                    figure(price, np.abs(bus["nodal_price"]).max()) for price in bus["nodal_price"]
                ],
                "loss of load": list(map(percent, bus["lolp"].round(12))),
            },
        ),
        table(
            "Lines that bind",
            by_binding,
            "the likeliest",
            {
                "row": line["id"],
                "from": line["bus"],
                "to": line["to_bus"],
                "expected flow MW": power(line["flow"]),
                "chance": list(map(percent, line["congestion"].round(12))),
            },
        ),
    ]
    return [each for each in tables if each.rows]

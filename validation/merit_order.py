"""Compute the merit orders of models/rts_merit_order.toml, and check that file against them.

The generators are those of the RTS-GMLC test system (data: DOE/NREL/ALLIANCE). With --write, the
file's steps are replaced by the computed ones first.
"""

import re
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

import rld_opt as rld
from validation.common import MODELS, Run, parser

GENERATORS = "rts_gmlc/gen.csv"
MODEL = MODELS / "rts_merit_order.toml"
THERMAL_FUELS = ["Coal", "NG", "Nuclear", "Oil"]

Steps = list[tuple[float, float]]


def unit_steps(unit: pd.Series) -> pd.DataFrame:
    """The convex envelope of a unit's cost from zero to full output, as widths and prices.

    The MW up to minimum output burn the most fuel each, so the cost itself is not convex.
    """
    shares = unit.filter(like="Output_pct_").dropna().to_numpy(float)
    heat_rates = unit[["HR_avg_0", *(f"HR_incr_{k}" for k in range(1, shares.size))]]
    widths = unit["PMax MW"] * np.diff(shares, prepend=0)
    # A heat rate is in BTU per kWh, which is a thousandth of an MMBTU per MWh.
    prices = heat_rates.to_numpy(float) / 1000 * unit["Fuel Price $/MMBTU"] + unit["VOM"]
    return pd.DataFrame({"width": widths, "price": isotonic_regression(prices, weights=widths).x})


def merit_order(units: pd.DataFrame) -> Steps:
    """The units' steps, cheapest first, to the cent and to a tenth of a MW."""
    steps = pd.concat(unit_steps(unit) for _, unit in units.iterrows())
    widths = steps.groupby(steps["price"].round(2))["width"].sum()
    # Rounding the running total keeps the fleet's capacity.
    rounded = np.diff(widths.cumsum().round(1), prepend=0).round(1)
    return list(zip(rounded.tolist(), widths.index.tolist(), strict=True))


def fleets(generators: Path) -> dict[str, pd.DataFrame]:
    """The thermal units of each market: those that start from cold within an hour can wait."""
    units = pd.read_csv(generators).query("Fuel in @THERMAL_FUELS")
    quick = units["Start Time Cold Hr"] <= 1
    return {"day-ahead": units[~quick], "hour-ahead": units[quick]}


def write_steps(path: Path, orders: Sequence[Steps]) -> None:
    """Replace the lists of steps in a model file, in order."""

    def spelt(steps: Steps) -> str:
        cells = [f"[{width:g}, {price:.2f}]," for width, price in steps]
        lines = ("    " + " ".join(cells[at : at + 5]) for at in range(0, len(cells), 5))
        return "\n".join(["buy.steps = [", *lines, "]"])

    lists = map(spelt, orders)
    text = path.read_text(encoding="utf-8")
    text = re.sub(r"(?ms)^buy\.steps = \[$.*?^\]$", lambda _: next(lists), text)
    path.write_text(text, encoding="utf-8")


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser(__doc__)
    arguments.add_argument("--model", type=Path, default=MODEL, help="the model file to check")
    arguments.add_argument("--write", action="store_true", help="put the computed steps into it")
    given = arguments.parse_args(argv)
    run = Run(quick=given.quick, data=given.data)
    if not run.has_data(GENERATORS):
        return run.finish()

    units = fleets(run.data / GENERATORS)
    orders = {name: merit_order(fleet) for name, fleet in units.items()}
    if given.write:
        write_steps(given.model, list(orders.values()))
    offers = {market.name: market.buy for market in rld.load(given.model).markets}
    for name, steps in orders.items():
        statement = f"{name}: the file has the {len(steps)} steps of {len(units[name])} units"
        run.claim(statement, offers[name].steps == tuple(steps))
        offered = sum(width for width, _ in offers[name].steps)
        run.close(f"{name}: MW offered", offered, units[name]["PMax MW"].sum(), within=0.05)
    return run.finish()


if __name__ == "__main__":
    sys.exit(main())

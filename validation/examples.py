"""Run the three worked examples as their pages print them, and write their tables and pictures."""

import sys
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import rld_opt as rld
from rld_opt.results.result import Table
from validation import wind_farm
from validation.common import DOCS, MODELS, Run, table
from validation.pages import run_python


def shown(result: Table | pd.DataFrame) -> str:
    """A table of a result, or a frame, in Markdown."""
    if isinstance(result, Table):
        return table(result.header, result.rows)
    rows = [[key, *(f"{cell:z,.1f}" for cell in row)] for key, row in result.iterrows()]
    return table([result.index.name, *result.columns], rows)


def fitted(axes: Axes) -> Figure:
    """The figure with room for its labels, which a notebook makes by itself."""
    axes.figure.tight_layout()
    return axes.figure


def model_file(name: str) -> str:
    """A bundled model in Markdown, without its opening comment and its title."""
    text = (MODELS / f"{name}.toml").read_text(encoding="utf-8")
    keys = text.split("\nname = ", 1)[1].split("\n", 1)[1]
    return f"```toml\n{keys.strip()}\n```"


def trader(run: Run) -> None:
    page, csv = "wind-trader.md", wind_farm.as_csv(wind_farm.record())
    if not run.quick:
        (MODELS / "wind_farm.csv").write_text(csv, encoding="utf-8")
    bundled = (MODELS / "wind_farm.csv").read_text(encoding="utf-8")
    run.claim("the bundled record is the seeded one", bundled == csv)
    lines = csv.splitlines()
    run.write(page, "file", "\n".join(["```text", *lines[:3], "...", *lines[-2:], "```"]))
    run.write(page, "model", model_file("wind_farm"))

    names = run_python(DOCS / page)
    backtest, bid = names["backtest"], names["bid"]
    summary = backtest.summary()
    run.claim("the gain on the made-up record is clear of zero", backtest.saving.low > 0)
    run.write(page, "backtest", f"> {summary.headline}\n\n{shown(summary.tables[0])}")
    extra = bid["sell"] - bid["forecast"]
    run.claim("the farm holds back in both peaks", (extra[["08:00", "19:00"]] < 0).all())
    run.claim("and sells more at night and at noon", (extra[["02:00", "13:00"]] > 0).all())
    run.write(page, "bid", shown(bid.loc[["02:00", "08:00", "13:00", "19:00"]]))
    run.save("example-wind.png", fitted(names["axes"]))


def operator(run: Run) -> None:
    page = "network-reserve.md"
    names = run_python(DOCS / page)
    solution, reserve, upward = names["solution"], names["reserve"], names["upward"]
    run.claim("both network solvers agree", rld.compare(names["model"]).agree)
    run.claim("the line from bus 2 to bus 6 is nearly always full", solution.congestion[5] > 0.9)
    run.claim("hydro holds all the upward reserve that it may", np.isclose(reserve["up"][2], 60))
    run.claim("the gas turbine holds some", reserve["up"][4] > 1)
    run.claim("but none at a shortfall cost of 300", np.isclose(upward["generator 4"][300], 0))
    run.write(page, "model", model_file("six_buses"))
    run.write(page, "reserve", f"> {solution.summary().headline}\n\n{shown(reserve)}")
    run.write(page, "upward", shown(upward))


def researcher(run: Run) -> None:
    page = "own-constraint.md"
    names = run_python(DOCS / page)
    model, study, tonnes = names["model"], names["study"], names["tonnes"]
    for cap, row in study.iterrows():
        # By duality, a tax at the cap's dual costs what the cap does, plus the tax on the cap.
        tax = row["carbon price"]
        markets = [m.replace(buy=m.buy.price + tax * tonnes[m.name]) for m in model.markets]
        taxed = rld.compare(model.replace(markets=markets), branches=8).threshold.expected_cost
        run.close(f"the cost under a cap of {cap}", row["cost"], taxed - tax * cap, within=1e-4)
    run.write(page, "study", shown(study))
    run.save("example-constraint.png", fitted(names["axes"][0]))


def main(argv: Sequence[str] | None = None) -> int:
    run = Run.from_arguments(__doc__, argv)
    for example in (trader, operator, researcher):
        example(run)
    return run.finish()


if __name__ == "__main__":
    sys.exit(main())

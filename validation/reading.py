"""How long a history takes to read: one year of quarter-hours against ten."""

from __future__ import annotations

import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import rld_opt as rld
from rld_opt.history.record import read_record
from validation.common import Run, table

ZONE = "Europe/Berlin"
YEAR = 365 * 96


def write_files(folder: Path, rows: int) -> tuple[dict[str, rld.History], np.ndarray]:
    """The same load in three layouts, and that load."""
    times = pd.date_range("2014-01-01", periods=rows, freq="15min", tz=ZONE)
    load = np.random.default_rng(0).uniform(5000, 12000, (2, rows)).round(2)
    local = pd.Series(np.datetime_as_string(times.tz_localize(None).to_numpy(), "m"))
    day = local.str[:10]
    layouts = {
        "UTC stamps": {"t": np.datetime_as_string(times.tz_convert(None).to_numpy(), "m", "UTC")},
        "Local date and time, decimal commas": {"d": day, "t": local.str[11:]},
        "Date and numbered period": {"d": day, "t": day.groupby(day).cumcount() + 1},
    }
    entries = {}
    for number, (name, columns) in enumerate(layouts.items()):
        path = folder / f"{rows}-{number}.csv"
        marks = {"sep": ";", "decimal": ","} if "commas" in name else {}
        pd.DataFrame({**columns, "a": load[0], "f": load[1]}).to_csv(path, index=False, **marks)
        keys = {"time": list(columns), "timezone": ZONE, "actual": "a", "forecasts": ["f"]}
        entries[name] = rld.History(path, **keys)
    return entries, load[0]


def read(entry: rld.History) -> np.ndarray:
    market = rld.Market("day-ahead", lead="24h", block="15min", buy=50)
    model = rld.Model(markets=[market], history=[entry], penalty=rld.Penalty(shortfall=1000))
    return read_record(model).actual


def seconds(work: Callable[[], object], rounds: int) -> float:
    """The least processor time of several rounds."""
    spent = []
    for _ in range(rounds):
        start = time.process_time()
        work()
        spent.append(time.process_time() - start)
    return min(spent)


def main(argv: Sequence[str] | None = None) -> int:
    run = Run.from_arguments(__doc__, argv)
    rows = YEAR // 5 if run.quick else YEAR
    lines = []
    with tempfile.TemporaryDirectory() as folder:
        small, _ = write_files(Path(folder), rows)
        large, load = write_files(Path(folder), 10 * rows)
        for name, entry in large.items():
            run.claim(f"{name}: every value is in its place", np.array_equal(read(entry), load))
            one = seconds(partial(read, small[name]), 5)
            ten = seconds(partial(read, entry), 1 if run.quick else 3)
            run.claim(f"{name}: ten times the rows take {ten / one:.1f} times", ten < 16 * one)
            lines.append([name, f"{one:.2f} s", f"{ten:.2f} s", f"{ten / one:.1f}"])
    run.write("data-files.md", "reading", table(["Layout", "1 year", "10 years", "Ratio"], lines))
    return run.finish()


if __name__ == "__main__":
    sys.exit(main())

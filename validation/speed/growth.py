"""What ten times the input costs in time and in memory, from the files on."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import rld_opt as rld
from validation.common import Run, table
from validation.speed.contestants import random_problem
from validation.speed.timing import Work, duration, race, short

ABOUT_LINEAR = 16
"""The most that ten times the input may cost. A sort adds its logarithm, and caches run out."""


def _solve(path: Path) -> Work:
    return Work(lambda _: rld.solve(rld.load(path)).expected_cost)


def _markets(path: Path, times: int) -> Work:
    count = 4 * times
    markets = [
        rld.Market(f"m{at}", lead=f"{count - at}h", buy=52 + 20 * at / count) for at in range(count)
    ]
    demand = rld.Forecast(1000, error_std=170 * np.sqrt(1 - np.arange(count) / count))
    rld.Model(markets=markets, demand=demand, penalty={"shortfall": 1000}).save(path)
    return _solve(path)


def _periods(path: Path, times: int) -> Work:
    day = rld.load("four_markets_day")
    forecast = np.concatenate(
        [np.array(day.demand.forecast) * (1 + at / 50) for at in range(times)]
    )
    day.replace(demand=day.demand.replace(forecast=forecast)).save(path)
    return _solve(path)


def _history_rows(path: Path, times: int) -> Work:
    moments = pd.date_range("2015-01-01", periods=17_520 * times, freq="15min", tz="UTC")
    errors = np.random.default_rng(0).normal(0, [[400], [150]], (2, moments.size))
    columns = {"early": 7000.0, "late": 7000 + errors[0], "actual": 7000 + errors.sum(axis=0)}
    pd.DataFrame(columns, moments).round(2).to_csv(path.with_suffix(".csv"), index_label="time")
    rld.Model(
        markets=[
            rld.Market("early", lead="6h", block="15min", buy=52, sell=44),
            rld.Market("late", lead="1h", block="15min", buy=60, sell=35),
        ],
        penalty={"shortfall": 1000},
        history=rld.History(
            path.with_suffix(".csv"), time="time", actual="actual", forecasts=["early", "late"]
        ),
    ).save(path)
    return Work(lambda _: rld.backtest(rld.load(path), test_from=moments[moments.size // 3]))


def _tree_nodes(path: Path, times: int) -> Work:
    random_problem(*{1: (46, 46, 47), 10: (100, 100, 100)}[times]).model().save(path)
    return _solve(path)


INPUTS: dict[str, Callable[[Path, int], Work]] = {
    "4 to 40 markets": _markets,
    "1,440 to 14,400 periods": _periods,
    "17,520 to 175,200 history rows, backtested": _history_rows,
    "0.1 to 1 million tree nodes": _tree_nodes,
}


def measure(run: Run, folder: Path, rounds: int) -> str:
    rows = []
    for at, (name, make) in enumerate(INPUTS.items()):
        usual, large = (make(folder / f"model-{at}-{times}.toml", times) for times in (1, 10))
        usual.timed()
        timings = race(rounds, usual=usual, large=large)
        slower = timings["large"].over(timings["usual"])
        peaks = usual.peak_bytes(), large.peak_bytes()
        larger = peaks[1] / peaks[0]
        run.claim(
            f"{name}: {slower} times the time, {short(larger)} times the memory",
            max(slower.median, larger) <= ABOUT_LINEAR,
        )
        memory = f"{short(peaks[1] / 1e6)} MB"
        rows.append((name, duration(timings["large"].median), slower, memory, short(larger)))
    return table(["Input", "Time", "Times as long", "Peak memory", "Times as much"], rows)

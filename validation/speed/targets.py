"""Each promise on speed, as a ratio to a baseline that is timed in the same rounds."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import rld_opt as rld
from validation.common import Run
from validation.speed.contestants import Problem, plain_highs, plain_matrix, random_problem
from validation.speed.timing import Ratio, Timing, Work, race, short

PATHS = 1_000_000


class Row(NamedTuple):
    work: str
    timing: Timing
    ratio: Ratio
    unit: str
    """What the ratio counts."""
    at_least: float = 0
    at_most: float = np.inf
    memory: str = ""


def by_highs(problem: Problem) -> Work:
    return Work(plain_highs, lambda: plain_matrix(problem))


def by_rld(problem: Problem, method: str, batch: int = 1) -> Work:
    return Work(lambda model: rld.solve(model, method=method).expected_cost, problem.model, batch)


def agree(run: Run, leaves: int, timings: dict[str, Timing]) -> None:
    costs = [timing.answer for timing in timings.values()]
    spread = np.ptp(costs) / abs(costs[0])
    run.claim(f"{', '.join(timings)} agree on {leaves:,} leaves, to {spread:.1e}", spread <= 1e-9)


def _megabytes(work: Work) -> str:
    return f"{short(work.peak_bytes() / 1e6)} MB"


def _bytes_each(run: Run, work: Work, count: int, thing: str, most: int) -> str:
    each = f"{(peak := work.peak_bytes() / count):.0f} bytes a {thing}"
    run.claim(f"{each} at peak, at most {most}", peak <= most)
    return each


def on_trees(run: Run, rounds: int) -> Iterator[Row]:
    usual, large = random_problem(46, 46, 47), random_problem(100, 100, 100)
    works = {
        "plain HiGHS": by_highs(usual),
        "threshold": by_rld(usual, "threshold", batch=9),
        "lp": by_rld(usual, "lp"),
        "large": by_rld(large, "threshold", batch=3),
        "sort": Work(np.argsort, lambda: usual.forecast[-usual.leaves :], batch=9),
    }
    timings = race(rounds, **works)
    highs, threshold, lp, million, sort = timings.values()
    agree(run, usual.leaves, {name: timings[name] for name in ("plain HiGHS", "threshold", "lp")})
    yield Row(
        "Threshold solver, 46 x 46 x 47 leaves",
        threshold,
        highs.over(threshold),
        "times as fast as plain HiGHS",
        at_least=100,
        memory=_megabytes(works["threshold"]),
    )
    yield Row(
        "One sort of those leaves: its limit",
        sort,
        highs.over(sort),
        "times as fast as plain HiGHS",
    )
    yield Row(
        "Threshold solver, 100 x 100 x 100 leaves",
        million,
        million.over(threshold),
        "times as long as on 46 x 46 x 47",
        at_most=20,
        memory=_bytes_each(run, works["large"], large.leaves, "leaf", 300),
    )
    yield Row(
        '`method="lp"`, 46 x 46 x 47 leaves',
        lp,
        lp.over(highs),
        "times as long as plain HiGHS",
        at_most=2,
        memory=_megabytes(works["lp"]),
    )


def against_b(run: Run, rounds: int) -> Iterator[Row]:
    def solving(name: str, batch: int) -> Work:
        return Work(lambda model: rld.solve(model).expected_cost, lambda: rld.load(name), batch)

    small = random_problem(20, 20, 25)
    works = {
        "b": Work(plain_highs, lambda: plain_matrix(small), batch=3),
        "three": solving("three_markets", 25),
        "day": solving("four_markets_day", 1),
        "paths": Work(
            lambda model: rld.simulate(model, paths=PATHS), lambda: rld.load("three_markets")
        ),
    }
    if run.has_data("elia/net_demand_2022.csv"):
        works["backtest"] = Work(
            lambda model: rld.backtest(model, test_from="2022-09-01"),
            lambda: rld.load("belgium_nested", data=run.data),
        )
    timings = race(rounds, **works)
    b, three, day, paths = list(timings.values())[:4]
    run.close("the cost of three_markets", three.answer, 57001.85877, within=0.057)
    yield Row("B: plain HiGHS, 20 x 20 x 25 leaves", b, b.over(b), "B")
    yield Row(
        "`three_markets`",
        three,
        b.over(three),
        "times as fast as B",
        at_least=10,
        memory=_megabytes(works["three"]),
    )
    yield Row(
        "A day in four markets, 1,440 periods",
        day,
        day.over(b),
        "B",
        at_most=5,
        memory=_megabytes(works["day"]),
    )
    if backtest := timings.get("backtest"):
        name, memory = "Belgian backtest, four months, nested blocks", _megabytes(works["backtest"])
        yield Row(name, backtest, backtest.over(b), "B", at_most=50, memory=memory)
    memory = _bytes_each(run, works["paths"], PATHS, "path", 100)
    yield Row(
        "1,000,000 paths of `three_markets`", paths, paths.over(b), "B", at_most=10, memory=memory
    )


def whole_process(_: Run, rounds: int) -> Iterator[Row]:
    def process(*command: str | Path) -> Work:
        return Work(lambda _: subprocess.run(command, check=True, capture_output=True), batch=3)

    ours = process(Path(sys.executable).with_name("rld"), "solve", "three_markets")
    imports = process(sys.executable, "-c", "import scipy.stats, pandas")
    timings = race(rounds, ours=ours, imports=imports)
    yield Row(
        "`rld solve three_markets`, whole process",
        timings["ours"],
        timings["ours"].over(timings["imports"]),
        "times as long as importing `scipy.stats` and pandas",
        at_most=1,
    )

"""Each promise on speed, as a ratio to a baseline that is timed in the same rounds."""

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import rld_opt as rld
from validation.common import Run
from validation.speed.contestants import (
    Problem,
    plain_highs,
    plain_matrix,
    random_problem,
    year_of_hours,
)
from validation.speed.timing import Timing, Work, duration, race, short

PATHS = 1_000_000
B, USUAL, LARGE = (20, 20, 25), (46, 46, 47), (100, 100, 100)
ELIA, HEFTCOM = "elia/net_demand_2022.csv", "heftcom/plant.csv"


class Target(NamedTuple):
    """The time of `work` over that of `baseline`. The other way round, if "as fast"."""

    title: str
    work: Work
    baseline: Work
    unit: str = "B"
    at_most: float = np.inf
    at_least: float = 0
    aim: float = 0
    """What is hoped for. Missing it fails nothing."""
    megabytes: float = np.inf
    """The most memory. Zero where the work runs in another process."""
    agrees: bool = False
    """Whether both give a cost, which must be the same."""
    data: str = ""
    rounds: int = 7


def by_highs(problem: Problem, batch: int = 1) -> Work:
    return Work(plain_highs, lambda: plain_matrix(problem), batch)


def by_rld(problem: Problem, method: str, batch: int = 1) -> Work:
    return Work(lambda model: rld.solve(model, method=method).expected_cost, problem.model, batch)


def agree(run: Run, what: str, timings: dict[str, Timing]) -> None:
    costs = [timing.answer for timing in timings.values()]
    spread = np.ptp(costs) / abs(costs[0])
    run.claim(f"{', '.join(timings)} agree on {what}, to {spread:.1e}", spread <= 1e-9)


def on_revisions(data: Path) -> dict[str, Target]:
    def example(name: str, call: Callable[..., Any], batch: int = 1, **keys: Any) -> Work:
        return Work(partial(call, **keys), lambda: rld.load(name, data=data), batch)

    def year(hours: int, **keys: Any) -> Work:
        return Work(lambda _: rld.solve(year_of_hours(hours, **keys)))

    b = by_highs(random_problem(*B), batch=3)
    against_b = partial(Target, baseline=b)
    slow = partial(against_b, rounds=3)
    belgium = partial(example, call=rld.backtest, test_from="2022-09-01")
    heftcom = example("heftcom", rld.backtest, test_from="2024-02-19T23:00", refit="7d")
    return {
        "three": against_b(
            "`three_markets`",
            example("three_markets", rld.solve, 25),
            unit="times as fast as B",
            at_least=10,
        ),
        "day": against_b(
            "A day in four markets, 1,440 periods",
            example("four_markets_day", rld.solve),
            at_most=5,
        ),
        "year": slow(
            "8,760 hours, each with its own prices and errors",
            year(8760),
            at_most=150,
            aim=20,
            megabytes=500,
        ),
        "year-growth": Target(
            "The same", year(8760), year(876), "times as long as 876 hours", 13, aim=10, rounds=3
        ),
        "year-slopes": slow("The same with a slope in every market", year(8760, slope=0.01)),
        "nested": against_b(
            "Belgian backtest, four months, nested blocks",
            belgium("belgium_nested"),
            at_most=50,
            data=ELIA,
        ),
        "heftcom": slow(
            "`heftcom`, the whole backtest", heftcom, at_most=300, aim=50, data=HEFTCOM
        ),
        "battery": slow(
            "`belgium_battery`, a rolling backtest of two weeks",
            belgium("belgium_battery", test_until="2022-09-15"),
            at_most=150,
            aim=50,
            data=ELIA,
        ),
        "paths": against_b(
            "1,000,000 paths of `three_markets`",
            example("three_markets", rld.simulate, paths=PATHS),
            at_most=10,
            megabytes=100,
        ),
        **{
            f"compare-{key}": slow(
                f"`compare` on `{name}`", example(name, rld.compare), at_most=150, aim=30
            )
            for key, name in (("2a", "example_2a"), ("day", "four_markets_day"))
        },
    }


def on_trees() -> dict[str, Target]:
    small, usual, large = (random_problem(*branches) for branches in (B, USUAL, LARGE))
    highs, threshold = by_highs(usual), by_rld(usual, "threshold", batch=9)
    faster, slower = "times as fast as plain HiGHS", "times as long as plain HiGHS"
    sort = Work(np.argsort, lambda: usual.forecast[-usual.leaves :], batch=9)
    return {
        "tree": Target(
            "Threshold solver, 46 x 46 x 47 leaves",
            threshold,
            highs,
            faster,
            at_least=100,
            aim=400,
            agrees=True,
        ),
        "sort": Target("One sort of those leaves", sort, highs, faster, rounds=3),
        "tree-growth": Target(
            "Threshold solver, 100 x 100 x 100 leaves",
            by_rld(large, "threshold", batch=3),
            threshold,
            "times as long as on 46 x 46 x 47",
            at_most=20,
            megabytes=300,
        ),
        "lp-small": Target(
            '`method="lp"`, 20 x 20 x 25 leaves',
            by_rld(small, "lp", 3),
            by_highs(small, 3),
            slower,
            3,
            aim=1.5,
            agrees=True,
        ),
        "lp": Target(
            '`method="lp"`, 46 x 46 x 47 leaves', by_rld(usual, "lp"), highs, slower, 2, agrees=True
        ),
    }


def whole_process() -> dict[str, Target]:
    def process(*command: str | Path) -> Work:
        return Work(lambda _: subprocess.run(command, check=True, capture_output=True), batch=3)

    ours = process(Path(sys.executable).with_name("rld"), "solve", "three_markets")
    imports = process(sys.executable, "-c", "import scipy.stats, pandas")
    title, unit = (
        "`rld solve three_markets`, whole process",
        "times as long as importing `scipy.stats` and pandas",
    )
    return {"start": Target(title, ours, imports, unit, at_most=1, megabytes=0)}


def measure(run: Run, target: Target) -> tuple[str, ...]:
    """Claim what the target promises, and give its row of the table."""
    target.work.timed()  # Imports are not the work's time.
    timings = race(target.rounds, rld_opt=target.work, baseline=target.baseline)
    if target.agrees:
        agree(run, target.title, timings)
    own, baseline = timings.values()
    ratio = baseline.over(own) if "as fast" in target.unit else own.over(baseline)
    promise = f"at least {target.at_least:g}" if target.at_least else ""
    promise = f"at most {target.at_most:g}" if target.at_most < np.inf else promise
    if promise:
        holds = target.at_least <= ratio.median <= target.at_most
        run.claim(f"{target.title}: {ratio} {target.unit}; {promise}", holds)
    peak = target.work.peak_bytes() / 1e6 if target.megabytes else 0
    if 0 < target.megabytes < np.inf:
        run.claim(f"{short(peak)} MB at peak; at most {target.megabytes}", peak <= target.megabytes)
    aim, memory = f"{target.aim or ''}", f"{short(peak)} MB" if peak else ""
    times = duration(own.median), duration(baseline.median)
    return target.title, f"{ratio} {target.unit}", promise, aim, *times, memory

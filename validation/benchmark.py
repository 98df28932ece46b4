"""Measure every figure of docs/speed.md, and fail where a target is missed.

Run it on an idle machine. --quick only checks that the contestants agree on small trees.
--rows year heftcom measures those targets alone, and writes nothing.
"""

import os
import platform
import sys
import tempfile
from collections.abc import Sequence
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from validation.common import Run, new_figure, parser, table
from validation.speed import growth, targets
from validation.speed.contestants import extensive_form, random_problem, textbook_pyomo
from validation.speed.timing import Timing, Work, duration, race

SIZES = [(5, 5, 4), (10, 10, 10), (20, 20, 25), (46, 46, 47), (100, 100, 100)]
PLAIN, SORT = "plain HiGHS", "one sort of the leaves"


def by_size(
    run: Run, sizes: Sequence[tuple[int, ...]], rounds: int
) -> dict[int, dict[str, Timing]]:
    """Every contestant on each tree that it can solve in seconds."""
    has_peer = find_spec("mpisppy") is not None
    if not has_peer:
        print("skipped  mpi-sppy, which the extra `benchmark` installs")
    results = {}
    for branches in sizes:
        problem = random_problem(*branches)
        works = {"rld_opt, threshold": targets.by_rld(problem, "threshold", batch=5)}
        if problem.leaves <= 100_000:
            works["rld_opt, LP"] = targets.by_rld(problem, "lp")
            works[PLAIN] = targets.by_highs(problem)
            works["textbook Pyomo"] = Work(textbook_pyomo, lambda given=problem: given)
        if problem.leaves <= 1000 and has_peer:
            works["mpi-sppy, extensive form"] = Work(extensive_form, lambda given=problem: given)
        if not results:
            race(1, **works)  # Imports are not the solvers' time.
        timings = race(rounds, **works)
        if len(timings) > 1:
            targets.agree(run, f"{problem.leaves:,} leaves", timings)
        leaves = problem.forecast[-problem.leaves :]
        results[problem.leaves] = timings | race(rounds, **{SORT: Work(np.argsort, leaves.copy, 5)})
    return results


def report_peers(run: Run, results: dict[int, dict[str, Timing]]) -> None:
    names = list(next(iter(results.values())))
    shown = {
        leaves: timings
        for leaves, timings in results.items()
        if leaves >= 1000 and PLAIN in timings
    }

    def cell(timings: dict[str, Timing], name: str) -> str:
        if name not in timings:
            return ""
        ratio = "" if name == PLAIN else f", {timings[name].over(timings[PLAIN])}"
        return duration(timings[name].median) + ratio

    rows = [
        [name, *(cell(timings, name) for timings in shown.values())]
        for name in names
        if name != SORT
    ]
    text = table(["Contestant", *(f"{leaves:,} leaves" for leaves in shown)], rows)
    print(text)
    run.write("speed.md", "peers", text)

    figure = new_figure(7.5, 4.2)
    axes = figure.subplots()
    for name in names:
        points = [(leaves, each[name].median) for leaves, each in results.items() if name in each]
        style = {"color": "grey", "linestyle": ":"} if name == SORT else {"marker": "o"}
        axes.loglog(*zip(*points, strict=True), label=name, **style)
    axes.set(xlabel="leaves of the tree", ylabel="seconds to the expected cost")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    run.save("speed.png", figure)


def report_targets(run: Run, chosen: Sequence[str] | None = None) -> str:
    every = targets.on_revisions(run.data) | targets.on_trees() | targets.whole_process()
    if unknown := [key for key in chosen or () if key not in every]:
        raise SystemExit(f'There is no row "{unknown[0]}". Choose from: {", ".join(every)}.')
    rows = [
        (f"`{key}`", *targets.measure(run, every[key]))
        for key in chosen or every
        if not every[key].data or run.has_data(every[key].data)
    ]
    header = ["Row", "Work", "Ratio", "Target", "Aim", "Time", "Baseline", "Peak memory"]
    text = table(header, rows, text_columns=4)
    print(text)
    return text


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    packages = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "highspy", "Pyomo"))
    return (
        f"Measured on {names[0] if names else platform.machine()} ({os.cpu_count()} threads), "
        f"{platform.system()}, Python {platform.python_version()}, {packages}."
    )


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser(__doc__)
    arguments.add_argument("--rows", nargs="+", help="only these rows of the table of targets")
    given = arguments.parse_args(argv)
    run = Run(quick=given.quick, data=given.data.resolve())
    if given.rows:
        report_targets(run, given.rows)
        return run.finish()
    if run.quick:
        by_size(run, SIZES[:1], rounds=1)
        return run.finish()
    report_peers(run, by_size(run, SIZES, rounds=3))
    run.write("speed.md", "targets", report_targets(run))
    with tempfile.TemporaryDirectory() as folder:
        run.write("speed.md", "growth", growth.measure(run, Path(folder), rounds=3))
    run.write("speed.md", "machine", machine())
    return run.finish()


if __name__ == "__main__":
    sys.exit(main())

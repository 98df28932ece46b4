"""The fast solver against plain HiGHS and PyPSA, on PGLib's congested case of 118 buses."""

import json
import subprocess
import tempfile
import time
import tracemalloc
from pathlib import Path

import highspy
import numpy as np

import rld_opt as rld
from rld_opt.solving.network import network_problem
from validation.common import Run, table

CASES = "../cases/network/case118_{}.toml"
FILES = [CASES.format(100), CASES.format(1000)]


def fast(model: rld.Model) -> tuple[float, float]:
    """CPU seconds and the cost, as for the others."""
    start = time.process_time()
    solution = rld.solve(model, method="fast")
    return time.process_time() - start, solution.expected_cost


def plain_highs(model: rld.Model) -> tuple[float, float]:
    """With its default options. Building and reading the program is not timed."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    with tempfile.TemporaryDirectory() as folder:
        rld.export(model, path := Path(folder) / "program.mps")
        highs.readModel(str(path))
    start = time.process_time()
    highs.run()
    return time.process_time() - start, highs.getObjectiveValue()


def pypsa(model: rld.Model, python: Path) -> tuple[float, float]:
    problem = network_problem(model)
    units, lines, last = problem.case.generators, problem.case.lines, problem.stages[-1]
    facts = {
        "units": [units.bus, units.low, units.high, [fuel.slopes[0] for fuel in units.fuel]],
        "sides": [[side.plus[0], side.limit[0]] for side in last.sides],
        "lines": [lines.start, lines.end, lines.susceptance, lines.high],
        "demand": problem.demand + problem.case.shunt,
        "probability": problem.outcomes.probability,
        "shortfall": problem.shortfall_price[0],
    }
    given = json.dumps(facts, default=np.ndarray.tolist)
    script = Path(__file__).with_name("in_pypsa.py")
    done = subprocess.run(
        [python, "-I", script], input=given, text=True, stdout=subprocess.PIPE, check=True
    )
    seconds, cost = json.loads(done.stdout.splitlines()[-1])
    return seconds, cost


def more_scenarios(model: rld.Model, count: int) -> rld.Model:
    """Drawn from the normal distribution that fits the model's own."""
    own = model.demand.demand[1:]
    draws = np.random.default_rng(0).multivariate_normal(own.mean(axis=0), np.cov(own.T), count + 1)
    demand = dict(zip(model.demand.buses, draws.T, strict=True))
    chances = [1, *[1 / count] * count]
    return model.replace(
        demand=rld.Tree(parent=[-1, *[0] * count], probability=chances, demand=demand)
    )


def peak_memory(model: rld.Model) -> float:
    """In MB, of what NumPy and Python hold."""
    tracemalloc.start()
    rld.solve(model, method="fast")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def report(run: Run, peers: Path | None) -> None:
    models = {count: rld.load(run.data / CASES.format(count)) for count in (100, 1000)}
    ours = {count: fast(models[count]) for count in (100, 1000, 100)}
    for count, (_, cost) in ours.items():
        known = json.loads((run.data / CASES.format(count)).with_suffix(".json").read_text())
        run.close(
            f"the cost of {count} scenarios", cost, known["expected_cost"], within=1e-7 * cost
        )
    if peers:
        _against_peers(run, models[count := 100 if run.quick else 1000], ours[count], peers)
    if run.quick:
        return
    seconds, cost = plain_highs(models[100])
    run.close("plain HiGHS's cost of 100 scenarios", cost, ours[100][1], within=1e-7 * cost)
    run.claim(
        "1,000 scenarios take at most twice HiGHS's time for 100", ours[1000][0] <= 2 * seconds
    )
    rows = [("Plain HiGHS", "100", f"{seconds:.2f}", "1.00", "")]
    cases = {f"{count:,}": model for count, model in models.items()}
    cases |= {
        f"{count:,}, drawn anew": more_scenarios(models[1000], count) for count in (1000, 10_000)
    }
    for name, model in cases.items():
        own, memory = fast(model)[0], peak_memory(model)
        rows.append(("Fast solver", name, f"{own:.2f}", f"{own / seconds:.2f}", f"{memory:,.0f}"))
    print(text := table(["Solver", "Scenarios", "CPU seconds", "Ratio", "Peak MB"], rows))
    run.write("networks.md", "growth", text)


def _against_peers(run: Run, model: rld.Model, ours: tuple[float, float], python: Path) -> None:
    results = {
        "Fast solver": ours,
        "Plain HiGHS": plain_highs(model),
        "PyPSA": pypsa(model, python),
    }
    for name, (_, cost) in list(results.items())[1:]:
        run.close(f"the cost by {name}", cost, ours[1], within=1e-7 * cost)
    rows = [
        (name, f"{seconds:.2f}", f"{seconds / ours[0]:.0f}", f"{cost:,.3f}")
        for name, (seconds, cost) in results.items()
    ]
    print(text := table(["Solver", "CPU seconds", "Times as long", "Expected cost"], rows))
    run.write("networks.md", "peers", text)

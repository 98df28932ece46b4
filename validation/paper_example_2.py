"""Examples 2A, 2B and 2C of the paper (section 5.2), whose costs are conditional on demand d.

The costs are computed without sampling, and the paper's own procedure, `rld.simulate` given d,
must find the same. The references are from 400,000 draws by a solver written apart from this
project, and are good to `RECOMPUTED`.
"""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from pathlib import Path

import numpy as np

import rld_opt as rld
from validation import paper_figures
from validation.common import Run
from validation.paper_figures import Curve
from validation.paper_findings import Finding, report
from validation.paper_given_demand import mean_cost

RECOMPUTED = 0.1
PATHS, QUICK_PATHS = 1_000_000, 20_000
STANDARD_ERRORS = 4
"""Chance alone puts one of all the simulations further out on one seed in a thousand."""
DEMANDS = np.arange(-400, 401) / 400


def cost_curves(
    run: Run, example: str, solutions: Mapping[str, rld.Solution], simulated_at: Sequence[float]
) -> dict[str, Curve]:
    """Each dispatch's cost against d, checked at some d by a simulation."""
    paths, curves = QUICK_PATHS if run.quick else PATHS, {}
    for name, solution in solutions.items():
        cheapest = min(market.buy.price for market in solution.model.markets)
        curves[name] = Curve(DEMANDS, mean_cost(solution, DEMANDS), cheapest * DEMANDS.clip(0))
        for demand in simulated_at:
            costs = rld.simulate(solution.model, given_demand=demand, paths=paths).costs["rld"]
            mean, error = costs.mean(), costs.std(ddof=1) / math.sqrt(paths)
            exact = curves[name].at(demand)
            what = f"Example {example}. {name}, simulated at d = {demand}"
            run.close(what, mean, exact, within=STANDARD_ERRORS * error)
    return curves


def check_2a(run: Run, models: Path) -> None:
    model = rld.load(models / "example_2a.toml")
    every = rld.solve(model)
    two = rld.solve(reduce(rld.without, model.market_names[1:-1], model))
    curves = cost_curves(run, "2A", {"2 stages": two, "10 stages": every}, (0, 0.4, 1))
    few, many = curves.values()
    saving = {d: few.at(d) - many.at(d) for d in (0, 0.1, 0.4, 1)}
    percent = {d: 100 * saving[d] / few.at(d) for d in saving}
    alone = two.markets[0].buy_premium[0]
    *_, at_3h, at_1h, at_45min, _ = (market.buy_premium[0] for market in every.markets)
    findings = [
        Finding("Saving of 10 stages at d = 0.4, $/MWh", "3.6", saving[0.4], "3.64", RECOMPUTED),
        Finding("Saving at d = 1, $/MWh", "3.6", saving[1], "3.69", RECOMPUTED),
        Finding("Saving at d = 0.4, over 72 $/MWh", "0.5", saving[0.4] / 72, "0.05", 0.005, 3),
        Finding("Relative saving at d = 0, %", "70", percent[0], "90", 0.5, 1),
        Finding("Relative saving at d = 0.1, %", "", percent[0.1], "29", 0.5, 1),
        Finding("Relative saving at d = 0.4, %", "50", percent[0.4], "15", 0.5, 1),
        Finding("2 stages: day-ahead premium", "", alone, "-0.100207", 1e-6, 7),
        Finding("10 stages: premium at 3.2 h", "", at_3h, decimals=4),
        Finding("10 stages: premium at 1.52 h", "", at_1h, "-0.108", 5e-4, 4),
        Finding("10 stages: premium at 0.75 h", "", at_45min, "-0.010", 5e-4, 4),
    ]
    report(run, "2A", findings)
    late = rld.solve(reduce(rld.without, model.market_names[:-3], model)).expected_cost
    what = "Example 2A. Cost with no purchase before 1.52 h"
    run.close(what, late, every.expected_cost, within=1e-5)
    run.save("paper-figure-7.png", paper_figures.normalised_costs(curves, 72))
    run.save("paper-figure-8.png", paper_figures.relative_saving(few, many))
    run.save("paper-figure-9.png", paper_figures.above_the_oracle(curves, 72))
    run.save("paper-figure-10.png", paper_figures.premiums(every, alone))


def check_2b(run: Run, models: Path) -> None:
    model = rld.load(models / "example_2b.toml")
    alone = reduce(rld.without, model.market_names[1:], model)
    solutions = {"2 stages": rld.solve(alone), "4 stages": rld.solve(model)}
    curves = cost_curves(run, "2B", solutions, (0, 1))
    few, many = curves.values()
    rows = [
        ("Extra cost of 2 stages at d = 1, $/MWh", "15", few.at(1) - many.at(1), "15.0"),
        ("Cost of 2 stages at d = 0, $/MWh", "15", few.at(0), "14.56"),
        ("Cost of 4 stages at d = 0, $/MWh", "1", many.at(0), "1.33"),
    ]
    report(run, "2B", [Finding(*row, within=RECOMPUTED) for row in rows])
    run.save("paper-figure-11.png", paper_figures.normalised_costs(curves, 1000))


def check_2c(run: Run, models: Path) -> None:
    best, factors, solutions = rld.load(models / "example_2c.toml"), (1, 2, 3), {}
    for factor in factors:
        three = rld.scale_errors(best, factor)
        solutions[f"2 stages, {factor}X"] = rld.solve(rld.without(three, three.market_names[-1]))
        solutions[f"3 stages, {factor}X"] = rld.solve(three)
    curves = cost_curves(run, "2C", solutions, (1,))
    pairs = {f: (curves[f"2 stages, {f}X"], curves[f"3 stages, {f}X"]) for f in factors}
    at_peak = {factor: two.at(1) - three.at(1) for factor, (two, three) in pairs.items()}
    # At d = 10, the floor of zero on the position no longer matters.
    large = {name: float(mean_cost(solution, 10)) for name, solution in solutions.items()}
    gap = {f: large[f"2 stages, {f}X"] - large[f"3 stages, {f}X"] for f in factors}
    extra = "Extra cost of 2 stages at d = 1, errors {}X, $/MWh"
    growth = "Extra cost for large d, errors {}X over 1X"
    findings = [
        Finding(extra.format(1), "2.5", at_peak[1], "1.4", RECOMPUTED),
        Finding(extra.format(2), "4.5", at_peak[2], "2.8", RECOMPUTED),
        Finding(extra.format(3), "9.0", at_peak[3], "4.3", RECOMPUTED),
        Finding(growth.format(2), "1.8", gap[2] / gap[1], "2", 1e-4, 4),
        Finding(growth.format(3), "3.6", gap[3] / gap[1], "3", 1e-4, 4),
    ]
    report(run, "2C", findings)
    run.save("paper-figure-12.png", paper_figures.extra_costs(pairs))

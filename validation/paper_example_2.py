"""Examples 2A, 2B and 2C of the paper (section 5.2), whose costs are conditional on demand d.

Three kinds of known value check them: closed forms where one market decides alone; the solver's
expected cost, which the cost given d approaches as d grows; and a recomputation from 400,000 draws
by a solver written apart from this project, which is good to `RECOMPUTED`.
"""

import math
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from statistics import NormalDist

import numpy as np

import rld_opt as rld
from validation import paper_figures
from validation.common import Run
from validation.paper_findings import Finding, findings_table

RECOMPUTED = 0.1
STANDARD_ERRORS = 3
NORMAL = NormalDist()


@dataclass(frozen=True)
class Sampled:
    """A mean over paths, and its standard error."""

    mean: float
    error: float

    def __sub__(self, other: "Sampled") -> "Sampled":
        return Sampled(self.mean - other.mean, math.hypot(self.error, other.error))


def cost_given(run: Run, model: rld.Model, demand: float) -> Sampled:
    paths = 20_000 if run.quick else 1_000_000
    costs = rld.simulate(model, given_demand=demand, paths=paths).costs["rld"]
    return Sampled(costs.mean(), costs.std(ddof=1) / math.sqrt(paths))


def cost_curves(run: Run, *models: rld.Model) -> list[paper_figures.Curve]:
    """For each model, the costs against d. Every d has the same draws, so the curves are smooth."""
    demands = np.linspace(-1, 1, 2 if run.quick else 41)
    if not run.quick:
        demands = np.union1d(demands.round(3), [-0.02, 0.01, 0.02, 0.03, 0.075])

    def curve(model: rld.Model) -> paper_figures.Curve:
        paths = 200 if run.quick else 50_000
        found = [rld.simulate(model, given_demand=d, paths=paths).policies for d in demands]
        costs = np.array([[scores[name].cost for scores in found] for name in ("rld", "oracle")])
        return paper_figures.Curve(demands, *costs)

    return [curve(model) for model in models]


def claim(run: Run, what: str, found: Sampled, known: float, known_to: float = 0.0) -> None:
    run.close(what, found.mean, known, within=known_to + STANDARD_ERRORS * found.error)


def one_decision(demand: float, error: float, price: float, later_price: float) -> float:
    """The cost given d of buying to the newsvendor's quantile, and the rest at `later_price`."""

    def positive_part(mean: float) -> float:
        return mean * NORMAL.cdf(mean / error) + error * NORMAL.pdf(mean / error)

    premium = error * NORMAL.inv_cdf(1 - price / later_price)
    bought = positive_part(demand + premium)
    # The rest is d, less the part of the purchase that d uses.
    return price * bought + later_price * (demand - bought + positive_part(premium))


def check_2a(run: Run, models: Path) -> None:
    every = rld.load(models / "example_2a.toml")
    two = reduce(rld.without, every.market_names[1:-1], every)
    solution, premium = rld.solve(every), rld.solve(two).markets[0].buy_premium[0]
    premiums = np.concatenate([market.buy_premium for market in solution.markets])
    run.close("2A. Two markets: premium", premium, -0.100207, within=2e-6)
    run.close("2A. Premium at 1.52 h", premiums[-3], -0.108, within=5e-4)
    run.close("2A. Premium at 0.75 h", premiums[-2], -0.010, within=5e-4)
    late = rld.solve(reduce(rld.without, every.market_names[:-3], every)).expected_cost
    run.close("2A. Cost with no purchase before 1.52 h", late, solution.expected_cost, within=1e-5)

    costs = {d: (cost_given(run, two, d), cost_given(run, every, d)) for d in (0, 0.1, 0.4, 1)}
    saving = {d: few - many for d, (few, many) in costs.items()}
    share = {d: 100 * saving[d].mean / few.mean for d, (few, _) in costs.items()}
    for d, (few, _) in costs.items():
        claim(run, f"2A. Two markets, d = {d}", few, one_decision(d, 0.17, 52, 72))
    claim(run, "2A. All markets, d = 1", costs[1][1], solution.expected_cost)
    for d, known in ((0.4, 3.64), (1, 3.69)):
        claim(run, f"2A. Saving, d = {d}", saving[d], known, RECOMPUTED)
    for d, known in ((0, 90), (0.1, 29), (0.4, 15)):
        few, many = costs[d]
        error = (100 - share[d]) * math.hypot(few.error / few.mean, many.error / many.mean)
        claim(run, f"2A. Saving in percent, d = {d}", Sampled(share[d], error), known, 1)

    findings = [
        Finding("Saving of all markets over two at d = 0.4, $/MWh", "3.6", saving[0.4].mean),
        Finding("The same at d = 1", "3.6", saving[1].mean),
        Finding("The same at d = 0.4, as a share of 72 $/MWh", "0.5", saving[0.4].mean / 72, 3),
        Finding("Relative saving at d = 0, %", "70", share[0], 0),
        Finding("Relative saving at d = 0.1, %", "", share[0.1], 0),
        Finding("Relative saving at d = 0.4, %", "50", share[0.4], 0),
        Finding("Two markets: day-ahead premium", "", premium, 6),
        Finding("All markets: premium at 3.2 h", "", premiums[-4], 3),
        Finding("All markets: premium at 1.52 h", "", premiums[-3], 3),
        Finding("All markets: premium at 0.75 h", "", premiums[-2], 3),
    ]
    run.write("paper.md", "example-2a", findings_table(findings))
    curves = dict(zip(("2 stages", "10 stages"), cost_curves(run, two, every), strict=True))
    run.save("paper-figure-7.png", paper_figures.normalised_costs(curves, 72))
    run.save("paper-figure-8.png", paper_figures.relative_saving(*curves.values()))
    run.save("paper-figure-9.png", paper_figures.above_the_oracle(curves, 72))
    run.save("paper-figure-10.png", paper_figures.premiums(solution, premium))


def check_2b(run: Run, models: Path) -> None:
    every = rld.load(models / "example_2b.toml")
    alone = reduce(rld.without, every.market_names[1:], every)
    few, many = ({d: cost_given(run, model, d) for d in (0, 1)} for model in (alone, every))
    for d, found in few.items():
        claim(run, f"2B. Day-ahead only, d = {d}", found, one_decision(d, 0.17, 52, 1000))
    claim(run, "2B. All markets, d = 1", many[1], rld.solve(every).expected_cost)
    rows = [
        ("Extra cost of day-ahead only at d = 1, $/MWh", "15", few[1] - many[1], 15.0),
        ("Cost of day-ahead only at d = 0", "15", few[0], 14.56),
        ("Cost with all markets at d = 0", "1", many[0], 1.33),
    ]
    for what, _, found, known in rows:
        claim(run, f"2B. {what}", found, known, RECOMPUTED)
    findings = (Finding(what, printed, found.mean) for what, printed, found, _ in rows)
    run.write("paper.md", "example-2b", findings_table(findings))
    curves = dict(zip(("2 stages", "4 stages"), cost_curves(run, alone, every), strict=True))
    run.save("paper-figure-11.png", paper_figures.normalised_costs(curves, 1000))


def check_2c(run: Run, models: Path) -> None:
    best = rld.load(models / "example_2c.toml")
    findings, curves, exact = [], {}, {}
    for factor, printed, known in ((1, "2.5", 1.4), (2, "4.5", 2.8), (3, "9.0", 4.3)):
        three = rld.scale_errors(best, factor)
        two = rld.without(three, three.market_names[-1])
        extra = cost_given(run, two, 1) - cost_given(run, three, 1)
        claim(run, f"2C. Extra cost, errors {factor}X", extra, known, RECOMPUTED)
        what = f"Extra cost without the 15-minute market at d = 1, errors {factor}X, $/MWh"
        findings.append(Finding(what, printed, extra.mean))
        curves[factor] = cost_curves(run, two, three)
        exact[factor] = _cost_of_large_demand(two) - _cost_of_large_demand(three)
        run.close(f"2C. Growth at {factor}X", exact[factor] / exact[1], factor, within=1e-4)
    findings += [
        Finding(f"The same for large d, without sampling, errors {factor}X", "", extra, 3)
        for factor, extra in exact.items()
    ]
    run.write("paper.md", "example-2c", findings_table(findings))
    run.save("paper-figure-12.png", paper_figures.extra_costs(curves))


def _cost_of_large_demand(model: rld.Model) -> float:
    """Where the first market always buys, the cost given d is the expected cost at forecast d."""
    return rld.solve(model.replace(demand=model.demand.replace(forecast=10))).expected_cost

"""Run the examples of docs/sweeps.md and docs/worth.md, and write their tables and pictures.

Each study is checked against models that are written out by hand and solved one at a time.
"""

import sys
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

import rld_opt as rld
from validation.common import Run, table

MARKETS = {"day-ahead": (24, 170, 52), "hour-ahead": (1, 60, 60), "quarter-hour": (0.25, 20, 72)}
"""Those of `three_markets`: the lead in hours, the error in MW and the price."""
CURVES = {
    "lead": [24, 12, 6, 3, 1, 0.5, 0.25],
    "error_std": [170, 150, 120, 90, 60, 38, 20],
    "buy": [52, 52.5, 53.5, 55.5, 60, 65, 72],
}
BELGIUM, TEST_FROM = "elia/net_demand_2022.csv", "2022-09-01"


def cost_of(markets: Sequence[Sequence[float]], error_scale: float = 1) -> float:
    """Of the demand and the penalty of `three_markets`, with these markets."""
    markets = sorted(markets, reverse=True)
    model = rld.Model(
        markets=[rld.Market(f"{hours}", lead=f"{hours}h", buy=buy) for hours, _, buy in markets],
        demand=rld.Forecast(1000, error_std=[error_scale * std for _, std, _ in markets]),
        penalty=rld.Penalty(shortfall=1000),
    )
    return rld.solve(model).expected_cost


def all_but(removed: str) -> list[Sequence[float]]:
    return [market for name, market in MARKETS.items() if name != removed]


def printed(result: object) -> str:
    return f"```text\n{result}\n```"


def check_sweep(run: Run, model: rld.Model) -> None:
    vary = {"error_scale": [0.5, 1, 2], "without": ["none", "hour-ahead", "quarter-hour"]}
    result = rld.sweep(model, vary)
    alone = [cost_of(all_but(row["without"]), row["error_scale"]) for row in result.rows]
    same = np.allclose(result.grid().ravel(), alone, rtol=1e-12, atol=0)
    run.claim("The rows of a sweep equal separate solves", same)
    if not run.quick:
        run.claim(
            "Two processes give the same rows", rld.sweep(model, vary, jobs=2).rows == result.rows
        )
        run.write("sweeps.md", "solves", printed(result))
        run.save("sweep.png", result.plot())


def check_backtests(run: Run) -> None:
    model = rld.load("belgium_history", data=run.data)
    scales = [2] if run.quick else [0.5, 1.5, 2, 3]
    result = rld.sweep(model, {"history.wind.scale": scales}, test_from=TEST_FROM)
    load, wind, solar = model.history
    doubled = model.replace(history=[load, wind.replace(scale=2), solar])
    alone = rld.backtest(doubled, test_from=TEST_FROM).policies["rld"].cost
    run.close("Twice the wind", result.grid()[scales.index(2)], alone, within=1e-12 * alone)

    oracle = result.grid("policies.oracle.cost")
    above = {name: result.grid(f"policies.{name}.cost") - oracle for name in result.policies[:-1]}
    cheapest = np.argmin(list(above.values()), axis=0)
    run.claim("rld is the cheapest at every scale", (cheapest == list(above).index("rld")).all())
    run.claim("More wind lowers the cost", (np.diff(result.grid()) < 0).all())
    run.claim("More wind raises the cost above the oracle", (np.diff(above["rld"]) > 0).all())
    millions = np.transpose([oracle, *above.values()]) / 1e6
    rows = [
        [f"{scale:g}", *map("{:,.1f}".format, row)]
        for scale, row in zip(scales, millions, strict=True)
    ]
    header = ["Wind scale", "Oracle's cost", *(f"`{name}`" for name in above)]
    run.write("sweeps.md", "backtests", table(header, rows))


def check_worth(run: Run, model: rld.Model) -> None:
    result, base = rld.worth(model), cost_of(all_but("none"))
    within = 1e-9 * base
    run.close("Uncertainty", result.cost_of_uncertainty_per_mwh, base / 1000 - 52, within=1e-9)
    for market in result.markets:
        (hours, std, buy), others = MARKETS[market.name], all_but(market.name)
        sharper = cost_of([*others, (hours, 0.9 * std, buy)])
        run.close(
            f"Less error, {market.name}", market.forecast_value, base - sharper, within=within
        )
        # With no day-ahead market the cost differs only as far as demand may be negative.
        slack = 1e-6 * base if market is result.markets[0] else within
        run.close(f"The value of {market.name}", market.value, cost_of(others) - base, within=slack)
    run.write("worth.md", "worth", printed(result))
    if not run.quick:
        run.save("worth.png", result.plot())


def check_closing_times(run: Run, model: rld.Model) -> None:
    result = rld.best_closing_times(model, 2, curves=CURVES, step="6h" if run.quick else None)
    leads, errors, prices = (np.flip(curve) for curve in CURVES.values())
    candidates = [
        (hours, np.interp(hours, leads, errors), np.interp(hours, leads, prices))
        for hours in result.hours.tolist()
    ]
    for count, choice in enumerate(result.choices, 1):
        best = min(cost_of([*MARKETS.values(), *new]) for new in combinations(candidates, count))
        what = f"{count} more, against every choice from {len(candidates)} leads"
        run.close(what, choice.expected_cost, best, within=1e-9 * best)
    curves = pd.DataFrame(CURVES).to_csv(index=False, float_format="%g", lineterminator="\n")
    run.write("worth.md", "curves", printed(curves.strip()))
    run.write("worth.md", "closing", printed(result))
    if not run.quick:
        run.save("closing.png", result.plot())


def main(argv: Sequence[str] | None = None) -> int:
    run = Run.from_arguments(__doc__, argv)
    for check in (check_sweep, check_worth, check_closing_times):
        check(run, rld.load("three_markets"))
    if run.has_data(BELGIUM):
        check_backtests(run)
    return run.finish()


if __name__ == "__main__":
    sys.exit(main())

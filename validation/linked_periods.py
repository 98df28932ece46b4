"""What a store saves as errors last longer (docs/linked-periods.md)."""

from __future__ import annotations

import sys
from collections.abc import Sequence

import numpy as np

import rld_opt as rld
from rld_opt.replay.simulation_result import mean_of_paths
from validation.common import Run, table

STORE = rld.Storage(energy=60, power=30, efficiency=0.9)
NO_STORE = rld.Storage(energy=0)


def hours(count: int, correlation: float) -> rld.Model:
    """Prices and demand are flat, so a store can only earn by absorbing revisions."""
    return rld.Model(
        markets=[
            rld.Market("day-ahead", closes="D-1 12:00", buy=50, sell=45),
            rld.Market("intraday", lead="1h", buy=80, sell=20),
        ],
        demand=rld.Forecast([200] * count, error_std=[30, 5], correlation=correlation),
        penalty=rld.Penalty(shortfall=500),
    )


def main(argv: Sequence[str] | None = None) -> int:
    run = Run.from_arguments(__doc__, argv)
    count, paths = (6, 80) if run.quick else (12, 600)
    rows, savings = [], []
    for correlation in (0, 0.95) if run.quick else (0, 0.5, 0.8, 0.95):
        model = hours(count, correlation)
        having = rld.simulate(model.replace(storage=STORE), paths=paths).costs
        lacking = rld.simulate(model.replace(storage=NO_STORE), paths=paths)
        low, high = lacking.policies["rld"].cost_interval
        exact = rld.solve(model).expected_cost
        run.claim(f"{correlation}: with no capacity, the closed form's cost", low < exact < high)
        beaten = np.minimum(having["rld"], having["forecast"]) < having["oracle"] - 1e-6
        run.claim(f"{correlation}: the oracle is never beaten", not beaten.any())
        savings.append(saving := mean_of_paths(lacking.costs["rld"] - having["rld"]))
        rows.append(
            [correlation, f"{saving.value:,.0f}", f"{saving.low:,.0f} to {saving.high:,.0f}"]
        )
        if not run.quick:
            trees = [rld.solve(model.replace(storage=store)) for store in (NO_STORE, STORE)]
            rows[-1].append(f"{trees[0].expected_cost - trees[1].expected_cost:,.0f}")
    run.claim("a store saves less where errors last", savings[-1].high < savings[0].low)
    header = ["Correlation", "Saved on fresh paths", "95% interval", "Saved on the tree"]
    run.write("linked-periods.md", "lasting", table(header, rows))
    return run.finish()


if __name__ == "__main__":
    sys.exit(main())

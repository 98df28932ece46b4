"""Replay the six policies on Belgian data, and on drawn paths (docs/backtest.md)."""

from __future__ import annotations

import json
import sys
from collections.abc import Sequence

import rld_opt as rld
from rld_opt.replay.scores import Estimate
from validation.common import ROOT, Run, table

BELGIAN_FILE = "elia/net_demand_2022.csv"
BELGIAN_TEST = {"test_from": "2022-09-01", "test_until": "2023-01-01"}
TOLERANCES = {"rld": 0.001, "forecast": 0, "oracle": 0}
"""Of the reference's cost above the oracle. The other policies may miss by 0.5%."""


def millions(estimate: Estimate, decimals: int) -> list[str]:
    value, low, high = (f"{each / 1e6:z,.{decimals}f}" for each in vars(estimate).values())
    return [value, f"{low} to {high}"]


def policy_table(backtest, decimals: int) -> str:
    rows = [
        [
            f"`{name}`",
            f"{score.cost / 1e6:,.{decimals}f}",
            millions(score.above_oracle, decimals)[0],
            *(["", ""] if name in ("rld", "oracle") else millions(score.above_rld, decimals)),
            f"{score.lolp:.1%}",
        ]
        for name, score in backtest.policies.items()
    ]
    header = ["Policy", "Cost", "Above the oracle", "`rld` saves", "95% interval", "Periods short"]
    counts = (
        f"{backtest.periods:,} periods traded and {backtest.skipped_periods:,} skipped. "
        f"The first fit has {backtest.training_periods:,}. Money is in millions."
    )
    return f"{table(header, rows)}\n\n{counts}"


def simulation(run: Run) -> None:
    model = rld.load("three_markets")
    simulated = rld.simulate(model)
    low, high = simulated.policies["rld"].cost_interval
    computed = rld.solve(model).expected_cost
    run.claim(
        f"the computed {computed:,.0f} lies in {low:,.0f} to {high:,.0f}", low < computed < high
    )
    run.write("simulate.md", "three-markets", f"```text\n{simulated}\n```")


def belgium(run: Run) -> None:
    flat, nested = (
        rld.backtest(rld.load(name, data=run.data), **BELGIAN_TEST)
        for name in ("belgium_history", "belgium_nested")
    )
    known = json.loads((ROOT / "tests" / "cases" / "belgium.json").read_text())["policies"]
    for name, policy in known.items():
        above = policy["cost"] - known["oracle"]["cost"]
        within = TOLERANCES.get(name, 0.005) * above or 1e-6 * policy["cost"]
        run.close(f"Belgium, {name}", flat.policies[name].cost, policy["cost"], within=within)
    for name, backtest in (("belgium", flat), ("belgium-nested", nested)):
        run.claim(f"{name}: rld saves {backtest.saving.interval()}", backtest.saving.low > 0)
    run.write("backtest.md", "belgium", policy_table(flat, 1))


def main(argv: Sequence[str] | None = None) -> int:
    run = Run.from_arguments(__doc__, argv)
    simulation(run)
    if run.has_data(BELGIAN_FILE):
        belgium(run)
    return run.finish()


if __name__ == "__main__":
    sys.exit(main())

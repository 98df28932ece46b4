"""Replay the six policies on Belgian and Danish data, and on drawn paths (docs/backtest.md)."""

from __future__ import annotations

import json
import sys
from collections.abc import Sequence
from datetime import timedelta

import numpy as np

import rld_opt as rld
from rld_opt.history.series import read_series
from rld_opt.replay.scores import Estimate
from validation.common import MODELS, ROOT, Run, new_figure, table

BELGIAN_FILE = "elia/net_demand_2022.csv"
BELGIAN_TEST = {"test_from": "2022-09-01", "test_until": "2023-01-01"}
DANISH_TEST = {"test_from": "2020-02-01", "refit": "7d"}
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


def overview(backtests: dict, first: str) -> str:
    rows = []
    for name, backtest in backtests.items():
        above = backtest.policies["rld"].above_oracle
        best = f"`{backtest.best_baseline}`"
        rows.append([name, best, millions(above, 2)[0], *millions(backtest.saving, 2)])
    header = [first, "Best baseline", "`rld` above the oracle", "`rld` saves", "95% interval"]
    return table(header, rows, text_columns=2)


def simulation(run: Run) -> None:
    model = rld.load("three_markets")
    simulated = rld.simulate(model)
    low, high = simulated.policies["rld"].cost_interval
    computed = rld.solve(model).expected_cost
    run.claim(
        f"the computed {computed:,.0f} lies in {low:,.0f} to {high:,.0f}", low < computed < high
    )
    run.write("simulate.md", "three-markets", f"```text\n{simulated}\n```")


def belgium(run: Run) -> dict:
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
        run.write("backtest.md", name, policy_table(backtest, 1))
    return {"Belgium, quarter-hours": flat, "Belgium, 1 h, 1 h and 15 min": nested}


def spreads(model: rld.Model, begin: str, end: str) -> tuple[float, float]:
    """The mean of the shortfall price less the day-ahead price, and of the surplus price."""
    hours = np.arange(begin, end, dtype="datetime64[h]").astype("datetime64[us]")
    spot, short, long = (
        read_series(model, name, hours, timedelta(hours=1))
        for name in ("spot", "shortfall", "surplus")
    )
    return round(np.nanmean(short - spot), 1), round(np.nanmean(long - spot), 1)


def planned_at(model: rld.Model, short: float, long: float) -> rld.Model:
    buy, sell = model.settlement.buy, model.settlement.sell
    return model.replace(
        settlement={"buy": buy.replace(plus=short), "sell": sell.replace(plus=long)}
    )


def with_intraday(model: rld.Model) -> rld.Model:
    sides = {"buy": {"series": "spot", "plus": 1}, "sell": {"series": "spot", "plus": -1}}
    forecast, output = model.history
    return model.replace(
        markets=[*model.markets, rld.Market("intraday", lead="1h", **sides)],
        history=[forecast.replace(forecasts=["ForecastDayAhead", "Forecast1Hour"]), output],
    )


def denmark(run: Run, model: rld.Model) -> dict:
    # The first market that is tested closes at 17:00 UTC on 31 January.
    january = spreads(model, "2020-01-01", "2020-01-31T17")
    planned = model.settlement.buy.plus, model.settlement.sell.plus
    run.claim(f"DK2 plans at January's spreads, {planned}", planned == january)
    real = rld.backtest(model, **DANISH_TEST)
    lost = real.best_baseline == "forecast" and real.saving.high < 0
    run.claim(f"DK2: rld loses to the forecast, by {real.saving.interval()}", lost)
    run.write("backtest.md", "dk2", policy_table(real, 2))
    if not run.quick:
        later = spreads(model, "2020-02-01", "2021-01-01")
        variants = {
            "Equal spreads, +3 and -3": planned_at(model, 3, -3),
            f"In hindsight, the test's own: {later[0]:+} and {later[1]:+}": planned_at(
                model, *later
            ),
            "January's, and an illustrative market 1 h ahead at ±1": with_intraday(model),
        }
        results = {f"January's, {january[0]:+} and {january[1]:+}": real}
        results |= {name: rld.backtest(one, **DANISH_TEST) for name, one in variants.items()}
        run.claim("the later spreads lean the other way", sum(january) < 0 < sum(later))
        run.write("backtest.md", "dk2-spreads", overview(results, "Planning spreads"))
    return {"DK2 offshore wind": real}


def picture(backtests: dict):
    from matplotlib.dates import DateFormatter, MonthLocator

    figure = new_figure(8, 3)
    for axes, (name, backtest) in zip(figure.subplots(1, 2), backtests.items(), strict=True):
        best = backtest.best_baseline
        saved = np.cumsum(backtest.ledgers[best].cost - backtest.ledgers["rld"].cost)
        axes.axhline(0, color="#6b6b6b", linewidth=0.8)
        axes.plot(backtest.times, saved / 1e6, color="#0b6e99")
        axes.set(title=name, ylabel=f"Saved against {best}, millions")
        axes.xaxis.set(major_locator=MonthLocator(), major_formatter=DateFormatter("%b"))
        axes.tick_params(labelsize=8)
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def main(argv: Sequence[str] | None = None) -> int:
    run = Run.from_arguments(__doc__, argv)
    simulation(run)
    files = dict.fromkeys(str(file.relative_to(MODELS)) for file in rld.load("dk2_wind").files())
    if run.has_data(BELGIAN_FILE, *files):
        backtests = belgium(run) | denmark(run, rld.load("dk2_wind", data=run.data))
        run.write("backtest.md", "overview", overview(backtests, "Data"))
        if not run.quick:
            run.save("backtests.png", picture(dict(list(backtests.items())[1:])))
    return run.finish()


if __name__ == "__main__":
    sys.exit(main())

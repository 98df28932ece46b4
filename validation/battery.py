"""Value a battery on two weeks of Belgian net demand that no plan has seen (docs/battery.md)."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from datetime import timedelta

import numpy as np

import rld_opt as rld
from rld_opt.replay.bootstrap import Bootstrap
from rld_opt.replay.scores import Estimate
from validation.common import Run, new_figure, table

FILE = "elia/net_demand_2022.csv"
FROM, UNTIL, QUICK_UNTIL = (
    "2022-09-01T00:00+02:00",
    "2022-09-15T00:00+02:00",
    "2022-09-02T00:00+02:00",
)
POLICIES = {"rld": "#0b6e99", "forecast": "#d9822b", "oracle": "#6b6b6b"}
NO_STORE = rld.Storage(energy=0)
TREES = [2, 8], None, [2] * 8 + [6]
SHOWN_DAYS = 3


def by_day(backtest, policy: str) -> np.ndarray:
    return backtest.ledgers[policy].cost.reshape(-1, 24).sum(axis=1)


def steadied(backtest) -> np.ndarray:
    """The daily cost of `rld`, with each hour's shortfall averaged over all the test's errors."""
    ledger, errors = backtest.ledgers["rld"], backtest.actual - backtest.forecasts[-1]
    expected = np.maximum(np.add.outer(ledger.imbalance - errors, errors), 0).mean(axis=1)
    luck = backtest.model.penalty.shortfall * (np.maximum(ledger.imbalance, 0) - expected)
    return (ledger.cost - luck).reshape(-1, 24).sum(axis=1)


def total(daily: np.ndarray) -> Estimate:
    return Bootstrap(daily.size).total(daily)


def thousands(estimate: Estimate) -> list[str]:
    value, low, high = (f"{each / 1000:,.0f}" for each in vars(estimate).values())
    return [value, f"{low} to {high}"]


def arbitrage(model: rld.Model, days: int) -> float:
    """What the battery earns on the day-ahead prices alone, by dynamic programming.

    It shares no code with the LP. Every level that an optimum needs is a multiple of the step.
    """
    store, step = model.storage, 25
    levels = np.arange(0, store.energy + step, step)
    change = levels[None, :] - levels[:, None]
    drawn = np.where(change > 0, change / store.efficiency, change)
    cost = np.zeros(levels.size)
    for price in reversed(model.markets[0].buy.price * days):
        cost = (np.where(np.abs(drawn) <= store.power + 1e-9, price * drawn, np.inf) + cost).min(1)
    return -float(cost[0])


def check_books(run: Run, model: rld.Model, backtest) -> None:
    """The store's energy and the power balance, from the rows that a user gets."""
    frame, store = backtest.to_frame(), model.storage
    for policy in POLICIES:
        own = frame.filter(regex=f"^{policy}_").rename(columns=lambda name: name.partition("_")[2])
        level = (store.efficiency * own["charge"] - own["discharge"]).cumsum()
        supply = own.filter(like="trade_").sum(axis=1) + own["discharge"] - own["charge"]
        gaps = level - own["stored"], supply + own["imbalance"] - frame["actual"]
        run.close(f"{policy}: energy unaccounted for, MWh", np.abs(gaps).max(), 0, within=1e-3)


def value_table(having, lacking) -> str:
    def row(name: str, without: np.ndarray, within: np.ndarray, policy: str) -> list[str]:
        costs = (f"{daily.sum() / 1000:,.0f}" for daily in (without, within))
        cycles = having.ledgers[policy].columns["discharge"].sum() / having.model.storage.energy
        return [name, *costs, *thousands(total(without - within)), f"{cycles:.1f}"]

    rows = [
        row(f"`{each}`", by_day(lacking, each), by_day(having, each), each) for each in POLICIES
    ]
    rows.insert(1, row("`rld`, shortfalls averaged", steadied(lacking), steadied(having), "rld"))
    header = ["Policy", "Cost without", "Cost with", "Battery's value", "95% interval"]
    return table([*header, "Full cycles"], rows)


def differences(having, lacking, closed_form) -> dict[str, Estimate]:
    pairs = {
        "`forecast` less `rld`, both with the battery": (having, "forecast", having),
        "`margin` without the battery, less `rld` with it": (closed_form, "margin", having),
        "The closed form less the rolling `rld`, both without it": (closed_form, "rld", lacking),
    }
    return {
        what: total(by_day(rival, policy) - by_day(ours, "rld"))
        for what, (rival, policy, ours) in pairs.items()
    }


def tree_table(run: Run, model: rld.Model) -> str:
    """How far a timed tree of past errors is off, where the closed form knows the answer."""
    longer = rld.load("belgium_history", data=run.data)
    longer = longer.replace(markets=[market.replace(block="1h") for market in longer.markets])
    days = [each.replace(start=FROM, storage=None) for each in (model, longer)]
    exact, rows = [rld.solve(day).expected_cost for day in days], []
    for branches in TREES[:1] if run.quick else TREES:
        solved = [rld.solve(day.replace(storage=NO_STORE), branches=branches) for day in days]
        off = [one.expected_cost / cost - 1 for one, cost in zip(solved, exact, strict=True)]
        name = "The default" if branches is None else f"`{','.join(map(str, branches))}`"
        run.close(f"{name}: the tree's error with two markets", off[0], 0, within=0.02)
        run.claim(f"{name}: with three markets it costs {off[1]:.1%} too much", off[1] > 0)
        nodes = f"{len(solved[0].model.demand):,}"
        rows.append([name, nodes, *(f"{share:+.1%}" for share in off)])
    return table(["Branches", "Nodes", "Two markets", "Three markets"], rows)


def picture(having, lacking):
    from matplotlib.dates import DateFormatter, DayLocator

    figure = new_figure(7.5, 5.4)
    upper, lower = figure.subplots(2)
    # On the Belgian clock, and at the end of each period.
    times = having.times + np.timedelta64(timedelta(hours=3))
    shown = slice(24 * SHOWN_DAYS)
    for policy, colour in POLICIES.items():
        saved = np.cumsum(lacking.ledgers[policy].cost - having.ledgers[policy].cost)
        upper.plot(times[23::24], saved[23::24] / 1000, "o-", ms=3, color=colour, label=policy)
        stored = having.ledgers[policy].columns["stored"]
        lower.plot(times[shown], stored[shown], color=colour, lw=1.3)
    steady = np.cumsum(steadied(lacking) - steadied(having)) / 1000
    upper.plot(times[23::24], steady, "--", color=POLICIES["rld"], label="rld, shortfalls averaged")
    upper.axhline(0, color="black", lw=0.6)
    upper.set(title="What the battery has saved by each midnight", ylabel="thousands")
    lower.set(title=f"The energy in it over the first {SHOWN_DAYS} days", ylabel="MWh")
    for axes, days in ((upper, 2), (lower, 1)):
        axes.xaxis.set(
            major_locator=DayLocator(interval=days), major_formatter=DateFormatter("%d %b")
        )
        axes.spines[["top", "right"]].set_visible(False)
    upper.legend(frameon=False)
    figure.supxlabel(
        "Data: Elia Transmission Belgium. Illustrative prices.", size=8, x=1, ha="right"
    )
    return figure


def report(run: Run, having, lacking, closed_form) -> None:
    """Write the page's figures, and check what its sentences say of them."""
    paid = total(by_day(lacking, "rld") - by_day(having, "rld"))
    steady = total(steadied(lacking) - steadied(having))
    spread = lacking.policies["oracle"].cost - having.policies["oracle"].cost
    run.claim("as paid, rld lost with the battery, within chance", paid.value < 0 < paid.high)
    run.claim("with shortfalls averaged it gained", steady.low > 0)
    run.claim("but less than the oracle", steady.value < spread)
    gaps = differences(having, lacking, closed_form)
    forecast, *others = gaps.values()
    run.claim("rld beats the point forecast", forecast.low > 0)
    run.claim("the other differences may be chance", all(one.low < 0 < one.high for one in others))
    rows = [[what, *thousands(gap)] for what, gap in gaps.items()]
    run.write("battery.md", "value", value_table(having, lacking))
    run.write("battery.md", "differences", table(["Cost of", "Thousands", "95% interval"], rows))
    run.save("battery.png", picture(having, lacking))


def main(argv: Sequence[str] | None = None) -> int:
    run = Run.from_arguments(__doc__, argv)
    if not run.has_data(FILE):
        return run.finish()
    model = rld.load("belgium_battery", data=run.data)
    dates = {"test_from": FROM, "test_until": QUICK_UNTIL if run.quick else UNTIL}
    options = dates | ({"look_ahead": "6h", "branches": [2, 4]} if run.quick else {})
    having = rld.backtest(model, **options)
    # A store of no size takes the same plans, so the difference is the battery's alone.
    lacking = rld.backtest(model.replace(storage=NO_STORE), **options)
    closed_form = rld.backtest(model.replace(storage=None), **dates)

    run.claim("every hour is traded", not having.skipped)
    check_books(run, model, having)
    cost = {name: score.cost for name, score in having.policies.items()}
    run.claim("the oracle costs least", cost["oracle"] < min(cost["rld"], cost["forecast"]))
    worth = lacking.policies["oracle"].cost - cost["oracle"]
    run.close("its battery's value", worth, arbitrage(model, having.periods // 24), within=1)
    for policy in ("forecast", "oracle"):
        rolled, direct = (each.policies[policy].cost for each in (lacking, closed_form))
        run.close(f"{policy} without the battery, rolled", rolled, direct, within=1)
    trees = tree_table(run, model)
    if not run.quick:
        report(run, having, lacking, closed_form)
        run.write("timed-trees.md", "tree-loss", trees)
    return run.finish()


if __name__ == "__main__":
    sys.exit(main())

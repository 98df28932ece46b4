"""Value a battery on four test months of Belgian net demand (docs/linked-periods.md).

The method was chosen by trading August on the errors of July, before the test months were run:
the defaults of `rld backtest`, with one fit on July and August.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence

import numpy as np

import rld_opt as rld
from rld_opt.replay.bootstrap import Bootstrap
from rld_opt.replay.scores import Estimate
from validation.common import Run, new_figure, table

FILE = "elia/net_demand_2022.csv"
TRAINING = {"test_from": "2022-08-01T00:00+02:00", "test_until": "2022-09-01T00:00+02:00"}
TEST = {"test_from": "2022-09-01T00:00+02:00", "test_until": "2023-01-01T00:00+01:00"}
QUICK = TRAINING | {"test_until": "2022-08-04T00:00+02:00"}
POLICIES = {"rld": "#0b6e99", "forecast": "#d9822b", "oracle": "#6b6b6b"}
SHOWN_DAYS = 3


def total(backtest, hourly: np.ndarray) -> Estimate:
    """The sum, with the interval of a block bootstrap over the days."""
    day = (backtest.times - backtest.times[0]) // np.timedelta64(1, "D")
    daily = np.bincount(np.unique(day, return_inverse=True)[1], hourly)
    return Bootstrap(daily.size).total(daily)


def paid(backtest, policy: str = "rld") -> np.ndarray:
    return backtest.ledgers[policy].cost


def averaged(backtest) -> np.ndarray:
    """The cost of `rld`, with each hour's shortfall averaged over all the final errors."""
    ledger, errors = backtest.ledgers["rld"], backtest.actual - backtest.forecasts[-1]
    expected = np.maximum(np.add.outer(ledger.imbalance - errors, errors), 0).mean(axis=1)
    luck = backtest.model.penalty.shortfall * (np.maximum(ledger.imbalance, 0) - expected)
    return ledger.cost - luck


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


def check_quickly(run: Run, model: rld.Model) -> None:
    """Three days of the training months, against answers that are known otherwise."""
    having, empty, lacking = (
        rld.backtest(model.replace(storage=store), **QUICK)
        for store in (model.storage, rld.Storage(energy=0), None)
    )
    check_books(run, model, having)
    worth = lacking.policies["oracle"].cost - having.policies["oracle"].cost
    run.close("the oracle's battery", worth, arbitrage(model, having.periods // 24), within=1)
    for policy in POLICIES:
        rolled, direct = (each.policies[policy].cost for each in (empty, lacking))
        run.close(f"{policy} with a store of no size", rolled, direct, within=1)


def training_table(run: Run, model: rld.Model) -> str:
    """What the method was chosen on."""
    independent = model.replace(demand=rld.Forecast(correlation=0))
    variants = {
        "The defaults": (model, {}),
        "`--look-ahead 12h`": (model, {"look_ahead": "12h"}),
        "`--look-ahead 48h`": (model, {"look_ahead": "48h"}),
        "`--branches 4,8`": (model, {"branches": [4, 8]}),
        "`--refit 7d`": (model, {"refit": "7d"}),
        "`correlation = 0`": (independent, {}),
    }
    lacking, rows, savings = rld.backtest(model.replace(storage=None), **TRAINING), [], []
    for name, (own, options) in variants.items():
        having = rld.backtest(own, **TRAINING, **options)
        savings.append((averaged(lacking) - averaged(having)).sum())
        as_paid = thousands(total(having, paid(lacking) - paid(having)))
        rows.append([name, f"{savings[-1] / 1000:,.0f}", *as_paid])
    run.claim("in August the look-ahead hardly matters", np.ptp(savings[:3]) < 0.02 * savings[0])
    run.claim("and the other variants save less than the defaults", max(savings[3:]) < savings[0])
    return table(["Method", "Shortfalls averaged", "As paid", "95% interval"], rows)


def value_table(having, lacking) -> str:
    rows = []
    for policy in POLICIES:
        without, within = paid(lacking, policy), paid(having, policy)
        costs = (f"{hourly.sum() / 1000:,.0f}" for hourly in (without, within))
        cycles = having.ledgers[policy].columns["discharge"].sum() / having.model.storage.energy
        saving = thousands(total(having, without - within))
        rows.append([f"`{policy}`", *costs, *saving, f"{cycles:.0f}"])
    header = ["Policy", "Cost without", "Cost with", "Battery's value", "95% interval"]
    return table([*header, "Full cycles"], rows)


def savings_table(run: Run, having, lacking) -> str:
    rivals = {
        "`forecast` with the same battery": paid(having, "forecast"),
        "`rld` with no battery": paid(lacking),
        "`margin` with no battery": paid(lacking, "margin"),
    }
    local = having.to_frame()["time"].dt.tz_convert(having.model.timezone)
    months, rows = local.dt.strftime("%b").to_numpy(), []
    for name, cost in rivals.items():
        saved = cost - paid(having)
        run.claim(f"rld with the battery beats {name}", (whole := total(having, saved)).low > 0)
        monthly = (f"{saved[months == one].sum() / 1000:,.0f}" for one in dict.fromkeys(months))
        rows.append([name, *thousands(whole), *monthly])
    return table(["Against", "Saving", "95% interval", *dict.fromkeys(months)], rows)


def picture(having, lacking):
    from matplotlib.dates import DateFormatter, DayLocator, MonthLocator

    figure = new_figure(7.5, 5.4)
    upper, lower = figure.subplots(2)
    # On Belgian summer time, and at the end of each period.
    times, shown = having.times + np.timedelta64(3, "h"), slice(24 * SHOWN_DAYS)
    for policy, colour in POLICIES.items():
        saved = np.cumsum(paid(lacking, policy) - paid(having, policy))
        upper.plot(times[23::24], saved[23::24] / 1000, color=colour, label=policy)
        stored = having.ledgers[policy].columns["stored"]
        lower.plot(times[shown], stored[shown], color=colour, lw=1.3)
    upper.axhline(0, color="black", lw=0.6)
    upper.set(title="What the battery has saved so far, as paid", ylabel="thousands")
    lower.set(title=f"The energy in it over the first {SHOWN_DAYS} days", ylabel="MWh")
    for axes, locator in ((upper, MonthLocator()), (lower, DayLocator())):
        axes.xaxis.set(major_locator=locator, major_formatter=DateFormatter("%d %b"))
        axes.spines[["top", "right"]].set_visible(False)
    upper.legend(frameon=False)
    figure.supxlabel(
        "Data: Elia Transmission Belgium. Illustrative prices.", size=8, x=1, ha="right"
    )
    return figure


def main(argv: Sequence[str] | None = None) -> int:
    run = Run.from_arguments(__doc__, argv)
    if not run.has_data(FILE):
        return run.finish()
    model = rld.load("belgium_battery", data=run.data)
    check_quickly(run, model)
    if not run.quick:
        run.write("linked-periods.md", "training", training_table(run, model))
        having, lacking = (
            rld.backtest(own, **TEST) for own in (model, model.replace(storage=None))
        )
        print(f"{having.periods:,} hours traded, and {having.skipped_periods} skipped")
        check_books(run, model, having)
        run.write("linked-periods.md", "value", value_table(having, lacking))
        run.write("linked-periods.md", "savings", savings_table(run, having, lacking))
        run.save("battery.png", picture(having, lacking))
    return run.finish()


if __name__ == "__main__":
    sys.exit(main())

"""Learning from the record, on real prices and on made-up ones (docs/backtest.md, learning.md)."""

from __future__ import annotations

import sys
from collections.abc import Sequence

import numpy as np
import pandas as pd

import rld_opt as rld
from rld_opt.replay.day import decide
from validation.backtests import BELGIAN_FILE, BELGIAN_TEST, millions
from validation.common import MODELS, Run, new_figure, table
from validation.made_up import VARIANTS, ZONE, closes, farm, seller, spoiled

HEFTCOM_TEST = {"test_from": "2024-02-19T23:00", "refit": "7d"}
DANISH_TEST = {"test_from": "2020-02-01", "refit": "7d"}
POLICIES = ("rld", "decoupled", "forecast", "three_sigma", "margin")


def danish(run: Run, **learn) -> rld.Model:
    """`dk2_wind` with imbalance prices that are learned, and published a day late."""
    model = rld.load("dk2_wind", data=run.data)
    late = {name: model.series[name].replace(published="24h") for name in ("shortfall", "surplus")}
    settlement = {"buy": {"series": "shortfall"}, "sell": {"series": "surplus"}}
    return model.replace(settlement=settlement, series={**model.series, **late}, learn=learn)


def belgian(run: Run, published: str, *, corrected: bool = True) -> rld.Model:
    model = rld.load("belgium_history", data=run.data)
    history = [entry.replace(published=published) for entry in model.history]
    return model.replace(history=history, learn={"forecasts": corrected})


def revenue_row(name: str, backtest) -> list[str]:
    own, plain = (backtest.policies[policy] for policy in ("rld", "forecast"))
    share = "off" if backtest.guard_share is None else f"{backtest.guard_share.mean():.0%}"
    revenues = (f"{-score.cost / 1e6:.2f}" for score in (own, plain))
    return [name, share, *revenues, *millions(plain.above_rld, 2)]


def real_prices(run: Run) -> None:
    model = rld.load("heftcom", data=run.data)
    british = rld.backtest(model, **HEFTCOM_TEST)
    revenue, gain = -british.policies["rld"].cost, british.policies["forecast"].above_rld
    run.close("HEFTCom24, the forecast", -british.policies["forecast"].cost, 87_634_802, within=88)
    run.claim(f"HEFTCom24: rld earns {revenue:,.0f}, at least 88.05 million", revenue >= 88.05e6)
    run.claim(f"HEFTCom24: it gains {gain.interval()} on the forecast", gain.low > 0)
    if run.quick:
        return
    dk2 = rld.backtest(danish(run), **DANISH_TEST)
    tie = dk2.policies["forecast"].above_rld
    run.claim(f"DK2: rld gains {tie.interval()} on the forecast, so is no worse", tie.high >= 0)
    results = {
        "HEFTCom24": british,
        "HEFTCom24, no guard": rld.backtest(model.replace(learn={"guard": False}), **HEFTCOM_TEST),
        "DK2": dk2,
        "DK2, no guard": rld.backtest(danish(run, guard=False), **DANISH_TEST),
        "DK2, January's spreads": rld.backtest(rld.load("dk2_wind", data=run.data), **DANISH_TEST),
    }
    header = ["Data", "Guard's share", "`rld` earns", "The forecast", "Gain", "95% interval"]
    run.write(
        "backtest.md", "real-prices", table(header, map(revenue_row, results, results.values()))
    )
    rows = [[name, *millions(one, 2)] for name, one in british.gain_in_words.items()][:-1]
    run.write("backtest.md", "heftcom-gain", table(["Source", "Gain", "95% interval"], rows))
    run.save("heftcom.png", picture(british))


def picture(backtest):
    from matplotlib.dates import DateFormatter, MonthLocator

    figure = new_figure(7, 3)
    axes = figure.subplots()
    gained = np.cumsum(backtest.ledgers["forecast"].cost - backtest.ledgers["rld"].cost)
    axes.axhline(0, color="#6b6b6b", linewidth=0.8)
    axes.plot(backtest.times, gained / 1e3, color="#0b6e99")
    axes.set(title="HEFTCom24: gain over selling the forecast", ylabel="Thousands of pounds")
    axes.xaxis.set(major_locator=MonthLocator(), major_formatter=DateFormatter("%b %Y"))
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def belgium(run: Run) -> None:
    models = {
        "As issued": belgian(run, "30min", corrected=False),
        "Corrected, actuals after 30 min": belgian(run, "30min"),
        "Corrected, actuals after 2 h": belgian(run, "2h"),
        "Corrected, actuals after a day": belgian(run, "24h"),
    }
    results = {name: rld.backtest(one, **BELGIAN_TEST, refit="7d") for name, one in models.items()}
    gap = results["Corrected, actuals after 30 min"].policies["rld"].above_oracle
    statement = f"Belgium: rld is {gap.value:,.0f} above the oracle ({gap.interval()})"
    run.claim(f"{statement}, at most 110 million", gap.value <= 110e6)
    rows = [
        [
            name,
            *millions(one.policies["rld"].above_oracle, 1),
            *millions(one.policies["margin"].above_rld, 1),
        ]
        for name, one in results.items()
    ]
    header = [
        "Forecasts",
        "`rld` above the oracle",
        "95% interval",
        "Saves on `margin`",
        "95% interval",
    ]
    run.write("backtest.md", "belgium-corrected", table(header, rows))


def causality(run: Run, trials: int) -> None:
    """At random closes: spoil what is unpublished, and decide that day without it."""
    random = np.random.default_rng(0)
    moved = unequal = compared = 0
    for trial in range(trials):
        keys = list(VARIANTS.values())[trial % len(VARIANTS)]
        frame = farm(50, trial, pattern=25, step=keys.get("period", "1h"))
        day = f"2024-03-{random.integers(28, 32)}"
        start, model = pd.Timestamp(day, tz=ZONE), seller(frame, **keys)
        market = str(random.choice(model.market_names))
        now = closes(pd.DatetimeIndex([start + pd.Timedelta(hours=random.integers(20))]), market)[0]
        dates = {"test_from": start, "test_until": start + pd.Timedelta("50h"), "refit": "1d"}
        before, after = (
            rld.backtest(seller(each, **keys), **dates).to_frame().set_index("time")
            for each in (frame, spoiled(frame, now))
        )
        for name in model.market_names:
            trades, closed = (
                [f"{one}_trade_{name}" for one in POLICIES],
                closes(before.index, name) <= now,
            )
            moved += (before.loc[closed, trades] != after.loc[closed, trades]).sum().sum()
            compared += closed.sum() * len(trades)
        known = seller(spoiled(frame, now, blank=True), **keys)
        decision = decide(known, model.market_index(market), day)
        traded = before.loc[pd.DatetimeIndex(decision.starts, tz="UTC"), f"rld_trade_{market}"]
        unequal += (np.abs(decision.target - decision.position - traded) > 1e-9).sum()
    run.claim(
        f"of {compared:,} trades, {moved} move with what was unpublished", compared and not moved
    )
    run.claim(
        f"on {trials} days, {unequal} trades of dispatch differ from the backtest's", not unequal
    )


def guard(run: Run, seeds: int) -> None:
    rows, gains = [], {}
    for pattern, name in ((0, "No pattern"), (10, "A daily pattern of ±10")):
        for on in (True, False):
            models = (
                seller(farm(180, seed, pattern=pattern), learn={"guard": on})
                for seed in range(seeds)
            )
            backtests = (rld.backtest(one, test_from="2024-05-15", refit="7d") for one in models)
            own = gains[pattern, on] = [one.policies["forecast"].above_rld for one in backtests]
            values = np.array([one.value for one in own]) / 1e3
            clear = sum(one.low > 0 for one in own), sum(one.high < 0 for one in own)
            figures = (f"{value:z.0f}" for value in (values.mean(), values.min()))
            rows.append(
                [name, "on" if on else "off", *figures, *(f"{count} of {seeds}" for count in clear)]
            )
    lost = sum(one.high < 0 for one in gains[0, True])
    run.claim(f"no pattern: {lost} of {seeds} guarded runs lose beyond the noise", not lost)
    worst = min(one.low for one in gains[10, True])
    run.claim(f"a pattern: every guarded run gains, by {worst:,.0f} or more", worst > 0)
    header = ["Prices", "Guard", "Mean gain", "Worst", "Clear gains", "Clear losses"]
    run.write("learning.md", "guard", table(header, rows, text_columns=2))


def main(argv: Sequence[str] | None = None) -> int:
    run = Run.from_arguments(__doc__, argv)
    causality(run, 1 if run.quick else 12)
    guard(run, 1 if run.quick else 10)
    files = (file for name in ("heftcom", "dk2_wind") for file in rld.load(name).files())
    if run.has_data(BELGIAN_FILE, *dict.fromkeys(str(file.relative_to(MODELS)) for file in files)):
        real_prices(run)
        if not run.quick:
            belgium(run)
    return run.finish()


if __name__ == "__main__":
    sys.exit(main())

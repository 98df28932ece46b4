"""Run the reserve study on the Belgian data at 20% and 33% renewables, and write docs/worth.md.

The simulated needs are checked against quantiles worked out from the file by pandas and SciPy.
"""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.stats import norm

import rld_opt as rld
from rld_opt.planning.reserves_result import Reserves
from validation.common import Run, table

FILE = "elia/net_demand_2022.csv"
SHARES = (0.2, 0.33)
PERCENTILES = (95, 99)
CHEAP_REGULATION = rld.Settlement(buy=72, sell=23)
"""Up at the real-time price of the paper's Example 2, and down by the same margin of 12."""
STANDARD_ERRORS = 4


@dataclass(frozen=True)
class Scaled:
    """The recorded trace at one share of renewables, in MW."""

    swing: np.ndarray
    """Net demand less its mean over the hour."""
    day_ahead_error: np.ndarray
    last_error: np.ndarray

    @classmethod
    def read(cls, file: Path, share: float) -> "Scaled":
        rows = pd.read_csv(file, parse_dates=["time"]).dropna()
        hour = rows["time"].dt.floor("h")
        in_whole_hours = rows.groupby(hour)["time"].transform("size") == 4
        mean = rows[in_whole_hours].mean(numeric_only=True)
        factor = share * mean["load_actual"] / (mean["wind_actual"] + mean["solar_actual"])
        actual, day_ahead, latest = (
            rows[f"load_{column}"] - factor * (rows[f"wind_{column}"] + rows[f"solar_{column}"])
            for column in ("actual", "day_ahead", "latest")
        )
        swing = (actual - actual.groupby(hour).transform("mean"))[in_whole_hours]
        return cls(swing.to_numpy(), (actual - day_ahead).to_numpy(), (actual - latest).to_numpy())

    @property
    def last_std(self) -> float:
        return float(self.last_error.std(ddof=1))

    def following(self, chance: float) -> float:
        """A quantile of the swing plus the normal revision between the last two markets."""
        std = math.sqrt(self.day_ahead_error.var(ddof=1) - self.last_std**2)
        return brentq(lambda mw: norm.cdf(mw, self.swing, std).mean() - chance, -1e4, 1e4)


def sampling_error(result: Reserves, chance: float) -> float:
    """Of a normal quantile, as a share of it. An hour's four periods share one draw."""
    draws, z = result.paths * result.periods / 4, norm.ppf(chance)
    return STANDARD_ERRORS * math.sqrt(chance * (1 - chance) / draws) / norm.pdf(z) / z


def check_needs(run: Run, result: Reserves, traces: Sequence[Scaled]) -> None:
    last, shortfall = result.model.markets[-1], result.model.penalty.shortfall
    for share, level in np.ndindex(len(result.shares), len(PERCENTILES)):
        trace, chance = traces[share], PERCENTILES[level] / 100
        where = f"{result.shares[share]:.0%}, percentile {PERCENTILES[level]}"
        up, down = result.up[share, :, :, level], result.down[share, :, :, level]
        error, noise = trace.last_std * norm.ppf(chance), sampling_error(result, chance)
        for what, found, expected in [
            ("load following up", up[0, 0], trace.following(chance)),
            ("load following down", down[0, 0], -trace.following(1 - chance)),
            ("regulation up", up[0, 1], error),
            ("regulation down", down[0, 1], error),
        ]:
            run.close(
                f"{where}, current practice, {what}", found, expected, within=noise * expected
            )
        # After the last market, the margin lies between the newsvendor's for its two prices.
        least, most = trace.last_std * norm.isf(
            [last.buy.price, last.sell.price] / np.array(shortfall)
        )
        slack = noise * error
        run.claim(
            f"{where}, rld, regulation lies within the last market's band",
            max(error - most, 0) - slack <= up[1, 1] <= max(error - least, 0) + slack
            and error + least - slack <= down[1, 1] <= error + most + slack,
        )


def check_conclusions(run: Run, dear: Reserves, cheap: Reserves) -> None:
    """What the page says in words, at the highest percentile."""
    for prices, result in (("dear", dear), ("cheap", cheap)):
        practice, optimal = result.cost_per_mwh.T
        run.claim(f"With {prices} regulation, rld costs less", (optimal < practice).all())
        needs = np.array([result.up[..., -1], result.down[..., -1]])
        grown = needs[:, 1] > needs[:, 0]
        run.claim(f"With {prices} regulation, every need grows with the share", grown.all())
    up, span = dear.up[..., -1], dear.up[..., -1] + dear.down[..., -1]
    run.claim(
        "Dear: rld needs under a third of the regulation up", all(3 * up[:, 1, 1] < up[:, 0, 1])
    )
    same = np.allclose(span[:, 1], span[:, 0], rtol=0.02)
    run.claim("Dear: up and down together are within 2% of current practice", same)
    run.claim("Dear: rld needs more load following up", all(up[:, 1, 0] > up[:, 0, 0]))
    practice, optimal = cheap.cost_per_mwh.T
    run.claim("Cheap: rld saves under 2%", all(optimal > 0.98 * practice))
    span = cheap.up[..., -1] + cheap.down[..., -1]
    run.claim("Cheap: rld needs less load following", all(span[:, 1, 0] < span[:, 0, 0]))
    run.claim("Cheap: rld needs more regulation", all(span[:, 1, 1] > span[:, 0, 1]))


def needs_table(result: Reserves, percentiles: Sequence[float]) -> str:
    frame = result.to_frame().drop(columns="cost")
    rows = [
        [f"{share:.0%}", policy.replace("_", " "), f"{level:g}"]
        + [f"{megawatts:,.0f}" for megawatts in needs]
        + [f"{cost:.2f}"]
        for share, policy, level, *needs, cost in frame.itertuples(index=False)
        if level in percentiles
    ]
    needs = ["Load following up", "down", "Regulation up", "down"]
    return table(["Share", "Policy", "Percentile", *needs, "Cost per MWh"], rows, text_columns=2)


def recorded_table(traces: Sequence[Scaled]) -> str:
    rows = []
    for share, trace in zip(SHARES, traces, strict=True):
        for chance in (0.99, 0.999):
            up, down = np.quantile(trace.last_error, [chance, 1 - chance])
            needs = trace.last_std * norm.ppf(chance), up, -down
            rows.append([f"{share:.0%}", f"{100 * chance:g}", *(f"{mw:,.0f}" for mw in needs)])
    return table(["Share", "Percentile", "Normal, either way", "Recorded, up", "down"], rows)


def main(argv: Sequence[str] | None = None) -> int:
    run = Run.from_arguments(__doc__, argv)
    if not run.has_data(FILE):
        return 0
    model = rld.load("belgium_nested", data=run.data)
    dear, cheap = (
        rld.reserves(priced, SHARES, percentiles=PERCENTILES, paths=4 if run.quick else None)
        for priced in (model, model.replace(penalty=None, settlement=CHEAP_REGULATION))
    )
    traces = [Scaled.read(run.data / FILE, share) for share in SHARES]
    check_needs(run, dear, traces)
    check_conclusions(run, dear, cheap)
    sample = (
        f"Wind and solar gave {dear.recorded_share:.1%} of the recorded energy. The study draws "
        f"{dear.paths} paths of errors over {dear.periods:,} quarter-hours, and skips "
        f"{dear.skipped_periods} in hours that lack a value."
    )
    run.write("worth.md", "belgium", f"{needs_table(dear, PERCENTILES)}\n\n{sample}")
    run.write("worth.md", "cheap-regulation", needs_table(cheap, [99]))
    run.write("worth.md", "recorded-errors", recorded_table(traces))
    run.save("reserves.png", dear.plot())
    return run.finish()


if __name__ == "__main__":
    sys.exit(main())

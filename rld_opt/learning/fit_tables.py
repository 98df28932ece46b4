"""The tables that a fit prints. Each has a row for each of the markets `names`."""

from collections.abc import Sequence

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.learning.calibration import Calibration
from rld_opt.results.result import Table, figure

TAILS = (0.01, 0.05, 0.95, 0.99)


def errors(names: Sequence[str], megawatts: Floats, kurtosis: Floats) -> Table:
    """The columns of `megawatts` are the bias, the standard deviation and the `TAILS`."""
    scale = float(np.abs(megawatts).max())
    rows = [
        [name, *(figure(value, scale) for value in values), figure(excess, 10, 3)]
        for name, values, excess in zip(names, megawatts, kurtosis, strict=True)
    ]
    header = ["market", "bias", "std", *(f"{tail:.0%}" for tail in TAILS), "excess kurtosis"]
    return Table(header, rows, "Error left at each market: actual minus forecast net demand, in MW")


def revisions(names: Sequence[str], samples: Floats, correlation: Floats) -> Table:
    megawatts = np.column_stack([samples.mean(axis=1), samples.std(axis=1, ddof=1)])
    scale = float(np.abs(megawatts).max())
    rows = [
        [
            name,
            *(figure(value, scale) for value in megawatts[market]),
            *(figure(value, 1, 3) for value in correlation[market, :market]),
            *[""] * (len(names) - 1 - market),
        ]
        for market, name in enumerate(names)
    ]
    more = ", and its correlation with earlier ones" if len(names) > 1 else ""
    header = ["market", "mean", "std", *names[:-1]]
    return Table(header, rows, f"Revision after each market, in MW{more}")


def corrected(names: Sequence[str], samples: Floats, scale: float) -> Table:
    rows = [
        [name, figure(row.mean(), scale), figure(row.std(ddof=1), scale)]
        for name, row in zip(names, samples, strict=True)
    ]
    title = "Error left once corrected by the errors published at each close, in MW"
    return Table(["market", "bias", "std"], rows, title)


def quantiles(
    names: Sequence[str], checks: Sequence[Calibration | None], scale: float, moved: bool
) -> Table:
    """With `moved`, the given quantiles were corrected before they were checked."""
    given = "given, then corrected" if moved else "as given"
    rows = [
        [
            name,
            given if one.given else "from earlier errors",
            figure(one.pinball.mean(), scale),
            f"{one.levels[-1] - one.levels[0]:.0%}",
            f"{one.observed[-1] - one.observed[0]:.1%}",
        ]
        for name, one in zip(names, checks, strict=True)
        if one
    ]
    header = ["market", "quantiles", "pinball loss", "range", "actuals inside"]
    return Table(header, rows, "Quantiles: mean loss in MW, and the range between the outermost")

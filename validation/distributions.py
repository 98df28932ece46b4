"""Check every distribution of scipy.stats, shifted and scaled, against its own quantiles.

--quick leaves out those that SciPy is slow to evaluate, as the tests do.
"""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete

import rld_opt as rld
from validation.common import Run

SHIFT, SCALE = 0.4, 30.0
LEVELS = np.array([0.013, 0.31, 0.73, 0.987])
SLOW = {
    *("dpareto_lognorm", "gausshyper", "genhyperbolic", "geninvgauss", "irwinhall", "kappa4"),
    *("ksone", "kstwo", "levy_stable", "norminvgauss", "recipinvgauss", "rel_breitwigner"),
    *("studentized_range", "vonmises", "vonmises_line"),
}
"""SciPy takes from a second to minutes to tabulate each of these."""
SHAPES = {name: shapes for name, shapes in distcont + distdiscrete if isinstance(name, str)}
"""The parameters with which SciPy tests each distribution."""


def faults(name: str, draws: int = 2000) -> list[str]:
    """What is wrong with a newsvendor's purchases under that distribution, or with its draws."""
    family = getattr(stats, name)
    keys = dict(zip((family.shapes or "").replace(",", " ").split(), SHAPES[name], strict=True))
    discrete = hasattr(family, "pmf")
    keys |= {"loc": SHIFT, "times": SCALE} if discrete else {"loc": SHIFT * SCALE, "scale": SCALE}
    with warnings.catch_warnings(action="ignore"):
        own = family(*SHAPES[name])
        quantiles = own.ppf(LEVELS)
        chances, expected = own.cdf(quantiles), SCALE * (SHIFT + quantiles)
        try:
            model = _newsvendor({"distribution": name, **keys})
        except rld.InputError as error:
            heavy = "no mean" in str(error) and _has_no_mean(own)
            return [] if heavy else [f"refused: {error}"]
        sample = model.demand.revisions[0].sample(np.random.default_rng(0), draws)

    found, bought = [], rld.solve(model).first_trade
    if np.abs(bought - expected).max() > 1e-5 * np.ptp(expected) + 1e-9:
        found.append(f"buys {bought}, not {expected}")
    shares = (sample[:, None] <= expected + 1e-9).mean(axis=0)
    if (np.abs(shares - chances) > 4 * np.sqrt(chances * (1 - chances) / draws) + 1 / draws).any():
        found.append(f"draws {shares} up to the quantiles at {chances}")
    if discrete and np.abs((sample / SCALE - SHIFT + 0.5) % 1 - 0.5).max() > 1e-9:
        found.append("draws values that it cannot take")
    return found


def _newsvendor(revision: dict[str, Any]) -> rld.Model:
    """A period for each of the levels, whose price makes that quantile the best purchase."""
    return rld.Model(
        markets=[rld.Market("spot", lead="1h", buy=1 - LEVELS, sell=1 - LEVELS)],
        demand=rld.Forecast(0 * LEVELS, revisions=[revision]),
        penalty={"shortfall": 1},
    )


def _has_no_mean(own: Any) -> bool:
    """By SciPy's word, or as a tail falls no faster than 1/x."""
    if not np.isfinite(own.mean()):
        return True
    far = np.abs([own.ppf([1e-9, 1e-6]), own.isf([1e-9, 1e-6])])
    return bool((far[:, 0] > 990 * far[:, 1]).any())


def main(argv: Sequence[str] | None = None) -> int:
    run = Run.from_arguments(__doc__, argv)
    for name in SHAPES:
        if not (run.quick and name in SLOW):
            found = faults(name)
            run.claim(f"{name} {'; '.join(found)}".strip(), not found)
    return run.finish()


if __name__ == "__main__":
    sys.exit(main())

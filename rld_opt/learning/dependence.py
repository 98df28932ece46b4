"""Whether the revisions after different markets are independent, as the solvers assume."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.results.result import figure

_NOTABLE_CORRELATION = 0.2
"""Up to here, independence misjudges the spread of two revisions by a tenth at most."""
_STANDARD_ERRORS = 3


def standardised(samples: Floats) -> Floats:
    """Each row with mean 0 and variance 1, or NaN if it varies by rounding errors alone."""
    spread = samples.std(axis=1, keepdims=True)
    varies = spread > 1e-9 * np.abs(samples).max()
    return np.asarray(
        (samples - samples.mean(axis=1, keepdims=True)) / np.where(varies, spread, np.nan)
    )


def correlation(revisions: Floats) -> Floats:
    """Between the rows. NaN for one that never varies."""
    scores = standardised(revisions)
    return np.asarray(scores @ scores.T / scores.shape[1])


def dependence_warnings(names: Sequence[str], revisions: Floats) -> Iterator[str]:
    """For each pair of markets whose `revisions` go together notably, and beyond chance."""
    scores, correlations = standardised(revisions), correlation(revisions)
    persistence = np.mean(scores[:, 1:] * scores[:, :-1], axis=1)
    for one, other in combinations(range(len(names)), 2):
        # Bartlett's formula: periods that resemble their neighbours count as fewer.
        shared = np.clip(persistence[one] * persistence[other], 0, 1)
        independent_periods = revisions.shape[1] * (1 - shared) / (1 + shared)
        size = abs(correlations[one, other])
        if size > _NOTABLE_CORRELATION and size**2 * independent_periods > _STANDARD_ERRORS**2:
            assumed = np.sqrt(revisions[one:].var(axis=1, ddof=1).sum())
            recorded = revisions[one:].sum(axis=0).std(ddof=1)
            yield (
                f'The revisions after "{names[one]}" and "{names[other]}" are not independent '
                f"(correlation {correlations[one, other]:.2f}). The solvers assume that "
                f'they are, and so take the error at "{names[one]}" to be {figure(assumed)} MW '
                f"where it was {figure(recorded)} MW. A backtest shows the effect."
            )

"""The risk of a position that is held until delivery (section 2.3 of the paper)."""

from dataclasses import dataclass

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.probability.distributions import Distribution
from rld_opt.trading.situation import Situation

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Risk:
    """By block, with the reserve r = position - demand and the tail probability alpha.

    The three measures in MW are those of the block's worst period.
    """

    lolp: Floats
    """The chance of a shortfall, averaged over the block's periods (equation 14)."""
    shortfall_mwh: Floats
    """The expected unserved demand."""
    surplus_mwh: Floats
    """The expected supply above demand."""
    reserve_at_risk: Floats
    """RaR: r falls below it with a chance of at most alpha (equation 16)."""
    conditional_reserve_at_risk: Floats
    """CRaR: the mean of -r over its worst outcomes, which have the chance alpha (equation 19)."""
    curtailment_at_risk: Floats
    """WCaR: r exceeds it with a chance of at most alpha."""


def risk_of(situation: Situation, position: Floats, tail: float) -> Risk:
    """The risk in each block, if its `position` were held until delivery."""
    horizon, (errors, forecasts) = situation.horizon, zip(*situation.errors, strict=True)
    margins = np.repeat(position, horizon.spans[0]) - np.concatenate(forecasts)
    ends = np.cumsum([forecast.size for forecast in forecasts])
    runs = zip(errors, np.split(margins, ends[:-1]), strict=True)
    hours, rounding = horizon.period_hours, _ROUNDING * horizon.scale
    measures = np.hstack([_by_period(error, margin, tail, rounding) for error, margin in runs])
    by_block = measures.reshape(len(measures), -1, horizon.spans[0])
    chance, short, long, reserve, conditional, curtailment = by_block
    return Risk(
        lolp=chance.mean(axis=1),
        shortfall_mwh=short.sum(axis=1) * hours,
        surplus_mwh=long.sum(axis=1) * hours,
        reserve_at_risk=reserve.min(axis=1),
        conditional_reserve_at_risk=conditional.max(axis=1),
        curtailment_at_risk=curtailment.max(axis=1),
    )


def _by_period(error: Distribution, margin: Floats, tail: float, rounding: float) -> Floats:
    table, short = error.measure, error.excess(margin)
    # A position at a discrete outcome covers it, even if it misses it by rounding.
    covered = table.up_to(margin + rounding)
    return np.array(
        [
            np.clip(table.total - covered, 0, 1),
            short,
            np.maximum(short + margin - error.mean, 0),
            margin - error.upper(tail),
            error.tail_mean(tail) - margin,
            margin - error.lower(tail),
        ]
    )

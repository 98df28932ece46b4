"""A limit on how fast the bought supply may change."""

import pyomo.environ as pyo

from rld_opt.lp.core import Core
from rld_opt.model.links import Ramp


def add_ramp(program: Core, ramp: Ramp) -> None:
    """Keep the position after the last market within the limit of that of the period before."""
    market = program.markets.last()

    def within_limit(_: Core, node: str, period: int) -> object:
        now, before = (program.decision(market, node, at) for at in (period, max(period - 1, 0)))
        if period == 0 and ramp.initial is not None:
            return -ramp.limit, program.position[now] - ramp.initial, ramp.limit
        if now == before:
            return pyo.Constraint.Skip
        return -ramp.limit, program.position[now] - program.position[before], ramp.limit

    program.ramp_limit = pyo.Constraint(program.deliveries, rule=within_limit, doc="the ramp limit")

"""A limit on how fast the bought supply may change."""

from typing import TYPE_CHECKING

import pyomo.environ as pyo

from rld_opt.model.links import Ramp

if TYPE_CHECKING:
    from rld_opt.lp.program import Program


def add_ramp(program: "Program", ramp: Ramp) -> None:
    """Keep the position after the last market within the limit of that of the period before."""
    market = program.markets.last()

    def within_limit(_: "Program", node: str, period: int) -> object:
        now, before = (program.decision(market, node, at) for at in (period, max(period - 1, 0)))
        if now == before:
            return pyo.Constraint.Skip
        return -ramp.limit, program.position[now] - program.position[before], ramp.limit

    program.ramp_limit = pyo.Constraint(program.deliveries, rule=within_limit, doc="the ramp limit")

"""An objective that weighs the mean cost against its mean in the worst scenarios."""

import pyomo.environ as pyo

from rld_opt.lp.core import Core
from rld_opt.model.links import RiskAversion


def add_risk_aversion(program: Core, risk: RiskAversion) -> None:
    """The tail mean is the least `cost_at_risk` + E[`excess_cost`] / tail, over `cost_at_risk`."""
    program.cost_at_risk = pyo.Var()
    program.excess_cost = pyo.Var(program.scenarios, within=pyo.NonNegativeReals)
    program.excess_cost_floor = pyo.Constraint(
        program.scenarios,
        rule=lambda _, scenario: (
            program.excess_cost[scenario] >= program.scenario_cost(scenario) - program.cost_at_risk
        ),
    )
    excess = sum(program.probability[s] * program.excess_cost[s] for s in program.scenarios)
    program.tail_cost = pyo.Expression(expr=program.cost_at_risk + excess / risk.tail_probability)
    program.objective.expr = (
        1 - risk.weight
    ) * program.expected_cost + risk.weight * program.tail_cost
    # At full weight, nothing else would keep the scenarios outside the tail from wasting money.
    if risk.weight == 1:
        program.tie_break.expr += program.expected_cost

"""A store that carries energy from one period to the next."""

import math
from functools import partial

import pyomo.environ as pyo

from rld_opt.lp.core import Core
from rld_opt.model.links import Storage


def add_storage(program: Core, store: Storage, price: float) -> None:
    """Run `store` on what is known at each delivery. `price` is a typical one, to break ties."""
    hours, deliveries = program.period_hours, program.deliveries
    # One period moves at most a storeful, or a store of no size could burn any surplus.
    most_out = store.energy / hours
    most_in = most_out / store.efficiency if store.efficiency else math.inf if most_out else 0
    program.charge, program.discharge = (
        pyo.Var(
            deliveries,
            bounds=(0, min(store.power, most)),
            doc="storage.power" if store.power < most else "storage.energy",
        )
        for most in (most_in, most_out)
    )
    program.stored = pyo.Var(deliveries, bounds=(0, store.energy), doc="storage.energy")

    def balance(_: Core, node: str, period: int) -> object:
        before = program.stored[program.delivery(node, period - 1)] if period else store.initial
        inflow = store.efficiency * program.charge[node, period] - program.discharge[node, period]
        return program.stored[node, period] == before + hours * inflow

    program.storage_balance = pyo.Constraint(deliveries, rule=balance)
    for node, period in deliveries:
        discharge = program.discharge[node, period]
        program.add_supply(node, period, discharge - program.charge[node, period])
        program.add_cost(node, store.holding_cost * hours * program.stored[node, period])
        # Where it costs nothing either way, the store should rest.
        program.tie_break.expr += program.probability[node] * price * hours * discharge

    program.add_column("stored", program.stored, at_end=True)
    program.add_column("charge", program.charge)
    program.add_column("discharge", program.discharge)
    if store.efficiency < 1:
        program.add_note(partial(_burning, program, 1e-9 * min(store.power, most_out)))


def _burning(program: Core, least: float) -> str | None:
    both = [
        period
        for node, period in program.deliveries
        if min(program.charge[node, period].value, program.discharge[node, period].value) > least
    ]
    if not both:
        return None
    return (
        f"The store charges and discharges at once in {len(both):,} of {len(program.deliveries):,} "
        f"decisions, first in period {min(both) + 1}: at a negative price, or with a surplus that "
        "costs, it pays to lose energy. A real store may be unable to, and would cost more."
    )

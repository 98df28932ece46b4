"""A store that carries energy from one period to the next."""

from functools import partial

import pyomo.environ as pyo

from rld_opt.lp.core import Core
from rld_opt.model.links import Storage, most_power


def add_storage(program: Core, store: Storage, price: float) -> None:
    """Run `store` on what is known at each delivery. `price` is a typical one, to break ties."""
    hours, deliveries = program.period_hours, program.deliveries
    key = f"storage.{store.name}".rstrip(".")
    most_in, most_out = most_power(store, hours)
    charge, discharge = (
        pyo.Var(
            deliveries, bounds=(0, most), doc=f"{key}.{'energy' if most < store.power else 'power'}"
        )
        for most in (most_in, most_out)
    )
    stored = pyo.Var(deliveries, bounds=(0, store.energy), doc=f"{key}.energy")
    for name, variable in (("stored", stored), ("charge", charge), ("discharge", discharge)):
        program.add_component(store.column(name), variable)
        program.add_column(store.column(name), variable, at_end=variable is stored)

    def balance(_: Core, node: str, period: int) -> object:
        before = stored[program.delivery(node, period - 1)] if period else store.initial
        inflow = store.efficiency * charge[node, period] - discharge[node, period]
        return stored[node, period] == before + hours * inflow

    program.add_component(store.column("storage_balance"), pyo.Constraint(deliveries, rule=balance))
    for node, period in deliveries:
        program.add_supply(node, period, discharge[node, period] - charge[node, period])
        program.add_cost(node, store.holding_cost * hours * stored[node, period])
        # Where it costs nothing either way, the store should rest.
        wear = price * hours * discharge[node, period]
        program.tie_break.expr += program.probability[node] * wear
    if store.efficiency < 1:
        program.add_note(partial(_burning, store, charge, discharge, 1e-9 * most_out))


def _burning(store: Storage, charge: pyo.Var, discharge: pyo.Var, least: float) -> str | None:
    both = [key[1] for key in charge if min(charge[key].value, discharge[key].value) > least]
    if not both:
        return None
    return (
        f"{f'The store {store.name}'.strip()} charges and discharges at once in {len(both):,} of "
        f"{len(charge):,} decisions, first in period {min(both) + 1}: at a negative price, or with "
        "a surplus that costs, it pays to lose energy. A real store may be unable to, and would "
        "cost more."
    )

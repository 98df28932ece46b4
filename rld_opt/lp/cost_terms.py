"""The money that trades cost, as terms of the Pyomo model: prices, merit orders and curves."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression, SumExpression

from rld_opt.arrays import Ints
from rld_opt.lp.costs import Side, fixed_costs
from rld_opt.lp.index import Index


def cost_terms(program: Any) -> Iterator[tuple[Ints, list[Any]]]:
    """Give `program` its steps and curves, and yield the money paid, in terms with their nodes.

    A trade costs its first price times the MWh, and any markup.
    """
    index, sides = program._layout, program._sides
    markups = _add_markups(program, index, sides)
    for side in sides:
        nodes, hours = side.stage.node[side.which], side.stage.hours
        if (rates := hours * side.first_price[side.rows]).any():
            pairs = zip(rates.tolist(), side.quantities, strict=True)
            yield nodes, list(map(MonomialTermExpression, pairs))
        if side.is_curved or side.ladder.steps > 1:
            yield nodes, [hours * markups[key] for key in side.keys(index)]
    for stage, which in index.parts():
        if stage.offers.fixed.any():
            yield stage.node[which], (stage.hours * fixed_costs(stage, which)).tolist()


def total(terms: list[Any]) -> Any:
    """Their sum, with the linear terms in one flat expression, which Pyomo reads fastest."""
    others = [term for term in terms if type(term) is not MonomialTermExpression]
    linear = LinearExpression([term for term in terms if type(term) is MonomialTermExpression])
    return SumExpression([linear, *others]) if others else linear


def _add_markups(program: Any, index: Index, sides: list[Side]) -> dict[Any, Any]:
    """What trades cost per hour beyond their first price. A curve's is a variable for now."""
    program.merit_order = orders = pyo.Block(doc="the steps of merit orders")
    program.curves = curves = pyo.Block(doc="slopes, long merit orders and Python functions")
    stepped = [side for side in sides if side.ladder.steps > 1 and not side.is_curved]
    keys = [key for side in sides if side.is_curved for key in side.keys(index)]
    curves.trades = pyo.Set(initialize=keys, dimen=4)
    curves.by_pieces = pyo.Var(curves.trades, bounds=(0, None))
    curves.markup = pyo.Expression(curves.trades, initialize=dict(curves.by_pieces.items()))
    return _add_steps(orders, index, stepped) | dict(curves.markup.items())


def write_out_curves(program: Any) -> None:
    """State each curve exactly, step by step and with squares, for any solver that takes that."""
    curved = [side for side in program._sides if side.is_curved]
    for key, markup in _add_steps(program.curves, program._layout, curved).items():
        program.curves.markup[key].set_value(markup)


@contextmanager
def curves_as_variables(program: Any) -> Iterator[None]:
    """For the time being, each curve's markup is a variable that pieces will tie down."""
    curves = program.curves
    stated = [markup.expr for markup in curves.markup.values()]
    for key, markup in curves.markup.items():
        markup.set_value(curves.by_pieces[key])
    curves.deactivate()
    try:
        yield
    finally:
        curves.activate()
        for markup, expression in zip(curves.markup.values(), stated, strict=True):
            markup.set_value(expression)


def fill_curve_steps(program: Any) -> None:
    """After a solve by pieces, set the steps of each written-out curve from its trade."""
    if not hasattr(program.curves, "step"):
        return
    for side in (side for side in program._sides if side.is_curved):
        start, width, index = side.ladder.start, side.ladder.width, program._layout
        for key, row, quantity in zip(side.keys(index), side.rows, side.quantities, strict=True):
            filled = np.clip(quantity.value - start[row], 0, width[row]).tolist()
            for step in np.flatnonzero(width[row] > 0).tolist():
                program.curves.step[*key, step].set_value(filled[step], skip_validation=True)


def _add_steps(block: Any, index: Index, sides: list[Side]) -> dict[Any, Any]:
    """Split each trade into its steps, and return its markup per hour (Theorem 3)."""
    widths, trades = {}, {}
    for side in sides:
        ladder = side.ladder
        extra = ladder.sign * ladder.price - side.first_price[:, None]
        tables = np.stack([ladder.width, extra, ladder.slope], axis=2).tolist()
        for key, row, quantity in zip(side.keys(index), side.rows, side.quantities, strict=True):
            steps = {(*key, k): step for k, step in enumerate(tables[row]) if step[0] > 0}
            widths.update({step: (0, width) for step, (width, _, _) in steps.items()})
            trades[key] = quantity, steps
    block.steps = pyo.Set(initialize=list(widths), dimen=5)
    block.step = pyo.Var(block.steps, bounds=widths, doc="the width of a step")
    block.total = pyo.Constraint(
        pyo.Set(initialize=list(trades), dimen=4),
        rule={
            key: quantity == sum(block.step[step] for step in steps)
            for key, (quantity, steps) in trades.items()
        },
    )

    def markup(step: Any, extra: float, slope: float) -> Any:
        return extra * step + slope / 2 * step**2 if slope else extra * step

    return {
        key: sum(markup(block.step[step], *terms[1:]) for step, terms in steps.items())
        for key, (_, steps) in trades.items()
    }

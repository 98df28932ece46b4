"""The money that trades cost, as terms of the program: prices, merit orders and curves."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression, SumExpression

from rld_opt.arrays import Floats, Ints
from rld_opt.lp.index import Index
from rld_opt.problem.decisions import DecisionTree, Stage
from rld_opt.problem.offers import Ladder

_FEW_STEPS = 16
"""A longer merit order is a curve, of which a solve needs only the steps near the answer."""


@dataclass(frozen=True, eq=False)
class Side:
    """One side of one market at its possible decisions, such as all that it buys."""

    name: str
    stage: Stage
    which: Ints
    ladder: Ladder
    quantities: list[Any]
    """The variables."""

    @property
    def rows(self) -> Ints:
        """The row of `ladder` that each decision faces."""
        return self.stage.row[self.which] * (self.ladder.rows > 1)

    @property
    def first_price(self) -> Floats:
        """By row, the cost of the first MWh: negative for a sale, and 0 where none trades."""
        return np.nan_to_num(self.ladder.sign * self.ladder.best_price, posinf=0)

    @property
    def is_curved(self) -> bool:
        return self.ladder.steps > _FEW_STEPS or self.ladder.is_sloped

    def keys(self, index: Index) -> list[tuple[str, str, str, int]]:
        keys = index.keys(self.stage, self.which)
        return [(self.name, self.stage.name, node, block) for *_, node, block in keys]


def typical_price(decisions: DecisionTree) -> float:
    """The size of the prices at which the first MW trade."""
    sides = [side for stage in decisions.stages for side in (stage.offers.buy, stage.offers.sell)]
    prices = np.abs(np.concatenate([side.best_price for side in sides]))
    prices = prices[np.isfinite(prices) & (prices > 0)]
    rise = max(side.slope.max(initial=0) for side in sides) * decisions.horizon.scale
    return float(np.median(prices)) if prices.size else rise or 1.0


def cost_terms(program: Any, *, weighted: bool) -> Iterator[tuple[Ints, list[Any]]]:
    """Give `program` its steps and curves, and yield the money paid, in terms with their nodes.

    A trade costs its first price times the MWh, and any markup. `weighted` is by probability.
    """
    index, sides = program._layout, program._sides
    markups = _add_markups(program, index, sides)

    def hours(stage: Stage, which: Ints) -> Floats:
        return stage.hours * (stage.probability[which] if weighted else np.ones(which.size))

    for side in sides:
        nodes, weights = side.stage.node[side.which], hours(side.stage, side.which)
        if (rates := weights * side.first_price[side.rows]).any():
            pairs = zip(rates.tolist(), side.quantities, strict=True)
            yield nodes, list(map(MonomialTermExpression, pairs))
        if side.is_curved or side.ladder.steps > 1:
            keys = zip(weights.tolist(), side.keys(index), strict=True)
            yield nodes, [weight * markups[key] for weight, key in keys]
    for stage, which in index.parts():
        if stage.offers.fixed.any():
            fixed = np.broadcast_to(stage.own_offers.fixed, len(stage))[which]
            yield stage.node[which], (hours(stage, which) * fixed).tolist()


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

"""The answer to a network model, as an operator reads it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.errors import InputError
from rld_opt.network.dispatch import GridDispatch
from rld_opt.network.tables import element_frame, operator_tables
from rld_opt.results.plan import MarketSolution
from rld_opt.results.policy import Policy
from rld_opt.results.result import Summary, figure, percent, strict_json
from rld_opt.results.solution import Solution

if TYPE_CHECKING:
    import pandas as pd

_FIELDS = (
    "schedule",
    "reserve",
    "nodal_price",
    "congestion",
    "bus_lolp",
    "conventional_cost",
    "saving",
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NetworkSolution(Solution):
    """The optimal dispatch on a network.

    Tables go by bus number, or by row of the case from 1. Where the horizon has several blocks or
    periods, `schedule`, `reserve` and `nodal_price` hold a list for each entry.
    """

    _dispatch: GridDispatch
    _conventional: Callable[[], float | None] | None = None

    @staticmethod
    def of_dispatch(dispatch: GridDispatch, method: str, **fields: Any) -> "NetworkSolution":
        """`fields` are added to the accounts of `dispatch`, or stand in for them."""
        problem, weight = dispatch.problem, dispatch.problem.outcomes.weight
        markets = []
        for index, stage in enumerate(problem.stages):
            up, down = dispatch.trades[index].sum(axis=2) @ stage.weight
            # The first market buys the output at Pmin too.
            up = up if index else dispatch.outputs[0].sum(axis=1) @ stage.weight
            premium = np.full(stage.block[-1] + 1, np.nan)
            cost = dispatch.market_costs[index]
            markets.append(
                MarketSolution(stage.name, premium, premium, float(up), float(down), cost)
            )
        accounts = {
            "expected_cost": dispatch.expected_cost,
            "first_trade": dispatch.outputs[0].sum(axis=1),
            "markets": tuple(markets),
            "penalty_cost": dispatch.penalty_cost,
            "lolp": min(float(dispatch.by_period(dispatch.is_short.any(axis=1)).mean()), 1.0),
            "shortfall_mwh": float(weight @ dispatch.shortfall.sum(axis=1)),
            "surplus_mwh": float(weight @ dispatch.surplus.sum(axis=1)),
        }
        fields["notes"] = (*problem.notes, *fields.get("notes", ()))
        return NetworkSolution(problem.model, method, **accounts | fields, _dispatch=dispatch)

    @property
    def schedule(self) -> dict[int, Any]:
        """Each generator's output after the first market, in MW. 0 for one out of service."""
        case = self._dispatch.problem.case
        return _by_row(case.generators.row, self._dispatch.outputs[0], case.generator_rows)

    @property
    def reserve(self) -> dict[str, dict[str, dict[int, Any]]]:
        """MW of capacity bought ahead: by later market, side with a `reserve`, and generator."""
        problem = self._dispatch.problem
        rows, count = problem.case.generators.row, problem.case.generator_rows
        bought: dict[str, dict[str, dict[int, Any]]] = {}
        for stage, both in zip(problem.stages, self._dispatch.reserves, strict=True):
            for name, side, held in zip(("buy", "sell"), stage.sides, both, strict=True):
                if side.reserve.any():
                    bought.setdefault(stage.name, {})[name] = _by_row(rows, held, count)
        return bought

    @property
    def nodal_price(self) -> dict[int, Any]:
        """What one more MWh of demand at each bus, in every scenario, adds to the expected cost."""
        dispatch = self._dispatch
        return _by_row(dispatch.problem.case.buses, dispatch.by_period(dispatch.price))

    @property
    def congestion(self) -> dict[int, float]:
        """The chance that each line is at a limit, averaged over the periods."""
        case, binds = self._dispatch.problem.case, self._dispatch.by_period(self._dispatch.binds)
        return _by_row(case.lines.row, binds.mean(axis=0)[None].clip(0, 1), case.line_rows)

    @property
    def bus_lolp(self) -> dict[int, float]:
        """The chance of a shortfall at each bus, averaged over the periods."""
        short = self._dispatch.by_period(self._dispatch.is_short)
        return _by_row(self._dispatch.problem.case.buses, short.mean(axis=0)[None].clip(0, 1))

    @cached_property
    def conventional_cost(self) -> float | None:
        """The expected cost if the first market's schedule is the DC optimum for the forecast.

        It takes a second solve, which runs when it is first read. None where that schedule
        cannot balance, and for a program from `build_lp`, which may have been changed.
        """
        return self._conventional() if self._conventional else None

    @property
    def saving(self) -> float | None:
        """`conventional_cost` less `expected_cost`."""
        return (
            None if self.conventional_cost is None else self.conventional_cost - self.expected_cost
        )

    @property
    def policy(self) -> Policy:
        raise InputError(
            "a network has decisions at the nodes of its tree, not a rule for any position. "
            "Read schedule or to_frame(), or the variables of build_lp(model)."
        )

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | dict(strict_json({key: getattr(self, key) for key in _FIELDS}))

    def to_frame(self) -> "pd.DataFrame":
        """A row for each period and each generator, bus, line and DC line, with expected values."""
        return element_frame(self._dispatch)

    def summary(self) -> Summary:
        problem, total = self._dispatch.problem, self.first_trade
        low, high = figure(total.min(), total.max()), figure(total.max())
        span = low if low == high else f"{low} to {high}"
        headline = (
            f'Schedule {span} MW in "{self.markets[0].name}". '
            f"The expected cost is {figure(self.expected_cost, digits=6)}"
        )
        scenarios = len(problem.outcomes) // problem.periods
        if scenarios > 1 and self.saving is not None:
            saving = figure(self.saving, self.expected_cost, 6)
            headline += f", which is {saving} less than with a schedule for the forecast"
        solver = "the LP" if self.method == "lp" else "the fast solver"
        gap = "" if self.gap is None else f", to within {figure(self.gap, digits=1)} of the optimum"
        risk = (
            f"Loss-of-load probability: {percent(self.lolp)}. Solved by {solver} on "
            f"{scenarios:,} scenario{'s' * (scenarios > 1)}{gap}."
        )
        tables = [*operator_tables(self._dispatch), self._volume_table()]
        return Summary(self.model.name, f"{headline}.", tables, [risk, *self.notes])


def _by_row(keys: Ints, values: Floats, rows: int = 0) -> dict[int, Any]:
    """A column of `values` for each key, and zeros for the other `rows`. One value is no list."""
    table = dict.fromkeys(range(1, rows + 1), np.zeros(len(values))) | dict(
        zip(keys.tolist(), values.T, strict=True)
    )
    return {key: column.squeeze().tolist() for key, column in table.items()}

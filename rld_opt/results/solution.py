"""The answer to a model, the same from either solver."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.errors import InputError
from rld_opt.model.model import Model
from rld_opt.problem.horizon import lay_out
from rld_opt.results.plan import MarketSolution as MarketSolution
from rld_opt.results.plan import Plan
from rld_opt.results.policy import Policy
from rld_opt.results.result import Result, Summary, Table, figure, percent, strict_json
from rld_opt.values import spell_duration

if TYPE_CHECKING:
    import pandas as pd


_OPTIONAL = ("objective", "gap", "continuous_cost", "continuous_lolp")


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Result):
    """The optimal dispatch. Costs and energies are expected totals over the horizon."""

    model: Model
    method: str
    """The solver that was used."""
    expected_cost: float
    """Of all markets and the penalty."""
    first_trade: Floats
    """MW to buy in the first market, by block."""
    markets: tuple[MarketSolution, ...]
    """A `MarketSolution` for each."""
    penalty_cost: float
    """The part of the cost that arises at delivery."""
    lolp: float
    """The chance of a shortfall, averaged over the periods."""
    shortfall_mwh: float
    """Unserved demand."""
    surplus_mwh: float
    """Supply above demand."""
    objective: float | None = None
    """What was minimised, where that is not the expected cost."""
    gap: float | None = None
    """How far the objective may lie above the optimum, where the solver stopped short of it."""
    continuous_cost: float | None = None
    """Where the tree only approximates the revisions, the optimal cost of the model as written."""
    continuous_lolp: float | None = None
    """The loss-of-load probability of that optimum."""
    notes: tuple[str, ...] = ()
    _policy: Policy | None = field(default=None)
    _plan: Plan | None = field(default=None)

    @staticmethod
    def of_plan(plan: Plan, method: str, **fields: Any) -> "Solution":
        """`fields` are added to the accounts of `plan`, or stand in for them."""
        accounts = plan.accounts()
        fields["notes"] = (*fields.get("notes", ()), *accounts["notes"])
        return Solution(plan.decisions.model, method, **accounts | fields, _plan=plan)

    @property
    def policy(self) -> Policy:
        """The rule that gives the trade for any forecast and position."""
        if self._policy is None:
            raise InputError(
                "the LP gives decisions at the nodes of its tree, not a rule for any position. "
                'Read to_frame(), or solve with method="threshold".'
            )
        return self._policy

    def to_dict(self) -> dict[str, Any]:
        optional = {key: getattr(self, key) for key in _OPTIONAL}
        fields = {
            "method": self.method,
            "expected_cost": self.expected_cost,
            **{key: value for key, value in optional.items() if value is not None},
            "first_trade": self.first_trade,
            "markets": [vars(market) for market in self.markets],
            "penalty_cost": self.penalty_cost,
            "lolp": self.lolp,
            "shortfall_mwh": self.shortfall_mwh,
            "surplus_mwh": self.surplus_mwh,
            "notes": self.notes,
        }
        return dict(strict_json(fields))

    def to_frame(self) -> "pd.DataFrame":
        """A row per market and block with its thresholds. On a tree, one per decision."""
        import pandas as pd

        if self._plan is not None:
            return self._plan.to_frame()
        horizon, frames = lay_out(self.model), []
        for index, market in enumerate(self.markets):
            forecast = horizon.block_means(index, horizon.forecast)
            columns = {
                "market": market.name,
                "block": np.arange(forecast.size),
                "forecast": forecast,
                "buy_premium": market.buy_premium,
                "sell_premium": market.sell_premium,
                "buy_threshold": forecast + market.buy_premium,
                "sell_threshold": forecast + market.sell_premium,
                "trade": np.nan if index else self.first_trade,
            }
            frames.append(pd.DataFrame(columns))
        return pd.concat(frames, ignore_index=True)

    def summary(self) -> Summary:
        solver = "the LP" if self.method == "lp" else "the threshold solver"
        tree = (
            "" if self._plan is None else f" on a tree of {len(self._plan.decisions.tree):,} nodes"
        )
        where = "" if self.continuous_cost is None else " on the tree"
        cost = figure(self.expected_cost, digits=5)
        headline = f"{self._first_step()} The expected cost{where} is {cost}"
        if self.objective is not None:
            headline += f", and the objective {figure(self.objective, digits=5)}"
        tables = [self._premium_table(), self._volume_table()]
        risk = f"Loss-of-load probability{where}: {percent(self.lolp)}. Solved by {solver}{tree}."
        notes = [risk, *self.notes]
        if self.continuous_cost is not None and self.continuous_lolp is not None:
            notes.insert(
                1,
                "For the model as written, the closed form gives a cost of "
                f"{figure(self.continuous_cost, digits=5)} and a loss-of-load probability of "
                f"{percent(self.continuous_lolp)}.",
            )
        if self._policy and not all(offers.is_flat for offers in lay_out(self.model).offers):
            notes.append(
                "With a limit or a worsening price, a trade can stop short of its threshold, "
                "which is where the first MW no longer pays."
            )
        return Summary(self.model.name, f"{headline}.", tables, notes)

    def _first_step(self) -> str:
        trade, name = self.first_trade, self.markets[0].name
        if np.abs(trade).max() <= 1e-9 * lay_out(self.model).scale:
            return f'Trade nothing in "{name}".'
        selling = bool((trade <= 0).all())
        verb = "Sell" if selling else "Buy" if (trade >= 0).all() else "Trade"
        blocks = f" over {trade.size:,} blocks" if trade.size > 1 else ""
        return f'{verb} {_span(-trade if selling else trade)} MW in "{name}"{blocks}.'

    def _premium_table(self) -> Table:
        premiums = np.concatenate(
            [[each.buy_premium, each.sell_premium] for each in self.markets], 1
        )
        size = float(
            np.abs(premiums[np.isfinite(premiums)]).max(initial=1e-6 * lay_out(self.model).scale)
        )
        rows = [
            (
                market.name,
                str(market.closes) if market.lead is None else spell_duration(market.lead),
                f"{solved.buy_premium.size:,} x {spell_duration(market.block)}",
                _span(solved.buy_premium, size),
                _span(solved.sell_premium, size),
            )
            for market, solved in zip(self.model.markets, self.markets, strict=True)
        ]
        header = ("market", "closes", "blocks", "buy up to", "sell down to")
        return Table(header, rows, "Risk premiums: MW above the latest forecast")

    def _volume_table(self) -> Table:
        lines = [(each.name, each.bought_mwh, each.sold_mwh, each.cost) for each in self.markets]
        lines.append(("at delivery", self.shortfall_mwh, self.surplus_mwh, self.penalty_cost))
        energy = _largest([line[1:3] for line in lines])
        money = _largest([line[3] for line in lines])
        rows = [
            (name, figure(bought, energy, 5), figure(sold, energy, 5), figure(cost, money, 5))
            for name, bought, sold, cost in lines
        ]
        rows[-1] = (rows[-1][0], f"{rows[-1][1]} short", f"{rows[-1][2]} over", rows[-1][3])
        if abs(other := self.expected_cost - sum(line[3] for line in lines)) > 1e-5 * money:
            rows.append(("other costs", "", "", figure(other, money, 5)))
        return Table(
            ("market", "bought MWh", "sold MWh", "cost"), rows, "Expected over the horizon"
        )


def _largest(values: Sequence[Any]) -> float:
    return float(np.abs(values).max())


def _span(values: Floats, size: float | None = None) -> str:
    """One number, or the range of many."""
    known = values[np.isfinite(values)]
    if not known.size:
        return "never"
    size = size or float(np.abs(known).max())
    low, high = figure(known.min(), size), figure(known.max(), size)
    return (low if low == high else f"{low} to {high}") + ", or never" * (known.size < values.size)

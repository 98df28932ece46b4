"""A position at every decision of a tree, and the costs, volumes and risk that follow from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rld_opt.arrays import Floats, sums
from rld_opt.model.functions import evaluate
from rld_opt.problem.decisions import DecisionTree, Stage
from rld_opt.results.policy import Band

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class MarketSolution:
    """What to do in one market, and what it comes to on average over the horizon."""

    name: str
    """The market's."""
    buy_premium: Floats
    """The threshold minus the mean forecast, in MW by block. NaN where that side never trades."""
    sell_premium: Floats
    """The same for the threshold above which it sells."""
    bought_mwh: float
    """The expected purchases."""
    sold_mwh: float
    """The expected sales."""
    cost: float
    """The expected purchases less sales, in money."""


@dataclass(frozen=True, eq=False)
class Plan:
    """Tuples have an array per market, with an entry per decision."""

    decisions: DecisionTree
    positions: tuple[Floats, ...]
    """MW held after the decision."""
    marginal_prices: tuple[Floats, ...]
    """What one more MWh, held before the decision, would save, given that the node is reached."""
    bands: tuple[Band, ...] | None = None
    other_supply: Floats | float = 0.0
    """MW by outcome that come from elsewhere than the markets, such as a store."""
    columns: Mapping[str, Floats] = field(default_factory=dict)
    """More to show for each decision of the last market, such as the stored energy."""
    rounding: float = 1e-9
    """A trade or a shortfall below this share of the model's powers is none."""

    @cached_property
    def trades(self) -> tuple[Floats, ...]:
        """The net purchase at each decision, and last the shortfall at each outcome."""
        decisions = self.decisions
        before = (decisions.horizon.initial_supply, *self.positions)
        after = (*self.positions, decisions.demand - self.other_supply)
        stages = zip(decisions.stages, before, after, strict=True)
        return tuple(position - held[stage.parent] for stage, held, position in stages)

    def accounts(self) -> dict[str, Any]:
        """The expected trades, costs and risk, under the names of a `Solution`'s fields."""
        decisions, trades = self.decisions, self.trades
        totals = [_totals(*pair) for pair in zip(decisions.stages, trades, strict=True)]
        markets = tuple(
            MarketSolution(
                stage.name, self._premium(index, 0), self._premium(index, 1), *totals[index]
            )
            for index, stage in enumerate(decisions.markets)
        )
        first, horizon = decisions.markets[0], decisions.horizon
        costs = [cost for _, _, cost in totals]
        return {
            "expected_cost": sum(costs),
            "first_trade": sums(first.block, first.probability * trades[0]),
            "markets": markets,
            "lolp": decisions.loss_of_load(trades[-1], self.rounding * horizon.scale),
            **dict(zip(("shortfall_mwh", "surplus_mwh", "penalty_cost"), totals[-1], strict=True)),
            "notes": (*horizon.notes_on_pieces(self._miss(), costs), *self._notes()),
        }

    def _miss(self) -> float:
        """How far the expected cost is from that of the Python functions behind the offers."""
        decisions, total = self.decisions, 0.0
        penalty, demand = decisions.horizon.penalty_function, decisions.demand
        for stage, trade in zip(decisions.stages, self.trades, strict=True):
            offers = stage.own_offers
            if penalty and stage is decisions.outcome:
                exact = evaluate(penalty, demand, demand - trade)
                total += stage.expected(np.abs(exact - offers.cost(trade)))
            elif offers.buy.function or offers.sell.function:
                total += stage.expected(offers.miss(*offers.split(trade)))
        return total

    def _notes(self) -> list[str]:
        decisions, notes = self.decisions, []
        if decisions.markets[0].level.any():
            notes.append("Where the first market decides below the root, its trade is the mean.")
        if self.bands is None:
            notes.append("The LP's premiums are mean positions at the nodes where it trades.")
        elif any(stage.level.any() for stage in decisions.markets):
            notes.append("Thresholds differ by node, and the premiums are their means.")
        return notes

    def _premium(self, index: int, side: int) -> Floats:
        """By block, the mean over the nodes that have a threshold on this side."""
        stage = self.decisions.markets[index]
        if self.bands is None:
            least = self.rounding * self.decisions.horizon.scale
            threshold, known = self.positions[index], (-1) ** side * self.trades[index] > least
        else:
            threshold = self.bands[index][side]
            known = np.isfinite(threshold)
        weight = np.where(known, stage.probability, 0)
        premium = np.where(known, threshold - self.decisions.forecasts[index], 0)
        total, mass = sums(stage.block, weight * premium), sums(stage.block, weight)
        return np.asarray(total / np.where(mass > 0, mass, np.nan))

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        decisions, frames = self.decisions, []
        for index, stage in enumerate(decisions.markets):
            columns = {
                "market": stage.name,
                "node": decisions.tree.names[stage.node].astype(object),
                "block": stage.block,
                "probability": stage.probability,
                "forecast": decisions.forecasts[index],
                "trade": self.trades[index],
                "position": self.positions[index],
                "marginal_price": self.marginal_prices[index],
                **(self.bands[index]._asdict() if self.bands else {}),
                **(self.columns if stage is decisions.markets[-1] else {}),
            }
            frames.append(pd.DataFrame(columns))
        return pd.concat(frames, ignore_index=True).replace([np.inf, -np.inf], np.nan)


def _totals(stage: Stage, trade: Floats) -> tuple[float, float, float]:
    """The expected MWh bought and sold, and their cost."""
    offers = stage.own_offers
    bought, sold = offers.split(trade)
    cost = offers.cost_of(bought, sold)
    return stage.expected(bought), stage.expected(sold), stage.expected(cost)

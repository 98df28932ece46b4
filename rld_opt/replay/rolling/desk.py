"""One policy of a rolling backtest: it plans ahead by the LP, and commits what closes."""

from datetime import UTC, timedelta
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from rld_opt.arrays import Flags, Floats, Ints
from rld_opt.lp.program import Program
from rld_opt.model.demand import Forecast
from rld_opt.model.model import Model
from rld_opt.problem.decisions import DecisionTree, decision_tree
from rld_opt.problem.horizon import lay_out
from rld_opt.replay.arbitrage import without_arbitrage
from rld_opt.replay.recording import Recording
from rld_opt.replay.rolling.outlook import Lookout, Outlook, Spread

_ROOT = "0"
_BREACH = 1000
"""What a plan pays to miss a reliability limit, in times the highest price."""


class Desk:
    """What a policy has committed, by period of the record. NaN is what is still open."""

    def __init__(self, recording: Recording, lookout: Lookout) -> None:
        self.recording, self.lookout = recording, lookout
        self.positions = np.full(lookout.closes.shape, np.nan)
        """Markets by periods: the MW held after each."""
        self.store = {
            name: np.zeros(lookout.traded.size) for name in ("stored", "charge", "discharge")
        }
        self.limits = np.full((2, lookout.traded.size), np.nan)
        """The least and the most supply that the reliability limits allowed at the last close."""
        self.repriced: Flags = np.zeros(lookout.traded.size, bool)
        """The periods that were planned at other prices, as some trade would pay without limit."""

    def trade(self, outlook: Outlook, forecast: Floats, spread: Spread) -> None:
        """Plan the periods of `outlook`, and commit every block that has closed."""
        periods = outlook.periods
        model = self._model(outlook, forecast)
        held = self.positions[:, periods]
        initial = np.repeat(lay_out(model).initial_supply, self.lookout.span)
        held[:, outlook.skipped] = initial[outlook.skipped]
        over = ~np.isnan(held[-1])

        # Nothing is left to decide about a period that is over, so it is given no imbalance.
        last = forecast + spread.revisions
        demand = np.where(over, held[-1] + self.released(periods), last[:, None] + spread.errors)
        tree = spread.tree(demand, self._known_at(outlook))
        decisions = decision_tree(model.replace(demand=tree, reliability=None))
        with PauseGC():
            program = Program(decisions)
            self._fix(program, model, outlook, held)
            if model.ramp and np.isfinite(model.ramp.limit):
                self._join_ramp(program, model, outlook)
            if model.reliability:
                _keep_limits(program, decisions, np.where(over, np.nan, last), spread.margins)
            program.solve()
        closing = np.isnan(held) & (self.lookout.closes[:, periods] <= outlook.now)
        self._commit(program, model, periods, closing)
        self.limits[:, periods[closing[-1]]] = np.add.outer(spread.margins, forecast[closing[-1]])

    def released(self, periods: Any) -> Floats:
        """The MW that the store gives in `periods`, less what it takes."""
        return np.asarray(self.store["discharge"][periods] - self.store["charge"][periods])

    def _model(self, outlook: Outlook, forecast: Floats) -> Model:
        """The model of those periods, with the store as it was left before them."""
        recording, first = self.recording, outlook.periods[0]
        certain = Forecast(forecast, revisions=[0] * len(self.positions))
        recorded = recording.model.follows_series
        # Prices that the model itself lists are known for any period. Recorded ones are not.
        model = recording.planning_model(outlook.sources if recorded else outlook.periods, certain)
        if recorded:
            model, moved = without_arbitrage(model)
            self.repriced[outlook.periods] |= moved & (outlook.sources == outlook.periods)
        storage = model.storage
        if storage and (over := np.flatnonzero(~np.isnan(self.positions[-1, :first]))).size:
            storage = storage.replace(initial=self.store["stored"][over[-1]])
        start = recording.record.times[first].item().replace(tzinfo=UTC)
        return model.replace(start=start, storage=storage)

    def _known_at(self, outlook: Outlook) -> list[timedelta]:
        """What has closed is decided at the root, and all that closes later in each scenario."""
        first, period = outlook.periods[0], self.recording.model.period_length
        start = self.recording.record.times[first]
        root = min(self.lookout.closes[:, first].min(), outlook.now) - start
        later = (outlook.now - start).item() + timedelta(milliseconds=1)
        return [root.item(), later, outlook.periods.size * period]

    def _fix(self, program: Program, model: Model, outlook: Outlook, held: Floats) -> None:
        """What was committed earlier stays so, and nothing moves in a skipped period."""
        spans = zip(model.market_names, held, lay_out(model).spans, strict=True)
        by_block = {name: row[::span].tolist() for name, row, span in spans}
        for (market, _, block), position in program.position.items():
            if not np.isnan(value := by_block[market][block]):
                position.fix(value)
        for node, period in program.deliveries if model.storage else ():
            if not np.isnan(held[-1, period]):
                for name in ("charge", "discharge"):
                    value = float(self.store[name][outlook.periods[period]])
                    getattr(program, name)[node, period].fix(value, skip_validation=True)

    def _join_ramp(self, program: Program, model: Model, outlook: Outlook) -> None:
        """The limit reaches back to the last supply, but not across a skipped period."""
        assert model.ramp is not None
        free = outlook.skipped | np.append(False, outlook.skipped[:-1])
        for (_, period), row in program.ramp_limit.items():
            if free[period]:
                row.deactivate()
        first = outlook.periods[0]
        if first and not free[0] and not np.isnan(before := float(self.positions[-1, first - 1])):
            market, limit = model.market_names[-1], model.ramp.limit
            program.ramp_from_before = pyo.Constraint(
                [node for node, period in program.deliveries if period == 0],
                rule=lambda _, node: (-limit, program.position[market, node, 0] - before, limit),
                doc="the ramp limit from the last supply",
            )

    def _commit(self, program: Program, model: Model, periods: Ints, closing: Flags) -> None:
        for market, period in np.argwhere(closing).tolist():
            block = period // lay_out(model).spans[market]
            position = program.position[model.market_names[market], _ROOT, block]
            self.positions[market, periods[period]] = position.value
        for period in np.flatnonzero(closing[-1]).tolist() if model.storage else ():
            for name, values in self.store.items():
                variable = getattr(program, name)[_ROOT, period]
                values[periods[period]] = np.clip(variable.value, *variable.bounds)


def _keep_limits(
    program: Program, decisions: DecisionTree, last: Floats, margins: tuple[float, float]
) -> None:
    """Keep supply within `margins` of the `last` forecast by scenario, or as near as can be.

    The margins come from all past errors, as a few leaves would miss a small limit. They give way
    at a price, because a desk that cannot reach one must still trade.
    """
    sides = [side for stage in decisions.stages for side in (stage.offers.buy, stage.offers.sell)]
    highest = max(np.abs(side.price).max(initial=1.0) for side in sides)
    program.breach = pyo.Var(program.deliveries, within=pyo.NonNegativeReals)
    program.reliability = pyo.ConstraintList()
    for (node, period), breach in program.breach.items():
        # At the root the last forecast is in, and so the same in every scenario.
        if np.isnan(forecast := float(last[max(int(node) - 1, 0), period])):
            continue
        for sign, margin in zip((1, -1), margins, strict=True):
            if np.isfinite(margin):
                above = program.supply[node, period] - (forecast + margin)
                program.reliability.add(sign * above + breach >= 0)
        program.add_cost(node, _BREACH * float(highest) * program.period_hours * breach)

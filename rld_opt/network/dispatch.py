"""What either solver decides on a network, and the accounts of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rld_opt.arrays import Flags, Floats
from rld_opt.network.problem import Problem

_NO_POWER = 1e-8
"""As a share of all demand."""


@dataclass(frozen=True, eq=False)
class GridDispatch:
    """Powers in MW. The last axis goes by generator, bus or line, and the first by outcome."""

    problem: Problem
    outputs: tuple[Floats, ...]
    """After each market, by its decisions."""
    shortfall: Floats
    surplus: Floats
    flow: Floats
    dc_flow: Floats
    balance_price: Floats
    """What one more MWh injected at the bus would save in that outcome."""
    capacity: Floats | None = None
    """By market, as `reserves`: what was bought, if a user's constraint may have asked for more."""

    @property
    def no_power(self) -> float:
        """MW that are only a solver's rounding."""
        return _NO_POWER * self.problem.scale

    @cached_property
    def trades(self) -> tuple[Floats, ...]:
        """For each market: up and down, by decision and generator."""
        stages, low = self.problem.stages, self.problem.case.generators.low
        before = [
            low,
            *(
                output[stage.parent]
                for output, stage in zip(self.outputs, stages[1:], strict=False)
            ),
        ]
        changes = (after - start for after, start in zip(self.outputs, before, strict=True))
        return tuple(np.maximum([change, -change], 0) for change in changes)

    @cached_property
    def reserves(self) -> tuple[Floats, ...]:
        """For each market: the capacity that its trades up and down need, or that was bought.

        It goes by side, block of the first market and generator.
        """
        blocks = len(self.problem.stages[0])
        needed = [each.reshape(2, blocks, -1, each.shape[2]).max(axis=2) for each in self.trades]
        return tuple(needed if self.capacity is None else np.maximum(needed, self.capacity))

    @property
    def price(self) -> Floats:
        """What one more MWh of demand would cost. It can always be shed, or spill less."""
        problem, period = self.problem, self.problem.outcomes.block
        most = np.where(problem.demand >= 0, problem.shortfall_price[period, None], np.inf)
        least = np.where(problem.demand <= 0, -problem.surplus_price[period, None], -np.inf)
        return np.asarray(self.balance_price.clip(least, most))

    @property
    def binds(self) -> Flags:
        lines = self.problem.case.lines
        return np.asarray(
            np.minimum(self.flow - lines.low, lines.high - self.flow) <= self.no_power
        )

    @property
    def is_short(self) -> Flags:
        return self.shortfall > self.no_power

    def by_period(self, by_outcome: Any) -> Floats:
        """The mean over the scenarios."""
        chances = self.problem.outcomes.probability.reshape(self.problem.periods, -1)
        values = by_outcome.reshape(*chances.shape, *by_outcome.shape[1:])
        return np.asarray(np.einsum("ps,ps...->p...", chances, values))

    def fuel_cost(self, market: int) -> Floats:
        """Per hour, by decision, of the output after that market."""
        fuels = self.problem.case.generators.fuel
        by_unit = (fuel(output) for fuel, output in zip(fuels, self.outputs[market].T, strict=True))
        return np.asarray(sum(by_unit))

    @cached_property
    def market_costs(self) -> list[float]:
        """Each market pays `plus` and the change in fuel cost. The first buys all reserves."""
        stages = self.problem.stages
        fuel = [stage.weight @ self.fuel_cost(index) for index, stage in enumerate(stages)]
        costs = np.diff(fuel, prepend=0)
        for index, (stage, (up, down)) in enumerate(zip(stages, self.trades, strict=True)):
            paid = stage.buy.plus[stage.block] * up - stage.sell.plus[stage.block] * down
            costs[index] += stage.weight @ paid.sum(axis=1)
        costs[0] += self.reserve_cost
        return [float(cost) for cost in costs]

    @property
    def reserve_cost(self) -> float:
        stages = self.problem.stages
        return stages[0].hours * sum(
            float((held @ side.reserve).sum())
            for stage, both in zip(stages, self.reserves, strict=True)
            for side, held in zip(stage.sides, both, strict=True)
        )

    @property
    def penalty_cost(self) -> float:
        problem, period = self.problem, self.problem.outcomes.block
        short = problem.shortfall_price[period] * self.shortfall.sum(axis=1)
        over = problem.surplus_price[period] * self.surplus.sum(axis=1)
        return float(problem.outcomes.weight @ (short + over))

    @property
    def expected_cost(self) -> float:
        dc = self.problem.case.dc_lines
        carriage = self.problem.outcomes.weight @ (self.dc_flow @ dc.price + dc.fixed_cost)
        return sum(self.market_costs) + self.penalty_cost + float(carriage)

"""The fast solver: Mehrotra's predictor-corrector method, with the tree's structure used.

Each Newton step eliminates every outcome onto the decisions that it shares with others, so time
and memory grow in step with the outcomes. A line has a row only once it is seen to matter. The
method stops when the duality gap proves that the dispatch is optimal.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.errors import NoOptimumError
from rld_opt.network.dispatch import GridDispatch
from rld_opt.network.fast.markets import Markets
from rld_opt.network.fast.outcomes import Outcomes
from rld_opt.network.fast.variables import P
from rld_opt.network.flows import PowerFlow
from rld_opt.network.memory import check_memory
from rld_opt.network.problem import Problem

Progress = Callable[[int, int], None] | None

_DIGITS = 11
"""The gap to aim for, as digits of the cost of all demand at a typical price."""
_GOOD_ENOUGH = 1e-9
"""The largest gap that is accepted where rounding stops the method, in the same measure."""
_MOST_STEPS, _PATIENCE = 250, 6
_BATCH = 200
"""Outcomes that are worked on together: enough to keep NumPy busy, and few enough for the cache."""
_HEAVY_LOAD = 0.8
"""Lines that the forecast loads to this share of their limit are watched from the start."""


class NotCertifiedError(NoOptimumError):
    """The fast solver has no dispatch that it can prove optimal. There may be none."""

    def __init__(self) -> None:
        super().__init__(
            "the fast solver could not certify an optimum, and there may be none. Use the method "
            '"lp", which says why.'
        )


def solve_fast(problem: Problem, progress: Progress = None) -> tuple[GridDispatch, float]:
    """The dispatch, and how far its expected cost can lie above the optimum."""
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            grid = PowerFlow(problem.case)
            method = _Method(problem, grid)
            if len(problem.outcomes) > len(problem.stages[0]):
                pilot = _Method(problem.on_forecast(), grid)
                pilot.run(digits=4)
                method.watch_heavy_lines(pilot.dispatch().flow.T)
            best = method.run(_DIGITS, progress)
    except (FloatingPointError, RuntimeError):  # SuperLU raises the second for a singular matrix.
        raise NotCertifiedError from None
    if best is None:
        raise NotCertifiedError
    return best


class _Method:
    def __init__(self, problem: Problem, grid: PowerFlow) -> None:
        self.problem, units = problem, problem.case.generators
        running = (units.low != 0) | (units.high != 0)
        self.units = np.flatnonzero(running | ~running.any())
        price = _typical_price(problem, self.units)
        self.money = price * problem.scale * problem.outcomes.weight.sum()
        self.product = P["start"] * price * problem.scale / self.units.size
        """The mean of slack times dual, over all bounds."""
        self.curved = units.are_curved
        self.markets = markets = Markets(problem, self.units, self.product)
        parent = problem.outcomes.parent
        parent = markets.last.parent[parent] if markets.last else parent
        _check_size(problem, self.units, np.unique(parent).size, len(markets.reserves))
        self.order = np.argsort(parent, kind="stable")
        self.batches = [
            Outcomes(problem, markets, grid, self.units, which, self.product)
            for which in np.array_split(self.order, math.ceil(self.order.size / _BATCH))
        ]
        self.parts: list[Markets | Outcomes] = [markets, *self.batches]

    def watch_heavy_lines(self, flow: Floats) -> None:
        lines = self.problem.case.lines
        low, high = _HEAVY_LOAD * lines.low[:, None], _HEAVY_LOAD * lines.high[:, None]
        for batch in self.batches:
            own = flow[:, self.problem.outcomes.first_block[batch.which]]
            heavy = np.flatnonzero(((own < low) | (own > high)).any(axis=1))
            batch.watch(heavy, own[heavy], self.product)

    def run(self, digits: int, progress: Progress = None) -> tuple[GridDispatch, float] | None:
        """Step until the gap has so many `digits`, or no longer shrinks."""
        best, idle, wanted = None, 0, 10.0**-digits * self.money
        bounds, scale = math.inf, self.problem.scale
        for it in range(_MOST_STEPS):
            # The first points are far from any dispatch, and overload lines that never bind.
            near = self.product * bounds < P["after"] * self.money
            overloaded = not near or sum(
                each.watch_overloads(self.product) for each in self.batches
            )
            self.markets.linearise(
                sum(each.linearise(self.markets.values) for each in self.batches)
            )
            bounds = self._total(
                [np.ones((2, len(part.variables.value), 1)) for part in self.parts]
            )
            self.product = self._total([part.variables.product for part in self.parts]) / bounds
            missed = max(part.largest_residual() for part in self.parts)
            if P["log"]:
                print(
                    it,
                    f"{self.product * bounds / self.money:.1e} {missed:.1e} {sum(part.gap() for part in self.parts) / self.money:.1e}",
                    self.batches[0].watched.size,
                    getattr(self, "last", 0),
                )
            P["it"] = it
            if progress:
                progress(
                    int(np.clip(-np.log10(self.product * bounds / self.money), 0, digits)), digits
                )
            idle += best is not None
            allowed = max(wanted, _GOOD_ENOUGH * self.money)
            if (
                not overloaded
                and missed <= allowed / self.money * scale / 10
                and self.product * bounds < 100 * allowed
            ):
                gap = sum(part.gap() for part in self.parts)
                if gap < (best[1] if best else allowed):
                    best = self.dispatch(), gap
            if best and (best[1] <= wanted or idle >= _PATIENCE):
                break
            self._step(bounds, wanted / 10 / bounds)
        return best

    def _total(self, products: Sequence[Floats]) -> float:
        """The sum over all bounds, each weighted by its probability and hours."""
        return sum(
            part.expected(each.sum(axis=0)) for part, each in zip(self.parts, products, strict=True)
        )

    def _step(self, bounds: float, least: float) -> None:
        self.markets.factorise([batch.factorise() for batch in self.batches])
        lengths = self._direct(1.0)
        after = [
            part.variables.product_after(*each)
            for part, each in zip(self.parts, lengths, strict=True)
        ]
        aim = max(
            min(self._total(after) / bounds / self.product, 1) ** P["power"] * self.product, least
        )
        self.markets.variables.aim_at(aim)
        for batch, reached in zip(self.batches, after[1:], strict=True):
            # An outcome that lags behind aims less far, or it would hold up all the others.
            own = batch.variables.product.mean(axis=(0, 1))
            share = np.minimum(reached.mean(axis=(0, 1)) / own, 1)
            batch.variables.aim_at(np.maximum(aim, share ** P["power"] * own * P["local"]))
        for part, each in zip(self.parts, self._direct(P["frac"]), strict=True):
            part.step(*each)

    def _direct(self, share: float) -> list[Floats]:
        """Find the direction. Gives each part's primal and dual step: that `share` of the most."""
        change = self.markets.direction(sum(batch.pull() for batch in self.batches))
        own = [self.markets.variables.direct(change[:, None])]
        own += [batch.variables.direct(batch.direction(change)) for batch in self.batches]
        own = [np.minimum(share * each, 1) for each in own]
        common = np.concatenate(own, axis=1).min(axis=1, keepdims=True)
        self.last = common.ravel().round(2)
        if self.curved and P["same"]:
            return [np.full((2, 1), common.min())] * len(own)
        if not P["free"]:
            return [common] * len(own)
        # An outcome's prices count for little in the markets, so each may take its own step.
        return [common, *(np.array(np.broadcast_arrays(common[0], each[1])) for each in own[1:])]

    def dispatch(self) -> GridDispatch:
        problem, markets, back = self.problem, self.markets, np.argsort(self.order)
        results = zip(*(batch.results() for batch in self.batches), strict=True)
        last, *rest = (np.concatenate(each, axis=1).T[back] for each in results)
        running = [markets.values[each] for each in markets.outputs]
        running += [last[np.argsort(problem.outcomes.parent)]] * (markets.last is not None)
        outputs = tuple(np.zeros((len(each), problem.case.generators.row.size)) for each in running)
        for output, each in zip(outputs, running, strict=True):
            output[:, self.units] = each
        return GridDispatch(problem, outputs, *rest)


def _typical_price(problem: Problem, units: Ints) -> float:
    """The size of the generators' marginal costs, or of the penalty if they are all free."""
    fuels = (problem.case.generators.fuel[unit] for unit in units)
    slopes = [
        fuel.chords(fuel.edges[[0, -1]].clip(-problem.scale, problem.scale)).slopes
        for fuel in fuels
    ]
    return float(np.abs(slopes).mean() or np.abs(problem.shortfall_price).mean() or 1)


def _check_size(problem: Problem, units: Ints, parents: int, reserves: int) -> None:
    case = problem.case
    pieces = sum(case.generators.fuel[unit].slopes.size for unit in units)
    by_outcome = 20 * (pieces + 6 * units.size + case.buses.size) + 50**2
    check_memory(
        8 * len(problem.outcomes) * by_outcome + 100 * parents * ((1 + reserves) * units.size) ** 2
    )

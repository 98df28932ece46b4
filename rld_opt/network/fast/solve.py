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
from rld_opt.network.flows import PowerFlow
from rld_opt.network.memory import check_memory
from rld_opt.network.problem import Problem

Progress = Callable[[int, int], None] | None

_DIGITS = 11
"""The gap to aim for, as digits of the cost of all demand at a typical price."""
_GOOD_ENOUGH = 1e-9
"""The largest gap that is accepted where rounding stops the method, in the same measure."""
_MOST_STEPS, _PATIENCE = 250, 6
_START, _NEAR, _TO_BOUND = 30, 15, 0.95
"""These change only how many steps it takes."""
_LAGGING = 0.02
"""The share of the outcomes that may fall behind the common dual step."""
_DAMPING = 3e-5
"""Curvature in every step but not in the cost. It keeps a step finite where optima tie."""
_BATCH = 350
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
        self.money = price * problem.scale * float(problem.outcomes.weight.sum())
        self.product = _START * price * problem.scale / self.units.size
        """The mean of slack times dual, over all bounds."""
        self.damping = _DAMPING * price / problem.scale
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
        """Step until the gap has so many `digits` or stops shrinking. Gives the best dispatch."""
        best, waited, wanted = None, 0, 10.0**-digits
        for _ in range(_MOST_STEPS):
            # The first points are far from any dispatch, and overload lines that never bind.
            feasible = self._distance() < _NEAR and not self._watch_overloads()
            feasible &= self._linearise() <= max(wanted, _GOOD_ENOUGH / 10) * self.problem.scale
            if progress:
                progress(int(np.clip(-np.log10(self._distance()), 0, digits)), digits)
            to_beat = best[1] if best else max(wanted, _GOOD_ENOUGH) * self.money
            if feasible and (gap := sum(part.gap() for part in self.parts)) < to_beat:
                best = self.dispatch(), gap
            waited += best is not None
            if best and (best[1] <= wanted * self.money or waited > _PATIENCE):
                break
            self._step(wanted / 10 * self.money / self._bounds())
        return best

    def _watch_overloads(self) -> bool:
        added = [batch.watch_overloads(self.product) for batch in self.batches]
        check_memory(sum(16 * batch.watched.size**2 * batch.which.size for batch in self.batches))
        return any(added)

    def _linearise(self) -> float:
        """Take stock of the present point. Gives the most MW by which an equation is missed."""
        shared = self.markets.values
        worth = np.sum([batch.linearise(shared, self.damping) for batch in self.batches], axis=0)
        self.markets.linearise(worth, self.damping)
        self.product = self._mean([part.variables.product.sum(axis=0) for part in self.parts])
        return max(part.largest_residual() for part in self.parts)

    def _bounds(self) -> float:
        """How many there are, each weighted by its probability and hours."""
        return 2 * sum(
            part.expected(np.ones((len(part.variables.value), 1))) for part in self.parts
        )

    def _mean(self, products: Sequence[Floats]) -> float:
        pairs = zip(self.parts, products, strict=True)
        return sum(part.expected(each) for part, each in pairs) / self._bounds()

    def _distance(self) -> float:
        """What the gap would be if all equations held, as a share of `money`."""
        return self.product * self._bounds() / self.money

    def _step(self, least: float) -> None:
        """See how far a step straight at the optimum would get, and then aim as far as that."""
        self.markets.factorise([batch.factorise() for batch in self.batches])
        reached = [part.variables.product_after(*own) for part, own in self._direct(1.0)]
        aim = max(min(self._mean(reached) / self.product, 1) ** 2 * self.product, least)
        self.markets.variables.aim_at(aim)
        for batch, after in zip(self.batches, reached[1:], strict=True):
            # An outcome that lags behind aims less far, or it would hold up all the others.
            own = batch.variables.product.mean(axis=(0, 1))
            share = np.minimum(after.mean(axis=0) / 2 / own, 1)
            batch.variables.aim_at(np.maximum(aim, share**2 * own))
        for part, lengths in self._direct(_TO_BOUND):
            part.step(*lengths)

    def _direct(self, share: float) -> list[tuple[Markets | Outcomes, Floats]]:
        """Find the direction, and each part's primal and dual step: that `share` of the longest.

        The few outcomes whose duals would reach zero first take shorter dual steps, and catch up
        later. Otherwise the steps would shrink as outcomes are added.
        """
        change = self.markets.direction(np.sum([batch.pull() for batch in self.batches], axis=0))
        longest = [self.markets.variables.direct(change[:, None])]
        longest += [batch.variables.direct(batch.direction(change)) for batch in self.batches]
        primal, dual = np.hstack(longest[1:])
        most = [[primal.min()], [np.quantile(dual, _LAGGING, method="lower")]]
        common = np.minimum(share * np.minimum(longest[0], most), 1)
        pairs = zip(self.parts, longest, strict=True)
        return [(part, np.minimum(share * own, common)) for part, own in pairs]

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
    """The size of the generators' marginal costs, unless the penalty dwarfs them."""
    fuels = (problem.case.generators.fuel[unit] for unit in units)
    slopes = [
        fuel.chords(fuel.edges[[0, -1]].clip(-problem.scale, problem.scale)).slopes
        for fuel in fuels
    ]
    prices = np.abs(slopes if np.any(slopes) else [1.0])
    return float(max(np.median(prices[prices > 0]), 1e-4 * problem.shortfall_price.max()))


def _check_size(problem: Problem, units: Ints, parents: int, reserves: int) -> None:
    case = problem.case
    pieces = sum(case.generators.fuel[unit].slopes.size for unit in units)
    by_outcome = 22 * (pieces + 6 * units.size + case.buses.size) + 50**2
    check_memory(
        8 * len(problem.outcomes) * by_outcome + 100 * parents * ((1 + reserves) * units.size) ** 2
    )

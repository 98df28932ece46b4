"""The linear program of a rolling plan. It is built once, and only its numbers change.

For each block of a market, and each period t of h hours:

    position = position before - MW sold                       each MW at its price
    stored[t] = stored[t-1] + h (efficiency x charge[t] - discharge[t])
    last position + discharge[t] - charge[t] = supply[t]       each MW at its marginal value

The periods lie on a ring. One that joins the plan takes the place of one that is over, so all the
others keep their columns, and the simplex method starts from the last plan's basis.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from rld_opt.arrays import Floats, Ints
from rld_opt.backend.highs import Highs, Status
from rld_opt.backend.matrix import Matrix, power_of_two
from rld_opt.errors import InfeasibleError, UnboundedError
from rld_opt.model.model import Model
from rld_opt.replay.rolling.costs import follows_to_the_end
from rld_opt.values import HOUR

Key = str | tuple[str, int]
"""A group of variables or of rows: its name, and the index of its market or store."""
_UNITS = 1024
"""HiGHS sees the largest power and the largest price as about this."""
_OPTIONS = {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    # The usual perturbation is larger than the tie-breaking costs, and undoing it doubles the time.
    "dual_simplex_cost_perturbation_multiplier": 1e-4,
}


class Program:
    """Set the variables and rows that a plan needs, and solve. All others are 0, or left free.

    It makes a separate plan of up to `periods` for each of `paths`. Arrays are paths by `places`,
    which count blocks or periods from any start. A variable that follows a curve has a column for
    each of its `steps`.
    """

    def __init__(self, model: Model, periods: int, paths: int, steps: dict[Key, int]) -> None:
        self.paths, self.steps, self._solver = paths, steps, Highs(_OPTIONS)
        self.spans = [market.block // model.period_length for market in model.markets]
        self.hours = model.period_length / HOUR
        # One block more holds what the plan starts from.
        terms = _terms(model, (-(-periods // self.spans[0]) + 1) * self.spans[0], self.spans)
        heights = {row: next(iter(own.values())).shape[0] for row, own in terms.items()}
        widths = {key: term.shape[1] for own in terms.values() for key, term in own.items()}
        self._rows, self._variables = _indices(heights), _indices(widths)
        counts = np.repeat([steps.get(key, 1) for key in widths], list(widths.values()))
        self._first = np.cumsum(counts) - counts
        grid = [[own.get(key) for key in widths] for own in terms.values()]
        self._by_variable = sparse.block_array(grid, format="csc")
        by_column = self._by_variable[:, np.repeat(np.arange(counts.size), counts)]
        self._entries = sparse.block_diag([by_column] * paths, format="csc")
        self._entries.eliminate_zeros()
        self.clear()

    def clear(self) -> None:
        """Begin a new plan."""
        paths, (rows, columns) = self.paths, self._entries.shape
        self._cost, self._lower, self._upper = np.zeros((3, paths, columns // paths))
        self._start = np.zeros((paths, self._first.size))
        self._row_upper = np.full((paths, rows // paths), np.inf)
        self._row_lower = -self._row_upper

    def vary(self, key: Key, places: Ints, low: Any, high: Any, cost: Any = 0.0) -> None:
        """Let plain variables lie between `low` and `high`, at a `cost` per unit."""
        at = self._first[_on_ring(self._variables[key], places)]
        self._lower[:, at], self._upper[:, at], self._cost[:, at] = low, high, cost

    def follow(
        self, key: Key, places: Ints, edges: Floats, worth: Floats, low: Any, high: Any
    ) -> None:
        """Let variables lie between `low` and `high`, with each step of their curve its `worth`."""
        variables = _on_ring(self._variables[key], places)
        low = np.where(worth[..., 0] == np.inf, np.maximum(edges[..., 0], low), low)
        high = np.where(worth[..., -1] == -np.inf, np.minimum(edges[..., -1], high), high)
        edges = np.minimum(np.maximum(edges, low[..., None]), high[..., None])
        at = self._first[variables, None] + np.arange(worth.shape[-1])
        self._start[:, variables] = edges[..., 0]
        self._lower[:, at[:, 0]] = low - edges[..., 0]
        self._upper[:, at[:, 1:-1]] = edges[..., 1:] - edges[..., :-1]
        self._upper[:, at[:, -1]] = high - edges[..., -1]
        self._cost[:, at] = np.where(np.isfinite(worth), -worth, 0)

    def require(self, key: Key, places: Ints, low: Any, high: Any) -> None:
        """Keep rows between `low` and `high`."""
        at = _on_ring(self._rows[key], places)
        self._row_lower[:, at], self._row_upper[:, at] = low, high

    def solve(self, power: float, price: float) -> None:
        """`power` and `price` are the size of the plan's MW and of its costs per MW."""
        power, price = power_of_two(power) / _UNITS, power_of_two(price) / _UNITS
        given = (self._by_variable @ self._start.T).T
        rows, columns = self._entries.shape
        matrix = Matrix(
            cost=self._cost.ravel() / price,
            offset=0.0,
            coefficients=self._entries,
            row_lower=(self._row_lower - given).ravel() / power,
            row_upper=(self._row_upper - given).ravel() / power,
            lower=self._lower.ravel() / power,
            upper=self._upper.ravel() / power,
            integer=np.zeros(columns, bool),
            unit=np.ones(columns),
            row_unit=np.ones(rows),
        )
        run = self._solver.run(matrix, math.inf)
        if run.status is Status.INFEASIBLE:
            ramp = (
                "ramp" in self._rows and np.isfinite(self._row_lower[:, self._rows["ramp"]]).any()
            )
            limits = "the ramp limit and " * int(ramp) + "the limits on trades and on the imbalance"
            raise InfeasibleError(f"no plan keeps {limits}. Loosen one of them.")
        if run.status is not Status.OPTIMAL:
            raise UnboundedError("some trade pays without end. Give a limit, or change a price.")
        steps = run.values.reshape(self.paths, -1) * power
        self._values = self._start + np.add.reduceat(steps, self._first, axis=1)
        self._duals = run.duals.reshape(self.paths, -1) * price

    def value(self, key: Key, places: Ints) -> Floats:
        return np.asarray(self._values[:, _on_ring(self._variables[key], places)])

    def dual(self, key: Key, places: Ints) -> Floats:
        return np.asarray(self._duals[:, _on_ring(self._rows[key], places)])


def _terms(model: Model, periods: int, spans: list[int]) -> dict[Key, dict[Key, Any]]:
    """For each group of rows, its coefficients on each group of variables."""

    def one(count: int, *, before: bool = False) -> Any:
        places = np.arange(count)
        return sparse.csr_array((np.ones(count), (places, (places - before) % count)))

    def repeated(count: int, times: int) -> Any:
        return one(count)[np.arange(count).repeat(times)]

    blocks = [periods // span for span in spans]
    last, each, hours = len(blocks) - 1, one(periods), model.period_length / HOUR
    terms: dict[Key, dict[Key, Any]] = {}
    for market, count in enumerate(blocks):
        row = terms["trade", market] = {
            ("position", market): one(count),
            ("sold", market): one(count),
        }
        if market:
            row["position", market - 1] = -repeated(blocks[market - 1], count // blocks[market - 1])
    by_period = repeated(blocks[last], spans[last])
    supplied: dict[Key, Any] = {("position", last): by_period}
    for index, store in enumerate(model.stores):
        supplied |= {("discharge", index): each, ("charge", index): -each}
        terms["store", index] = {
            ("stored", index): each - one(periods, before=True),
            ("charge", index): -hours * store.efficiency * each,
            ("discharge", index): hours * each,
        }
    terms["balance"] = supplied | {"supply": -each}
    if follows_to_the_end(model):
        mean = by_period.T / spans[last]
        change = one(blocks[last]) - one(blocks[last], before=True)
        terms["final balance"] = supplied | {"supply": -by_period @ mean, "final supply": -each}
        terms["ramp"] = {("position", last): change, "supply": -change @ mean}
    return terms


def _indices(sizes: dict[Key, int]) -> dict[Key, Ints]:
    """Those of each group, when the groups lie one after the other."""
    ends = np.cumsum(list(sizes.values()))
    return dict(zip(sizes, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))


def _on_ring(group: Ints, places: Ints) -> Ints:
    return np.asarray(group[places % group.size])

"""A batch of outcomes: the last trades, the fuel, and the balance of the grid."""

from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy import sparse

from rld_opt.arrays import Floats, Ints, sums
from rld_opt.grids.case import UNLIMITED
from rld_opt.network.fast.equations import Equations
from rld_opt.network.fast.markets import Entries, Markets
from rld_opt.network.fast.variables import Variables
from rld_opt.network.flows import PowerFlow, incidence
from rld_opt.network.problem import Problem

_NEW_LINES = 12
"""The fewest that may be added in a round. Relieving the worst lines relieves many others."""


class Outcomes:
    """Arrays have a column for each outcome. `Equations` lists the rows.

    Surplus is split so that it needs only bounds: each generator spills some of its output, and
    each bus leaves some of its net demand unserved, which is a spill if that is negative.
    """

    def __init__(
        self,
        problem: Problem,
        markets: Markets,
        grid: PowerFlow,
        units: Ints,
        which: Ints,
        product: float,
    ) -> None:
        case, self.which, self._grid = problem.case, which, grid
        self._lines, self._scale = case.lines, problem.scale
        self.weight, self._units = problem.outcomes.weight[which], units.size
        self._link(problem, markets)
        demand, dc, count = problem.demand[which].T, case.dc_lines, case.buses.size
        self._loaded = np.flatnonzero(demand.any(axis=1))
        self._unit_bus = case.generators.bus[units]
        self._drawn = demand + (case.shunt + sums(dc.end, dc.loss, count))[:, None]
        carried = incidence(dc.end, count, dc.efficiency) - incidence(dc.start, count)
        placed = incidence(np.append(self._unit_bus, self._loaded), count)
        self._injects = sparse.hstack([placed, carried], "csr")

        groups = self._groups(problem, markets, units, demand[self._loaded])
        spread = (np.broadcast_arrays(*group, self.weight)[:3] for group in groups.values())
        facts = [np.reshape(each, (3, -1, which.size)) for each in spread]
        ends = np.cumsum([0, *(each.shape[1] for each in facts)]).tolist()
        self._at = dict(zip(groups, map(slice, ends, [*ends[1:-1], None]), strict=True))
        """The rows of each kind of variable. The flows come last, as there will be more."""
        self._at["injected"] = slice(self._at["delivered"].start, self._at["flow"].start)
        low, high, self._cost = np.concatenate(facts, axis=1)
        self.variables = Variables.centred(low, high, self._cost, product, problem.scale)

        self.watched = np.empty(0, np.intp)
        self._by_bus = incidence(case.island, case.references.size).toarray()
        self._factors, self._constant = self._by_bus @ self._injects, self._by_bus @ self._drawn
        shapes = self._links.shape, self._links.shape[1:], self._constant.shape
        self._prices = [np.zeros(shape) for shape in shapes]

    def _link(self, problem: Problem, markets: Markets) -> None:
        """Find the variables of `markets` that each outcome starts from."""
        parent, held = problem.outcomes.parent[self.which], []
        self._priced = [way for stage, way in markets.reserves if stage is markets.last]
        if last := markets.last:
            held = [markets.reserves[last, way][last.first_block[parent]] for way in self._priced]
            parent = last.parent[parent]
        self._links = np.array([markets.outputs[-1][parent], *held]).transpose(0, 2, 1).copy()
        self._starts = np.flatnonzero(np.diff(parent, prepend=-1)).tolist()
        self._shared = markets.values.size

    def _groups(
        self, problem: Problem, markets: Markets, units: Ints, demand: Floats
    ) -> dict[str, Any]:
        """The lower bound, upper bound and cost of each kind of variable."""
        case, period = problem.case, problem.outcomes.block[self.which]
        fuels = [case.generators.fuel[unit] for unit in units]
        owner = np.repeat(np.arange(units.size), [fuel.slopes.size for fuel in fuels])
        self._adds, self._owner = incidence(owner, units.size), owner
        # A generator's first piece starts at Pmin, and the others at 0.
        lowest = np.concatenate(
            [[fuel.edges[0], *np.zeros(fuel.slopes.size - 1)] for fuel in fuels]
        )
        widths = np.concatenate([np.diff(fuel.edges) for fuel in fuels])
        slopes = np.concatenate([fuel.slopes for fuel in fuels])
        self._curves = np.zeros((max(fuel.curve.size for fuel in fuels), owner.size, 1))
        for piece, unit in enumerate(owner):
            self._curves[: fuels[unit].curve.size, piece, 0] = fuels[unit].curve

        limit = plus = widest = np.zeros((2, units.size, 1))
        if last := markets.last:
            block = last.block[problem.outcomes.parent[self.which]]
            limit = np.array([side.limit[block][:, units].T for side in last.sides])
            plus = np.array([last.buy.plus[block][:, units].T, -last.sell.plus[block][:, units].T])
            widest = np.array([side.limit.max(axis=0)[units, None] for side in last.sides])
        low, high = case.generators.low[units, None], case.generators.high[units, None]
        shortfall, surplus = problem.shortfall_price[period], problem.surplus_price[period]
        # Bounds that other variables keep already are loose, so that they take no price.
        loose, dc = high + np.abs(high), case.dc_lines
        return {
            "pieces": (lowest[:, None], (lowest + widths)[:, None], slopes[:, None]),
            "trades": (0, limit, plus),
            "unused": (0, 2 * widest[self._priced], 0),
            "spilled": (0, np.where(low < 0, 0, loose), surplus),
            "delivered": (2 * np.minimum(low, 0), loose, 0),
            "unserved": (
                np.minimum(demand, 0),
                np.maximum(demand, 0),
                np.where(demand > 0, shortfall, -surplus),
            ),
            "dc": (dc.low[:, None], dc.high[:, None], dc.price[:, None]),
            "flow": (0, np.zeros((case.references.size, 1)), 0),
        }

    def _parts(self, values: Floats) -> dict[str, Floats]:
        parts = {name: values[rows] for name, rows in self._at.items()}
        for name in ("trades", "unused"):
            parts[name] = parts[name].reshape(-1, self._units, self.which.size)
        return parts | {"output": self._adds @ parts["pieces"]}

    def _rows(self, values: Floats) -> list[Floats]:
        """The left side of each kind of row."""
        part = self._parts(values)
        up, down = trades = part["trades"]
        return [
            np.array([part["output"] - up + down, *(trades[self._priced] + part["unused"])]),
            part["delivered"] + part["spilled"] - part["output"],
            self._factors @ part["injected"] - part["flow"],
        ]

    def _worth(self, linked: Floats, delivery: Floats, grid: Floats) -> Floats:
        """What each variable earns at these prices of the rows: the transpose of `_rows`."""
        trades = np.array([-linked[0], linked[0]])
        trades[self._priced] += linked[1:]
        injected = self._factors.T @ grid
        injected[: self._units] += delivery
        pieces = (linked[0] - delivery)[self._owner]
        return np.concatenate([pieces, *trades, *linked[1:], delivery, injected, -grid])

    def _on_markets(self, linked: Floats) -> Floats:
        return -sums(self._links.ravel(), (linked * self.weight).ravel(), self._shared)

    def watch_overloads(self, product: float) -> bool:
        """Add rows for the worst overloaded lines that have none. Says if there were any."""
        lines, flow = self._lines, self._flows()
        excess = np.maximum(flow.max(axis=1) - lines.high, lines.low - flow.min(axis=1))
        excess[self.watched] = 0
        new = np.flatnonzero(excess > 1e-12 * self._scale)
        if not new.size:
            return False
        span = np.minimum(lines.high - lines.low, self._scale)[new] + 1e-9
        new = new[np.argsort(-excess[new] / span)[: max(_NEW_LINES, self.watched.size // 2)]]
        self.watch(new, flow[new], product)
        return True

    def watch(self, new: Ints, flow: Floats, product: float) -> None:
        lines = self._lines
        by_bus, nothing = self._grid.factors(new), np.zeros((new.size, self.which.size))
        low, high = (
            each[new, None].clip(-UNLIMITED, UNLIMITED) + nothing
            for each in (lines.low, lines.high)
        )
        self.variables.extend(Variables.near(flow + nothing, low, high, product))
        self.watched = np.append(self.watched, new)
        self._by_bus = np.vstack([self._by_bus, by_bus])
        self._factors = np.vstack([self._factors, by_bus @ self._injects])
        constant = by_bus @ self._drawn - self._grid.loop_flow[new, None]
        self._constant = np.vstack([self._constant, constant])
        self._cost, self._prices[2] = (
            np.vstack([each, nothing]) for each in (self._cost, self._prices[2])
        )

    def _flows(self) -> Floats:
        return self._grid.flows(
            self._injects @ self.variables.value[self._at["injected"]] - self._drawn
        )

    def linearise(self, shared: Floats, damping: float) -> Floats:
        """Take the residuals and reduced costs. Gives what each shared variable is worth here."""
        values, curvature = self.variables.value, np.array(damping)
        linked, delivery, grid = self._rows(values)
        self.residuals = [shared[self._links] - linked, -delivery, self._constant - grid]
        reduced = self._cost - self._worth(*self._prices)
        if self._curves.size:
            pieces, curvature = self._at["pieces"], np.full_like(values, damping)
            reduced[pieces] += polyval(values[pieces], polyder(self._curves), tensor=False)
            curvature[pieces] += polyval(values[pieces], polyder(self._curves, 2), tensor=False)
        self.variables.linearise(reduced, curvature)
        return self._on_markets(self._prices[0])

    def expected(self, by_variable: Floats) -> float:
        return float((by_variable.sum(axis=0) * self.weight).sum())

    def largest_residual(self) -> float:
        return max(float(np.abs(each).max()) for each in self.residuals)

    def gap(self) -> float:
        rows = zip(self._prices, self.residuals, strict=True)
        missed = sum(np.sum(price * residual * self.weight) for price, residual in rows)
        return self.expected(self.variables.possible_gain()) + abs(float(missed))

    def factorise(self) -> Entries:
        """Gives the curvature of these outcomes' cost in the shared variables."""
        self._equations = Equations(self._parts(self.variables.give), self._factors, self._priced)
        blocks = self._equations.curvature(self.weight, self._starts)
        links = self._links[:, :, self._starts].reshape(-1, len(self._starts)).T
        rows, columns = np.broadcast_arrays(links[:, :, None], links[:, None, :])
        return blocks.ravel(), rows.ravel(), columns.ravel()

    def pull(self) -> Floats:
        """How the worth of the shared variables would change, if they stayed as they are."""
        moved = self._rows(self.variables.give * self.variables.push)
        self._left = [residual - each for residual, each in zip(self.residuals, moved, strict=True)]
        return self._on_markets(self._equations.solve(*self._left)[0])

    def direction(self, shared_change: Floats) -> Floats:
        linked, delivery, grid = self._left
        self._price_change = self._equations.solve(
            linked + shared_change[self._links], delivery, grid
        )
        push = self.variables.push + self._worth(*self._price_change)
        return np.asarray(self.variables.give * push)

    def step(self, primal: Floats, dual: Floats) -> None:
        self.variables.step(primal, dual)
        for price, change in zip(self._prices, self._price_change, strict=True):
            price += dual * change

    def results(self) -> list[Floats]:
        """Output, shortfall, surplus, flow, DC flow and price."""
        part, count = self._parts(self.variables.value), len(self._drawn)
        unserved = incidence(self._loaded, count) @ part["unserved"]
        surplus = np.maximum(-unserved, 0) + incidence(self._unit_bus, count) @ part["spilled"]
        price = self._by_bus.T @ self._prices[2]
        return [part["output"], np.maximum(unserved, 0), surplus, self._flows(), part["dc"], price]

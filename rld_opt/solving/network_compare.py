"""Cross-validation on a network: the fast solver, the plain program, and the threshold solver."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.errors import DisagreementError, NoOptimumError
from rld_opt.model.market import Market
from rld_opt.model.model import Model
from rld_opt.network.dispatch import GridDispatch
from rld_opt.network.solution import NetworkSolution
from rld_opt.network.solve import solve_problem
from rld_opt.problem.cutting import Branches
from rld_opt.problem.decisions import decision_tree
from rld_opt.results.result import Result, Summary, Table, figure, percent, strict_json
from rld_opt.solving.network import network_problem
from rld_opt.threshold.on_tree import solve_tree
from rld_opt.trees.tree import Tree

if TYPE_CHECKING:
    import pandas as pd

COST_TOLERANCE = 1e-7
"""Of all the money that is paid or received."""
_CHORDS = 64
_MOST_TREES = 1000


@dataclass(frozen=True, eq=False, repr=False)
class NetworkComparison(Result):
    """Both solvers' answers on a network, and the threshold solver's cost where no line binds.

    `fast` and `lp` are the two solutions on a tree of so many `nodes`, and `fast_cost` and
    `lp_cost` their expected costs. `threshold_cost` is None where that solver does not apply, and
    `notes` say why. They `agree` if the `cost_difference` is at most 1e-7.
    """

    fast: NetworkSolution
    lp: NetworkSolution
    threshold_cost: float | None
    notes: tuple[str, ...] = ()

    @property
    def model(self) -> Model:
        return self.lp.model

    @property
    def fast_cost(self) -> float:
        return self.fast.expected_cost

    @property
    def lp_cost(self) -> float:
        return self.lp.expected_cost

    @property
    def nodes(self) -> int:
        return len(self.lp._dispatch.problem.scenarios.tree)

    @property
    def cost_difference(self) -> float:
        """The largest difference between the costs, as a share of all money paid or received."""
        costs = [
            cost for cost in (self.fast_cost, self.lp_cost, self.threshold_cost) if cost is not None
        ]
        paid = abs(self.lp.penalty_cost) + sum(abs(market.cost) for market in self.lp.markets)
        problem = self.lp._dispatch.problem
        # Where power costs next to nothing, all demand at a price of 1 is the measure.
        return float(np.ptp(costs) / max(paid, problem.scale * problem.outcomes.weight.sum()))

    @property
    def agree(self) -> bool:
        return self.cost_difference <= COST_TOLERANCE

    def to_dict(self) -> dict[str, Any]:
        keys = "agree", "fast_cost", "lp_cost", "threshold_cost", "nodes", "cost_difference"
        fields = {key: getattr(self, key) for key in keys} | {"gap": self.fast.gap}
        return dict(strict_json(fields | {"textbook_cost": None, "notes": self.notes}))

    def to_frame(self) -> "pd.DataFrame":
        """Both solvers' frames side by side. Where optima tie, they may differ at the same cost."""
        fast, program = self.fast.to_frame(), self.lp.to_frame()
        keys = [key for key in ("element", "period", "id", "bus", "to_bus") if key in fast]
        return fast.merge(program, on=keys, suffixes=("_fast", "_lp"))

    def summary(self) -> Summary:
        headline = (
            f"The solvers {'agree' if self.agree else 'DISAGREE'} on a tree of {self.nodes:,} "
            f"nodes: their costs differ by {self.cost_difference:.1e} of all payments."
        )
        rows = [
            (
                name,
                figure(each.expected_cost, digits=9),
                figure(each.first_trade.mean(), digits=6),
                percent(each.lolp),
            )
            for name, each in (("fast", self.fast), ("LP", self.lp))
        ]
        if self.threshold_cost is not None:
            rows.append(("threshold, on one bus", figure(self.threshold_cost, digits=9), "", ""))
        table = Table(("solver", "expected cost", "mean schedule MW", "loss of load"), rows)
        return Summary(self.model.name, headline, [table], self.notes)


def compare_network(model: Model, branches: Branches) -> NetworkComparison:
    problem = network_problem(model, branches)
    lp = solve_problem(problem, "lp")
    try:
        fast = solve_problem(problem, "fast")
    except NoOptimumError:
        raise DisagreementError(
            "the LP found an optimum, but the fast solver proved none."
        ) from None
    cost, note = _by_thresholds(lp._dispatch)
    unused = "The textbook program was not run: it has one bus."
    return NetworkComparison(fast, lp, cost, (*problem.notes, note, unused))


def _by_thresholds(dispatch: GridDispatch) -> tuple[float | None, str]:
    """The expected cost when the threshold solver makes the last trades, and a note on it.

    What a generator can still do depends on its earlier trades, which one bus cannot express. So
    those are kept, and the merit order is what they leave.
    """
    problem = dispatch.problem
    case, stages = problem.case, problem.stages
    opened = [k for k, stage in enumerate(stages) if any(side.limit.any() for side in stage.sides)]
    last = max(opened, default=0)
    dc, trees = case.dc_lines, len(stages[max(last - 1, 0)])
    for applies, reason in (
        (dispatch.binds.any(), "a line binds"),
        (case.references.size > 1, "the grid has islands"),
        (
            dc.loss.any() or dc.price.any() or (dc.efficiency != 1).any(),
            "a DC line has losses or a price",
        ),
        (
            (problem.shortfall_price + problem.surplus_price).min() < 0,
            "the penalties are not convex",
        ),
        (_is_at_its_bounds(dispatch), "all demand is shed or all generation spilled"),
        (trees > _MOST_TREES, f"it would take over {_MOST_TREES:,} trees. Use fewer branches"),
    ):
        if applies:
            return None, f"The threshold solver was not run: {reason}."
    decided = problem.outcomes.parent
    for stage in stages[:last:-1]:
        decided = stage.parent[decided]
    kept = sum(dispatch.market_costs[:last]) + dc.fixed_cost * problem.outcomes.weight.sum()
    if not last:
        kept += stages[0].weight.sum() * sum(fuel(fuel.edges[0]) for fuel in case.generators.fuel)
    cost = kept + sum(_last_trades(dispatch, last, decided))
    earlier = ", with the earlier markets' trades as they are" * bool(last)
    return float(
        cost
    ), f'No line binds, so the threshold solver solved "{stages[last].name}" on one bus{earlier}.'


def _is_at_its_bounds(dispatch: GridDispatch) -> bool:
    """One bus has no bounds on an imbalance. They matter only with shunts or units that consume."""
    case, demand = dispatch.problem.case, dispatch.problem.demand
    makes = case.generators.low >= 0
    output = dispatch.outputs[-1][dispatch.problem.outcomes.parent] @ makes
    served = (np.maximum(demand, 0) - dispatch.shortfall).sum(axis=1)
    used = output + (np.maximum(-demand, 0) - dispatch.surplus).sum(axis=1)
    is_plain = makes.all() and not case.shunt.any()
    return not is_plain and bool(min(served.min(), used.min()) <= dispatch.no_power)


def _last_trades(dispatch: GridDispatch, index: int, decided: Any) -> Iterator[float]:
    """The expected cost from market `index` on, for each of its blocks and each decision before.

    `decided` is the decision of that market which each outcome follows.
    """
    problem = dispatch.problem
    stage, outcomes, model = problem.stages[index], problem.outcomes, problem.model
    total = problem.demand.sum(axis=1) + problem.case.shunt.sum()
    group = stage.block * len(stage) + stage.parent
    for each in np.unique(group):
        nodes, leaves = np.flatnonzero(group == each), np.flatnonzero(group[decided] == each)
        periods = np.unique(outcomes.block[leaves])
        first = leaves[: leaves.size // periods.size]
        parent, chance = np.searchsorted(nodes, decided[first]), stage.probability[nodes]
        demand = np.full((1 + nodes.size + first.size, periods.size), np.nan)
        demand[1 + nodes.size :] = total[leaves].reshape(periods.size, -1).T
        tree = Tree(
            parent=np.concatenate([[-1], np.zeros(nodes.size), 1 + parent]),
            probability=np.concatenate(
                [[1], chance / chance.sum(), outcomes.probability[first] / chance[parent]]
            ),
            demand=demand,
        )
        before, sides = _merit_order(dispatch, index, nodes)
        block = model.markets[index].block
        one_bus = Model(
            markets=[
                Market("before", lead="1h", block=block),
                Market("last", lead="0h", block=block, **sides),
            ],
            period=model.period_length,
            initial_supply=before,
            penalty={
                "shortfall": problem.shortfall_price[periods],
                "surplus": problem.surplus_price[periods],
            },
            demand=tree,
        )
        yield chance.sum() * solve_tree(decision_tree(one_bus, None)).expected_cost


def _merit_order(dispatch: GridDispatch, index: int, nodes: Any) -> tuple[float, dict[str, Any]]:
    """The supply before these decisions of market `index`, and the steps that they can trade."""
    stage, units = dispatch.problem.stages[index], dispatch.problem.case.generators
    before = dispatch.outputs[index - 1][stage.parent[nodes[0]]] if index else units.low
    before, sides = before.clip(units.low, units.high), {}
    for way, (name, side) in enumerate(zip(("buy", "sell"), stage.sides, strict=True)):
        sign, block = (-1) ** way, stage.block[nodes[0]]
        steps: list[tuple[float, float]] = []
        held = dispatch.reserves[index][way, stage.first_block[nodes[0]]]
        reach = np.where(side.reserve > 0, held, side.limit[block]).clip(None, side.limit[block])
        ends = np.sort([before, (before + sign * reach).clip(units.low, units.high)], axis=0)
        for unit, fuel in enumerate(units.fuel):
            edges: Floats = fuel.edges
            if (
                fuel.curve.size
            ):  # Chords that meet the curve at the LP's outputs lose nothing there.
                edges = np.append(
                    np.linspace(ends[0, unit], ends[1, unit], _CHORDS),
                    dispatch.outputs[index][nodes, unit],
                )
            edges = np.unique(np.append(edges, ends[:, unit]).clip(*ends[:, unit]))
            if edges.size > 1:
                prices = fuel.chords(edges).slopes + side.plus[block, unit]
                steps += zip(np.diff(edges), prices, strict=True)
        if steps:
            sides[name] = {"steps": sorted(steps, key=lambda step: sign * step[1])}
    return float(before.sum()), sides

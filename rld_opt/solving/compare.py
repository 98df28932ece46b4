"""Cross-validation: both solvers and the textbook program on one tree, and the tree's error."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.errors import DisagreementError, NoOptimumError
from rld_opt.model.model import Model
from rld_opt.problem.cutting import Branches
from rld_opt.problem.decisions import DecisionTree
from rld_opt.problem.horizon import lay_out
from rld_opt.results.plan import Plan
from rld_opt.results.result import Result, Summary, Table, figure, percent, strict_json
from rld_opt.results.solution import Solution
from rld_opt.solving.prepare import prepared
from rld_opt.solving.solve import continuous, is_approximate, on_a_tree, tree_warnings
from rld_opt.threshold.on_tree import solve_tree
from rld_opt.threshold.policy import TreePolicy, refuse_links
from rld_opt.threshold.regret import regret

if TYPE_CHECKING:
    import pandas as pd

COST_TOLERANCE = 1e-9
"""Of the money that changes hands, in which purchases and sales do not cancel."""
TEXTBOOK_TOLERANCE = 1e-7
"""The same for the textbook program, which takes no special care of rare nodes."""
TEXTBOOK_OUTCOMES = 12_000
"""The most leaves times periods that the textbook program is given. They take about a second."""
DECISION_TOLERANCE = 1e-7
"""Of the model's largest power at its largest market price."""


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """The two solvers' answers on the same tree, and the continuous one if the tree was cut."""

    threshold: Solution
    """The threshold solver's solution on the tree."""
    lp: Solution
    """The LP's."""
    continuous: Solution | None
    """The closed form without a tree, if the tree was cut from revisions. Else `None`."""
    _regrets: tuple[Floats, ...]
    notes: tuple[str, ...] = ()
    textbook_cost: float | None = None
    """The optimum of `rld_opt/textbook.py`. Where it was not run, a note says why."""

    @property
    def model(self) -> Model:
        return self.threshold.model

    @property
    def threshold_cost(self) -> float:
        """The threshold solver's expected cost."""
        return self.threshold.expected_cost

    @property
    def lp_cost(self) -> float:
        """The LP's expected cost."""
        return self.lp.expected_cost

    @property
    def nodes(self) -> int:
        """The size of the tree."""
        return len(_plan(self.lp).decisions.tree)

    @property
    def cost_difference(self) -> float:
        """The gap between the two costs, as a share of the money that changes hands."""
        return self._difference(self.lp_cost)

    def _difference(self, cost: float) -> float:
        solution, horizon = self.threshold, lay_out(self.model)
        money = abs(solution.penalty_cost) + sum(abs(market.cost) for market in solution.markets)
        least = 1e-3 * _stake(_plan(solution).decisions) * horizon.periods * horizon.period_hours
        return abs(cost - self.threshold_cost) / max(money, least)

    @property
    def suboptimal_decisions(self) -> int:
        """How many of the LP's decisions are not optimal for the threshold solver's curve."""
        allowed = DECISION_TOLERANCE * _stake(_plan(self.lp).decisions)
        return sum(int(np.count_nonzero(~(loss <= allowed))) for loss in self._regrets)

    @property
    def agree(self) -> bool:
        """Whether all the costs are equal, and all the LP's decisions optimal."""
        textbook = 0 if self.textbook_cost is None else self._difference(self.textbook_cost)
        same_cost = self.cost_difference <= COST_TOLERANCE and textbook <= TEXTBOOK_TOLERANCE
        return same_cost and not self.suboptimal_decisions

    @property
    def tree_loss(self) -> float | None:
        """How far the tree's cost is from the continuous one, as a share of that."""
        if self.continuous is None or not self.continuous.expected_cost:
            return None
        return (self.lp_cost - self.continuous.expected_cost) / abs(self.continuous.expected_cost)

    def to_dict(self) -> dict[str, Any]:
        keys = (
            "agree",
            "threshold_cost",
            "lp_cost",
            "textbook_cost",
            "nodes",
            "cost_difference",
            "suboptimal_decisions",
        )
        fields = {key: getattr(self, key) for key in keys}
        fields["continuous_cost"] = self.continuous.expected_cost if self.continuous else None
        fields["continuous_lolp"] = self.continuous.lolp if self.continuous else None
        return dict(strict_json(fields | {"tree_loss": self.tree_loss, "notes": self.notes}))

    def to_frame(self) -> "pd.DataFrame":
        """A row per decision: both trades, and what the LP's costs more per hour than the best."""
        exact, program = self.threshold.to_frame(), self.lp.to_frame()
        shown = ["market", "node", "block", "probability", "buy_threshold", "sell_threshold"]
        return exact[shown].assign(
            threshold_trade=exact["trade"],
            lp_trade=program["trade"],
            lp_regret=np.concatenate(self._regrets),
        )

    def summary(self) -> Summary:
        count = sum(loss.size for loss in self._regrets)
        found = [cost for cost in (self.lp_cost, self.textbook_cost) if cost is not None]
        costs = f"their costs differ by {max(map(self._difference, found)):.1e} of the money traded"
        if self.agree:
            verdict = f"agree on a tree of {self.nodes:,} nodes: {costs}, and all {count:,}"
        else:
            optimal = count - self.suboptimal_decisions
            verdict = (
                f"DISAGREE on a tree of {self.nodes:,} nodes: {costs}, and {optimal:,} of {count:,}"
            )
        answers = {"threshold, on the tree": self.threshold, "LP, on the tree": self.lp}
        if self.continuous:
            answers["threshold, the model as written"] = self.continuous
        size = lay_out(self.model).scale
        rows = [
            (
                name,
                figure(solution.expected_cost, self.threshold_cost, 7),
                figure(float(solution.first_trade.mean()), size, 5),
                percent(solution.lolp),
            )
            for name, solution in answers.items()
        ]
        if self.textbook_cost is not None:
            cost = figure(self.textbook_cost, self.threshold_cost, 7)
            rows.insert(2, ("textbook program, on the tree", cost, "", ""))
        trade = "first trade MW" if self.lp.first_trade.size == 1 else "mean first trade MW"
        notes = list(self.notes)
        if (loss := self.tree_loss) is not None:
            side = "above" if loss > 0 else "below"
            notes.append(
                f"The tree's cost lies {percent(abs(loss), 2)} {side} the model's as written."
            )
        headline = f"The solvers {verdict} LP decisions are optimal for the threshold curves."
        table = Table(("solver", "expected cost", trade, "loss of load"), rows)
        return Summary(self.model.name, headline, [table], notes)


def compare(model: Model, *, branches: Branches = None) -> Comparison:
    """Solve `model` by both solvers on the same tree, and check each against the other.

    On a small tree with straight costs, the textbook program checks them both. `branches` cuts the
    revisions into a tree, as in `solve`. On a network, the two are the LP and the fast solver.
    """
    from rld_opt.lp.solve import solve_tree as solve_by_lp

    if getattr(model, "network", None):
        from rld_opt.solving.network_compare import compare_network

        return cast(Comparison, compare_network(model, branches))
    model, notes = prepared(model)
    refuse_links(model)
    decisions = on_a_tree(model, branches)
    try:
        threshold = solve_tree(decisions)
    except NoOptimumError as verdict:
        _confirm(verdict, decisions)
        raise
    try:
        lp = solve_by_lp(decisions)
    except NoOptimumError as verdict:
        raise DisagreementError(
            f"the threshold solver found an optimum, but the LP says: {verdict}"
        ) from None
    assert isinstance(threshold.policy, TreePolicy)
    regrets = regret(threshold.policy, _plan(lp))
    exact = continuous(model)
    textbook, why_not = _textbook(decisions)
    notes = (*notes, *why_not, *(tree_warnings(lp, exact) if exact else ()))
    return Comparison(threshold, lp, exact, regrets, notes, textbook)


def _textbook(decisions: DecisionTree) -> tuple[float | None, list[str]]:
    """The cost by the textbook program, or else a note that says why there is none."""
    from rld_opt.backend.compiling import minimum
    from rld_opt.textbook import left_out, textbook_program

    model, tree = decisions.model, decisions.tree
    if feature := left_out(model):
        reason = f"it cannot express {feature}"
    elif model.reliability and is_approximate(decisions):
        reason = "the reliability limits are those of the full distribution, which the tree lacks"
    elif decisions.demand.size > TEXTBOOK_OUTCOMES:
        reason = f"the tree has over {TEXTBOOK_OUTCOMES:,} outcomes. Use fewer branches"
    else:
        try:
            return minimum(textbook_program(model, tree)), []
        except NoOptimumError as error:
            raise DisagreementError(
                f"both solvers found an optimum, but the textbook program says: {error}"
            ) from None
    return None, [f"The textbook program was not run: {reason}."]


def _confirm(verdict: NoOptimumError, decisions: DecisionTree) -> None:
    """Raise unless the LP finds no optimum either, for the same reason."""
    from rld_opt.lp.solve import solve_tree as solve_by_lp

    try:
        other = f"a cost of {solve_by_lp(decisions).expected_cost:g}"
    except NoOptimumError as error:
        if type(error) is type(verdict):
            return
        other = f'"{error}"'
    raise DisagreementError(f'the threshold solver says "{verdict}", but the LP gives {other}.')


def _plan(solution: Solution) -> Plan:
    assert solution._plan is not None
    return solution._plan


def _stake(decisions: DecisionTree) -> float:
    """The cost of an hour of the model's largest power, at the dearest first MW of any market."""
    prices = np.abs(
        np.concatenate(
            [
                side.best_price
                for stage in decisions.markets
                for side in (stage.offers.buy, stage.offers.sell)
            ]
        )
    )
    return decisions.horizon.scale * (float(prices[np.isfinite(prices)].max(initial=0)) or 1.0)

"""Solving a model by the solver that suits it, or by the one that is asked for."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, cast

from rld_opt.errors import InputError, Option, suggest
from rld_opt.model.model import Model, links_in_words
from rld_opt.problem.cutting import Branches, is_exact
from rld_opt.problem.decisions import DecisionTree, decision_tree
from rld_opt.problem.feasibility import check_revisions
from rld_opt.problem.horizon import lay_out
from rld_opt.results.result import figure
from rld_opt.results.solution import Solution
from rld_opt.solving.prepare import prepared_to_cut
from rld_opt.solving.tree_choice import default_cut
from rld_opt.threshold.on_revisions import solve_revisions
from rld_opt.threshold.on_tree import solve_tree
from rld_opt.threshold.policy import refuse_links
from rld_opt.trees.tree import Tree

if TYPE_CHECKING:
    from rld_opt.lp.program import Program

Method = Literal["threshold", "lp", "fast"]
_NOTABLE_COST, _NOTABLE_RISK = 1e-3, 0.1
"""The relative differences between a tree and the closed form that earn a warning."""


def solve(
    model: Model,
    *,
    method: Method | None = None,
    branches: Branches = None,
    solver: str | None = None,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Solution:
    """The cheapest way to trade, and what it costs.

    Parameters
    ----------
    method
        "threshold", the paper's closed form, or "lp". By default the first, unless the model links
        its periods or an option of the LP is given. A network takes "lp" or "fast", by its size.
    branches
        Cuts the revisions into a tree with that many after each market: a number, or one for each
        market. The LP cuts a tree in any case.
    solver, options
        A Pyomo solver to use in place of HiGHS, and a dict of the solver's options.
    time_limit
        Seconds, after which the LP returns its best solution with the `gap`.
    progress
        Is called with the work done and its total.
    """
    lp_options = {"solver": solver, "time_limit": time_limit, "options": options}
    if getattr(model, "network", None):
        from rld_opt.solving.network import solve_network

        return solve_network(model, method, branches, progress, **lp_options)
    given = [key for key, value in lp_options.items() if value is not None]
    if method not in (None, "threshold", "lp"):
        raise InputError(
            f'one bus has no method "{method}". {suggest(str(method), ["threshold", "lp"])}'
        )
    if method == "threshold" and given:
        raise InputError(
            Option(given[0]), ' is an option of the LP. Remove it, or use the method "lp".'
        )
    model, notes, branches = prepared_to_cut(model, branches)

    if method == "lp" or (method is None and (given or model.links)):
        from rld_opt.lp.solve import solve_tree as solve_by_lp

        if method is None and model.links:
            features = links_in_words(model)
            notes = (f"The LP was chosen, as the closed form does not cover {features}.", *notes)
        decisions = on_a_tree(model, branches)
        solution = solve_by_lp(decisions, solver=solver, time_limit=time_limit, options=options)
    elif isinstance(model.demand, Tree) or branches is not None or lay_out(model).penalty_function:
        refuse_links(model)
        decisions = on_a_tree(model, branches)
        solution = solve_tree(decisions)
    else:
        decisions, solution = None, solve_revisions(model, progress)
    notes = (*notes, *_approximations(model, decisions), *solution.notes)
    solution = replace(solution, notes=notes)
    if decisions and is_approximate(decisions) and (exact := continuous(model)):
        return replace(
            solution,
            continuous_cost=exact.expected_cost,
            continuous_lolp=exact.lolp,
            notes=(*notes, *tree_warnings(solution, exact)),
        )
    return solution


def build_lp(model: Model, *, branches: Branches = None) -> "Program":
    """The scenario-tree program as a Pyomo model, to extend and then to `.solve()`.

    `branches` cuts the revisions into a tree, as in `solve`.
    """
    from rld_opt.lp.program import build

    if getattr(model, "network", None):
        from rld_opt.solving.network import network_program

        return cast("Program", network_program(model, branches))
    model, notes, branches = prepared_to_cut(model, branches)
    program = build(decisions := on_a_tree(model, branches))
    for note in (*notes, *_approximations(model, decisions)):
        program.add_note(note)
    return program


def on_a_tree(model: Model, branches: Branches) -> DecisionTree:
    """The decisions on the model's own tree, or on one cut from its revisions."""
    # A cut has no tails, so it could keep a limit that the revisions themselves cannot.
    if not isinstance(model.demand, Tree) and not model.links:
        check_revisions(model, prices=False)
        if branches is None:
            return default_cut(model)
    return decision_tree(model, branches)


def continuous(model: Model) -> Solution | None:
    """The closed form on the revisions themselves, if it applies to `model`."""
    if isinstance(model.demand, Tree) or model.links or lay_out(model).penalty_function:
        return None
    try:
        return solve_revisions(model)
    except InputError:  # A Python function may be too steep in tails that the tree does not have.
        return None


def tree_warnings(on_tree: Solution, exact: Solution) -> list[str]:
    """Where the figures of a tree that was cut from the revisions would mislead."""
    warnings = []
    gap = on_tree.expected_cost - exact.expected_cost
    rounding = 1e-6 * sum(abs(market.cost) for market in exact.markets)
    if abs(gap) > _NOTABLE_COST * abs(exact.expected_cost) + rounding:
        warnings.append(
            f"Warning: the tree's cost is {figure(abs(gap), digits=3)} too "
            f"{'high' if gap > 0 else 'low'}. Trust the closed form, or use more branches."
        )
    if not math.isclose(on_tree.lolp, exact.lolp, rel_tol=_NOTABLE_RISK, abs_tol=1e-9):
        warnings.append(
            "Warning: the tree's loss-of-load probability is not the risk of its trades. The tree "
            "keeps only the mean of each bin, so it misses shortfalls within a bin."
        )
    return warnings


def is_approximate(decisions: DecisionTree) -> bool:
    return decisions.is_cut and not is_exact(decisions.horizon, decisions.tree)


def _approximations(model: Model, decisions: DecisionTree | None) -> list[str]:
    horizon, notes = lay_out(model), []
    if decisions and is_approximate(decisions):
        notes.append(
            "The tree is cut from the revisions, so it approximates them. Its cost and loss of "
            "load are those of the tree."
        )
        if horizon.penalty_function:
            notes.append(
                "It takes a tree, as the penalty depends on more than supply minus demand."
            )
    rising = any(side.slope[:, -1:].any() for side in (horizon.penalty.buy, horizon.penalty.sell))
    if rising and any(math.isinf(error.std) for row in horizon.revisions[-1:] for error in row):
        notes.append(
            "The last revision has no finite variance and the price of an imbalance keeps rising, "
            "so the true expected cost may be infinite. This one leaves out the farthest tails."
        )
    return notes

"""Adding what links periods and scenarios, where the tree says enough about them."""

import math
from functools import partial

import numpy as np

from rld_opt.errors import InputError
from rld_opt.lp.core import Core
from rld_opt.lp.costs import typical_price
from rld_opt.lp.ramp import add_ramp
from rld_opt.lp.risk_aversion import add_risk_aversion
from rld_opt.lp.storage import add_storage
from rld_opt.problem.decisions import DecisionTree

_OPTIMISTIC = (
    "Without known_at, each market decides the whole horizon at once. With linked periods, "
    "that is optimistic where markets really close block by block."
)


def add_links(program: Core, decisions: DecisionTree) -> None:
    """Add the model's stores, ramp limit and risk aversion."""
    model, markets = decisions.model, len(decisions.markets)
    for store in model.stores:
        if store.energy and store.power:
            _refuse_shared_draws(decisions, "storage", markets - 1)
        # Small against a price, so that it also yields to the tie-break of risk aversion.
        add_storage(program, store, typical_price(decisions) / 10)
    if model.ramp and math.isfinite(model.ramp.limit):
        add_ramp(program, model.ramp)
        if _shared_draw(decisions, markets - 1):
            program.add_note(partial(_check_slack_ramp, program, decisions, model.ramp.limit))
    if (risk := model.risk_aversion) and risk.weight and risk.tail_probability < 1:
        _refuse_shared_draws(decisions, "risk_aversion", markets)
        add_risk_aversion(program, risk)
    if model.links and len(program.periods) > 1 and decisions.tree.known_at is None:
        program.add_note(_OPTIMISTIC)


def warn_of_own_links(program: Core, decisions: DecisionTree) -> None:
    """What a user adds may link periods too, which nobody else can tell."""
    if market := _shared_draw(decisions, len(decisions.markets)):
        program.add_note(
            f'All blocks of "{market}" share one draw of its revision. If what you add ties '
            "periods together, give demand a tree or scenario paths."
        )


def _shared_draw(decisions: DecisionTree, markets: int) -> str | None:
    """The first of so many markets whose blocks share, on this tree, draws that are their own."""
    horizon = decisions.horizon
    for market, revisions in enumerate(horizon.revisions[:markets]):
        uncertain = np.array([not revision.certain for revision in revisions])
        if uncertain[horizon.revision_of_block(market)].sum() > 1:
            return decisions.markets[market].name
    return None


def _refuse_shared_draws(decisions: DecisionTree, key: str, markets: int) -> None:
    if market := _shared_draw(decisions, markets):
        raise InputError(
            f'{key}: the answer depends on how the revisions of the blocks of "{market}" are '
            "related, and a tree cut from revisions gives them all one draw. Give demand a tree, "
            "scenario paths or a correlation, or backtest on a [[history]]."
        )


def _check_slack_ramp(program: Core, decisions: DecisionTree, limit: float) -> None:
    """A ramp limit may stand on shared draws only if no pairing of the draws would reach it."""
    last = decisions.markets[-1]
    low, high = np.full(last.level.size, np.inf), np.full(last.level.size, -np.inf)
    for (market, _, block), position in program.position.items():
        if market == last.name:
            low[block], high[block] = (
                min(low[block], position.value),
                max(high[block], position.value),
            )
    widest = np.maximum(high[1:] - low[:-1], high[:-1] - low[1:]).max()
    if widest >= limit * (1 - 1e-9):
        _refuse_shared_draws(decisions, "ramp", len(decisions.markets) - 1)

"""Why a model has no optimum: the limit that cannot be kept, or the two prices that clash."""

from collections.abc import Sequence

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.errors import InfeasibleError, UnboundedError
from rld_opt.model.model import Model
from rld_opt.problem.decisions import DecisionTree, Stage, decision_tree
from rld_opt.problem.horizon import lay_out
from rld_opt.problem.offers import BUY, SELL, Offers
from rld_opt.trees.tree import node_prices

_MW_ROUNDING = 1e-11
_PRICE_ROUNDING = 1e-12


def check_revisions(model: Model, *, prices: bool = True) -> None:
    """Raise unless every limit can be kept whatever the revisions, and `prices` bound the cost."""
    horizon = lay_out(model)
    prices = prices and _cross([*horizon.offers, horizon.penalty])
    if prices or _has_limits(model):
        decisions = decision_tree(model, 1)
        check_feasible(decisions, mean_path=True)
        if prices:
            check_bounded(decisions)


def _has_limits(model: Model) -> bool:
    """Whether anything forbids a position at delivery."""
    buy, sell = lay_out(model).penalty.buy, lay_out(model).penalty.sell
    return bool(model.reliability or min(buy.capacity.min(), sell.capacity.min()) < np.inf)


def _cross(offers: Sequence[Offers]) -> bool:
    """Whether any amount can be sold somewhere for more than it can be bought somewhere."""
    cheapest = min(each.buy.unlimited_price.min() for each in offers)
    return bool(max(each.sell.unlimited_price.max() for each in offers) > cheapest)


def check_feasible(decisions: DecisionTree, *, mean_path: bool = False) -> None:
    """Pass the range of positions that keep every limit back from the outcome to the start.

    On the `mean_path`, each revision may lie anywhere in its range.
    """
    if not _has_limits(decisions.model):
        return
    horizon, stages = decisions.horizon, decisions.stages
    slack = _MW_ROUNDING * horizon.scale
    low = high = decisions.demand
    for index in range(len(stages) - 1, -1, -1):
        stage = stages[index]
        low, high = low - stage.own_offers.buy.capacity, high + stage.own_offers.sell.capacity
        if index == 0:
            break
        if mean_path:
            low, high = _widened(decisions, index, low, high)
        market, possible = stages[index - 1], stage.probability > 0
        floor, cap = np.full(len(market), -np.inf), np.full(len(market), np.inf)
        if stage is decisions.outcome:
            floor, cap = decisions.floor.copy(), decisions.cap.copy()
        np.maximum.at(floor, stage.parent[possible], low[possible])
        np.minimum.at(cap, stage.parent[possible], high[possible])
        low, high = floor, cap
        gap = np.where(market.probability > 0, low - high, 0)
        if gap[worst := np.argmax(gap)] > slack:
            raise InfeasibleError(
                f'no position after "{market.name}"{decisions.where(market, worst)} keeps every '
                f"limit: it must be at least {low[worst]:,.6g} MW and at most "
                f"{high[worst]:,.6g} MW, so {gap[worst]:,.6g} MW are missing. Loosen a reliability "
                "limit, or let a later market trade more."
            )
    held = horizon.initial_supply[stage.parent]
    for verb, gap in (("buy", low - held), ("sell", held - high)):
        if gap[worst := np.argmax(np.where(stage.probability > 0, gap, -np.inf))] > slack:
            raise InfeasibleError(_out_of_reach(decisions, verb, int(worst), gap[worst]))


def _widened(
    decisions: DecisionTree, index: int, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """The range to hold before a revision, so that it is `low` to `high` after any."""
    horizon, stage = decisions.horizon, decisions.stages[index]
    errors = horizon.revisions[index - 1]
    reach = np.array([np.subtract(error.bounds, error.mean) for error in errors])
    down, up = reach[horizon.revision_of_block(index - 1)[stage.parent]].T
    low = np.add(low, up, out=low.copy(), where=low > -np.inf)
    high = np.add(high, down, out=high.copy(), where=high < np.inf)
    for verb, endless in (("buy", low == np.inf), ("sell", high == -np.inf)):
        if endless.any():
            is_open = getattr(stage.offers, verb).steps
            able = f"can {verb} only so much" if is_open else f"cannot {verb}"
            raise InfeasibleError(
                f'"{stage.name}"{decisions.where(stage, np.argmax(endless))} {able}, '
                f'but the revision after "{decisions.stages[index - 1].name}" is unbounded, '
                f"so no number of MW is sure to keep every limit. Let it {verb} without limit at "
                "some price, or bound that revision."
            )
    return low, high


def _out_of_reach(decisions: DecisionTree, verb: str, decision: int, missing: float) -> str:
    """Name the decision of the last market at which trading all that is offered falls short."""
    sign = BUY if verb == "buy" else SELL
    held = sign * decisions.horizon.initial_supply
    for stage in decisions.markets:
        held = held[stage.parent] + getattr(stage.own_offers, verb).capacity
        if stage is decisions.markets[0]:
            held = np.where(np.arange(len(stage)) == decision, held, np.inf)
    outcome = decisions.outcome
    need = sign * (decisions.floor if sign == BUY else decisions.cap)
    settled = sign * decisions.demand - getattr(outcome.own_offers, verb).capacity
    np.maximum.at(need, outcome.parent, np.where(outcome.probability > 0, settled, -np.inf))
    worst = np.argmax(np.where(stage.probability > 0, need - held, -np.inf))
    limit = "reliability limit" if decisions.model.reliability else "settlement's limit"
    return (
        f'the {limit} cannot be kept after "{stage.name}"{decisions.where(stage, worst)}: even '
        f"when every market {verb}s all it can, {missing:,.6g} MW are "
        f"{'missing' if sign == BUY else 'left over'}. "
        f"Let a market {verb} more, or loosen the limit."
    )


def check_bounded(decisions: DecisionTree) -> None:
    """Look for a price, open to any amount, that beats what the same power is worth later."""
    stages = decisions.stages
    if not _cross([stage.offers for stage in stages]):
        return
    # What a MWh is worth to one who is endlessly short (BUY) or endlessly long (SELL).
    worth: dict[int, list[Floats]] = {BUY: [], SELL: []}
    for index in range(len(stages) - 1, -1, -1):
        stage = stages[index]
        for sign in (BUY, SELL):
            later = np.full(len(stage), sign * np.inf)
            if stage is not decisions.outcome:
                later = decisions.mean_over_children(index, worth[sign][0])
            if stage is decisions.markets[-1]:
                limit = decisions.floor if sign == BUY else decisions.cap
                later[np.isfinite(limit)] = sign * np.inf
            worth[sign].insert(0, sign * np.minimum(sign * later, sign * _price(stage, sign)))
        top, bottom = worth[BUY][0], worth[SELL][0]
        rounding = _PRICE_ROUNDING * np.maximum(np.abs(top), np.abs(bottom))
        if (clash := (bottom - top > rounding) & (stage.probability > 0)).any():
            raise UnboundedError(_arbitrage(decisions, index, int(np.argmax(clash)), worth))


def _price(stage: Stage, sign: int) -> Floats:
    side = stage.offers.buy if sign == BUY else stage.offers.sell
    return np.broadcast_to(side.take(stage.row).unlimited_price, len(stage))


def _arbitrage(
    decisions: DecisionTree, index: int, decision: int, worth: dict[int, list[Floats]]
) -> str:
    def source(sign: int) -> tuple[Stage, float, str]:
        """The stage whose price sets the worth, that price, and the words for it."""
        at, own = index, decision
        while _price(stage := decisions.stages[at], sign)[own] != worth[sign][at - index][own]:
            at += 1
            after = decisions.stages[at]
            children = np.flatnonzero((after.parent == own) & (after.chance > 0))
            own = children[np.argmin(sign * worth[sign][at - index][children])]
        mean, price = worth[sign][0][decision], float(_price(stage, sign)[own])
        average = "" if np.isclose(mean, price, rtol=1e-9, atol=0) else f" ({mean:g} on average)"
        if stage is decisions.outcome and stage.name == "penalty":
            kind = (
                "left unserved at a penalty of" if sign == BUY else "left as surplus at a cost of"
            )
            return stage, price, f"{kind} {sign * price + 0:g}{average}"
        verb = "bought" if sign == BUY else "sold"
        return stage, price, f'{verb} at {price:g}{average} in "{stage.name}"'

    (buyer, cost, bought), (seller, revenue, sold) = source(BUY), source(SELL)
    here = decisions.stages[index]
    where = decisions.where(here, decision)
    first, then = (bought, sold) if buyer is here else (sold, bought)
    limit = "or give one side a limit"
    own = [prices[here.node[decision]] for prices in node_prices(decisions.tree).values()]
    if here is decisions.outcome and any(np.isfinite(prices).any() for prices in own):
        fix = "Make the node's buy price at least its sell price."
    elif here is decisions.outcome and here.name == "penalty":
        fix = "Raise penalty.shortfall or penalty.surplus, so that their sum is at least 0."
    elif here is decisions.outcome:
        fix = "Make settlement.buy at least settlement.sell. A side that is left out is 0."
    elif "surplus" in sold and seller is decisions.outcome:
        fix = f"Raise penalty.surplus, {limit}: buy = {{ price = {cost:g}, limit = 200 }}"
    else:
        short = "unserved" in bought and buyer is decisions.outcome
        change = "Raise penalty.shortfall" if short else "Lower the sell price"
        fix = f"{change}, {limit}: sell = {{ price = {revenue:g}, limit = 200 }}"
    return f"power {first}{where} can be {then}, so the cost has no minimum. {fix}"

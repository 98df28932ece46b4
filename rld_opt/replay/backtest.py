"""A causal replay of every policy on a model's history."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import timedelta
from functools import partial
from itertools import accumulate, chain, repeat

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints
from rld_opt.errors import InputError, Option, located
from rld_opt.files.cells import counted
from rld_opt.history.published import known
from rld_opt.model.model import Model, check_is_model
from rld_opt.problem.cutting import Branches
from rld_opt.problem.feasibility import check_revisions
from rld_opt.problem.horizon import lay_out
from rld_opt.problem.offers import Offers
from rld_opt.replay.backtest_result import Backtest
from rld_opt.replay.margin import cheapest_margin
from rld_opt.replay.oracle import foresight
from rld_opt.replay.paths import Ledger, Strategy
from rld_opt.replay.plan import Plan
from rld_opt.replay.policies import Contest, checked_policies, following, plus_margin
from rld_opt.replay.recording import Recording
from rld_opt.replay.trader import Trader
from rld_opt.replay.window import Segment, When, Window, spell
from rld_opt.results.result import figure
from rld_opt.trees.tree import Tree

_DISTINCT_BLOCKS = 2048
"""At a time, where each has curves of its own. It bounds the memory."""
_LIKE_BLOCKS = 100_000
_HAIR = 1e-7


def backtest(
    model: Model,
    *,
    test_from: When,
    test_until: When | None = None,
    refit: str | timedelta | None = None,
    policies: Mapping[str, Strategy] | None = None,
    look_ahead: str | timedelta | None = None,
    branches: Branches = None,
    progress: Callable[[int, int], object] | None = None,
) -> Backtest:
    """Trade the recorded periods from `test_from` with every policy, as if they were to come.

    Parameters
    ----------
    model
        One with a history. Each decision sees only what is `published` when its market closes.
    test_from, test_until
        The dates, in UTC unless they carry a zone. The end is exclusive.
    refit
        How often to fit the revisions and the margin anew, such as "7d". By default, once.
        Learned prices, corrected forecasts and the guard are always up to date.
    policies
        Your own, by name. Each takes a `Situation`, and returns the position to hold.
    look_ahead, branches
        For linked periods, which are planned anew at every close: how far a plan reaches past the
        blocks that close, and how many bins stand for the past errors. By default all are kept.
    progress
        Is called with the periods done and their total.

    Returns
    -------
    Backtest
        Each policy's trades and costs, and what `rld` saves, with intervals.
    """
    contest = Contest(checked_policies(policies))
    _check_replayable(model, bool(contest.own))
    if model.links:
        from rld_opt.replay.rolling.backtest import rolling_backtest

        return rolling_backtest(
            model,
            test_from=test_from,
            test_until=test_until,
            refit=refit,
            look_ahead=look_ahead,
            branches=branches,
            progress=progress,
        )
    for key, value in (("look_ahead", look_ahead), ("branches", branches)):
        if value is not None:
            raise InputError(
                Option(key),
                ": it shapes the plans for [storage], [ramp] or [risk_aversion], but this model "
                "has none of them. Leave it out.",
            )
    recording = Recording(model)
    window = recording.window(test_from=test_from, test_until=test_until, refit=refit)
    replay = _Replay(Trader(recording), contest)
    for done, total in replay.run(window):
        if progress:
            progress(done, total)
    return replay.result(window)


def _check_replayable(model: Model, own_policies: bool) -> None:
    check_is_model(model, "backtest")
    if model.links and own_policies:
        raise InputError(
            Option("policies"),
            f": yours choose each block on its own, which [{model.links[0]}] rules out. "
            "Leave out one of the two.",
        )
    if isinstance(model.demand, Tree) and model.history and not model.links:
        raise InputError(
            "demand.tree: recorded demand does not follow the nodes of a tree. Remove it to fit "
            "the revisions to the history, or give error_std or revisions in its place."
        )


class _Replay:
    """Trades segment after segment, and keeps each policy's ledgers."""

    def __init__(self, trader: Trader, contest: Contest) -> None:
        self.trader, self.recording, self.contest = trader, trader.recording, contest
        self.model, self.knowledge = trader.model, trader.knowledge
        self.ledgers: dict[str, list[Ledger]] = {name: [] for name in contest.names}
        self.margins: list[float | None] = []
        self.repriced, self._oracle_repriced = 0, False
        self._ready: list[Flags] = []
        self._steps: list[Floats] = []
        distinct = self.model.follows_series or self.knowledge.by_block or self.recording.span > 1
        self._chunk = self.recording.span * (_DISTINCT_BLOCKS if distinct else _LIKE_BLOCKS)

    def run(self, window: Window) -> Iterator[tuple[int, int]]:
        """Trade on paper for the guard, then the test. Yields the periods done and their total."""
        weeks = self.trader.paper_weeks(self.knowledge.closes[0, window.periods[-1]])
        sizes = chain(self.trader.trade_on_paper(weeks), *map(self._trade_segment, window.segments))
        total = window.periods.size + sum(week.periods.size for week in weeks)
        yield from zip(accumulate(sizes), repeat(total))
        if self.repriced == window.periods.size and not self.trader.prices.learned:
            first = replace(window.segments[0], periods=window.periods[: self.recording.span])
            check_revisions(self.trader.plan(first).true.model)

    def _trade_segment(self, segment: Segment) -> Iterator[int]:
        late = any(entry.published for entry in self.model.history)
        if self.knowledge.needs_training(0) and not (self.trader.learns or late):
            count = self.knowledge.training(segment.ended).size
            self.recording.check_training(count, segment.periods[0], "a fit")
        for first in range(0, segment.periods.size, self._chunk):
            periods = segment.periods[first : first + self._chunk]
            plan = self.trader.plan(replace(segment, periods=periods))
            if not first:
                self.margins.append(self._margin(segment, plan))
            with located(f"counting blocks from {spell(self.recording.record.times[periods[0]])}"):
                shares = self._enter(plan)
            ledgers = self.contest.run(plan.paths)
            for name, ledger in ledgers.items():
                self.ledgers[name].append(ledger)
            self._steps.append(self._costs_on_the_way(plan, shares, ledgers))
            yield periods.size

    def _margin(self, segment: Segment, plan: Plan) -> float | None:
        """The cheapest on the blocks whose actuals and prices were published at the fit."""
        settled = min(segment.ended, int(known(self.trader.prices.published, segment.close)))
        training = np.flatnonzero(self.recording.usable[: settled - settled % self.recording.span])
        if not training.size:
            return None
        return cheapest_margin(self.recording.paths(training, plan.usual_revisions))

    def _enter(self, plan: Plan) -> Floats:
        """Set up the policies. Returns how far `rld` leaves the forecast, by market and period."""
        for market in plan.markets:
            plan.rule(market)
        self.repriced += int(plan.repriced.sum())
        self._ready.append(plan.ready)
        shares = plan.ready * self.trader.earned(plan.periods)
        true, moved = plan.without_arbitrage(plan.true.model)
        self._oracle_repriced |= bool(moved.any())
        horizon = lay_out(true)
        offers = (*horizon.offers, self._avoided(horizon.penalty))
        self.contest.enter(
            rld=plan.guarded(plan.policy, shares),
            decoupled=lambda: plan.guarded(plan.decoupled(), shares),
            margin=self.margins[-1] or 0.0,
            oracle=lambda _: foresight(plan.true, offers),
            forecast=plan.issued,
        )
        return shares

    def _costs_on_the_way(
        self, plan: Plan, shares: Floats, ledgers: Mapping[str, Ledger]
    ) -> Floats:
        """From the forecast to `rld`: once it is corrected, and once it has the risk premium."""

        def cost(strategy: Strategy) -> Floats:
            return plan.paths.ledger(plan.guarded(strategy, shares)).cost

        neutral = following(partial(plan.rule, neutral=True))
        corrected = cost(plus_margin(0)) if self.model.learn.forecasts else ledgers["forecast"].cost
        hedged = cost(neutral) if self.trader.prices.learned else ledgers["rld"].cost
        return np.array([corrected, hedged])

    def result(self, window: Window) -> Backtest:
        trader, periods = self.trader, window.periods
        backtest = Backtest.of(
            self.model,
            self.recording.issued,
            window,
            self.ledgers,
            faults=self.contest.faults,
            notes=[*self._notes(periods), *self.recording.notes],
            periods_without_optimum=self.repriced,
            costs_on_the_way=np.hstack(self._steps),
        )
        corrected = self.recording.record.forecasts[:, periods]
        return replace(
            backtest,
            corrected=corrected if self.model.learn.forecasts else None,
            guard_share=trader.earned(periods) if trader.guarded else None,
            prices_learned=trader.prices.learned,
        )

    def _avoided(self, imbalance: Offers) -> Offers:
        """A hair worse where another price is paid, so that a tie leaves the oracle none of it."""
        for key in ("buy", "sell"):
            if (offer := getattr(self.model.settlement, key, None)) and offer.paid:
                side = getattr(imbalance, key)
                worse = side.price + side.sign * _HAIR * (1 + np.abs(side.price))
                imbalance = replace(imbalance, **{key: replace(side, price=worse)})
        return imbalance

    def _notes(self, periods: Ints) -> Iterator[str]:
        ready = np.hstack(self._ready)
        yield from self.trader.notes(ready, self.trader.earned(periods))
        if self.margins == [None] and not ready.any():
            yield "There was nothing to fit on when the test began. Test from later, or refit."
        rld, plain = (Ledger.join(self.ledgers[name]).imbalance for name in ("rld", "forecast"))
        yield from self.trader.on_bets(rld - plain)
        if margins := [margin for margin in self.margins if margin is not None]:
            low, high = (figure(pick(margins), np.abs(margins).max()) for pick in (min, max))
            size = low if low == high else f"{low} to {high}"
            yield f"The margin is {size} MW, the cheapest on the training periods."
        if None in self.margins:
            yield "Until there is a whole block to train on, the margin is 0."
        if not any(np.any(ledger.trades) for ledger in self.ledgers["rld"]):
            yield (
                "rld never trades, as no market beats the settlement at the planning prices. "
                "If an imbalance costs more than that, give the settlement a spread with plus."
            )
        if self._oracle_repriced or any(offer.paid for _, offer in self.model.offers()):
            yield "The oracle does not plan at the prices that are paid, so a policy may beat it."
        elif self.trader.prices.learned:
            yield "The oracle knows the prices in advance too."
        if self.repriced:
            yield (
                f"In {counted(self.repriced, 'period')} some trade would pay without limit at the "
                "planning prices. There rld, decoupled and the oracle plan with that price moved "
                "to where it stops paying, and settle at the real one."
            )

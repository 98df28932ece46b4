"""A causal replay of every policy on a model's history."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.errors import InputError, located
from rld_opt.files.cells import counted
from rld_opt.learning.fit import revisions_of
from rld_opt.model.demand import Forecast
from rld_opt.model.model import Model, check_is_model
from rld_opt.probability.distributions import Discrete
from rld_opt.problem.cutting import Branches
from rld_opt.problem.feasibility import check_revisions
from rld_opt.problem.horizon import lay_out
from rld_opt.problem.offers import Offers
from rld_opt.replay.arbitrage import without_arbitrage
from rld_opt.replay.backtest_result import Backtest
from rld_opt.replay.draws import known_at_last
from rld_opt.replay.margin import cheapest_margin
from rld_opt.replay.oracle import foresight
from rld_opt.replay.paths import Ledger, Strategy
from rld_opt.replay.policies import Contest, checked_policies, decoupled_models, optimal
from rld_opt.replay.recording import Recording
from rld_opt.replay.shapes import SeparateBlocks, SharedCurves
from rld_opt.replay.window import Segment, When, choose_window, spell
from rld_opt.results.result import figure
from rld_opt.threshold.recursion import COARSE, FINE
from rld_opt.trees.tree import Tree

_DISTINCT_BLOCKS = 512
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

    Dates are UTC unless they carry a zone, and `test_until` is exclusive. The revisions and the
    margin are fitted on the periods that had ended when the first market closed: once, or anew
    every `refit`, such as "7d". `policies` adds your own by name: each takes a `Situation`, and
    returns the position to hold. `progress` is called with the periods done and their total.

    A model with linked periods is solved anew at every close, `look_ahead` past the blocks that
    close, on a tree of past errors with those `branches`.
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
                f"{key}: it shapes the plans for [storage], [ramp] or [risk_aversion], but this "
                "model has none of them. Leave it out."
            )
    recording = Recording(model)
    record = recording.record
    window = choose_window(
        model, record.times, recording.gaps, test_from=test_from, test_until=test_until, refit=refit
    )
    replay, done, total = _Replay(recording, contest), 0, window.periods.size
    for segment in window.segments:
        for periods in replay.trade(segment):
            done += periods.size
            if progress:
                progress(done, total)
    if replay.repriced == total:
        check_revisions(recording.paths(window.periods[: replay.span], replay.fits[0].laws).model)
    return Backtest.of(
        model,
        record,
        window,
        replay.ledgers,
        faults=contest.faults,
        notes=[*replay.notes(), *recording.notes],
        periods_without_optimum=replay.repriced,
    )


def _check_replayable(model: Model, own_policies: bool) -> None:
    check_is_model(model)
    if model.links and own_policies:
        raise InputError(
            f"policies: yours choose each block on its own, which [{model.links[0]}] rules out. "
            "Leave out one of the two."
        )
    if isinstance(model.demand, Tree) and model.history and not model.links:
        raise InputError(
            "demand.tree: recorded demand does not follow the nodes of a tree. Remove it to fit "
            "the revisions to the history, or give error_std or revisions in its place."
        )


@dataclass(frozen=True, eq=False)
class _Fit:
    """What was learnt before a segment. With revisions from `[demand]`, only the margin."""

    samples: Floats | None
    """Markets by training periods: the revision after each."""
    laws: Sequence[Discrete] | None
    margin: float | None


class _Replay:
    """Trades segment after segment, and keeps each policy's ledgers."""

    def __init__(self, recording: Recording, contest: Contest) -> None:
        model = recording.model
        self.recording, self.contest = recording, contest
        self.span = recording.span
        self.ledgers: dict[str, list[Ledger]] = {name: [] for name in contest.names}
        self.fits: list[_Fit] = []
        self.repriced = 0
        self._series = model.follows_series
        # The model's structure alone sets the resolution. Were it the number of blocks, or how
        # many of them differ, a trade would depend on the future.
        distinct = self._series or self.span > 1
        steps = (COARSE if distinct else FINE).steps
        resolution = COARSE if self._series else replace(FINE, steps=steps, budget=0)
        recursion = SeparateBlocks if self._series else SharedCurves
        self._solver = partial(optimal, resolution=resolution, recursion=recursion)
        self._chunk = self.span * (_DISTINCT_BLOCKS if distinct else _LIKE_BLOCKS)

    def trade(self, segment: Segment) -> Iterator[Ints]:
        """Fit, and trade the segment. Yields the periods as they are done."""
        self.fits.append(fit := self._fit(segment))
        for first in range(0, segment.periods.size, self._chunk):
            periods = segment.periods[first : first + self._chunk]
            self._trade(periods, fit)
            yield periods

    def _fit(self, segment: Segment) -> _Fit:
        record, demand = self.recording.record, self.recording.model.demand
        samples, laws = None, None
        if not (isinstance(demand, Forecast) and demand.uncertain):
            samples = revisions_of(record, np.arange(record.times.size) < segment.ended)
            self.recording.check_training(samples.shape[1], segment.periods[0], "a fit")
            laws = [Discrete(row) for row in samples]
        training = np.flatnonzero(
            self.recording.usable[: segment.ended - segment.ended % self.span]
        )
        margin = cheapest_margin(self.recording.paths(training, laws)) if training.size else None
        return _Fit(samples, laws, margin)

    def _trade(self, periods: Ints, fit: _Fit) -> None:
        recording = self.recording
        paths = recording.as_paid(recording.paths(periods, fit.laws), periods)
        model = paths.model
        if self._series:
            model, moved = without_arbitrage(model)
            self.repriced += int(moved.sum())
        horizon = lay_out(model)
        decoupled = decoupled_models(model, known_at_last(model))
        if fit.samples is not None:
            errors = np.cumsum(fit.samples[::-1], axis=0)[::-1]
            paths = replace(paths, error_std=tuple(errors.std(axis=1, ddof=1, keepdims=True)))
        shapes = list(recording.record.forecasts[:, periods])
        with located(f"counting blocks from {spell(recording.record.times[periods[0]])}"):
            self.contest.prepare(
                model,
                decoupled=decoupled,
                margin=fit.margin or 0.0,
                oracle=partial(foresight, offers=(*horizon.offers, self._avoided(horizon.penalty))),
                solver=partial(self._solver, shapes=shapes),
            )
        for name, ledger in self.contest.run(paths).items():
            self.ledgers[name].append(ledger)

    def _avoided(self, imbalance: Offers) -> Offers:
        """A hair worse where another price is paid, so that a tie leaves the oracle none of it."""
        for key in ("buy", "sell"):
            if (offer := getattr(self.recording.model.settlement, key, None)) and offer.paid:
                side = getattr(imbalance, key)
                worse = side.price + side.sign * _HAIR * (1 + np.abs(side.price))
                imbalance = replace(imbalance, **{key: replace(side, price=worse)})
        return imbalance

    def notes(self) -> Iterator[str]:
        margins = [fit.margin for fit in self.fits if fit.margin is not None]
        if margins:
            low, high = (figure(pick(margins), np.abs(margins).max()) for pick in (min, max))
            size = low if low == high else f"{low} to {high}"
            yield f"The margin is {size} MW, the cheapest on the training periods."
        if len(margins) < len(self.fits):
            yield "Until there is a whole block to train on, the margin is 0."
        if self.fits[0].laws is None:
            yield "The revisions are those of [demand], not fitted ones."
        if not any(np.any(ledger.trades) for ledger in self.ledgers["rld"]):
            yield (
                "rld never trades, as no market beats the settlement at the planning prices. "
                "If an imbalance costs more than that, give the settlement a spread with plus."
            )
        if self.repriced or any(offer.paid for _, offer in self.recording.model.offers()):
            yield "The oracle does not plan at the prices that are paid, so a policy may beat it."
        if self.repriced:
            yield (
                f"In {counted(self.repriced, 'period')} some trade would pay without limit at the "
                "planning prices. There rld, decoupled and the oracle plan with that price moved "
                "to where it stops paying, and settle at the real one."
            )

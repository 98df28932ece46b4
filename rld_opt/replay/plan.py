"""Recorded periods as each market sees them at its close, and the rule that it trades by."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints
from rld_opt.learning.knowledge import Errors, with_errors_by_period, with_one_error
from rld_opt.model.model import Model
from rld_opt.probability.distributions import Distribution
from rld_opt.problem.horizon import lay_out
from rld_opt.replay.arbitrage import with_two_prices, without_arbitrage
from rld_opt.replay.draws import known_at_last
from rld_opt.replay.paths import Paths, Situation, Strategy, by_block, within_reach
from rld_opt.replay.policies import decoupled_models, following, rules
from rld_opt.replay.recording import Recording
from rld_opt.threshold.trade import Rule


class Plan:
    """`periods` of a recording, on one fit: the errors of the `training` ones, with `weights`.

    Each market has its own model, with the prices and the spread that are known at its close.
    Where nothing is learned, they all share the first one's.
    """

    def __init__(
        self, recording: Recording, periods: Ints, training: Ints, weights: Floats | None = None
    ) -> None:
        self.recording, self.knowledge = recording, recording.knowledge
        self.periods, self.training, self.weights = periods, training, weights
        self.closes = self.knowledge.closes[:, periods]
        self.markets = range(len(recording.model.markets))
        self._shared = not (recording.prices.learned or self.knowledge.by_block)
        self.errors, self._view = cache(self._errors), cache(self._make_view)
        self._solvable, self._rules = cache(self._make_solvable), cache(self._solve)

    @cached_property
    def ready(self) -> Flags:
        """Markets by periods: where there is enough history for all that is learned."""
        few = self.training.size < 2
        fitted = [[not (few and self.knowledge.needs_training(market))] for market in self.markets]
        priced = [self.recording.prices.enough(self.periods, close) for close in self.closes]
        return np.asarray(self.knowledge.corrections.made[:, self.periods] & priced & fitted)

    def model(self, market: int) -> Model:
        """What `market` plans on. A price at which a trade would pay without limit is moved."""
        return self._solvable(self._seen_by(market), False)[0]

    def rule(self, market: int, *, neutral: bool = False) -> Rule:
        """With `neutral`, learned prices favour neither buying nor selling early."""
        return self._rules(self._seen_by(market), neutral)(market)

    @property
    def repriced(self) -> Flags:
        """The periods in which some market had to move a price."""
        moved = [self._solvable(self._seen_by(market), False)[1] for market in self.markets]
        return np.asarray(np.any(moved, axis=0))

    def rest(self, market: int, periods: Ints, *, weighted: bool) -> Model:
        """The model from `market` on, for some of the periods, in whole blocks of that market."""
        weights, revisions = self.weights if weighted else None, None
        if self.knowledge.fitted:
            revisions = self.knowledge.errors(market, periods, self.training, weights).revisions
        demand = self.recording.forecast(periods, revisions, market)
        closes = self.knowledge.closes[market, periods]
        model = self.recording.planning_model(periods, demand, closes, first=market)
        return self.without_arbitrage(with_errors_by_period(model))[0]

    @property
    def policy(self) -> Strategy:
        """The optimal trade, before the guard."""
        return following(self.rule)

    def decoupled(self) -> Strategy:
        """Each market trades as if no other came before the settlement."""
        return following([*map(self._alone, self.markets)].__getitem__)

    def issued(self, now: Situation) -> Floats:
        """The strategy that holds the forecast as it was issued."""
        forecast = np.nan_to_num(self.recording.issued.forecasts[now._index, self.periods])
        return lay_out(self.true.model).block_means(now._index, forecast)

    def plain(self, now: Situation) -> Floats:
        """Where the guard starts from: the issued forecast, as far as the limits allow it."""
        wish = self.issued(now)
        if now._index == self.markets[-1] and self.recording.model.reliability:
            wish = np.minimum(np.maximum(wish, self.paths.floor), self.paths.cap)
        return within_reach(wish, now.position, self.paths.offers[now._index])

    def guarded(self, strategy: Strategy, shares: Floats | Flags) -> Strategy:
        """Go those `shares`, by market and period, of the way from the forecast to `strategy`."""

        def wish(now: Situation) -> Floats:
            share = shares[now._index].reshape(now.position.size, -1).min(axis=1)
            reach = within_reach(
                np.asarray(strategy(now)), now.position, now._paths.offers[now._index]
            )
            return part_way(self.plain(now), reach, share)

        return strategy if np.all(shares == 1) else wish

    @cached_property
    def usual_revisions(self) -> tuple[Distribution, ...] | None:
        """Those of the training periods, alike for every block. None if `[demand]` gives them."""
        if not self.knowledge.fitted:
            return None
        if self.knowledge.by_block or self.weights is not None:
            return self.knowledge.revisions(self.training)
        return self.errors(0).revisions

    @cached_property
    def true(self) -> Paths:
        """What happened, at the true prices."""
        paths = self.recording.paths(self.periods, self.usual_revisions)
        return self.recording.as_paid(paths, self.periods)

    @cached_property
    def paths(self) -> Paths:
        """The same, in which a decision sees only the prices and errors of its own close."""
        paths, horizon = self.true, lay_out(self.true.model)
        if self.recording.prices.learned:
            seen = (lay_out(self._view(market, False)).offers[market] for market in self.markets)
            paths = replace(paths, offers=(*seen, paths.offers[-1]))
        if self.knowledge.fitted:
            squares = (horizon.block_means(one, self.errors(one).std ** 2) for one in self.markets)
            paths = replace(paths, error_std=tuple(map(np.sqrt, squares)))
        if self.knowledge.by_block and (limits := self.recording.model.reliability):
            errors = self.errors(self.markets[-1]).revisions[-1].by_block
            margins = np.repeat([*map(limits.margins, errors)], self.periods.size // len(errors), 0)
            forecast = np.nan_to_num(self.recording.record.forecasts[-1, self.periods])
            floor, cap = by_block(forecast + margins.T, horizon.spans[-1])
            paths = replace(paths, floor=floor.max(axis=-1), cap=cap.min(axis=-1))
        return paths

    def _alone(self, market: int) -> Rule:
        if market == self.markets[-1]:
            return self.rule(market)
        model = self.model(market)
        certain = known_at_last(model)
        if self.knowledge.by_block and not certain and (whole := self.errors(market).whole):
            model = with_one_error(model, whole)
        own = decoupled_models(model, certain)[market]
        return self.rule(market) if own is model else self._rules_of(own)(market)

    def _seen_by(self, market: int) -> int:
        return 0 if self._shared else market

    def _errors(self, market: int) -> Errors:
        return self.knowledge.errors(market, self.periods, self.training, self.weights)

    def _make_view(self, market: int, neutral: bool) -> Model:
        if self._shared:
            return self.true.model
        revisions = self.errors(market).revisions if self.knowledge.fitted else None
        demand = self.recording.forecast(self.periods, revisions)
        return with_errors_by_period(
            self.recording.planning_model(
                self.periods, demand, self.closes[market], neutral=neutral
            )
        )

    def _make_solvable(self, market: int, neutral: bool) -> tuple[Model, Flags]:
        return self.without_arbitrage(self._view(market, neutral), market)

    def without_arbitrage(self, model: Model, first: int = 0) -> tuple[Model, Flags]:
        """With the recorded prices moved that would pay without limit, and the periods moved."""
        if self.recording.prices.learned:
            return without_arbitrage(with_two_prices(model), first)
        if self.recording.model.follows_series:
            return without_arbitrage(model, first)
        return model, np.zeros(self.periods.size, bool)

    def _solve(self, market: int, neutral: bool) -> Callable[[int], Rule]:
        return self._rules_of(self._solvable(market, neutral)[0])

    def _rules_of(self, model: Model) -> Callable[[int], Rule]:
        shapes = np.nan_to_num(self.recording.record.forecasts[:, self.periods])
        differ = self.recording.model.follows_series or self.knowledge.by_block
        return rules(model, list(shapes), by_block=differ)


def part_way(plain: Floats, target: Floats, share: Floats) -> Floats:
    """That `share` of the way from `plain` to `target`. The ends are exact."""
    return np.where(share == 1, target, plain + share * (target - plain))

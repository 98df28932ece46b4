"""What a model knows about net demand when each of its markets closes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rld_opt.arrays import Floats, Ints, Times
from rld_opt.errors import InputError
from rld_opt.history.quantiles import QuantileForecast, added
from rld_opt.history.record import Part, Record, closes_of
from rld_opt.learning.corrections import Corrections, corrections, rounded_spread
from rld_opt.model.demand import Forecast
from rld_opt.model.market import Market
from rld_opt.model.model import Model
from rld_opt.probability.by_block import ByBlock, quantiles_by_block
from rld_opt.probability.distributions import Discrete, Distribution

_NONE = Discrete([0.0])


@dataclass(frozen=True, eq=False)
class Errors:
    """How the forecast of some periods may still change, as one market sees it."""

    revisions: tuple[Distribution, ...]
    """After each market. Those before this one are past, and count as none."""
    std: Floats
    """Of the whole error, by period."""
    whole: Distribution | None = None
    """The whole error, where quantiles give it."""


class Knowledge:
    """A record with what is learned from it. `periods` are indices into it, in whole blocks."""

    def __init__(self, model: Model, issued: Record) -> None:
        self.model, self.issued = model, issued
        self.quantile_markets = {market for part in issued.parts for market in part.quantiles}
        self.fitted = not (isinstance(model.demand, Forecast) and model.demand.uncertain)
        """Whether the errors come from the record, and not from `[demand]`."""
        self.by_block = self.fitted and bool(model.learn.forecasts or self.quantile_markets)
        """Whether the errors differ from block to block."""
        self._spans = [market.block // model.period_length for market in model.markets]

    @cached_property
    def closes(self) -> Times:
        """Markets by periods."""
        return closes_of(self.model, self.issued.times)

    @cached_property
    def corrections(self) -> Corrections:
        forecasts = self.issued.forecasts
        if self.model.learn.forecasts and forecasts.size and self.issued.published.size:
            return corrections(self.issued, self.closes, self.model.period_length)
        return Corrections(forecasts, np.ones(forecasts.shape), np.ones(forecasts.shape, bool))

    @cached_property
    def record(self) -> Record:
        """With the forecasts that decisions use: corrected, if the model asks for that."""
        return replace(self.issued, forecasts=self.corrections.forecasts)

    def training(self, known: int) -> Ints:
        """The periods to fit on among the first `known`: the corrected ones, once most are."""
        periods = np.flatnonzero(self.record.complete[:known])
        corrected = periods[self.corrections.made[-1, periods]]
        return corrected if 2 * corrected.size > periods.size else periods

    def needs_training(self, market: int) -> bool:
        """Whether a market's errors come from past ones. The last one's may be all in quantiles."""
        if not self.fitted:
            return False
        return not (self._is_given(market) and self._others(market) is None)

    def revisions(self, training: Ints) -> tuple[Distribution, ...]:
        """After each market, as they were in the `training` periods: alike for every block."""
        if not training.size:
            return (_NONE,) * len(self.model.markets)
        return tuple(map(Discrete, self.record.revisions(training)))

    def errors(
        self, market: int, periods: Ints, training: Ints, weights: Floats | None = None
    ) -> Errors:
        """What is still to come in `periods` when `market` closes, judging by the `training` ones.

        `weights` are those of the training periods' last errors.
        """
        if not training.size and not self._is_given(market):
            return Errors((_NONE,) * len(self.model.markets), np.zeros(periods.size))
        if market in self.quantile_markets:
            return self._from_quantiles(market, periods, training)
        spread = self.corrections.spread[market]
        steps = self.record.revisions(training)[market:] / spread[training]
        usual = [*map(Discrete, steps[:-1]), Discrete(steps[-1], weights)]
        by_block = spread[periods].reshape(-1, self._spans[market]).mean(axis=1)
        std = spread[periods] * steps.sum(axis=0).std(ddof=min(training.size - 1, 1))
        to_come = [_scaled(one, rounded_spread(by_block)) for one in usual]
        return Errors((*[_NONE] * market, *to_come), std)

    def quantiles(self, market: int, periods: Ints, training: Ints) -> QuantileForecast:
        """Of the error in net demand. Entries with a point forecast add their past errors."""
        tables = [
            replace(table, errors=table.errors[periods])
            for part in self.issued.parts
            if (table := part.quantiles.get(market))
        ]
        if (others := self._others(market)) is None or training.size < 2:
            return added(tables)
        levels, errors = added(tables).levels, others[training]
        bias = np.median(errors)
        whole = added([*tables, QuantileForecast(levels, np.quantile(errors - bias, levels)[None])])
        # A corrected forecast has no bias left.
        return replace(whole, errors=whole.errors + bias * (not self.model.learn.forecasts))

    def _is_given(self, market: int) -> bool:
        """Whether this is the last market and has quantiles, which then say all of its error."""
        return market == len(self.model.markets) - 1 and market in self.quantile_markets

    def _others(self, market: int) -> Floats | None:
        """The error of the entries that give this market a point forecast, if any do."""
        parts = self.issued.parts
        given = [part for part in parts if market in part.quantiles]
        points = [
            part
            for entry, part in zip(self.model.history, parts, strict=True)
            if (entry.forecasts or entry.issued) and part not in given
        ]
        if not points:
            return None
        if (own := _error_of(points, market)) is not None:
            return own
        if (rest := _error_of(given, market)) is not None:
            return np.asarray(self.issued.actual - self.issued.forecasts[market] - rest)
        name = next(part.name for part in points if part.actual is None)
        raise InputError(
            f"history.{name}: its errors are to be added to the quantiles of another entry, but it "
            "has no actual to measure them by. Give it one, or give it quantiles too."
        )

    def _from_quantiles(self, market: int, periods: Ints, training: Ints) -> Errors:
        """The revisions from `market` on, whose sum has the quantiles' mean and variance.

        Each has their shape, and the share of the variance that it had in the `training` periods.
        """
        table = self.quantiles(market, periods, training)
        table = replace(table, errors=np.nan_to_num(table.errors))
        whole = quantiles_by_block(table.levels, table.errors)
        std = np.array([part.std for part in whole.parts])
        variances = self.record.revisions(training)[market:].var(axis=1) if training.size else [0]
        if not any(variances[:-1]):
            return Errors((*[_NONE] * (len(self._spans) - 1), whole), std, whole)
        *sizes, last = np.sqrt(variances / np.sum(variances))
        centred = table.errors - table.mean[:, None]
        tables = [
            size * centred.reshape(-1, span, table.levels.size).mean(axis=1)
            for size, span in zip(sizes, self._spans[market:-1], strict=True)
        ]
        tables.append(last * centred + table.mean[:, None])
        to_come = [quantiles_by_block(table.levels, one) for one in tables]
        return Errors((*[_NONE] * market, *to_come), std, whole)


def _error_of(parts: list[Part], market: int) -> Floats | None:
    """Of their sum. None unless each has its own actual."""
    errors = []
    for part in parts:
        if part.actual is None or part.forecasts is None:
            return None
        errors.append(part.actual - part.forecasts[market])
    return np.asarray(np.sum(errors, axis=0))


def _scaled(usual: Distribution, spreads: Floats) -> Distribution:
    """`usual` times each block's spread."""
    copies = {spread: usual.scaled(spread) for spread in set(spreads.tolist()) - {1}}
    return ByBlock(copies.get(spread, usual) for spread in spreads.tolist()) if copies else usual


def with_one_error(model: Model, whole: Distribution) -> Model:
    """`model` in which no market sees any of the `whole` error."""
    assert isinstance(model.demand, Forecast)
    revisions = [*[_NONE] * (len(model.markets) - 1), whole]
    return model.replace(demand=model.demand.replace(revisions=revisions))


def with_errors_by_period(model: Model) -> Model:
    """`model`, ready to solve even if its last revision differs within the last market's blocks.

    A market's revision moves all periods of its block alike. So one that is given by period must
    follow a closed market of single periods, which is added.
    """
    demand, last, period = model.demand, model.markets[-1], model.period_length
    assert isinstance(demand, Forecast)
    *earlier, error = demand.revisions or [_NONE]
    if len(error.by_block) <= max(np.size(demand.forecast or 0) * period // last.block, 1):
        return model
    return model.replace(
        markets=[*model.markets, Market(f"after {last.name}", lead="0h", block=period)],
        demand=demand.replace(revisions=[*earlier, _NONE, error]),
        history=(),
    )

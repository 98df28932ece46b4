"""The laws of the revisions, as the empirical samples of a history, and how well they suit."""

from dataclasses import dataclass
from datetime import UTC
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from rld_opt.arrays import Flags, Floats, Times
from rld_opt.errors import InputError
from rld_opt.files.cells import counted
from rld_opt.history.record import Record, read_record
from rld_opt.history.stamps import as_seconds, spell_time
from rld_opt.model.demand import Forecast
from rld_opt.model.model import Model
from rld_opt.probability.distributions import Discrete
from rld_opt.results.result import Result, Summary, Table, figure, strict_json
from rld_opt.values import spell_duration

if TYPE_CHECKING:
    import pandas as pd

TAILS = (0.01, 0.05, 0.95, 0.99)
NOTABLE_CORRELATION = 0.2
"""Up to here, independence misjudges the spread of two revisions by a tenth at most."""
_STANDARD_ERRORS = 3
_SAVED_DIGITS = 7


def revisions_of(record: Record, where: Flags) -> Floats:
    """Markets by periods: the change from each forecast to the next, and lastly to the actual."""
    chosen = record.complete & where
    return np.diff([*record.forecasts[:, chosen], record.actual[chosen]], axis=0)


def fit_revisions(record: Record, where: Flags) -> tuple[Discrete, ...]:
    """For each market, the revision after it: its samples in the complete periods of `where`."""
    samples = revisions_of(record, where)
    if not samples.size:
        raise InputError("no period to fit on has every value. Allow a longer history before it.")
    return tuple(Discrete(row) for row in samples)


def fit(model: Model) -> "Fit":
    """Fit the revisions to all of the model's history."""
    record = read_record(model)
    if record.complete.sum() < 2:
        raise InputError("history: only one period has every value. A fit needs at least two.")
    return Fit(model, record)


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """Forecast errors over the periods of a history that have every value. Arrays are by market."""

    model: Model
    record: Record

    @property
    def periods(self) -> int:
        return int(self.record.complete.sum())

    @property
    def skipped_periods(self) -> int:
        return len(self.record.times) - self.periods

    @property
    def times(self) -> Times:
        return self.record.times[self.record.complete]

    @cached_property
    def errors(self) -> Floats:
        """Markets by periods: the actual minus the forecast, in MW."""
        return (self.record.actual - self.record.forecasts)[:, self.record.complete]

    @cached_property
    def revisions(self) -> Floats:
        """Markets by periods: the change of the forecast after each market, in MW."""
        return revisions_of(self.record, self.record.complete)

    @property
    def bias(self) -> Floats:
        return np.asarray(self.errors.mean(axis=1))

    @property
    def error_std(self) -> Floats:
        return np.asarray(self.errors.std(axis=1, ddof=1))

    @cached_property
    def tails(self) -> Floats:
        """The quantiles of the error at each chance in `TAILS`."""
        return np.quantile(self.errors, TAILS, axis=1).T

    @cached_property
    def excess_kurtosis(self) -> Floats:
        """Zero for a normal law, and positive where large errors are more frequent."""
        return np.asarray(np.mean(np.square(_standardised(self.errors) ** 2), axis=1) - 3)

    @cached_property
    def correlation(self) -> Floats:
        """Markets by markets, between the revisions after them. NaN for one that never varies."""
        scores = _standardised(self.revisions)
        return np.asarray(scores @ scores.T / self.periods)

    @cached_property
    def warnings(self) -> list[str]:
        """Where the history contradicts the assumption that revisions are independent."""
        names, scores = self.model.market_names, _standardised(self.revisions)
        persistence = np.mean(scores[:, 1:] * scores[:, :-1], axis=1)
        warnings = []
        for one, other in combinations(range(len(names)), 2):
            # Bartlett's formula: periods that resemble their neighbours count as fewer.
            shared = np.clip(persistence[one] * persistence[other], 0, 1)
            independent_periods = self.periods * (1 - shared) / (1 + shared)
            size = abs(self.correlation[one, other])
            if size > NOTABLE_CORRELATION and size**2 * independent_periods > _STANDARD_ERRORS**2:
                assumed = np.sqrt(self.revisions[one:].var(axis=1, ddof=1).sum())
                warnings.append(
                    f'The revisions after "{names[one]}" and "{names[other]}" are not independent '
                    f"(correlation {self.correlation[one, other]:.2f}). The solvers assume that "
                    f'they are, and so take the error at "{names[one]}" to be {figure(assumed)} MW '
                    f"where it was {figure(self.error_std[one])} MW. A backtest shows the effect."
                )
        return warnings

    def to_model(self) -> Model:
        """The model with the sampled revisions written in, which needs no history.

        Unless the model has a forecast, it gets the mean of the first market's. Prices that follow
        a series need a `start`, which by default is that of the last recorded block.
        """
        demand = self.model.demand
        forecast = demand.forecast if isinstance(demand, Forecast) else None
        if forecast is None:
            forecast = float(_tidy(self.record.forecasts[0, self.record.complete].mean()))
        laws = [Discrete(np.sort(_tidy(row))) for row in self.revisions]
        model = self.model.replace(history=(), demand=Forecast(forecast, revisions=laws))
        if model.start is None and model.follows_series:
            last, block = self.times[-1], np.timedelta64(model.markets[0].block)
            start = last - (last - self.record.times[0]) % block
            return model.replace(start=start.item().replace(tzinfo=UTC))
        return model

    def summary(self) -> Summary:
        first, last = map(spell_time, as_seconds(self.times[[0, -1]]))
        headline = (
            f"{counted(self.periods, 'period')} of {spell_duration(self.model.period_length)} have "
            f"every value, from {first} to {last} UTC. {self.skipped_periods:,} skipped."
        )
        notes = [*(f"Warning: {warning}" for warning in self.warnings), *self.record.notes]
        return Summary(self.model.name, headline, [self._errors(), self._revisions()], notes)

    def _errors(self) -> Table:
        megawatts = np.column_stack([self.bias, self.error_std, self.tails])
        scale = float(np.abs(megawatts).max())
        rows = [
            [name, *(figure(value, scale) for value in values), figure(kurtosis, 10, 3)]
            for name, values, kurtosis in zip(
                self.model.market_names, megawatts, self.excess_kurtosis, strict=True
            )
        ]
        header = ["market", "bias", "std", *(f"{tail:.0%}" for tail in TAILS), "excess kurtosis"]
        return Table(header, rows, "Error left at each market: actual minus forecast, in MW")

    def _revisions(self) -> Table:
        names = self.model.market_names
        megawatts = np.column_stack(
            [self.revisions.mean(axis=1), self.revisions.std(axis=1, ddof=1)]
        )
        scale = float(np.abs(megawatts).max())
        rows = [
            [
                name,
                *(figure(value, scale) for value in megawatts[market]),
                *(figure(value, 1, 3) for value in self.correlation[market, :market]),
                *[""] * (len(names) - 1 - market),
            ]
            for market, name in enumerate(names)
        ]
        title = "Revision after each market, in MW" + ", and its correlation with earlier ones" * (
            len(names) > 1
        )
        return Table(["market", "mean", "std", *names[:-1]], rows, title)

    def to_dict(self) -> dict[str, Any]:
        markets = [
            {
                "name": name,
                "bias": self.bias[market],
                "error_std": self.error_std[market],
                "quantiles": dict(zip(TAILS, self.tails[market], strict=True)),
                "excess_kurtosis": self.excess_kurtosis[market],
                "revision_mean": self.revisions[market].mean(),
                "revision_std": self.revisions[market].std(ddof=1),
            }
            for market, name in enumerate(self.model.market_names)
        ]
        fields = {
            "periods": self.periods,
            "skipped_periods": self.skipped_periods,
            "markets": markets,
            "correlation": self.correlation,
            "warnings": self.warnings,
            "notes": self.record.notes,
        }
        return dict(strict_json(fields))

    def to_frame(self) -> "pd.DataFrame":
        """Net demand and each market's forecast of it, in every period. Blank where missing."""
        import pandas as pd

        forecasts = zip(self.model.market_names, self.record.forecasts, strict=True)
        return pd.DataFrame(
            {
                "time": pd.DatetimeIndex(self.record.times, tz="UTC"),
                "actual": self.record.actual,
                **{f"forecast_{name}": values for name, values in forecasts},
            }
        )


def _standardised(samples: Floats) -> Floats:
    """Each row with mean 0 and variance 1, or NaN if it varies by rounding errors alone."""
    spread = samples.std(axis=1, keepdims=True)
    varies = spread > 1e-9 * np.abs(samples).max()
    return np.asarray(
        (samples - samples.mean(axis=1, keepdims=True)) / np.where(varies, spread, np.nan)
    )


def _tidy(values: Floats) -> Floats:
    """Without the digits that subtraction leaves behind, such as those of 12.299999999999."""
    largest = np.abs(values).max()
    return np.round(values, _SAVED_DIGITS - int(np.log10(largest))) if largest else values

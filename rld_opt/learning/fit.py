"""The forecast errors of a history: their size and tails, and how the quantiles fared."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import UTC
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rld_opt.arrays import Floats, Times
from rld_opt.errors import InputError
from rld_opt.files.cells import counted
from rld_opt.history.record import Record, read_record
from rld_opt.history.series import read_prices
from rld_opt.history.sources import Reading
from rld_opt.history.stamps import as_seconds, spell_time
from rld_opt.history.summary import Summary as FileSummary
from rld_opt.learning import fit_tables
from rld_opt.learning.calibration import Calibration, calibration
from rld_opt.learning.dependence import correlation, dependence_warnings, standardised
from rld_opt.learning.fit_tables import TAILS
from rld_opt.learning.knowledge import Knowledge
from rld_opt.learning.past_errors import hourly_correlation
from rld_opt.model.demand import Forecast
from rld_opt.model.model import Model, check_is_model
from rld_opt.probability.distributions import Discrete
from rld_opt.results.result import Result, Summary, Table, strict_json
from rld_opt.values import spell_duration

if TYPE_CHECKING:
    import pandas as pd

_SAVED_DIGITS = 7


def fit(model: Model) -> "Fit":
    """Measure the forecast errors in all of a model's history.

    Parameters
    ----------
    model
        One with a history that has actuals and a forecast for each market.

    Returns
    -------
    Fit
        Each market's bias, spread, tails and calibration, and what was read from the files.
    """
    check_is_model(model, "fit")
    record = read_record(model)
    if record.complete.sum() < 2:
        raise InputError("history: only one period has every value. A fit needs at least two.")
    return Fit(model, record)


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """Forecast errors over the periods of a history that have every value. Arrays are by market."""

    model: Model
    record: Record
    """The `times`, `actual` and `forecasts` of every period, with NaN where one is missing."""

    @property
    def periods(self) -> int:
        """How many periods have every value."""
        return int(self.record.complete.sum())

    @property
    def skipped_periods(self) -> int:
        """How many do not."""
        return len(self.record.times) - self.periods

    @property
    def times(self) -> Times:
        """When the periods that have every value start, in UTC."""
        return self.record.times[self.record.complete]

    @cached_property
    def errors(self) -> Floats:
        """Markets by periods: the actual minus the forecast, in MW."""
        return (self.record.actual - self.record.forecasts)[:, self.record.complete]

    @cached_property
    def revisions(self) -> Floats:
        """Markets by periods: the change of the forecast after each market, in MW."""
        return self.record.revisions(self.record.complete)

    @property
    def bias(self) -> Floats:
        """By market, the mean of the actual minus the forecast."""
        return np.asarray(self.errors.mean(axis=1))

    @property
    def error_std(self) -> Floats:
        """By market, the standard deviation of that error."""
        return np.asarray(self.errors.std(axis=1, ddof=1))

    @cached_property
    def tails(self) -> Floats:
        """The quantiles of the error at each chance in `TAILS`."""
        return np.quantile(self.errors, TAILS, axis=1).T

    @cached_property
    def excess_kurtosis(self) -> Floats:
        """Zero for a normal distribution, and positive where large errors are more frequent."""
        return np.asarray(np.mean(np.square(standardised(self.errors) ** 2), axis=1) - 3)

    @cached_property
    def correlation(self) -> Floats:
        """Markets by markets, between the revisions after them. NaN for one that never varies."""
        return correlation(self.revisions)

    @cached_property
    def demand_correlation(self) -> float:
        """The figure for `[demand] correlation`. NaN if no revision varies."""
        return hourly_correlation(self._knowledge.record, self.model.period_length)

    @cached_property
    def calibration(self) -> tuple[Calibration | None, ...]:
        """How each market's quantiles fared. None where the history is too short to have any."""
        return tuple(calibration(self._knowledge, market) for market in range(len(self.errors)))

    @cached_property
    def corrected_errors(self) -> Floats | None:
        """As `errors`, under `[learn] forecasts`: each corrected by what was published earlier."""
        corrected = (self.record.actual - self._knowledge.record.forecasts)[:, self.record.complete]
        return corrected if self.model.learn.forecasts else None

    @cached_property
    def _knowledge(self) -> Knowledge:
        return Knowledge(self.model, self.record)

    @cached_property
    def _prices(self) -> tuple[list[Reading], list[str]]:
        """How the price files read, and notes. A fit does without those that cannot be read."""
        try:
            readings = [one.reading for one in read_prices(self.model, self.model.series).values()]
        except InputError as error:
            return [], [f"Warning: the prices cannot be read. {error}"]
        return readings, [note for reading in readings for note in reading.notes]

    @cached_property
    def warnings(self) -> list[str]:
        """Where the history contradicts the assumption that revisions are independent."""
        return list(dependence_warnings(self.model.market_names, self.revisions))

    def to_model(self) -> Model:
        """The model with the sampled revisions written in, which needs no history.

        Unless the model has a forecast, it gets the mean of the first market's. Prices that follow
        a series need a `start`, which by default is that of the last recorded block. The
        revisions are those of the point forecasts as issued: corrections need the history.
        """
        demand = self.model.demand
        forecast = demand.forecast if isinstance(demand, Forecast) else None
        if forecast is None:
            forecast = float(_tidy(self.record.forecasts[0, self.record.complete].mean()))
        revisions = [Discrete(np.sort(_tidy(row))) for row in self.revisions]
        given = getattr(demand, "correlation", None)
        model = self.model.replace(
            history=(),
            learn=self.model.learn.replace(forecasts=False),
            demand=Forecast(forecast, revisions=revisions, correlation=given),
        )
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
        notes = [f"Warning: {warning}" for warning in self.warnings]
        if any(part.kind == "generation" for part in self.record.parts):
            notes.append(
                "Figures are of net demand, in which generation is negative. A positive error is "
                "less generation, or more load, than was forecast."
            )
        if np.isfinite(self.demand_correlation):
            notes.append(
                f"For linked periods, give [demand] correlation = {self.demand_correlation:.2f}: "
                "that is how a revision goes with the same revision an hour later."
            )
        notes += [*map(str, self._read), *self._notes]
        return Summary(self.model.name, headline, [*self._tables()], notes)

    @property
    def _read(self) -> list[FileSummary]:
        return [*dict.fromkeys([*self.record.read, *(one.summary for one in self._prices[0])])]

    @property
    def _notes(self) -> list[str]:
        return [*dict.fromkeys([*self.record.notes, *self._prices[1]])]

    def _tables(self) -> Iterator[Table]:
        names, scale = self.model.market_names, float(self.error_std.max())
        megawatts = np.column_stack([self.bias, self.error_std, self.tails])
        yield fit_tables.errors(names, megawatts, self.excess_kurtosis)
        yield fit_tables.revisions(names, self.revisions, self.correlation)
        if self.corrected_errors is not None:
            yield fit_tables.corrected(names, self.corrected_errors, scale)
        if any(self.calibration):
            yield fit_tables.quantiles(names, self.calibration, scale, self.model.learn.forecasts)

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
                **self._learned_fields(market),
            }
            for market, name in enumerate(self.model.market_names)
        ]
        fields = {
            "periods": self.periods,
            "skipped_periods": self.skipped_periods,
            "markets": markets,
            "correlation": self.correlation,
            "demand_correlation": self.demand_correlation,
            "read": [asdict(summary) for summary in self._read],
            "warnings": self.warnings,
            "notes": self._notes,
        }
        return dict(strict_json(fields))

    def _learned_fields(self, market: int) -> dict[str, Any]:
        check, corrected = self.calibration[market], self.corrected_errors
        return {
            "pinball_loss": check.pinball.mean() if check else None,
            "calibration": asdict(check) if check else None,
            "corrected_bias": None if corrected is None else corrected[market].mean(),
            "corrected_error_std": None if corrected is None else corrected[market].std(ddof=1),
        }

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


def _tidy(values: Floats) -> Floats:
    """Without the digits that subtraction leaves behind, such as those of 12.299999999999."""
    largest = np.abs(values).max()
    return np.round(values, _SAVED_DIGITS - int(np.log10(largest))) if largest else values

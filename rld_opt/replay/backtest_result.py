"""What a backtest found."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from rld_opt.arrays import Floats, Times, sums
from rld_opt.files.cells import counted
from rld_opt.history.record import Record, closes_of
from rld_opt.model.model import Model
from rld_opt.replay.bootstrap import FEWEST_RUNS, Bootstrap
from rld_opt.replay.paths import Ledger
from rld_opt.replay.scores import CONFIDENCE, Estimate, Scoreboard, Tally, in_words, score
from rld_opt.replay.window import Window, spell, spell_counts
from rld_opt.results.result import Summary, Table, strict_json
from rld_opt.values import HOUR, spell_duration

if TYPE_CHECKING:
    import pandas as pd

_DAY = timedelta(days=1)
_SOURCES = {"forecasts": "corrections", "risk_premium": "risk premium", "prices": "learned prices"}


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Scoreboard):
    """Policies replayed on recorded data. Costs and energies are totals over the traded periods."""

    times: Times
    """The start of each traded period, in UTC."""
    actual: Floats
    """Net demand by period."""
    forecasts: Floats
    """Markets by periods, as they were issued."""
    ledgers: Mapping[str, Ledger]
    """By policy that could be run: its trades, imbalance and cost in each period."""
    training_periods: int
    """Those of the first fit."""
    fits: int
    """How often the policies were fitted."""
    skipped: Mapping[str, int]
    """Recorded periods within the dates that were not traded, by cause."""
    periods_without_optimum: int = 0
    """Traded periods in which `rld` had no optimum at the planning prices."""
    gain: Mapping[str, Estimate] = field(default_factory=dict)
    """What `rld` gains over the forecast, from "forecasts", "risk_premium" and "prices" in turn."""
    corrected: Floats | None = None
    """Markets by periods: the forecasts that were traded on, under `[learn] forecasts`."""
    guard_share: Floats | None = None
    """By period: the share of the way from the forecast to the policy that the guard allowed."""
    prices_learned: bool = False
    """Whether some price was unpublished at a close."""

    @staticmethod
    def of(
        model: Model,
        record: Record,
        window: Window,
        ledgers: Mapping[str, Sequence[Ledger]],
        *,
        faults: Mapping[str, str] | None = None,
        notes: Sequence[str] = (),
        periods_without_optimum: int = 0,
        costs_on_the_way: Floats | None = None,
    ) -> "Backtest":
        """From each policy's `ledgers`, which in a row cover the window, unless it has a fault.

        `costs_on_the_way` are by period, at the steps of `gain` between the forecast and `rld`.
        """
        periods, faults = window.periods, faults or {}
        times, day_length = record.times[periods], np.timedelta64(_sample_length(model))
        days, day = np.unique((times - times[0]) // day_length, return_inverse=True)
        joined = {name: Ledger.join(ledgers[name]) for name in ledgers if name not in faults}
        tallies = {name: Tally(np.zeros(days.size)) for name in ledgers}
        for name, ledger in joined.items():
            tallies[name].costs += sums(day, ledger.cost)
            tallies[name].add(ledger)
        lead = times[0] - closes_of(model, times[:1])[0, 0]
        bootstrap = Bootstrap(days.size, math.ceil(lead / day_length))
        unit = _samples(model)
        method = (
            f"Intervals come from a block bootstrap over {days.size:,} {unit}, in runs of "
            f"{bootstrap.run}."
            if days.size >= FEWEST_RUNS
            else f"An interval needs at least {FEWEST_RUNS} {unit}."
        )
        gain = {}
        if costs_on_the_way is not None:
            steps = [joined["forecast"].cost, *costs_on_the_way, joined["rld"].cost]
            totals = (bootstrap.total(sums(day, -step)) for step in np.diff(steps, axis=0))
            gain = dict(zip(_SOURCES, totals, strict=True))
        return Backtest(
            model,
            score(tallies, faults, bootstrap.total, model.period_length / HOUR),
            tuple(dict.fromkeys([*notes, method, *record.notes])),
            times,
            record.actual[periods],
            record.forecasts[:, periods],
            joined,
            int(record.complete[: window.segments[0].ended].sum()),
            len(window.segments),
            window.skipped,
            periods_without_optimum,
            gain,
        )

    @property
    def periods(self) -> int:
        """How many periods were traded."""
        return self.times.size

    @property
    def skipped_periods(self) -> int:
        """How many were not."""
        return sum(self.skipped.values())

    @property
    def test_from(self) -> np.datetime64:
        """When the first traded period starts, in UTC."""
        return np.datetime64(self.times[0], "s")

    @property
    def test_until(self) -> np.datetime64:
        """When the last one ends."""
        return np.datetime64(self.times[-1] + np.timedelta64(self.model.period_length), "s")

    def summary(self) -> Summary:
        title = (
            f"{counted(self.periods, 'period')} of {spell_duration(self.model.period_length)}, "
            f"from {spell(self.test_from)} until {spell(self.test_until)} UTC"
        )
        again = f", then refitted {counted(self.fits - 1, 'time')}" if self.fits > 1 else ""
        causes = f": {spell_counts(self.skipped)}" if self.skipped else ""
        counts = (
            f"Trained on {counted(self.training_periods, 'period')}{again}. "
            f"Skipped {counted(self.skipped_periods, 'period')}{causes}."
        )
        tables = self._tables(title, _samples(self.model))
        if self.gain and self.learns:
            tables.insert(1, self._gain_table())
        return Summary(self.model.name, self._headline(), tables, [counts, *self._all_notes()])

    @property
    def learns(self) -> bool:
        """Whether forecasts were corrected or prices learned."""
        return self.model.learn.forecasts or self.prices_learned

    @property
    def gain_in_words(self) -> dict[str, Estimate]:
        """The sources of `gain` that this model has, and their total, as a report names them."""
        used = {"forecasts": self.model.learn.forecasts, "prices": self.prices_learned}
        parts = {_SOURCES[key]: one for key, one in self.gain.items() if used.get(key, True)}
        return parts | {"in all": self.policies["forecast"].above_rld}

    def _gain_table(self) -> Table:
        rows = [
            (name, in_words(one.value), one.interval()) for name, one in self.gain_in_words.items()
        ]
        header = "source", "gain", f"{CONFIDENCE:.0%} interval"
        return Table(header, rows, "Where the gain over the forecast comes from")

    def to_dict(self) -> dict[str, Any]:
        share = self.guard_share
        fields = {
            "test_from": f"{self.test_from}Z",
            "test_until": f"{self.test_until}Z",
            "periods": self.periods,
            "training_periods": self.training_periods,
            "skipped_periods": self.skipped_periods,
            "skipped": self.skipped,
            "periods_without_optimum": self.periods_without_optimum,
            "fits": self.fits,
            "gain": {source: asdict(estimate) for source, estimate in self.gain.items()},
            "guard": None
            if share is None
            else {"mean_share": share.mean(), "last_share": share[-1]},
        }
        return dict(strict_json(fields | self._fields()))

    def to_frame(self) -> "pd.DataFrame":
        """A row per period: the data, and each policy's trades and imbalance in MW and its cost."""
        import pandas as pd

        markets = self.model.market_names
        columns: dict[str, Any] = {
            "time": pd.DatetimeIndex(self.times, tz="UTC"),
            "actual": self.actual,
            **{f"forecast_{name}": row for name, row in zip(markets, self.forecasts, strict=True)},
        }
        for policy, ledger in self.ledgers.items():
            trades = {
                f"trade_{name}": row for name, row in zip(markets, ledger.trades, strict=True)
            }
            own = {**trades, **ledger.columns, "imbalance": ledger.imbalance, "cost": ledger.cost}
            columns |= {f"{policy}_{name}": values for name, values in own.items()}
        for policy, ledger in self.ledgers.items():
            for name, net, both in zip(markets, ledger.trades, ledger.both_ways, strict=False):
                columns[f"{policy}_bought_{name}"] = np.maximum(net, 0) + both
                columns[f"{policy}_sold_{name}"] = np.maximum(-net, 0) + both
        if self.corrected is not None:
            for name, row in zip(markets, self.corrected, strict=True):
                columns[f"corrected_{name}"] = row
        if self.guard_share is not None:
            columns["guard_share"] = self.guard_share
        return pd.DataFrame(columns)


def _sample_length(model: Model) -> timedelta:
    """Costs are summed by day, or by as many blocks of the first market as cover one."""
    block = model.markets[0].block
    return block * math.ceil(_DAY / block)


def _samples(model: Model) -> str:
    length = _sample_length(model)
    return "days" if length == _DAY else f"spans of {spell_duration(length)}"

"""A recorded trace of load and renewables, magnified to a share of energy, and its errors."""

from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.errors import InputError
from rld_opt.history.record import Record, read_record
from rld_opt.history.sources import Request, read_sources
from rld_opt.model.demand import Forecast
from rld_opt.model.model import Model
from rld_opt.model.sources import as_tuple
from rld_opt.model.spec import Spec
from rld_opt.replay.recording import Recording
from rld_opt.replay.window import in_whole_blocks


@dataclass(frozen=True, eq=False)
class Trace:
    """Every `generation` entry of the history counts as renewable."""

    recording: Recording
    resolution: timedelta
    """The finest change in demand that the study sees."""

    @classmethod
    def read(cls, model: Model) -> "Trace":
        """With periods as short as the recorded rows, if those divide the model's."""
        for kind in ("load", "generation"):
            if not any(entry.kind == kind and entry.actual for entry in model.history):
                raise InputError(
                    "the reserve study scales recorded renewables against recorded load. "
                    f'Add a [[history]] with kind = "{kind}" and an actual.'
                )
        rows = _row_length(model)
        if rows < model.period_length and not model.period_length % rows:
            model = _with_period(model, rows)
        record = read_record(model, need_forecasts=False)
        return cls(Recording(model, record), max(rows, model.period_length))

    @cached_property
    def periods(self) -> Ints:
        """Those in blocks of the first market that have every actual and every price."""
        model, gaps = self.recording.model, self.recording.gaps
        holes = [flags for cause, flags in gaps.items() if "a forecast" not in cause]
        whole = in_whole_blocks(~np.any(holes, axis=0), self.recording.span)
        if not whole.any():
            raise InputError(
                f'history: no block of "{model.markets[0].name}" has every actual and price. '
                "Check that the files overlap."
            )
        return np.flatnonzero(whole)

    @cached_property
    def mean_load(self) -> float:
        return self._mean("load", 1)

    @cached_property
    def recorded_share(self) -> float:
        return self._mean("generation", -1) / self.mean_load

    def scaled(self, share: float, what: str = "actual") -> Floats:
        """Net demand by period, or its "forecasts", with renewables at that share of the energy."""
        factor = share / self.recorded_share
        return self._total("load", what) + factor * self._total("generation", what)

    def recorded_errors(self, share: float) -> Floats:
        """By market, the recorded errors' standard deviation, magnified with the renewables."""
        record, forecasts = self.recording.record, self.scaled(share, "forecasts")
        if record.complete.sum() < 2:
            raise InputError("history: too few periods have every forecast to measure its error.")
        errors = np.broadcast_to(self.scaled(share) - forecasts, record.forecasts.shape)
        return np.asarray(errors[:, record.complete].std(axis=1, ddof=1))

    def foreseen(self, share: float) -> Recording:
        """The scaled trace as a recording in which every forecast is right."""
        recording, demand = self.recording, self.scaled(share)
        forecasts = np.broadcast_to(demand, (len(recording.model.markets), demand.size))
        return Recording(recording.model, Record(recording.record.times, demand, forecasts))

    def _total(self, kind: str, what: str) -> Floats:
        parts = (getattr(part, what) for part in self.recording.record.parts if part.kind == kind)
        return np.asarray(sum(values for values in parts if values is not None))

    def _mean(self, kind: str, sign: int) -> float:
        mean = sign * float(self._total(kind, "actual")[self.periods].mean())
        if not mean > 0:
            raise InputError(
                f"history: {kind} averages {mean:zg} MW, so it has no share of energy. "
                "Check its kind and its scale."
            )
        return mean


def _row_length(model: Model) -> timedelta:
    """The usual length of a row, in the finest of the recorded actuals."""
    requests = [Request(entry, as_tuple(entry.actual)) for entry in model.history if entry.actual]
    columns = (one for read in read_sources(requests, model) for one in read.plain.values())
    usual = [np.quantile(one.length, 0.5, method="lower") for one in columns if one.length.size]
    return timedelta(seconds=float(min(usual))) if usual else model.period_length


def _with_period(model: Model, length: timedelta) -> Model:
    """With each list by period spelt out for the shorter ones."""
    parts = model.period_length // length

    def finer(value: Any) -> Any:
        if isinstance(value, Spec):
            keys = value.given()
            return value.replace(**{key: finer(keys[key]) for key in keys if key != "steps"})
        return np.repeat(value, parts) if isinstance(value, tuple) else value

    demand = model.demand
    return model.replace(
        period=length,
        penalty=finer(model.penalty),
        settlement=finer(model.settlement),
        demand=demand.replace(forecast=None) if isinstance(demand, Forecast) else None,
    )

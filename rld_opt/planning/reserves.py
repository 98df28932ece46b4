"""The reserve study of the paper's introduction: what more renewables ask of fast power."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.errors import InputError, Option, located
from rld_opt.files.limits import check_limit
from rld_opt.model.demand import Forecast
from rld_opt.model.model import Model, check_is_model
from rld_opt.planning.reserves_result import POLICIES, SERVICES, Reserves
from rld_opt.planning.reserves_trace import Trace
from rld_opt.problem.horizon import lay_out
from rld_opt.replay.paths import Ledger, Paths
from rld_opt.replay.policies import optimal, plus_margin
from rld_opt.replay.recording import Recording
from rld_opt.threshold.recursion import COARSE
from rld_opt.trees.tree import Tree
from rld_opt.values import HOUR, array, fraction, is_list, whole

SHARES = (0.2, 0.33)
"""California's targets, which the paper names."""
MAX_SAMPLES = 50_000_000
"""Paths times periods. Each takes 16 bytes."""
_USUAL_SAMPLES = 1_000_000
_BLOCKS_AT_A_TIME = 512


def reserves(
    model: Model,
    shares: Sequence[float] | float | None = None,
    *,
    percentiles: Sequence[float] | float = (95, 99),
    paths: int | None = None,
    seed: int = 0,
    renewable_error: Sequence[float] | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Reserves:
    """Load-following and regulation needs, with renewables at each of `shares` of the energy.

    The recorded renewables are magnified, and `paths` traces of normal forecast errors are added.
    Their sizes are the model's own, or else the history's, magnified likewise. Current practice
    buys the forecast.

    Parameters
    ----------
    model
        It has two markets or more, and a history of load and of generation.
    shares
        Of renewables in the load's energy. By default 20% and 33%.
    percentiles
        The share of the periods that a need covers, from 50 to 100.
    paths, seed
        How many traces of errors to draw, and from which seed.
    renewable_error
        The renewables' part of the error, as a fraction of their mean output: one for each
        market, in their order or by their names.
    progress
        Called with the shares done and their total.

    Returns
    -------
    Reserves
        The MW needed and the cost, under current practice and under risk-limiting dispatch.
    """
    _check_model(model)
    targets = _listed("shares", SHARES if shares is None else shares, fraction)
    levels = _listed("percentiles", percentiles, _percentile)
    trace = Trace.read(model)
    count = _checked_draws(paths, seed, trace.periods.size)
    errors = _Errors(trace, renewable_error)
    shape = len(targets), len(POLICIES)
    needs, costs = np.empty((2, *shape, len(SERVICES), len(levels))), np.empty(shape)
    error_std = np.empty((len(targets), len(model.markets)))
    for done, share in enumerate(targets):
        if progress:
            progress(done, len(targets))
        samples, total, variance = _dispatch(trace, share, errors, count, seed)
        costs[done], error_std[done] = total, np.sqrt(variance)
        for policy, service in np.ndindex(samples.shape[:2]):
            both = np.percentile(samples[policy, service], [levels, np.subtract(100, levels)])
            needs[:, done, policy, service] = np.maximum(both * [[1], [-1]], 0)
    if progress:
        progress(len(targets), len(targets))
    record = trace.recording.record
    hours = trace.periods.size * trace.recording.model.period_length / HOUR
    return Reserves(
        model=model,
        shares=targets,
        percentiles=levels,
        up=needs[0],
        down=needs[1],
        cost_per_mwh=costs / (trace.mean_load * hours),
        horizon_hours=hours,
        energy_mwh=trace.mean_load * hours,
        error_std=error_std,
        recorded_share=trace.recorded_share,
        resolution=trace.resolution,
        periods=trace.periods.size,
        skipped_periods=record.times.size - trace.periods.size,
        paths=count,
        notes=tuple(dict.fromkeys([errors.origin, *record.notes, *trace.recording.notes])),
    )


class _Errors:
    """How large the simulated errors are at a share of renewables."""

    def __init__(self, trace: Trace, renewable_error: Sequence[float] | None) -> None:
        model = trace.recording.model
        self._trace, self._markets = trace, len(model.markets)
        self._own = isinstance(model.demand, Forecast) and model.demand.uncertain
        self._recorded = not self._own and trace.recording.record.forecasts.size > 0
        with located(Option("renewable_error")):
            self._relative = None if renewable_error is None else self._checked(renewable_error)
        if self._relative is not None:
            self.origin = "The renewables' errors are the given fractions of their mean output."
        elif self._own:
            self.origin = "Errors are the model's at any share. --renewable-error makes them grow."
        elif self._recorded:
            self.origin = "Errors are as large as the recorded ones, magnified with the renewables."
        else:
            raise InputError(
                "the size of the forecast errors is unknown. Give the history forecasts, or "
                "demand.error_std, or ",
                Option("renewable_error"),
                ".",
            )

    def at(self, share: float, recording: Recording, periods: Ints) -> list[Floats]:
        """For each market, the error left: in one or in each block of the first market."""
        variance = np.zeros((self._markets, 1))
        if self._own:
            names = recording.model.market_names
            revisions = recording.forecast(periods, None).in_order(names).distributions(names)
            resolved = np.square([[one.std for one in row] for row in revisions])
            if not np.isfinite(resolved).all():
                raise InputError("demand.revisions: a normal error needs a finite variance.")
            variance = np.cumsum(resolved[::-1], axis=0)[::-1]
        elif self._recorded:
            recorded = self._trace.recorded_errors(share if self._relative is None else 0)
            # A later forecast that was worse would not be followed.
            variance = np.minimum.accumulate(recorded)[:, None] ** 2
        if self._relative is not None:
            variance = variance + (self._relative[:, None] * share * self._trace.mean_load) ** 2
        return [row if row.size > 1 else row[0] for row in np.sqrt(variance)]

    def _checked(self, fractions: Any) -> Floats:
        names = self._trace.recording.model.market_names
        if hasattr(fractions, "keys") and list(fractions.keys()) != list(range(len(fractions))):
            if sorted(map(str, fractions.keys())) != sorted(names):
                raise InputError(
                    f"its labels are not the markets' names. Label it {names}, or give a list."
                )
            fractions = [fractions[name] for name in names]
        checked = np.array(_listed("renewable_error", fractions, fraction))
        if checked.size != self._markets or (np.diff(checked) > 0).any():
            raise InputError(
                f"give one fraction for each of the {self._markets} markets, "
                "none larger than the one before."
            )
        return checked


def _dispatch(
    trace: Trace, share: float, errors: _Errors, count: int, seed: int
) -> tuple[Any, Floats, Floats]:
    """By policy and service the MW, by policy the mean cost, and by market the error's variance."""
    recording, generator = trace.foreseen(share), np.random.default_rng(seed)
    model = recording.model
    size = recording.span * _BLOCKS_AT_A_TIME
    samples = np.empty((len(POLICIES), len(SERVICES), count, trace.periods.size), np.float32)
    costs, variance = np.zeros(len(POLICIES)), np.zeros(len(model.markets))
    for start in range(0, trace.periods.size, size):
        periods = trace.periods[start : start + size]
        error_std = errors.at(share, recording, periods)
        demand = Forecast(recording.record.actual[periods], error_std=error_std)
        model = recording.planning_model(periods, demand)
        variance += [np.mean(np.square(std)) * periods.size for std in error_std]
        for policy, ledger in enumerate(_ledgers(model, generator, count)):
            samples[policy, :, :, start : start + size] = ledger.trades[-1], ledger.imbalance
            costs[policy] += ledger.cost.sum() / count
    return samples, costs, variance / trace.periods.size


def _ledgers(model: Model, generator: np.random.Generator, count: int) -> Iterator[Ledger]:
    """Of each policy, on the same forecasts, worked back from the demand.

    A revision lasts for a whole block of the first market, as real errors persist for hours.
    """
    horizon = lay_out(model)
    demand = np.broadcast_to(horizon.forecast, (count, horizon.periods))
    forecasts = [demand]
    for revisions in reversed(horizon.revisions):
        stds = [revision.std for revision in revisions]
        draws = generator.standard_normal((count, horizon.blocks(0))) * stds
        forecasts.insert(0, forecasts[0] - np.repeat(draws, horizon.spans[0], axis=1))
    paths = Paths.of(model, forecasts[:-1], demand)
    yield paths.ledger(plus_margin(0.0))
    yield paths.ledger(optimal(model, COARSE))


def _check_model(model: Model) -> None:
    check_is_model(model, "reserves")
    if len(model.markets) < 2:
        raise InputError("load following corrects an earlier schedule. Add a second market.")
    if model.links:
        raise InputError(f"the reserve study takes blocks one by one. Remove [{model.links[0]}].")
    if model.learn.forecasts:
        raise InputError("learn.forecasts: the reserve study draws its own forecasts. Remove it.")
    for _, offer in model.offers():
        if offer.series and model.series[offer.series].published is not None:
            raise InputError(
                f"series.{offer.series}.published: the reserve study takes every price as known in "
                "advance. Remove the key."
            )
    if isinstance(model.demand, Tree):
        raise InputError("the reserve study draws its own errors. Remove demand.tree.")


def _listed(key: str, values: Any, check: Callable[[Any], float]) -> tuple[float, ...]:
    with located(Option(key)):
        return tuple(map(check, array(values if is_list(values) else [values]).tolist()))


def _percentile(value: float) -> float:
    if not 50 <= value <= 100:
        raise InputError(f"{value:g} does not fit. Give one from 50 to 100, such as 99.")
    return value


def _checked_draws(paths: Any, seed: Any, periods: int) -> int:
    """The number of paths."""
    if paths is None:
        paths = min(math.ceil(_USUAL_SAMPLES / periods), 1000)
    for key, value, least in (("paths", paths, 1), ("seed", seed, 0)):
        with located(Option(key)):
            whole(value, least)
    check_limit(paths * periods, MAX_SAMPLES, "samples (paths times periods)", "Give fewer paths.")
    return int(paths)

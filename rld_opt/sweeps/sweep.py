"""A solve or a backtest at every point of a grid of changes to a model."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import TYPE_CHECKING, Any, get_args

from rld_opt.errors import InputError, NoOptimumError, Option, RldError, located, suggest
from rld_opt.files.cells import counted
from rld_opt.files.writing import StrPath
from rld_opt.history.sources import in_memory
from rld_opt.model.model import Model, check_is_model
from rld_opt.problem.cutting import Branches
from rld_opt.replay.window import When
from rld_opt.results.result import printable
from rld_opt.solving.solve import Method, solve
from rld_opt.sweeps.file import Row, SweepFile
from rld_opt.sweeps.fingerprint import fingerprint
from rld_opt.sweeps.grid import Point, checked_values, grid_points, model_at
from rld_opt.sweeps.notes import caveats, data_notes
from rld_opt.sweeps.result import Sweep
from rld_opt.sweeps.workers import Workers
from rld_opt.values import duration, moment
from rld_opt.version import __version__

if TYPE_CHECKING:
    from concurrent.futures import Executor

_RISKS = ("lolp", "shortfall_mwh", "surplus_mwh")
_TEST_FROM = Option("test_from")
_OF_A_BACKTEST = ("test_until", "refit", "look_ahead")


def sweep(
    model: Model,
    vary: Mapping[str, Any],
    *,
    test_from: When | None = None,
    test_until: When | None = None,
    refit: str | timedelta | None = None,
    look_ahead: str | timedelta | None = None,
    method: Method | None = None,
    branches: Branches = None,
    out: StrPath | None = None,
    jobs: int | None = None,
    executor: "Executor | None" = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Sweep:
    """Solve `model` at every combination of the values in `vary`, or backtest it from `test_from`.

    Parameters
    ----------
    model
        The model that each point changes.
    vary
        Values by key. A key is a number of the model, such as "penalty.shortfall", or
        "error_scale", or "without" with the names of markets. Text such as "0.5:2:0.5" is a range
        with both its ends.
    test_from, test_until, refit, look_ahead
        As in `backtest`. With `test_from`, each point is a backtest.
    method, branches
        As in `solve`.
    out
        A CSV file or a workbook that stores each point as it ends. A point that is already there
        is not run again.
    jobs, executor, scheduler
        Where the points run: in so many local processes, in an executor, or on the Dask cluster
        at that address.
    progress
        Called with the number of points done and their total.

    Returns
    -------
    Sweep
        A row for each point. One that fails keeps its reason, and the rest go on.
    """
    check_is_model(model, "sweep")
    workers = Workers(jobs, executor, scheduler)
    dates = {"test_from": test_from, "test_until": test_until, "refit": refit}
    options = _options(**dates, look_ahead=look_ahead, method=method, branches=branches)
    values, is_backtest = checked_values(model, vary), test_from is not None
    job = _Job(_self_contained(model, values, is_backtest), options, __version__)
    about_data = data_notes(job.model, options)
    points, store = grid_points(values), None
    stored: dict[int, Row] = {}
    if out is not None:
        stamp = fingerprint(job.model.replace(name=""), sorted(values), options)
        store = SweepFile(out, list(values), stamp, model.files())
        stored = {at: row for at, point in enumerate(points) if (row := store.finished(point))}
        store.tidy()
    # Files of the first release lack first_trade. Their points run again for that figure alone.
    rows = {at: row for at, row in stored.items() if row.get("first_trade") is not None}
    lacking, faults = len(stored) - len(rows), []

    def finish(number: int, answer: Row | RldError) -> None:
        if not isinstance(answer, dict):
            faults.append(answer)
            answer = _failure(str(answer))
        if number in stored:
            answer = stored[number] | {"first_trade": answer["first_trade"]}
        rows[number] = points[number] | answer
        if store is not None:
            store.add(rows[number])

    def report() -> None:
        if progress:
            progress(len(rows), len(points))

    report()
    left = {at: point for at, point in enumerate(points) if at not in rows}
    try:
        workers.run(job, left, finish, report)
    except KeyboardInterrupt:
        if store is not None:
            store.tidy()
        raise
    table = _aligned([rows[number] for number in range(len(points))])
    notes = [*caveats(model, values, options, table), *dict.fromkeys(about_data)]
    if store is not None:
        others = store.close(table)
        if stored:
            again = f" {lacking:,} lacked first_trade, and ran again for it." * bool(lacking)
            notes.append(f"{counted(len(stored), 'point')} came from {out}.{again}")
        if others:
            notes.append(f"{out} also keeps {counted(others, 'point')} outside this grid.")
    invalid = any(isinstance(fault, InputError) for fault in faults)
    return Sweep(model, values, table, is_backtest, tuple(notes), _invalid=invalid)


@dataclass(frozen=True)
class _Job:
    """All that a worker needs. Calling it gives the figures of one point, or why it failed."""

    model: Model
    options: Mapping[str, Any]
    version: str

    def __call__(self, point: Point) -> Row | RldError:
        if self.version != __version__:
            return InputError(f"its worker has rld_opt {__version__}, not {self.version}.")
        figures = _backtested if "test_from" in self.options else _solved
        try:
            return {**figures(model_at(self.model, point), self.options), "error": None}
        except RldError as error:
            return (NoOptimumError if isinstance(error, NoOptimumError) else InputError)(str(error))
        except Exception as error:  # Such as from a user's cost function: the rest must go on.
            return InputError(f"{type(error).__name__}: {error}")


def _solved(model: Model, options: Mapping[str, Any]) -> Row:
    solution = solve(model, **options)
    names = ["expected_cost", *["objective"] * (solution.objective is not None), *_RISKS]
    figures = {name: float(getattr(solution, name)) for name in names}
    return {**figures, "first_trade": (solution.first_trade + 0.0).tolist()}


def _backtested(model: Model, options: Mapping[str, Any]) -> Row:
    from rld_opt.replay.backtest import backtest

    result = backtest(model, **options)
    own = result.policies["rld"]
    return {
        "expected_cost": float(own.cost),
        **{name: float(getattr(own, name)) for name in _RISKS},
        "first_trade": [float(result.ledgers["rld"].trades[0].mean()) + 0.0],
        "periods": int(result.periods),
        "skipped_periods": int(result.skipped_periods),
        **{
            f"policies.{policy}.{name}": float(getattr(score, name))
            for policy, score in result.policies.items()
            for name in ("cost", "lolp", "shortfall_mwh")
        },
    }


def _failure(reason: str) -> Row:
    figures = dict.fromkeys(("expected_cost", *_RISKS), math.nan)
    return {**figures, "first_trade": None, "error": printable(reason)}


def _aligned(rows: list[Row]) -> list[Row]:
    """With the same columns in each row, and NaN where a point has no such figure."""
    widest_first = sorted(rows, key=len, reverse=True)
    names = dict.fromkeys(name for row in widest_first for name in row if name != "error")
    return [{name: row.get(name, math.nan) for name in (*names, "error")} for row in rows]


def _options(**given: Any) -> dict[str, Any]:
    """Those that were given, checked once so that they do not fail at every point."""
    options = {name: value for name, value in given.items() if value is not None}
    for name, value in options.items():
        with located(Option(name)):
            if name in _OF_A_BACKTEST and "test_from" not in options:
                raise InputError("this is for a backtest. Add ", _TEST_FROM, ", or remove it.")
            if name == "method" and "test_from" in options:
                raise InputError("this is for a solve. Remove it, or leave out ", _TEST_FROM, ".")
            if name == "method" and value not in (methods := get_args(Method)):
                raise InputError(f'there is no method "{value}". {suggest(str(value), methods)}')
            if name in ("test_from", "test_until"):
                options[name] = moment(str(value))
            elif name in ("refit", "look_ahead"):
                options[name] = duration(value)
    return options


def _self_contained(model: Model, keys: Mapping[str, Any], backtest: bool) -> Model:
    """With the files that the points read held in memory. Refuses a key that none would read."""
    if backtest and not model.history:
        raise InputError(_TEST_FROM, ": a backtest needs recorded data. Add a [[history]].")
    if backtest and any(key.startswith("demand.forecast") for key in keys):
        raise InputError("demand.forecast: a backtest takes the recorded one. Vary another key.")
    if not backtest and "learn.guard" in keys:
        raise InputError("learn.guard: a solve has no guard. Backtest with ", _TEST_FROM, ".")
    if not backtest and model.missing in (None, "series"):
        if key := next((key for key in keys if key.startswith("history.")), None):
            raise InputError(
                f"{key}: it would change nothing, as a solve takes all it needs from [demand]. "
                "Remove that table, or backtest with ",
                _TEST_FROM,
                ".",
            )
        model = model.replace(history=(), series=model.series if model.missing else {})
    return in_memory(model)

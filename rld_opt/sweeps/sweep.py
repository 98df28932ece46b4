"""A solve or a backtest at every point of a grid of changes to a model."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import TYPE_CHECKING, Any, get_args

from rld_opt.errors import InputError, RldError, located, suggest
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
from rld_opt.sweeps.notes import data_notes, doubts
from rld_opt.sweeps.result import Sweep
from rld_opt.sweeps.workers import Lost, Workers
from rld_opt.values import duration, moment
from rld_opt.version import __version__

if TYPE_CHECKING:
    from concurrent.futures import Executor

_RISKS = ("lolp", "shortfall_mwh", "surplus_mwh")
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

    A key of `vary` is a number of the model, such as "penalty.shortfall", or "error_scale", or
    "without" with the names of markets. A point that fails keeps its reason, and the rest go on.
    Each point is stored in the CSV `out` as it ends, and one that is already there is not run
    again. Points run in `jobs` local processes, in `executor`, or on the Dask cluster at
    `scheduler`. `progress` is called with the number of points done and their total. The other
    options are those of `solve` and `backtest`.
    """
    check_is_model(model)
    workers = Workers(jobs, executor, scheduler)
    dates = {"test_from": test_from, "test_until": test_until}
    options = _options(
        **dates, refit=refit, look_ahead=look_ahead, method=method, branches=branches
    )
    values, is_backtest = checked_values(model, vary), test_from is not None
    job = _Job(_self_contained(model, values, is_backtest), options, __version__)
    about_data = data_notes(job.model, options)
    points, store = grid_points(values), None
    rows: dict[int, Row] = {}
    if out is not None:
        stamp = fingerprint(job.model.replace(name=""), sorted(values), options)
        store = SweepFile(out, list(values), stamp, model.files())
        rows = {at: row for at, point in enumerate(points) if (row := store.finished(point))}
        store.tidy()
    resumed, report = len(rows), progress or (lambda done, total: None)

    def finish(number: int, answer: Row | Lost) -> None:
        figures = _failure(answer.reason) if isinstance(answer, Lost) else answer
        rows[number] = {**points[number], **figures}
        if store is not None:
            store.add(rows[number])

    report(resumed, len(points))
    waiting = {number: point for number, point in enumerate(points) if number not in rows}
    workers.run(job, waiting, finish, lambda: report(len(rows), len(points)))
    table = _aligned([rows[number] for number in range(len(points))])
    notes = [*doubts(model, values, options, table), *dict.fromkeys(about_data)]
    if store is not None:
        others = store.close(table)
        if resumed:
            notes.append(f"{counted(resumed, 'point')} came from {out}.")
        if others:
            notes.append(f"{out} also keeps {counted(others, 'point')} outside this grid.")
    return Sweep(model, values, table, is_backtest, tuple(notes))


@dataclass(frozen=True)
class _Job:
    """All that a worker needs. Calling it gives the figures of one point."""

    model: Model
    options: Mapping[str, Any]
    version: str

    def __call__(self, point: Point) -> Row:
        if self.version != __version__:
            return _failure(f"its worker has rld_opt {__version__}, not {self.version}.")
        figures = _backtested if "test_from" in self.options else _solved
        try:
            return {**figures(model_at(self.model, point), self.options), "error": None}
        except RldError as error:
            return _failure(str(error))
        except Exception as error:  # Such as from a user's cost function: the rest must go on.
            return _failure(f"{type(error).__name__}: {error}")


def _solved(model: Model, options: Mapping[str, Any]) -> Row:
    solution = solve(model, **options)
    names = ["expected_cost", *["objective"] * (solution.objective is not None), *_RISKS]
    return {name: float(getattr(solution, name)) for name in names}


def _backtested(model: Model, options: Mapping[str, Any]) -> Row:
    from rld_opt.replay.backtest import backtest

    result = backtest(model, **options)
    own = result.policies["rld"]
    return {
        "expected_cost": float(own.cost),
        **{name: float(getattr(own, name)) for name in _RISKS},
        "periods": int(result.periods),
        "skipped_periods": int(result.skipped_periods),
        **{
            f"policies.{policy}.{name}": float(getattr(score, name))
            for policy, score in result.policies.items()
            for name in ("cost", "lolp", "shortfall_mwh")
        },
    }


def _failure(reason: str) -> Row:
    return {**dict.fromkeys(("expected_cost", *_RISKS), math.nan), "error": printable(reason)}


def _aligned(rows: list[Row]) -> list[Row]:
    """With the same columns in each row, and NaN where a point has no such figure."""
    widest_first = sorted(rows, key=len, reverse=True)
    names = dict.fromkeys(name for row in widest_first for name in row if name != "error")
    return [{name: row.get(name, math.nan) for name in (*names, "error")} for row in rows]


def _options(**given: Any) -> dict[str, Any]:
    """Those that were given, checked once so that they do not fail at every point."""
    options = {name: value for name, value in given.items() if value is not None}
    for name, value in options.items():
        if name in _OF_A_BACKTEST and "test_from" not in options:
            raise InputError(f"{name} is an option of a backtest. Add test_from, or remove {name}.")
        if name == "method" and "test_from" in options:
            raise InputError("method is an option of a solve. Remove it, or leave out test_from.")
        with located(name):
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
        raise InputError("test_from: a backtest needs recorded data. Add a [[history]].")
    if backtest and any(key.startswith("demand.forecast") for key in keys):
        raise InputError("demand.forecast: a backtest takes the recorded one. Vary another key.")
    if not backtest and model.missing in (None, "series"):
        for key in (key for key in keys if key.startswith("history.")):
            raise InputError(
                f"{key}: it would change nothing, as a solve takes all it needs from [demand]. "
                "Remove that table, or backtest with test_from."
            )
        model = model.replace(history=(), series=model.series if model.missing else {})
    return in_memory(model)

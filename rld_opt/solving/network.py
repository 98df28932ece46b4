"""The front door for a model with a network: fill it in from its history, then solve or export."""

import math
from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.errors import InputError, Option, suggest
from rld_opt.files.writing import StrPath, check_output, write_csv
from rld_opt.model.demand import Forecast
from rld_opt.model.model import Model
from rld_opt.model.spec import BadKeyError
from rld_opt.network.fast.solve import Progress
from rld_opt.network.flows import check_islands
from rld_opt.network.problem import Problem, lay_out_network
from rld_opt.network.solution import NetworkSolution
from rld_opt.network.solve import plain_program, solve_problem
from rld_opt.problem.cutting import Branches
from rld_opt.trees.tree import Tree

if TYPE_CHECKING:
    from rld_opt.history.record import Record

_DEFAULT_OUTCOMES = 10_000
"""Scenarios times periods that a history gives, unless `branches` says otherwise."""


def network_problem(model: Model, branches: Branches = None) -> Problem:
    """`model` laid out for either solver, with what it leaves to its history filled in."""
    notes: list[str] = []
    if model.history and isinstance(model.demand, Tree):
        notes.append("The history is not used, as the tree gives the scenarios.")
    elif model.history:
        model, default = _with_history(model, notes)
        branches = default if branches is None else branches
    problem = lay_out_network(model, branches)
    return replace(problem, notes=(*notes, *problem.notes, *check_islands(problem)))


def solve_network(
    model: Model,
    method: str | None,
    branches: Branches,
    progress: Progress = None,
    **lp_options: Any,
) -> NetworkSolution:
    given = [key for key, value in lp_options.items() if value is not None]
    if method not in (None, "lp", "fast"):
        hint = suggest(str(method), ["fast", "lp"])
        raise InputError(Option("method"), f': "{method}" does not solve a [network]. {hint}')
    if method == "fast" and given:
        raise InputError(
            Option(given[0]), ' is an option of the LP. Remove it, or use the method "lp".'
        )
    return solve_problem(
        network_problem(model, branches), "lp" if given else method, progress, **lp_options
    )


def network_program(model: Model, branches: Branches) -> Any:
    return plain_program(network_problem(model, branches))


def export_network(
    model: Model, path: StrPath, branches: Branches, inputs: Iterable[StrPath]
) -> int:
    """Curves are written as the chords that a solve ends with. Gives the number of nodes."""
    from rld_opt.backend.export import write_program
    from rld_opt.backend.settings import Settings
    from rld_opt.network.optimise import compiled_form, settle

    kind, inputs = Path(path).suffix.lower(), [*inputs, *model.files()]
    if kind not in (".lp", ".mps", ".csv"):
        raise InputError(
            f"{path}: end the name in .lp or .mps for the program, or .csv for the tree."
        )
    check_output(path, inputs=inputs)
    problem = network_problem(model, branches)
    if kind == ".csv":
        write_csv(problem.scenarios.tree.to_frame(), path, inputs=inputs)
    else:
        program = plain_program(problem)
        if problem.case.generators.are_curved:
            settle(program, problem, Settings())
        compiled = compiled_form(program, problem)
        write_program(compiled, compiled.matrix, path, inputs)
    return len(problem.scenarios.tree)


def _with_history(model: Model, notes: list[str]) -> tuple[Model, Branches]:
    """Each recorded period gives every market one joint revision. Also gives default `branches`."""
    from rld_opt.history.record import read_record

    record = read_record(model)
    series, known = _by_bus(model, record), record.complete
    demand = model.demand if isinstance(model.demand, Forecast) else Forecast()
    forecast = dict(demand.forecast or {})
    if unforecast := {bus: rows[0] for bus, rows in series.items() if bus not in forecast}:
        forecast |= _recorded_forecast(model, record, unforecast, notes)
    notes += record.notes
    if demand.uncertain:
        return model.replace(demand=demand.replace(forecast=forecast)), None
    changes = {bus: np.diff(rows[:, known], axis=0) for bus, rows in series.items()}
    by_market = [
        {bus: rows[index] for bus, rows in changes.items()} for index in range(len(model.markets))
    ]
    revisions = [{"values": each} if np.any(list(each.values())) else 0 for each in by_market]
    notes.append(f"The revisions are the errors of all {known.sum():,} recorded periods.")
    periods = max(model.markets[0].block // model.period_length, *map(np.size, forecast.values()))
    uncertain = max(sum(map(bool, revisions)), 1)
    branches = max(math.floor((_DEFAULT_OUTCOMES / periods) ** (1 / uncertain) + 1e-9), 2)
    return model.replace(demand=Forecast(forecast, revisions=revisions)), branches


def _by_bus(model: Model, record: "Record") -> dict[int, Floats]:
    """Net demand by period, as each market saw it and last as it came about.

    A recorded load takes the place of the case's demand at its bus. Generation is taken off.
    """
    assert model.network is not None
    case, series = model.network._grid, {}
    for bus in dict.fromkeys(entry.bus for entry in model.history if entry.bus is not None):
        parts = [
            part
            for entry, part in zip(model.history, record.parts, strict=True)
            if entry.bus == bus
        ]
        forecasts = [part.forecasts for part in parts if part.forecasts is not None]
        actuals = [part.actual for part in parts if part.actual is not None]
        if any(part.quantiles for part in parts):
            reason = "networks do not support forecasts by quantile yet. Name the median's column."
            raise BadKeyError("history.forecasts", reason)
        if not (forecasts and actuals):
            lacking = "actual" if forecasts else "forecasts"
            raise BadKeyError("history", f"no entry at bus {bus} has {lacking}. Add that key.")
        own = 0 if any(part.kind == "load" for part in parts) else case.demand[case.position[bus]]
        series[bus] = own + np.vstack([np.sum(forecasts, axis=0), np.sum(actuals, axis=0)])
    return series


def _recorded_forecast(
    model: Model, record: "Record", by_bus: dict[int, Floats], notes: list[str]
) -> dict[int, Any]:
    """The first market's forecast for the day from `start`, or without that its mean."""
    if (start := model.start_utc) is None:
        notes.append("The forecast is the recorded mean. Set start for that of a day.")
        return {bus: row[record.complete].mean() for bus, row in by_bus.items()}
    block = model.markets[0].block
    length = block * max(timedelta(days=1) // block, 1)
    day = (record.times >= start) & (record.times < start + np.timedelta64(length))
    if np.count_nonzero(day & ~np.isnan(record.forecasts[0])) < length // model.period_length:
        raise BadKeyError(
            "start",
            "the history has no whole day of forecasts from then. Choose a day that it covers, "
            "or give demand.forecast at each of its buses.",
        )
    notes.append(f"The forecast is the recorded one from {start.item():%Y-%m-%d %H:%M} UTC.")
    return {bus: row[day] for bus, row in by_bus.items()}

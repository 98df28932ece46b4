"""The planning studies: sweep, worth, closing and reserves."""

import csv
from pathlib import Path
from typing import Annotated

import typer

from rld_opt.cli.options import (
    Branches,
    Data,
    Json,
    LookAhead,
    Method,
    ModelName,
    Out,
    Paths,
    Plot,
    Refit,
    Report,
    Seed,
    TestUntil,
    assignments,
    branch_counts,
    fraction,
    grouped,
    listed,
    output,
    parsed,
)
from rld_opt.cli.running import Run
from rld_opt.errors import InputError, NoOptimumError

_WORKERS = "Workers"


def sweep(
    model: ModelName,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=V1,V2",
            help="A number of the model, error_scale, or without. FIRST:LAST:STEP is a range "
            "with both its ends. Several form a grid.",
        ),
    ],
    method: Method = None,
    branches: Branches = None,
    test_from: Annotated[
        str | None, typer.Option(metavar="DATE", help="Backtest each point from this date.")
    ] = None,
    test_until: TestUntil = None,
    refit: Refit = None,
    look_ahead: LookAhead = None,
    jobs: Annotated[int | None, grouped(_WORKERS, "N", "Use so many local processes.")] = None,
    scheduler: Annotated[str | None, grouped(_WORKERS, "ADDRESS", "Use this Dask cluster.")] = None,
    data: Data = None,
    as_json: Json = False,
    out: Annotated[
        Path | None, output("--out", "Store each point, as .csv or .xlsx. A second run resumes.")
    ] = None,
    plot: Plot = None,
    report: Report = None,
) -> None:
    """Solve or backtest at every point of a grid.

    Example: rld sweep three_markets --vary error_scale=0.5:2:0.5 --vary without=none,hour-ahead
    """
    from rld_opt.files.writing import is_stream
    from rld_opt.sweeps.sweep import sweep

    pairs = assignments("--vary", vary, "penalty.shortfall=500,1000")
    values = {key: _values(text) for key, text in pairs.items()}
    counts = branch_counts(branches)
    # A stream cannot be resumed from, so it gets the rows at the end, as any result's.
    stream, store = (out, None) if out and is_stream(out) else (None, out)
    run = Run(model, data, as_json, stream, plot, report, writes={"--out": out})
    with run.progressing("Sweeping") as progress:
        result = sweep(
            run.model,
            values,
            test_from=test_from,
            test_until=test_until,
            refit=refit,
            look_ahead=look_ahead,
            method=method,
            branches=counts,
            out=store,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    run.finish(result)
    if result.failed == len(result.rows):
        kind = InputError if result._invalid else NoOptimumError
        raise kind(f"{model}: every point failed. At the first: {result.rows[0]['error']}")


def _values(text: str) -> list[str]:
    """Quotes let a market's name hold a comma."""
    return [value.strip() for value in next(csv.reader([" ".join(text.splitlines())]))]


def worth(
    model: ModelName,
    less_error: Annotated[
        str, typer.Option(metavar="SHARE", help="How much smaller a better forecast's error is.")
    ] = "10%",
    method: Method = None,
    branches: Branches = None,
    data: Data = None,
    as_json: Json = False,
    out: Out = None,
    plot: Plot = None,
    report: Report = None,
) -> None:
    """Value each market, a better forecast at each lead, and certainty.

    Example: rld worth three_markets
    """
    from rld_opt.planning.worth import worth

    share = parsed("--less-error", less_error, fraction, "0.1 or 10%")
    counts = branch_counts(branches)
    run = Run(model, data, as_json, out, plot, report)
    with run.progressing("Solving") as progress:
        result = worth(
            run.model, less_error=share, method=method, branches=counts, progress=progress
        )
    run.finish(result)


def closing(
    model: ModelName,
    count: Annotated[int, typer.Option(metavar="K", help="Add up to so many markets.")] = 1,
    curves: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table of lead, and any of error_std, buy and sell."),
    ] = None,
    step: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="Try the multiples of this, as 15min.")
    ] = None,
    leads: Annotated[
        str | None, typer.Option(metavar="L1,L2", help="Try just these, as 6h,2h,30min.")
    ] = None,
    data: Data = None,
    as_json: Json = False,
    out: Out = None,
    plot: Plot = None,
    report: Report = None,
) -> None:
    """Find the best closing times for more intraday markets.

    Example: rld closing three_markets --count 2
    """
    from rld_opt.planning.closing import best_closing_times

    candidates = None if leads is None else listed("--leads", leads, str, "6h,2h,30min")
    run = Run(model, data, as_json, out, plot, report, reads=[curves] if curves else [])
    with run.progressing("Searching") as progress:
        result = best_closing_times(
            run.model, count, curves=curves, step=step, leads=candidates, progress=progress
        )
    run.finish(result)


def reserves(
    model: ModelName,
    shares: Annotated[
        str, typer.Option(metavar="S1,S2", help="The renewables' shares of the energy.")
    ] = "20%,33%",
    percentiles: Annotated[
        str, typer.Option(metavar="P1,P2", help="The share of the time that a need covers.")
    ] = "95,99",
    renewable_error: Annotated[
        str | None,
        typer.Option(
            metavar="E1,E2", help="At each market, their error as a share of their mean output."
        ),
    ] = None,
    paths: Paths = None,
    seed: Seed = 0,
    data: Data = None,
    as_json: Json = False,
    out: Out = None,
    plot: Plot = None,
    report: Report = None,
) -> None:
    """Find the load following and regulation that more renewables need.

    Example: rld reserves model.toml --data downloads --shares 20%,33%
    """
    from rld_opt.planning.reserves import reserves

    targets = listed("--shares", shares, fraction, "0.2,0.33 or 20%,33%")
    levels = listed("--percentiles", percentiles, float, "95,99")
    errors = (
        None
        if renewable_error is None
        else listed("--renewable-error", renewable_error, fraction, "0.15,0.05 or 15%,5%")
    )
    run = Run(model, data, as_json, out, plot, report)
    with run.progressing("Dispatching") as progress:
        result = reserves(
            run.model,
            targets,
            percentiles=levels,
            paths=paths,
            seed=seed,
            renewable_error=errors,
            progress=progress,
        )
    run.finish(result)

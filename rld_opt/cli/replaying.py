"""The commands that set a model against outcomes: simulate, fit and backtest."""

from pathlib import Path
from typing import Annotated

import typer

from rld_opt.cli.options import (
    LINKED,
    Data,
    Json,
    LookAhead,
    ModelName,
    Out,
    Paths,
    Plot,
    Refit,
    Report,
    Seed,
    TestUntil,
    branch_counts,
    grouped,
    megawatts,
    output,
)
from rld_opt.cli.running import Run


def simulate(
    model: ModelName,
    paths: Paths = None,
    seed: Seed = 0,
    given_demand: Annotated[
        str | None,
        typer.Option(metavar="MW", help="Fix the outcome, and work the forecasts back from it."),
    ] = None,
    data: Data = None,
    as_json: Json = False,
    out: Out = None,
    plot: Plot = None,
    report: Report = None,
) -> None:
    """Run every policy on the same random paths.

    Example: rld simulate three_markets --paths 100000 --seed 1
    """
    from rld_opt.replay.simulate import simulate

    demand = megawatts("--given-demand", given_demand)
    run = Run(model, data, as_json, out, plot, report)
    with run.progressing("Simulating") as progress:
        simulation = simulate(
            run.model, paths=paths, seed=seed, given_demand=demand, progress=progress
        )
    run.finish(simulation)


def fit(
    model: ModelName,
    data: Data = None,
    as_json: Json = False,
    out: Out = None,
    plot: Plot = None,
    report: Report = None,
    save: Annotated[
        Path | None, output("--save", "Write a model file that needs no history.")
    ] = None,
) -> None:
    """Measure the forecast errors in a model's history.

    Example: rld fit model.toml --data downloads --save fitted.toml
    """
    from rld_opt.learning.fit import fit

    run = Run(model, data, as_json, out, plot, report, writes={"--save": save})
    with run.working():
        fitted = fit(run.model)
    if save:
        fitted.to_model().save(save)
    run.finish(fitted)


def backtest(
    model: ModelName,
    test_from: Annotated[
        str, typer.Option(metavar="DATE", help="The start of the test: UTC, unless it has a zone.")
    ],
    test_until: TestUntil = None,
    refit: Refit = None,
    look_ahead: LookAhead = None,
    branches: Annotated[
        str | None,
        grouped(
            LINKED,
            "N1,N2",
            "Cut each earlier revision into N1 bins, and the last error into N1 x N2. "
            "Default: every past error.",
        ),
    ] = None,
    data: Data = None,
    as_json: Json = False,
    out: Out = None,
    plot: Plot = None,
    report: Report = None,
) -> None:
    """Replay every policy on a model's history, without seeing the future.

    Example: rld backtest model.toml --data downloads --test-from 2022-09-01
    """
    from rld_opt.replay.backtest import backtest

    counts = branch_counts(branches)
    run = Run(model, data, as_json, out, plot, report)
    with run.progressing("Trading") as progress:
        result = backtest(
            run.model,
            test_from=test_from,
            test_until=test_until,
            refit=refit,
            look_ahead=look_ahead,
            branches=counts,
            progress=progress,
        )
    run.finish(result)

"""The commands that set a model against outcomes: simulate, fit and backtest."""

from pathlib import Path
from typing import Annotated

from rld_opt.cli.options import Data, Json, ModelName, Out, Plot, Report, output
from rld_opt.cli.running import Run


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
    from rld_opt.history.fit import fit

    run = Run(model, data, as_json, out, plot, report, writes={"--save": save})
    with run.working():
        fitted = fit(run.model)
    if save:
        fitted.to_model().save(save)
    run.finish(fitted)

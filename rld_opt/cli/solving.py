"""The commands that start from a model alone: examples, solve, compare and export."""

import io
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from rld_opt.cli.options import (
    Branches,
    Data,
    Json,
    Method,
    ModelName,
    Out,
    Plot,
    Report,
    assignments,
    branch_counts,
    output,
)
from rld_opt.cli.running import Run, emit, print_json, say, show
from rld_opt.errors import DisagreementError

_LP = "The LP (each of these selects it)"


def examples(
    name: Annotated[str | None, typer.Argument(help="The model to print.")] = None,
    as_json: Json = False,
    out: Annotated[
        Path | None, output("--out", "Write the model with its data files, or the list as CSV.")
    ] = None,
) -> None:
    """List the bundled models, or print one to start from.

    Example: rld examples three_markets > model.toml
    """
    from rld_opt.files.writing import write_table
    from rld_opt.model.file import bundled
    from rld_opt.solving.examples import Example, Examples

    if name is None:
        listing = Examples.bundled()
        if out:
            write_table(listing.to_frame(), out, inputs=bundled().values())
        show(listing, as_json, [f"Wrote {out}."] if out else [])
        return
    example = Example.named(name)
    written = example.copy_to(out) if out else []
    if as_json:
        print_json({**example.fields(), "text": example.text, "files": list(map(str, written))})
    elif out:
        say(*(f"Wrote {path}." for path in written))
    else:
        # The text is on its way to a file, and TOML is UTF-8 whatever the terminal speaks.
        if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8")
        emit(example.text)


def solve(
    model: ModelName,
    method: Method = None,
    branches: Branches = None,
    time_limit: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="Stop, and give the best solution so far.", rich_help_panel=_LP
        ),
    ] = None,
    solver: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A Pyomo solver other than HiGHS.", rich_help_panel=_LP),
    ] = None,
    option: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE", help="An option of the solver. Repeatable.", rich_help_panel=_LP
        ),
    ] = None,
    data: Data = None,
    as_json: Json = False,
    out: Out = None,
    plot: Plot = None,
    report: Report = None,
) -> None:
    """Find what to trade in each market, and what it will cost.

    Example: rld solve three_markets
    """
    from rld_opt.solving.solve import solve

    counts = branch_counts(branches)
    options = assignments("--option", option or [], "presolve=off")
    run = Run(model, data, as_json, out, plot, report)
    with run.progressing("Solving") as progress:
        solution = solve(
            run.model,
            method=method,
            branches=counts,
            solver=solver,
            time_limit=time_limit,
            progress=progress,
            options={key: _typed(text) for key, text in options.items()} or None,
        )
    run.finish(solution)


def _typed(text: str) -> bool | int | float | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def compare(
    model: ModelName,
    branches: Branches = None,
    data: Data = None,
    as_json: Json = False,
    out: Out = None,
    plot: Plot = None,
    report: Report = None,
) -> None:
    """Check the two solvers against each other on one tree.

    The exit status is 4 if they disagree.

    Example: rld compare three_markets --branches 20
    """
    from rld_opt.solving.compare import compare

    counts = branch_counts(branches)
    run = Run(model, data, as_json, out, plot, report)
    with run.progressing("Comparing"):
        comparison = compare(run.model, branches=counts)
    run.finish(comparison)
    if not comparison.agree:
        raise DisagreementError(
            f"{model}: the solvers disagree, so trust neither answer. Please report this model."
        )


def export(
    model: ModelName,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Ends in .lp or .mps, or in .csv for the tree.")
    ],
    branches: Branches = None,
    data: Data = None,
    as_json: Json = False,
) -> None:
    """Write the linear program for another solver, or its tree.

    Example: rld export three_markets program.mps --branches 10
    """
    from rld_opt.solving.export import export

    counts = branch_counts(branches)
    run = Run(model, data, as_json, writes={"FILE": file})
    with run.progressing("Exporting"):
        nodes = export(run.model, file, branches=counts, inputs=run.inputs)
    if as_json:
        print_json({"file": str(file), "nodes": nodes})
    else:
        say(f"Wrote {file}, from a tree of {nodes:,} nodes.")

"""The commands under one name, with their help."""

import shutil
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from rld_opt.cli import planning, replaying, solving, trading
from rld_opt.errors import InputError
from rld_opt.version import __version__

COMMANDS: dict[str, Sequence[Any]] = {
    "Solve a model": [solving.examples, solving.solve, solving.compare, solving.export],
    "Trade": [trading.dispatch],
    "Try it on simulated or recorded data": [replaying.simulate, replaying.fit, replaying.backtest],
    "Plan": [planning.sweep, planning.worth, planning.closing, planning.reserves],
}
_BOXED_HELP_WIDTH = 80
"""In a narrower terminal, boxes would cut the names of options short."""


def _version(asked: bool) -> None:
    if asked:
        print(f"rld {__version__}")
        raise typer.Exit


def _rld(
    version: Annotated[
        bool,
        typer.Option(
            "--version", metavar="", callback=_version, is_eager=True, help="Show the version."
        ),
    ] = False,
) -> None:
    """Risk-limiting dispatch: what to buy and sell in a row of power markets, and what it costs.

    Try "rld solve three_markets". To start a model of your own, run
    "rld examples three_markets > model.toml".

    Exit status: 0 done, 2 bad input, 3 no optimum, 4 the solvers disagree.
    """


def application() -> typer.Typer:
    boxed = shutil.get_terminal_size().columns >= _BOXED_HELP_WIDTH
    app = typer.Typer(
        callback=_rld,
        add_completion=False,
        rich_markup_mode="markdown" if boxed else None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for panel, commands in COMMANDS.items():
        for command in commands:
            app.command(rich_help_panel=panel)(command)
    return app


def invoke(arguments: Sequence[str]) -> None:
    """Run the command that `arguments` name. A mistake in them is bad input like any other."""
    group = typer.main.get_command(application())
    try:
        with group.make_context("rld", list(arguments) or ["--help"]) as context:
            group.invoke(context)
    except typer.Exit:
        return
    except Exception as error:
        # The class of a usage error is Click's or Typer's own, by Typer's version.
        if not hasattr(error, "format_message"):
            raise
        command = getattr(getattr(error, "ctx", None), "command_path", "rld")
        message = error.format_message().replace("Value error, ", "")
        stop = "" if message.endswith((".", "?", "?)")) else "."
        raise InputError(f'{command}: {message}{stop} See "{command} --help".') from None

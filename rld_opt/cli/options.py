"""The arguments that several commands share, and the reading of values that hold several."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import typer

from rld_opt.errors import InputError

T = TypeVar("T")


def output(flag: str, purpose: str, metavar: str = "FILE") -> Any:
    return typer.Option(flag, metavar=metavar, help=purpose, rich_help_panel="Output")


ModelName = Annotated[
    str,
    typer.Argument(metavar="MODEL", help='A model file, or a name that "rld examples" lists.'),
]
Data = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The folder of the model's data files, if not its own."),
]
Method = Annotated[
    Literal["threshold", "lp"] | None,
    typer.Option(help="The solver. By default the threshold solver, where it applies."),
]
Branches = Annotated[
    str | None,
    typer.Option(
        metavar="N",
        help="Cut the revisions into a tree with N branches after each market, or N1,N2,...",
    ),
]
Json = Annotated[bool, output("--json", "Print strict JSON in place of tables.", "")]
Out = Annotated[Path | None, output("--out", "Write the detailed rows as CSV.")]
Plot = Annotated[Path | None, output("--plot", "Draw the result, as .png, .svg or .pdf.")]
Report = Annotated[Path | None, output("--report", "Write a page that opens offline.", "FILE.html")]


def listed(flag: str, text: str, read: Callable[[str], T], example: str) -> list[T]:
    """The values of `flag`, which commas separate."""
    try:
        return [read(part.strip()) for part in text.split(",")]
    except ValueError:
        raise InputError(f'{flag}: "{text}" cannot be read. Write it as {example}.') from None


def branch_counts(text: str | None) -> int | list[int] | None:
    if text is None:
        return None
    counts = listed("--branches", text, int, "a whole number, or one per market: 20 or 30,20,10")
    return counts[0] if len(counts) == 1 else counts


def assignments(flag: str, given: Sequence[str], example: str) -> dict[str, str]:
    """The KEY=VALUE pairs of a flag that may be repeated."""
    values: dict[str, str] = {}
    for pair in given:
        key, _, value = map(str.strip, pair.partition("="))
        if not (key and value):
            raise InputError(f'{flag}: "{pair}" is not KEY=VALUE. Write it as {example}.')
        if key in values:
            raise InputError(f"{flag}: {key} is given twice. Keep one of them.")
        values[key] = value
    return values

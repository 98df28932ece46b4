"""The arguments that several commands share, and the reading of values that hold several."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import typer

from rld_opt.errors import InputError

T = TypeVar("T")


def output(flag: str, purpose: str, metavar: str = "FILE") -> Any:
    return grouped("Output", metavar, purpose, flag)


def grouped(panel: str, metavar: str, purpose: str, *flags: str) -> Any:
    """An option that the help lists under `panel`."""
    return typer.Option(*flags, metavar=metavar, help=purpose, rich_help_panel=panel)


ModelName = Annotated[
    str,
    typer.Argument(metavar="MODEL", help='A model file, or a name that "rld examples" lists.'),
]
Data = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The folder of the model's data files, if not its own."),
]
Method = Annotated[
    Literal["threshold", "lp", "fast"] | None,
    typer.Option(
        help="The solver. By default the threshold solver, where it applies. fast is for a network."
    ),
]
Branches = Annotated[
    str | None,
    typer.Option(
        metavar="N",
        help="Cut the revisions into a tree with N branches after each market, or N1,N2,...",
    ),
]
Paths = Annotated[
    int | None,
    typer.Option(metavar="N", help="How many paths to draw. By default, by the model's size."),
]
Seed = Annotated[int, typer.Option(metavar="S", help="The same seed draws the same paths.")]
TestUntil = Annotated[
    str | None, typer.Option(metavar="DATE", help="The end of the test, which is not part of it.")
]
Refit = Annotated[
    str | None, typer.Option(metavar="LENGTH", help="Fit anew this often, such as 7d.")
]
LINKED = "With storage, a ramp limit or risk aversion"
LookAhead = Annotated[
    str | None,
    grouped(LINKED, "LENGTH", "How far a backtest plans past the blocks that close, as 24h."),
]
Json = Annotated[bool, output("--json", "Print strict JSON in place of tables.", "")]
Out = Annotated[Path | None, output("--out", "Write the detailed rows, as .csv or .xlsx.")]
Plot = Annotated[Path | None, output("--plot", "Draw the result, as .png, .svg or .pdf.")]
Report = Annotated[Path | None, output("--report", "Write a page that opens offline.", "FILE.html")]


def parsed(flag: str, text: str, read: Callable[[str], T], example: str) -> T:
    try:
        return read(text)
    except ValueError:
        raise InputError(f'{flag}: "{text}" cannot be read. Write it as {example}.') from None


def listed(flag: str, text: str, read: Callable[[str], T], example: str) -> list[T]:
    """The values of `flag`, which commas separate."""
    return parsed(flag, text, lambda _: [read(part.strip()) for part in text.split(",")], example)


def fraction(text: str) -> float:
    """From 0.33 or 33%."""
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def branch_counts(text: str | None) -> int | list[int] | None:
    if text is None:
        return None
    counts = listed("--branches", text, int, "a whole number, or one per market: 20 or 30,20,10")
    return counts[0] if len(counts) == 1 else counts


def megawatts(flag: str, text: str | None) -> Any:
    """A number, a list of them, or else the name of a file or a column."""
    if text is None:
        return None
    if found := re.fullmatch(r"\s*[+-]?(\d+),(\d+)(\.\d*)?\s*", text):
        left, right = len(found[1]), len(found[2])
        thousands = left < right == 3
        if thousands or (right < min(left, 3) and not found[3]):
            one = text.replace(",", "" if thousands else ".")
            raise InputError(
                f'{flag}: "{text}" may be one number or two. Write {one} for one, '
                f'or "[{text}]" for two.'
            )
    with suppress(ValueError):
        values = [float(part) for part in text.strip("[] ").split(",")]
        return values[0] if len(values) == 1 else values
    if not text.strip() or re.fullmatch(r"[\d\s.,;+-]+([kMG]?Wh?)?", text, re.IGNORECASE):
        raise InputError(f'{flag}: "{text}" cannot be read. Give MW as 1040.5, or as 900,950,990.')
    return text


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

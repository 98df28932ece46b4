"""The command for traders: dispatch."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from rld_opt.cli.options import (
    LINKED,
    Data,
    Json,
    ModelName,
    Out,
    Plot,
    Report,
    assignments,
    grouped,
    listed,
    megawatts,
    parsed,
)
from rld_opt.cli.running import Run

_WHEN, _FILE, _BIDS = "Time, on the markets' clock", "A forecast file", "Bids for an auction"


def dispatch(
    model: ModelName,
    market: Annotated[str, typer.Option(metavar="NAME", help="The market that is to close.")],
    forecast: Annotated[
        str | None,
        typer.Option(metavar="MW", help="The latest net demand: a number, MW1,MW2,... or a file."),
    ] = None,
    position: Annotated[
        str | None,
        typer.Option(
            metavar="MW",
            help="The supply held: a number, one per block, a column of the forecast, or a file.",
        ),
    ] = None,
    day: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="Trade this day, all from the model's own files."),
    ] = None,
    node: Annotated[
        str | None, typer.Option(metavar="NAME", help="On a tree, the node that has been reached.")
    ] = None,
    tail_probability: Annotated[
        float | None,
        typer.Option(metavar="P", help="The tail of the risk measures. By default 0.01."),
    ] = None,
    stored: Annotated[
        str | None, grouped(LINKED, "MWH", "What the store holds now, or a=10,b=20 for several.")
    ] = None,
    last_supply: Annotated[
        float | None, grouped(LINKED, "MW", "What was bought for the period before the delivery.")
    ] = None,
    at: Annotated[str | None, grouped(_WHEN, "TIME", "When the delivery begins.")] = None,
    until: Annotated[str | None, grouped(_WHEN, "TIME", "When the delivery ends.")] = None,
    now: Annotated[
        str | None, grouped(_WHEN, "TIME", "Leave out the blocks that have closed by then.")
    ] = None,
    column: Annotated[str | None, grouped(_FILE, "NAME", "The column of the forecast.")] = None,
    read: Annotated[
        list[str] | None,
        grouped(
            _FILE,
            "KEY=VALUE",
            "How to read it, by a key of a history, as kind=generation. Repeatable.",
        ),
    ] = None,
    bids: Annotated[bool, grouped(_BIDS, "", "Add the price-quantity curve.", "--bids")] = False,
    steps: Annotated[int | None, grouped(_BIDS, "N", "Steps on each side. By default 20.")] = None,
    cap: Annotated[float | None, grouped(_BIDS, "MW", "The most to buy or to sell.")] = None,
    price_range: Annotated[
        str | None, grouped(_BIDS, "LOW,HIGH", "The prices that the auction accepts.")
    ] = None,
    data: Data = None,
    as_json: Json = False,
    out: Out = None,
    plot: Plot = None,
    report: Report = None,
) -> None:
    """Give today's trade, from the latest forecast and the position held.

    Example: rld dispatch three_markets --market hour-ahead --forecast 1040 --position 872
    """
    from rld_opt.trading.dispatch import dispatch

    given = {
        "forecast": megawatts("--forecast", forecast),
        "position": megawatts("--position", position),
    }
    keys = {
        key: _toml(text) for key, text in assignments("--read", read or [], "decimal=,").items()
    }
    prices = price_range and listed("--price-range", price_range, float, "-500,4000")
    levels = _stored(stored)
    files = [Path(value) for value in given.values() if isinstance(value, str)]
    run = Run(model, data, as_json, out, plot, report, reads=files)
    with run.progressing("Dispatching") as progress:
        result = dispatch(
            run.model,
            market,
            **given,
            at=at,
            until=until,
            now=now,
            read=keys | ({"column": column} if column else {}),
            node=node,
            day=day,
            stored=levels,
            last_supply=last_supply,
            tail_probability=tail_probability,
            bids=bids,
            steps=steps,
            cap=cap,
            price_range=prices or None,
            progress=progress,
        )
    run.finish(result)


def _stored(text: str | None) -> float | dict[str, float] | None:
    def level(text: str) -> float:
        return parsed("--stored", text, float, "30 or 30.5, or by name as a=10,b=20")

    if text is None or "=" not in text:
        return None if text is None else level(text)
    named = assignments("--stored", text.split(","), "a=10,b=20")
    return {name: level(value) for name, value in named.items()}


def _toml(text: str) -> Any:
    """A value as the model file spells it. Text may go without its quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text

"""What a reader of a sweep's rows must know, or could take wrongly."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rld_opt.history.record import read_record
from rld_opt.model.model import Model
from rld_opt.replay.recording import Recording
from rld_opt.sweeps.file import Row
from rld_opt.sweeps.grid import removed_markets
from rld_opt.sweeps.keys import OWN_KEYS, find_key
from rld_opt.trees.tree import Tree

_LINKS = ("storage.", "ramp.", "risk_aversion.")


def data_notes(model: Model, options: Mapping[str, Any]) -> list[str]:
    """What reading the history left out. Files or dates that no point could use are refused."""
    if "test_from" in options:
        recording = Recording(model)
        dates = {name: options.get(name) for name in ("test_until", "refit")}
        recording.window(test_from=options["test_from"], **dates)
        return [*recording.record.notes, *recording.notes]
    if model.history:
        origin = "Each point takes what [demand] lacks from the history, as a solve does."
        return [origin, *read_record(model).notes]
    return list(model.demand.notes) if isinstance(model.demand, Tree) else []


def caveats(
    model: Model, vary: Mapping[str, Any], options: Mapping[str, Any], rows: Sequence[Row]
) -> Iterator[str]:
    solved = [row for row in rows if row["error"] is None]
    if len({row.get("periods") for row in solved}) > 1:
        yield "Warning: the points trade different periods, so their costs do not compare."
    elif solved and "periods" in (first := solved[0]):
        traded, skipped = first["periods"], first["skipped_periods"]
        yield f"Costs are totals over {traded:,} periods; {skipped:,} were skipped."
    linked = model.links or any(key.startswith(_LINKS) for key in vary)
    on_a_tree = linked or "branches" in options or options.get("method") == "lp"
    if on_a_tree and "test_from" not in options and not isinstance(model.demand, Tree):
        yield "Each point is solved on a tree, which approximates the forecast errors."
    if "demand.correlation" in vary and not linked:
        yield "Warning: demand.correlation changes nothing, as no key links the periods."
    if linked:
        yield "Run one point on its own to read what else holds for linked periods."
    yield from _about_keys(model, vary)


def _about_keys(model: Model, vary: Mapping[str, Any]) -> Iterator[str]:
    first = model.market_names[0]
    if any(first in removed_markets(model, value) for value in vary.get("without", ())):
        yield f'"{first}" has no market before it, so it stays, but is closed.'
    keys = {key: find_key(model, key) for key in vary if key not in OWN_KEYS}
    dated = any(entry.issued for entry in model.history) or getattr(model.demand, "known_at", None)
    if not dated and any(steps[-1] in ("lead", "closes") for steps in keys.values()):
        yield "A market keeps its forecast error when its closing time moves. See rld closing."
    for key, steps in keys.items():
        if steps[0] == "history" and (half := _only_half(model, steps[1])):
            yield (
                f"Warning: {key} scales {half}, which changes the forecast error. "
                "To scale both, give their entries the same name."
            )
        if steps[0] == "markets" and getattr(model.demand, steps[2], None) is not None:
            yield f"Nodes of the tree that have a price of their own keep it, whatever {key} is."


def _only_half(model: Model, indices: Sequence[int]) -> str | None:
    entries = [model.history[index] for index in indices]
    if not any(entry.actual for entry in entries):
        return "forecasts without their actuals"
    if not any(entry.forecasts or entry.issued for entry in entries):
        return "actuals without their forecasts"
    return None

"""Notes on a history that can be read as it is described, but may not be what was meant."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import numpy as np

from rld_opt.arrays import Times
from rld_opt.history.sources import Reading
from rld_opt.history.stamps import DAY, MINUTE, as_seconds
from rld_opt.history.zones import offsets
from rld_opt.model.history import History

if TYPE_CHECKING:
    from rld_opt.model.model import Model


def warnings_about_kinds(history: Sequence[History]) -> Iterator[str]:
    """Load or generation that has actuals but no forecasts, or the reverse."""
    measured = {entry.kind for entry in history if entry.actual}
    forecast = {entry.kind for entry in history if entry.forecasts or entry.issued}
    for kind in sorted(measured ^ forecast) if forecast else ():
        has, lacks = ("actuals", "forecasts") if kind in measured else ("forecasts", "actuals")
        yield f"Warning: {kind} has {has} but no {lacks}, so all of it counts as error. Check kind."


def warnings_about_edges(readings: Sequence[Reading], start: float, period: float) -> Iterator[str]:
    """Rows that lie across the edges of the periods, as India's hours do across those of UTC."""
    for reading in readings:
        for name, column in [*reading.plain.items(), *reading.by_issue.items()][:1]:
            step = np.minimum(column.length, period)
            past = (column.start - start) % step
            if np.mean(np.minimum(past, step - past) >= 5 * MINUTE) > 0.5:
                yield (
                    f'Warning: the rows of "{name}" lie across the periods, so that each period '
                    "mixes two. Set the model's timezone or start to align them."
                )


def warnings_about_blocks(model: "Model", times: Times) -> Iterator[str]:
    """Blocks of equal length cannot follow a clock that changes by less than one of them."""
    first = model.markets[0]
    begin, end = as_seconds(times[[0, -1]]).tolist()
    days = np.arange(begin, end + DAY, DAY, dtype=float)
    ahead = offsets(days, ZoneInfo(model.timezone))[0]
    if (np.diff(ahead) % first.block.total_seconds()).any():
        yield (
            f'The blocks of "{first.name}" keep their length when the clock changes, '
            "so they then start an hour earlier or later by the local clock."
        )

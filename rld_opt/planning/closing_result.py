"""The best closing times that were found, and the curves that they came from."""

import math
from dataclasses import dataclass
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from rld_opt.arrays import Floats
from rld_opt.files.cells import counted
from rld_opt.model.model import Model
from rld_opt.results.result import Result, Summary, Table, figure, strict_json
from rld_opt.values import HOUR, spell_duration

if TYPE_CHECKING:
    import pandas as pd

_NOISE = 1e-7
"""A saving below this share of the cost is lost in the solver's own error."""


@dataclass(frozen=True)
class Choice:
    """The best leads for some number of new markets."""

    leads: tuple[timedelta, ...]
    """In closing order."""
    expected_cost: float
    model: Model
    """With those markets in it."""
    exhaustive: bool
    """Whether every other choice was tried. If not, no small change improves this one."""


@dataclass(frozen=True, repr=False, eq=False)
class ClosingTimes(Result):
    """`choices` are for 1, 2, ... more markets. The arrays have an entry for each lead tried."""

    model: Model
    base_cost: float
    """With no new market. Infinite if the limits cannot be kept without one."""
    choices: tuple[Choice, ...]
    hours: Floats
    error_std: Floats
    buy: Floats
    """NaN where that side is closed."""
    sell: Floats
    cost_with_one: Floats
    market_hours: Floats
    """The leads of the model's own markets."""
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        choices = [
            {
                "count": len(choice.leads),
                "leads": [*map(spell_duration, choice.leads)],
                "lead_hours": [lead / HOUR for lead in choice.leads],
                "expected_cost": choice.expected_cost,
                "saving": self.base_cost - choice.expected_cost,
                "exhaustive": choice.exhaustive,
            }
            for choice in self.choices
        ]
        fields = {"base_cost": self.base_cost, "choices": choices, "notes": self.notes}
        return dict(strict_json(fields))

    def to_frame(self) -> "pd.DataFrame":
        """A row for each lead tried, with the expected cost if one market is added there."""
        import pandas as pd

        curves = {"error_std": self.error_std, "buy": self.buy, "sell": self.sell}
        saving = self.base_cost - self.cost_with_one
        return pd.DataFrame(
            {"lead": self.hours, **curves, "expected_cost": self.cost_with_one, "saving": saving}
        )

    def summary(self) -> Summary:
        best = self.choices[-1]
        saving = self.base_cost - best.expected_cost
        markets = counted(len(best.leads), "more market")
        if saving <= _NOISE * abs(best.expected_cost):
            headline = f"At these prices, nothing is saved by {markets}."
        else:
            leads = " and ".join(_spelt(best).rsplit(", ", 1))
            when = f"leads of {leads}" if best.leads[1:] else f"a lead of {leads}"
            gain = f"save {figure(saving)}" if math.isfinite(saving) else "keep the limits"
            headline = f"Add {markets} at {when}, to {gain}."
        rows = [("0", "", figure(self.base_cost, digits=5), "")]
        for choice in self.choices:
            cost, size = choice.expected_cost, max(abs(saving), 1e-3 * abs(best.expected_cost))
            figures = figure(cost, digits=5), figure(self.base_cost - cost, size)
            rows.append((str(len(choice.leads)), _spelt(choice), *figures))
        method = f"Candidates: {counted(self.hours.size, 'lead')}"
        if searched := [len(choice.leads) for choice in self.choices if not choice.exhaustive]:
            method += f". For {searched[0]} or more markets, a local search chose among them"
        table = Table(("new markets", "leads", "expected cost", "saving"), rows)
        return Summary(self.model.name, headline, [table], (f"{method}.", *self.notes))


def _spelt(choice: Choice) -> str:
    return ", ".join(map(spell_duration, choice.leads))

"""The best closing times that were found, and the curves that they came from."""

import math
from dataclasses import dataclass
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from rld_opt.arrays import Floats
from rld_opt.files.cells import counted
from rld_opt.model.model import Model
from rld_opt.planning.span import Span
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
    """`choices` are for 1, 2, ... more markets. The arrays have an entry for each lead tried.

    Costs are expected totals over the `horizon_hours`, in the prices' currency.
    """

    model: Model
    base_cost: float
    """With no new market. Infinite if the limits cannot be kept without one."""
    choices: tuple[Choice, ...]
    """For 1, 2, ... more markets: the best `leads`, `model`, `expected_cost` and `exhaustive`."""
    hours: Floats
    """Each lead that was tried."""
    error_std: Floats
    """The forecast error at each of those."""
    buy: Floats
    """NaN where that side is closed."""
    sell: Floats
    """The price of a sale at each."""
    cost_with_one: Floats
    """The expected cost if one market is added at each."""
    market_hours: Floats
    """The leads of the model's own markets."""
    notes: tuple[str, ...] = ()

    @property
    def horizon_hours(self) -> float:
        """The span of time that the money covers."""
        return Span.of(self.model).hours

    @property
    def energy_mwh(self) -> float:
        """Mean net demand over the horizon, with a net supply counted as positive too."""
        return Span.of(self.model).energy_mwh

    def to_dict(self) -> dict[str, Any]:
        span = Span.of(self.model)
        choices = [
            {
                "count": len(choice.leads),
                "leads": [*map(spell_duration, choice.leads)],
                "lead_hours": [lead / HOUR for lead in choice.leads],
                "expected_cost": choice.expected_cost,
                "saving": self.base_cost - choice.expected_cost,
                "saving_per_mwh": span.per_mwh(self.base_cost - choice.expected_cost),
                "exhaustive": choice.exhaustive,
            }
            for choice in self.choices
        ]
        names = "base_cost", "horizon_hours", "energy_mwh", "notes"
        fields = {name: getattr(self, name) for name in names}
        return dict(strict_json(fields | {"choices": choices}))

    def to_frame(self) -> "pd.DataFrame":
        """A row for each lead tried, with the expected cost if one market is added there."""
        import pandas as pd

        curves = {"error_std": self.error_std, "buy": self.buy, "sell": self.sell}
        saving = self.base_cost - self.cost_with_one
        money = {"expected_cost": self.cost_with_one, "saving": saving}
        per_mwh = list(map(Span.of(self.model).per_mwh, saving))
        return pd.DataFrame({"lead": self.hours, **curves, **money, "saving_per_mwh": per_mwh})

    def summary(self) -> Summary:
        best, span = self.choices[-1], Span.of(self.model)
        saving = self.base_cost - best.expected_cost
        markets = counted(len(best.leads), "more market")
        if saving <= _NOISE * abs(best.expected_cost):
            headline = f"At these prices, nothing is saved by {markets}."
        else:
            leads = " and ".join(_spelt(best).rsplit(", ", 1))
            when = f"leads of {leads}" if best.leads[1:] else f"a lead of {leads}"
            gain = f"save {figure(saving)} {span}" if math.isfinite(saving) else "keep the limits"
            if math.isfinite(span.per_mwh(saving)):
                gain += f", or {figure(span.per_mwh(saving), digits=3)} per MWh"
            headline = f"Add {markets} at {when}, to {gain}."
        rows = [("0", "", figure(self.base_cost, digits=5), "", "")]
        for choice in self.choices:
            cost, size = choice.expected_cost, max(abs(saving), 1e-3 * abs(best.expected_cost))
            figures = figure(cost, digits=5), figure(self.base_cost - cost, size)
            per_mwh = figure(span.per_mwh(self.base_cost - cost), span.per_mwh(size), 3)
            rows.append((str(len(choice.leads)), _spelt(choice), *figures, per_mwh))
        method = f"Candidates: {counted(self.hours.size, 'lead')}"
        if searched := [len(choice.leads) for choice in self.choices if not choice.exhaustive]:
            method += f". For {searched[0]} or more markets, a local search chose among them"
        table = Table(("new markets", "leads", "expected cost", "saving", "per MWh"), rows)
        return Summary(self.model.name, headline, [table], (span.note, f"{method}.", *self.notes))


def _spelt(choice: Choice) -> str:
    return ", ".join(map(spell_duration, choice.leads))

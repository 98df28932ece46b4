"""What the reserve study found."""

from dataclasses import dataclass
from datetime import timedelta
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.files.cells import counted
from rld_opt.model.model import Model
from rld_opt.results.result import Result, Summary, Table, figure, percent, strict_json
from rld_opt.values import spell_duration

if TYPE_CHECKING:
    import pandas as pd

POLICIES = ("current_practice", "rld")
SERVICES = ("load_following", "regulation")


@dataclass(frozen=True, repr=False, eq=False)
class Reserves(Result):
    """Load following is the last market's trade. Regulation is what that leaves of demand."""

    policies: ClassVar = POLICIES
    """Their names, in the order of that axis."""
    services: ClassVar = SERVICES
    """Load following and regulation, in the order of that axis."""

    model: Model
    shares: tuple[float, ...]
    """Of renewables in the load's energy."""
    percentiles: tuple[float, ...]
    """Of the needs, in the order of that axis."""
    up: Floats
    """By share, policy, service and percentile: the MW that suffice in that share of periods."""
    down: Floats
    """The same as `up`, for downward needs."""
    cost_per_mwh: Floats
    """By share and policy, per MWh of load."""
    horizon_hours: float
    """The span of time that the costs cover: that of the periods which were used."""
    energy_mwh: float
    """The load in that time."""
    error_std: Floats
    """By share and market, the size of the simulated errors in MW."""
    recorded_share: float
    """The renewables' share of the energy in the history."""
    resolution: timedelta
    """The length of the history's periods."""
    periods: int
    """How many were used."""
    skipped_periods: int
    """How many lacked a value."""
    paths: int
    """The traces of forecast errors that were drawn."""
    notes: tuple[str, ...] = ()

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {
                "share": self.shares[share],
                "policy": POLICIES[policy],
                "percentile": self.percentiles[level],
                **{
                    f"{service}_{direction}": float(needs[share, policy, index, level])
                    for index, service in enumerate(SERVICES)
                    for direction, needs in (("up", self.up), ("down", self.down))
                },
                "cost_per_mwh": float(self.cost_per_mwh[share, policy]),
                "cost": float(self.cost_per_mwh[share, policy] * self.energy_mwh),
            }
            for share, level, policy in np.ndindex(
                len(self.shares), len(self.percentiles), len(POLICIES)
            )
        ]

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self._rows())

    def to_dict(self) -> dict[str, Any]:
        names = ("shares", "error_std", "recorded_share", "periods", "skipped_periods", "paths")
        fields = {name: getattr(self, name) for name in (*names, "horizon_hours", "energy_mwh")}
        more = {"resolution": spell_duration(self.resolution), "notes": self._all_notes()}
        return dict(strict_json({"rows": self._rows(), **fields, **more}))

    def summary(self) -> Summary:
        share, level = np.argmax(self.shares), np.argmax(self.percentiles)
        size = float(max(self.up.max(), self.down.max()))

        def needs(policy: int) -> str:
            up, down = self.up[share, policy, :, level], self.down[share, policy, :, level]
            following, regulation = (
                f"+{figure(more, size, 3)}/-{figure(less, size, 3)} MW"
                for more, less in zip(up, down, strict=True)
            )
            return f"{following} of load following and {regulation} of regulation"

        headline = (
            f"With {percent(self.shares[share])} renewables, at percentile "
            f"{self.percentiles[level]:g}, current practice needs {needs(0)}. "
            f"Risk-limiting dispatch needs {needs(1)}."
        )
        return Summary(self.model.name, headline, self._tables(size), self._all_notes())

    def _tables(self, size: float) -> list[Table]:
        rows = []
        for row in self._rows():
            share, policy, level, *megawatts, _, _ = row.values()
            cells = (figure(value, size, 3) for value in megawatts)
            rows.append((policy.replace("_", " "), percent(share), f"{level:g}", *cells))
        header = ("policy", "share", "percentile", "following up", "down", "regulation up", "down")
        dearest = float(np.abs(self.cost_per_mwh).max())
        costs = [
            (percent(share), *(figure(cost, dearest) for cost in by_policy))
            for share, by_policy in zip(self.shares, self.cost_per_mwh, strict=True)
        ]
        span = f"over {self.horizon_hours:,g} hours and {figure(self.energy_mwh)} MWh"
        return [
            Table(header, rows, "Load following and regulation, in MW"),
            Table(("share", "current practice", "rld"), costs, f"Cost per MWh of load, {span}"),
        ]

    def _all_notes(self) -> list[str]:
        length = spell_duration(self.resolution)
        return [
            f'Load following is the trade in "{self.model.market_names[-1]}", and regulation what '
            f"that leaves. A trace in steps of {length} hides the faster part of regulation.",
            f"Renewables gave {percent(self.recorded_share)} of the recorded energy. "
            f"{counted(self.paths, 'path')} of errors over {counted(self.periods, 'period')}; "
            f"{self.skipped_periods:,} skipped, in blocks that lack a value.",
            *self.notes,
        ]

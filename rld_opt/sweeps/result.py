"""The result of a sweep: a row for each point of its grid."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.errors import InputError, suggest
from rld_opt.files.cells import counted
from rld_opt.model.model import Model
from rld_opt.results.result import Result, Summary, Table, figure, percent, strict_json
from rld_opt.sweeps.grid import Value
from rld_opt.sweeps.keys import SWITCHES

if TYPE_CHECKING:
    import pandas as pd

_SHOWN_ROWS = 40
_SHOWN_FAILURES = 5


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Result):
    """A solve or a backtest at every combination of the values in `vary`."""

    model: Model
    vary: Mapping[str, tuple[Value, ...]]
    """The values that were tried, by key."""
    rows: list[dict[str, Any]]
    """The last key runs fastest. A point that failed has its reason in `error`, and NaN figures.

    In a backtest, `expected_cost` is what risk-limiting dispatch cost over the test periods.
    `first_trade` is a list of MW by block of the first market. In a backtest it has one entry, the
    mean over the test.
    """
    is_backtest: bool = False
    """Whether the points are backtests."""
    notes: tuple[str, ...] = ()
    _invalid: bool = False
    """Whether a point failed because its model could not be used, not for want of an optimum."""

    @property
    def policies(self) -> tuple[str, ...]:
        """Those of a backtest, each with columns such as `policies.NAME.cost`."""
        names = (name.split(".")[1] for name in self.rows[0] if name.startswith("policies."))
        return tuple(dict.fromkeys(names))

    @property
    def failed(self) -> int:
        """How many points have no figures."""
        return sum(row["error"] is not None for row in self.rows)

    def grid(self, column: str = "expected_cost") -> Floats:
        """One figure of every point, with an axis for each key.

        `first_trade` has one more axis where the first market has several blocks.
        """
        figures = [name for name in self.rows[0] if name not in (*self.vary, "error")]
        if column not in figures:
            raise InputError(f'a sweep has no figure "{column}". {suggest(column, figures)}')
        shape = [len(values) for values in self.vary.values()]
        if column != "first_trade":
            return np.array([row[column] for row in self.rows], float).reshape(shape)
        by_block = zip_longest(*(row[column] or [None] for row in self.rows))
        trades = np.array(list(by_block), float).T.reshape(*shape, -1)
        return trades if trades.shape[-1] > 1 else trades[..., 0]

    def to_frame(self) -> "pd.DataFrame":
        """A row per point. `first_trade` is a number where the first market has one block."""
        import pandas as pd

        frame, trades = pd.DataFrame(self.rows), self.grid("first_trade")
        return frame if trades.ndim > len(self.vary) else frame.assign(first_trade=trades.ravel())

    def to_dict(self) -> dict[str, Any]:
        rows = [self._nested(row) for row in self.rows]
        return dict(strict_json({"rows": rows, "failed": self.failed, "notes": self.notes}))

    def _nested(self, row: Mapping[str, Any]) -> dict[str, Any]:
        """With `policies` as in a backtest's JSON, and an unlimited value as "inf"."""
        fields: dict[str, Any] = {}
        for name, value in row.items():
            if name.startswith("policies."):
                _, policy, measure = name.split(".")
                fields.setdefault("policies", {}).setdefault(policy, {})[measure] = value
            else:
                fields[name] = "inf" if value == math.inf else value
        return fields | {name: row[name] == "true" for name in SWITCHES if name in row}

    def summary(self) -> Summary:
        notes = [*self._failures(), *self.notes]
        return Summary(self.model.name, self._headline(), [self._table()], notes)

    def _failures(self) -> Iterator[str]:
        by_reason: dict[str, list[Mapping[str, Any]]] = {}
        for row in self.rows:
            if row["error"] is not None:
                by_reason.setdefault(row["error"], []).append(row)
        groups = list(by_reason.items())
        for reason, (first, *alike) in groups[:_SHOWN_FAILURES]:
            others = f" and {counted(len(alike), 'other point')}" if alike else ""
            yield f"Failed at {self._label(first)}{others}: {reason}"
        if more := sum(len(rows) for _, rows in groups[_SHOWN_FAILURES:]):
            yield f"{more:,} more failed. The rows give each reason."

    def _label(self, row: Mapping[str, Any]) -> str:
        return ", ".join(f"{key}={_spelt(row[key])}" for key in self.vary)

    def _headline(self) -> str:
        solved = [row for row in self.rows if row["error"] is None]
        if not solved:
            return f"None of {counted(len(self.rows), 'point')} could be computed."
        low, high = (pick(solved, key=lambda row: row["expected_cost"]) for pick in (min, max))
        least, most = (figure(row["expected_cost"], digits=5) for row in (low, high))
        cost = "backtested cost" if self.is_backtest else "expected cost"
        span = f"runs from {least} at {self._label(low)} to {most} at {self._label(high)}"
        failed = f" Besides, {self.failed:,} failed." if self.failed else ""
        return (
            f"Over {counted(len(solved), 'point')}, the {cost} "
            f"{f'is {least}' if least == most else span}.{failed}"
        )

    def _table(self) -> Table:
        columns = self._columns()
        sizes = [np.abs(values[np.isfinite(values)]).max(initial=0) for values in columns.values()]
        rows = []
        for index, row in enumerate(self.rows[:_SHOWN_ROWS]):
            cells = [
                percent(values[index]) if name == "lolp" else figure(values[index], size, 5)
                for (name, values), size in zip(columns.items(), sizes, strict=True)
            ]
            failed = ["failed", *[""] * (len(columns) - 1)]
            rows.append(
                [*(_spelt(row[key]) for key in self.vary), *(failed if row["error"] else cells)]
            )
        cut = len(rows) < len(self.rows)
        title = f"The first {len(rows)} of {len(self.rows):,} points" if cut else ""
        return Table([*self.vary, *columns], rows, title)

    def _columns(self) -> dict[str, Floats]:
        cost = self.grid().ravel()
        columns = {"cost" if self.is_backtest else "expected cost": cost}
        if "oracle" in self.policies:
            columns["above oracle"] = cost - self.grid("policies.oracle.cost").ravel()
        if "objective" in self.rows[0]:
            columns["objective"] = self.grid("objective").ravel()
        trades = np.ma.masked_invalid(self.grid("first_trade").reshape(cost.size, -1))
        mean = "mean " * (self.is_backtest or trades.shape[1] > 1)
        columns[f"{mean}first trade MW"] = trades.mean(axis=1).filled(np.nan)
        risks = {"lolp": "lolp", "shortfall MWh": "shortfall_mwh"}
        return columns | {name: self.grid(column).ravel() for name, column in risks.items()}


def _spelt(value: Value) -> str:
    return value if isinstance(value, str) else f"{value:.12g}"

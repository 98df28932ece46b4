"""What every result can do: print, hand out a frame or JSON fields, and draw itself."""

import html
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Table:
    """Cells that are ready to show. The first column names the row; the others align right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""

    def as_text(self) -> str:
        lines = [[printable(cell) for cell in line] for line in (self.header, *self.rows) if line]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        laid_out = [
            "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
            for line in lines
        ]
        return "\n".join(filter(None, [printable(self.title), *laid_out]))

    def as_html(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        caption = f"<caption>{html.escape(self.title)}</caption>" if self.title else ""
        head = f"<thead>{row('th', self.header)}</thead>" if self.header else ""
        body = "".join(row("td", cells) for cells in self.rows)
        return f"<table>{caption}{head}<tbody>{body}</tbody></table>"


@dataclass(frozen=True)
class Summary:
    """A result at a glance: the answer in a sentence, tables, and what to bear in mind."""

    title: str
    headline: str
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()


class Result(ABC):
    """The base of all results. A dataclass that derives from it sets `repr=False`."""

    @abstractmethod
    def summary(self) -> Summary:
        """What a person should read."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The fields that `--json` prints."""

    @abstractmethod
    def to_frame(self) -> "pd.DataFrame":
        """The detailed rows that `--out` writes."""

    def plot(self) -> "Figure":
        """The result as a Matplotlib figure."""
        from rld_opt.report.plots import plot

        return plot(self)

    def __repr__(self) -> str:
        summary = self.summary()
        parts = [
            "\n".join(filter(None, map(printable, [summary.title, summary.headline]))),
            *(table.as_text() for table in summary.tables),
            "\n".join(map(printable, summary.notes)),
        ]
        return "\n\n".join(filter(None, parts))

    def _repr_html_(self) -> str:
        summary = self.summary()
        return "".join(
            [
                f"<p><b>{html.escape(summary.title)}</b><br>{html.escape(summary.headline)}</p>",
                *(table.as_html() for table in summary.tables),
                *(f"<p><small>{html.escape(note)}</small></p>" for note in summary.notes),
            ]
        )


def printable(text: str) -> str:
    """`text` without control characters, with which a name could drive the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def figure(value: float, scale: float | None = None, digits: int = 4) -> str:
    """`value` with thousands marked, rounded so that `scale` keeps `digits` significant digits.

    Give a column its largest value as `scale`, and its decimal points line up.
    """
    if not math.isfinite(value):
        return "-"
    size = abs(value if scale is None else scale)
    decimals = digits - 1 - math.floor(math.log10(size)) if 0 < size < math.inf else 0
    return f"{value:z,.{max(decimals, 0)}f}" if decimals < 12 else f"{value:z.{digits - 1}e}"


def percent(share: float, digits: int = 3) -> str:
    """A fraction as a percentage."""
    return f"{100 * share:z.{digits}g}%" if abs(share) < 1 else f"{100 * share:,.0f}%"


def strict_json(value: Any) -> Any:
    """`value` in JSON's own types, with `None` for NaN and the infinities."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): strict_json(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(entry) for entry in value]
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None
    return value

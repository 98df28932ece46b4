"""Panels, and their arrangement in a figure."""

import io
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import Collection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation

from rld_opt.report.scales import Numbers
from rld_opt.report.style import fonts_for, shortened, styled, text_width

WIDTH, HEIGHT = 4.8, 3.2
"""Of a panel without its title and legend, in inches. At this width a phone can show the text."""
_LINE = 0.2
_BELOW_LABEL = 0.48
_LETTERS_ACROSS = 50
_UNLABELLED = re.compile(r"|_child\d+|_nolegend_")


@dataclass(frozen=True)
class Panel:
    """One chart. Whatever `draw` gives a label goes in its legend."""

    title: str
    caption: str
    """How to read it, for the page."""
    draw: Callable[[Axes], None]


class Picture(Figure):
    """A figure that keeps its style whenever it is drawn, and shows in a notebook as it is."""

    def draw(self, renderer: RendererBase) -> None:
        with styled():
            super().draw(renderer)

    def get_tightbbox(self, *args: Any, **kwargs: Any) -> Any:
        with styled():
            return super().get_tightbbox(*args, **kwargs)

    def show(self, warn: bool = True) -> None:
        """Open the figure in a window."""
        from matplotlib import pyplot

        pyplot.figure(self)
        pyplot.show()

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def compose(panels: Sequence[Panel], title: str = "", *, titled: bool = True) -> Figure:
    """The panels in a grid, under `title`."""
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    with styled():
        figure = Picture(layout="constrained")
        grid = figure.add_gridspec(rows, columns, wspace=0.06, hspace=0.05)
        lines = [0] * rows
        for index, panel in enumerate(panels):
            axes = figure.add_subplot(grid[index])
            axes.xaxis.set_major_formatter(Numbers())
            axes.yaxis.set_major_formatter(Numbers())
            axes.locator_params(nbins=6, steps=[1, 2, 2.5, 5, 10])
            panel.draw(axes)
            if titled:
                axes.set_title(panel.title)
            lines[index // columns] = max(lines[index // columns], _legend(axes))
        if title:
            figure.suptitle(shortened(title, 44 * columns), x=0.008, ha="left", size=12.5)
        extra = sum(lines) + 1.5 * rows * titled + 1.5 * bool(title)
        figure.set_size_inches(WIDTH * columns, HEIGHT * rows + _LINE * extra)
        for text in figure.findobj(Text):
            if not text.get_text().isascii():
                text.set_fontfamily(fonts_for(text.get_text()))
    return figure


def _legend(axes: Axes) -> int:
    """Put the legend under the axes, and return its number of lines."""
    # Matplotlib would leave out a user's name that starts with an underscore, as its own do.
    marks = [mark for mark in axes.get_children() if isinstance(mark, Line2D | Collection)]
    entries = [mark for mark in marks if not _UNLABELLED.fullmatch(str(mark.get_label()))]
    if not entries:
        return 0
    widths = [text_width(str(mark.get_label())) for mark in entries]
    columns = next((count for count in (4, 3, 2) if _fits(widths, count)), 1)
    lines = math.ceil(len(entries) / columns)
    if _fits(widths, fewer := math.ceil(len(entries) / lines)):
        columns = fewer
    below = ScaledTranslation(0, -_BELOW_LABEL, axes.figure.dpi_scale_trans)
    # A legend that is wider than the axes takes the room under the tick labels too.
    ticks = max((text_width(tick.get_text()) for tick in axes.get_yticklabels()), default=0)
    wide = _across(widths, columns) > _LETTERS_ACROSS - ticks
    legend = axes.legend(
        entries,
        [""] * len(entries),
        ncols=columns,
        loc="upper right" if wide else "upper center",
        bbox_to_anchor=(1 if wide else 0.5, 0),
        bbox_transform=axes.transAxes + below,
        borderaxespad=0,
        borderpad=0.2,
    )
    for text, mark in zip(legend.get_texts(), entries, strict=True):
        text.set_text(mark.get_label())
    return lines


def _across(widths: list[int], columns: int) -> int:
    """The width in letters of labels of these `widths`, which Matplotlib sets column by column."""
    short, long = divmod(len(widths), columns)
    edges = [short * column + min(column, long) for column in range(columns + 1)]
    return sum(max(widths[edges[k] : edges[k + 1]], default=-5) + 5 for k in range(columns))


def _fits(widths: list[int], columns: int) -> bool:
    return _across(widths, columns) <= _LETTERS_ACROSS + 4

"""Results and progress in a terminal. No number is ever cut, and names stay plain text."""

import io
import os
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from rld_opt.results.result import Summary, Table, printable

_UNLIMITED = 1_000_000
_GAP = 3
"""Between two columns."""
_MOST_HEADER_LINES, _MOST_WORDS_A_LINE = 3, 8
_LEAST_PROSE = 24
"""Phrases in a narrower column would be harder to read than a second table."""
_HEADER_RULE = box.Box("    \n    \n -- \n" + "    \n" * 5, ascii=True)
"""A line under the header and no other, in letters that every terminal has."""


def render(summary: Summary, stream: TextIO) -> str:
    """`summary` in the width, the letters and the styles that `stream` can show.

    Only a terminal has a width, or a pipe for which COLUMNS is set.
    """
    limited = stream.isatty() or "COLUMNS" in os.environ
    width = shutil.get_terminal_size().columns if limited else _UNLIMITED
    terminal, page = Console(file=stream), io.StringIO()
    styled = terminal.color_system and not terminal.legacy_windows
    # Rich cuts whatever exceeds its own width, so it is given none, and the fitting is done here.
    console = Console(
        file=page, width=_UNLIMITED, height=1, color_system="standard" if styled else None
    )
    encoding = terminal.encoding

    def plain(text: str) -> str:
        return printable(text).encode(encoding, "backslashreplace").decode(encoding)

    def prose(text: str, style: str = "") -> list[Text]:
        lines = textwrap.wrap(plain(text), width, break_long_words=False, break_on_hyphens=False)
        return [Text(line, style) for line in lines]

    paragraphs: list[Sequence[Text | RichTable]] = [
        prose(summary.title, "bold") + prose(summary.headline)
    ]
    for table in summary.tables:
        title = prose(table.title, "italic")
        for part in _parts(table, plain, width):
            paragraphs.append([*title, part])
            title = []
    paragraphs.append([line for note in summary.notes for line in prose(note)])

    for count, paragraph in enumerate(filter(None, paragraphs)):
        console.line(min(count, 1))
        for piece in paragraph:
            console.print(piece)
    return "".join(f"{line.rstrip()}\n" for line in page.getvalue().splitlines())


def _parts(table: Table, plain: Callable[[str], str], width: int) -> Iterator[RichTable]:
    """The table in `width`: with headers and phrases on several lines, or its columns in turns."""
    if not table.rows:
        return
    columns = [list(map(plain, column)) for column in zip(*table.rows, strict=True)]
    headers = [plain(header) for header in table.header] or [""] * len(columns)
    widths = _widths(headers, columns, width)
    for turn in _turns(widths, width):
        part = RichTable(
            box=_HEADER_RULE, show_header=bool(table.header), show_edge=False, pad_edge=False
        )
        for at in turn:
            left = at == 0 or _is_prose(columns[at])
            part.add_column(
                Text(headers[at]), justify="left" if left else "right", width=widths[at]
            )
        for cells in zip(*(columns[at] for at in turn), strict=True):
            part.add_row(*map(Text, cells))
        yield part


def _widths(headers: Sequence[str], columns: Sequence[Sequence[str]], width: int) -> list[int]:
    """Those that fit with the fewest lines of header, and else by wrapping a column of phrases."""
    room = width - _GAP * (len(columns) - 1)
    for lines in range(1, _MOST_HEADER_LINES + 1):
        widths = [
            max(_narrowest(header, lines), *map(cell_len, cells))
            for header, cells in zip(headers, columns, strict=True)
        ]
        if sum(widths) <= room:
            return widths
    widest = widths.index(max(widths))
    left = room - sum(widths) + widths[widest]
    words = " ".join([headers[widest], *columns[widest]]).split()
    if _is_prose(columns[widest]) and left >= max(_LEAST_PROSE, *map(cell_len, words)):
        widths[widest] = left
    return widths


def _narrowest(text: str, lines: int) -> int:
    """The least width in which `text` takes so many lines, with its words whole."""
    if lines == 1 or len(words := text.split(" ")) == 1:
        return cell_len(text)
    return min(
        max(cell_len(" ".join(words[:count])), _narrowest(" ".join(words[count:]), lines - 1))
        for count in range(1, min(len(words), _MOST_WORDS_A_LINE))
    )


def _turns(widths: Sequence[int], width: int) -> Iterator[list[int]]:
    """Groups of columns that fit side by side. Each has the first, and at least one more."""
    turn, used = [0], widths[0]
    for at, own in enumerate(widths[1:], 1):
        if len(turn) > 1 and used + _GAP + own > width:
            yield turn
            turn, used = [0], widths[0]
        turn.append(at)
        used += _GAP + own
    yield turn


def _is_prose(cells: Sequence[str]) -> bool:
    """Whether a column holds phrases, which read best from the left, and no figures."""
    return all(cell[:1].isalpha() for cell in cells if cell) and any(" " in cell for cell in cells)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None] | None]:
    """A function of the work done and its total that draws a bar, if someone watches stderr."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.progress import Progress

    console = Console(file=sys.stderr)
    with Progress(console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)

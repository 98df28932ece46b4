"""How every picture looks: colours, type, and numbers and users' names as text."""

import threading
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import cycle, islice
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import colormaps, font_manager
from matplotlib.colors import to_hex, to_rgb
from matplotlib.ft2font import FT2Font

from rld_opt.results.result import printable

BLUE, ORANGE, GREEN, PINK, SKY, RED = PALETTE = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
)
"""From Okabe and Ito, whose colours stay apart in every common kind of colour blindness."""
INK, GREY, PALE = "#1f2429", "#6b737c", "#e4e7ea"
FONT = "DejaVu Sans"
"""Matplotlib ships it, so a picture is the same on every machine."""

_SETTINGS: dict[str, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.labelcolor": INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlepad": 9,
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "font.family": [FONT, "sans-serif"],
    "font.size": 10,
    "grid.color": PALE,
    "grid.linewidth": 0.6,
    "hatch.linewidth": 0.9,
    "legend.columnspacing": 1.2,
    "legend.frameon": False,
    "legend.handlelength": 1.5,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.35,
    "lines.linewidth": 1.8,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "rld_opt",
    "text.color": INK,
    "text.parse_math": False,
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.color": GREY,
    "ytick.labelcolor": INK,
}
_MOST_LABELS = 11
_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def styled() -> Iterator[None]:
    """Our settings in place of the user's, which come back afterwards."""
    # Matplotlib's settings are global, so two threads would restore each other's.
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        with matplotlib.style.context(["default", _SETTINGS]):
            yield


def colours(count: int) -> list[str]:
    """A colour for each of `count` things in order, such as the markets."""
    if count <= len(PALETTE):
        return list(PALETTE[:count])
    return [to_hex(colormaps["viridis"](share)) for share in np.linspace(0, 0.92, count)]


def tint(colour: str) -> str:
    """A lighter shade for an area, on which a dark line stands out."""
    red, green, blue = (0.3 + 0.7 * part for part in to_rgb(colour))
    return to_hex((red, green, blue))


def dashes(count: int) -> list[Any]:
    """Line styles that tell lines apart where they coincide, or are printed in grey."""
    patterns = [(), (5, 1.5), (1.2, 1.2), (5, 1.5, 1, 1.5), (2.5, 1)]
    return [(0, pattern) if pattern else "-" for pattern in islice(cycle(patterns), count)]


def text_width(text: str) -> int:
    """Roughly, in small Latin letters."""
    doubled = sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)
    broad = sum(letter.isupper() + (letter in "MW") for letter in text)
    return len(text) + doubled + broad // 3


def shortened(name: str, width: int = 20) -> str:
    """`name` on one line, with its middle cut out if it is too long: names differ at their ends."""
    name = printable(name)
    if text_width(name) <= width:
        return name
    kept = (width - 1) * len(name) // text_width(name)
    return f"{name[: kept - kept // 2]}…{name[len(name) - kept // 2 :]}"


def labels(names: Sequence[str], width: int = 20) -> list[str]:
    """Shortened names, which are numbered if two would read alike."""
    short = [shortened(name, width) for name in names]
    if len(set(short)) == len(set(names)):
        return short
    return [f"{count}. {shortened(name, width - 3)}" for count, name in enumerate(names, 1)]


def legend_entries(names: Sequence[str]) -> list[tuple[str, str]]:
    """The label and the colour of each market. Of very many, some stand for their neighbours."""
    named = np.linspace(0, len(names) - 1, min(len(names), _MOST_LABELS)).round()
    shown = [label if index in named else "" for index, label in enumerate(labels(names))]
    return list(zip(shown, colours(len(names)), strict=True))


def fonts_for(text: str) -> list[str]:
    """Font families that between them have the letters of `text`, as far as any installed do."""
    found = {_font_with(letter) for letter in set(text) if not letter.isascii()}
    return [FONT, *sorted(found - {FONT}), "sans-serif"]


@cache
def _font_with(letter: str) -> str:
    installed = sorted(font_manager.fontManager.ttflist, key=lambda font: font.name != FONT)
    for font in installed:
        plain = font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name
        if plain and ord(letter) in _letters_of(font.fname):
            return font.name
    return FONT


@cache
def _letters_of(file: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(file).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()

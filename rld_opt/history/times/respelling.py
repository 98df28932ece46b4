"""Times that only a whole column, or the user's pattern, explains, put into a usual spelling."""

import re
from datetime import datetime
from functools import reduce
from itertools import combinations

import numpy as np

from rld_opt.files.cells import TEXT, Distinct, Texts, distinct, mostly
from rld_opt.history.spellings import DATE_PARTS, words
from rld_opt.history.stamps import midnights

Named = tuple[str, Texts]
"""A column's heading and its cells."""

_DOTTED = re.compile(r"(\d\d?)(?:[.,](\d\d?))?")
_EXPONENT = re.compile(r"\d(?:\.\d+)?[eE]\+?0\d?")
_SHORT_DATE = re.compile(r"(\d\d)([-/.])(\d\d)\2(\d\d)(?!\d)")
_MIDNIGHT = re.compile(r"(?<![\d:.])24(?=[:.hu]00)")
_GLANCE = 100


def by_pattern(columns: list[Named], pattern: str) -> list[Named] | None:
    """The columns, with those that a `strptime` pattern fits as one in ISO form. None if none does.

    The pattern may cover several columns in a row, with a space between them.
    """
    spans = combinations(range(len(columns) + 1), 2)
    for start, end in sorted(spans, key=lambda span: span[0] - span[1]):
        names, texts = zip(*columns[start:end], strict=True)
        joined = reduce(lambda left, right: left + " " + right, texts)
        if any(_parsed(cell, pattern) for cell in _some(joined)):
            cells, codes = distinct(joined)
            iso = np.array([one and (_parsed(one, pattern) or "?") for one in cells], TEXT)[codes]
            return [*columns[:start], (" ".join(names), iso), *columns[end:]]
    return None


def _parsed(cell: str, pattern: str) -> str | None:
    letters = ""
    if pattern.endswith(" %Z"):
        (cell, _, letters), pattern = cell.rpartition(" "), pattern.removesuffix(" %Z")
    # `strptime` knows no hour 24.
    as_midnight = [_MIDNIGHT.sub("00", cell), re.sub("24$", "00", cell)]
    for text in [cell, *as_midnight]:
        try:
            time = datetime.strptime(text, pattern)
        except ValueError:
            continue
        hour = time.hour if text == cell else time.hour + 24
        date = f"{time:%Y-%m-%d} " if re.search("%[YyG]", pattern) else ""
        clock = f"{hour:02}:{time:%M:%S%z}" if re.search("%[HIz]", pattern) else ""
        return f"{date}{clock} {letters}".strip()
    return None


def one_date(columns: list[Named]) -> list[Named]:
    """The columns, with a year, a month and a day that stand apart as one date."""
    if len(columns) < 3 or not re.fullmatch(r"\d{1,4}", typical(columns[0][1])):
        return columns
    parts = columns[:3]
    for order, part in (((2, 1, 0), "day"), ((2, 0, 1), "month")):
        if re.fullmatch(DATE_PARTS[part], words(columns[0][0])):
            parts = [columns[at] for at in order]
    one, two, three = (texts for _, texts in parts)
    return [(columns[2][0], one + "/" + two + "/" + three), *columns[3:]]


def whole_numbers(column: Distinct) -> Distinct:
    """The column with 1.4E+01, as a spreadsheet may save an hour, as 14."""
    cells, codes = column
    return [f"{float(cell):g}" if _EXPONENT.fullmatch(cell) else cell for cell in cells], codes


def dotted_clock(column: Distinct) -> Texts | None:
    """A column such as 0.45 or 13,75 as 0:45 or 13:45. None for numbers or shares of a day."""
    cells, codes = column
    matches = list(map(_DOTTED.fullmatch, cells))
    if not any(matches) or not mostly(np.array(list(map(bool, matches))), column):
        return None
    parts = {one[0]: (int(one[1]), int((one[2] or "").ljust(2, "0"))) for one in matches if one}
    hundredths, latest = {part for _, part in parts.values()}, max(parts.values())
    past_one_day = latest > (1, 4)
    if hundredths == {0}:
        is_clock, minutes = any(re.fullmatch(r"0\d?[.,]00", cell) for cell in parts), 1.0
    elif hundredths <= {0, 25, 50, 75}:
        is_clock, minutes = past_one_day, 0.6
    else:
        is_clock, minutes = past_one_day or all(part % 5 == 0 for part in hundredths), 1.0
    if not is_clock or latest >= (26, 0):
        return None
    clocks = {cell: f"{hour}:{part * minutes:02.0f}" for cell, (hour, part) in parts.items()}
    return np.array([clocks.get(cell, cell) for cell in cells], TEXT)[codes]


def year_first(texts: Texts, notes: list[str]) -> Texts:
    """Dates such as 23/05/15 with their year in full, if they lie closest together so."""
    if not any(map(_SHORT_DATE.match, _some(texts))):
        return texts
    cells, codes = distinct(texts.astype("U9").astype(TEXT))
    matches = list(map(_SHORT_DATE.match, cells))
    one, two, three = np.array([match.group(1, 3, 4) for match in matches if match], float).T
    orders = [(one, two, three), (three, two, one), (three, one, two)]
    first, *others = (np.ptp(midnights(2000 + year, *rest)) for year, *rest in orders)
    closest = min((span for span in others if not np.isnan(span)), default=np.inf)
    if first == closest:
        notes.append("dates read with the year last. If it comes first, set time_format")
    if not first < closest:
        return texts
    notes.append("dates read with the year first, as the days then run on (see time_format)")
    return np.where(np.array(list(map(bool, matches)))[codes], "20" + texts, texts)


def _some(texts: Texts) -> list[str]:
    """Cells from all over a column."""
    return list(texts[:: len(texts) // _GLANCE + 1].tolist())


def typical(texts: Texts) -> str:
    """A cell of the commonest kind, which no title or footer is."""
    cells = sorted(filter(None, _some(texts))) or [""]
    return cells[len(cells) // 2]

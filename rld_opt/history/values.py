"""Numbers that may not mean what they say: placeholders, unpublished zeros and other units."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.files.cells import counted, distinct
from rld_opt.files.table import Table
from rld_opt.files.units import holds_units, unit_in
from rld_opt.history.intervals import Intervals
from rld_opt.history.stamps import HOUR, spell_time
from rld_opt.model.history import History, Series
from rld_opt.model.sources import Source, as_tuple

_NINES = [float("9" * digits + end) for digits in range(3, 9) for end in ("", ".9", ".99")]
_PLACEHOLDERS = [-32768, 65535, *(-nines for nines in _NINES), *(n for n in _NINES if n > 1000)]
_RUN = 3
"""So many zeros in a row are no chance."""


def read_values(table: Table, name: str, source: Source, notes: list[str]) -> Floats:
    """A column's numbers. A placeholder such as -9999, far from all the others, is missing.

    One that could be real is only warned of: a price may stand at its floor. So is any, once the
    key `missing` is given, and none if that is an empty list.
    """
    values = table.numbers(name, decimal=source.decimal, missing=as_tuple(source.missing))
    suspect = np.isin(values, _PLACEHOLDERS)
    if source.missing == () or not suspect.any():
        return values
    others = values[~suspect & ~np.isnan(values)]
    for mark in np.unique(values[suspect]) if others.size else ():
        if np.abs(others - mark).min() < abs(mark) / 2:
            continue
        where = f'"{name}" is {mark:.10g} in {counted(np.sum(values == mark), "row")}'
        if mark < 0 and source.missing is None and not isinstance(source, Series):
            values[values == mark] = np.nan
            notes.append(f"Warning: {where}, which is read as missing. If real, set missing = []")
        else:
            notes.append(f"Warning: {where}. If that marks no value, set missing = {mark:.10g}")
    return values


def without_unpublished(
    name: str, column: Intervals, source: Source, notes: list[str]
) -> Intervals:
    """The column without zeros at its end that stand for values not yet published.

    Only a load that never comes near zero is sure not to fall to it. Others are warned of.
    """
    zero = column.value == 0
    edges = np.flatnonzero(np.diff(zero, prepend=False, append=False)).reshape(-1, 2)
    others = column.value[~zero & ~np.isnan(column.value)]
    if not edges.size or others.size < _RUN or source.missing == ():
        return column
    runs = np.diff(edges).ravel()
    start, end = edges[np.argmax(runs)]
    stays_clear = others.min() > np.median(others) / 4 > 0
    # Solar output is zero each night, so a run counts only if it is much the longest.
    stands_out = runs.max() > 2 * np.sort([0, *runs])[-2]
    at_end = end == len(zero)
    is_load = isinstance(source, History) and source.kind == "load"
    what = f'"{name}" is zero in {counted(end - start, "row")}'
    what += f" from {spell_time(column.start[start])} UTC"
    if at_end and stays_clear and is_load and len(runs) == 1 and runs[0] > 1:
        notes.append(
            f"Warning: {what} to the end. These zeros are left out, as values not yet published. "
            "If they are real, set missing = []"
        )
        return replace(column, value=np.where(zero, np.nan, column.value))
    is_unusual = (stands_out and (at_end or stays_clear)) or (stays_clear and is_load)
    if runs.max() >= _RUN and is_unusual:
        notes.append(f"Warning: {what}. If zeros mark values not yet published, set missing = 0")
    return column


def warnings_about_units(
    table: Table, columns: Mapping[str, Intervals], source: Source
) -> list[str]:
    """A warning of the first heading, or column of units, that names another unit than is read."""
    warnings: list[str | None] = []
    beside = [name for name in table.columns if holds_units(name)]
    stated = [f" in {unit}" for name in beside for unit in distinct(table.text(name))[0][:9]]
    for (name, column), unit in product(columns.items(), ["", *filter(unit_in, stated)]):
        heading = table.heading(name) + unit
        if isinstance(source, History) and source.unit is None and source.scale == 1:
            warnings.append(
                warning_about_power(heading, hourly=bool((column.length == HOUR).all()))
            )
        elif isinstance(source, Series) and source.scale == 1 and unit_in(heading) in ("kWh", "kW"):
            warnings.append(
                f'Warning: "{heading}" is read as a price per MWh. If it is per kWh, set scale = '
                "1000, or scale = 10 for cents"
            )
    return list(filter(None, warnings))[:1]


def warning_about_power(heading: str, *, hourly: bool) -> str | None:
    """A warning if the heading names a unit under which the values would not be MW."""
    unit = unit_in(heading) or "MW"
    if unit == "MW" or (unit == "MWh" and hourly):
        return None
    # Japan and China count in tens of thousands.
    scale = " and scale = 10000" if "万" in heading else ""
    return f'Warning: "{heading}" is read as MW. If it is not, set unit = "{unit}"{scale}'

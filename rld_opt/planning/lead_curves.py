"""Forecast error and prices against lead time, from a table or from a model's own markets."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.errors import InputError, located, suggest
from rld_opt.files.cells import fold
from rld_opt.files.numbers import is_total
from rld_opt.files.table import read_table
from rld_opt.model.market import Offer
from rld_opt.model.model import Model
from rld_opt.planning.accuracy import errors_left
from rld_opt.values import HOUR, duration, is_list, non_negative, number

COLUMNS = ("error_std", "buy", "sell")


@dataclass(frozen=True, eq=False)
class LeadCurve:
    """Straight lines between values at rising leads. Beyond its ends, it has none."""

    hours: Floats
    values: Floats

    @classmethod
    def through(cls, hours: Floats, values: Floats) -> "LeadCurve":
        """Through the points that have both a lead and a value."""
        known = ~np.isnan(hours) & ~np.isnan(values)
        leads, first = np.unique(hours[known], return_index=True)
        return cls(leads, values[known][first])

    def at(self, hours: Floats) -> Floats:
        """NaN beyond the ends."""
        if not self.hours.size:
            return np.full(hours.shape, np.nan)
        return np.asarray(np.interp(hours, self.hours, self.values, np.nan, np.nan))


def lead_curves(model: Model, source: Any) -> tuple[dict[str, LeadCurve], tuple[str, ...]]:
    """A curve for each of `COLUMNS`, and notes. What `source` lacks joins the model's markets."""
    own = {
        "error_std": errors_left(model),
        "buy": np.array([_flat_price(market.buy) for market in model.markets]),
        "sell": np.array([_flat_price(market.sell) for market in model.markets]),
    }
    hours = np.array([np.nan if one.lead is None else one.lead / HOUR for one in model.markets])
    curves = {name: LeadCurve.through(hours, values) for name, values in own.items()}
    if isinstance(source, str | os.PathLike):
        given, notes = _from_file(source)
    else:
        with located("curves"):
            given, notes = {} if source is None else _from_arrays(source), ()
    if "buy" in given or "sell" in given:
        closed = LeadCurve(np.empty(0), np.empty(0))
        curves |= {"buy": closed, "sell": closed}
    else:
        notes += ("Prices run straight between those of the model's markets.",)
    if "error_std" not in given:
        notes += ("The error runs straight between those at the model's markets.",)
    return curves | given, notes


def lead_hours(value: Any) -> float:
    """From a duration such as "15min", or a bare number of hours."""
    if isinstance(value, np.timedelta64):
        value = value.astype("timedelta64[us]").item()
    try:
        hours = float(value)
    except (TypeError, ValueError):
        hours = duration(value) / HOUR
    # Whole seconds, so that 0.1667 and "10min" are the same lead.
    return round(non_negative(hours) * 3600) / 3600


def _flat_price(offer: Offer | None) -> float:
    if offer is None or offer.price is None:
        return np.nan
    return float(np.mean(offer.price) + np.mean(offer.plus))


def _from_file(path: str | os.PathLike[str]) -> tuple[dict[str, LeadCurve], tuple[str, ...]]:
    table = read_table(path, columns=["lead"])
    keys = list(filter(table.has, COLUMNS))
    table = table.with_numbers(["lead", *keys])
    totals = np.array([is_total(lead) for lead in table.text("lead")], bool)
    table = table.take(~totals, "totals")
    for key in keys:
        if (shares := np.strings.endswith(table.text(key), "%")).any():
            reason = "this is a share. Give errors in MW, prices per MWh."
            raise table.fault(np.argmax(shares), key, reason)
    columns = {key: table.numbers(key) for key in keys}
    notes = [f"{table.name}: {note}." for note in table.notes] + [
        f'Warning: "{header}" in {table.name} is not used. Name a curve {" or ".join(COLUMNS)}.'
        for header in table.columns
        if header and fold(header) not in map(fold, ("lead", *COLUMNS))
    ]
    leads = {
        table.place(row): lead.replace(",", ".") for row, lead in enumerate(table.text("lead"))
    }
    with located(table.name):
        return _curves(leads, columns), tuple(notes)


def _curves(leads: Mapping[str, Any], columns: Mapping[str, Floats]) -> dict[str, LeadCurve]:
    """`leads` go by their places, for messages."""
    if not columns:
        raise InputError(f"there is no curve. Add a column {', '.join(COLUMNS)}.")
    hours = np.empty(len(leads))
    for row, (place, lead) in enumerate(leads.items()):
        with located(f"{place}, lead"):
            hours[row] = lead_hours(lead)
    for key, values in columns.items():
        with located(key):
            _check_curve(hours, values, falls=key == "error_std")
    return {key: LeadCurve.through(hours, values) for key, values in columns.items()}


def _from_arrays(source: Any) -> dict[str, LeadCurve]:
    if not (isinstance(source, Mapping) or hasattr(source, "columns")) or "lead" not in source:
        raise InputError('give a file, a frame or a dict, with "lead" and a curve beside it.')
    if isinstance(source, Mapping):
        source = _aligned(source)
    columns = {}
    for key in source:
        if key not in ("lead", *COLUMNS):
            raise InputError(f'unknown key "{key}". {suggest(str(key), COLUMNS)}')
        if not is_list(source[key]) or len(source[key]) != len(source["lead"]):
            raise InputError(f"{key}: give a list with one entry for each lead.")
        if key != "lead":
            with located(key):
                columns[key] = np.array([_number_or_nan(cell) for cell in source[key]])
    return _curves({f"entry {row}": lead for row, lead in enumerate(source["lead"], 1)}, columns)


def _number_or_nan(cell: Any) -> float:
    return np.nan if cell is None or cell != cell else number(cell)


def _aligned(curves: Mapping[str, Any]) -> Mapping[str, Any]:
    """Each pandas series in the order of the leads: by their index, or by the leads themselves."""
    leads, aligned = curves["lead"], dict(curves)
    for key, values in curves.items():
        if key != "lead" and hasattr(values, "reindex") and is_list(leads):
            own = values.index
            wanted = [list(getattr(leads, "keys", lambda: range(len(leads)))()), list(leads)]
            fitting = [one for one in wanted if own.is_unique and set(own) == set(one)]
            if not fitting:
                raise InputError(
                    f'{key}: the index of this series is not that of "lead", nor the leads. '
                    "Give both one index, or give lists."
                )
            aligned[key] = values.loc[fitting[0]]
    return aligned


def _check_curve(hours: Floats, values: Floats, *, falls: bool) -> None:
    known = ~np.isnan(values)
    order = np.argsort(hours[known], kind="stable")
    hours, values = hours[known][order], values[known][order]
    for at in np.flatnonzero((np.diff(hours) == 0) & (np.diff(values) != 0))[:1]:
        raise InputError(f"there are two values at a lead of {hours[at]:g} h. Keep one.")
    if falls and values.size:
        non_negative(values.min())
        check_errors_shrink(hours[::-1], values[::-1])


def check_errors_shrink(hours: Floats, errors: Floats) -> None:
    """For leads in closing order."""
    for at in np.flatnonzero(errors[1:] > errors[:-1] * (1 + 1e-12))[:1]:
        raise InputError(
            f"the error grows from {errors[at]:g} MW at a lead of {hours[at]:g} h to "
            f"{errors[at + 1]:g} MW at {hours[at + 1]:g} h. It can only shrink towards delivery, "
            "so smooth the curve."
        )

"""A case as the DC model sees it: the buses, generators and lines in service, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rld_opt.arrays import Flags, Floats, Ints
from rld_opt.errors import InputError, located
from rld_opt.grids.fuel import Fuel, read_fuel
from rld_opt.grids.matpower import EXTENSIONS
from rld_opt.values import LARGEST

UNLIMITED = 1e6
"""MW that stand in for a larger limit of a generator or DC line, such as pandapower's 1e9."""

_ISOLATED = 4
_COLUMNS = {
    "bus": {"bus_i": 0, "type": 1, "Pd": 2, "Gs": 4},
    "gen": {"bus": 0, "status": 7, "Pmax": 8, "Pmin": 9},
    "branch": {"fbus": 0, "tbus": 1, "x": 3, "rateA": 5, "ratio": 8, "angle": 9, "status": 10}
    | {"angmin": 11, "angmax": 12},
    "dcline": {"fbus": 0, "tbus": 1, "status": 2, "Pmin": 9, "Pmax": 10, "loss0": 15, "loss1": 16},
}
_MAY_BE_INFINITE = ("Pmax", "Pmin", "rateA", "angmin", "angmax")


@dataclass(frozen=True, eq=False)
class Generators:
    row: Ints
    """In the case's table, from 1."""
    bus: Ints
    """Like every bus below, a position in `Case.buses`."""
    low: Floats
    high: Floats
    fuel: tuple[Fuel, ...]

    @property
    def are_curved(self) -> bool:
        return any(fuel.curve.size for fuel in self.fuel)


@dataclass(frozen=True, eq=False)
class Lines:
    """Flow in MW = `susceptance` (angle at `start` - angle at `end` - `shift`), in radians."""

    row: Ints
    start: Ints
    end: Ints
    susceptance: Floats
    shift: Floats
    low: Floats
    """The least flow that the rating and the angle limits allow. It may be infinite."""
    high: Floats


@dataclass(frozen=True, eq=False)
class DcLines:
    """`start` sends a chosen flow, of which `end` gets `efficiency` times it, less `loss`."""

    row: Ints
    start: Ints
    end: Ints
    low: Floats
    high: Floats
    loss: Floats
    efficiency: Floats
    price: Floats
    fixed_cost: float


@dataclass(frozen=True, eq=False)
class Case:
    buses: Ints
    """The numbers that the case gives them."""
    demand: Floats
    shunt: Floats
    """Gs: MW that are drawn whatever happens."""
    generators: Generators
    lines: Lines
    dc_lines: DcLines
    generator_rows: int
    """With those out of service, as are `line_rows`."""
    line_rows: int
    isolated: Ints
    notes: tuple[str, ...]

    @cached_property
    def position(self) -> dict[int, int]:
        """Where each bus number is in `buses`."""
        return {bus: place for place, bus in enumerate(self.buses.tolist())}

    @cached_property
    def island(self) -> Ints:
        """For each bus, a number from 0 that it shares with those that AC lines join it to."""
        from scipy.sparse import coo_array, csgraph

        ends = self.lines.start, self.lines.end
        joins = coo_array((np.ones(ends[0].size), ends), shape=(self.buses.size,) * 2)
        return np.asarray(csgraph.connected_components(joins, directed=False)[1], np.intp)

    @cached_property
    def references(self) -> Ints:
        """The first bus of each island, whose angle is zero."""
        return np.unique(self.island, return_index=True)[1]

    def island_name(self, island: int) -> str:
        return f"the island of {spell_buses(self.buses[self.island == island])}"


def spell_buses(buses: Ints) -> str:
    """Such as "buses 4, 5 and 9"."""
    names = [*map(str, buses[:6]), *[f"{buses.size - 6:,} more"] * (buses.size > 6)]
    return f"buses {', '.join(names[:-1])} and {names[-1]}" if names[1:] else f"bus {names[0]}"


class _Table:
    """The columns that are used, by their names in MATPOWER's manual."""

    def __init__(self, name: str, tables: Mapping[str, Floats]) -> None:
        columns, values = _COLUMNS[name], tables.get(name, np.empty(0))
        width = max(columns.values()) + 1
        if not values.size:
            values = np.empty((0, width))
        if name == "branch" and values.shape[1] == columns["angmin"]:
            values = np.pad(values, [(0, 0), (0, 2)])
        if values.shape[1] < width:
            raise InputError(f"{name}: it has {values.shape[1]} columns. Give at least {width}.")
        self.name, self.count = name, len(values)
        self.row, self._values = np.arange(1, self.count + 1), values
        if "status" in columns:
            self.refuse(np.isnan(self["status"]), "its status is NaN. Give 1, or 0.")
            self.keep(self["status"] > 0)
        for key in columns:
            usable = ~np.isnan(self[key]) if key in _MAY_BE_INFINITE else abs(self[key]) <= LARGEST
            self.refuse(~usable, f"its {key} is {{{key}:g}}. Give a finite number.")

    def __getitem__(self, key: str) -> Floats:
        return self._values[:, _COLUMNS[self.name][key]]

    def keep(self, rows: Flags) -> None:
        self.row, self._values = self.row[rows], self._values[rows]

    def refuse(self, faulty: Flags, reason: str) -> None:
        """`reason` may name the row's columns in braces."""
        for at in np.flatnonzero(faulty)[:1]:
            cells = {key: self[key][at] for key in _COLUMNS[self.name]}
            raise InputError(f"{self.name}, row {self.row[at]}: {reason.format(**cells)}")

    def attach(self, buses: Ints, isolated: Ints, *keys: str) -> list[Ints]:
        """The positions of the buses in the columns `keys`. Rows at isolated buses are dropped."""
        for key in keys:
            self.keep(~np.isin(self[key], isolated))
            reason = f"there is no bus {{{key}:.10g}}. Name one from the table bus."
            self.refuse(~np.isin(self[key], buses), reason)
        order = np.argsort(buses)
        return [order[np.searchsorted(buses, self[key], sorter=order)] for key in keys]

    def power_limits(self) -> tuple[Floats, Floats]:
        reason = "its Pmin of {Pmin:g} is above its Pmax of {Pmax:g}. Fix either."
        self.refuse(self["Pmin"] > self["Pmax"], reason)
        return self["Pmin"].clip(-UNLIMITED, UNLIMITED), self["Pmax"].clip(-UNLIMITED, UNLIMITED)


def build_case(tables: Mapping[str, Floats], cost_steps: int | None) -> Case:
    for name in ("baseMVA", "bus", "gen", "branch", "gencost"):
        if name not in tables or not (tables[name].size or name == "branch"):
            raise InputError(f"the case has no {name}, which a dispatch needs. Add it.")
    if tables["baseMVA"].size != 1 or not 0 < (base := tables["baseMVA"].item()) <= LARGEST:
        raise InputError("baseMVA: give one positive number, such as 100.")
    bus, gen, branch, dcline = (_Table(name, tables) for name in _COLUMNS)
    numbers = bus["bus_i"]
    bus.refuse((numbers < 0) | (numbers % 1 != 0), "{bus_i:g} is no bus number. Give a whole one.")
    repeated = ~np.isin(np.arange(bus.count), np.unique(numbers, return_index=True)[1])
    bus.refuse(repeated, "bus {bus_i:.10g} is listed twice. Give each bus its own number.")
    isolated = numbers[bus["type"] == _ISOLATED].astype(np.intp)
    bus.keep(bus["type"] != _ISOLATED)
    buses = bus["bus_i"].astype(np.intp)

    (at,) = gen.attach(buses, isolated, "bus")
    if not at.size:
        raise InputError("gen: no generator is in service. Give one the status 1.")
    low, high = gen.power_limits()
    generators = Generators(gen.row, at, low, high, _costs(tables, "gencost", gen, cost_steps))
    notes = [
        f"The case's own extension mpc.{name} is not used." for name in EXTENSIONS if name in tables
    ]
    if isolated.size:
        notes.append(f"Left out as isolated (type 4), with any demand: {spell_buses(isolated)}.")
    if (high != gen["Pmax"]).any() or (low != gen["Pmin"]).any():
        notes.append(f"Generators' limits beyond {UNLIMITED:,.0f} MW are taken as that.")
    return Case(
        buses=buses,
        demand=bus["Pd"],
        shunt=bus["Gs"],
        generators=generators,
        lines=_lines(branch, branch.attach(buses, isolated, "fbus", "tbus"), base),
        dc_lines=_dc_lines(dcline, dcline.attach(buses, isolated, "fbus", "tbus"), tables),
        generator_rows=gen.count,
        line_rows=branch.count,
        isolated=isolated,
        notes=tuple(notes),
    )


def _costs(
    tables: Mapping[str, Floats], name: str, units: _Table, steps: int | None
) -> tuple[Fuel, ...]:
    """A second half of the table prices reactive power, which the DC model has none of."""
    table, costs = tables[name], []
    if len(table) not in (units.count, 2 * units.count) or table.shape[1] < 4:
        raise InputError(
            f"{name}: it has {len(table)} rows of {table.shape[1]} numbers for the {units.count} "
            f"rows of {units.name}. Give each a row: model, startup, shutdown, n, and the cost."
        )
    for row, low, high in zip(units.row, *units.power_limits(), strict=True):
        with located(f"{name}, row {row}"):
            costs.append(read_fuel(table[row - 1], low, high, steps))
    return tuple(costs)


def _lines(branch: _Table, ends: list[Ints], base: float) -> Lines:
    branch.refuse(
        branch["x"] == 0,
        "the line from bus {fbus:.10g} to bus {tbus:.10g} has zero reactance, so its flow is not "
        "defined. Give it a small x, merge its buses, or set its status to 0.",
    )
    branch.refuse(branch["rateA"] < 0, "its rateA is {rateA:g}. Give MW, or 0 for no limit.")
    susceptance = base / (branch["x"] * np.where(branch["ratio"] == 0, 1, branch["ratio"]))
    shift, least, most = np.radians(branch["angle"]), branch["angmin"], branch["angmax"]
    branch.refuse(least > most, "its angmin of {angmin:g} is above its angmax. Fix either.")
    free = (least == 0) & (most == 0)
    angles = [
        np.where(free | (least <= -360), -np.inf, least),
        np.where(free | (most >= 360), np.inf, most),
    ]
    by_angle = np.sort(susceptance * (np.radians(angles) - shift), axis=0)
    rating = np.where(branch["rateA"] == 0, np.inf, branch["rateA"])
    low, high = np.maximum(by_angle[0], -rating), np.minimum(by_angle[1], rating)
    branch.refuse(low > high, "no flow keeps both its rateA and its angle limits. Widen either.")
    return Lines(branch.row, ends[0], ends[1], susceptance, shift, low, high)


def _dc_lines(dcline: _Table, ends: list[Ints], tables: Mapping[str, Floats]) -> DcLines:
    price, fixed = np.zeros(dcline.row.size), 0.0
    if dcline.row.size and tables.get("dclinecost", np.empty(0)).size:
        for at, cost in enumerate(_costs(tables, "dclinecost", dcline, None)):
            if cost.curve.size or cost.slopes.size > 1:
                raise InputError(
                    f"dclinecost, row {dcline.row[at]}: a DC line's cost must be one price per "
                    "MWh. Make it a straight line."
                )
            price[at], fixed = cost.slopes[0], fixed + cost.constant
    low, high = dcline.power_limits()
    losses = dcline["loss0"], 1 - dcline["loss1"]
    return DcLines(dcline.row, ends[0], ends[1], low, high, *losses, price, fixed)

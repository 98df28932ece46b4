"""The answer to a trader: the trades of one market, the band, the risk left, and the bids."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.model.model import Model
from rld_opt.results.result import Result, Summary, Table, figure, percent, strict_json
from rld_opt.trading.bids import Bids
from rld_opt.trading.risk import Risk
from rld_opt.trading.situation import Outlook
from rld_opt.values import HOUR

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 100
"""A day of quarter-hours fits, even the one on which the clock goes back."""
_FIRST_ROWS = 12


@dataclass(frozen=True, eq=False, repr=False)
class Dispatch(Result):
    """Arrays have an entry per block, in MW."""

    model: Model
    market: str
    """The name of the market."""
    block: Ints
    """The blocks that are traded."""
    time: Sequence[str] | None
    """When each block starts on the markets' clock, if anything says so."""
    forecast: Floats
    """Net demand, as the mean of each block."""
    position: Floats
    """Before the trade."""
    trade: Floats
    """The smallest optimal purchase, negative for a sale (equations 48 and 49)."""
    buy_threshold: Floats
    """Infinite where that side never trades, as is `sell_threshold`."""
    sell_threshold: Floats
    """The position above which a sale pays."""
    tail_probability: float
    """The tail of the measures at risk."""
    risk_before: Risk
    """Of the position as it is, if nothing is traded."""
    risk: Risk
    """Of the position after the trade, if no later market changes it."""
    with_later_markets: Outlook
    """`expected_cost`, `lolp`, `shortfall_mwh` and `surplus_mwh`, if those trade optimally too."""
    bids: Bids | None
    """The curves for an auction, if they were asked for. Else `None`."""
    notes: tuple[str, ...]
    storage: Mapping[str, Floats] = field(default_factory=dict)
    """For each store: the mean MW of `charge` and `discharge`, and the MWh `stored` at the block's
    end. Those of a named store are `charge_NAME` and so on."""
    storage_by_period: Mapping[str, Floats] = field(default_factory=dict)
    """The same by period, where a forecast's blocks have several."""
    _single: bool = False
    """Whether one block was asked for. A file's last open block is still one of a list."""

    def _columns(self) -> dict[str, Any]:
        keys = ("block", "time", "forecast", "position", "trade", "buy_threshold", "sell_threshold")
        own = {key: getattr(self, key) for key in keys if getattr(self, key) is not None}
        return {**own, **self.storage, **vars(self.risk)}

    def to_dict(self) -> dict[str, Any]:
        """A field by block is a number where one number asked for one block, and else a list."""

        def by_block(columns: Mapping[str, Any]) -> dict[str, Any]:
            return {key: values[0] if self._single else values for key, values in columns.items()}

        fields = {
            "market": self.market,
            **by_block(self._columns()),
            "tail_probability": self.tail_probability,
            "risk_before": by_block(vars(self.risk_before)),
            "with_later_markets": self.with_later_markets._asdict(),
        }
        if self.storage_by_period:
            fields["storage_by_period"] = self.storage_by_period
        if self.bids:
            columns = vars(self.bids)
            rows = zip(*(column.tolist() for column in columns.values()), strict=True)
            fields["bids"] = [dict(zip(columns, row, strict=True)) for row in rows]
        return dict(strict_json(fields | {"notes": self.notes}))

    def to_frame(self) -> "pd.DataFrame":
        """A row per block. With bids, a row per step, beside its block's figures."""
        import pandas as pd

        blocks = pd.DataFrame(self._columns()).replace([np.inf, -np.inf], np.nan)
        return blocks.merge(pd.DataFrame(vars(self.bids)), "left", "block") if self.bids else blocks

    def summary(self) -> Summary:
        tables, notes = [self._trade_table(), self._risk_table()], [*self._on_risk(), *self.notes]
        if self.storage:
            tables.insert(1, self._storage_table())
        if self.block.size > _MOST_ROWS:
            notes.append(f"--out and --json give all {self.block.size:,} blocks.")
        if self.bids:
            tables.append(self._bid_table(self.bids))
            notes += self._on_bids(self.bids)
        notes.sort(key=lambda note: not note.startswith("Warning"))
        return Summary(self.model.name, self._headline(), tables, notes)

    @property
    def _shown(self) -> slice:
        return slice(_FIRST_ROWS if self.block.size > _MOST_ROWS else None)

    def _lolp_as(self, words: str) -> str:
        """A seller has no load to lose."""
        return "chance of falling short" if self.forecast.mean() < 0 else words

    def _size(self) -> float:
        return float(np.abs([self.forecast, self.position, self.trade]).max())

    def _headline(self) -> str:
        trade = np.where(np.abs(self.trade) > 1e-9 * self._size(), self.trade, 0)
        hours = self.model.markets[self.model.market_index(self.market)].block / HOUR
        unit, when = "MW", f" for {self.time[0]}" if self.time else ""
        if trade.size > 1:
            trade, unit = trade * hours, "MWh"
            when = f" over {trade.size:,} blocks" + when.replace("for", "from")
        sides = {"buy": trade[trade > 0].sum(), "sell": -trade[trade < 0].sum()}
        deeds = [f"{verb} {figure(size, digits=5)} {unit}" for verb, size in sides.items() if size]
        deed = " and ".join(deeds) or "trade nothing"
        return f'{deed[0].upper()}{deed[1:]} in "{self.market}"{when}.{self._first_charge()}'

    def _first_charge(self) -> str:
        if not self.storage:
            return ""
        signs = {"charge": 1, "discharge": -1}
        net = sum(signs.get(name.partition("_")[0], 0) * mw[0] for name, mw in self.storage.items())
        when = " in the first block" * (self.block.size > 1)
        if abs(net) <= 1e-6 * self._size():
            return f" Neither charge nor discharge{when}."
        return f" {'Charge' if net > 0 else 'Discharge'} {figure(abs(net))} MW{when}."

    def _storage_table(self) -> Table:
        values = {name.replace("_", " ", 1): mw[self._shown] for name, mw in self.storage.items()}
        columns = {"block": self._names(), **self._cells(values, 4)}
        return _table(columns, "Storage: MW in and out, and the MWh at the end of the block")

    def _cells(self, columns: Mapping[str, Floats], digits: int) -> dict[str, list[str]]:
        """Columns that share their decimals. Only a threshold can be infinite."""
        values = np.abs(np.array(list(columns.values())))
        size = float(values[np.isfinite(values)].max(initial=1e-5 * self._size()))
        return {
            header: [figure(mw, size, digits) if np.isfinite(mw) else "never" for mw in column]
            for header, column in columns.items()
        }

    def _trade_table(self) -> Table:
        """Every block, or the first few and the extremes of all."""
        many = self.block.size > _MOST_ROWS

        def rows(values: Floats) -> Floats:
            return np.append(values[self._shown], [values.min(), values.max()] if many else [])

        megawatts = {
            "net demand": self.forecast,
            "held": self.position,
            "buy up to": self.buy_threshold,
            "sell down to": self.sell_threshold,
            "trade": self.trade,
        }
        columns = {
            "block": self._names() + ["lowest", "highest"] * many,
            **self._cells({header: rows(values) for header, values in megawatts.items()}, 5),
        }
        if self.block.size > 1:
            columns[self._lolp_as("loss of load")] = list(map(_chance, rows(self.risk.lolp)))
        which = f", in the first {_FIRST_ROWS} blocks and over all" * many
        return _table(columns, f"Trades in MW{which}: a purchase is positive")

    def _names(self) -> list[str]:
        """The shortest that tell the blocks apart. The headline has the first one's date."""
        if not self.time:
            return list(map(str, self.block[self._shown]))
        times = list(self.time[self._shown])
        with_offset = [time.rpartition("T")[2] for time in times]
        spellings = [clock[:5] for clock in with_offset], with_offset
        return next((names for names in spellings if len(set(names)) == len(names)), times)

    def _risk_table(self) -> Table:
        both = self.risk_before, self.risk
        shortfall = np.array([risk.shortfall_mwh.sum() for risk in both])
        measures = {
            "RaR MW": np.array([risk.reserve_at_risk.min() for risk in both]),
            "CRaR MW": np.array([risk.conditional_reserve_at_risk.max() for risk in both]),
            "WCaR MW": np.array([risk.curtailment_at_risk.max() for risk in both]),
        }
        columns = {
            "position": ["as held", "after the trade"],
            self._lolp_as("loss of load"): [_chance(risk.lolp.mean()) for risk in both],
            **self._cells({"shortfall MWh": shortfall}, 3),
            **self._cells(measures, 4),
        }
        which = ", with the MW of the worst period" * (self.block.size > 1)
        return _table(columns, f"Risk if no later market is used{which}")

    def _bid_table(self, bids: Bids) -> Table:
        own = np.flatnonzero(bids.block == self.block[0])
        if own.size > _MOST_ROWS:
            own = own[np.linspace(0, own.size - 1, _MOST_ROWS // 4).round().astype(int)]
        price, quantity = bids.price[own], bids.quantity[own]
        dearest = float(np.abs(price[~bids.required[own]]).max(initial=0))
        size = float(np.abs(quantity).max(initial=0))
        limits = zip(price, bids.required[own], strict=True)
        columns = {
            "bid": ["buy below" if mw > 0 else "sell above" for mw in quantity],
            "price": ["any price" if needed else figure(at, dearest, 5) for at, needed in limits],
            "MW in all": [figure(mw, size) for mw in quantity],
        }
        return _table(columns, "Bid curve" + " for the first block" * (self.block.size > 1))

    def _on_bids(self, bids: Bids) -> list[str]:
        notes = []
        if not np.isin(self.block, bids.block).all():
            notes.append("A block has no bids where the market is closed, or no trade is allowed.")
        if bids.required.any():
            prices = " and ".join(f"{price:,g}" for price in np.unique(bids.price[bids.required]))
            notes.append(f'A limit requires the bids at "any price". They are priced at {prices}.')
        if self.block.size > 1 or bids.block.size > _MOST_ROWS:
            notes.append(f"--out and --json give all {bids.block.size:,} steps of the bids.")
        return notes

    def _on_risk(self) -> list[str]:
        later, tail = self.with_later_markets, percent(self.tail_probability)
        cost = f"The expected cost from here on is {figure(later.expected_cost, digits=5)}."
        if np.isnan(later.expected_cost):
            cost = "Warning: after this trade, the later markets cannot keep every limit."
        elif self.market != self.model.market_names[-1]:
            chance = self._lolp_as("loss-of-load probability")
            negligible = later.shortfall_mwh < 1e-8 * self._size()
            shortfall = figure(0 if negligible else later.shortfall_mwh, digits=3)
            cost = (
                f"With the later markets traded optimally, the {chance} is "
                f"{_chance(later.lolp)} and the shortfall {shortfall} MWh. {cost}"
            )
        return [
            cost,
            f"Supply minus demand falls below the reserve at risk (RaR) with a chance of {tail}, "
            "and the mean shortfall is then the conditional reserve at risk (CRaR). It exceeds the "
            "wind curtailment at risk (WCaR) with the same chance.",
        ]


def _chance(share: float) -> str:
    return percent(round(share, 8))


def _table(columns: Mapping[str, Sequence[str]], title: str) -> Table:
    return Table(list(columns), list(zip(*columns.values(), strict=True)), title)

"""The answer to a trader: the trades of one market, the band, the risk left, and the bids."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rld_opt.model.model import Model
from rld_opt.model.result import Result, Summary, Table, figure, percent, strict_json
from rld_opt.model.values import HOUR, Floats, Ints
from rld_opt.study.bids import Bids
from rld_opt.study.risk import Risk
from rld_opt.study.situation import Outlook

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
    block: Ints
    time: Sequence[str] | None
    """When each block starts on the markets' clock, if anything says so."""
    forecast: Floats
    position: Floats
    """Before the trade."""
    trade: Floats
    """The smallest optimal purchase, negative for a sale (equations 48 and 49)."""
    buy_threshold: Floats
    """Infinite where that side never trades, as is `sell_threshold`."""
    sell_threshold: Floats
    tail_probability: float
    risk: Risk
    """Of the position after the trade, if no later market changes it."""
    with_later_markets: Outlook
    bids: Bids | None
    notes: tuple[str, ...]

    def _columns(self) -> dict[str, Any]:
        keys = ("block", "time", "forecast", "position", "trade", "buy_threshold", "sell_threshold")
        own = {key: getattr(self, key) for key in keys if getattr(self, key) is not None}
        return own | vars(self.risk)

    def to_dict(self) -> dict[str, Any]:
        """A field by block is a number where there is one block, and a list where several."""
        by_block = {
            key: values[0] if self.block.size == 1 else values
            for key, values in self._columns().items()
        }
        fields = {
            "market": self.market,
            **by_block,
            "tail_probability": self.tail_probability,
            "with_later_markets": self.with_later_markets._asdict(),
        }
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
        risk, notes = self.risk, [*self._on_risk(), *self.notes]
        trades = {
            "forecast": self.forecast,
            "held": self.position,
            "buy up to": self.buy_threshold,
            "sell down to": self.sell_threshold,
            "trade": self.trade,
            "then held": self.position + self.trade,
        }
        measures = {
            "RaR MW": risk.reserve_at_risk,
            "CRaR MW": risk.conditional_reserve_at_risk,
            "WCaR MW": risk.curtailment_at_risk,
        }
        risks = {
            "loss of load": [percent(round(chance, 8)) for chance in risk.lolp[:_MOST_ROWS]],
            **self._cells({"shortfall MWh": risk.shortfall_mwh}, 3),
            **self._cells(measures, 4),
        }
        tables = [
            self._table("Trades in MW: a purchase is positive", self._cells(trades, 5)),
            self._table("Risk left if nothing more is traded", risks),
        ]
        if self.block.size > _MOST_ROWS:
            notes.append(f"The tables show the first {_FIRST_ROWS} blocks. --out writes them all.")
        if self.bids:
            tables.append(self._bid_table(self.bids))
            notes += self._on_bids(self.bids)
        return Summary(self.model.name, self._headline(), tables, notes)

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
        return f'{deed[0].upper()}{deed[1:]} in "{self.market}"{when}.'

    def _cells(self, columns: Mapping[str, Floats], digits: int) -> dict[str, list[str]]:
        """Columns that share their decimals. Only a threshold can be infinite."""
        values = np.abs(np.array(list(columns.values())))
        size = float(values[np.isfinite(values)].max(initial=1e-5 * self._size()))
        return {
            header: [
                figure(value, size, digits) if np.isfinite(value) else "never"
                for value in column[:_MOST_ROWS]
            ]
            for header, column in columns.items()
        }

    def _table(self, title: str, columns: Mapping[str, Sequence[str]]) -> Table:
        shown = _FIRST_ROWS if self.block.size > _MOST_ROWS else _MOST_ROWS
        names = list(map(str, self.block[:shown]))
        if self.time:
            # The headline has the date, which a table of one day can do without.
            clocks = [time.rpartition("T")[2][:5] for time in self.time[:shown]]
            names = clocks if len(set(clocks)) == len(clocks) else list(self.time[:shown])
        return Table(["block", *columns], list(zip(names, *columns.values(), strict=False)), title)

    def _bid_table(self, bids: Bids) -> Table:
        own = np.flatnonzero(bids.block == self.block[0])
        if own.size > _MOST_ROWS:
            own = own[np.linspace(0, own.size - 1, _MOST_ROWS // 4).round().astype(int)]
        price, quantity = bids.price[own], bids.quantity[own]
        dearest = float(np.abs(price[~bids.required[own]]).max(initial=0))
        size = float(np.abs(quantity).max(initial=0))
        rows = [
            (
                "buy below" if megawatts > 0 else "sell above",
                "any price" if required else figure(limit, dearest, 5),
                figure(megawatts, size),
            )
            for limit, megawatts, required in zip(price, quantity, bids.required[own], strict=True)
        ]
        which = " for the first block" * (self.block.size > 1)
        return Table(("bid", "price", "MW in all"), rows, f"Bid curve{which}")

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
        if self.market != self.model.market_names[-1]:
            shortfall = figure(
                later.shortfall_mwh, max(later.shortfall_mwh, 1e-5 * self._size()), 3
            )
            cost = (
                "With the later markets traded optimally, the loss-of-load probability is "
                f"{percent(round(later.lolp, 8))} and the shortfall {shortfall} MWh. {cost}"
            )
        return [
            cost,
            f"With a chance of {tail} the reserve falls below RaR, and the mean shortfall is then "
            f"CRaR. With a chance of {tail} the surplus exceeds WCaR.",
        ]

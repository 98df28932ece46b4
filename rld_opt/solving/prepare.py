"""Filling in what a model leaves to its recorded data: revisions, a forecast and prices."""

from datetime import UTC, time, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.errors import InputError
from rld_opt.model.clock import local_days, on_the_clock
from rld_opt.model.demand import Forecast
from rld_opt.model.market import Market, Offer
from rld_opt.model.model import Model, check_is_model
from rld_opt.model.terms import Settlement
from rld_opt.problem.cutting import Branches
from rld_opt.trees.tree import Tree

if TYPE_CHECKING:
    from rld_opt.history.record import Record


def prepared(model: Model) -> tuple[Model, tuple[str, ...]]:
    """A model that a solver can take, and notes on where its missing parts came from."""
    return prepared_to_cut(model, None)[:2]


def prepared_to_cut(model: Model, branches: Branches) -> tuple[Model, tuple[str, ...], Branches]:
    """The same, and the `branches` that are left to cut: a tree of past errors uses them up."""
    check_is_model(model)
    notes = list(model.demand.notes) if isinstance(model.demand, Tree) else []
    if _takes_past_errors(model):
        model, branches = _with_timed_tree(model, branches, notes), None
    elif model.missing in ("forecast", "revisions"):
        model = _with_demand(model, notes)
    if model.missing:
        model = _with_prices(model, notes)
    return model, tuple(dict.fromkeys(notes)), branches


def _takes_past_errors(model: Model) -> bool:
    """Fitted revisions say nothing of how linked periods go wrong together."""
    if not model.links or model.missing not in ("forecast", "revisions"):
        return False
    if isinstance(demand := model.demand, Forecast) and demand.uncertain:
        return False
    return model.missing == "forecast" or _horizon_length(model) > model.period_length


def _with_timed_tree(model: Model, branches: Branches, notes: list[str]) -> Model:
    from rld_opt.history.record import read_record
    from rld_opt.learning.past_errors import timed_tree

    record = read_record(model)
    if model.missing == "forecast":
        model = _on_a_recorded_day(model, record, Forecast(), notes)
    tree = timed_tree(model, record, _horizon_length(model) // model.period_length, branches)
    notes.extend(tree.notes)
    return model.replace(demand=tree)


def _with_demand(model: Model, notes: list[str]) -> Model:
    from rld_opt.history.record import read_record
    from rld_opt.learning.fit import fit_revisions

    record = read_record(model)
    demand = model.demand if isinstance(model.demand, Forecast) else Forecast()
    if not demand.uncertain:
        demand = demand.replace(revisions=fit_revisions(record, record.complete))
        notes.append(f"The revisions are fitted on all {record.complete.sum():,} recorded periods.")
    if demand.forecast is None:
        if model.start is not None or model.follows_series:
            return _on_a_recorded_day(model, record, demand, notes)
        demand = demand.replace(forecast=float(record.forecasts[0, record.complete].mean()))
        notes.append(f"The forecast is the recorded mean, {demand.forecast:,.6g} MW.")
    return model.replace(demand=demand)


def _on_a_recorded_day(model: Model, record: "Record", demand: Forecast, notes: list[str]) -> Model:
    first, forecast = _recorded_day(model, record)
    start = record.times[first].item().replace(tzinfo=UTC)
    notes.append(f"The forecast is the recorded one from {start:%Y-%m-%d %H:%M} UTC.")
    return model.replace(demand=demand.replace(forecast=forecast), start=start)


def _recorded_day(model: Model, record: "Record") -> tuple[int, Floats]:
    """The first market's forecast for the day from `start`, or for the last one that has all."""
    block = model.markets[0].block
    span = block // model.period_length
    periods = span * max(timedelta(days=1) // block, 1)
    firsts = np.arange(0, record.times.size - periods + 1, span)
    gaps = np.concatenate([[0], np.cumsum(np.isnan(record.forecasts[0]))])
    firsts = firsts[gaps[firsts + periods] == gaps[firsts]]
    if model.start_utc is not None:
        firsts = firsts[record.times[firsts] == model.start_utc]
    elif model.links and firsts.size:
        # A list of prices then means what it does in a backtest: a day from midnight.
        days, day = local_days(record.times[firsts], model.timezone)
        midnight = record.times[firsts] == on_the_clock(days, time(0), model.timezone)[day]
        firsts = firsts[midnight] if midnight.any() else firsts
    if not firsts.size:
        when = "" if model.start is None else f" from {model.start:%Y-%m-%d %H:%M}"
        raise InputError(
            f"the history has no whole day of forecasts{when}. "
            "Set start to a day that it covers, or give demand.forecast."
        )
    return int(firsts[-1]), record.forecasts[0, firsts[-1] : firsts[-1] + periods]


def _with_prices(model: Model, notes: list[str]) -> Model:
    from rld_opt.history.series import read_series, series_notes

    if (start := model.start_utc) is None:
        raise InputError(
            "prices follow a series, so the horizon needs its place in time. "
            'Add start = "2024-01-31".'
        )
    length = _horizon_length(model)

    def priced(offer: Offer, block: timedelta) -> Offer:
        if offer.series is None:
            return offer
        times = start + np.arange(-(-length // block)) * np.timedelta64(block, "us")
        prices = read_series(model, offer.series, times, block)
        notes.extend(series_notes(model, offer.series))
        if np.isnan(prices).any():
            missing = np.datetime_as_string(times[np.isnan(prices)][0], unit="m")
            raise InputError(
                f"series.{offer.series} has no value for {missing} UTC. "
                "Add it to the file, or set start to a time that the file covers."
            )
        return offer.replace(price=prices, series=None)

    def sides(place: Market | Settlement, block: timedelta) -> Any:
        offers = {"buy": place.buy, "sell": place.sell}
        return place.replace(
            **{key: priced(offer, block) for key, offer in offers.items() if offer}
        )

    return model.replace(
        markets=[sides(market, market.block) for market in model.markets],
        settlement=model.settlement and sides(model.settlement, model.period_length),
    )


def _horizon_length(model: Model) -> timedelta:
    demand: Any = model.demand
    periods = demand.demand.shape[1] if isinstance(demand, Tree) else np.size(demand.forecast)
    return max(int(periods) * model.period_length, model.markets[0].block)

"""Filling in what a model leaves to its recorded data: revisions, a forecast and prices."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, time, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from rld_opt.arrays import Ints, Times
from rld_opt.errors import InputError
from rld_opt.model.clock import local_days, on_the_clock
from rld_opt.model.demand import Forecast
from rld_opt.model.market import Market, Offer
from rld_opt.model.model import Model, check_is_model
from rld_opt.model.terms import Settlement
from rld_opt.problem.cutting import Branches
from rld_opt.solving.tree_choice import takes_correlation, with_own_tree
from rld_opt.trees.tree import Tree

if TYPE_CHECKING:
    from rld_opt.history.record import Record
    from rld_opt.learning.knowledge import Knowledge
    from rld_opt.learning.prices import Prices


def prepared(model: Model) -> tuple[Model, tuple[str, ...]]:
    """A model that a solver can take, and notes on where its missing parts came from."""
    return prepared_to_cut(model, None)[:2]


def prepared_to_cut(model: Model, branches: Branches) -> tuple[Model, tuple[str, ...], Branches]:
    """The same, and the `branches` that are left to cut: a tree of past errors uses them up."""
    check_is_model(model)
    notes: list[str] = []
    if _takes_past_errors(model):
        model, branches = _with_timed_tree(model, branches, notes), None
    model, found = filled_in(model)
    notes += found
    model, branches = with_own_tree(model, branches, notes)
    return model, tuple(dict.fromkeys(notes)), branches


def filled_in(model: Model) -> tuple[Model, tuple[str, ...]]:
    """The same as `prepared`, but revisions stay revisions: no tree is made of them."""
    notes = list(model.demand.notes) if isinstance(model.demand, Tree) else []
    if model.missing in ("forecast", "revisions"):
        model = _with_demand(model, notes)
    if model.missing:
        model = _with_prices(model, notes)
    return model, tuple(dict.fromkeys(notes))


def _takes_past_errors(model: Model) -> bool:
    """Fitted revisions say nothing of how linked periods go wrong together."""
    if (
        not model.links
        or takes_correlation(model)
        or model.missing not in ("forecast", "revisions")
    ):
        return False
    if isinstance(demand := model.demand, Forecast) and demand.uncertain:
        return False
    return model.missing == "forecast" or _horizon_length(model) > model.period_length


def _knowledge(model: Model, notes: list[str]) -> "Knowledge":
    """A forecast that the model gives itself cannot be corrected, and has no quantiles."""
    from rld_opt.history.record import read_record
    from rld_opt.learning.knowledge import Knowledge

    knowledge = Knowledge(model, record := read_record(model))
    if model.missing == "forecast":
        return knowledge
    if knowledge.by_block:
        notes.append(
            "The forecast is not the history's, so [learn] forecasts and quantiles do not apply: "
            "the errors are those of the recorded point forecasts, as issued."
        )
    return Knowledge(model.replace(learn={}), replace(record, parts=()))


def _with_timed_tree(model: Model, branches: Branches, notes: list[str]) -> Model:
    from rld_opt.learning.past_errors import timed_tree

    knowledge = _knowledge(model, notes)
    if model.missing == "forecast":
        periods = _recorded_day(model, knowledge.record)
        model = _on_those_periods(model, knowledge, periods, Forecast(), notes)
    if knowledge.quantile_markets:
        notes.append("The tree uses the median of the quantiles. For all, give demand.correlation.")
    periods_in_all = _horizon_length(model) // model.period_length
    return model.replace(demand=timed_tree(model, knowledge.record, periods_in_all, branches))


def _with_demand(model: Model, notes: list[str]) -> Model:
    from rld_opt.learning.knowledge import with_errors_by_period
    from rld_opt.learning.past_errors import hourly_correlation

    knowledge = _knowledge(model, notes)
    record, demand = knowledge.record, model.demand or Forecast()
    assert isinstance(demand, Forecast)
    if _takes_past_errors(model):
        recorded = np.nan_to_num(hourly_correlation(record, model.period_length))
        demand = demand.replace(correlation=recorded)
        notes.append(f"The correlation of the revisions is the recorded {recorded:.2f}.")
    dated = model.start is not None or model.follows_series or model.links
    if demand.forecast is None and (dated or knowledge.quantile_markets):
        periods = _recorded_day(model, record)
        if not demand.uncertain:
            training = _training(knowledge, knowledge.closes[0, periods[0]], notes)
            demand = demand.replace(revisions=knowledge.errors(0, periods, training).revisions)
        return with_errors_by_period(_on_those_periods(model, knowledge, periods, demand, notes))
    if not demand.uncertain:
        close, start = None, model.start_utc
        if start is not None:
            close = start + model.closing_offsets(model.markets[0], np.zeros(1, "m8[us]"))[0]
        demand = demand.replace(revisions=knowledge.revisions(_training(knowledge, close, notes)))
    if demand.forecast is None:
        demand = demand.replace(forecast=float(record.forecasts[0, record.complete].mean()))
        notes.append(f"The forecast is the recorded mean, {demand.forecast:,.6g} MW.")
    return model.replace(demand=demand)


def _training(knowledge: "Knowledge", close: np.datetime64 | None, notes: list[str]) -> Ints:
    """The periods to fit on. A model that says when its actuals are known gets no later ones."""
    model, record = knowledge.model, knowledge.record
    training, which = knowledge.training(record.times.size), "recorded periods"
    if close is not None and any(entry.published for entry in model.history):
        training = knowledge.training(int(record.known(close)))
        which = f"periods that were published by {np.datetime_as_string(close, unit='m')} UTC"
    if close is not None and not knowledge.needs_training(0):
        notes.append("Each period's error has the distribution that its quantiles give.")
    elif not training.size:
        raise InputError(f"history: there are no {which} to fit on. Set start to a later day.")
    else:
        corrected = " and their corrected forecasts" * model.learn.forecasts
        notes.append(f"The revisions are fitted on all {training.size:,} {which}{corrected}.")
    return training


def _on_those_periods(
    model: Model, knowledge: "Knowledge", periods: Ints, demand: Forecast, notes: list[str]
) -> Model:
    start = knowledge.record.times[periods[0]].item().replace(tzinfo=UTC)
    notes.append(f"The forecast is the recorded one from {start:%Y-%m-%d %H:%M} UTC.")
    if not knowledge.corrections.made[0, periods].all():
        notes.append("There is too little history before that to correct the forecast by.")
    forecast = knowledge.record.forecasts[0, periods]
    return model.replace(demand=demand.replace(forecast=forecast), start=start)


def _recorded_day(model: Model, record: "Record") -> Ints:
    """The periods of the day from `start`, or of the last one that has its first forecast."""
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
    return np.asarray(firsts[-1] + np.arange(periods))


def _with_prices(model: Model, notes: list[str]) -> Model:
    from rld_opt.history.record import closes_of
    from rld_opt.history.series import without_paid
    from rld_opt.learning.prices import Prices

    if (start := model.start_utc) is None:
        raise InputError(
            "prices follow a series, so the horizon needs its place in time. "
            'Add start = "2024-01-31".'
        )
    period, block = model.period_length, model.markets[0].block
    periods = np.arange(-(-_horizon_length(model) // block) * (block // period))
    prices = Prices(without_paid(model), start + periods * np.timedelta64(period, "us"))
    closes = closes_of(model, prices.times)[0]
    notes += [*prices.notes, *_on_learned_prices(prices, periods, closes)]

    def priced(key: str, offer: Offer) -> Offer:
        if offer.series is None:
            return offer
        values = prices.expected(key, periods, closes)
        if (holes := prices.times[np.isnan(values)]).size:
            missing = np.datetime_as_string(holes[0], unit="m")
            raise InputError(
                f"series.{offer.series} has no value for {missing} UTC. "
                "Add it to the file, or set start to a time that the file covers."
            )
        return offer.replace(price=values[:: prices.block(key) // period], series=None)

    def sides(key: str, place: Market | Settlement) -> Any:
        offers = {"buy": place.buy, "sell": place.sell}
        return place.replace(
            **{side: priced(f"{key}.{side}", offer) for side, offer in offers.items() if offer}
        )

    return model.replace(
        markets=[sides(f"market.{market.name}", market) for market in model.markets],
        settlement=model.settlement and sides("settlement", model.settlement),
    )


def _on_learned_prices(prices: "Prices", periods: Ints, closes: Times) -> Iterator[str]:
    if not prices.learned or np.isinf(days := prices.days_learned(periods, closes).min()):
        return
    if not days:
        raise InputError(
            "a price is unpublished when the first market closes, and learn.window holds no "
            "earlier one at that hour to learn it from. Add earlier prices, or start later."
        )
    yield (
        "Prices that are unpublished when the first market closes are learned from earlier ones. "
        "This trade takes them at face value: a backtest and dispatch --day add the guard."
    )
    if not prices.enough(periods, closes).all():
        yield "Warning: there is too little history to trust those prices. Trade the forecast."


def _horizon_length(model: Model) -> timedelta:
    demand: Any = model.demand
    periods = demand.demand.shape[1] if isinstance(demand, Tree) else np.size(demand.forecast)
    return max(int(periods) * model.period_length, model.markets[0].block)

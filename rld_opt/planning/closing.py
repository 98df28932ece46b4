"""The best closing times for more intraday markets (the question of the paper's example 2)."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from typing import Any

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.errors import InfeasibleError, InputError, Option, UnboundedError, located
from rld_opt.files.limits import check_limit
from rld_opt.model.demand import Forecast
from rld_opt.model.market import Market
from rld_opt.model.model import Model, check_is_model
from rld_opt.planning.accuracy import errors_left
from rld_opt.planning.closing_result import Choice, ClosingTimes
from rld_opt.planning.lead_curves import LeadCurve, check_errors_shrink, lead_curves, lead_hours
from rld_opt.planning.span import mean_demand
from rld_opt.planning.subsets import Subset, cheapest_subset, is_exhaustive
from rld_opt.solving.prepare import filled_in
from rld_opt.solving.solve import solve
from rld_opt.values import HOUR, is_list, spell_duration, whole

MAX_CANDIDATES = 2000
MAX_NEW_MARKETS = 20
_USUAL_MINUTES = ((120, 5), (360, 15), (48 * 60, 60), (14 * 24 * 60, 360))
"""Up to each lead, the step between the closing times that are tried."""


def best_closing_times(
    model: Model,
    count: int = 1,
    *,
    curves: Any = None,
    step: str | timedelta | None = None,
    leads: Sequence[str | timedelta | float] | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> ClosingTimes:
    """When 1 to `count` more markets should close, after the first, to cut the expected cost most.

    Parameters
    ----------
    model
        It has a forecast with its errors, or a history, and no tree.
    count
        The most markets to add.
    curves
        A file, a frame or a dict of arrays: `lead`, and any of `error_std`, `buy` and `sell`.
        Curves that are not given run straight between the model's markets.
    step, leads
        The candidates are the multiples of `step`, or `leads`, or else a grid that is finer near
        delivery.
    progress
        Called with the number of markets placed and `count`.

    Returns
    -------
    ClosingTimes
        For each number of markets, the best leads, their saving, and the model that has them.
    """
    check_is_model(model, "closing")
    with located(Option("count")):
        if (count := whole(count)) > MAX_NEW_MARKETS:
            raise InputError(f"{count} markets are too many. Give 1 to {MAX_NEW_MARKETS}.")
    model, notes = filled_in(model)
    if not isinstance(model.demand, Forecast):
        raise InputError("a tree says nothing of other leads. Give a forecast with error_std.")
    lines, remarks = lead_curves(model, curves)
    design = _Design.of(model, lines, step, leads)
    size = design.hours.size
    if size < count:
        raise InputError(
            f"too few closing times to choose {count} from: there are {size}. Each must lie after "
            f'"{model.markets[0].name}" and apart from the other markets. Give curves with an '
            "error_std and a price at such leads."
        )

    @cache
    def cost(subset: Subset) -> float:
        try:
            return solve(design.model_with(subset)).expected_cost
        except InfeasibleError:
            return math.inf
        except UnboundedError as error:
            if not subset:
                raise
            cause = str(error).partition(", so the cost has no minimum")[0].rstrip(".")
            raise UnboundedError(
                f"with a new market, {cause}, so the cost has no minimum. Change the price curves."
            ) from None

    subset: Subset = ()
    base_cost, choices = cost(subset), []
    for done in range(count):
        if progress:
            progress(done, count)
        subset = cheapest_subset(cost, size, subset)
        best, times = design.model_with(subset), [design.lead(index) for index in subset[::-1]]
        certain = not done or is_exhaustive(size, done + 1)
        # Solved once more, so that a model that nothing makes feasible says why.
        choices.append(Choice(tuple(times), solve(best).expected_cost, best, certain))
    if progress:
        progress(count, count)
    return ClosingTimes(
        model=model,
        base_cost=base_cost,
        choices=tuple(choices),
        hours=design.hours,
        error_std=design.at["error_std"],
        buy=design.at["buy"],
        sell=design.at["sell"],
        cost_with_one=np.array([cost((index,)) for index in range(size)]),
        market_hours=design.market_hours,
        notes=(*notes, *remarks, *design.notes()),
    )


@dataclass(frozen=True, eq=False)
class _Design:
    """The model's own markets, and the candidates that may join them."""

    model: Model
    market_hours: Floats
    """The shortest lead that each has."""
    market_errors: Floats
    hours: Floats
    at: Mapping[str, Floats]
    """Each curve's value at the candidates."""

    @classmethod
    def of(cls, model: Model, curves: Mapping[str, LeadCurve], step: Any, leads: Any) -> "_Design":
        shortest, longest = np.array([_lead_range(model, one) for one in model.markets]).T
        on_curve = curves["error_std"].at(np.where(shortest == longest, shortest, np.nan))
        errors = np.where(np.isnan(on_curve), errors_left(model), on_curve)

        hours = _candidates(curves, shortest[0], step, leads)
        at = {name: curve.at(hours) for name, curve in curves.items()}
        taken = ((hours[:, None] >= shortest) & (hours[:, None] <= longest)).any(axis=1)
        covered = ~np.isnan(at["error_std"]) & ~(np.isnan(at["buy"]) & np.isnan(at["sell"]))
        usable = (hours < shortest[0]) & ~taken & covered
        if leads is not None and not usable.all():
            raise InputError(
                Option("leads"),
                f": no market can be added at {hours[~usable][0]:g} h. Give leads shorter "
                "than the first market's, apart from the others', and within the curves.",
            )
        at = {name: values[usable] for name, values in at.items()}
        every_lead = np.concatenate([shortest, hours[usable]])
        order = np.argsort(-every_lead, kind="stable")
        with located("the curve and the model's own errors"):
            check_errors_shrink(every_lead[order], np.append(errors, at["error_std"])[order])
        return cls(model, shortest, errors, hours[usable], at)

    def lead(self, candidate: int) -> timedelta:
        return timedelta(seconds=round(self.hours[candidate] * 3600))

    def model_with(self, subset: Subset) -> Model:
        """A new market trades the blocks of the one before it, so it brings information only."""
        markets, errors = list(self.model.markets), self.market_errors.tolist()
        for candidate in subset:
            place = int(np.count_nonzero(self.market_hours > self.hours[candidate]))
            name = f"{spell_duration(self.lead(candidate))} ahead"
            while name in self.model.market_names:
                name += "'"
            before = markets[place - 1]
            sides = {
                side: price + _price_shape(before, side)
                for side in ("buy", "sell")
                if not np.isnan(price := self.at[side][candidate])
            }
            new = Market(name, lead=self.lead(candidate), block=before.block, **sides)
            markets.insert(place, new)
            errors.insert(place, self.at["error_std"][candidate])
        correlation = getattr(self.model.demand, "correlation", None)
        demand = Forecast(mean_demand(self.model), error_std=errors, correlation=correlation)
        return self.model.replace(markets=markets, demand=demand, history=())

    def notes(self) -> list[str]:
        notes, stds = [], getattr(self.model.demand, "error_std", None)
        if stds is None or any(map(is_list, stds)):
            notes.append("Errors are taken to be normal, and the same in every block.")
        if not np.allclose(self.market_errors, errors_left(self.model), rtol=1e-6, atol=0):
            notes.append("The model's own markets also take their error from the curve.")
        offers = [offer for one in self.model.markets for offer in (one.buy, one.sell) if offer]
        if any({"limit", "slope", "steps", "function"} & set(offer.given()) for offer in offers):
            notes.append(
                "Warning: a new market trades any volume at one price, which the model's own do "
                "not. The saving includes that, not only the better forecast."
            )
        if self.model.links:
            notes.append(
                "Linked periods are solved on trees, so a small saving may be their error."
            )
        return notes


def _price_shape(market: Market, side: str) -> Any:
    """By block, how far its price lies from its mean. A flat price would undercut dear hours."""
    offer = getattr(market, side) or market.buy or market.sell
    prices = np.add(offer.price or 0.0, offer.plus) if offer else np.zeros(())
    return prices - prices.mean()


def _lead_range(model: Model, market: Market) -> tuple[float, float]:
    """In hours. An auction for a whole day closes longer before its last block than its first."""
    if market.lead is not None:
        return (lead_hours(market.lead),) * 2
    starts = np.arange(-(-timedelta(days=1) // market.block)) * np.timedelta64(market.block)
    hours = (starts - model.closing_offsets(market, starts)) / np.timedelta64(HOUR)
    return float(hours.min()), float(hours.max())


def _candidates(curves: Mapping[str, LeadCurve], first: float, step: Any, leads: Any) -> Floats:
    """Leads in hours, rising."""
    fix = "Give a longer step, or fewer leads."
    if step is not None and leads is not None:
        raise InputError(
            Option("step"), " and ", Option("leads"), " exclude each other. Keep one of them."
        )
    if leads is not None:
        with located(Option("leads")):
            hours = np.unique([*map(lead_hours, leads if is_list(leads) else [leads])])
    elif step is not None:
        with located(Option("step")):
            if not (seconds := round(lead_hours(step) * 3600)):
                raise InputError('it has no length. Give one such as "15min".')
            check_limit(int(first * 3600 // seconds), MAX_CANDIDATES, "closing times", fix)
        hours = np.arange(0, first * 3600, seconds) / 3600
    else:
        grids = [np.arange(0, until, minutes) / 60 for until, minutes in _USUAL_MINUTES]
        hours = np.unique(np.concatenate([*grids, *(curve.hours for curve in curves.values())]))
        hours = hours[hours < first]
    check_limit(hours.size, MAX_CANDIDATES, "closing times", fix)
    return hours

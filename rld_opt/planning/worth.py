"""What each market, a better forecast at each lead, and certainty would be worth (section 5)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rld_opt.errors import InfeasibleError, Option, RldError, located
from rld_opt.learning.fit import fit
from rld_opt.model.model import Model, check_is_model
from rld_opt.planning.accuracy import errors_left, with_less_error
from rld_opt.planning.span import Span
from rld_opt.problem.cutting import Branches
from rld_opt.problem.horizon import lay_out
from rld_opt.results.result import Result, Summary, Table, figure, percent, strict_json
from rld_opt.solving.prepare import filled_in, prepared_to_cut
from rld_opt.solving.solve import Method, solve
from rld_opt.solving.tree_choice import takes_correlation
from rld_opt.solving.variants import with_certain_demand, without
from rld_opt.trees.tree import Tree
from rld_opt.values import fraction

if TYPE_CHECKING:
    import pandas as pd

_NOISE = 1e-7
"""A difference below this share of the cost is lost in the solvers' own error."""
_UNLIKE = (
    "A figure is left out where a better forecast would seem to cost money. The reliability limit "
    "lets rare outcomes go unserved, and a better forecast serves more of them."
)


@dataclass(frozen=True)
class MarketWorth:
    """Savings in expected cost over the horizon. NaN where one cannot be computed."""

    name: str
    value: float
    """Against the model without this market. Infinite if its limits could not be kept then."""
    error_std: float
    """The error left when it closes, in MW."""
    forecast_value: float
    """Of less error at this market."""
    value_per_mwh: float = math.nan
    """Per MWh of mean net demand, as is `forecast_value_per_mwh`."""
    forecast_value_per_mwh: float = math.nan


@dataclass(frozen=True, repr=False, eq=False)
class Worth(Result):
    """Costs are expected totals over the `horizon_hours`, in the prices' currency."""

    model: Model
    expected_cost: float
    """Of the model as it is."""
    certain_cost: float
    """If demand were certain to be its mean."""
    energy_mwh: float
    """Mean net demand over the horizon, with a net supply counted as positive too."""
    less_error: float
    """The share of each error that a better forecast removes."""
    markets: tuple[MarketWorth, ...]
    """Each has its `name`, `value`, `error_std`, and the `forecast_value` of `less_error`."""
    notes: tuple[str, ...] = ()

    @property
    def horizon_hours(self) -> float:
        """The span of time that the money covers."""
        return Span.of(self.model).hours

    @property
    def cost_of_uncertainty(self) -> float:
        """NaN where a reliability limit would make it negative."""
        extra = self.expected_cost - self.certain_cost
        return math.nan if extra < 0 and self.model.reliability else extra

    @property
    def cost_of_uncertainty_per_mwh(self) -> float:
        """The same over `energy_mwh`."""
        return Span.of(self.model).per_mwh(self.cost_of_uncertainty)

    def to_dict(self) -> dict[str, Any]:
        names = ["expected_cost", "certain_cost", "horizon_hours", "energy_mwh"]
        names += ["cost_of_uncertainty", "cost_of_uncertainty_per_mwh", "less_error", "notes"]
        fields = {name: getattr(self, name) for name in names}
        return dict(strict_json({**fields, "markets": [*map(asdict, self.markets)]}))

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(map(asdict, self.markets)).rename(columns={"name": "market"})

    def summary(self) -> Summary:
        less, span = f"{percent(self.less_error)} less error", Span.of(self.model)
        fields = "value", "value_per_mwh", "error_std", "forecast_value", "forecast_value_per_mwh"
        values = np.array([[getattr(one, name) for name in fields] for one in self.markets])
        sizes = np.abs(np.where(np.isfinite(values), values, 0)).max(axis=0)
        rows = [
            (
                one.name,
                "needed" if one.value == math.inf else figure(own[0], sizes[0]),
                *map(figure, own[1:], sizes[1:], (3, 4, 4, 3)),
            )
            for one, own in zip(self.markets, values, strict=True)
        ]
        header = ("market", "saves", "per MWh", "error MW", f"{less} saves", "per MWh")
        title = f"Savings, of an expected cost of {figure(self.expected_cost, digits=5)}"
        tables = [Table(header, rows, title)]
        return Summary(self.model.name, self._headline(), tables, [span.note, *self.notes])

    def _headline(self) -> str:
        headline = f"Uncertainty costs {figure(self.cost_of_uncertainty)} {Span.of(self.model)}"
        if math.isnan(self.cost_of_uncertainty):
            headline = "The cost of uncertainty cannot be given"
        elif self.energy_mwh:
            headline += f", or {figure(self.cost_of_uncertainty_per_mwh, digits=3)} per MWh"
        if helped := [one for one in self.markets if one.forecast_value > 0]:
            best = max(helped, key=lambda one: one.forecast_value)
            headline += (
                f'. A better forecast is worth most at "{best.name}", where '
                f"{percent(self.less_error)} less error saves {figure(best.forecast_value)}"
            )
        return f"{headline}."


def worth(
    model: Model,
    *,
    less_error: float = 0.1,
    method: Method | None = None,
    branches: Branches = None,
    progress: Callable[[int, int], object] | None = None,
) -> Worth:
    """What each market saves, what `less_error` at each would save, and what uncertainty costs.

    Each figure is the difference between two solves. Under risk aversion, the objective stands
    for the expected cost.

    Parameters
    ----------
    model
        A history is fitted first, as in `solve`.
    less_error
        The share by which a better forecast's error is smaller.
    method, branches
        As in `solve`.
    progress
        Called with the number of markets done and their total.

    Returns
    -------
    Worth
        The savings over the model's horizon, and per MWh of net demand.
    """
    check_is_model(model, "worth")
    with located(Option("less_error")):
        kept = 1 - fraction(less_error)
    asked, (model, notes, branches) = model, _to_vary(model, branches)
    span = Span.of(model)

    def cost(variant: Model, cut: Branches = branches) -> float:
        solution = solve(variant, method=method, branches=cut)
        return solution.expected_cost if solution.objective is None else solution.objective

    def extra_cost(what: str, variant: Callable[[], Model], cut: Branches = branches) -> float:
        try:
            extra = cost(variant(), cut) - base
        except RldError as error:
            notes.append(f"{what}: {error}")
            return math.inf if isinstance(error, InfeasibleError) else math.nan
        return extra if abs(extra) > _NOISE * abs(base) else 0.0

    def of(index: int, name: str, error: float) -> MarketWorth:
        if progress:
            progress(index, len(model.markets))
        cut = branches if takes_correlation(model) else _merged(branches, index)
        value = extra_cost(f'Without "{name}"', lambda: without(model, name), cut)
        sharper = partial(with_less_error, model, index, kept)
        better = extra_cost(f'With less error at "{name}"', sharper)
        if 0 < better < math.inf and model.reliability:
            notes.append(_UNLIKE)
            better = math.nan
        return MarketWorth(name, value, error, 0 - better, *map(span.per_mwh, (value, 0 - better)))

    base, errors = cost(model), errors_left(model).tolist()
    markets = tuple(of(index, name, errors[index]) for index, name in enumerate(model.market_names))
    certain = base + extra_cost("With certain demand", lambda: with_certain_demand(model))
    if progress:
        progress(len(markets), len(markets))
    notes += _against_fit(asked, model, errors)
    if model.reliability and certain > base:
        notes.append(_UNLIKE)
    if model.risk_aversion:
        notes.append("Costs are the objective, which weighs the worst outcomes more.")
    if model.reliability and markets[-1].value < 0:
        notes.append("Without the last market, the reliability limits hold at an earlier close.")
    return Worth(
        model, base, certain, span.energy_mwh, less_error, markets, tuple(dict.fromkeys(notes))
    )


def _to_vary(model: Model, branches: Branches) -> tuple[Model, list[str], Branches]:
    """The model with its data in it, notes on that, and the branches that are left to cut."""
    if takes_correlation(model):
        # The revisions stay, so that each variant gets a tree that suits its own.
        model, notes = filled_in(model)
        notes += ("Each solve has a tree of its own, so a small saving may be their error.",)
    else:
        model, notes, branches = prepared_to_cut(model, branches)
    # With the paths behind its leaves, one variant might be solved on those and another not.
    demand = model.demand.replace(sample=None) if isinstance(model.demand, Tree) else model.demand
    return model.replace(history=(), demand=demand), list(notes), branches


def _merged(branches: Branches, index: int) -> Branches:
    """The branches after each market, once that one's revision has joined the one before."""
    if not isinstance(branches, Sequence) or index == 0:
        return branches
    return [*branches[: index - 1], branches[index - 1] * branches[index], *branches[index + 1 :]]


def _against_fit(asked: Model, model: Model, errors: Sequence[float]) -> list[str]:
    """Why the errors shown are not those that `fit` shows for the same history."""
    if not asked.history:
        return []
    if asked.missing not in ("forecast", "revisions") or getattr(asked.demand, "uncertain", False):
        return ["The errors are those of [demand]. rld fit shows the history's, which may differ."]
    if isinstance(model.demand, Tree):
        return ["The errors are those of a tree of past errors, which has fewer than rld fit sees."]
    recorded = fit(asked).error_std
    worst = int(np.argmax(np.abs(recorded - errors)))
    own, theirs = (figure(std[worst], errors[0]) for std in (errors, recorded))
    if own == theirs:
        return []
    causes = []
    if len(errors) > 1:
        causes.append(
            "The solvers take the fitted revisions as independent, and add their variances. rld "
            "fit measures the recorded errors, in which the revisions may go together."
        )
    if asked.learn.forecasts or any(row[1:] for row in lay_out(model).revisions):
        causes.append("Here they are one day's errors, by its quantiles or corrected forecasts.")
    if any(entry.published for entry in asked.history):
        causes.append("Here only the periods count that were published before the day.")
    why = " ".join(causes) or "rld fit divides the variance by n - 1, as that of a sample."
    name = model.market_names[worst]
    return [f'The error at "{name}" is {own} MW here and {theirs} MW in rld fit. {why}']

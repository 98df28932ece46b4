"""How policies fared on the same paths: the part that a simulation and a backtest share."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.model.model import Model
from rld_opt.replay.paths import Ledger
from rld_opt.results.result import Result, Table, figure, percent

CONFIDENCE = 0.95
TAIL = 0.05
MEANINGS = {
    "rld": "is risk-limiting dispatch",
    "decoupled": "is the same, but each market ignores the later ones",
    "forecast": "holds the forecast as issued",
    "three_sigma": "holds the forecast plus three standard deviations of its error",
    "margin": "holds the forecast plus the best constant margin",
    "oracle": "knows net demand from the start",
}
"""What each built-in policy does."""
_MILLION = 1e6
_SAMPLE = 1000


def in_words(money: float) -> str:
    """Such as "1,372" or "128.6 million"."""
    return f"{figure(money / _MILLION)} million" if abs(money) >= _MILLION else figure(money)


@dataclass(frozen=True)
class Estimate:
    """A figure and its 95% confidence interval. NaN stands for what cannot be told."""

    value: float = math.nan
    """The estimate itself."""
    low: float = math.nan
    """The lower end of its 95% interval."""
    high: float = math.nan
    """The upper end."""

    def interval(self) -> str:
        """The interval in words."""
        if math.isnan(self.low):
            return "-"
        scale = max(abs(self.low), abs(self.high))
        unit, word = (_MILLION, " million") if scale >= _MILLION else (1, "")
        low, high = (figure(end / unit, scale / unit) for end in (self.low, self.high))
        return f"{low} to {high}{word}"


@dataclass(frozen=True)
class Score:
    """How one policy fared: on average over the horizon, or in total over a backtest.

    A policy that could not be run has a `fault`, and NaN for every figure.
    """

    cost: float = math.nan
    """Of trades and imbalances."""
    cost_interval: tuple[float, float] = (math.nan, math.nan)
    """The 95% interval of the cost."""
    above_oracle: Estimate = Estimate()
    """The cost less the oracle's on the same paths, as an `Estimate`."""
    above_rld: Estimate = Estimate()
    """What `rld` saves against this policy. Both differences are paired, path by path."""
    tail_cost: float = math.nan
    """The mean cost of the dearest 5% of the paths, or of the days of a backtest."""
    lolp: float = math.nan
    """The share of periods with a shortfall."""
    shortfall_mwh: float = math.nan
    """Unserved demand."""
    surplus_mwh: float = math.nan
    """Supply above demand."""
    breach_share: float = math.nan
    """The share of periods for which it broke a reliability limit or the settlement's limit."""
    fault: str | None = None
    """Why it is left out of the comparison: it has no optimum, or it breaks a limit."""


@dataclass
class Tally:
    """One policy's running totals. A sample is a path, or a day of a backtest."""

    costs: Floats
    """By sample."""
    totals: Floats = field(default_factory=lambda: np.zeros(5))

    def add(self, ledger: Ledger) -> None:
        """Count the ledger's imbalances. Its costs are entered in `costs`."""
        imbalance = ledger.imbalance
        counts = imbalance.size, np.count_nonzero(imbalance > 0), np.count_nonzero(ledger.breached)
        energies = np.maximum(imbalance, 0).sum(), 0 - np.minimum(imbalance, 0).sum()
        self.totals += np.array([*counts, *energies])


def score(
    tallies: Mapping[str, Tally],
    faults: Mapping[str, str],
    estimate: Callable[[Floats], Estimate],
    hours: float,
) -> dict[str, Score]:
    """The scores of the policies in `tallies`, of which those in `faults` could not be run.

    `estimate` sums up costs by sample, and a MW in one period counts as `hours` MWh.
    """

    def above(name: str, other: str) -> Estimate:
        if other in faults or other not in tallies:
            return Estimate()
        return estimate(tallies[name].costs - tallies[other].costs)

    def of(name: str, tally: Tally) -> Score:
        periods, short, breached, shortfall, surplus = tally.totals.tolist()
        cost, share = estimate(tally.costs), breached / periods
        return Score(
            cost=cost.value,
            cost_interval=(cost.low, cost.high),
            above_oracle=above(name, "oracle"),
            above_rld=above(name, "rld"),
            tail_cost=_tail_mean(tally.costs),
            lolp=short / periods,
            shortfall_mwh=shortfall * hours,
            surplus_mwh=surplus * hours,
            breach_share=share,
            fault=f"breaks a limit in {percent(share)} of the periods." if breached else None,
        )

    return {
        name: Score(fault=faults[name]) if name in faults else of(name, tally)
        for name, tally in tallies.items()
    }


def _tail_mean(costs: Floats) -> float:
    """The mean of the highest, of which the lowest counts in part so that the share is exact."""
    count = math.ceil(TAIL * costs.size)
    # A cautious policy costs the same on most paths, and such ties slow NumPy's partition up to
    # 25-fold. So a sample gives a cut that should lie below the tail, and the rest is set aside.
    sample = np.sort(costs[:: costs.size // _SAMPLE + 1])
    edge = sample[int((1 - 2 * TAIL) * sample.size)]
    dearer = costs[costs > edge]
    if dearer.size >= count:
        edge = np.partition(dearer, -count)[-count]
    elif np.count_nonzero(costs >= edge) < count:
        dearer, edge = costs, np.partition(costs, -count)[-count]
    return float(edge + np.maximum(dearer - edge, 0).sum() / (TAIL * costs.size))


@dataclass(frozen=True, eq=False, repr=False)
class Scoreboard(Result):
    """Policies side by side. A baseline is any policy but `rld` and `oracle`."""

    model: Model
    policies: Mapping[str, Score]
    """A `Score` for each, by name."""
    notes: tuple[str, ...]

    @property
    def best_baseline(self) -> str | None:
        """The cheapest of the baselines that have an optimum and keep every limit."""
        kept = [
            name for name, one in self.policies.items() if self.is_baseline(name) and not one.fault
        ]
        return min(kept, key=lambda name: self.policies[name].cost, default=None)

    def is_baseline(self, name: str) -> bool:
        """With one market, `decoupled` is `rld` under another name, and so is none."""
        return name not in ("rld", "oracle", *["decoupled"] * self._has_one_market)

    @property
    def _has_one_market(self) -> bool:
        return len(self.model.markets) == 1 and "decoupled" in self.policies

    @property
    def saving(self) -> Estimate:
        """What `rld` saves against the best baseline. Negative where it loses."""
        best = self.best_baseline
        return self.policies[best].above_rld if best else Estimate()

    @property
    def earns(self) -> bool:
        """Whether `rld` takes in more than it pays. Reports then speak of revenue, not of cost."""
        return self.policies["rld"].cost < 0

    def _headline(self) -> str:
        rld, saving = self.policies["rld"], self.saving
        gap = rld.above_oracle.value
        own = f"rld {'earns' if self.earns else 'costs'} {in_words(abs(rld.cost))}"
        if not math.isnan(gap):
            side = "more" if (gap < 0) == self.earns else "less"
            start = f"{own}, which is" if self.earns else "rld costs"
            own = f"{start} {in_words(abs(gap))} {side} than the oracle"
        if (best := self.best_baseline) is None:
            return f"{own}. No baseline keeps the limits."
        if saving.value == 0:
            return f"{own}, and ties with the best baseline, {best}."
        verb = "loses" if saving.value < 0 else "gains" if self.earns else "saves"
        details = []
        if (best_gap := self.policies[best].above_oracle.value) > 0:
            share = percent(abs(saving.value) / best_gap)
            details.append(f"{share} of the gap between {best} and the oracle")
        if not math.isnan(saving.low):
            of = "gain" if self.earns else "saving"
            details.append(f"{CONFIDENCE:.0%} interval of the {of}: {saving.interval()}")
        within = f" ({'; '.join(details)})" if details else ""
        doubt = " The difference may be chance." if saving.low < 0 < saving.high else ""
        against = f"against the best baseline, {best}{within}"
        return f"{own}, and {verb} {in_words(abs(saving.value))} {against}.{doubt}"

    def _tables(self, whole: str, samples: str) -> list[Table]:
        def largest(pick: Callable[[Score], float]) -> float:
            return float(np.nanmax(np.abs([0, *map(pick, self.policies.values())])))

        money, tail = largest(lambda one: one.cost), largest(lambda one: one.tail_cost)
        gap = largest(lambda one: one.above_rld.value)
        energy = largest(lambda one: max(one.shortfall_mwh, one.surplus_mwh))
        unit = _MILLION if gap >= _MILLION else 1
        sign, word, behind = (-1, "revenue", "below") if self.earns else (1, "cost", "above")

        def amount(value: float, scale: float = gap, digits: int = 4) -> str:
            return figure(value / unit, scale / unit, digits)

        costs, risks = [], []
        for name, one in self.policies.items():
            label, saved = name + " *" * bool(one.fault), one.above_rld
            ends = "-" if math.isnan(saved.low) else f"{amount(saved.low)} to {amount(saved.high)}"
            versus = ("", "") if name == "rld" else (amount(saved.value), ends)
            own = amount(sign * one.cost, money, 5), amount(one.above_oracle.value)
            costs.append((label, *own, *versus))
            lolp = "-" if math.isnan(one.lolp) else percent(one.lolp)
            volumes = figure(one.shortfall_mwh, energy), figure(one.surplus_mwh, energy)
            risks.append((label, lolp, *volumes, figure(sign * one.tail_cost, tail, 5)))
        cost = word if unit == 1 else f"{word}, millions"
        cost_header = (
            "policy",
            cost,
            f"{behind} oracle",
            f"{behind} rld",
            f"{CONFIDENCE:.0%} interval",
        )
        risk_header = "policy", "periods short", "shortfall MWh", "surplus MWh", f"tail {word}"
        risk = (
            f"Risk. The tail is the {'worst' if self.earns else 'dearest'} {TAIL:.0%} of {samples}"
        )
        return [Table(cost_header, costs, whole), Table(risk_header, risks, risk)]

    def _all_notes(self) -> list[str]:
        faults = [f"* {name} {one.fault}" for name, one in self.policies.items() if one.fault]
        same = ["With one market, decoupled is the same policy as rld."] * self._has_one_market
        known = "; ".join(f"{name} {MEANINGS[name]}" for name in self.policies if name in MEANINGS)
        return [*faults, f"Policies: {known}.", *same, *self.notes]

    def _fields(self) -> dict[str, Any]:
        return {
            "policies": {name: asdict(policy) for name, policy in self.policies.items()},
            "best_baseline": self.best_baseline,
            "saving": asdict(self.saving),
            "notes": self.notes,
        }

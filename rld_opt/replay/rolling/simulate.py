"""The policies of a simulation of linked periods, run side by side on drawn paths."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rld_opt.arrays import Floats, Ints, ranges, sums
from rld_opt.errors import NoOptimumError
from rld_opt.model.links import has_room
from rld_opt.model.model import Model, links_in_words
from rld_opt.model.spec import BadKeyError
from rld_opt.problem.decisions import DecisionTree, Stage, ancestors, decision_tree, period_limits
from rld_opt.problem.horizon import Horizon, lay_out
from rld_opt.problem.offers import Offers
from rld_opt.replay.certainty import group_mean, mean_offers
from rld_opt.replay.paths import Ledger, Paths, widened
from rld_opt.replay.rolling.costs import (
    RISK_NOTE,
    Costs,
    by_period,
    certain,
    check_plannable,
    correlation_of,
    margins,
)
from rld_opt.replay.rolling.planner import Schedule
from rld_opt.replay.rolling.policy import POLICIES, RollingPolicy, planning_costs, settled
from rld_opt.replay.rolling.timetable import News, Timetable, usual_look_ahead
from rld_opt.solving.variants import conditional_means
from rld_opt.threshold.recursion import FINE
from rld_opt.trees.tree import Tree
from rld_opt.values import spell_duration

_PLANNED_AT_ONCE = 256
"""Paths times periods in one program: enough to spread the fixed cost of a solve."""
_DRAWN_AT_ONCE = 4_000_000
"""Paths times periods, on a tree."""
_USUAL_WORK, _MOST_WORK = 100_000, 500_000
"""Paths times the periods that are planned on each."""
_FEWEST_PATHS, _ENOUGH_PATHS, _MOST_PATHS = 10, 200, 10_000
_Latest = Callable[[Any, Ints], tuple[Ints, Floats]]
"""At a moment and for those periods: the rows of the costs, and the forecast by path."""


class RollingContest:
    """Runs the rolling policy, the same on the point forecast, and the oracle."""

    names = POLICIES

    def __init__(self, model: Model) -> None:
        check_plannable(model)
        self.model, self.horizon = model, lay_out(model)
        self.faults: dict[str, str] = {}
        self._source = _OnTree(model) if isinstance(model.demand, Tree) else _OnRevisions(model)
        self._rolling = self._source.timetable
        self._batch = max(_PLANNED_AT_ONCE // self._rolling.longest, 1)

    @property
    def sizes(self) -> tuple[int, int]:
        """How many paths to draw by default, and how many to draw at a time."""
        planned = sum(periods.size for _, periods in self._rolling.plans)
        usual = int(np.clip(_USUAL_WORK // planned, _ENOUGH_PATHS, _MOST_PATHS))
        usual = min(usual, max(_MOST_WORK // planned, _FEWEST_PATHS))
        if isinstance(source := self._source, _OnTree):
            # Each leaf is played once for all the paths that are drawn with it.
            few = len(source.decisions.outcome) <= 5 * usual * self.horizon.periods
            at_once = _DRAWN_AT_ONCE // self.horizon.periods + 1
            return (_MOST_PATHS, at_once) if few else (usual, usual)
        return usual, self._batch

    def run(self, paths: Paths) -> dict[str, Ledger]:
        """The ledger of each policy that is still in."""
        ledgers = {}
        for name in (name for name in self.names if name not in self.faults):
            try:
                ledgers[name] = self._ledger(name, paths)
            except NoOptimumError as error:
                if name == "rld":
                    raise
                self.faults[name] = f"cannot be run: {error}"
        return ledgers

    def notes(self) -> Iterator[str]:
        yield from self._source.notes()
        if self.model.stores:
            yield "Energy that is left in a store at the end earns nothing."
        if self.model.reliability:
            yield "The oracle is never outside a reliability limit, so a policy may cost less."

    def _ledger(self, name: str, paths: Paths) -> Ledger:
        source, periods = self._source, self.horizon.periods
        demand, limits = paths.demand.reshape(-1, periods), source.limits(paths)
        if name == "oracle":
            limits = demand + margins(lay_out(source.certain))[:, None]
        if name == "rld" and isinstance(source, _OnTree):
            done = source.optimal(paths)
        else:
            starts = range(0, len(demand), self._batch)
            first, *others = (
                self._roll(name, paths, demand[at : at + self._batch], at) for at in starts
            )
            done = first.each(lambda *rows: np.concatenate(rows, axis=1), *others)
        done = done.each(lambda rows: rows.reshape(len(rows), *paths.demand.shape))
        ledger = settled(self.model, paths, done, limits.reshape(2, *paths.demand.shape))
        if paths.repeats is None:
            return ledger
        each: Any = (ledger.imbalance, ledger.cost, ledger.breached)
        return Ledger((), *(one.reshape(-1, periods)[paths.repeats] for one in each))

    def _roll(self, name: str, paths: Paths, demand: Floats, first: int) -> Schedule:
        """Run one policy on the paths from `first` on, which have that `demand`."""
        oracle = name == "oracle"
        costs, latest = self._source.seen_by(name, paths, slice(first, first + len(demand)))
        timetable = self._rolling.at_once() if oracle else self._rolling
        policy = RollingPolicy(self.model, costs, timetable, len(demand), exact=oracle)
        for now, periods in timetable.plans:
            rows, forecast = latest(now, periods)
            policy.trade(now, periods, rows, demand[:, periods] if oracle else forecast)
        return policy.done


class _OnRevisions:
    """Each market brings a new forecast of its block when it closes."""

    def __init__(self, model: Model) -> None:
        horizon = lay_out(model)
        _check_correlation(model, horizon)
        self.model, self.horizon, self.certain = model, horizon, certain(model, horizon.forecast)
        periods = np.arange(horizon.periods)
        firsts = np.array([periods - periods % span for span in horizon.spans])
        self._starts = firsts * horizon.period_hours
        length = np.timedelta64(model.period_length, "us")
        closes = [
            model.closing_offsets(market, first * length)
            for market, first in zip(model.markets, firsts, strict=True)
        ]
        self.timetable = Timetable.of(
            np.array(closes), periods, horizon.spans[0], usual_look_ahead(model)
        )
        self._plain, self._hedged = (
            planning_costs(each, self.timetable.longest) for each in (self.certain, model)
        )

    def seen_by(self, policy: str, paths: Paths, own: slice) -> tuple[Costs, _Latest]:
        costs = self._hedged if policy == "rld" else self._plain
        forecasts, (mean, spread) = self._forecasts(paths)[:, own], costs.revision.T
        links = np.full(self.horizon.periods, correlation_of(self.model))
        news = News(np.diff(forecasts, axis=0), mean, spread, links, self._starts)

        def latest(now: Any, periods: Ints) -> tuple[Ints, Floats]:
            newest = forecasts[self.timetable.market(now, periods), :, periods].T
            return periods, newest + news.moves(self.timetable, now, periods)

        return costs, latest

    def limits(self, paths: Paths) -> Floats:
        return np.asarray(self._forecasts(paths)[-1] + margins(self.horizon)[:, None])

    def _forecasts(self, paths: Paths) -> Floats:
        """Markets by paths by periods. A revision moves all periods of a block alike."""
        forecast = self.horizon.forecast
        moves = [
            widened(means - self.horizon.block_means(market, forecast), paths.demand.shape)
            for market, means in enumerate(paths.forecasts)
        ]
        return np.asarray(forecast + moves)

    def notes(self) -> Iterator[str]:
        ahead = spell_duration(self.timetable.ahead * self.model.period_length)
        yield (
            f"With {links_in_words(self.model)}, each policy plans anew whenever a market closes, "
            f"up to {ahead} ahead. The paths are fresh, so this is the cost to trust: a tree's own "
            "is optimistic, as its plan is fitted to the few scenarios that price it."
        )
        if self.model.risk_aversion:
            yield RISK_NOTE


def _check_correlation(model: Model, horizon: Horizon) -> None:
    """Refuse a model whose cost depends on a correlation that it does not give."""
    moves = has_room(model.stores) or (model.ramp and model.ramp.limit < np.inf)
    averse = model.risk_aversion and model.risk_aversion.weight
    # The error that is left after the last market comes too late for a store or a ramp.
    names = model.market_names if averse else model.market_names[:-1] if moves else []
    for market, name in enumerate(names):
        unknown = horizon.blocks(market) > 1 and getattr(model.demand, "correlation", None) is None
        if unknown and not all(revision.certain for revision in horizon.revisions[market]):
            raise BadKeyError(
                "demand.correlation",
                f"with {links_in_words(model)}, the cost depends on how long the revision "
                f'after "{name}" lasts. Give its correlation from one hour to the next: 0 if '
                "each block has its own. rld fit measures it on a history.",
            )


class _OnTree:
    """The tree is all that is known of demand, so its own optimum is the policy."""

    def __init__(self, model: Model) -> None:
        self.model, self.decisions = model, decision_tree(model)
        tree, horizon = self.decisions.tree, self.decisions.horizon
        self._means, levels = conditional_means(tree), self.decisions.levels
        self.certain = certain(model, np.broadcast_to(self._means[0], horizon.periods))
        self._places = np.array(
            [ancestors(levels, len(levels) - 1, k)[0] for k in range(len(levels))]
        )
        """Levels by leaves: the place of each leaf's ancestor."""
        self._offers = [self._expected(stage) for stage in self.decisions.stages]
        markets = self.decisions.markets
        closes = [
            by_period(horizon, stage.level * len(markets) + at) for at, stage in enumerate(markets)
        ]
        periods = np.arange(horizon.periods)
        self.timetable = Timetable(np.array(closes), periods, horizon.spans[0], horizon.periods)
        self._optimum = _optimum(self.decisions)

    def optimal(self, paths: Paths) -> Schedule:
        positions, by_store = self._optimum
        horizon, shape = self.decisions.horizon, (-1, self.decisions.horizon.periods)
        held = [
            own[reached].repeat(span).reshape(shape)
            for own, reached, span in zip(positions, paths.decisions, horizon.spans, strict=True)
        ]
        stores = by_store[:, :, paths.decisions[-1]].reshape(*by_store.shape[:2], *held[0].shape)
        return Schedule(np.array(held), *stores)

    def _expected(self, stage: Stage) -> Offers:
        """With a row for each level, leaf and block: the mean offers below that leaf's ancestor."""
        if stage.offers.rows == 1:
            return stage.offers
        places, blocks = self._places, stage.level.size
        rows = stage.row[stage.first[:-1] + places[stage.level].T]
        node = places + places.shape[1] * np.arange(len(places))[:, None]
        group = np.add.outer(node * blocks, np.arange(blocks)).ravel()
        weight = np.tile(self.decisions.levels[-1].probability.repeat(blocks), len(places))
        chance = weight / np.maximum(sums(group, weight)[group], np.finfo(float).tiny)
        offers = stage.offers.take(np.tile(rows.ravel(), len(places)))
        return mean_offers(offers, partial(group_mean, group, chance))

    def seen_by(self, policy: str, paths: Paths, own: slice) -> tuple[Costs, _Latest]:
        """The costs hold the horizon once for each path and level, at the prices expected there."""
        horizon, levels, leaves = lay_out(self.certain), self.decisions.levels, paths.leaves[own]
        known = [len(levels) - 1] if policy == "oracle" else range(len(levels))
        views = np.add.outer(np.multiply(known, self._places.shape[1]), leaves).ravel()
        *offers, penalty = (
            each.take(ranges(views * stage.level.size, np.full(views.size, stage.level.size)))
            for each, stage in zip(self._offers, self.decisions.stages, strict=True)
        )
        copies = horizon.take(np.tile(np.arange(horizon.blocks(0)), views.size))
        copies = replace(copies, offers=tuple(offers), penalty=penalty)
        rows = np.arange(copies.periods).reshape(len(known), leaves.size, -1)

        def latest(now: Any, periods: Ints) -> tuple[Ints, Floats]:
            level = now // len(offers)
            means = self._means[levels[level].node[self._places[level, leaves]]]
            return rows[min(level, len(rows) - 1)][:, periods], widened(means, rows[0].shape)[
                :, periods
            ]

        return Costs.of([copies] * len(offers), FINE, self.model), latest

    def limits(self, paths: Paths) -> Floats:
        return np.array(period_limits(self.decisions))[:, paths.decisions[-1]]

    def notes(self) -> Iterator[str]:
        yield (
            "The paths are the tree's own scenarios, and rld is the LP's plan for them. If it "
            "stands for a wider range of outcomes, that cost is optimistic. For the cost to trust, "
            "on fresh paths, give demand error_std or revisions with a correlation, or backtest."
        )


def _optimum(decisions: DecisionTree) -> tuple[tuple[Floats, ...], Floats]:
    """The LP's positions, and each store's charge, discharge and level by decision and period."""
    from rld_opt.lp.program import Program

    program, last, span = Program(decisions), decisions.markets[-1], decisions.horizon.spans[-1]
    plan, stores = program.solve()._plan, decisions.model.stores
    assert plan is not None
    by_store = np.zeros((3, len(stores), len(last), span))
    for decision in np.flatnonzero(last.probability > 0).tolist():
        node, first = decisions.tree.name(last.node[decision]), int(last.block[decision]) * span
        for kind, name in enumerate(("charge", "discharge", "stored")):
            for at, store in enumerate(stores):
                own = program.component(store.column(name))
                by_store[kind, at, decision] = [own[node, first + k].value for k in range(span)]
    return plan.positions, by_store

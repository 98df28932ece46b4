"""Every policy on the same drawn paths."""

import math
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from rld_opt.arrays import Floats
from rld_opt.errors import InputError, located
from rld_opt.files.cells import chunks
from rld_opt.files.limits import check_limit
from rld_opt.model.demand import Forecast
from rld_opt.model.model import Model, check_is_model, links_in_words
from rld_opt.problem.horizon import lay_out
from rld_opt.replay.draws import RevisionDraws, TreeDraws
from rld_opt.replay.margin import cheapest_margin
from rld_opt.replay.oracle import is_nested, oracle_for_draws
from rld_opt.replay.paths import Strategy
from rld_opt.replay.policies import Contest, checked_policies, decoupled_models
from rld_opt.replay.scores import CONFIDENCE, Estimate, Tally, score
from rld_opt.replay.simulation_result import Simulation
from rld_opt.results.result import figure
from rld_opt.solving.prepare import prepared
from rld_opt.solving.solve import on_a_tree
from rld_opt.trees.tree import Tree
from rld_opt.values import profile

MAX_PATHS = 50_000_000
"""Each policy keeps a cost per path, so these take about 3 GB."""
_CHUNK = 2**15
"""Paths times periods at a time, so that the arrays stay in the processor's cache."""
_FEWEST_PATHS = 200
_USUAL_PATHS, _USUAL_CELLS = 100_000, 2_000_000


def simulate(
    model: Model,
    *,
    paths: int | None = None,
    seed: int = 0,
    given_demand: ArrayLike | None = None,
    policies: Mapping[str, Strategy] | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Simulation:
    """Draw paths from the model's revisions or tree, and run every policy on each.

    `paths` is 100,000, or fewer for over 20 periods or nested blocks with many price steps.
    `given_demand`, in MW for every period or one per period, fixes the outcome and works the
    forecasts back from it, as in the paper's Example 2. `policies` adds your own by name: each
    takes a `Situation`, and returns the position to hold. `progress` is called with the paths done
    and their total.
    """
    contest = Contest(checked_policies(policies))
    model, notes = _ready(model)
    effort = _effort(model)
    fitting = _USUAL_CELLS // effort
    usual = min(max(fitting, _FEWEST_PATHS), _USUAL_PATHS)
    count = usual if paths is None else _whole("paths", paths, 1)
    check_limit(count, MAX_PATHS, "paths", "Draw fewer, or run several seeds.")
    testing, training = np.random.default_rng(_whole("seed", seed, 0)).spawn(2)
    with located("given_demand"):
        given = None if given_demand is None else profile(given_demand)
        draws = _draws(model) if given is None else RevisionDraws(_at(model, given), backwards=True)

    # No policy knows the given demand, so the margin is chosen on the model's own paths.
    chunk, free = max(_CHUNK // effort, 1), draws if given is None else _draws(model)
    margin = cheapest_margin(free.draw(training, max(chunk, min(fitting, _FEWEST_PATHS))))
    contest.prepare(
        draws.model,
        decoupled=decoupled_models(draws.model, draws.known_at_last),
        margin=margin,
        oracle=oracle_for_draws(draws.model),
    )
    tallies = {name: Tally(np.empty(count)) for name in contest.names}
    if isinstance(model.demand, Tree):
        chunk *= 16  # The more paths at a time, the more of them share a leaf.
    for done in range(0, count, chunk):
        size = min(chunk, count - done)
        for name, ledger in contest.run(draws.draw(testing, size)).items():
            tallies[name].costs[done : done + size] = ledger.cost.reshape(size, -1).sum(axis=1)
            tallies[name].add(ledger)
        if progress:
            progress(done + size, count)
    return Simulation(
        model,
        score(tallies, contest.faults, _mean, lay_out(model).period_hours / count),
        (f"The margin is {figure(margin)} MW, the cheapest on separate paths.", *notes),
        count,
        int(seed),
        given,
        {name: tally.costs for name, tally in tallies.items() if name not in contest.faults},
        margin,
    )


def _ready(model: Model) -> tuple[Model, tuple[str, ...]]:
    """The model to draw from, and what to bear in mind about it."""
    check_is_model(model)
    if model.links:
        features = links_in_words(model)
        raise InputError(
            f"the policies of a simulation choose each block on its own, which {features} rules "
            "out. Solve the model by the LP, backtest it on a history, or remove that part."
        )
    model, notes = prepared(model)
    if not all(math.isfinite(law.std) for laws in lay_out(model).laws for law in laws):
        notes += ("A revision has no finite variance, so the intervals may be far too narrow.",)
    if lay_out(model).penalty_function and not isinstance(model.demand, Tree):
        notes += (
            "The paths follow a tree that is cut from the revisions, as the penalty depends on "
            "more than supply minus demand.",
        )
        model = model.replace(demand=on_a_tree(model, None).tree)
    return model, notes


def _effort(model: Model) -> int:
    """The work of one path, in periods at flat prices."""
    horizon = lay_out(model)
    if isinstance(model.demand, Tree) or not is_nested(model):
        return horizon.periods
    steps = sum(own.buy.steps + own.sell.steps for own in (*horizon.offers, horizon.penalty))
    return horizon.periods * max(steps // 4 - 1, 1)


def _draws(model: Model) -> RevisionDraws | TreeDraws:
    return TreeDraws(model) if isinstance(model.demand, Tree) else RevisionDraws(model)


def _at(model: Model, demand: float | tuple[float, ...]) -> Model:
    """`model` with `demand` in place of its forecast."""
    periods = lay_out(model).periods
    if not isinstance(model.demand, Forecast):
        raise InputError(
            "forecasts are worked back from it by the revisions, but this model takes a tree. "
            "Leave it out, or give the model revisions and a penalty on the imbalance alone."
        )
    if isinstance(demand, tuple) and len(demand) != periods:
        raise InputError(f"there are {len(demand)} values. Give one number, or {periods}.")
    return model.replace(demand=model.demand.replace(forecast=np.broadcast_to(demand, periods)))


def _whole(key: str, value: Any, least: int) -> int:
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise InputError(f"{key}: {value!r:.60} cannot be used. Give a whole number from {least}.")
    return int(value)


def _mean(costs: Floats) -> Estimate:
    mean = float(costs.mean())
    if costs.size < 2:
        return Estimate(mean)
    # In pieces that stay in the cache: a fresh array of all the paths takes longer than the sum.
    apart = (costs[part] - mean for part in chunks(costs.size))
    squares = sum(float(np.square(each, out=each).sum()) for each in apart)
    error = math.sqrt(squares / costs.size / (costs.size - 1))
    reach = float(stdtrit(costs.size - 1, (1 + CONFIDENCE) / 2)) * error
    return Estimate(mean, mean - reach, mean + reach)

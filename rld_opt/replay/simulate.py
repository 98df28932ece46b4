"""Every policy on the same drawn paths."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rld_opt.errors import InputError, NoOptimumError, Option, located
from rld_opt.files.limits import check_limit
from rld_opt.model.demand import Forecast
from rld_opt.model.model import Model, check_is_model, links_in_words
from rld_opt.problem.horizon import lay_out
from rld_opt.replay.certainty import as_if_certain
from rld_opt.replay.draws import RevisionDraws, TreeDraws
from rld_opt.replay.margin import cheapest_margin
from rld_opt.replay.oracle import is_nested, oracle_for_draws
from rld_opt.replay.paths import Paths, Strategy
from rld_opt.replay.policies import Contest, checked_policies, decoupled_models, plus_margin
from rld_opt.replay.scores import Tally, score
from rld_opt.replay.simulation_result import Simulation, mean_of_paths
from rld_opt.results.result import figure
from rld_opt.solving.prepare import filled_in
from rld_opt.solving.solve import on_a_tree
from rld_opt.solving.tree_choice import with_every_path
from rld_opt.trees.tree import Tree
from rld_opt.values import profile, whole

MAX_PATHS = 50_000_000
"""Each policy keeps a cost per path, so these take about 3 GB."""
_CHUNK = 2**15
"""Paths times periods at a time, so that the arrays stay in the processor's cache."""
_CERTAIN = "as if certain"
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

    With linked periods, `rld` and `forecast` plan anew at every close, beside the `oracle`.

    Parameters
    ----------
    model
        With revisions, a tree, or a history to fit them on.
    paths
        How many: 100,000, or fewer for over 20 periods or nested blocks with many price steps.
        With linked periods, from 10 to 10,000.
    seed
        The same seed gives the same paths.
    given_demand
        MW for every period, or one per period. It fixes the outcome, and the forecasts are worked
        back from it, as in the paper's Example 2.
    policies
        Your own, by name. Each takes a `Situation`, and returns the position to hold.
    progress
        Called with the paths done and their total.

    Returns
    -------
    Simulation
        Each policy's mean cost and risk, with intervals.
    """
    own = checked_policies(policies)
    model, notes = _ready(model, bool(own))
    asked = None if paths is None else _whole("paths", paths, 1)
    check_limit(asked or 0, MAX_PATHS, "paths", "Draw fewer, or run several seeds.")
    testing, training = np.random.default_rng(_whole("seed", seed, 0)).spawn(2)
    with located(Option("given_demand")):
        given = None if given_demand is None else profile(given_demand)
        draws = _draws(model) if given is None else RevisionDraws(_at(model, given), backwards=True)

    contest: Any
    if model.links:
        from rld_opt.replay.rolling.simulate import RollingContest

        contest, margin = RollingContest(draws.model), math.nan
        (usual, chunk), notes = contest.sizes, (*contest.notes(), *notes)
    else:
        effort = _effort(model)
        fitting, chunk = _USUAL_CELLS // effort, max(_CHUNK // effort, 1)
        usual = min(max(fitting, _FEWEST_PATHS), _USUAL_PATHS)
        # No policy knows the given demand, so the margin is chosen on the model's own paths.
        free = draws if given is None else _draws(model)
        separate = free.draw(training, max(chunk, min(fitting, _FEWEST_PATHS)))
        contest, margin = _prepared_contest(own, draws, separate)
        notes = (f"The margin is {figure(margin)} MW, the cheapest on separate paths.", *notes)
    if isinstance(model.demand, Tree):
        chunk *= 16  # The more paths at a time, the more of them share a leaf.
    count = asked or usual
    tallies = _tallies(contest, partial(draws.draw, testing), count, chunk, progress)
    scores = score(tallies, contest.faults, mean_of_paths, lay_out(model).period_hours / count)
    as_certain = scores.pop(_CERTAIN, None)
    costs = {name: tallies[name].costs for name in scores if name not in contest.faults}
    return Simulation(model, scores, notes, count, int(seed), given, costs, margin, as_certain)


def _tallies(
    contest: Contest,
    draw: Callable[[int], Paths],
    count: int,
    chunk: int,
    progress: Callable[[int, int], object] | None,
) -> dict[str, Tally]:
    """Run the `contest` on `count` paths, a `chunk` at a time."""
    tallies = {name: Tally(np.empty(count)) for name in contest.names}
    for done in range(0, count, chunk):
        size = min(chunk, count - done)
        for name, ledger in contest.run(draw(size)).items():
            tallies[name].costs[done : done + size] = ledger.cost.reshape(size, -1).sum(axis=1)
            tallies[name].add(ledger)
        if progress:
            progress(done + size, count)
    return tallies


def _prepared_contest(
    own: dict[str, Strategy], draws: RevisionDraws | TreeDraws, separate: Paths
) -> tuple[Contest, float]:
    """The policies that choose block by block, and the margin that is cheapest on `separate`."""
    margin, certain = cheapest_margin(separate), _certainty(separate, draws.model)
    contest = Contest(own | ({_CERTAIN: certain} if certain else {}))
    contest.prepare(
        draws.model,
        decoupled=decoupled_models(draws.model, draws.known_at_last),
        margin=margin,
        oracle=oracle_for_draws(draws.model),
    )
    return contest, margin


def _certainty(separate: Paths, model: Model) -> Strategy | None:
    """The policy that plans on expectations, unless on `separate` paths it trades as `forecast`."""
    strategy = as_if_certain(model)
    if separate.model is model and not isinstance(model.demand, Tree):
        with suppress(NoOptimumError):
            pairs = zip(separate.play(strategy), separate.play(plus_margin(0.0)), strict=True)
            rounding = 1e-12 * lay_out(model).scale
            if all(np.abs(one - other).max() <= rounding for one, other in pairs):
                return None
    return strategy


def _ready(model: Model, own_policies: bool) -> tuple[Model, tuple[str, ...]]:
    """The model to draw from, and what to bear in mind about it."""
    check_is_model(model, "simulate")
    if model.links and own_policies:
        raise InputError(
            Option("policies"),
            f": yours choose each block on its own, which {links_in_words(model)} rules out. "
            "Leave out one of the two.",
        )
    model, notes = filled_in(model)
    model = with_every_path(model)
    if not all(math.isfinite(error.std) for errors in lay_out(model).revisions for error in errors):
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
    """Also from a float such as 1e6."""
    with located(Option(key)):
        return whole(
            int(value) if isinstance(value, float) and value.is_integer() else value, least
        )

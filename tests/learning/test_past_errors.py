from datetime import timedelta

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter

import rld_opt as rld
from rld_opt.history.record import read_record
from rld_opt.learning.past_errors import hourly_correlation
from rld_opt.solving.prepare import prepared
from tests.linked_models import BEGIN, MARKETS, STORE, history, recorded, trading

FLAT = [MARKETS[0].replace(buy=50), MARKETS[1]]
MARKETS_BY_HOUR = [FLAT[0].replace(block="1h"), FLAT[1]]


def tree_of(model, **options):
    return rld.solve(model, **options).model.demand


def mean_demand(tree):
    reach = tree.probability.copy()
    for node in range(1, len(tree)):
        reach[node] *= reach[tree.parent[node]]
    return reach[tree.is_leaf] @ tree.demand[tree.is_leaf]


def test_a_linked_model_takes_the_last_recorded_day_from_midnight_plus_the_mean_error():
    frame = recorded(84)
    solution = rld.solve(trading(frame, FLAT, storage=STORE))
    assert (solution.method, solution.model.start) == ("lp", BEGIN + timedelta(hours=48))
    expected = frame["early"][48:72] + (frame["actual"] - frame["early"]).mean()
    assert mean_demand(solution.model.demand) == approx(expected.to_numpy())
    assert any("84 runs of the history's past errors" in note for note in solution.notes)
    assert not any("optimistic" in note for note in solution.notes)


def test_a_block_is_traded_on_a_revision_only_once_that_has_been_issued():
    # The late forecast is right, and 10 above or below the early one. Only the first hour's is
    # known at the one level of this tree, and it says nothing of the second's.
    late = 100 + np.tile([10, 10, -10, -10], 10)
    markets = [rld.Market("early", lead="4h"), rld.Market("late", lead="1h", buy=50)]
    frame = history(early=100, late=late, actual=late)
    model = trading(frame, markets, demand=rld.Forecast([100, 100]), ramp=rld.Ramp(99))
    assert rld.solve(model, branches=[2, 2]).expected_cost == approx(50 * (100 + 110))
    assert rld.solve(model, branches=[2, 2, 1]).expected_cost == approx(50 * (100 + 100))


@pytest.mark.parametrize(
    ("branches", "widths"),
    [(2, [1, 2, 4, 8, 16]), (3, [1, 3, 9]), ([3, 2, 4], [1, 3, 6, 24]), ([5], [1, 5])],
)
def test_branches_shape_the_tree_and_levels_stop_before_the_paths_run_out(branches, widths):
    model = trading(recorded(400), FLAT, demand=rld.Forecast([100] * 6), storage=STORE)
    assert np.diff(tree_of(model, branches=branches).levels).tolist() == widths
    assert len(rld.build_lp(model, branches=branches).nodes) == sum(widths)


def test_a_tree_with_more_nodes_than_the_history_can_feed_is_called_optimistic():
    model = trading(recorded(30), FLAT, demand=rld.Forecast([100] * 4), storage=STORE)
    assert any("hold a single path" in note for note in tree_of(model, branches=[9, 9, 2]).notes)


def test_one_period_keeps_its_fitted_revisions():
    model = trading(recorded(30), MARKETS_BY_HOUR, demand=rld.Forecast(100))
    neutral = model.replace(risk_aversion={"weight": 0, "tail_probability": 0.1})
    assert rld.solve(neutral).expected_cost == approx(rld.solve(model).expected_cost)


def test_a_day_that_the_history_lacks_is_refused():
    with pytest.raises(rld.InputError, match="no whole day of forecasts"):
        rld.solve(trading(recorded(20), FLAT, storage=STORE))


def test_the_default_tree_of_three_markets_costs_what_the_closed_form_says():
    frame = recorded(500)
    frame["week"] = frame["early"] + np.random.default_rng(1).laplace(0, 30, 500)
    markets = [
        rld.Market("week", lead="144h", buy=50, sell=46),
        rld.Market("early", lead="6h", buy=52, sell=44),
        rld.Market("late", lead="1h", buy=60, sell=35),
    ]
    model = trading(frame, markets, demand=rld.Forecast([100] * 24))
    on_tree = rld.solve(prepared(model.replace(storage=STORE))[0].replace(storage=None))
    assert on_tree.expected_cost == approx(rld.solve(model).expected_cost, rel=0.005)


@pytest.mark.parametrize("branches", [None, [3]])
def test_a_limit_holds_on_the_past_errors_themselves(branches):
    frame = history(early=100, actual=100 + np.arange(200))
    keys = {"ramp": rld.Ramp(999), "reliability": {"max_lolp": 0.01}, "penalty": None}
    model = trading(frame, MARKETS_BY_HOUR[:1], demand=rld.Forecast([0, 0]), **keys)
    solution = rld.solve(model, branches=branches)
    assert (*solution.first_trade, solution.lolp) == approx((197, 197, 0.01))


def test_the_hourly_correlation_is_that_of_the_recorded_revisions():
    errors = lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=5000))
    model = trading(history(early=100, actual=100 + errors), MARKETS_BY_HOUR[:1])
    assert hourly_correlation(read_record(model), timedelta(hours=1)) == approx(0.7, abs=0.03)

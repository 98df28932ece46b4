import pickle

import numpy as np
import pytest
from pytest import approx

import rld_opt as rld
from tests.builders import row_of_markets


@pytest.fixture(scope="module")
def nested(cases):
    return rld.solve(rld.load(cases / "nested_blocks.toml"))


def test_the_policy_buys_up_to_the_new_forecast_plus_the_premium(cases):
    policy = rld.solve(rld.load(cases / "three_markets.toml")).policy
    trade = policy.trade("hour-ahead", forecast=1040, position=872)
    assert isinstance(trade, float)
    assert trade == approx(1040 - 17.131784 - 872, abs=1e-3)
    trades = policy.trade("hour-ahead", forecast=[800, 1040], position=872)
    assert trades == approx([0, trade])


def test_a_market_of_several_blocks_answers_for_each(nested):
    means = np.array([900 + 940 + 990, 1050 + 1100 + 1130]) / 3
    wanted = means + np.array([-11.198124, -21.690882]) - 500
    assert nested.policy.trade("hour-ahead", position=500) == approx(wanted, abs=1e-3)
    moved = nested.policy.trade("hour-ahead", position=500, forecast=means[1] + 7, block=1)
    assert moved == approx(wanted[1] + 7, abs=1e-3)


def test_a_forecast_of_another_shape_gives_the_premium_of_that_shape(nested):
    shape = [700, 1300, 700, 1000, 1000, 1000]
    fresh = rld.solve(nested.model.replace(demand=nested.model.demand.replace(forecast=shape)))
    wanted = np.array([900, 1000]) + fresh.markets[1].buy_premium
    assert nested.policy.band("hour-ahead", forecast=shape).buy_threshold == approx(wanted)
    assert nested.policy.band("hour-ahead", forecast=shape[:3], block=0)[0] == approx(wanted[0])
    assert abs(fresh.markets[1].buy_premium[0] - nested.markets[1].buy_premium[0]) > 50


def test_on_a_tree_the_policy_takes_the_node(cases):
    policy = rld.solve(rld.load(cases / "small_tree.toml")).policy
    assert policy.trade("balancing", node="n2", position=400).tolist() == [115, 114]
    assert policy.trade("balancing", node="n15", position=500, block=0) == -67
    with pytest.raises(rld.InputError, match='not decided at node "n1"'):
        policy.trade("balancing", node="n1", position=400)
    with pytest.raises(rld.InputError, match="Give node"):
        policy.trade("balancing", forecast=500, position=400)


@pytest.mark.parametrize(
    ("market", "keys", "words"),
    [
        ("hour ahead", {}, 'Did you mean "hour-ahead"'),
        ("hour-ahead", {"block": 2}, "from 0 to 1"),
        ("hour-ahead", {"forecast": float("nan")}, "forecast: nan"),
        ("hour-ahead", {"position": [1, 2, 3]}, "3 values do not fit 2 blocks"),
        ("hour-ahead", {"node": "a"}, "Give forecast"),
    ],
)
def test_a_question_that_does_not_fit_is_refused(nested, market, keys, words):
    with pytest.raises(rld.InputError, match=words):
        nested.policy.trade(market, **{"position": 0, **keys})


def test_a_solution_survives_pickling(nested):
    copy = pickle.loads(pickle.dumps(nested))
    assert copy.to_dict() == nested.to_dict()
    assert copy.policy.band("balancing", forecast=5, block=0)[0] == approx(32.352567, abs=1e-3)


@pytest.mark.parametrize(
    "link",
    [
        {"storage": {"energy": 0}},
        {"ramp": {"limit": 9}},
        {"risk_aversion": {"weight": 0, "tail_probability": 1}},
    ],
)
@pytest.mark.parametrize("branches", [None, 3])
def test_the_threshold_solver_names_a_feature_that_it_cannot_solve(link, branches):
    model = row_of_markets([52], error_std=[170], **link)
    with pytest.raises(rld.InputError, match=rf"\[{next(iter(link))}\]"):
        rld.solve(model, method="threshold", branches=branches)

"""Today's trade and the risk that it leaves."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.stats import laplace, norm

import rld_opt as rld
from tests.builders import fan, row_of_markets


@pytest.fixture(scope="module")
def nested(cases):
    return rld.load(cases / "nested_blocks.toml")


@pytest.mark.parametrize("position", [700, 1075, 1400])
def test_the_last_market_trades_to_the_nearest_point_between_two_quantiles(position):
    model = row_of_markets([52, (72, 30)], error_std=[170, 20])
    low, high = 1040 + 20 * norm.isf([72 / 1000, 30 / 1000])
    result = rld.dispatch(model, "m1", forecast=1040, position=position)
    assert (result.buy_threshold[0], result.sell_threshold[0]) == approx((low, high), abs=1e-3)
    assert result.trade[0] == approx(np.clip(position, low, high) - position, abs=1e-3)


@pytest.mark.parametrize("market", ["day-ahead", "hour-ahead", "balancing"])
@pytest.mark.parametrize("forecast", [1040, [950, 900, 1020, 1100, 1010, 1200]])
def test_the_trade_is_that_of_the_whole_models_policy(nested, market, forecast):
    expected = rld.solve(nested).policy.trade(market, forecast=forecast, position=872)
    result = rld.dispatch(nested, market, forecast=forecast, position=872)
    assert result.trade == approx(np.atleast_1d(expected), abs=1e-2)


def test_the_first_market_starts_from_the_initial_supply(nested):
    result = rld.dispatch(nested, "day-ahead", forecast=nested.demand.forecast)
    solution = rld.solve(nested)
    assert result.position == [300]
    assert result.trade == approx(solution.first_trade)
    assert result.with_later_markets.expected_cost == approx(solution.expected_cost)


@pytest.mark.parametrize("tail", [0.01, 0.2])
def test_the_risk_of_a_position_under_normal_errors_has_its_closed_form(tail):
    model = row_of_markets([52, 60, 72], error_std=[170, 60, 20])
    result = rld.dispatch(model, "m1", forecast=1040, position=872, tail_probability=tail)
    for risk, held in ((result.risk_before, 872), (result.risk, 872 + result.trade[0])):
        margin, z = held - 1040, norm.isf(tail)
        short = 60 * norm.pdf(margin / 60) - margin * norm.sf(margin / 60)
        assert risk.lolp[0] == approx(norm.sf(margin / 60), rel=1e-5)
        assert risk.shortfall_mwh[0] == approx(short, rel=1e-5)
        assert risk.surplus_mwh[0] == approx(short + margin, abs=1e-4)
        assert risk.reserve_at_risk[0] == approx(margin - 60 * z)
        assert risk.conditional_reserve_at_risk[0] == approx(60 * norm.pdf(z) / tail - margin)
        assert risk.curtailment_at_risk[0] == approx(margin + 60 * z)


def test_the_risk_sums_the_biased_and_heavy_tailed_revisions_to_come():
    jump = {"values": [0, 100], "probabilities": [0.9, 0.1]}
    model = row_of_markets([52, 60], revisions=[jump, laplace(5, 30)])
    risk = rld.dispatch(model, "m0", forecast=1000, position=1050).risk_before

    def above(error):
        return 0.9 * laplace.sf(error, 5, 30) + 0.1 * laplace.sf(error, 105, 30)

    worst = 50 - risk.reserve_at_risk[0]
    assert risk.lolp[0] == approx(above(50), rel=1e-4)
    assert above(worst) == approx(0.01, rel=1e-3)
    assert above(50 - risk.curtailment_at_risk[0]) == approx(0.99, abs=1e-5)
    tail_mean = worst + quad(above, worst, np.inf)[0] / 0.01
    assert risk.conditional_reserve_at_risk[0] == approx(tail_mean - 50, rel=1e-4)


@pytest.mark.parametrize("as_tree", [False, True])
def test_the_risk_of_a_few_outcomes_splits_the_outcome_at_the_tails_edge(as_tree):
    errors, chances = [-50, 0, 40, 200], [0.2, 0.6, 0.15, 0.05]
    if as_tree:
        model, known = row_of_markets([52], demand=fan(np.add(1000, errors), chances)), {}
    else:
        model = row_of_markets([52], revisions=[rld.Discrete(errors, chances)])
        known = {"forecast": 1000}
    risk = rld.dispatch(model, "m0", position=1040, tail_probability=0.1, **known).risk_before
    assert {key: value[0] for key, value in vars(risk).items()} == approx(
        {
            "lolp": 0.05,
            "shortfall_mwh": 0.05 * 160,
            "surplus_mwh": 0.2 * 90 + 0.6 * 40,
            "reserve_at_risk": 0,
            "conditional_reserve_at_risk": (0.05 * 160 + 0.05 * 0) / 0.1,
            "curtailment_at_risk": 90,
        }
    )


def test_a_block_has_the_mean_chance_and_the_megawatts_of_its_worst_period(nested):
    demand = np.array(nested.demand.forecast)
    risk = rld.dispatch(nested, "day-ahead", forecast=demand, position=1200).risk_before
    assert risk.lolp[0] == approx(norm.sf(1200, demand, 170).mean(), rel=1e-5)
    assert risk.reserve_at_risk[0] == approx(1200 - 1130 - 170 * norm.isf(0.01))
    assert risk.curtailment_at_risk[0] == approx(1200 - 900 + 170 * norm.isf(0.01))


def test_a_limit_on_the_conditional_reserve_is_met_exactly_and_sets_the_tail():
    limit = {"max_crar": {"tail_probability": 0.05, "mw": 10}}
    model = row_of_markets([52, 60], shortfall=0, error_std=[170, 40], reliability=limit)
    result = rld.dispatch(model, "m1", forecast=1000, position=900)
    assert result.tail_probability == 0.05
    assert result.risk.conditional_reserve_at_risk[0] == approx(10)


def test_a_node_of_a_tree_trades_at_its_own_prices_for_its_own_outcomes():
    result = rld.dispatch(rld.load("weather_tree"), "intraday", node="calm", position=1000)
    # At 85 against a penalty of 1,000, the colder outcome of each half-hour is worth covering.
    assert result.trade == approx([230, 290])
    assert result.forecast == approx([0.6 * 1150 + 0.4 * 1230, 0.6 * 1180 + 0.4 * 1290])
    cost = 85 * (230 + 290) / 2 + 5 * 0.6 * (80 + 110) / 2
    assert result.with_later_markets.expected_cost == approx(cost)


def test_the_outlook_at_the_root_is_the_lps_optimum():
    model = rld.load("weather_tree")
    outlook = rld.dispatch(model, "day-ahead").with_later_markets
    assert outlook.expected_cost == approx(rld.solve(model, method="lp").expected_cost)


def test_a_position_from_which_a_limit_is_out_of_reach_names_the_missing_megawatts():
    model = row_of_markets(
        [52, rld.Offer(price=60, limit=100)],
        revisions=[rld.Discrete([-50, 50]), 0],
        reliability={"max_lolp": 0},
    )
    with pytest.raises(rld.InfeasibleError, match=r"from this position.* 150 MW"):
        rld.dispatch(model, "m1", forecast=1050, position=800)


def test_one_number_for_one_block_gives_numbers_and_a_list_gives_lists():
    model = rld.load("three_markets")
    one, listed = (
        rld.dispatch(model, "hour-ahead", forecast=forecast, position=872).to_dict()
        for forecast in (1040, [1040])
    )
    assert one["trade"] == approx(150.87, abs=0.005)
    assert one["sell_threshold"] is None
    assert listed["trade"] == [one["trade"]]
    assert listed["risk_before"]["lolp"] == [one["risk_before"]["lolp"]]


@pytest.mark.parametrize(
    ("name", "market", "keys", "message"),
    [
        ("three_markets", "hourahead", {"forecast": 1}, 'Did you mean "hour-ahead"'),
        ("three_markets", "hour-ahead", {"forecast": 1}, "position held before"),
        ("three_markets", "day-ahead", {}, "forecast is missing"),
        ("three_markets", "day-ahead", {"forecast": np.nan}, "forecast: nan"),
        ("three_markets", "day-ahead", {"forecast": 1, "node": "a"}, "has no tree"),
        ("three_markets", "day-ahead", {"forecast": 1, "tail_probability": 0}, "leaves no tail"),
        ("three_markets", "day-ahead", {"forecast": [1, 2], "position": [1, 2, 3]}, "3 values"),
        ("weather_tree", "day-ahead", {"forecast": 1}, "Give --node"),
        ("weather_tree", "intraday", {"position": 1}, 'such as --node "calm"'),
    ],
)
def test_a_question_that_cannot_be_answered_says_why(name, market, keys, message):
    with pytest.raises(rld.InputError, match=message):
        rld.dispatch(rld.load(name), market, **keys)


@pytest.mark.parametrize("storage", [None, {"energy": 0}])
def test_the_risk_on_a_tree_from_paths_is_that_of_the_paths_not_of_their_clusters(storage):
    paths = 10_000 + np.random.default_rng(0).normal(0, 10, (200, 2))
    tree = rld.Tree.from_paths(paths, known_at=["-1h", "2h"], branches=[2])
    model = row_of_markets([52], demand=tree, storage=storage)
    risk = rld.dispatch(model, "m0", position=10_015, tail_probability=0.02).risk_before
    assert risk.lolp == approx((paths > 10_015).mean(axis=0))
    assert risk.conditional_reserve_at_risk == approx(np.sort(paths.T)[:, -4:].mean(1) - 10_015)


def test_a_node_takes_its_own_price_for_each_block_that_it_decides():
    tree = rld.Tree(
        parent=[-1, 0, 1, 1],
        probability=[1, 1, 0.5, 0.5],
        demand=[None, None, [10, 20, 30], [50, 60, 70]],
        buy=[[None] * 3, [None, 600, 400], [None] * 3, [None] * 3],
        known_at=["-1h", "0h", "3h"],
    )
    result = rld.dispatch(row_of_markets([52], demand=tree), "m0", node="1")
    # The higher outcome has a chance of a half, so covering it is worth 500.
    assert (list(result.block), list(result.trade)) == ([1, 2], [20, 70])


@pytest.mark.parametrize(("limit", "short"), [(500, True), (5000, False)])
def test_a_note_says_when_a_limit_stops_the_trade_short_of_the_band(limit, short):
    model = row_of_markets([rld.Offer(52, limit=limit)], error_std=[60])
    assert ("stops short" in repr(rld.dispatch(model, "m0", forecast=1000))) == short


def test_a_leaf_that_comes_early_keeps_its_price_for_its_own_market():
    tree = rld.Tree(
        parent=[-1, 0, 0, 2, 3],
        probability=[1, 0.5, 0.5, 1, 1],
        demand=[None, 140, None, None, 90],
        buy=[None, 65, None, None, None],
        known_at=["-30h", "-24h", "-1h", "1h"],
    )
    markets = [rld.Market("early", lead="24h", buy=50), rld.Market("late", lead="1h", buy=60)]
    model = rld.Model(markets=markets, demand=tree, penalty=rld.Penalty(shortfall=300))
    today = rld.dispatch(model, "early", node=1, position=100)
    assert today.trade == approx([0])  # The 40 MW cost 65 here, and 60 later.
    assert today.with_later_markets.expected_cost == approx(40 * 60)

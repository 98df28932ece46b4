import json

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.stats import norm

import rld_opt as rld
from tests.builders import fan, row_of_markets

BUILT = {
    "heavy and discrete laws": row_of_markets(
        [(52, 45), (60, 30)], revisions=[stats.t(4, 20, 60), rld.Sum(stats.binom(40, 0.3), 5)]
    ),
    "functions": row_of_markets(
        [lambda q: 50 * q + 0.01 * q**2, 90], error_std=[100, 30], penalty=lambda d, x: (d - x) ** 2
    ),
    "penalty that depends on demand": row_of_markets(
        [52], revisions=[rld.Discrete([-90, 0, 200])], penalty=lambda d, x: d * np.maximum(d - x, 0)
    ),
    "crossing prices": row_of_markets([({"price": 50, "slope": 0.01}, 55)], error_std=[80]),
}
CASES = ["three_markets", "nested_blocks", "cost_curves", "wind_aggregator", "lolp_limit"]


def assert_near(score, expected):
    """Within four standard errors."""
    low, high = score.cost_interval
    assert score.cost == approx(expected, abs=high - low)


@pytest.mark.parametrize("name", [*CASES, "small_tree", "example_1"])
def test_the_simulated_cost_of_a_reference_case_is_its_known_cost(name, cases):
    known = json.loads((cases / f"{name}.json").read_text())
    result = rld.simulate(rld.load(cases / f"{name}.toml"), paths=20_000)
    assert_near(result.policies["rld"], known["expected_cost"])
    if "lolp" in known:
        error = np.sqrt(known["lolp"] / 20_000)
        assert result.policies["rld"].lolp == approx(known["lolp"], abs=4 * error)
    assert result.saving.high >= 0


@pytest.mark.parametrize("model", BUILT.values(), ids=BUILT)
def test_the_simulated_cost_is_the_computed_one_and_no_path_beats_the_oracle(model):
    result = rld.simulate(model, paths=10_000)
    assert_near(result.policies["rld"], rld.solve(model).expected_cost)
    for costs in result.costs.values():
        assert (costs >= result.costs["oracle"] - 1e-6 * np.abs(costs)).all()


def test_each_policy_of_one_market_has_its_newsvendor_cost():
    result = rld.simulate(row_of_markets([52], error_std=[170]), paths=200_000)

    def cost(z):
        return 52 * (1000 + 170 * z) + 1000 * 170 * (norm.pdf(z) - z * norm.sf(z))

    best = norm.isf(0.052)
    for name, z in {"rld": best, "decoupled": best, "forecast": 0, "three_sigma": 3}.items():
        assert_near(result.policies[name], cost(z))
    assert result.margin == approx(170 * best, abs=6)
    for value, expected in (
        (result.value_of_stochastic_solution, cost(0) - cost(best)),
        (result.value_of_perfect_information, cost(best) - 52_000),
    ):
        assert value.value == approx(expected, abs=value.high - value.low)
    tail = 52 * (1000 + 170 * norm.pdf(norm.isf(0.05)) / 0.05)
    assert result.policies["oracle"].tail_cost == approx(tail, rel=2e-3)
    assert result.policies["forecast"].shortfall_mwh == approx(170 * norm.pdf(0), rel=0.02)


def test_the_interval_is_students_on_the_paired_differences():
    result = rld.simulate(rld.load("three_markets"), paths=50)
    rows = result.to_frame()
    interval = stats.ttest_rel(rows["forecast_cost"], rows["rld_cost"]).confidence_interval()
    saved = result.policies["forecast"].above_rld
    assert (saved.low, saved.high) == approx(tuple(interval))


def test_decoupled_counts_a_last_market_that_knows_demand_as_the_settlement():
    model = row_of_markets([52, 60, 72], error_std=[170, 60, 0])
    first = 1000 + 170 * norm.isf(52 / 72)
    premiums = {"m0": first - 1000, "m1": 60 * norm.isf(60 / 72), "m2": 0}
    own = {"by hand": lambda now: now.forecast + premiums[now.market]}
    costs = rld.simulate(model, paths=500, policies=own).costs
    assert costs["decoupled"] == approx(costs["by hand"], abs=0.1)


def test_every_policy_on_a_tree_with_an_early_leaf_has_the_cost_of_each_path():
    tree = rld.Tree(
        parent=[-1, 0, 0, 1, 1],
        probability=[1, 0.5, 0.5, 0.5, 0.5],
        demand=[None, None, 40, 100, 200],
    )
    result = rld.simulate(row_of_markets([50, 60], demand=tree), paths=200)
    rows = result.to_frame().drop_duplicates("oracle_cost").sort_values("oracle_cost")
    assert rows["oracle_cost"].tolist() == [2000, 5000, 10_000]
    assert rows["rld_cost"].tolist() == [2000, 2000 + 60 * 160, 2000 + 60 * 160]
    assert rows["decoupled_cost"].tolist() == [10_000] * 3
    followed = 50 * 95 + 60 * 55
    assert rows["forecast_cost"].tolist() == approx([50 * 95, followed, followed + 1000 * 50])
    spread = np.std([40, 40, 100, 200])
    first = 50 * (95 + 3 * spread)
    topped = first + 60 * (150 + 3 * 50 - 95 - 3 * spread)
    assert rows["three_sigma_cost"].tolist() == approx([first, topped, topped])


def test_the_oracle_of_nested_blocks_buys_each_block_for_its_shape():
    markets = [
        rld.Market("hour", lead="2h", buy=50),
        rld.Market("half", lead="1h", block="30min", buy=80),
    ]
    demand = rld.Forecast([100, 300], error_std=[20, 5])
    model = rld.Model(markets=markets, demand=demand, penalty={"shortfall": 500})
    costs = rld.simulate(model, paths=20, given_demand=[100, 300]).costs
    assert costs["oracle"] == approx(50 * 100 + 80 * 200 / 2)


def test_given_demand_works_the_forecasts_back_from_it():
    model = row_of_markets([52, 72], error_std=[170, 0], forecast=5000)
    result = rld.simulate(model, given_demand=1000)
    z = norm.isf(52 / 72)
    late = 170 * (norm.pdf(z) - z * norm.sf(z))
    assert_near(result.policies["rld"], 52 * (1000 + 170 * z) + 72 * late)
    assert result.costs["oracle"] == approx(52_000)


def test_a_baseline_that_breaks_a_reliability_limit_is_marked_and_is_no_rival():
    model = row_of_markets([52], error_std=[100], shortfall=0, reliability={"max_lolp": 0.01})
    result = rld.simulate(model, paths=1000)
    assert [name for name, policy in result.policies.items() if policy.fault] == ["forecast"]
    assert result.policies["forecast"].cost < result.policies["rld"].cost
    assert (result.best_baseline, result.margin) == ("margin", approx(100 * norm.isf(0.01)))
    assert "* forecast breaks a limit in 100% of the periods." in str(result)
    assert result.to_dict()["value_of_stochastic_solution"]["value"] is None


def test_a_policy_that_cannot_be_run_drops_out_with_the_reason():
    result = rld.simulate(row_of_markets([52], revisions=[stats.t(1.5)]), paths=100)
    assert "too heavy" in result.policies["three_sigma"].fault
    assert "intervals may be far too narrow" in str(result)
    fields = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert fields["policies"]["three_sigma"]["cost"] is None


def test_a_seed_fixes_the_paths_and_progress_reaches_their_number():
    model, seen = rld.load("three_markets"), []
    one = rld.simulate(model, paths=40_000, seed=3, progress=lambda *at: seen.append(at))
    same, other = (rld.simulate(model, paths=40_000, seed=seed) for seed in (3, 4))
    assert one.to_dict() == same.to_dict()
    assert one.policies["rld"].cost != other.policies["rld"].cost
    assert seen[0] < seen[-1] == (40_000, 40_000)


def test_one_path_has_a_cost_and_no_interval():
    score = rld.simulate(rld.load("three_markets"), paths=1).policies["rld"]
    assert score.cost == score.tail_cost > 0
    assert np.isnan(score.cost_interval).all()


@pytest.mark.parametrize(
    ("keys", "options", "words"),
    [
        ({}, {"paths": 0}, "paths: 0 cannot be used"),
        ({}, {"paths": 10**10}, "Draw fewer"),
        ({}, {"seed": -1}, "seed: -1 cannot be used"),
        ({}, {"given_demand": float("nan")}, "given_demand: "),
        ({}, {"given_demand": [1, 2]}, "given_demand: there are 2 values"),
        ({"demand": fan([1, 2])}, {"given_demand": 1}, "given_demand: .* takes a tree"),
        (
            {"demand": fan([1, 2]), "storage": {"energy": 1}},
            {"policies": {"mine": lambda now: 0}},
            r"\[storage\] rules out",
        ),
        ({}, {"policies": {"mine": lambda now: np.nan}}, "policies.mine: .* is not finite"),
    ],
)
def test_bad_input_is_refused_with_its_cause(keys, options, words):
    with pytest.raises(rld.InputError, match=words):
        rld.simulate(row_of_markets([52], error_std=[10], **keys), **options)


def test_a_leaf_is_played_once_and_counted_as_often_as_it_is_drawn():
    seen = []

    def nothing(now):
        seen.append(now.position.size)
        return 0

    model = row_of_markets([52], demand=fan([100, 200], [0.9, 0.1]), shortfall=10)
    result = rld.simulate(model, paths=50_000, policies={"nothing": nothing})
    assert seen == [2]
    assert np.mean(result.costs["nothing"] == 2000) == approx(0.1, abs=0.006)
    assert result.policies["nothing"].shortfall_mwh == approx(result.costs["nothing"].mean() / 10)


def test_an_interval_does_not_vanish_beside_a_large_certain_cost():
    small, large = (
        rld.simulate(row_of_markets([52], forecast=mw, error_std=[1]), paths=2000).policies["rld"]
        for mw in (100, 1e9)
    )
    assert np.ptp(large.cost_interval) == approx(np.ptp(small.cost_interval), rel=1e-3)

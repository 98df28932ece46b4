import numpy as np
import pytest
from pytest import approx

import rld_opt as rld

STORE = rld.Storage(energy=40, power=20)


def hours(count=6, correlation=0.0, **keys):
    markets = [
        rld.Market("early", lead="24h", buy=50, sell=45),
        rld.Market("late", lead="1h", buy=90, sell=10),
    ]
    demand = rld.Forecast([100] * count, error_std=[20, 2], correlation=correlation)
    return rld.Model(markets=markets, demand=demand, penalty={"shortfall": 300}, **keys)


def test_a_store_that_absorbs_a_revision_worked_by_hand():
    # Each hour's demand proves to be 0 or 10, and can only be bought early. The first hour holds
    # 10, and the store takes what it leaves over.
    model = rld.Model(
        markets=[rld.Market("early", lead="9h", buy=50), rld.Market("late", lead="1h")],
        demand=rld.Forecast([5, 5], revisions=[rld.Discrete([-5, 5]), 0], correlation=0),
        penalty={"shortfall": 80},
        initial_supply=[10, 0],
        storage=rld.Storage(energy=10),
    )
    # Nothing is bought, as a MWh would save 80 too seldom. The second hour is short only if
    # both hours are high, where without the store it would be whenever it is high itself.
    simulation = rld.simulate(model, paths=400)
    assert set(simulation.costs["rld"].round(6)) == {0, 800}
    assert (simulation.costs["rld"] > 1).mean() == approx(0.25, abs=0.06)
    assert simulation.costs["oracle"] == approx(simulation.costs["rld"] * 50 / 80)


@pytest.mark.parametrize("case", ["three_markets", "nested_blocks", "cost_curves", "lolp_limit"])
def test_with_no_capacity_every_path_costs_what_it_does_in_the_closed_form(cases, case):
    model = rld.load(cases / f"{case}.toml")
    count = 4 if case == "nested_blocks" else 40
    linked = rld.simulate(model.replace(storage=rld.Storage(energy=0)), paths=count)
    direct = rld.simulate(model, paths=count)
    assert linked.costs["rld"] == approx(direct.costs["rld"], rel=1e-3)
    assert linked.costs["oracle"] == approx(direct.costs["oracle"], rel=1e-7)


@pytest.mark.parametrize(
    "links",
    [
        {"storage": STORE.replace(efficiency=0.8, initial=15, holding_cost=0.3)},
        {"storage": STORE, "ramp": rld.Ramp(10, initial=90)},
        {"risk_aversion": {"weight": 0.5, "tail_probability": 0.1}},
    ],
)
def test_the_oracle_is_never_beaten(links):
    simulation = rld.simulate(hours(correlation=0.6, **links), paths=30)
    for policy in ("rld", "forecast"):
        assert (simulation.costs[policy] >= simulation.costs["oracle"] - 1e-6).all()
    assert any("the cost to trust" in note for note in simulation.notes)


def test_a_store_saves_less_where_errors_last_than_where_they_come_and_go():
    def savings(correlation):
        lacking, having = (
            rld.simulate(hours(6, correlation, storage=store), paths=64).costs["rld"]
            for store in (rld.Storage(energy=0), STORE)
        )
        return lacking - having

    brief, lasting = savings(0), savings(0.95)
    assert brief.mean() - lasting.mean() > 3 * np.sqrt((brief.var() + lasting.var()) / 64)
    assert lasting.mean() > 0


def test_a_store_that_is_split_into_two_halves_saves_the_same():
    halves = [rld.Storage(name=name, energy=20, power=10) for name in "ab"]
    whole, split = (rld.simulate(hours(storage=own), paths=40) for own in (STORE, halves))
    assert split.costs["oracle"] == approx(whole.costs["oracle"])
    assert split.policies["rld"].cost == approx(whole.policies["rld"].cost, rel=1e-3)


def test_on_a_tree_the_policy_is_the_optimum_of_the_tree(cases):
    model = rld.load(cases / "storage_inventory.toml")
    simulation = rld.simulate(model, paths=100_000)
    low, high = simulation.policies["rld"].cost_interval
    assert low < rld.solve(model).expected_cost < high
    assert (simulation.costs["rld"] >= simulation.costs["oracle"] - 1e-6).all()
    assert (simulation.costs["forecast"] >= simulation.costs["oracle"] - 1e-6).all()


def test_a_store_needs_to_know_how_long_errors_last():
    with pytest.raises(rld.InputError, match=r'demand\.correlation: .* after "early" lasts'):
        rld.simulate(hours(correlation=None, storage=STORE))


def priced_by_node(**keys):
    """The first hour costs 20. The second proves to cost 10 or 90, and settles at 5 or 200."""
    tree = rld.Tree(
        parent=[-1, 0, 0, 1, 2],
        probability=[1, 0.75, 0.25, 1, 1],
        demand=[[0, 0]] * 3 + [[0, 30], [0, 30]],
        buy=[[np.nan] * 2, [np.nan, 10], [np.nan, 90], [200, 5], [200, 200]],
    )
    markets = [rld.Market("early", lead="9h", buy=[20, 99]), rld.Market("late", lead="1h", buy=99)]
    return rld.Model(markets=markets, demand=tree, settlement={"buy": 200}, **keys)


@pytest.mark.parametrize(
    ("efficiency", "cheap", "dear", "known"),
    [(1, 200 + 20 * 5, 200 + 20 * 90, 200 + 20 * 90), (0.5, 30 * 5, 30 * 90, 400 + 20 * 90)],
)
def test_prices_by_node_worked_by_hand(efficiency, cheap, dear, known):
    # A stored MWh saves 5 or 90, so 26.25 on average: more than 20, and less than 20 / 0.5.
    # On its mean prices, the forecast policy expects 30, and decides alike.
    store = rld.Storage(energy=10, efficiency=efficiency)
    costs = rld.simulate(priced_by_node(storage=store), paths=50).costs
    is_dear = costs["rld"] > 1000
    assert 0 < is_dear.mean() < 0.5
    assert costs["rld"] == approx(np.where(is_dear, dear, cheap))
    assert costs["forecast"] == approx(costs["rld"])
    assert costs["oracle"] == approx(np.where(is_dear, known, 30 * 5))


def nested(revision, **link):
    markets = [
        rld.Market("early", lead="9h", block="2h", buy=25),
        rld.Market("middle", lead="5h", block="2h", buy=30),
        rld.Market("late", lead="1h", buy=99),
    ]
    demand = rld.Forecast([0, 100], revisions=[revision, revision, 0], correlation=0)
    penalty = {"shortfall": 500, "surplus": 60}
    return rld.Model(markets=markets, demand=demand, penalty=penalty, **link)


@pytest.mark.parametrize("revision", [1e-3, rld.Discrete([-1e-3, 1e-3])])
@pytest.mark.parametrize(
    ("link", "optimum"),
    [
        # A block of 50 MW will do, as the store moves 50 MWh to the second hour.
        ({"storage": rld.Storage(energy=50)}, 2 * 50 * 25),
        # A block of 70 MW is a surplus in the first hour, and is topped up in the second.
        ({"ramp": rld.Ramp(30)}, 2 * 70 * 25 + 70 * 60 + 30 * 99),
    ],
)
def test_nested_blocks_reach_the_optimum_as_the_revisions_vanish(link, optimum, revision):
    assert rld.simulate(nested(revision, **link), paths=2).costs["rld"] == approx(optimum, abs=5)


def test_an_early_market_counts_on_a_store_to_even_out_a_block_of_the_next():
    # Evened out, demand is 20, 50, 50 or 80 MW. The 50th MW saves 0.75 x 99 - 0.25 x 60, which is
    # more than its price of 25, and the 51st saves 0.25 x 99 - 0.75 x 60.
    model = nested(rld.Discrete([-15, 15]), storage=rld.Storage(energy=50))
    early, middle, late = model.markets
    model = model.replace(markets=[early, middle.replace(buy=None), late])
    assert rld.dispatch(model, "early", forecast=[0, 100]).trade == approx([50])

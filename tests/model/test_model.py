"""What a model accepts, and what it says of the rest."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import rld_opt as rld
from tests.builders import row_of_markets

GOOD = """
[[market]]
name = "day-ahead"
lead = "24h"
buy = 52

[[market]]
name = "intraday"
lead = "1h"
block = "30min"
buy = 60

[penalty]
shortfall = 1000

[demand]
forecast = [900, 1000]
error_std = [170, 60]
"""
STDS = "error_std = [170, 60]"
FAULTS = [
    ("shortfall", "shortfal", 'penalty.shortfal: unknown key. Did you mean "shortfall"'),
    ("[penalty]", "[penalties]", 'penalties: unknown key. Did you mean "penalty"'),
    ("buy = 52", "buys = 52", 'market.day-ahead.buys: unknown key. Did you mean "buy"'),
    ("buy = 52", "buy = { prize = 52 }", 'market.day-ahead.buy.prize: .*"price"'),
    ("error_std", "errorstd", 'demand.errorstd: .*"error_std"'),
    ("buy = 52", "buy = nan", "market.day-ahead.buy: nan cannot be used"),
    ("buy = 60", "buy = [60, inf]", "market.intraday.buy: entry 2: inf cannot be used"),
    ("buy = 52", 'buy = "52 EUR"', "market.day-ahead.buy: '52 EUR' is not a number"),
    ("buy = 52", "buy = true", "True is not a number"),
    ("buy = 52", "buy = 1" + "0" * 400, "cannot be used"),
    ("buy = 60", "buy = [60, 61, 62]", "market.intraday.buy: there are 3 values, .* 2 blocks"),
    ("= 1000\n", "= [1000]\n", "penalty.shortfall: there are 1 values"),
    ("[900, 1000]", "[900, 1000, 950]", "demand.forecast: 3 periods .* multiple of 2"),
    ("[900, 1000]", "[]", "demand.forecast: .*not a list of numbers"),
    ("[170, 60]", "[170]", "demand.error_std: there is 1 entry for 2 markets"),
    ("[170, 60]", "[60, 170]", 'grows from 60 MW at "day-ahead" to 170 MW at "intraday"'),
    ("[170, 60]", "[170, -60]", "demand.error_std.2: -60 is negative"),
    ("[170, 60]", "[[170, 100], 60]", "demand.error_std.day-ahead: there are 2 values"),
    ("[170, 60]", "{ day-ahead = 170, intra = 60 }", 'no market "intra". Did you mean "intraday"'),
    ("[170, 60]", "{ day-ahead = 170 }", '"intraday" has no entry'),
    (STDS, "", "demand: give a forecast with error_std or revisions"),
    (STDS, STDS + "\nrevisions = [0, 0]", "Keep one of them"),
    (STDS, STDS + '\nknown_at = ["0h"]', "demand.known_at: .*Add tree"),
    ('"30min"', '"25min"', "market.intraday.block: 25min does not divide the 1h block"),
    ('"30min"', '"2h"', "Blocks must nest"),
    ('"30min"', '"0min"', "market.intraday.block: it has no length"),
    ('"1h"', '"30h"', 'market.intraday.lead: it closes before "day-ahead"'),
    ('lead = "1h"', 'closes = "D-1 12:00"', 'market.intraday.closes: it closes before "day-ahead"'),
    ('"1h"', '"-1h"', "after delivery"),
    ('"1h"', "1", 'market.intraday.lead: 1 is not a duration. Write it as "24h"'),
    ('lead = "1h"', "", "market.intraday: say when it closes"),
    ('"intraday"', '"day-ahead"', "two markets have this name"),
    ("buy = 52", "buy = { steps = [[10, 60], [10, 50]] }", "falls from 60 to 50.*cheapest"),
    ("buy = 52", "sell = { steps = [[10, 30], [10, 40]] }", "rises from 30 to 40.*dearest"),
    ("buy = 52", "buy = { steps = [[inf, 60], [10, 70]] }", "Put inf last"),
    ("buy = 52", "buy = { steps = [60, 70] }", r"each step as \[MW, price\]"),
    ("buy = 52", "buy = { price = 52, slope = -1 }", "buy.slope: -1 is negative"),
    ("buy = 52", "buy = { price = 52, limit = -1 }", "buy.limit: -1 is negative"),
    ("buy = 52", "buy = { limit = 1 }", "there is no price"),
    ("buy = 52", 'buy = { series = "spot" }', r"buy.series: there is no \[series.spot\]"),
    ("[penalty]", "[reliability]\nmax_lolp = 5\n[penalty]", r"max_lolp: 5 is outside \[0, 1\]"),
    ("[penalty]", "[reliability]\nmax_lolp = 0\n[penalty]", "max_lolp: 0 asks for certainty"),
    ("[penalty]", "[settlement]\nbuy = 90\n[penalty]", "Keep one of them"),
    ("[penalty]", "[storage]\nenergy = 1\ninitial = 2\n[penalty]", "storage.initial: 2 MWh"),
    ("[penalty]", "[penalty", "not valid TOML.*line 13"),
    ("\n[[market]]", "format = 2\n[[market]]", "format: 2 .*Upgrade"),
    ("\n[[market]]", 'timezone = "Europe/Brusels"\n[[market]]', '"Europe/Brussels"'),
    *(
        (STDS, f"revisions = [0, {law}]", f"demand.revisions.2: {words}")
        for law, words in [
            ("{ values = [1, 2], probabilities = [0.5, 0.4] }", "probabilities: they sum to 0.9"),
            ("{ values = [1, 2], probabilities = [1.5, -0.5] }", "probabilities: -0.5 is negative"),
            ("{ values = [1, 2], probabilities = [1] }", "probabilities: there are 1 for 2 values"),
            ("{ values = [1, nan] }", "values: entry 2: nan"),
            ("{ value = [1] }", 'unknown key "value". Did you mean "values"'),
            ('{ distribution = "cauchy" }', "this distribution has no mean"),
            ('{ distribution = "t", df = 1 }', "this distribution has no mean"),
            ('{ distribution = "t" }', '"t" needs the parameter "df"'),
            ('{ distribution = "t", df = -1 }', "these parameters are outside"),
            ('{ distribution = "laplas" }', '.*Did you mean "laplace"'),
            ('{ distribution = "ttest_ind" }', "scipy.stats has no distribution"),
            ('{ distribution = "laplace", sigma = 1 }', '"laplace" has no parameter "sigma"'),
            ('{ distribution = "norm", scale = -1 }', "scale: -1 is negative"),
        ]
    ),
]


@pytest.mark.parametrize(("old", "new", "words"), FAULTS, ids=[fault[1][:40] for fault in FAULTS])
def test_a_fault_is_named_with_its_file_and_key(tmp_path, old, new, words):
    path = tmp_path / "model.toml"
    assert old in GOOD
    path.write_text(GOOD.replace(old, new, 1))
    with pytest.raises(rld.InputError, match=f"model.toml: .*{words}"):
        rld.load(path)


def test_numbers_may_be_lists_arrays_or_series():
    def model(kind):
        return row_of_markets(
            [kind([52, 53]), 60], forecast=kind([900, 950]), error_std=kind([170, 60])
        )

    assert model(list) == model(np.array) == model(pd.Series)


def test_a_table_by_market_name_is_put_in_market_order():
    listed = row_of_markets([52, 60], error_std=[170, 60])
    assert row_of_markets([52, 60], error_std={"m1": 60, "m0": 170}) == listed
    assert row_of_markets([52, 60], error_std=pd.Series({"m1": 60, "m0": 170})) == listed


def test_a_model_cannot_be_changed_even_through_the_arrays_it_was_given():
    forecast, samples = np.array([900.0]), np.array([-10.0, 10.0])
    model = row_of_markets([52], forecast=forecast, revisions=[samples])
    forecast[0] = samples[1] = 0
    assert rld.solve(model).first_trade[0] == 910
    with pytest.raises(AttributeError, match=r"immutable. Use .replace\(name="):
        model.name = "other"


def test_replace_checks_the_copy_and_leaves_the_original():
    model = row_of_markets([52], error_std=[0])
    assert rld.solve(model.replace(initial_supply=400)).expected_cost == 52 * 600
    assert rld.solve(pickle.loads(pickle.dumps(model))).expected_cost == 52 * 1000
    with pytest.raises(rld.InputError, match="initial_supply: there are 2 values"):
        model.replace(initial_supply=[1, 2])


def test_a_settlement_is_a_penalty_spelt_as_prices():
    by_penalty = row_of_markets([52], error_std=[170], shortfall=120, surplus=-20)
    by_prices = row_of_markets([52], error_std=[170], settlement={"buy": 120, "sell": 20})
    assert rld.solve(by_prices).expected_cost == approx(rld.solve(by_penalty).expected_cost)


def test_a_period_finer_than_the_last_block_is_a_closed_market():
    demand = {"forecast": [900, 1100], "shortfall": 1000}
    finer = row_of_markets([52], error_std=[170], period="30min", **demand)
    markets = [*finer.markets, rld.Market("closed", lead="0h", block="30min")]
    both = finer.replace(markets=markets, demand=finer.demand.replace(error_std=[170, 0]))
    assert rld.solve(finer).expected_cost == approx(rld.solve(both).expected_cost, rel=1e-7)


def test_too_many_periods_are_refused_before_they_are_laid_out():
    markets = [rld.Market("year", lead="1d", block="365d"), rld.Market("now", lead=0, block="1s")]
    with pytest.raises(rld.InputError, match="31,536,000 periods are more than the limit"):
        rld.Model(markets=markets, demand=rld.Forecast(1, error_std=[1, 1]))


def test_a_duration_may_come_from_numpy():
    assert rld.Market("a", lead=np.timedelta64(15, "m")) == rld.Market("a", lead="15min")

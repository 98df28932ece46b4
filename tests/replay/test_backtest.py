import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import norm

import rld_opt as rld
from tests.builders import fan
from tests.recorded import FORECASTS, PRICES, recorded, trading

FROM = "2024-01-06"
NESTED = ("1h", "1h", "15min")


def split(frame, step="1h"):
    """The periods that had ended 20 hours before the test, and those of the test."""
    begin = pd.Timestamp(FROM, tz="UTC")
    ended = frame.index + pd.Timedelta(step) <= begin - pd.Timedelta("20h")
    return frame[ended], frame[begin:]


def cost_of_holding(positions, actual):
    trades = np.diff([np.zeros(len(actual)), *positions], axis=0)
    paid = sum(
        np.where(q > 0, buy, sell) @ q for q, (buy, sell) in zip(trades, PRICES, strict=True)
    )
    return paid + 400 * np.maximum(actual - positions[-1], 0).sum()


def test_the_belgian_backtest_matches_the_reference(cases, data):
    known = json.loads((cases / "belgium.json").read_text())
    model = rld.load("belgium_history", data=data)
    reference = rld.load(cases / "belgium.toml", data=data)
    assert (model.markets, model.penalty) == (reference.markets, reference.penalty)
    found = rld.backtest(model, test_from=known["test_from"], test_until=known["test_until"])
    assert (found.periods, found.training_periods) == (known["periods"], known["training_periods"])
    oracle = known["policies"]["oracle"]["cost"]
    for name, policy in known["policies"].items():
        share = {"rld": 0.001, "forecast": 0, "oracle": 0}.get(name, 0.005)
        allowed = share * (policy["cost"] - oracle) or 1e-6 * policy["cost"]
        assert found.policies[name].cost == approx(policy["cost"], abs=allowed)
    assert (found.best_baseline, found.skipped) == ("margin", {"without the actual": 46})


def test_the_plain_policies_cost_what_their_definitions_say():
    frame = recorded()
    training, test = split(frame)
    result = rld.backtest(trading(frame), test_from=FROM)
    assert (result.training_periods, result.periods) == (len(training), len(test))

    def cost(rows, margins):
        held = [rows[name] + margin for name, margin in zip(FORECASTS, margins, strict=True)]
        return cost_of_holding(held, rows["actual"])

    sigmas = [3 * (training["actual"] - training[name]).std() for name in FORECASTS]
    margins = training["actual"] - training["late"]
    margin = min(margins, key=lambda margin: cost(training, [margin] * 3))
    costs = {name: policy.cost for name, policy in result.policies.items()}
    assert costs["forecast"] == approx(cost(test, [0] * 3), rel=1e-12)
    assert costs["three_sigma"] == approx(cost(test, sigmas), rel=1e-12)
    assert costs["margin"] == approx(cost(test, [margin] * 3), rel=1e-5)
    assert costs["oracle"] == approx(50 * test["actual"].sum(), rel=1e-12)
    short = np.maximum(test["actual"] - test["late"], 0)
    assert result.policies["forecast"].lolp == approx((short > 0).mean())
    assert result.policies["forecast"].shortfall_mwh == approx(short.sum())


def test_one_market_buys_the_empirical_quantile_of_the_error_bias_included():
    frame = recorded()
    training, test = split(frame)
    result = rld.backtest(trading(frame, ["1h"], [(50, None)]), test_from=FROM)
    premium = np.quantile(training["actual"] - training["early"], 7 / 8, method="inverted_cdf")
    assert result.to_frame()["rld_trade_early"].to_numpy() == approx(test["early"] + premium)
    assert result.best_baseline != "decoupled"


def test_decoupled_buys_as_if_the_settlement_came_next():
    frame = recorded()
    training, test = split(frame)
    first, second = np.diff(training[["early", "middle", "actual"]].to_numpy().T, axis=0)
    model = trading(frame, ["1h"] * 2, [(51, None), (53, None)])
    merged = np.add.outer(first, second)
    premium = np.quantile(merged, 1 - 51 / 400, method="inverted_cdf")
    bought = rld.backtest(model, test_from=FROM).to_frame()["decoupled_trade_early"]
    assert bought.to_numpy() == approx(test["early"] + premium, abs=1e-6)


def test_a_last_forecast_that_is_right_but_for_rounding_counts_as_the_settlement():
    frame = recorded()
    exact, rounded = (
        rld.backtest(trading(frame.assign(late=late)), test_from=FROM).policies["decoupled"]
        for late in (frame["actual"], frame["actual"] + 1000.1 - 1000.1)
    )
    assert rounded.cost == approx(exact.cost, rel=1e-6)


def test_revisions_from_the_model_need_no_training():
    frame = recorded(days=2)
    model = trading(frame, ["1h"], [(50, None)], demand={"error_std": [90]})
    result = rld.backtest(model, test_from="2024-01-01")
    assert result.training_periods == 0
    bought = result.to_frame()["rld_trade_early"].to_numpy()
    assert bought == approx(frame["early"] + 90 * norm.isf(50 / 400), abs=1e-3)


@pytest.mark.parametrize("blocks", [NESTED, ("1h", "30min", "15min")])
def test_a_nested_block_is_traded_as_a_solve_on_the_newest_forecast_says(blocks):
    frame = recorded(step="15min", days=6)
    training, test = split(frame, "15min")
    model = trading(frame, blocks)
    rows = rld.backtest(model, test_from=FROM, test_until=f"{FROM} 02:00").to_frame()
    samples = np.diff(training[[*FORECASTS, "actual"]].to_numpy().T, axis=0)
    demand = rld.Forecast(test["early"][:8], revisions=list(map(rld.Discrete, samples)))
    policy = rld.solve(model.replace(history=(), demand=demand)).policy
    held = np.zeros(8)
    for name, block in zip(FORECASTS, blocks, strict=True):
        span = pd.Timedelta(block) // pd.Timedelta("15min")
        wanted = policy.trade(name, forecast=test[name][:8], position=held[::span])
        assert rows[f"rld_trade_{name}"].to_numpy() == approx(np.repeat(wanted, span), abs=0.3)
        held += rows[f"rld_trade_{name}"].to_numpy()


def test_the_oracle_of_nested_blocks_is_the_lp_on_the_actual_demand():
    frame = recorded(step="15min", days=6)
    prices = [({"price": 50, "slope": 0.004}, 46), ({"price": 53, "limit": 90}, 43), (62, 33)]
    model = trading(frame, NESTED, prices)
    result = rld.backtest(model, test_from=FROM, test_until=f"{FROM} 06:00")
    known = model.replace(history=(), demand=rld.Forecast(result.actual, error_std=[0] * 3))
    optimum = rld.solve(known, method="lp").expected_cost
    assert result.policies["oracle"].cost == approx(optimum, rel=1e-7)


def test_a_list_of_prices_repeats_every_day_on_the_markets_clock():
    frame, prices = recorded(), np.arange(24.0) + 30
    model = trading(frame, ["1h"], [(prices, None)], timezone="Europe/Paris")
    test = split(frame)[1]
    expected = prices[test.index.tz_convert("Europe/Paris").hour] @ test["actual"]
    assert rld.backtest(model, test_from=FROM).policies["oracle"].cost == approx(expected)


def test_skipped_periods_are_counted_by_cause():
    frame = recorded(step="15min", days=6)
    frame.loc[f"{FROM} 03:15", "actual"] = frame.loc[f"{FROM} 05:00" : f"{FROM} 05:15", "late"] = (
        None
    )
    model = trading(frame.drop(pd.Timestamp(f"{FROM} 09:45", tz="UTC")), NESTED)
    result = rld.backtest(model, test_from=f"{FROM} 00:30", test_until=f"{FROM} 12:00")
    assert result.skipped == {
        "in a block that the dates cut": 2,
        "without the actual": 2,
        "without a forecast": 2,
        "in a block with such a period": 8,
    }
    assert (result.periods, result.skipped_periods) == (32, 14)
    assert "Skipped 14 periods" in str(result)


def test_dates_are_utc_unless_they_carry_a_zone_and_the_end_is_exclusive():
    model = trading(recorded(), timezone="America/Chicago")
    result = rld.backtest(model, test_from=FROM, test_until="2024-01-07T00:00+02:00").to_dict()
    assert (result["test_from"], result["periods"]) == ("2024-01-06T00:00:00Z", 22)


def test_refits_trade_as_backtests_that_begin_at_each_of_them():
    model, seen = trading(recorded()), []
    rolled = rld.backtest(model, test_from=FROM, refit="2d", progress=lambda *at: seen.append(at))
    parts = [
        rld.backtest(model, test_from=FROM, test_until="2024-01-08").to_frame(),
        rld.backtest(model, test_from="2024-01-08").to_frame(),
    ]
    pd.testing.assert_frame_equal(rolled.to_frame(), pd.concat(parts, ignore_index=True))
    assert (rolled.fits, seen) == (2, [(48, 72), (72, 72)])


def test_the_rows_balance_and_sum_to_the_totals():
    result = rld.backtest(trading(recorded(step="15min", days=6), NESTED), test_from=FROM)
    rows = result.to_frame()
    for name, policy in result.policies.items():
        held = sum(rows[f"{name}_trade_{market}"] for market in FORECASTS)
        assert (held + rows[f"{name}_imbalance"]).to_numpy() == approx(rows["actual"], abs=1e-5)
        assert rows[f"{name}_cost"].sum() == approx(policy.cost)


def test_it_leads_with_the_oracle_and_the_best_baseline_and_owns_up_to_a_loss():
    frame = recorded(days=12)
    test = split(frame)[1]
    cheat = {"cheat": lambda now: test["actual"].to_numpy() + 1}
    result = rld.backtest(trading(frame), test_from=FROM, policies=cheat)
    loss = result.policies["rld"].above_oracle.value - 50 * len(test)
    assert result.saving.value == approx(-loss)
    assert result.saving.low < -loss < result.saving.high < 0
    assert f"oracle, and loses {loss:,.0f} against the best baseline, cheat" in str(result)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["best_baseline"] == "cheat"


def test_a_model_with_storage_rolls_with_the_given_options():
    model = trading(recorded(days=6), ["1h"], storage={"energy": 100})
    result = rld.backtest(
        model, test_from=FROM, test_until=f"{FROM} 03:00", look_ahead="2h", branches=2
    )
    assert "rld_stored" in result.to_frame()
    assert "2h past the blocks that close" in str(result)


@pytest.mark.parametrize(
    ("keys", "options", "words"),
    [
        ({}, {"test_from": "2024-01-01"}, "test_from: 0 periods .* Test from later"),
        ({}, {"test_from": "2025-01-01"}, "history runs from 2024-01-01 00:00 until 2024-01-09"),
        ({}, {"test_from": "soon"}, "test_from: "),
        ({}, {"test_until": "2024-01-05"}, "test_until: .* is not after test_from"),
        ({}, {"refit": "0d"}, "refit: .* is no interval"),
        ({}, {"look_ahead": "6h"}, r"look_ahead: .*\[storage\]"),
        ({}, {"policies": {"rld": len}}, '"rld" is built in'),
        ({}, {"policies": {"mine": lambda now: [1, 2]}}, "policies.mine: .* does not fit"),
        ({"demand": fan([1, 2])}, {}, "demand.tree: "),
        ({"penalty": {"shortfall": [300] * 5}}, {}, "penalty.shortfall: .* repeats every day"),
        ({"penalty": lambda d, x: d * (d - x) ** 2}, {}, "more than supply minus demand"),
    ],
)
def test_bad_input_is_refused_with_its_cause(keys, options, words):
    with pytest.raises(rld.InputError, match=words):
        rld.backtest(trading(recorded(), **keys), **{"test_from": FROM} | options)


def test_a_model_without_a_history_is_told_to_add_one():
    with pytest.raises(rld.InputError, match=r"Add a \[\[history\]\]"):
        rld.backtest(rld.load("three_markets"), test_from=FROM)

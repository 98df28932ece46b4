import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

import rld_opt as rld
from tests.linked_models import BEGIN, HOUR, MARKETS, STORE, history, recorded, trading

FIRST = 72
POLICIES = ("rld", "forecast", "oracle")


def rolled(model, first=FIRST, **options):
    options = {"look_ahead": "3h", "branches": [2, 2], **options}
    return rld.backtest(model, test_from=BEGIN + first * HOUR, **options)


def rows(backtest, policy):
    """That policy's columns without their prefix, and the power that it has bought."""
    frame = backtest.to_frame().set_index("time")
    own = frame.filter(regex=f"^{policy}_").rename(columns=lambda name: name.partition("_")[2])
    return own.assign(actual=frame["actual"], bought=own.filter(like="trade_").sum(axis=1))


def alternating(actual, **keys):
    """Prices of 10 and 100 by turns, and a forecast of 10 that was 4 short half of the time."""
    frame = history(only=10, actual=[10, 14, 14, 10] * 12 + actual)
    return trading(frame, [rld.Market("only", lead="1h", buy=[10, 100])], **keys)


def test_a_store_worked_by_hand():
    # It draws 8 in a cheap hour to give 6 in a dear one. rld covers 14, as a shortfall costs 400.
    model = alternating([10, 14, 14, 10], storage=rld.Storage(energy=6, efficiency=0.75))
    backtest = rld.backtest(model, test_from=BEGIN + 48 * HOUR)
    bought = {"rld": [22, 8, 22, 8], "forecast": [18, 4, 18, 4], "oracle": [18, 8, 22, 4]}
    costs = {"rld": 440 + 1600, "forecast": 360 + 800 + 8 * 400, "oracle": 400 + 1200}
    for policy in POLICIES:
        assert rows(backtest, policy)["bought"].tolist() == approx(bought[policy])
        assert rows(backtest, policy)["stored"].tolist() == approx([6, 0, 6, 0], abs=1e-9)
        assert backtest.policies[policy].cost == approx(costs[policy])
    assert backtest.policies["forecast"].shortfall_mwh == approx(8)


def test_a_ramp_limit_worked_by_hand():
    # The peak is announced a day ahead, so supply climbs to it at 3 MW an hour, and comes down so.
    demand = [10] * 51 + [20, 10, 10]
    markets = [rld.Market("notice", lead="24h"), rld.Market("only", lead="1h", buy=10)]
    model = trading(history(notice=demand, only=demand, actual=demand), markets, ramp=rld.Ramp(3))
    backtest = rolled(model, first=48)
    for policy in POLICIES:
        assert rows(backtest, policy)["bought"].tolist() == approx([11, 14, 17, 20, 17, 14])
    # One who looks an hour ahead starts to climb too late.
    hasty = rows(rolled(model, first=48, look_ahead="1h"), "rld")
    assert hasty["bought"].tolist() == approx([10, 10, 13, 16, 13, 10])


def test_prices_that_the_model_lists_are_known_beyond_the_history():
    frame = history(only=[10] * 10, actual=[10] * 10)
    markets = [rld.Market("only", lead="1h", buy=[10, 100])]
    backtest = rolled(trading(frame, markets, storage=rld.Storage(energy=10)), first=6)
    assert rows(backtest, "rld")["bought"].tolist() == approx([20, 0, 20, 0], abs=1e-9)


def unseen_changed(frame, now, closes):
    """`frame` with other values wherever they were unknown at the hour `now`."""
    hours, noise = np.arange(len(frame)), recorded(len(frame), seed=1)
    known_at = {**closes, "price": closes["early"], "actual": hours + 1, "paid": hours + np.inf}
    return frame.assign(
        **{name: frame[name].where(at <= now, 1.3 * noise[name]) for name, at in known_at.items()}
    )


HOURS = np.arange(84)
FOLLOWING = {"series": "price", "paid": "paid"}
EARLY = {
    "lead": ({"lead": "4h", "block": "2h"}, HOURS - HOURS % 2 - 4),
    "long lead": ({"lead": "30h"}, HOURS - 30),
    "auction": ({"closes": "D-1 18:00"}, HOURS - HOURS % 24 - 6),
}


@pytest.mark.parametrize(
    ("kind", "refit", "moments", "keys"),
    [
        ("lead", None, (68, 75), {"ramp": rld.Ramp(15)}),
        ("lead", "2h", (72, 77), {"reliability": rld.Reliability(max_lolp=0.05)}),
        ("long lead", "4h", (45, 73), {}),
        ("auction", None, (66, 74), {"risk_aversion": {"weight": 0.5, "tail_probability": 0.3}}),
    ],
)
def test_no_decision_changes_with_what_was_unknown_at_its_close(kind, refit, moments, keys):
    timing, early = EARLY[kind]
    closes, frame = {"early": early, "late": HOURS - 1}, recorded()
    markets = [rld.Market("early", **timing, buy=FOLLOWING, sell=20), MARKETS[1]]

    def run(frame):
        model = trading(frame, markets, storage=STORE, **keys)
        return rolled(model, refit=refit, test_until=BEGIN + 80 * HOUR)

    before = run(frame)
    for now in moments:
        after = run(unseen_changed(frame, now, closes))
        for policy in ("rld", "forecast"):
            same = rows(before, policy) == rows(after, policy)
            closed = {name: at[FIRST:80] <= now for name, at in closes.items()}
            assert closed["early"].any()
            assert same["trade_early"][closed["early"]].all()
            assert same[["trade_late", "charge", "discharge"]][closed["late"]].all(axis=None)
            assert not same["bought"].all()


@pytest.fixture(scope="module")
def linked():
    return rolled(trading(recorded(), storage=STORE, ramp=rld.Ramp(8)))


@pytest.mark.parametrize("policy", POLICIES)
def test_energy_ramps_and_money_balance_from_plan_to_plan(linked, policy):
    own = rows(linked, policy)
    level = 10 + (0.8 * own["charge"] - own["discharge"]).cumsum()
    assert own["stored"].tolist() == approx(level.tolist(), abs=1e-6)
    assert own["stored"].between(0, 30).all()
    assert 0 < own[["charge", "discharge"]].max(axis=None) <= 12
    assert own["bought"].diff().abs().max() == approx(8)
    supply = own["bought"] + own["discharge"] - own["charge"]
    assert (supply + own["imbalance"]).tolist() == approx(own["actual"].tolist())

    def paid(trade, buy, sell):
        return trade * np.where(trade > 0, buy, sell)

    cost = paid(own["trade_early"], np.repeat([40, 70, 30] * 2, 2), 20)
    cost += paid(own["trade_late"], 85, 15) + paid(own["imbalance"], 400, 0) + 0.5 * own["stored"]
    assert linked.policies[policy].cost == approx(cost.sum())


def test_the_oracle_is_the_optimum_of_a_program_written_out_here(linked):
    one, none = np.eye(12), np.zeros((12, 12))
    blocks = np.repeat(np.eye(6), 2, axis=0)
    # Columns: bought and sold early, bought and sold late, charge, discharge, shortfall.
    bought = np.hstack([blocks, -blocks, one, -one, none, none, none])
    charge, discharge, short = (np.eye(12, 72, first) for first in (36, 48, 60))
    level, step = np.tri(12) @ (0.8 * charge - discharge), np.diff(bought, axis=0)
    best = linprog(
        np.r_[[80, 140, 60] * 2, [-40] * 6, [85] * 12, [-15] * 12, [0] * 24, [400] * 12]
        + 0.5 * level.sum(axis=0),
        np.vstack([charge - discharge - bought - short, level, -level, step, -step]),
        np.r_[-linked.actual, [20] * 12, [10] * 12, [8] * 22],
        bounds=[(0, None)] * 36 + [(0, 12)] * 24 + [(0, None)] * 12,
    )
    assert linked.policies["oracle"].cost == approx(best.fun + 0.5 * 10 * 12)


@pytest.mark.parametrize("seed", range(4))
def test_no_policy_beats_the_oracle(seed):
    late = rld.Market("late", lead="1h", buy={"price": 60, "slope": seed}, sell={"price": 15})
    early = MARKETS[0].replace(buy={"series": "price"})
    ramp = rld.Ramp(10) if seed % 2 else None
    model = trading(recorded(80, seed), [early, late], storage=STORE, ramp=ramp)
    cost = {name: score.cost for name, score in rolled(model).policies.items()}
    assert cost["oracle"] < min(cost["rld"], cost["forecast"])


def test_a_store_of_no_size_trades_as_the_closed_form_where_the_tree_holds_every_error():
    generator = np.random.default_rng(0)
    model = alternating(generator.uniform(5, 20, 6).tolist())
    direct = rld.backtest(model, test_from=BEGIN + 48 * HOUR)
    backtest = rolled(model.replace(storage=rld.Storage(energy=0)), first=48)
    for policy in POLICIES:
        assert backtest.policies[policy].cost == approx(direct.policies[policy].cost)


def test_two_halves_of_a_store_have_their_own_columns_and_the_cost_of_the_whole():
    halves = [rld.Storage(name=name, energy=3, efficiency=0.75) for name in "ab"]
    backtest = rld.backtest(
        alternating([10, 14, 14, 10], storage=halves), test_from=BEGIN + 48 * HOUR
    )
    assert backtest.policies["rld"].cost == approx(440 + 1600)
    for name in "ab":
        assert rows(backtest, "rld")[f"stored_{name}"].tolist() == approx([3, 0, 3, 0], abs=1e-9)


def test_no_decision_changes_with_an_actual_or_a_price_that_was_not_yet_published():
    hours, first, now = np.arange(420), 400, 406
    frame, noise = recorded(420), recorded(420, seed=1)

    def run(frame):
        late = MARKETS[1].replace(buy={"series": "price", "plus": 30})
        model = trading(frame, [MARKETS[0], late], storage=STORE, learn={"forecasts": True})
        model = model.replace(
            history=model.history[0].replace(published="3h"),
            series={"price": model.series["price"].replace(published="2h")},
        )
        return rolled(model, first, refit="4h", test_until=BEGIN + 412 * HOUR, branches=None)

    known_at = {
        "early": hours - hours % 2 - 4,
        "late": hours - 1,
        "actual": hours + 4,
        "price": hours + 3,
    }
    unseen = {
        name: frame[name].where(at <= now, 1.3 * noise[name]) for name, at in known_at.items()
    }
    before, after = run(frame), run(frame.assign(**unseen))
    for policy in ("rld", "forecast"):
        same = rows(before, policy) == rows(after, policy)
        assert same["trade_early"][known_at["early"][first:412] <= now].all()
        assert same[["trade_late", "charge", "discharge"]][: now + 2 - first].all(axis=None)
        assert not same["bought"].all()


def test_a_reliability_limit_takes_its_margin_from_all_past_errors():
    frame = recorded()
    model = trading(frame, storage=STORE, penalty=None, reliability={"max_lolp": 0.02})
    backtest = rolled(model)
    own, errors = rows(backtest, "rld"), (frame["actual"] - frame["late"])[: FIRST - 4]
    margin = own["bought"] + own["discharge"] - own["charge"] - frame["late"][FIRST:].to_numpy()
    assert margin.min() == approx(np.quantile(errors, 0.98, method="inverted_cdf"))
    assert backtest.policies["rld"].fault is None


def test_a_limit_that_cannot_be_reached_is_reported_and_not_fatal():
    markets = [rld.Market("late", lead="1h", buy={"price": 50, "limit": 20})]
    model = trading(recorded(76), markets, storage=STORE, reliability={"max_lolp": 0.1})
    with pytest.raises(rld.InfeasibleError):
        rld.solve(model)
    assert "breaks a limit in 100% of the periods" in rolled(model).policies["rld"].fault


def test_through_a_hole_in_the_data_the_store_rests_and_the_ramp_is_free():
    demand = [10] * 50 + [np.nan, 90, 90]
    markets = [rld.Market("only", lead="1h", buy=[100, 10, 50, 100] * 6)]
    frame = history(only=demand, actual=demand).assign(only=lambda rows: rows["only"].fillna(10))
    model = trading(frame, markets, storage=rld.Storage(energy=2, holding_cost=1), ramp=rld.Ramp(5))
    backtest = rolled(model, first=48)
    assert backtest.skipped == {"without the actual": 1}
    own = rows(backtest, "oracle")
    assert own["stored"].tolist()[:2] == approx([0, 2], abs=1e-9)
    assert backtest.policies["oracle"].cost == approx(1000 + 120 + 2 * 2 + 178 * 100)
    for policy in POLICIES:
        own = rows(backtest, policy)
        assert own["bought"].iloc[2] > 80
        assert own["stored"].tolist() == approx(
            (own["charge"] - own["discharge"]).cumsum().tolist()
        )


def test_a_negative_price_is_settled_and_a_store_that_burns_energy_is_pointed_out():
    frame = history(only=10, actual=10, price=[50] * 49 + [-20, 50])
    markets = [rld.Market("only", lead="1h", buy={"series": "price"})]
    store = rld.Storage(energy=4, power=4, efficiency=0.5, initial=4)
    costly = trading(frame, markets, storage=store, penalty={"shortfall": 400, "surplus": 30})
    backtest = rolled(costly, first=49)
    assert rows(backtest, "rld")["bought"].tolist() == approx([12, 6])
    assert any("Under rld the store charges and discharges" in note for note in backtest.notes)
    free = rolled(costly.replace(penalty={"shortfall": 400}), first=49)
    assert free.periods_without_optimum == 1
    own = rows(free, "rld")
    assert free.policies["rld"].cost == approx(own["bought"] @ [-20, 50])


def test_progress_ends_at_the_number_of_periods():
    calls = []
    rolled(trading(recorded(76), storage=STORE), progress=lambda *call: calls.append(call))
    assert calls == sorted(calls)
    assert calls[-1] == (4, 4)


def test_a_plan_that_earlier_ones_have_made_infeasible_says_so():
    demand = [10] * 50 + [90]
    markets = [rld.Market("only", lead="1h", buy=10)]
    settlement = {"buy": {"price": 400, "limit": 1}}
    frame = history(only=demand, actual=demand)
    model = trading(frame, markets, settlement=settlement, ramp=rld.Ramp(5))
    with pytest.raises(rld.InfeasibleError, match=r"plan from 2024-03-03 02:00 .*ramp.*look_ahead"):
        rolled(model, first=48)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"look_ahead": "-1h"}, "look_ahead: -1h looks back"),
        ({"look_ahead": "soon"}, "look_ahead: "),
        ({"branches": [2, 2, 2]}, "each of the 2 levels"),
        ({"branches": 0}, "whole number"),
        ({"branches": 5000}, "Use at most 499 at each level"),
        ({"first": 4}, "a fit needs two"),
        ({"policies": {"mine": lambda situation: 0}}, r"\[storage\] rules out"),
    ],
)
def test_bad_options_are_refused_with_their_cause(options, message):
    with pytest.raises(rld.InputError, match=message):
        rolled(trading(recorded(), storage=STORE), **options)

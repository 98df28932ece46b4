import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import rld_opt as rld
from rld_opt.replay.backtest import backtest
from rld_opt.sweeps.fingerprint import fingerprint


def small(shortfall=1000, buy=60, spread=100):
    return rld.Model(
        markets=[rld.Market("early", lead="24h", buy=52), rld.Market("=late", lead="1h", buy=buy)],
        demand=rld.Forecast(1000, revisions=[{"values": [-spread, spread]}, {"values": [-7, 7]}]),
        penalty=rld.Penalty(shortfall=shortfall),
    )


def recorded(file, scale=1):
    markets = [rld.Market("early", lead="2h", buy=52), rld.Market("late", lead="1h", buy=60)]
    history = rld.History(
        file, name="load", time="time", actual="actual", forecasts=["a", "b"], scale=scale
    )
    return rld.Model(markets=markets, penalty=rld.Penalty(shortfall=500), history=history)


@pytest.fixture
def history(tmp_path):
    a, b, actual = 100 + np.random.default_rng(0).normal(0, 9, (3, 72)).cumsum(axis=0).round(1)
    time = pd.date_range("2024-01-01", periods=72, freq="h", tz="UTC")
    path = tmp_path / "history.csv"
    pd.DataFrame({"time": time, "a": a, "b": b, "actual": actual}).to_csv(path, index=False)
    return path


def test_rows_equal_separate_solves():
    vary = {"penalty.shortfall": ["100", 1000], "market.=late.buy": np.array([60, 110])}
    result = rld.sweep(small(), vary)
    points = [(100, 60), (100, 110), (1000, 60), (1000, 110)]
    for row, (shortfall, buy) in zip(result.to_dict()["rows"], points, strict=True):
        solution = rld.solve(small(shortfall, buy))
        assert (row["penalty.shortfall"], row["market.=late.buy"]) == (shortfall, buy)
        assert (row["expected_cost"], row["lolp"]) == (solution.expected_cost, solution.lolp)
    assert result.grid()[1, 0] == rld.solve(small()).expected_cost


def test_errors_are_scaled_and_markets_removed():
    costs = rld.sweep(small(), {"error_scale": [0, 2], "without": ["none", "=late"]}).grid()
    assert costs == approx(np.array([[52_000, 52_000], [52 * 814 + 30 * 400, 52 * 1214]]))


def test_rows_equal_separate_backtests(history):
    dates = {"test_from": "2024-01-03", "refit": "12h"}
    rows = rld.sweep(recorded(history), {"history.load.scale": [2]}, **dates).to_dict()["rows"]
    alone = backtest(recorded(history, scale=2), **dates)
    assert rows[0]["expected_cost"] == alone.policies["rld"].cost
    assert rows[0]["policies"]["oracle"]["cost"] == alone.policies["oracle"].cost
    assert rows[0]["periods"] == 24
    assert rows[0]["first_trade"] == approx([alone.to_frame()["rld_trade_early"].mean()])


def test_several_markets_can_go_at_once(cases):
    model = rld.load(cases / "three_markets.toml")
    alone = model.replace(markets=model.markets[:1], demand=rld.Forecast(1000, error_std=170))
    (row,) = rld.sweep(model, {"without": ["quarter-hour + hour-ahead"]}).rows
    assert row["without"] == "hour-ahead+quarter-hour"
    assert row["expected_cost"] == approx(rld.solve(alone).expected_cost, rel=1e-12)


def test_a_name_scales_its_actuals_and_its_forecasts_though_they_lie_apart(history):
    def apart(name_of_forecasts):
        actuals = rld.History(history, name="load", time="time", actual="actual")
        forecasts = rld.History(history, name=name_of_forecasts, time="time", forecasts=["a", "b"])
        model = recorded(history).replace(history=[actuals, forecasts])
        return rld.sweep(model, {"history.load.scale": [2]}, test_from="2024-01-03")

    together = backtest(recorded(history, scale=2), test_from="2024-01-03")
    assert apart("load").grid() == approx([together.policies["rld"].cost], rel=1e-12)
    assert "Warning" not in repr(apart("load"))
    assert "scales actuals without their forecasts" in repr(apart("other"))


def test_rows_equal_separate_rolling_backtests(history):
    model = recorded(history).replace(storage=rld.Storage(energy=30))
    options = {"test_from": "2024-01-03T21:00", "look_ahead": "1h", "branches": 2}
    result = rld.sweep(recorded(history), {"storage.energy": [30]}, **options)
    assert result.grid() == [backtest(model, **options).policies["rld"].cost]


def test_skipped_periods_are_counted_and_dates_without_data_are_refused(history):
    frame = pd.read_csv(history)
    frame.loc[60, "actual"] = np.nan
    result = rld.sweep(recorded(frame), {"error_scale": [1]}, test_from="2024-01-03")
    assert (result.rows[0]["periods"], result.rows[0]["skipped_periods"]) == (23, 1)
    assert '"actual" has no value in 1 row' in repr(result)
    with pytest.raises(rld.InputError, match="Choose dates within it"):
        rld.sweep(recorded(frame), {"error_scale": [1]}, test_from="2025-01-03")


def test_a_sweep_says_when_its_points_stand_on_a_cut_tree():
    assert "approximates" in repr(rld.sweep(small(), {"storage.energy": [5]}))
    assert "approximates" not in repr(rld.sweep(small(), {"error_scale": [5]}))


def test_with_no_error_a_backtest_costs_what_the_oracle_does(history):
    result = rld.sweep(recorded(history), {"error_scale": [0]}, test_from="2024-01-03")
    assert result.grid() == approx(52 * pd.read_csv(history)["actual"][48:].sum())


def test_a_failed_point_keeps_its_reason_and_the_rest_go_on():
    result = rld.sweep(small(), {"market.=late.sell": [55, 40], "market.=late.sell.limit": ["inf"]})
    failed, solved = json.loads(json.dumps(result.to_dict(), allow_nan=False))["rows"]
    assert failed["expected_cost"] is None
    assert "no minimum" in failed["error"]
    assert solved["error"] is None
    assert "1 failed" in repr(result)


def test_points_that_fail_for_one_reason_are_told_together():
    result = rld.sweep(small(), {"market.=late.sell": [55], "error_scale": [1, 2, 3]})
    assert repr(result).count("no minimum") == 1
    assert "error_scale=1 and 2 other points" in repr(result)


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"eror_scale": [1]}, {}, 'Did you mean "error_scale"'),
        ({"without": ["erly"]}, {}, 'Did you mean "early"'),
        ({"error_scale": ["big"]}, {}, '"big" is not a number'),
        ({"error_scale": ["nan"]}, {}, "finite"),
        ({"penalty.shortfall": ["1", "000"]}, {}, "Write 1,000 as 1000"),
        ({"history.wind.scale": [1]}, {}, r"Add a \[\[history"),
        ({"voll": [1]}, {}, '"market.early.buy", .*"penalty.shortfall"'),
        ({"error_scale": "1:2"}, {}, "FIRST:LAST:STEP"),
        ({"error_scale": "1:2:0"}, {}, "never lead from 1 to 2"),
        ({"error_scale": "2:1:0.5"}, {}, "never lead from 2 to 1"),
        ({"error_scale": "0:1:1e-12"}, {}, "limit of 100,000"),
        ({"learn.guard": ["maybe"]}, {}, "true or false"),
        ({"learn.guard": [False]}, {}, "a solve has no guard"),
        ({"error_scale": []}, {}, "no values"),
        ({"market.early.lead": [3]}, {}, "not a duration"),
        ({"market.early.buy": [1], "market.early.buy.price": [2]}, {}, "the same number"),
        ({"error_scale": range(10**6), "initial_supply": range(10**6)}, {}, "limit of 100,000"),
        ({"error_scale": [1]}, {"refit": "7d"}, "Add test_from"),
        ({"error_scale": [1]}, {"method": "simplex"}, "no method"),
        ({"error_scale": [1]}, {"test_from": "2024-01-01"}, "needs recorded data"),
        ({"error_scale": [1]}, {"scheduler": 8786}, "is no address"),
        ({"error_scale": [1]}, {"jobs": 0}, "at least 1"),
        ({"error_scale": [1]}, {"jobs": 2, "executor": object()}, "Keep one"),
    ],
)
def test_bad_input_is_refused_before_any_point_runs(vary, options, message):
    with pytest.raises(rld.InputError, match=message):
        rld.sweep(small(), vary, **options, progress=lambda *_: pytest.fail("it started"))


@pytest.mark.parametrize(
    ("key", "given", "values"),
    [
        ("error_scale", "0.5:2:0.5", (0.5, 1, 1.5, 2)),
        ("error_scale", ["0:0.3:0.1", 5], (0, 0.1, 0.2, 0.3, 5)),
        ("error_scale", "1:1:1", (1,)),
        ("initial_supply", "10:-15:-10", (10, 0, -10, -15)),
        ("market.=late.lead", "30min:1.5h:30min", ("30min", "1h", "1.5h")),
        ("market.early.closes", "D-1 12:00", ("D-1 12:00",)),
    ],
)
def test_a_range_has_both_its_ends(key, given, values):
    assert rld.sweep(small(), {key: given}).vary[key] == values


def test_values_may_come_from_a_generator_or_a_set():
    result = rld.sweep(small(), {"error_scale": map(float, "21"), "initial_supply": {9, 3}})
    assert result.vary == {"error_scale": (2, 1), "initial_supply": (3, 9)}


@pytest.mark.parametrize("study", [rld.sweep, rld.reserves, rld.without, rld.scale_errors])
def test_a_name_in_place_of_a_model_is_refused(study):
    with pytest.raises(rld.InputError, match="is not a Model"):
        study("three_markets", 1)


def test_a_key_that_no_point_would_read_is_refused(history):
    model = recorded(history).replace(demand=small().demand)
    with pytest.raises(rld.InputError, match="would change nothing"):
        rld.sweep(model, {"history.load.scale": [1, 2]})


VARY = {"without": ["none", "=late"], "error_scale": [1, 2, 1 / 3]}


def resumed(out, model=None, vary=VARY, **options):
    """The sweep, and how many points were done before it began."""
    counts = []
    result = rld.sweep(
        model or small(), vary, out=out, progress=lambda done, _: counts.append(done), **options
    )
    return result, counts[0]


def test_an_interrupted_sweep_resumes_with_every_finished_point(tmp_path):
    def interrupt(done, total):
        if done == 4:
            raise KeyboardInterrupt

    out = tmp_path / "sweep.csv"
    with pytest.raises(KeyboardInterrupt):
        rld.sweep(small(), VARY, out=out, progress=interrupt)
    result, before = resumed(out)
    assert before == 4
    assert result.rows == rld.sweep(small(), VARY).rows
    stored = pd.read_csv(out)
    assert stored["expected_cost"].tolist() == approx(result.grid().ravel(), rel=1e-15)
    assert stored["without"].tolist() == ["none"] * 3 + ["'=late"] * 3


def test_a_line_cut_by_a_kill_is_computed_again(tmp_path):
    out, vary = tmp_path / "sweep.csv", {"error_scale": [1, 2]}
    rld.sweep(small(), vary, out=out)
    whole = out.read_bytes()
    last_line = len(whole.splitlines(keepends=True)[-1])
    for lost in range(1, last_line + 1, 2):
        out.write_bytes(whole[:-lost])
        assert resumed(out, vary=vary)[1] == (2 if lost == 1 else 1)
        assert out.read_bytes() == whole


def test_another_grid_reuses_the_stored_points_and_loses_none(tmp_path):
    out = tmp_path / "sweep.csv"
    rld.sweep(small(), {"error_scale": [-1, 1, 2]}, out=out)
    assert resumed(out, vary={"error_scale": [-1, 2, 3]})[1] == 1
    assert pd.read_csv(out)["error_scale"].tolist() == [-1, 2, 3, 1]


def test_a_sweep_of_format_1_resumes(tmp_path):
    out = tmp_path / "sweep.csv"
    out.write_text(
        "error_scale,expected_cost,lolp,shortfall_mwh,surplus_mwh,error,sweep\r\n"
        "2,123.5,0,0,7,,v1-13b40538914bb52b\r\n",
        encoding="utf-8-sig",
        newline="",
    )
    (row,) = rld.sweep(small(), {"error_scale": [2.0]}, out=out).rows
    assert (row["expected_cost"], row["first_trade"]) == (123.5, approx([814]))
    assert resumed(out, vary={"error_scale": [2]})[1] == 1


@pytest.mark.parametrize(
    ("name", "key", "stamp"),
    [
        ("battery", "storage.energy", "6dbe2971e963cdd1"),
        ("weather_tree", "error_scale", "5710a5a7e3350628"),
        ("outages", "error_scale", "e1f7b9ccf1549c85"),
        ("cost_curves", "error_scale", "484e584680ff8ec1"),
    ],
)
def test_a_model_keeps_the_fingerprint_that_the_first_release_gave_it(name, key, stamp):
    assert fingerprint(rld.load(name).replace(name=""), [key], {}) == stamp


def test_a_workbook_knows_a_point_whose_last_digit_it_cannot_hold(tmp_path):
    vary, out = {"error_scale": [0.1 + 0.2, 3 * 0.7]}, tmp_path / "sweep.xlsx"
    rld.sweep(small(), vary, out=out)
    assert rld.sweep(small(), vary, out=out).notes == (f"2 points came from {out}.",)


def test_a_workbook_keeps_names_as_text_and_is_resumed(tmp_path):
    def interrupt(done, total):
        if done == 4:
            raise KeyboardInterrupt

    out = tmp_path / "sweep.xlsx"
    with pytest.raises(KeyboardInterrupt):
        rld.sweep(small(), VARY, out=out, progress=interrupt)
    result, before = resumed(out)
    stored = pd.read_excel(out, engine="calamine")
    assert before == 4
    assert stored["without"].tolist() == ["none"] * 3 + ["=late"] * 3
    assert stored["expected_cost"].tolist() == approx(rld.sweep(small(), VARY).grid().ravel())
    assert stored["first_trade"].tolist() == approx(result.grid("first_trade").ravel())
    with pytest.raises(rld.InputError, match="another model"):
        resumed(out, small(spread=1))
    with pytest.raises(rld.InputError, match=r'ending "\.ods"'):
        resumed(tmp_path / "sweep.ods")


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_each_row_has_the_first_trade_of_every_block(tmp_path, ending):
    model = small().replace(demand=small().demand.replace(forecast=[1000, 1500]))
    vary, out = {"error_scale": [0, 2, -1]}, tmp_path / f"sweep.{ending}"
    for _ in range(2):
        result = rld.sweep(model, vary, out=out)
        trades = [row["first_trade"] for row in result.to_dict()["rows"]]
        assert trades == [approx([1000, 1500]), approx([814, 1314]), None]
    assert result.grid("first_trade").shape == (3, 2)


@pytest.mark.parametrize(
    "other",
    [
        {"model": small(spread=101)},
        {"model": small(buy=lambda mw: 61 * mw)},
        {"vary": {"initial_supply": [1]}},
        {"branches": 2},
    ],
)
def test_a_stored_sweep_of_something_else_is_left_alone(tmp_path, other):
    out, vary = tmp_path / "sweep.csv", {"error_scale": [1]}
    own = {"model": small(buy=lambda mw: 60 * mw), "vary": vary}
    resumed(out, **own)
    stored = out.read_bytes()
    assert resumed(out, small(buy=lambda q: q * 60), vary)[1] == 1
    with pytest.raises(rld.InputError, match="another model, data, keys or options"):
        resumed(out, **own | other)
    assert out.read_bytes() == stored


def test_data_may_move_but_not_change(tmp_path, history):
    out, vary = tmp_path / "sweep.csv", {"error_scale": [1]}
    resumed(out, recorded(history), vary)
    moved = history.rename(tmp_path / "moved.csv")
    assert resumed(out, recorded(moved), vary)[1] == 1
    moved.write_text(moved.read_text() + "2024-01-04 00:00:00+00:00,1,2,3\n")
    with pytest.raises(rld.InputError, match="another model, data"):
        resumed(out, recorded(moved), vary)
    with pytest.raises(rld.InputError, match="is an input"):
        resumed(moved, recorded(moved), vary)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("my,notes\n1,2\n", "not a stored sweep"),
        ("error_scale,error,sweep\n1,,v2-0\n", "later release"),
        ("error_scale,error,sweep\n1\n1,,v1-0\n", "damaged"),
    ],
)
def test_a_file_that_cannot_be_resumed_is_not_overwritten(tmp_path, text, message):
    (out := tmp_path / "sweep.csv").write_text(text)
    with pytest.raises(rld.InputError, match=message):
        rld.sweep(small(), {"error_scale": [1]}, out=out)
    assert out.read_text() == text

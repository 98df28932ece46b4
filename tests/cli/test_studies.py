"""simulate, fit, backtest, sweep, worth, closing and reserves."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import rld_opt as rld

POLICIES = {"rld", "decoupled", "forecast", "three_sigma", "margin", "oracle"}
BACKTEST = "backtest recorded.toml --test-from 2024-01-06"


def test_simulate_is_seeded_and_writes_a_row_per_path(run):
    line = "simulate three_markets --paths 2000 --json"
    found = run(f"{line} --seed 3 --out paths.csv").json
    assert set(found["policies"]) == POLICIES
    assert all({"cost", "lolp", "shortfall_mwh"} <= set(one) for one in found["policies"].values())
    assert found == run(f"{line} --seed 3").json
    assert found["policies"] != run(f"{line} --seed 4").json["policies"]
    costs = pd.read_csv("paths.csv")["rld_cost"]
    assert (len(costs), costs.mean()) == (2000, approx(found["policies"]["rld"]["cost"]))


def test_with_a_given_demand_the_oracle_buys_just_that(run):
    found = run("simulate three_markets --paths 10 --given-demand 1200 --json").json
    assert found["policies"]["oracle"]["cost"] == approx(52 * 1200)


def test_fit_gives_the_bias_and_the_sample_deviation(run, history):
    found = run("fit recorded.toml --json").json
    errors = [history["load"] - history[column] for column in ("early", "late")]
    assert found["periods"] == 240
    assert [market["bias"] for market in found["markets"]] == approx([e.mean() for e in errors])
    assert [market["error_std"] for market in found["markets"]] == approx([e.std() for e in errors])


def test_a_saved_fit_solves_as_its_history_did_once_that_is_gone(run, history):
    expected = run("solve recorded.toml --json").json["expected_cost"]
    assert "Wrote fitted.toml." in run("fit recorded.toml --save fitted.toml").out
    Path("history.csv").unlink()
    assert run("solve fitted.toml --json").json["expected_cost"] == approx(expected, rel=1e-5)


def test_data_names_the_folder_of_the_files(run, history):
    Path("downloads").mkdir()
    Path("history.csv").rename("downloads/history.csv")
    assert run("fit recorded.toml").status == 2
    assert run("fit recorded.toml --data downloads --json").json["periods"] == 240


def test_backtest_trades_the_dates_that_are_asked_for(run, history):
    found = run(f"{BACKTEST} --test-until 2024-01-10 --refit 2d --out trades.csv --json").json
    assert (found["periods"], found["training_periods"], found["fits"]) == (96, 120 - 6, 2)
    assert set(found["policies"]) == POLICIES
    demand = (history["load"] - history["wind"])[120:216]
    assert found["policies"]["oracle"]["cost"] == approx(52 * demand.sum())
    assert list(pd.read_csv("trades.csv")["actual"]) == approx(list(demand))


def test_a_backtest_with_storage_takes_its_look_ahead_and_branches(run, history):
    with Path("recorded.toml").open("a") as file:
        file.write("[storage]\nenergy = 50\n")
    found = run(f"{BACKTEST} --test-until 2024-01-06T03:00 --look-ahead 2h --branches 2,3 --json")
    dates = {"test_from": "2024-01-06", "test_until": "2024-01-06T03:00"}
    expected = rld.backtest(rld.load("recorded.toml"), **dates, look_ahead="2h", branches=[2, 3])
    assert found.json == expected.to_dict()


def test_a_terminal_sees_a_progress_bar_and_a_pipe_does_not(run, history, monkeypatch):
    assert run(f"{BACKTEST} --json").err == ""
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    for name in ("TTY_COMPATIBLE", "TTY_INTERACTIVE", "FORCE_COLOR"):
        monkeypatch.delenv(name, raising=False)
    ended = run(f"{BACKTEST} --json")
    assert ("100%" in ended.err, ended.json["periods"]) == (True, 120)


def test_sweep_rows_form_a_grid_and_equal_separate_solves(run):
    line = "sweep three_markets --vary penalty.shortfall=500,1000 --vary without=none,hour-ahead"
    rows = run(f"{line} --json").json["rows"]
    points = [(row["penalty.shortfall"], row["without"]) for row in rows]
    assert points == [(500, "none"), (500, "hour-ahead"), (1000, "none"), (1000, "hour-ahead")]
    assert rows[2]["expected_cost"] == approx(57001.86, abs=0.01)


def test_a_failed_point_keeps_its_reason_and_the_rest_go_on(run):
    failed, solved = run("sweep three_markets --vary market.day-ahead.buy=-5,52 --json").json[
        "rows"
    ]
    assert (failed["expected_cost"], solved["error"]) == (None, None)
    assert "no minimum" in failed["error"]


def test_a_sweep_resumes_from_its_out_and_local_processes_change_nothing(run):
    line = "sweep three_markets --json --vary error_scale=1,2"
    assert run(f"{line} --out points.csv").status == 0
    resumed = run(f"{line},3,4 --out points.csv --jobs 2").json
    assert resumed["notes"] == ["2 points came from points.csv."]
    assert resumed["rows"] == run(f"{line},3,4").json["rows"]
    assert list(pd.read_csv("points.csv")["error_scale"]) == [1, 2, 3, 4]


def test_a_sweep_with_a_date_backtests(run, history):
    line = "sweep recorded.toml --vary history.wind.scale=1,2 --test-from 2024-01-06 --json"
    rows = run(line).json["rows"]
    assert rows[0]["expected_cost"] == run(f"{BACKTEST} --json").json["policies"]["rld"]["cost"]
    demand = (history["load"] - 2 * history["wind"])[120:]
    assert rows[1]["policies"]["oracle"]["cost"] == approx(52 * demand.sum())


def test_a_sweep_runs_in_one_place(run):
    status, _, err = run("sweep three_markets --vary error_scale=1 --jobs 2 --scheduler unused")
    assert (status, "--jobs and --scheduler" in err) == (2, True)


@pytest.mark.parametrize("share", ["0.25", "25%"])
def test_worth_takes_a_fraction_or_a_percentage(run, share):
    found = run(f"worth three_markets --less-error {share} --json").json
    assert found["less_error"] == 0.25
    assert found["cost_of_uncertainty_per_mwh"] == approx((57001.86 - 52_000) / 1000, abs=1e-4)


def test_closing_reads_its_curves_and_tries_the_leads_that_are_given(run):
    Path("curves.csv").write_text("lead,error_std,buy\n24h,170,52\n6h,70,54\n1h,60,60\n")
    found = run("closing three_markets --count 2 --curves curves.csv --leads 12h,6h,2h --json").json
    expected = rld.best_closing_times(
        rld.load("three_markets"), 2, curves="curves.csv", leads=["12h", "6h", "2h"]
    )
    assert found == expected.to_dict()
    assert run("closing three_markets --curves curves.csv --out curves.csv").status == 2


def test_reserves_passes_on_its_options(run, history):
    flags = "--shares 25%,0.5 --percentiles 90 --renewable-error 20%,5% --paths 3 --seed 2"
    expected = rld.reserves(
        rld.load("recorded.toml"),
        [0.25, 0.5],
        percentiles=[90],
        renewable_error=[0.2, 0.05],
        paths=3,
        seed=2,
    )
    assert np.any(expected.up > 0)
    assert run(f"reserves recorded.toml {flags} --json").json == expected.to_dict()

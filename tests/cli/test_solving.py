"""examples, solve, compare, export and dispatch."""

import json
from pathlib import Path

import highspy
import pandas as pd
import pytest
from pytest import approx

import rld_opt as rld
from rld_opt.lp import solve as lp

TRADE = "dispatch three_markets --market hour-ahead"


def reference(cases, name):
    return json.loads((cases / f"{name}.json").read_text())


def test_examples_lists_the_models_and_marks_those_that_need_data(run):
    rows = {row["name"]: row for row in run("examples --json --out list.csv").json["examples"]}
    assert (rows["belgium"]["needs_data"], rows["dk2_wind"]["needs_data"]) == (False, True)
    assert list(pd.read_csv("list.csv")["name"]) == list(rows)


def test_a_printed_or_copied_example_solves_elsewhere(run):
    Path("printed.toml").write_text(run("examples weather_tree").out, encoding="utf-8")
    assert run("examples weather_tree --out copied.toml").status == 0
    for name in ("printed.toml", "copied.toml"):
        assert run(f"solve {name} --json").json == run("solve weather_tree --json").json


def test_solve_gives_the_reference_fields(run, cases):
    found, expected = run("solve three_markets --json").json, reference(cases, "three_markets")
    assert found["expected_cost"] == approx(expected["expected_cost"], rel=1e-6)
    assert found["first_trade"] == approx(expected["first_trade"], abs=0.01)
    assert found["lolp"] == approx(expected["lolp"], rel=1e-3)
    assert [market["sell_premium"] for market in found["markets"]] == [[None]] * 3
    assert {"shortfall_mwh", "surplus_mwh"} < set(found)


@pytest.mark.parametrize("flags", ["--method lp", "--option presolve=off --time-limit 60"])
def test_the_lp_is_selected_by_name_or_by_its_options(run, cases, flags):
    found = run(f"solve --json {flags}", cases / "small_tree.toml").json
    assert found["method"] == "lp"
    assert found["expected_cost"] == approx(reference(cases, "small_tree")["expected_cost"], 1e-9)


def test_a_solvers_log_stays_off_the_json(run, cases):
    flags = "--option output_flag=true --option log_to_console=true"
    ended = run(f"solve --json {flags}", cases / "small_tree.toml")
    assert ended.json["method"] == "lp"
    assert "HiGHS" in ended.err


def test_linked_periods_go_to_the_lp_and_the_threshold_solver_refuses_them(run, cases):
    model = cases / "storage_inventory.toml"
    assert run("solve --json", model).json["expected_cost"] == approx(62_500)
    refused = run("solve --method threshold", model)
    assert (refused.status, "[storage]" in refused.err) == (2, True)


def test_no_optimum_is_status_3(run, cases):
    status, out, err = run("solve --json", cases / "arbitrage.toml")
    assert (status, out) == (3, "")
    assert all(
        word in err for word in ["arbitrage.toml", *reference(cases, "arbitrage")["refused"]]
    )


def test_compare_counts_the_nodes_of_the_tree_that_is_asked_for(run):
    found = run("compare three_markets --branches 4,3,2 --json").json
    assert (found["agree"], found["nodes"]) == (True, 1 + 4 + 12 + 24)
    assert found["lp_cost"] == approx(found["threshold_cost"], rel=1e-9)


def test_a_solver_with_a_wrong_price_is_status_4(run, monkeypatch):
    from rld_opt.problem.decisions import decision_tree

    def at_a_wrong_price(decisions, right=lp.solve_tree, **options):
        first, *later = decisions.model.markets
        wrong = decisions.model.replace(markets=[first.replace(buy=53), *later])
        return right(decision_tree(wrong, None), **options)

    monkeypatch.setattr(lp, "solve_tree", at_a_wrong_price)
    status, out, err = run("compare weather_tree --json")
    assert (status, json.loads(out)["agree"], "disagree" in err) == (4, False, True)


@pytest.mark.parametrize("file", ["program.lp", "program.mps"])
def test_highs_reads_an_exported_program_back_to_the_reference_cost(run, cases, file):
    nodes = len(pd.read_csv(cases / "small_tree.csv"))
    assert run("export --json", cases / "small_tree.toml", file).json == {
        "file": file,
        "nodes": nodes,
    }
    highs = highspy.Highs()
    highs.readModel(file)
    highs.run()
    cost = highs.getInfo().objective_function_value
    assert cost == approx(reference(cases, "small_tree")["expected_cost"], rel=1e-9)


def test_an_exported_tree_stands_in_for_the_cut(run):
    assert run("export three_markets tree.csv --branches 3").out == (
        "Wrote tree.csv, from a tree of 40 nodes.\n"
    )
    model = rld.load("three_markets")
    on_the_file = rld.solve(model.replace(demand={"tree": "tree.csv"}))
    assert on_the_file.expected_cost == approx(rld.solve(model, branches=3).expected_cost)


def test_dispatch_gives_the_trade_and_the_bids(run):
    found = run(f"{TRADE} --forecast 1040 --position 872 --bids --steps 4 --cap 200 --json").json
    assert found["trade"] == approx(150.87, abs=0.005)
    assert [bid["quantity"] for bid in found["bids"]] == [50, 100, 150, 200]
    assert found["bids"][2]["price"] > 60 > found["bids"][3]["price"]


def test_dispatch_takes_negative_megawatts(run, cases):
    line = "dispatch wind_aggregator --market contract --forecast -300 --position -100 --json"
    contract = reference(cases, "wind_aggregator")["first_trade"][0]
    assert run(line).json["trade"] == approx(contract + 100, abs=0.01)


def test_dispatch_reads_a_file_for_the_day_and_writes_a_row_per_block(run):
    rows = [f"03/04/2024 {hour}:00;{1000 + 10 * hour},0;5;872" for hour in range(8)]
    Path("day.csv").write_text("\n".join(["Time;Net;Other;Held", *rows]))
    flags = "--column net --position held --read day_first=true --at 04:00 --until 06:00"
    found = run(f"{TRADE} --forecast day.csv {flags} --out trades.csv --json").json
    assert found["time"] == ["2024-04-03T04:00+00:00", "2024-04-03T05:00+00:00"]
    assert found["trade"] == approx([150.87, 160.87], abs=0.005)
    assert list(pd.read_csv("trades.csv")["trade"]) == approx(found["trade"])


@pytest.mark.parametrize(("text", "one"), [("1,040", "1040"), ("1040,5", "1040.5")])
def test_a_comma_that_may_lie_within_a_number_is_not_guessed(run, text, one):
    status, _, err = run(f"{TRADE} --position 0 --forecast {text}")
    assert (status, f"Write {one} for one" in err) == (2, True)
    assert len(run(f"{TRADE} --position 0 --forecast [{text}] --json").json["trade"]) == 2

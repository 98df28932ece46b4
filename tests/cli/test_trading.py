"""dispatch on linked periods and on a day, and how a sweep ends."""

import os
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

LINKED = """
[[market]]
name = "spot"
lead = "1h"
buy = [30, 90]
[demand]
forecast = [100, 200]
error_std = [0]
[penalty]
shortfall = 1000
[ramp]
limit = 500
[[storage]]
name = "a"
energy = 20
[[storage]]
name = "b"
energy = 40
"""
DISPATCH = "dispatch linked.toml --market spot --forecast [100,200]"


def test_dispatch_takes_each_stores_level_and_the_last_supply(run):
    Path("linked.toml").write_text(LINKED)
    found = run(f"{DISPATCH} --stored a=5,b=10 --last-supply -380 --json").json
    # The ramp leaves 20 MW for the stores in the cheap hour.
    assert found["trade"] == approx([120, 200 - 35])
    assert found["stored_a"][0] + found["stored_b"][0] == approx(35)


@pytest.mark.parametrize("stored", ["a=21", "c=1", "5", "a=1,a=2", "a=x", "a=1,2", "-1"])
def test_a_level_that_does_not_fit_names_the_flag(run, stored):
    Path("linked.toml").write_text(LINKED)
    status, out, err = run(f"{DISPATCH} --stored {stored}")
    assert (status, out, "--stored" in err) == (2, "", True)


@pytest.mark.parametrize(
    ("vary", "status"), [("market.day-ahead.buy=-5:-1:2", 3), ("error_scale=-1,-2,-3", 2)]
)
def test_a_sweep_in_which_every_point_fails_shows_its_rows_and_fails(run, vary, status):
    ended = run(f"sweep three_markets --vary {vary} --json")
    assert (ended.status, "every point failed" in ended.err) == (status, True)
    assert '"failed": 3' in ended.out


@pytest.mark.skipif(os.name == "nt", reason="there is no /dev/stdout")
def test_a_sweep_writes_its_rows_to_standard_output(run):
    assert "\n0.0,52000.0," in run("sweep three_markets --vary error_scale=0 --out /dev/stdout").out


def test_a_day_is_written_as_json_and_as_csv(run, history):
    line = "dispatch recorded.toml --market intraday --day"
    found = run(f"{line} 2024-01-09 --json --out trades.csv").json
    rows = pd.read_csv("trades.csv")
    assert found["forecast"] == approx(list((history["late"] - history["wind"])[192:216]))
    assert (list(rows["trade"]), list(rows["time"])) == (approx(found["trade"]), found["time"])
    status, _, err = run(f"{line} 2024-02-01")
    assert (status, "--day: the files hold no forecast" in err) == (2, True)

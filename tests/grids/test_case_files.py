import numpy as np
import pytest
from pytest import approx
from scipy.io import savemat

import rld_opt as rld
from tests.random_grids import bus, case, dc_line, gen, line, points, polynomial, spot

TEXT = """function mpc = pair
% A comment with [ and ' in it.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  7 3  0 0 0 0 1 1 0 230 1 1.1 0.9;
  3 1 90 0 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
  7 0 0 Inf -Inf 1 100 1 200 0;
  3 0 0 Inf -Inf 1 100 1 200 0;
];
mpc.branch = [
  7 3 0 0.1 0 60 0 0 0 0 1 -360 360;
];
mpc.gencost = [
  2 0 0 2 10 0;
  2 0 0 2 30 0;
];
"""
COST = 60 * 10 + 30 * 30


def written(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "pair.m").write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("0.9;", "0.9"),
        TEXT.replace("0;\n  2", "0; 2").replace("7 3 0 0.1", "7, 3,0, 1d-1 ... goes on\n"),
        TEXT + "mpc.bus_name = {\n 'North % [x]';\n 'it''s = }';\n};\nend\n",
        TEXT + "%{\nmpc.bus(:, 3) = 0;\n%}\n",
        TEXT.replace("30 0;", "30 0;\n 2 0 0 2 99 0;\n 2 0 0 2 99 0;"),
        TEXT.replace("2 0 0 2 30 0", "1 0 0 2 0 0 200 6000"),
        TEXT.replace("mpc.", "").replace(" -360 360", ""),
    ],
    ids=[
        "plain",
        "crlf",
        "no semicolons",
        "joined rows",
        "cells",
        "block comment",
        "reactive costs",
        "ragged costs",
        "version 1",
    ],
)
def test_a_case_reads_the_same_however_it_is_spelt(tmp_path, text):
    assert rld.solve(spot(written(tmp_path, text))).expected_cost == approx(COST)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0 0.1 0", "0 0 0", "branch, row 1: .* zero reactance"),
        ("  3 0 0 Inf", "  4 0 0 Inf", "gen, row 2: there is no bus 4"),
        ("  3 1 90", "  7 1 90", "bus, row 2: bus 7 is listed twice"),
        ("1 90", "1 NaN", "bus, row 2: its Pd is nan"),
        ("1 90", "1 180/2", 'bus, row 2: "180/2" is not a number'),
        ("1 90 0", "1 90", "bus, row 2: it has 12 numbers"),
        ("200 0;\n]", "200 300;\n]", "gen, row 2: its Pmin of 300 is above"),
        (
            "2 30 0;\n];",
            "2 30 0;\n];\nmpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;",
            "line 20: .* MATLAB code",
        ),
        ("= 100;", "= 50 * 2;", "line 4: .* MATLAB code"),
        ("360;\n];", "360;\n]';", "line 13: .* MATLAB code"),
        ("2 30 0;\n];", "2 30 0;", 'mpc.gencost has no closing "]"'),
        ("  2 0 0 2 30 0;\n", "", "gencost: it has 1 rows"),
        ("2 30 0", "3 30 0", "gencost, row 2: n is 3"),
        ("2 30 0", "3 -0.1 30 0", "gencost, row 2: .* not convex"),
        ("2 0 0 2 30 0", "1 0 0 3 0 0 50 2000 200 3000", "gencost, row 2: .* falls from 40"),
        ("mpc.gencost", "mpc.other", "has no gencost"),
        ("mpc.bus =", "buses =", "no MATPOWER case"),
    ],
)
def test_a_bad_case_is_refused_by_file_table_and_row(tmp_path, old, new, message):
    with pytest.raises(rld.InputError, match=rf"pair\.m: .*{message}"):
        rld.Network(written(tmp_path, TEXT.replace(old, new)))


def pair(*lines, demand=90, first=None, **more):
    """Power costs 10 at bus 1, and 30 at bus 2, where the demand is."""
    costs = [first or polynomial(10, 0), polynomial(30, 0)]
    return case([bus(1), bus(2, demand)], [gen(1, 200), gen(2, 200)], list(lines), costs, **more)


@pytest.mark.parametrize(
    ("grid", "sent"),
    [
        (pair(line(1, 2, rating=0)), 90),
        (pair(line(1, 2, rating=20), line(2, 1, x=0.3)), 20 + 20 / 3),
        (pair(line(1, 2, rating=20), line(1, 2, x=0, status=0)), 20),
        (pair(line(1, 2, rating=20), line(1, 2, tap=0.5)), 20 + 40),
        (pair(line(1, 2, rating=20), line(1, 2, x=-0.4)), 20 - 5),
        (pair(line(1, 2, rating=20), line(1, 2, shift=-2)), 40 + 1000 * np.radians(2)),
        (pair(line(1, 2, angles=(-360, 3))), 1000 * np.radians(3)),
        (pair(line(1, 2, x=-0.1, angles=(-3, 1))), 1000 * np.radians(3)),
        (pair(line(1, 2, shift=1, angles=(-3, 3))), 1000 * np.radians(2)),
        (pair(line(1, 2, angles=(0, 0))), 90),
        (pair(dcline=[dc_line(1, 2, 0, 25)]), 25),
    ],
)
@pytest.mark.parametrize("method", ["lp", "fast"])
def test_lines_carry_what_matpowers_dc_model_says(grid, sent, method):
    assert rld.solve(spot(grid), method=method).schedule == approx(
        {1: sent, 2: 90 - sent}, abs=1e-6
    )


@pytest.mark.parametrize("method", ["lp", "fast"])
def test_a_dc_line_loses_power_and_may_have_a_price(method):
    grid = pair(dcline=[dc_line(1, 2, 0, 50, 1, 0.1)], dclinecost=[polynomial(2, 5)])
    cost = 50 * (10 + 2) + 5 + (90 - (50 - 1 - 5)) * 30
    assert rld.solve(spot(grid), method=method).expected_cost == approx(cost)


@pytest.mark.parametrize("method", ["lp", "fast"])
def test_a_curve_is_kept_unless_steps_are_asked_for(method):
    grid = pair(line(1, 2), demand=150, first=polynomial(0.1, 10, 7))
    solution = rld.solve(spot(grid), method=method)
    assert solution.schedule == approx({1: 100, 2: 50}, abs=1e-4)
    assert solution.expected_cost == approx(1000 + 1000 + 7 + 1500, rel=1e-9)
    chord = spot(grid).replace(network=rld.Network(grid, cost_steps=5))
    assert rld.solve(chord, method=method).expected_cost == approx(1440 + 7 + 70 * 30, rel=1e-9)


def test_points_go_on_beyond_their_ends_and_may_be_a_little_concave():
    grid = pair(line(1, 2), first=points((10, 100), (20, 200.001), (30, 300), (40, 500)))
    assert rld.solve(spot(grid)).expected_cost == approx(500 + 50 * 20)


def test_isolated_buses_and_stopped_units_are_left_out_but_rows_still_count():
    buses = [bus(1, 40, shunt=5), bus(9, 70, kind=4)]
    gens = [gen(1, 99, status=0), gen(9, 99), gen(1, 99)]
    solution = rld.solve(spot(case(buses, gens, [line(1, 9)], [polynomial(10, 0)] * 3)))
    assert solution.schedule == approx({1: 0, 2: 0, 3: 45})
    assert "bus 9" in solution.notes[0]


def test_pandapowers_habits_are_read_from_a_dict_or_a_mat_file(tmp_path):
    gens = np.array([gen(0, 1e9, -1e9), gen(1, 200)])
    gens[:, 6] = np.nan
    lines = np.array([line(0, 1, rating=60)], complex)
    grid = case([bus(0), bus(1, 90)], gens, lines, [polynomial(10, 0), polynomial(30, 0)])
    savemat(tmp_path / "net.mat", {"mpc": grid})
    for source, method in ((grid, "fast"), ({"mpc": grid}, "lp"), (tmp_path / "net.mat", "lp")):
        assert rld.solve(spot(source), method=method).expected_cost == approx(COST)
    spot(grid).save(tmp_path / "model.toml")
    assert rld.load(tmp_path / "model.toml") == spot(grid)

"""Placeholders, unpublished zeros, units and overlapping downloads."""

from itertools import chain

import numpy as np
import pytest

from rld_opt.errors import InputError
from rld_opt.history.sources import Request, read_sources
from tests.history.samples import known, model_of, read, write

LOAD = [900, 950, 1000, 980, 940, 910]


def hourly(values, header="time,load", first=0):
    return [header, *(f"2023-05-15T{at:02}:00Z,{one}" for at, one in enumerate(values, first))]


def price_reading(folder, lines, column="load", **keys):
    series = {"file": write(folder, lines), "time": "time", "column": column, **keys}
    model = model_of(series={"spot": series}, demand={"forecast": 1, "error_std": [1]})
    return read_sources([Request(model.series["spot"], (column,))], model)[0]


@pytest.mark.parametrize("mark", ["-9999", "-999.9", "-99999.00", "-32768"])
def test_a_placeholder_far_from_all_values_is_missing(tmp_path, mark):
    record = read(tmp_path, hourly([*LOAD, mark, 900]))
    np.testing.assert_array_equal(record.actual, [*LOAD, np.nan, 900])
    assert record.notes[0].startswith(f'Warning: data.csv: "load" is {float(mark):g} in 1 row')
    assert read(tmp_path, hourly([*LOAD, mark]), missing=[]).actual[-1] == float(mark)


def test_a_placeholder_that_could_be_real_stays(tmp_path):
    assert not read(tmp_path, hourly([-800, -999, 9999, 9000])).notes
    record = read(tmp_path, hourly([*LOAD, 99999]))
    assert record.actual[-1] == 99999
    assert "set missing = 99999" in record.notes[0]
    reading = price_reading(tmp_path, hourly([50, -9999, 60]))
    assert reading.plain["load"].value[1] == -9999
    assert "set missing = -9999" in reading.notes[0]


@pytest.mark.parametrize("zeros", [["0"] * 2, ["0.00"] * 9])
def test_zeros_after_the_last_published_load_are_left_out(tmp_path, zeros):
    record = read(tmp_path, hourly(LOAD + zeros))
    assert list(known(record).values()) == LOAD
    assert "not yet published" in record.notes[0]


@pytest.mark.parametrize(
    ("values", "kind", "warned"),
    [
        ([*LOAD, 0, 0, 0, 0], "generation", True),
        ([*LOAD, 0, 0, 0, *LOAD], "load", True),
        ([0, 0, 0, 0, 5, 90, 200, 80, 4, 0, 0, 0, 0, 0], "generation", False),
        ([*LOAD, 0, *LOAD], "load", False),
    ],
)
def test_other_runs_of_zeros_stay(tmp_path, values, kind, warned):
    record = read(tmp_path, hourly(values), kind=kind)
    assert np.abs(record.actual).tolist() == values
    assert ("set missing = 0" in str(record.notes)) == warned


@pytest.mark.parametrize(
    ("above", "name", "below", "unit"),
    [
        ("", "load_kw", "", "kW"),
        ("", "LoadGW", "", "GW"),
        ("", "Power (W)", "", "W"),
        ("", "実績(万kW)", "", 'kW" and scale = 10000'),
        ("", "load in kilowatt hours", "", "kWh"),
        ("", "load", ",[kW]", "kW"),
        ("", "load", "UTC,KWH", "kWh"),
        (",GWh", "load", "", "GWh"),
        ("", "load_mw", "", None),
        ("", "Gwent W", ",MWh", None),
    ],
)
def test_a_unit_beside_the_name_draws_a_warning(tmp_path, above, name, below, unit):
    header, *rows = hourly(LOAD, f"time,{name}")
    warnings = [
        note
        for note in read(tmp_path, [above, header, below, *rows], actual=name).notes
        if note.startswith("Warning")
    ]
    assert [f'set unit = "{unit}' in note for note in warnings] == [True] * bool(unit)


@pytest.mark.parametrize("name", ["Spotmarktpreis in ct/kWh", "SEK_per_kWh", "価格(円/kWh)"])
def test_a_price_per_kwh_draws_a_warning_until_it_is_scaled(tmp_path, name):
    lines = hourly([8.5, 9], f"time,{name}")
    assert "scale = 10 " in price_reading(tmp_path, lines, name).notes[0]
    assert not price_reading(tmp_path, lines, name, scale=10).notes


def two_areas(first, last, more=0):
    hours = range(first, last)
    return [
        "time,load",
        *(f"2023-05-15T{at:02}:00Z,{at + base}" for at in hours for base in (more, 50)),
    ]


@pytest.mark.parametrize(
    "spans", [[(0, 8), (6, 12)], [(0, 12), (0, 12)], [(4, 12), (0, 9), (2, 5)]]
)
@pytest.mark.parametrize("joined", [False, True])
def test_rows_in_two_downloads_are_summed_once(tmp_path, spans, joined):
    parts = [two_areas(*span) for span in spans]
    for number, lines in enumerate([chain(*parts)] if joined else parts):
        write(tmp_path, lines, f"part{number}")
    record = read(tmp_path, [], file=tmp_path / "part*", duplicates="sum")
    assert record.actual.tolist() == [2 * hour + 50 for hour in range(12)]
    assert "downloads overlap" in str(record.notes)


def test_files_that_each_hold_a_part_are_summed_though_some_rows_agree(tmp_path):
    write(tmp_path, hourly([0, 7, 30, 7, 0]), "part1")
    write(tmp_path, hourly([0, 7, 20, 7, 0]), "part2")
    record = read(tmp_path, [], file=tmp_path / "part*", duplicates="sum")
    assert record.actual.tolist() == [0, 14, 50, 14, 0]


def test_downloads_that_overlap_with_revised_values_are_refused(tmp_path):
    write(tmp_path, two_areas(0, 8), "part1")
    write(tmp_path, two_areas(6, 12, more=0.5), "part2")
    with pytest.raises(InputError, match=r"of part1 and .* of part2 .* overlap from 2023-05-15 06"):
        read(tmp_path, [], file=tmp_path / "part*", duplicates="sum")


def test_the_summary_says_what_was_read(tmp_path):
    lines = ["time,load", "2023-05-15 12:00+02:00,1", "2023-05-15 12:15+02:00,2", "Total,3"]
    assert str(price_reading(tmp_path, lines).summary) == (
        'data.csv: read 2 rows of "load" from 2023-05-15 10:00 to 2023-05-15 10:30 UTC. '
        "Resolution: 15min. Zone: UTC+02:00, as written. Unit: price per MWh."
    )


@pytest.mark.parametrize(("header", "unit", "warns"), [("Unit", "kW", True), ("UOM", "MW", False)])
def test_a_column_of_units_draws_a_warning(tmp_path, header, unit, warns):
    lines = hourly([f"{value},{unit}" for value in LOAD], f"time,load,{header}")
    assert any('set unit = "kW"' in note for note in read(tmp_path, lines).notes) == warns

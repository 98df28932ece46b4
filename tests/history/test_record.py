import pickle
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rld_opt.errors import InputError
from rld_opt.files import limits
from rld_opt.history import sources
from rld_opt.history.record import closes_of, read_record
from rld_opt.history.sources import in_memory
from tests.history.samples import known, model_of, read, write

MIDNIGHT = datetime(2022, 9, 1)


def at(minutes):
    return f"{MIDNIGHT + timedelta(minutes=minutes):%Y-%m-%dT%H:%M:%S}Z"


def by_minute(values):
    return ["time,load", *(f"{at(minute)},{value}" for minute, value in values.items())]


def test_entries_are_scaled_signed_and_summed(tmp_path):
    path = write(tmp_path, ["time,load,early,late,a,b,wind", f"{at(0)},900,800,850,30000,20000,45"])
    shared = {"file": path, "time": "time"}
    wind = shared | {"kind": "generation", "scale": 2}
    model = model_of(
        shared | {"name": "load", "actual": "load", "forecasts": {"1h": "late", "5h": "early"}},
        wind | {"actual": ["a", "b"], "unit": "kW"},
        wind | {"forecasts": ["wind", ["wind", "early"]]},
        leads=("5h", "1h"),
    )
    record = read_record(model)
    assert record.actual.tolist() == [900 - 2 * 50]
    assert record.forecasts.tolist() == [[800 - 2 * 45], [850 - 2 * 845]]
    assert [(part.name, part.kind) for part in record.parts[:2]] == [
        ("load", "load"),
        ("generation 2", "generation"),
    ]
    assert record.parts[1].actual.tolist() == [-100]


def test_finer_data_is_averaged_and_a_period_with_a_hole_is_missing(tmp_path):
    values = {0: 1, 15: 2, 30: 3, 45: 6, 60: 1, 75: "", 90: 1, 105: 1, 120: 1, 150: 1, 165: 1}
    assert known(read(tmp_path, by_minute(values))) == {"2022-09-01T00:00": 3}


def test_coarser_data_is_repeated_but_not_across_a_hole(tmp_path):
    record = read(tmp_path, by_minute({0: 1, 60: 2, 180: 4}), block="30min")
    np.testing.assert_array_equal(record.actual, [1, 1, 2, 2, np.nan, np.nan, 4, 4])


def test_intervals_that_straddle_periods_count_by_their_share(tmp_path):
    record = read(tmp_path, by_minute({0: 30, 10: 60, 20: 90}), block="15min")
    assert record.actual == pytest.approx([40, 80])


@pytest.mark.parametrize("hours_first", [True, False])
@pytest.mark.parametrize(("hours", "quarters"), [(24, 96), (4, 40), (48, 8)])
@pytest.mark.parametrize("stamp", ["start", "end"])
def test_energy_becomes_power_as_the_resolution_changes(
    tmp_path, hours_first, hours, quarters, stamp
):
    lengths = np.array(([60] * hours + [15] * quarters)[:: 1 if hours_first else -1])
    stamps = np.cumsum(lengths) - lengths * (stamp == "start")
    power = 100.0 + np.arange(len(lengths))
    lines = by_minute(dict(zip(stamps.tolist(), power * lengths / 60, strict=True)))
    record = read(tmp_path, lines, block="15min", unit="MWh", stamp=stamp)
    assert record.actual.tolist() == np.repeat(power, lengths // 15).tolist()
    assert "the resolution goes from" in " ".join(record.notes)


@given(st.sets(st.integers(8, 190), max_size=30), st.booleans())
@settings(max_examples=25)
def test_missing_rows_are_never_filled(tmp_path, lost, blank):
    values = {
        15 * row: "" if row in lost else row for row in range(200) if blank or row not in lost
    }
    record = read(tmp_path, by_minute(values), block="15min")
    assert set(np.flatnonzero(np.isnan(record.actual))) == lost


def test_a_logger_that_is_seconds_late_leaves_no_holes(tmp_path):
    record = read(tmp_path, by_minute({5 * row + row * 7 % 4 / 60: 8 for row in range(37)}))
    assert record.actual[:3] == pytest.approx([8, 8, 8])


def test_a_header_that_names_another_unit_draws_a_warning(tmp_path):
    lines = ["time,load [MWh]", f"{at(0)},1", f"{at(30)},1"]
    assert 'set unit = "MWh"' in read(tmp_path, lines, actual="load [MWh]").notes[-1]
    assert "Warning" not in str(read(tmp_path, lines, actual="load [MWh]", unit="MW").notes)


def test_two_values_for_one_time_need_a_rule(tmp_path):
    lines = ["time,area,load", f"{at(0)},DK1,10", f"{at(0)},DK2,30"]
    with pytest.raises(InputError, match=r"row 2 and row 3 .* 10 and 30.*where.*duplicates"):
        read(tmp_path, lines)
    for rule, value in {"first": 10, "last": 30, "mean": 20, "sum": 40}.items():
        assert read(tmp_path, lines, duplicates=rule).actual.tolist() == [value]
    assert read(tmp_path, lines, where={"Area": "dk2"}).actual.tolist() == [30]
    with pytest.raises(InputError, match=r"no row has 'DK22'.*Did you mean \"DK2\""):
        read(tmp_path, lines, where={"area": "DK22"})


def test_a_sum_that_lacks_a_part_is_missing(tmp_path):
    lines = ["time,load", f"{at(0)},1", f"{at(0)},2", f"{at(60)},1", f"{at(60)},"]
    assert known(read(tmp_path, lines, duplicates="sum")) == {"2022-09-01T00:00": 3}


def test_every_row_that_is_left_out_is_counted(tmp_path):
    rows = [",,MW", f"{at(0)},A,1", f"{at(0)},A,1", "", f"{at(60)},A,-9999", f"{at(0)},B,7"]
    lines = ["time,area,load", *rows, "Total,A,9"]
    record = read(tmp_path, lines, where={"area": ["A", ""]}, missing=-9999)
    assert [note.removeprefix("data.csv: ") for note in record.notes] == [
        "1 row left out: blank in the columns that are read.",
        '1 row left out: where, for their "area".',
        "2 rows left out: titles, units, totals or footers, with no time.",
        '"load" has no value in 1 row.',
        "1 row left out: the same time and value again.",
    ]


@given(st.data())
@settings(max_examples=25)
def test_each_market_sees_the_last_issue_at_or_before_its_close(tmp_path, data):
    """Hourly targets and half-hourly periods, against a plain search through the rows."""
    pairs = st.tuples(
        st.integers(-12, 8).map(lambda half: 30 * half), st.sampled_from([0, 60, 120])
    )
    rows = [(-999, 0), (-999, 60), (-999, 120), *data.draw(st.lists(pairs, unique=True))]
    rows = data.draw(st.permutations(rows))
    lines = [f"{at(issue)},{at(target)},{issue + target / 1000},5" for issue, target in rows]
    path = write(tmp_path, ["issued,time,value,load", *lines])
    entry = {"file": path, "time": "time", "issued": "issued", "value": "value", "actual": "load"}
    markets = [
        {"name": "early", "lead": "3h", "block": "1h", "buy": 1},
        {"name": "late", "lead": "30min", "block": "30min", "buy": 2},
    ]
    record = read_record(model_of(entry, markets=markets))
    for period, start in enumerate(range(0, 180, 30)):
        hour = start // 60 * 60
        for market, close in enumerate([hour - 180, start - 30]):
            last = max(issue for issue, target in rows if target == hour and issue <= close)
            assert record.forecasts[market, period] == last + hour / 1000


def test_an_hourly_issue_holds_for_the_quarters_of_a_later_one(tmp_path):
    lines = [f"{at(-2000)},{at(60 * hour)},{100 + hour},0" for hour in range(12)]
    lines += [f"{at(-70)},{at(15 * quarter)},{quarter},0" for quarter in range(48)]
    entry = {"time": "time", "issued": "issued", "value": "value", "actual": "load", "unit": "MWh"}
    entry["file"] = write(tmp_path, ["issued,time,value,load", *lines])
    record = read_record(model_of(entry, block="15min", leads=("20h", "1h")))
    assert record.forecasts[0].tolist() == [100 + quarter // 4 for quarter in range(48)]
    assert record.forecasts[1].tolist() == [4 * quarter for quarter in range(48)]


def test_a_daily_auction_sees_what_was_issued_by_its_local_close(tmp_path):
    issues = {"08-31 11:00": 1, "08-31 12:00": 2, "08-31 12:01": 3}
    lines = [
        f"2022-{issue},2022-09-01 {hour}:00,{value},0"
        for issue, value in issues.items()
        for hour in (22, 23)
    ]
    entry = {"time": "time", "issued": "issued", "value": "value", "actual": "load"}
    entry["file"] = write(tmp_path, ["issued,time,value,load", *lines])
    auction = {"name": "day-ahead", "closes": "D-1 12:00", "buy": 1}
    model = model_of(entry, markets=[auction], timezone="Europe/Brussels")
    record = read_record(model)
    assert record.forecasts.tolist() == [[2, 2]]
    assert (closes_of(model, record.times) == np.datetime64("2022-08-31T10:00")).all()


def test_an_issue_in_the_repeated_hour_counts_as_the_later_time(tmp_path):
    lines = [
        f"2022-10-30 {issue},2022-10-30T02:00Z,{value},0"
        for issue, value in [("00:30", 1), ("02:30", 2)]
    ]
    keys = {"issued": "issued", "value": "value", "timezone": "Europe/Brussels"}
    assert read(tmp_path, ["issued,time,value,load", *lines], **keys).forecasts.tolist() == [[1]]


def test_the_grid_holds_whole_blocks_by_the_local_clock(tmp_path):
    entry = {"file": write(tmp_path, by_minute({60: 1, 120: 2})), "time": "time", "actual": "load"}
    markets = [
        {"name": "day", "lead": "12h", "block": "24h", "buy": 1},
        {"name": "hour", "lead": "1h", "buy": 2},
    ]
    model = model_of(entry, markets=markets, timezone="Europe/Brussels")
    record = read_record(model, need_forecasts=False)
    assert (record.times[0], len(record.times)) == (np.datetime64("2022-08-31T22:00"), 24)
    assert np.flatnonzero(record.complete).tolist() == [3, 4]


@pytest.mark.parametrize("zone", [None, "Europe/Brussels"])
@pytest.mark.parametrize("form", ["index", "column", "parquet"])
def test_a_frame_stands_in_for_a_file(tmp_path, zone, form):
    times = pd.date_range("2022-10-29 22:00", periods=6, freq="h", tz="UTC", name="time")
    load = pd.array([1.234, 2, None, 4, 5, 6], dtype="Float64")
    frame = pd.DataFrame({"load": load}, index=times.tz_convert(zone))
    if form == "parquet":
        frame.to_parquet(tmp_path / "frame")
    entry = {
        "index": {"file": frame.rename_axis(None)},
        "column": {"file": frame.reset_index(), "time": "time"},
        "parquet": {"file": tmp_path / "frame", "time": "time"},
    }[form]
    model = model_of(entry | {"actual": "load"})
    frame.iloc[0, 0] = 99
    record = read_record(model, need_forecasts=False)
    assert record.times[0] == np.datetime64("2022-10-29T22:00")
    np.testing.assert_array_equal(record.actual, [1.234, 2, np.nan, 4, 5, 6])


def test_a_file_that_several_entries_name_is_parsed_once(tmp_path, monkeypatch):
    parsed, read_table = [], sources.read_table
    monkeypatch.setattr(
        sources, "read_table", lambda *a, **k: parsed.append(a) or read_table(*a, **k)
    )
    shared = {"file": write(tmp_path, ["time,a,b", f"{at(0)},1,2"]), "time": "time"}
    model = model_of(shared | {"actual": "a"}, shared | {"forecasts": ["b"]})
    read_record(model)
    assert len(parsed) == 1
    embedded = in_memory(model)
    for _ in range(3):
        read_record(pickle.loads(pickle.dumps(embedded)))
    assert len(parsed) == 2


def test_a_pattern_reads_several_downloads_and_a_model_in_memory_needs_none(tmp_path):
    paths = [write(tmp_path, by_minute({60 * part: part}), f"load [{part}].csv") for part in (0, 1)]
    model = model_of({"file": tmp_path / "load [*].csv", "time": "time", "actual": "load"})
    assert model.files() == paths
    embedded = pickle.dumps(in_memory(model))
    for path in paths:
        path.unlink()
    assert read_record(pickle.loads(embedded), need_forecasts=False).actual.tolist() == [0, 1]


def test_entries_find_their_own_members_of_one_zip(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "both.zip", "w") as archive:
        archive.writestr("actual.csv", f"time,a\n{at(0)},1")
        archive.writestr("forecast.csv", f"time,b\n{at(0)},2")
    shared = {"file": path, "time": "time"}
    record = read_record(model_of(shared | {"actual": "a"}, shared | {"forecasts": ["b"]}))
    assert (record.actual.tolist(), record.forecasts.tolist()) == ([1], [[2]])


def test_all_missing_files_are_named_with_their_sources(tmp_path):
    entry = {"file": tmp_path / "a.csv", "time": "t", "actual": "a", "source": "Elia, ods001"}
    series = {
        "spot": {"file": tmp_path / "b.csv", "time": "t", "column": "p", "source": "Nord Pool"}
    }
    with pytest.raises(InputError, match=r"(?s)a.csv.*Elia, ods001.*b.csv.*Nord Pool.*--data"):
        read_record(model_of(entry, series=series), need_forecasts=False)


def test_files_that_do_not_overlap_show_what_each_covers(tmp_path):
    actual = {"file": write(tmp_path, by_minute({0: 1}), "a.csv"), "actual": "load"}
    forecast = {"file": write(tmp_path, by_minute({600: 1}), "b.csv"), "forecasts": ["load"]}
    with pytest.raises(InputError, match=r"actual covers 1 period from 2022-09-01 00:00.*10:00"):
        read_record(model_of(actual | {"time": "time"}, forecast | {"time": "time"}))


def test_a_history_without_forecasts_is_refused_where_they_are_needed(tmp_path):
    with pytest.raises(InputError, match="no entry has forecasts"):
        read_record(model_of({"file": tmp_path / "a.csv", "time": "time", "actual": "load"}))


def test_too_many_periods_are_refused_with_the_dates_that_cause_them(tmp_path):
    lines = [*by_minute({0: 1, 1: 1, 2: 1}), "2122-09-01T00:00Z,1"]
    with pytest.raises(InputError, match=f"to 2122-09-01.* limit of {limits.MAX_PERIODS:,}"):
        read(tmp_path, lines, block="1min")

"""The layout of each operator's download, across both clock changes."""

import zipfile
from collections import Counter
from datetime import UTC, datetime, timedelta
from random import Random

import openpyxl
import pytest

from rld_opt.errors import InputError
from rld_opt.history.record import read_record
from tests.history.samples import HOUR, QUARTER, known, local_days, model_of, read, write

europe = pytest.mark.parametrize("first", ["2022-03-26", "2022-10-29"], ids=["spring", "autumn"])
america = pytest.mark.parametrize("first", ["2022-03-12", "2022-11-05"], ids=["spring", "autumn"])


def numbered(rows):
    """Each row with its number within its day, from 1."""
    counts = Counter()
    for start, _, load in rows:
        counts[start.date()] += 1
        yield start, counts[start.date()], load


@europe
def test_entsoe_ranges_by_the_clock_with_an_empty_row_for_the_skipped_hour(tmp_path, first):
    rows, truth = local_days(first, "Europe/Berlin")
    lines = [
        f'"{start:%d.%m.%Y %H:%M} - {start + HOUR:%d.%m.%Y %H:%M}","n/e","{load}"'
        for start, _, load in rows
    ]
    if "-03-" in first:
        lines.insert(26, '"27.03.2022 02:00 - 27.03.2022 03:00","",""')
    record = read(tmp_path, ['"MTU (CET/CEST)","other","load"', *lines], time="MTU (CET/CEST)")
    assert known(record) == truth
    counted = "1 row left out: in the hour that spring" if "-03-" in first else "2 rows in the hour"
    assert counted in " ".join(record.notes)


@europe
@pytest.mark.parametrize("wrapped", [False, True])
def test_entsoe_ranges_that_name_the_zone_near_a_change_only(tmp_path, first, wrapped):
    def stamp(time):
        near = time.day in (27, 30) and 1 <= time.hour <= 3
        return f"{time:%d/%m/%Y %H:%M:%S}" + f" ({time:%Z})" * near

    rows, truth = local_days(first, "Europe/Berlin", step=QUARTER)
    lines = ['MTU (CET/CEST),"Area","load"']
    lines += [f'{stamp(start)} - {stamp(end)},"BZN|DE-LU","{load}"' for start, end, load in rows]
    if wrapped:
        lines = ['"' + line.replace('"', '""') + '"' for line in lines]
    assert known(read(tmp_path, lines, block="15min", time="MTU (CET/CEST)")) == truth


@europe
def test_entsoe_workbook_layout_with_the_date_above_each_day(tmp_path, first):
    rows, truth = local_days(first, "Europe/Berlin")
    lines = ["Total Load,", "Time (CET/CEST),load", ",[MW]"]
    for start, _, load in rows:
        lines += [f"{start:%d.%m.%Y},"] * (start.hour == 0)
        lines.append(f"{start:%H:%M} - {start + HOUR:%H:%M},{load}")
    assert known(read(tmp_path, lines, time="Time (CET/CEST)")) == truth


@europe
@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("Datum von;Datum bis", "{0:%d.%m.%Y %H:%M};{1:%d.%m.%Y %H:%M}"),
        ("Datum;Anfang;Ende", "{0:%d.%m.%Y};{0:%H:%M};{1:%H:%M}"),
        ("Start date;End date", "{0:%b} {0.day}, {0:%Y %I:%M %p};{1:%b} {1.day}, {1:%Y %I:%M %p}"),
    ],
)
@pytest.mark.parametrize("with_end", [False, True])
def test_smard_energy_in_each_quarter_hour(tmp_path, first, header, layout, with_end):
    rows, truth = local_days(first, "Europe/Berlin", step=QUARTER)
    marks = str.maketrans(",.", ",." if "Start" in header else ".,")
    lines = [f"\ufeff{header};Netzlast [MWh];Pumpen [MWh]"]
    for start, end, load in rows:
        lines.append(f"{layout.format(start, end)};{f'{load * 2.5:,.2f}'.translate(marks)};-")
    time = header.split(";")[: None if with_end else -1]
    keys = {"actual": "Netzlast [MWh]", "unit": "MWh", "timezone": "Europe/Berlin"}
    record = read(tmp_path, lines, block="15min", time=time, **keys)
    assert known(record) == {time: 10 * load for time, load in truth.items()}


def test_rte_tabs_in_latin_1_with_half_hourly_actuals_and_a_disclaimer(tmp_path):
    lines = ["Périmètre\tDate\tHeures\tConsommation\tPrévision J-1"]
    for quarter in range(96):
        # The rows of the skipped hour repeat those of the next.
        source = quarter + 4 * (8 <= quarter < 12)
        actual = "" if quarter % 2 else 50000 + source
        clock = f"{quarter // 4:02}:{quarter % 4 * 15:02}"
        lines.append(f"France\t2022-03-27\t{clock}\t{actual}\t{49000 + source}\t")
    lines.append(
        "RTE ne pourra être tenu responsable de l'usage qui pourrait être fait des données"
    )
    entry = {
        "file": write(tmp_path, lines, "eCO2mix.xls", "latin-1"),
        "time": ["Date", "Heures"],
        "timezone": "Europe/Paris",
        "actual": "Consommation",
        "forecasts": ["Prévision J-1"],
    }
    record = read_record(model_of(entry))
    hours = [hour for hour in range(24) if hour != 2]
    assert record.actual.tolist() == [50000 + 4 * hour + 1 for hour in hours]
    assert record.forecasts[0].tolist() == [49000 + 4 * hour + 1.5 for hour in hours]
    assert "4 rows left out: in the hour that spring skips" in " ".join(record.notes)
    assert "1 row left out: blank" in " ".join(record.notes)


@europe
def test_elexon_settlement_periods_count_to_46_and_to_50(tmp_path, first):
    rows, truth = local_days(first, "Europe/London", step=HOUR / 2)
    lines = [f"{start:%Y-%m-%d},{period},{load}" for start, period, load in numbered(rows)]
    Random(1).shuffle(lines)
    keys = {"time": ["settlementDate", "settlementPeriod"], "timezone": "Europe/London"}
    record = read(tmp_path, ["settlementDate,settlementPeriod,load", *lines], block="30min", **keys)
    assert known(record) == truth


def test_numbered_periods_that_go_from_hours_to_quarter_hours(tmp_path):
    days = {"30/09/2025": 24, "01/10/2025": 96, "02/10/2025": 24}
    lines = [f"{day},{at},{at}" for day, count in days.items() for at in range(1, count + 1)]
    record = read(tmp_path, ["date,period,load", *lines], block="15min", time=["date", "period"])
    hours = [hour for hour in range(1, 25) for _ in range(4)]
    assert record.actual.tolist() == [*hours, *range(1, 97), *range(1, 25)]


@america
@pytest.mark.parametrize("flagged", [False, True])
def test_ercot_hours_ending_skip_or_repeat_a_number(tmp_path, first, flagged):
    rows, truth = local_days(first, "America/Chicago")
    lines = [
        f"{start:%m/%d/%Y},{start.hour + 1:02}:00,{load},{'NY'[start.fold]}"
        for start, _, load in rows
    ]
    if flagged:
        Random(2).shuffle(lines)
    time = ["OperDay", "HourEnding", "DSTFlag"][: 2 + flagged]
    lines = ["OperDay,HourEnding,load,DSTFlag", *lines]
    assert known(read(tmp_path, lines, time=time, timezone="America/Chicago")) == truth


@america
def test_ercot_archive_marks_the_repeated_hour_in_the_stamp(tmp_path, first):
    rows, truth = local_days(first, "America/Chicago")
    lines = [
        f"{start:%m/%d/%Y} {start.hour + 1:02}:00{' DST' * start.fold},{load}"
        for start, _, load in rows
    ]
    assert known(read(tmp_path, ["time,load", *lines], timezone="America/Chicago")) == truth


@america
def test_ercot_prices_by_hour_and_interval_with_a_sheet_for_each_day(tmp_path, first):
    rows, truth = local_days(first, "America/Chicago", step=QUARTER)
    time = ["Delivery Date", "Delivery Hour", "Delivery Interval", "Repeated Hour Flag"]
    book = openpyxl.Workbook()
    for start, _, load in rows:
        if (name := f"day {start.day}") not in book:
            book.create_sheet(name).append([*time, "Point", "load"])
        when = [f"{start:%m/%d/%Y}", start.hour + 1, start.minute // 15 + 1, "NY"[start.fold]]
        book[name].append([*when, "HB_NORTH", load])
        book[name].append([*when, "HB_WEST", -1])
    book.save(tmp_path / "prices.xlsx")
    keys = {"time": time, "timezone": "America/Chicago", "where": {"Point": "HB_NORTH"}}
    record = read(tmp_path, [], block="15min", file=tmp_path / "prices.xlsx", **keys)
    assert known(record) == truth


@america
def test_caiso_zip_in_no_order_with_areas_to_select(tmp_path, first):
    rows, truth = local_days(first, "America/Los_Angeles")
    lines = [
        f"{start.astimezone(UTC):%Y-%m-%dT%H:%M:%S}-00:00,{end.astimezone(UTC):%Y-%m-%dT%H:%M:%S}"
        f"-00:00,{area},{load * share}"
        for start, end, load in rows
        for area, share in (("CA ISO-TAC", 1), ("PGE-TAC", 0.5))
    ]
    Random(3).shuffle(lines)
    header = "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,TAC_AREA_NAME,MW"
    with zipfile.ZipFile(path := tmp_path / "oasis.zip", "w") as archive:
        archive.writestr("SLD_FCST.csv", "\n".join([header, *lines]))
    for time in header.split(",")[:2]:
        keys = {"time": time, "actual": "MW", "where": {"TAC_AREA_NAME": "CA ISO-TAC"}}
        assert known(read(tmp_path, [], file=path, **keys)) == truth


def test_hour_25_in_the_night_is_the_repeated_hour(tmp_path):
    rows, truth = local_days("2022-11-05", "America/Los_Angeles")
    lines = [
        f"{start:%Y-%m-%d},{25 if start.fold else start.hour + 1},{load}" for start, _, load in rows
    ]
    keys = {"time": ["OPR_DT", "OPR_HR"], "timezone": "America/Los_Angeles"}
    assert known(read(tmp_path, ["OPR_DT,OPR_HR,load", *lines], **keys)) == truth


@america
@pytest.mark.parametrize("hour", ["{}", "{:02}:00", "HE {:02}"])
def test_hours_that_count_on_to_23_and_to_25(tmp_path, first, hour):
    rows, truth = local_days(first, "America/Chicago")
    lines = [
        f"{start:%Y-%m-%d},{hour.format(count)},{load}" for start, count, load in numbered(rows)
    ]
    lines.append(f"{first},{hour.format(25)},")
    keys = {"time": ["date", "hour"], "timezone": "America/Chicago"}
    assert known(read(tmp_path, ["date,hour,load", *lines], **keys)) == truth


@pytest.mark.parametrize("step", [1, -1])
def test_hour_24_that_a_spreadsheet_saved_as_midnight(tmp_path, step):
    rows, truth = local_days("2022-06-13", "UTC")
    lines = [f"{start:%Y-%m-%d},{end:%H:%M},{load}" for start, end, load in rows[::step]]
    assert known(read(tmp_path, ["date,clock,load", *lines], time=["date", "clock"])) == truth


def test_hour_25_without_a_zone_asks_for_one(tmp_path):
    rows, _ = local_days("2022-11-06", "America/Chicago", days=1)
    lines = [f"2022-11-06,{count},{load}" for _, count, load in numbered(rows)]
    with pytest.raises(InputError, match=r"row 26.*past the end of 2022-11-06.*Set timezone"):
        read(tmp_path, ["date,hour,load", *lines], time=["date", "hour"])


@america
def test_ends_as_the_clock_showed_them(tmp_path, first):
    rows, truth = local_days(first, "America/New_York")
    lines = ["time,load", *(f"{end:%Y-%m-%d %H:%M},{load}" for _, end, load in rows)]
    assert known(read(tmp_path, lines, stamp="end", timezone="America/New_York")) == truth


@america
def test_a_column_of_zone_names_places_the_repeated_hour(tmp_path, first):
    rows, truth = local_days(first, "America/New_York")
    lines = [f"{start:%m/%d/%Y %H:%M:%S},{start:%Z},{load}" for start, _, load in rows]
    Random(4).shuffle(lines)
    assert known(read(tmp_path, ["time,zone,load", *lines], time=["time", "zone"])) == truth


@europe
@pytest.mark.parametrize("order", ["newest first", "sorted as text", "joined downloads"])
def test_local_times_in_other_orders(tmp_path, first, order):
    rows, truth = local_days(first, "Europe/Brussels", step=QUARTER)
    lines = [f"{start:%Y-%m-%d %H:%M},{load}" for start, _, load in rows]
    lines = {
        "newest first": lines[::-1],
        "sorted as text": sorted(lines, key=lambda line: line[:16]),
        "joined downloads": [*lines[:200], "time,load", *lines[50:]],
    }[order]
    record = read(tmp_path, ["time,load", *lines], block="15min", timezone="Europe/Brussels")
    assert known(record) == truth


def test_a_row_missing_from_the_repeated_hour_leaves_the_others_in_place(tmp_path):
    rows, truth = local_days("2022-10-30", "Europe/Brussels", days=1, step=QUARTER)
    del rows[9], truth["2022-10-30T00:15"]
    lines = ["time,load", *(f"{start:%Y-%m-%d %H:%M},{load}" for start, _, load in rows)]
    assert known(read(tmp_path, lines, block="15min", timezone="Europe/Brussels")) == truth


def test_a_workbook_with_typed_dates_and_times(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["day", "clock", "stamp", "load"])
    for hour in range(48):
        start = datetime(2022, 4, 3) + timedelta(hours=hour)
        book.active.append([start.date(), start.time(), start, hour + 0.125])
    book.save(path := tmp_path / "typed.xlsx")
    for time in ("stamp", ["day", "clock"]):
        found = known(read(tmp_path, [], file=path, time=time))
        assert list(found.values()) == [hour + 0.125 for hour in range(48)]
        assert next(iter(found)) == "2022-04-03T00:00"


def test_ercot_may_end_springs_short_hour_at_three_and_still_repeat_two_in_autumn(tmp_path):
    rows, truth = local_days("2022-03-12", "America/Chicago", days=241)
    lines = [f"{start:%m/%d/%Y},{start.hour + 1:02}:00,{load}" for start, _, load in rows]
    lines = ["Day,HourEnding,load", *(x.replace("03/13/2022,02", "03/13/2022,03") for x in lines)]
    keys = {"time": ["Day", "HourEnding"], "timezone": "America/Chicago"}
    assert known(read(tmp_path, lines, **keys)) == truth


@europe
def test_settlement_dates_written_as_midnight_utc_follow_the_local_clock(tmp_path, first):
    rows, truth = local_days(first, "Europe/London", step=HOUR / 2)
    lines = [f"{start:%Y-%m-%d}T00:00:00Z,{at},{load}" for start, at, load in numbered(rows)]
    keys = {"time": ["date", "period"], "timezone": "Europe/London"}
    record = read(tmp_path, ["date,period,load", *lines], block="30min", **keys)
    assert known(record) == truth
    assert "counted on from midnight" in " ".join(record.notes)


@america
def test_caiso_operating_hour_25_is_the_repeated_one_in_rows_of_any_order(tmp_path, first):
    rows, truth = local_days(first, "America/Los_Angeles")
    lines = [f"{at:%Y-%m-%d},{25 if at.fold else at.hour + 1},{load}" for at, _, load in rows]
    Random(3).shuffle(lines)
    keys = {"time": ["OPR_DT", "OPR_HR"], "timezone": "America/Los_Angeles"}
    assert known(read(tmp_path, ["OPR_DT,OPR_HR,load", *lines], **keys)) == truth

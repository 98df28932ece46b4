"""Habits of operators and spreadsheets that are easily misread, each against known values."""

import bz2
import json

import pytest

from rld_opt.errors import InputError
from rld_opt.files.table import read_table
from tests.history.samples import QUARTER, known, local_days, read, write

BERLIN = "Europe/Berlin"


@pytest.mark.parametrize("first", ["2023-03-25", "2023-10-28"], ids=["spring", "autumn"])
@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("Date;Quarter", "{start:%d/%m/%Y;%H:%M} -> {end:%H:%M}"),
        ("Date;Slot", "{start:%Y/%m/%d;%H:%M}\uff5e{end:%H:%M}"),
        ("Time", "{start:%Y-%m-%d} {korean} {start:%I:%M:%S}"),
        ("Time", "{start:%Y/%m/%d} {chinese}{start:%I:%M}"),
        ("Time", "{start:%d/%m/%Y à %H h %M}"),
        ("Time", "{start:%a %b %d %Y %H:%M:%S GMT%z} (Central European Time)"),
        ("Time", "{unix}000000"),
        ("Time", "{unix}000000000"),
        ("Period end", "{start:%Y-%m-%d %H}:{last_minute}:59"),
        ("Period end", "{start:%Y-%m-%d %H}:{last_minute}"),
        ("Päättymisaika", "{end:%Y-%m-%d %H:%M}"),
        ("Date;Hour Ending;Minute", "{start:%Y-%m-%d};{hour};{start.minute}"),
        ("Date;Hour;Minute", "{start:%Y-%m-%d};{hour};{end_minute}"),
    ],
)
def test_each_spelling_through_a_clock_change(tmp_path, first, header, layout):
    rows, truth = local_days(first, BERLIN, days=2, step=QUARTER)
    lines = [f"{header};load"]
    for start, end, load in rows:
        time = layout.format(
            start=start,
            end=end,
            korean="오전" if start.hour < 12 else "오후",
            chinese="上午" if start.hour < 12 else "下午",
            unix=int(start.timestamp()),
            hour=start.hour + 1,
            last_minute=start.minute + 14,
            end_minute=start.minute + 15,
        )
        lines.append(f"{time};{load}")
    record = read(tmp_path, lines, block="15min", time=header.split(";"), timezone=BERLIN)
    assert known(record) == truth


@pytest.mark.parametrize(
    ("time", "advice"),
    [(["Datum", "bis", "von"], 'List "von" first'), (["von", "Datum"], "List the date first")],
)
def test_time_columns_in_the_wrong_order_are_refused(tmp_path, time, advice):
    lines = ["Datum;von;bis;load", "13.06.2023;01:00;02:00;1", "13.06.2023;02:00;03:00;2"]
    with pytest.raises(InputError, match=advice):
        read(tmp_path, lines, time=time)


@pytest.mark.parametrize(
    ("side", "stamp", "warned"), [(1, None, True), (1, "start", False), (0, None, False)]
)
def test_times_that_look_like_ends_draw_a_warning(tmp_path, side, stamp, warned):
    rows, _ = local_days("2023-06-13", "UTC", days=1)
    lines = ["time,load", *(f"{row[side]:%Y/%m/%d %H:%M},{row[2]}" for row in rows)]
    notes = read(tmp_path, lines, stamp=stamp).notes
    assert any('Set stamp = "end"' in note for note in notes) == warned


def test_a_zone_that_overrules_the_header_is_noted(tmp_path):
    lines = ["time (EST),load", "2023-06-13 00:00,1", "2023-06-13 01:00,2"]
    notes = read(tmp_path, lines, time="time (EST)", timezone="UTC+10").notes
    assert any("by the clock of UTC+10, not as UTC-05:00" in note for note in notes)


@pytest.mark.parametrize("total", ["2023-06-13;Total", "Mittelwert;", "Moyenne;"])
def test_a_total_among_the_rows_is_left_out(tmp_path, total):
    rows, truth = local_days("2023-06-13", "UTC", days=2)
    lines = [f"{start:%Y-%m-%d};{start.hour + 1};{load}" for start, _, load in rows]
    lines.insert(24, f"{total};99")
    assert known(read(tmp_path, ["day;hour;load", *lines], time=["day", "hour"])) == truth


def test_a_second_table_with_a_version_number_and_no_common_name_is_left_out(tmp_path):
    lines = [
        "I,DEMAND,ACTUAL,3,time,load",
        *(f"D,DEMAND,ACTUAL,3,2023/06/13 0{hour}:00,100{hour}" for hour in range(3)),
        "I,PRICE,REGION,1,SETTLEMENTDATE,RRP",
        "D,PRICE,REGION,1,2023/06/13 03:00,55",
    ]
    assert list(known(read(tmp_path, lines)).values()) == [1000, 1001, 1002]


def numbers(folder, cells, separator=";"):
    path = write(folder, [f"n{separator}v", *(f"1{separator}{cell}" for cell in cells)])
    return read_table(path, columns=["v"]).numbers("v").tolist()


@pytest.mark.parametrize("cell", ["52,-", "52,-- €", "CHF 52.\u2013"])
def test_a_dash_for_no_cents_is_no_minus(tmp_path, cell):
    assert numbers(tmp_path, [cell, "5-"]) == [52, -5]


@pytest.mark.parametrize("cell", ["#¡VALOR!", "#BEZUG!", "#NOM?", "#DIV/0!"])
def test_a_spreadsheet_error_in_any_language_is_missing(tmp_path, cell):
    assert numbers(tmp_path, [cell, "5"]) == pytest.approx([float("nan"), 5], nan_ok=True)


def test_points_that_may_mark_thousands_in_a_comma_file_are_refused(tmp_path):
    with pytest.raises(InputError, match="Set decimal"):
        numbers(tmp_path, ["950", "987", "1.230", "1.105", "990"], ",")
    assert numbers(tmp_path, ["5.250", "3000", "12.500"], ",") == [5.25, 3000, 12.5]


@pytest.mark.parametrize(
    ("document", "names"),
    [({"meta": {"version": 1}}, ["1", "2"]), ({"columns": ["time", "load"]}, ["time", "load"])],
)
def test_json_rows_may_be_plain_lists(tmp_path, document, names):
    text = json.dumps(document | {"data": [[1686614400000, 7], [1686618000000, 8]]})
    record = read(tmp_path, [text], time=names[0], actual=names[1])
    assert known(record) == {"2023-06-13T00:00": 7, "2023-06-13T01:00": 8}


def test_bzip2_is_read_at_any_level(tmp_path):
    (path := tmp_path / "data.bz2").write_bytes(bz2.compress(b"v\n7\n", 1))
    assert read_table(path, columns=["v"]).numbers("v").tolist() == [7]

"""Hours as columns, files without a header, JSON and XML, as histories."""

import json
from datetime import time
from itertools import groupby

import openpyxl
import pytest

import rld_opt as rld
from rld_opt.errors import InputError
from tests.history.samples import HOUR, QUARTER, known, local_days, model_of, read, write

BERLIN = "Europe/Berlin"
DOCTYPE = '<!DOCTYPE x [<!ENTITY a "5">]>'
changes = pytest.mark.parametrize("first", ["2023-03-25", "2023-10-28"], ids=["spring", "autumn"])


def by_day(rows):
    return [(day, list(some)) for day, some in groupby(rows, key=lambda row: row[0].date())]


@pytest.mark.parametrize(
    ("pattern", "name", "step"),
    [
        ("*시", "{2}시", HOUR),
        ("H*", "H{2:02}", HOUR),
        ("*", "{2}", HOUR / 2),
        ("*", "{1:%H:%M}", HOUR / 2),
        ("*", "{0:%H:%M}", HOUR),
        ("MW *", "MW {0:%H:%M}-{1:%H:%M}", QUARTER),
        ("HR*", "HR{0.hour}", HOUR),
    ],
)
def test_a_row_for_each_day(tmp_path, pattern, name, step):
    rows, truth = local_days("2023-05-15", "UTC", days=2, step=step)
    days = by_day(rows)
    names = [name.format(start, end, at) for at, (start, end, _) in enumerate(days[0][1], 1)]
    lines = [",".join(["date", *names, "Total"])]
    lines += [",".join([str(day), *(str(row[2]) for row in some), "1"]) for day, some in days]
    block = f"{step.seconds}s"
    assert known(read(tmp_path, lines, block=block, time="date", actual=pattern)) == truth


@changes
@pytest.mark.parametrize("quarters", [[""], [" Q1", " Q2", " Q3", " Q4"]])
def test_epex_has_columns_for_hour_3a_and_3b(tmp_path, first, quarters):
    rows, truth = local_days(first, BERLIN, step=HOUR / len(quarters))
    hours = [1, 2, "3A", "3B", *range(4, 25)]
    names = [f"Hour {hour}{quarter}" for hour in hours for quarter in quarters]
    lines = ["# Prices", ",".join(["Delivery day", *names, "Hour 9-20"])]
    for day, some in by_day(rows)[::-1]:
        cells = {}
        for start, _, load in some:
            hour = f"3{'AB'[start.fold]}" if start.hour == 2 else start.hour + 1
            cells[f"Hour {hour}{quarters[start.minute // 15]}"] = str(load)
        lines.append(",".join([f"{day:%d/%m/%Y}", *(cells.get(name, "") for name in names), "1"]))
    keys = {"time": "Delivery day", "actual": "Hour *", "timezone": BERLIN}
    assert known(read(tmp_path, lines, block=f"{60 // len(quarters)}min", **keys)) == truth


@changes
def test_daily_files_with_23_to_25_columns(tmp_path, first):
    rows, truth = local_days(first, BERLIN)
    for day, some in by_day(rows):
        header = ",".join(["date", *(f"H{at + 1}" for at in range(len(some)))])
        write(tmp_path, [header, ",".join([str(day), *(str(row[2]) for row in some)])], f"d{day}")
    keys = {"file": tmp_path / "d2*", "time": "date", "actual": "H*", "timezone": BERLIN}
    assert known(read(tmp_path, [], **keys)) == truth


def test_a_workbook_whose_header_cells_are_times(tmp_path):
    rows, truth = local_days("2023-05-15", "UTC", days=2)
    book = openpyxl.Workbook()
    book.active.append(["date", *map(time, range(24))])
    for day, some in by_day(rows):
        book.active.append([day, *(row[2] for row in some)])
    book.save(path := tmp_path / "a.xlsx")
    assert known(read(tmp_path, [], file=path, time="date", actual="*")) == truth


def test_a_pattern_that_matches_no_intervals_is_refused(tmp_path):
    with pytest.raises(InputError, match="not one for each interval"):
        read(tmp_path, ["time,farm x1y,farm x2y", "2023-05-15,1,2"], actual="farm *")


@changes
def test_omie_has_no_header_but_a_title_and_a_footer(tmp_path, first):
    rows, truth = local_days(first, "Europe/Madrid")
    lines = ["MARGINALPDBC;"]
    for day, some in by_day(rows):
        lines += [f"{day:%Y;%m;%d};{at};0.5;{row[2]};" for at, row in enumerate(some, 1)]
    keys = {"time": ["1", "2", "3", "4"], "actual": "6", "timezone": "Europe/Madrid"}
    assert known(read(tmp_path, [*lines, "*"], header=False, **keys)) == truth


@pytest.mark.parametrize("layout", ["{},{}.0", "{};{},0", "{}\t{},0", "{} {}"])
def test_without_a_header_the_first_row_is_data(tmp_path, layout):
    rows, truth = local_days("2023-05-15", "UTC", days=1)
    lines = [layout.format(f"{start:%Y-%m-%dT%H:%M}Z", load) for start, _, load in rows]
    assert known(read(tmp_path, lines, header=False, time="1", actual="2")) == truth
    with pytest.raises(InputError, match="header = false"):
        read(tmp_path, lines)


@pytest.mark.parametrize(
    "wrap",
    [
        json.dumps,
        lambda rows: json.dumps({"n": 24, "fields": [{"id": "time"}], "records": rows}, indent=1),
        lambda rows: json.dumps({"response": {"data": rows}}),
        lambda rows: json.dumps({"series": [{"id": 1, "points": rows[:9]}, {"points": rows[9:]}]}),
        lambda rows: json.dumps({key: [row[key] for row in rows] for key in rows[0]}),
        lambda rows: "\n".join(map(json.dumps, rows)),
        lambda rows: json.dumps([{**row, "load": f"{row['load']}"} for row in rows]),
    ],
)  # fmt: skip
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_records_wherever_they_stand(tmp_path, wrap, encoding):
    rows, truth = local_days("2023-05-15", "UTC", days=1)
    records = [{"time": start.timestamp() * 1000, "load": load} for start, _, load in rows]
    records.append({"time": "2023-05-16T00:00Z", "load": None})
    assert known(read(tmp_path, [wrap(records)], encoding=encoding)) == truth


def test_json_fields_of_inner_and_outer_records(tmp_path):
    series = [
        {"type": kind, "values": [{"from": "2023-05-15T00:00Z", "power": {"mean": load}}]}
        for kind, load in (("D-1", 1), ("REALISED", 2))
    ]
    keys = {"time": "from", "actual": "power.mean", "where": {"type": "REALISED"}}
    assert known(read(tmp_path, [json.dumps({"a": series})], **keys)) == {"2023-05-15T00:00": 2}


def test_a_list_inside_each_record_does_not_repeat_it(tmp_path):
    record = {"time": "2023-05-15T00:00Z", "load": 5, "links": [{"rel": "a"}, {"rel": "b"}]}
    for content in ([record], {"n": 1, "data": [record]}):
        assert read(tmp_path, [json.dumps(content)], duplicates="sum").actual.tolist() == [5]


def document(*series, doctype=""):
    return [
        f'<?xml version="1.0" encoding="UTF-8"?>{doctype}',
        '<Publication_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-3">',
        *series,
        "</Publication_MarketDocument>",
    ]


def series(start, end, resolution, points, curve="A03", kind="B16"):
    points = "".join(
        f"<Point><position>{at}</position><price.amount>{value}</price.amount></Point>"
        for at, value in points.items()
    )
    return (
        f"<TimeSeries><curveType>{curve}</curveType><MktPSRType><psrType>{kind}</psrType>"
        f"</MktPSRType><Period><timeInterval><start>2023-05-15T{start}Z</start><end>2023-05-15T"
        f"{end}Z</end></timeInterval><resolution>{resolution}</resolution>{points}</Period>"
        "</TimeSeries>"
    )


def prices(folder, lines, **keys):
    return read(folder, lines, block="15min", time="start", actual="price.amount", **keys)


def test_entsoe_curve_a03_repeats_a_value_until_the_next_point_or_the_end(tmp_path):
    lines = document(
        series("00:00", "01:00", "PT60M", {1: "81.250"}),
        series("01:00", "02:30", "PT15M", {1: 100, 4: 7}),
        series("00:00", "02:00", "PT1H", {1: 0}, kind="B19"),
    )
    found = prices(tmp_path, lines, where={"psrType": "B16"}).actual
    assert found.tolist() == [81.25] * 4 + [100] * 3 + [7] * 3


def test_entsoe_curve_a01_leaves_its_holes(tmp_path):
    lines = document(series("00:00", "01:15", "PT15M", {1: 1, 3: 3, 5: 5}, "A01"))
    assert [time[-5:] for time in known(prices(tmp_path, lines))] == ["00:00", "00:30", "01:00"]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (
            document(series("00:00", "01:00", "PT1H", {1: "&a;"}), doctype=DOCTYPE),
            "entities are not expanded",
        ),
        (document("<Reason><code>999</code><text>No matching data</text></Reason>"), "No matching"),
        (document(series("00:00", "01:00", "P1Y", {1: 1})), "P1Y"),
        (document(series("00:00", "soon", "PT1H", {1: 1})), "no valid times"),
        (document(series("00:00", "01:00", "PT1S", {1: 1, 10**9: 2})), "more than the limit"),
        (document()[:-1], "not valid XML"),
        (['{"data": [{"start": 1'], "not valid JSON"),
        (['{"data": []}'], "no records"),
        (['{"a":' * 50_000], "not valid JSON"),
    ],
)  # fmt: skip
def test_a_document_that_gives_no_table_says_why(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        prices(tmp_path, lines)


def test_the_keys_for_reading_survive_saving(tmp_path):
    keys = {"time": "1", "actual": "2", "header": False, "time_format": "%Y-%j", "missing": []}
    model = model_of({"file": write(tmp_path, ["2023-135,5"]), "forecasts": ["2"], **keys})
    model.save(tmp_path / "model.toml")
    assert rld.load(tmp_path / "model.toml").history == model.history

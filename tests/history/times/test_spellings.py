"""Further spellings of times, each against instants worked out with `zoneinfo`."""

from datetime import UTC, datetime, time, timedelta
from random import Random
from zoneinfo import ZoneInfo

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

from rld_opt.errors import InputError
from tests.history.samples import HOUR, QUARTER, known, local_days, read

BERLIN, AUTUMN = "Europe/Berlin", "2023-10-28"
changes = pytest.mark.parametrize("first", ["2023-03-25", AUTUMN], ids=["spring", "autumn"])


def shuffled(lines):
    """In no order, so that only a cell can place the hour that autumn repeats."""
    return Random(1).sample(lines, len(lines))


def hours_ahead(moment):
    return moment.utcoffset() / HOUR


@pytest.mark.parametrize(
    "layout",
    [
        "{0:%Y-%m-%d} {0.hour}u{0:%M}",
        "{0:%d-%m-%Y} om {0.hour}.{0:%M} uur",
        "{0:%d.%m.%Y} klo {0.hour}.{0:%M}",
        "{0:%d/%m/%Y} - {0:%H:%M}",
        "{0.year}年{0.month}月{0.day}日(月) {0.hour}時{0:%M}分",
        "{0.year}年{0:%m}月{0:%d}日{0:%H:%M}",
        "{0.year}년 {0.month}월 {0.day}일 {0.hour}시 {0:%M}분",
        "{0:%Y. %m. %d.} {0.hour}:{0:%M}",
        "{0.day} de mayo de {0:%Y %H:%M}",
        "May {0.day}th, {0:%Y} at {0:%I:%M %p}",
        "{0:%d%b%Y:%H:%M:%S}",
        "{0:%y/%m/%d %H:%M}",
        "{0:%y-%m-%d %H:%M}",
        "{0:%y.%m.%d %H:%M}",
        "{0:%d/%m/%y %H:%M}",
        "{0:%Y-%m-%d};{0.hour}.{0:%M}",
        "{0:%Y-%m-%d};{0.hour},{0:%M}",
        "{0:%Y-%m-%d};{0:%H}h{0:%M}",
        "{0:%Y-%m-%d};{0:%H.%M}-{1:%H.%M}",
        "{0:%Y-%m-%d};{2:g}",
        "{0:%Y-%m-%d};{3:g}",
        "{0:%Y-%m-%d};H{4}Q{5}",
        "{0:%Y-%m-%d};H{4:02}-Q{5}",
        "{0:%Y-%m-%d};Hour {4} Q{5}",
        "{0:%Y-%m-%d};QH{6:02}",
        "{0:%Y-%m-%d};PT{6}",
        "{0:%Y-%m-%d};{4};Q{5}",
        "{0.day};{0.month};{0.year};{0:%H%M};{1:%H%M}",
    ],
)
def test_each_spelling_of_a_quarter_hour(tmp_path, layout):
    rows, truth = local_days("2023-05-15", "UTC", days=2, step=QUARTER)
    lines = []
    for start, end, load in rows:
        decimal, dotted = start.hour + start.minute / 60, start.hour + start.minute / 100
        counts = start.hour + 1, start.minute // 15 + 1, round(decimal * 4) + 1
        lines.append(f"{layout.format(start, end, decimal, dotted, *counts)};{load}")
    time = [["t"], ["d", "t"], ["d", "h", "q"], [], ["day", "month", "year", "from", "to"]]
    time = time[layout.count(";")]
    lines = [";".join([*time, "load"]), *lines]
    assert known(read(tmp_path, lines, block="15min", time=time)) == truth


@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("Dato/klokkeslett", "{0:%Y-%m-%d} Kl. {0:%H}-{1:%H}"),
        ("time", "{0:%Y-%m-%d %H}-{1:%H}"),
        ("Date;Tid", "{0:%Y-%m-%d};{0:%H}.00"),
        ("Date;x", "{0:%Y-%m-%d};{0:%H} - {1:%H}"),
        ("날짜;시간", "{0:%Y-%m-%d};{2}시"),
        ("Fecha;Periodo", "{0:%Y-%m-%d};Hora {2}"),
        ("Datum;Stunde von;Stunde bis", "{0:%Y-%m-%d};{0.hour};{2}"),
        *(
            (header, "{1:%Y-%m-%d %H:%M}")
            for header in (
                "Heure de fin", "Ora fine", "Eindtijd", "Sluttid", "valid_to", "To (UTC)",
                "PeriodEndTS", "Data fim", "終了時刻", "Hasta",
            )
        ),
        *((header, "{0:%Y-%m-%d %H:%M}") for header in ("Time (FIN)", "Start to end", "Weekend")),
    ],
)  # fmt: skip
def test_each_spelling_of_an_hour_and_of_its_end(tmp_path, header, layout):
    rows, truth = local_days("2023-05-15", "UTC", days=2)
    lines = [f"{layout.format(start, end, start.hour + 1)};{load}" for start, end, load in rows]
    assert known(read(tmp_path, [f"{header};load", *lines], time=header.split(";"))) == truth


@pytest.mark.parametrize(
    ("zone", "letters", "key"),
    [
        ("Asia/Kolkata", "IST", True),
        ("Asia/Dhaka", "BST", True),
        ("Asia/Manila", "PST", True),
        ("America/New_York", "EPT", True),
        ("Asia/Tokyo", "JST", False),
        ("Pacific/Auckland", "NZST", False),
        ("America/Regina", "CST", False),
        ("Europe/Paris", "Europe/Paris", False),
    ],
)
@pytest.mark.parametrize("layout", ["time;load|{} {};{}", "time;zone;load|{};{};{}"])
def test_a_zones_letters_mean_what_they_do_in_that_place(tmp_path, zone, letters, key, layout):
    rows, truth = local_days("2023-06-15", zone, days=1, step=HOUR / 2)
    header, layout = layout.split("|")
    lines = [layout.format(f"{start:%Y-%m-%d %H:%M}", letters, load) for start, _, load in rows]
    keys = {"time": header.split(";")[:-1], "timezone": zone if key else None}
    assert known(read(tmp_path, [header, *lines], block="30min", **keys)) == truth


@pytest.mark.parametrize(
    "lines",
    [
        ["time,load", "2023-06-15 12:00 IST,1"],
        ["time,load", "2023-06-15 12:00 ET,1"],
        ["Time (CST),load", "2023-06-15 12:00,1"],
    ],
)
def test_letters_of_several_meanings_ask_for_the_zone(tmp_path, lines):
    with pytest.raises(InputError, match="Set timezone"):
        read(tmp_path, lines, time=lines[0].split(",")[0])


@pytest.mark.parametrize(
    ("header", "below", "expected"),
    [
        ("Time (AEST)", "", "02:00"),
        ("datetime_jst", "", "03:00"),
        ("Time (EST/EDT)", "", "16:00"),
        ("Time (Europe/Oslo)", "", "10:00"),
        ("Time", "(CET),MW", "10:00"),
        ("Zeit Ist", "", "12:00"),
        ("West Time", "", "12:00"),
    ],
)
def test_a_header_states_the_zone(tmp_path, header, below, expected):
    record = read(tmp_path, [f"{header},load", below, "2022-07-01 12:00,5"], time=header)
    assert known(record) == {f"2022-07-01T{expected}": 5}


@changes
@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("UTC offset", lambda at: f"{hours_ahead(at):.0f}"),
        ("GMT", lambda at: hours_ahead(at)),
        ("utc_offset_minutes", lambda at: f"{60 * hours_ahead(at):.0f}"),
        ("x", lambda at: at.isoformat()[-6:]),
        ("x", lambda at: f"{at:%z}"),
        ("Zeitzone", lambda at: f"UTC+{hours_ahead(at):.0f}"),
        ("is_dst", lambda at: int(bool(at.dst()))),
        ("Sommerzeit", lambda at: "ja" if at.dst() else "nein"),
        ("RepeatedHour", lambda at: at.fold),
        ("x", lambda at: at.fold),
        ("x", lambda at: "X" * at.fold),
    ],
)
def test_a_column_of_offsets_or_flags_places_the_repeated_hour(tmp_path, first, name, cell):
    rows, truth = local_days(first, BERLIN)
    lines = shuffled([f"{start:%Y-%m-%d %H:%M};{cell(start)};{load}" for start, _, load in rows])
    record = read(tmp_path, [f"time;{name};load", *lines], time=["time", name], timezone=BERLIN)
    assert known(record) == truth


@changes
@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("Datum;von;Zeitzone von;bis;Zeitzone bis", "{0:%d.%m.%Y;%H:%M;%Z};{1:%H:%M;%Z}"),
        ("Datum;Zeitzone;von;bis", "{0:%d.%m.%Y;%Z;%H:%M};{1:%H:%M}"),
        ("Datum;von;bis", "{0:%d.%m.%Y;%H:%M};{1:%H:%M}"),
        (
            "Tag von;Zone von;von;Tag bis;Zone bis;bis",
            "{0:%d.%m.%Y;%Z;%H:%M};{1:%d.%m.%Y;%Z;%H:%M}",
        ),
    ],
)
def test_the_start_and_the_end_may_each_have_a_zone(tmp_path, first, header, layout):
    rows, truth = local_days(first, BERLIN, step=QUARTER)
    lines = [f"{header};load", *(f"{layout.format(*row)};{row[2] / 4}" for row in rows)]
    keys = {"time": header.split(";"), "timezone": BERLIN, "unit": "MWh"}
    assert known(read(tmp_path, lines, block="15min", **keys)) == truth


@changes
@pytest.mark.parametrize("form", ["frame", "parquet", "text", "text in UTC"])
@pytest.mark.parametrize("hours", ["counted", "by the clock"])
def test_a_date_with_a_zone_beside_an_hour_is_a_local_day(tmp_path, first, form, hours):
    rows, truth = local_days(first, BERLIN)
    frame = pd.DataFrame({"date": [start.replace(hour=0, fold=0) for start, _, _ in rows]})
    counted = frame.groupby("date").cumcount() + 1
    frame["hour"] = counted if hours == "counted" else [start.hour for start, _, _ in rows]
    frame["load"] = [load for _, _, load in rows]
    keys = {"file": tmp_path / "table", "time": ["date", "hour"]}
    if form == "frame":
        keys["file"] = frame
    elif form == "parquet":
        frame.to_parquet(keys["file"])
    else:
        frame["date"] = frame["date"].dt.tz_convert(UTC if "UTC" in form else BERLIN)
        frame.to_csv(keys["file"])
        keys["timezone"] = BERLIN
    assert known(read(tmp_path, [], **keys)) == truth


def test_numbered_hours_beside_a_time_of_day_are_refused(tmp_path):
    lines = ["date,hour,load", *(f"2023-05-14T22:00Z,{hour},5" for hour in range(1, 25))]
    with pytest.raises(InputError, match=r"has a time of day.*set timezone"):
        read(tmp_path, lines, time=["date", "hour"])


@pytest.mark.parametrize(
    ("name", "minutes"), [("時刻コード", 30), ("SP", 30), ("Viertelstunde", 15)]
)
def test_the_periods_of_part_of_a_day_take_their_length_from_their_name(tmp_path, name, minutes):
    rows, truth = local_days("2023-05-15", "UTC", step=timedelta(minutes=minutes))
    lines = [f"date,{name},load", *(f"2023-05-15,{at + 1},{rows[at][2]}" for at in range(24))]
    record = read(tmp_path, lines, block=f"{minutes}min", time=["date", name])
    assert known(record) == dict(list(truth.items())[:24])


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
@pytest.mark.parametrize("spelling", ["hh:mm", "[h]:mm", "h:mm:ss"])
def test_hour_24_in_a_workbooks_time_cell(tmp_path, epoch, spelling):
    rows, truth = local_days("2023-05-15", "UTC", days=2)
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(["day", "clock", "load"])
    for start, _, load in rows:
        book.active.append([start.date(), (start.hour + 1) / 24, load])
        book.active.cell(book.active.max_row, 2).number_format = spelling
    book.save(path := tmp_path / "a.xlsx")
    assert known(read(tmp_path, [], file=path, time=["day", "clock"])) == truth


@pytest.mark.parametrize(
    ("pattern", "layout"),
    [
        ("%Y-%j %H", "{0:%Y-%j %H}"),
        ("%H:%M %d/%m/%Y", "{0:%H:%M %d/%m/%Y}"),
        ("%y%m%d %H%M", "{0:%y%m%d};{0:%H%M}"),
        ("%d|%m|%Y", "{0:%d|%m|%Y};{0:%H:%M}"),
        ("%H o'clock", "{0:%Y-%m-%d};{0:%H} o'clock"),
        ("%Y%m%d#%H", "{0:%Y%m%d}#{1:02}"),
        ("%d~%m~%Y %H:%M", "{0:%d~%m~%Y} {1:02}:00"),
        ("%H%M %d%m%Y %z", "{2:%H%M %d%m%Y %z}"),
        ("%H%M %d%m%Y %Z", "{2:%H%M %d%m%Y %Z}"),
    ],
)
def test_time_format_reads_any_other_spelling(tmp_path, pattern, layout):
    rows, truth = local_days("2023-04-03", "UTC", days=2)
    cells = [(at, at.hour + 1, at.astimezone(ZoneInfo(BERLIN))) for at, _, _ in rows]
    time = ["a", "b"][: layout.count(";") + 1]
    lines = [f"{layout.format(*cell)};{row[2]}" for cell, row in zip(cells, rows, strict=True)]
    lines = [f"{';'.join(time)};load", *lines, "Total"]
    assert known(read(tmp_path, lines, time=time, time_format=pattern)) == truth


@pytest.mark.parametrize(
    ("cells", "pattern", "message"),
    [
        (["2023-093 00"], None, "row 2.*time_format"),
        (["2023-04-03 00:00"], "%d.%m.%Y", "does not fit time_format"),
        (["23/04/03", "2023-04-04", "23/04/05"], "%y/%m/%d", "row 3.*is not a date"),
        (["03.04. 00:00"], "%d.%m. %H:%M", "with its year"),
        (["03.04.2023"], "dd.mm.yyyy", "strptime"),
    ],
)
def test_a_spelling_that_does_not_fit_names_time_format(tmp_path, cells, pattern, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, ["time,load", *(f"{cell},1" for cell in cells)], time_format=pattern)


@pytest.mark.parametrize("text", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%Y-%m-%d %H:%M"])
@pytest.mark.parametrize(("first", "days"), [("2024-03-11", 3), ("2024-01-25", 45)])
def test_dates_that_a_spreadsheet_has_half_swapped_are_put_back(tmp_path, text, first, days):
    rows, truth = local_days(first, "UTC", days=days)
    lines = [f"{at:{'%Y-%d-%m %H:%M' if at.day <= 12 else text}},{load}" for at, _, load in rows]
    record = read(tmp_path, ["time,load", *lines], timezone="UTC")
    assert known(record) == truth
    assert "day and month were swapped" in record.notes[0]


def test_the_first_day_of_each_month_is_kept_with_a_warning(tmp_path):
    days = [
        datetime.combine(datetime(2024, month, 1), time(hour))
        for month in (1, 2, 3)
        for hour in range(24)
    ]
    record = read(tmp_path, ["time,load", *(f"{day},5" for day in days)], timezone="UTC")
    assert list(known(record)) == [f"{day:%Y-%m-%dT%H:%M}" for day in days]
    assert "jump by months" in record.notes[0]


@pytest.mark.parametrize("number", ["{}", "{:.1E}", "{},0"])
def test_a_row_of_totals_does_not_change_how_hours_are_numbered(tmp_path, number):
    rows, truth = local_days("2023-05-15", "UTC", days=2)
    lines = [f"{at:%Y-%m-%d};{number.format(at.hour + 1)};{load}" for at, _, load in rows]
    record = read(tmp_path, ["date;period;load", *lines, "Total;600;9"], time=["date", "period"])
    assert known(record) == truth


def test_a_flag_of_summer_time_in_a_file_that_starts_just_before_the_change(tmp_path):
    rows, truth = local_days("2023-10-29", BERLIN, days=1, step=QUARTER)
    lines = [f"{at:%Y-%m-%d %H:%M},{bool(at.dst())},{load}" for at, _, load in rows[7:20]]
    keys = {"time": ["time", "dst"], "timezone": BERLIN}
    record = read(tmp_path, ["time,dst,load", *lines], block="15min", **keys)
    assert known(record) == dict(list(truth.items())[7:20])


@changes
def test_quarter_hour_labels_count_on_to_h23_and_to_h25(tmp_path, first):
    rows, truth = local_days(first, "Europe/Madrid", step=QUARTER)
    lines = ["Fecha;Periodo;load"]
    for start, _, load in rows:
        count = (start.astimezone(UTC) - start.replace(hour=0, minute=0).astimezone(UTC)) // QUARTER
        lines.append(f"{start:%d/%m/%Y};H{count // 4 + 1}Q{count % 4 + 1};{load}")
    keys = {"time": ["Fecha", "Periodo"], "timezone": "Europe/Madrid"}
    assert known(read(tmp_path, lines, block="15min", **keys)) == truth

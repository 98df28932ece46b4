from datetime import datetime, timedelta

import pytest

from rld_opt.errors import InputError
from tests.history.samples import HOUR, known, local_days, read

START = datetime(2022, 8, 30, 22)


def hours(layout, count=60, start=START):
    times = (start + hour * HOUR for hour in range(count))
    return [
        f"{layout(time) if callable(layout) else layout.format(time)};{time.hour}" for time in times
    ]


def truth(count=60, start=START):
    times = (start + hour * HOUR for hour in range(count))
    return {f"{time:%Y-%m-%dT%H:%M}": time.hour for time in times}


def serial(time):
    return (time - datetime(1899, 12, 30)) / timedelta(days=1)


@pytest.mark.parametrize(
    "layout",
    [
        "{:%Y-%m-%dT%H:%M:%S}Z",
        "{:%Y-%m-%d %H:%M:%S}.000",
        "{:%Y-%m-%d %H:%M} UTC",
        "{:%Y/%m/%d %H:%M}",
        "{:%d/%m/%Y %H:%M}",
        "{:%d-%m-%Y %H.%M}",
        "{:%d.%m.%y %H:%M}",
        "{:%d.%m.%Y, %H:%M} Uhr",
        "{0.month}/{0.day}/{0:%y} {0.hour}:00",
        "{:%m/%d/%Y %I:%M:%S %p}",
        "{:%d %b %Y %H:%M}",
        "{:%d-%b-%y %Hh%M}",
        "{:%A, %B %d, %Y %I %p}",
        "{:%Y%m%d%H%M}",
        "{:%Y%m%d%H}",
        "{:%Y%m%dT%H%M%S}Z",
        "'{:%Y-%m-%d %H:%M}",
        lambda time: f"{time:%d} {'août' if time.month == 8 else 'sept.'} {time:%Y %H:%M}",
        lambda time: f"{time:%Y-%m-%d %H:%M}".removesuffix(" 00:00"),
        lambda time: f"{time + 2 * HOUR:%Y-%m-%dT%H:%M}+02:00",
        lambda time: f"{time - 5.5 * HOUR:%Y-%m-%d %H:%M:%S}-0530",
        lambda time: f"{time - 5 * HOUR:%Y-%m-%d %H:%M}-05:00",
        lambda time: f"{time + 2 * HOUR:%Y-%m-%d %H:%M} CEST",
        lambda time: f"{time:%Y-%m-%d %H:%M}-{time + HOUR:%H:%M}",
        lambda time: f"{time:%Y-%m-%d %H:%M} \u2013 {time:%H}:59",
        lambda time: f"{time:%Y-%m-%dT%H:%M}Z/{time + HOUR:%Y-%m-%dT%H:%M}Z",
        lambda time: f"{serial(time):.5f}".replace(".", ","),
        lambda time: f"{serial(time):.15g}",
        lambda time: f"{(time - datetime(1970, 1, 1)).total_seconds():.0f}",
        lambda time: f"{(time - datetime(1970, 1, 1)).total_seconds():.0f}000",
    ],
)
def test_each_way_to_write_a_time_gives_the_same_instants(tmp_path, layout):
    assert known(read(tmp_path, ["time;load", *hours(layout)])) == truth()


@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("date;clock", "{0:%d/%m/%Y};{0:%H:%M}"),
        ("date;clock", "{0:%Y-%m-%d} 00:00:00;{0:%I:%M %p}"),
        ("date;clock", "{0:%Y%m%d};{0:%H%M}"),
        ("date;clock", lambda time: f"{serial(time) // 1:.0f};{time.hour / 24}"),
        ("date;clock", lambda time: f"{time:%Y-%m-%d};{time:%H}:00-{time.hour + 1:02}:00"),
        ("date;hour", "{0:%Y-%m-%d};{0.hour}"),
        ("date;hours", lambda time: f"{time:%Y-%m-%d};{time:%H} - {time + HOUR:%H}"),
        ("date;hours", lambda time: f"{time:%Y-%m-%d};{time:%H}\xa0-\xa0{time + HOUR:%H}"),
        ("date;hour;minute", "{0:%Y-%m-%d};{0.hour};0"),
        ("year;month;day;period", lambda time: f"{time:%Y;%m;%d};{time.hour + 1}"),
        ("date;clock", lambda time: f"{time:%Y-%m-%d}" * (time.hour in (0, 22)) + f";{time:%H:%M}"),
    ],
)
@pytest.mark.parametrize("footer", ["", "Exported 14/12/2023 10:11"])
def test_a_time_may_be_spread_over_columns(tmp_path, header, layout, footer):
    record = read(tmp_path, [f"{header};load", *hours(layout), footer], time=header.split(";"))
    assert known(record) == truth()


def test_one_date_that_reads_two_ways_names_the_key_that_settles_it(tmp_path):
    lines = ["time;load", *hours("{:%d/%m/%Y %H:%M}", 24, datetime(2022, 4, 3))]
    with pytest.raises(InputError, match=r"data.csv: row 2.*2022-04-03 or 2022-03-04.*day_first"):
        read(tmp_path, lines)
    assert known(read(tmp_path, lines, day_first=True)) == truth(24, datetime(2022, 4, 3))
    assert known(read(tmp_path, lines, day_first=False)) == truth(24, datetime(2022, 3, 4))


@pytest.mark.parametrize(("layout", "first"), [("%d/%m", "day"), ("%m/%d", "month")])
def test_days_that_run_on_settle_the_order_with_a_note(tmp_path, layout, first):
    start = datetime(2022, 4, 3)
    record = read(tmp_path, ["time;load", *hours(f"{{:{layout}/%Y %H:%M}}", 72, start)])
    assert known(record) == truth(72, start)
    assert f"with the {first} first" in " ".join(record.notes)


@pytest.mark.parametrize(
    ("cells", "keys", "message"),
    [
        (["13/01/2022 00:00", "01/14/2022 00:00"], {}, "row 3.*Write all dates one way"),
        (["13/01/2022 00:00"], {"day_first": False}, "row 2.*does not fit day_first"),
        (["22-06-30 00:00"], {}, "Write the year in full"),
        (["2022-02-28 00:00", "2022-02-30 00:00"], {}, 'row 3.*"2022-02-30 00:00" is not a date'),
        (["2022-02-28 00:00", "2022-02-28 26:00"], {}, "row 3.*is not a date"),
        (["2022-02-28 00:00", "soon", "2022-02-28 02:00"], {}, 'row 3.*"soon" is not a date'),
        (["2022-02-28 00:00", "", "2022-02-28 02:00"], {}, "row 3.*is not a date"),
        (["2022-02-28 00:00Z", "2022-02-28 02:00"], {}, "row 3.*no offset.*Set timezone"),
        (["2022-02-28 05:00 - 2022-02-28 04:00"], {}, "does not end after it starts"),
        (["2022-01-01", "2022-02-01", "2022-03-01"], {}, "more than a day apart.*resolution"),
    ],
)
def test_a_time_that_cannot_be_trusted_is_refused_by_its_row(tmp_path, cells, keys, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, ["time;load", *(f"{cell};1" for cell in cells)], **keys)


def test_numbered_periods_of_part_of_a_day_ask_for_what_they_do_not_show(tmp_path):
    rows = ["2022-09-01,1,10", "2022-09-01,2,20"]
    with pytest.raises(InputError, match="Set resolution"):
        read(tmp_path, ["date,period,load", *rows], time=["date", "period"])
    with pytest.raises(InputError, match="Set stamp"):
        read(tmp_path, ["date,hour,load", *rows], time=["date", "hour"])
    record = read(
        tmp_path, ["date,period,load", *rows], time=["date", "period"], resolution="30min"
    )
    assert known(record) == {"2022-09-01T00:00": 15}
    record = read(tmp_path, ["date,hour,load", *rows], time=["date", "hour"], stamp="start")
    assert known(record) == {"2022-09-01T01:00": 10, "2022-09-01T02:00": 20}


def test_values_in_the_skipped_hour_betray_a_wrong_zone(tmp_path):
    lines = ["time,load", *(f"2022-03-27 0{hour}:00,{10 + hour}" for hour in range(5))]
    with pytest.raises(InputError, match=r"row 4.*02:00 does not exist in Europe/Brussels"):
        read(tmp_path, lines, timezone="Europe/Brussels")
    record = read(tmp_path, lines, timezone="Europe/Brussels", skipped_hour="drop")
    assert list(known(record).values()) == [10, 11, 13, 14]


def test_a_repeated_hour_without_a_zone_names_the_key(tmp_path):
    rows, _ = local_days("2022-10-30", "Europe/Brussels", days=1)
    lines = ["time,load", *(f"{start:%Y-%m-%d %H:%M},{load}" for start, _, load in rows)]
    with pytest.raises(InputError, match=r"row 4 and row 5 .* two different values.*timezone"):
        read(tmp_path, lines)


@pytest.mark.parametrize(
    ("header", "keys", "expected"),
    [
        ("time", {"timezone": "Asia/Kolkata"}, "06:30"),
        ("time", {"timezone": "UTC+10"}, "02:00"),
        ("time", {"timezone": "-05:00"}, "17:00"),
        ("HourUTC", {"timezone": "Europe/Copenhagen"}, "12:00"),
        ("Time (UTC+1)", {}, "11:00"),
        ("datetime_beginning_ept", {}, "16:00"),
        ("Time (GMT/BST)", {}, "11:00"),
        ("price_offset", {}, "12:00"),
    ],
)
def test_the_zone_comes_from_the_key_or_the_header(tmp_path, header, keys, expected):
    lines = [f"{header},load", "2022-07-01 12:00,5"]
    record = read(tmp_path, lines, block="30min", time=header, **keys)
    assert known(record) == {f"2022-07-01T{expected}": 5}


def test_an_assumed_zone_is_noted(tmp_path):
    record = read(tmp_path, ["time,load", "2022-07-01 12:00,5"])
    assert record.notes == ("data.csv: times carry no zone and are read as UTC (see timezone).",)


def test_daily_values_fill_days_of_23_and_25_hours(tmp_path):
    for first, length in (("2022-03-26", 23), ("2022-10-29", 25)):
        rows, _ = local_days(first, "Europe/Brussels")
        lines = [f"{start:%Y-%m-%d},{start.day}" for start, _, _ in rows if start.hour == 0]
        record = read(tmp_path, ["time,load", *lines], timezone="Europe/Brussels")
        day = int(first[-2:])
        assert list(known(record).values()) == [day] * 24 + [day + 1] * length + [day + 2] * 24


def test_an_unknown_abbreviation_is_not_offered_a_zone_that_merely_looks_like_it(tmp_path):
    with pytest.raises(InputError, match=r"'AEST' is no time zone. Write it as .*UTC\+10"):
        read(tmp_path, ["time,load", "2022-07-01 12:00,5"], timezone="AEST")


@pytest.mark.parametrize("footer", ["Generated 2023-07-02 10:00;", "02/07/2023 10:13:11"])
def test_the_time_of_an_export_below_the_table_is_no_row_of_data(tmp_path, footer):
    record = read(tmp_path, ["time;load", *hours("{:%Y-%m-%dT%H:%M}Z"), footer])
    assert (known(record), record.times.size) == (truth(), 60)
    assert "1 row left out: titles or footers" in " ".join(record.notes)


def test_rows_that_lie_across_the_periods_are_warned_of(tmp_path):
    lines = ["time;load", *hours("{:%Y-%m-%d %H:%M}")]
    assert "lie across the periods" in read(tmp_path, lines, timezone="Asia/Kolkata").notes[-1]
    assert not read(tmp_path, lines, timezone="Asia/Tokyo").notes


@pytest.mark.parametrize(
    ("date", "numbers", "in_doubt"),
    [
        ("2022-03-27", [1, 2, *range(4, 24)], True),
        ("2022-03-27", [1, 2, *range(4, 25)], False),
        ("2022-10-30", range(1, 25), True),
        ("2022-10-30", [1, 2, 3, *range(3, 25)], False),
    ],
)
def test_numbered_hours_that_a_hole_leaves_in_doubt_at_a_clock_change_are_noted(
    tmp_path, date, numbers, in_doubt
):
    lines = ["date,hour,load", *(f"{date},{hour},{at}" for at, hour in enumerate(numbers))]
    keys = {"time": ["date", "hour"], "timezone": "Europe/Berlin", "stamp": "end"}
    notes = read(tmp_path, lines, **keys).notes
    assert any("may instead count on" in note for note in notes) == in_doubt

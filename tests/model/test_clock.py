from datetime import time, timedelta

import numpy as np
import pytest

from rld_opt.errors import InputError
from rld_opt.model.clock import Closes, closing_times


def closes_at(start, *, lead=None, closes=None, timezone="Europe/Brussels"):
    starts = np.array([start], dtype="datetime64[us]")
    times = closing_times(
        starts, lead=lead, closes=closes and Closes.parse(closes), timezone=timezone
    )
    return np.datetime_as_string(times[0], "m")


@pytest.mark.parametrize(
    ("text", "days", "clock"), [("D-1 12:00", 1, time(12)), ("D 08:30", 0, time(8, 30))]
)
def test_a_close_reads_and_prints_as_it_is_written(text, days, clock):
    assert Closes.parse(text) == Closes(days, clock)
    assert str(Closes.parse(text)) == text


@pytest.mark.parametrize("text", ["12:00", "D+1 12:00", "D-1 25:00", "D-1", 12])
def test_other_spellings_get_an_example(text):
    with pytest.raises(InputError, match='Write "D-1 12:00"'):
        Closes.parse(text)


def test_a_lead_is_elapsed_time_whatever_the_clock_does():
    assert closes_at("2022-03-27T12:00", lead=timedelta(hours=24)) == "2022-03-26T12:00"


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ("2022-03-26T22:00", "2022-03-25T11:00"),
        ("2022-03-26T23:00", "2022-03-26T11:00"),
        ("2022-03-27T21:00", "2022-03-26T11:00"),
        ("2022-03-27T22:00", "2022-03-27T10:00"),
        ("2022-10-30T22:00", "2022-10-29T10:00"),
        ("2022-10-30T23:00", "2022-10-30T11:00"),
    ],
)
def test_an_auction_closes_at_local_noon_before_the_local_day(start, expected):
    assert closes_at(start, closes="D-1 12:00") == expected


def test_an_auction_on_the_day_cannot_close_after_a_block_has_begun():
    assert closes_at("2022-06-01T03:00", closes="D 08:00", timezone="UTC") == "2022-06-01T03:00"

"""Tables in a terminal of any width."""

import io

import pytest

from rld_opt.report.terminal import render
from rld_opt.results.result import Summary, Table

NUMBERS = ["1,169,403,242", "-128,553,145", "0.0052", "21,670"]
HEADER = ["policy", "cost", "above the oracle", "share of periods short", "shortfall MWh"]


@pytest.fixture
def shown(monkeypatch):
    def show(width, header, *rows, encoding="utf-8"):
        monkeypatch.setenv("COLUMNS", str(width))
        stream = io.TextIOWrapper(io.BytesIO(), encoding)
        return render(Summary("", "", [Table(header, rows)]), stream).splitlines()

    return show


@pytest.mark.parametrize("width", [30, 45, 62, 80, 200])
def test_a_table_fits_and_no_number_is_cut(shown, width):
    lines = shown(width, HEADER, ["rld", *NUMBERS])
    assert max(map(len, lines)) <= width
    assert [
        word for line in lines if line.startswith("rld") for word in line.split()[1:]
    ] == NUMBERS


@pytest.mark.parametrize(("width", "header_lines"), [(82, 1), (81, 2), (65, 2), (63, 3)])
def test_a_header_takes_no_more_lines_than_it_must(shown, width, header_lines):
    assert len(shown(width, HEADER, ["rld", *NUMBERS])) == header_lines + 2


def test_phrases_wrap_beside_their_name(shown):
    phrase = "Belgian net demand with its fitted forecast errors, at illustrative prices"
    lines = shown(50, ["name", "title"], ["belgium", phrase])
    assert max(map(len, lines)) <= 50
    assert " ".join(lines[2:]).split() == ["belgium", *phrase.split()]


def test_letters_that_the_stream_lacks_are_spelt_out(shown):
    assert shown(80, [], ["Øresund", "1"], encoding="ascii") == ["\\xd8resund   1"]

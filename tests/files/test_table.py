import gzip
import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rld_opt.errors import InputError
from rld_opt.files import limits
from rld_opt.files.embedded import Embedded
from rld_opt.files.table import read_table

ROWS = [["name", "Prévision J-1"], ["Zoë", 1234.5], ["b", -0.25]]


def table_of(content, columns=("name", "Prévision J-1"), **options):
    content = content.encode() if isinstance(content, str) else content
    return read_table(Embedded.of_bytes("data.xls", content), columns=columns, **options)


def text(separator=",", end="\n", cell="{}"):
    return "".join(separator.join(map(cell.format, row)) + end for row in ROWS)


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def parquet():
    return pd.DataFrame(ROWS[1:], columns=ROWS[0]).to_parquet()


FORMS = {
    **{f"separator {mark!r}": lambda mark=mark: text(mark) for mark in (",", ";", "\t", "|", ", ")},
    **{f"line end {end!r}": lambda end=end: text(end=end) for end in ("\r\n", "\r", "\r\r\n")},
    **{
        code: lambda code=code: text("\t").encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850", "mac_roman")
    },
    "quoted": lambda: text(cell='"{}"'),
    "quoted and spaced": lambda: text("  ", cell='"{}"'),
    "trailing separator": lambda: text(";", ";\n"),
    "titles": lambda: 'sep=;\nname\n"Load, all; 2022"\n\n' + text(";"),
    "blank rows": lambda: text(end="\n\n  \n,\n"),
    "header case": lambda: text().replace("name,Prévision J", "# NAME , prévision_j"),
    "decomposed accents": lambda: text().replace("é", "e\u0301"),
    "stray byte": lambda: text().encode().replace("ë".encode(), b"\xeb"),
    "comment cell": lambda: text().replace("1234.5", "1234.5,checked"),
    "gzip": lambda: gzip.compress(text().encode()),
    "zip": lambda: zipped(**{"README": "hello", "__MACOSX/._a": text(), "a.txt": text()}),
    "zip in a zip": lambda: zipped(inner=zipped(a=text())),
    "workbook": lambda: workbook(notes=[["hello"]], data=[["Title"], [], *ROWS]),
    "workbook with text": lambda: workbook(data=[*ROWS[:2], ["b", "-0,25"]]),
    "zipped workbook": lambda: zipped(a=workbook(data=ROWS)),
    "parquet": parquet,
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_table(form):
    table = table_of(FORMS[form]())
    assert table.text("name").tolist() == ["Zoë", "b"]
    assert table.numbers("Prévision J-1").tolist() == [1234.5, -0.25]


def test_rows_keep_the_numbers_that_a_spreadsheet_shows():
    table = table_of("title\n\na,b\n1,2\n\n3\n4,x\n", ["a", "b"])
    assert table.row_numbers.tolist() == [4, 6, 7]
    assert table.notes[0] == "1 row with more or fewer cells than the header"
    with pytest.raises(InputError, match=r'data.xls: row 7, column "b": "x" is not a number'):
        table.numbers("b")


def test_sheets_with_the_columns_follow_one_another_unless_one_is_picked():
    content = workbook(jan=[["a", "b"], [1, 2]], feb=[["b", "a"], [4, 3]])
    table = table_of(content, ["a", "b"])
    assert (table.numbers("a").tolist(), table.place(1)) == ([1, 3], "row 2 of feb")
    assert table_of(content, ["a"], sheet="Feb").numbers("a").tolist() == [3]
    with pytest.raises(InputError, match='Did you mean "feb"'):
        table_of(content, ["a"], sheet="febr")


def test_without_names_the_header_is_the_first_full_row():
    assert table_of("Forecast\ntime;MW\n0;1,5\n1;2,5\n", []).columns == ("time", "MW")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("name,Prévision J-1\n", "no rows below the header"),
        (
            "title\nname;Prevision J1\na;1\n",
            'no column "Prévision J-1". Did you mean "Prevision J1"',
        ),
        ("<html><body>Log in</body></html>", "a web page"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "unknown format"),
        (text() + "c,1,234\n", "row 4 has 3 cells, but the header has 2"),
        (text() + 'c,"1\nd,2\ne,3\n', "row 4 has a cell without end"),
        (zipped(), "archive is empty"),
        (zipped(a=text())[:60], "damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "damaged"),
        (b"PAR1 and no more", "damaged"),
        (zipped(a=zipped(b=zipped(c=zipped(d=text())))), "too deep"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_is_not_the_table_is_refused_with_the_cause(content, message):
    with pytest.raises(InputError, match=f"^data.xls: .*{message}"):
        table_of(content)


def test_two_columns_of_one_name_are_refused_only_when_read():
    table = table_of("a,Status,Status\n1,x,y\n", ["a"])
    assert table.numbers("a").tolist() == [1]
    with pytest.raises(InputError, match="2 columns are named"):
        table.text("Status")


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("MAX_FILE_BYTES", text().encode()),
        ("MAX_UNPACKED_BYTES", zipped(a=text())),
        ("MAX_UNPACKED_BYTES", gzip.compress(text().encode(), mtime=0)),
        ("MAX_ROWS", text().encode()),
        ("MAX_CELLS", text().encode()),
    ],
    ids=["file", "zip", "gzip", "rows", "cells"],
)
def test_past_a_limit_the_message_says_what_to_reduce(tmp_path, monkeypatch, limit, content):
    monkeypatch.setattr(limits, limit, 1)
    (tmp_path / "big").write_bytes(content)
    with pytest.raises(InputError, match=r"big: .* more than the limit of 1\. Keep only"):
        read_table(tmp_path / "big", columns=["name"])


def test_a_stray_cell_in_the_far_corner_of_a_sheet_is_refused_before_reading():
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1048576"] = "name", 1
    book.save(content)
    with pytest.raises(InputError, match="17,179,869,184 cells of a sheet"):
        table_of(content.getvalue())


@given(st.sampled_from(["separator ','", "utf-16", "zip", "gzip", "parquet"]), st.data())
@settings(max_examples=60)
def test_a_damaged_file_gives_a_table_or_a_message(form, data):
    content = FORMS[form]()
    content = bytearray(content.encode() if isinstance(content, str) else content)
    at = data.draw(st.integers(0, len(content)))
    content[at : at + data.draw(st.integers(0, 9))] = data.draw(st.binary(max_size=4))
    try:
        outcome = table_of(bytes(content)).numbers("Prévision J-1")
    except InputError as error:
        outcome = str(error)
    assert (
        outcome.startswith("data.xls: ")
        if isinstance(outcome, str)
        else not np.isinf(outcome).any()
    )


def test_a_csv_file_is_read_without_loading_pandas(cases):
    script = (
        "import sys; from rld_opt.files.table import read_table;"
        "read_table(sys.argv[1], columns=['node']); print('pandas' in sys.modules)"
    )
    command = [sys.executable, "-c", script, cases / "small_tree.csv"]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "False\n"


@pytest.mark.parametrize(
    "content",
    [
        "a;b\n1,5;2,5\n3,5;4,5\n",
        "b\n2,5\n4,5\n",
        "Title\nt;b\nx;2,5\ny;4,5\n",
        ",b\n0,2.5\n1,4.5\n",
    ],
)
def test_a_header_of_unknown_names_is_not_confused_with_a_wider_row_of_data(content):
    assert table_of(content, columns=[]).numbers("b").tolist() == [2.5, 4.5]


def test_a_first_column_without_a_name_is_the_index_unless_it_is_empty():
    saved = pd.DataFrame({"b": [1, 2]}, index=["x", "y"]).to_csv()
    assert table_of(saved + saved, columns=["index", "b"]).text("index").tolist() == [*"xyxy"]
    assert table_of(",a,b\n,1,2\n", columns=[]).columns == ("a", "b")


def test_rows_without_a_number_are_left_out_and_counted():
    table = table_of("a,b\nMW,MW\n1,\n,2\nEnd\n", columns=["a"]).with_numbers(["a", "b"])
    assert table.row_numbers.tolist() == [3, 4]
    assert table.notes[-1].startswith("2 rows left out")

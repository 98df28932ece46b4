"""Several tables in one file, headers of several rows, and what else a workbook or zip holds."""

import bz2
import io
import lzma

import numpy as np
import openpyxl
import pandas as pd
import pytest

from rld_opt.errors import InputError
from tests.files.test_table import table_of, workbook, zipped

FIRST = "t,a,b\n1,10,20\n2,11,21\n"


def column(content, name="a", columns=("t", "a", "b"), **options):
    return table_of(content, columns, others=False, **options).numbers(name).tolist()


@pytest.mark.parametrize(
    "second",
    [
        "b,t,a\n22,3,12\n",
        "T,New,A,B\n3,0,12,22\n",
        "\nFebruary\n\nt,b,a\n3,22,12\n",
        "t,x,y\n1,5,5\n2,5,5\nt,a,b\n3,12,22\n",
        "\nSolar\nwhen,sun,cloud\n1,5,5\n\nt,a,b\n3,12,22\n",
        "3,12,22\n\nday,peak,low,mean\n1,5,5,5\n",
        "3,12,22\nwhen,sun,cloud\n4,5,5\n",
        "3,12,22\nt,a,5 min\n4,5,5\n",
        "3,12,22\n\nt,a (5 min)\n1,5\n",
        "\nSecond day\n\n3,12,22\n",
    ],
)
@pytest.mark.parametrize("form", ["text", "workbook"])
def test_each_header_governs_the_rows_below_it(second, form):
    content = FIRST + second
    if form == "workbook":
        rows = [line.split(",") for line in content.splitlines()]
        content = workbook(a=[[int(one) if one.isdigit() else one for one in row] for row in rows])
    found = column(content)
    assert [value for value in found if not np.isnan(value)] == [10, 11, 12]


@pytest.mark.parametrize("length", [2, 647, 648, 649, 650])
def test_aemo_tables_follow_one_another_at_any_depth(length):
    lines = ["C,NEMP.WORLD,DISPATCHIS", "I,DISPATCH,PRICE,5,SETTLEMENTDATE,REGIONID,RRP"]
    lines += ["D,DISPATCH,PRICE,5,2024/01/15 00:05:00,NSW1,80"] * length
    lines += ["I,DISPATCH,REGIONSUM,9,SETTLEMENTDATE,RUNNO,REGIONID,TOTALDEMAND"]
    lines += ["D,DISPATCH,REGIONSUM,9,2024/01/15 00:05:00,1,NSW1,7000"] * 2
    content = "\n".join(lines)
    table = table_of(content, ["SETTLEMENTDATE", "RRP"], others=False)
    assert table.numbers("RRP").tolist() == [80] * length
    assert table.notes == ("3 rows left out: another table, which lacks the columns",)
    table = table_of(content, ["SETTLEMENTDATE", "TOTALDEMAND"], others=False)
    assert table.numbers("TOTALDEMAND").tolist() == [7000] * 2
    assert table.row_numbers.tolist() == [length + 4, length + 5]


def test_a_second_header_row_that_repeats_a_name_begins_no_other_table():
    content = "H,Date,Hour Ending,Load\nH,Date,HE,Number\nD,01/15/2024,01,900\n"
    assert table_of(content, ["Date", "Load"]).text("Load").tolist() == ["Number", "900"]


@pytest.mark.parametrize(
    "header",
    [
        "time,Solar,,Wind,\n,Forecast,Actual,Forecast,Actual",
        ",Solar,,Wind,\ntime,Forecast,Actual,Forecast,Actual",
        "Report\n\ntime,Solar,Solar,Wind,Wind\nCET,Forecast,Actual,Forecast,Actual",
        "type,Solar,Solar,Wind,Wind\nkind,Forecast,Actual,Forecast,Actual\ntime,,,,",
    ],
)
def test_names_in_several_rows_are_joined_also_where_the_header_comes_again(header):
    content = f"{header}\n1,2,3,4,5\n{header}\n6,7,8,9,10\n"
    table = table_of(content, ["time", "Wind Actual"], others=False).with_numbers(["time"])
    assert table.numbers("Wind Actual").tolist() == [5, 10]


def test_a_frame_with_two_levels_of_names_reads_as_its_csv_does():
    names = pd.MultiIndex.from_product([["Solar", "Wind"], ["Forecast", "Actual"]])
    content = pd.DataFrame([[1, 2, 3, 4]], columns=names).to_csv()
    assert column(content, "Wind Forecast", ["index", "Wind Forecast"]) == [3]
    with pytest.raises(InputError, match="give both parts"):
        column(content, "Actual", ["Actual"])


def book_with(change):
    book = openpyxl.load_workbook(io.BytesIO(workbook(data=[["a"], [1]], other=[["a"], [2]])))
    change(book["other"])
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_if_no_other_will_do_and_is_named(state):
    content = book_with(lambda sheet: setattr(sheet, "sheet_state", state))
    table = table_of(content, ["a"])
    assert table.numbers("a").tolist() == [1]
    assert "not read, as it is hidden: other" in table.notes
    table = table_of(content, ["a"], sheet="other")
    assert table.numbers("a").tolist() == [2]
    assert "read, though it is hidden: other" in table.notes


@pytest.mark.parametrize(
    ("place", "value", "spelling"),
    [("A1", 1e15, "[h]:mm"), ("A1", 2958465.9999999, "yyyy-mm-dd hh:mm"), ("XFD1048576", 1, "0")],
)
def test_an_odd_cell_on_another_sheet_does_not_stop_the_read(place, value, spelling):
    def change(sheet):
        sheet[place] = value
        sheet[place].number_format = spelling

    table = table_of(book_with(change), ["a"])
    assert table.numbers("a").tolist() == [1]
    assert "other" in str(table.notes)


@pytest.mark.parametrize("stray", ["Thumbs.db", "x/~$data.xlsx", "Read me.doc", "a.json", "a.xml"])
def test_a_stray_file_in_a_zip_does_not_stop_the_read(stray):
    content = {"n": b'{"a": ', "l": b"<?xml "}.get(stray[-1], b"\xd0\xcf\x11\xe0" + bytes(600))
    assert column(zipped(**{stray: content, "data.csv": FIRST})) == [10, 11]


def test_a_damaged_workbook_in_a_zip_is_named():
    with pytest.raises(InputError, match=r"feb.xlsx: .* damaged"):
        column(zipped(**{"jan.csv": FIRST, "feb.xlsx": workbook(a=[["t"]])[:99]}))


@pytest.mark.parametrize("pack", [bz2.compress, lzma.compress])
def test_other_compressed_files(pack):
    assert column(pack(FIRST.encode())) == [10, 11]


@pytest.mark.parametrize(("name", "encoding"), [("Łódź", "cp1250"), ("東京", "cp932")])
def test_text_that_a_cell_should_hold_shows_the_encoding(name, encoding):
    table = table_of(f"area,a\n{name},1\n".encode(encoding), ["area"], mentions=[name])
    assert table.text("area").tolist() == [name]

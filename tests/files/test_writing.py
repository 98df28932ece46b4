import csv
import re
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from rld_opt.errors import InputError
from rld_opt.files.table import read_table
from rld_opt.files.writing import replacing, write_csv, write_table, write_whole


def test_a_failure_halfway_leaves_the_old_file_and_nothing_else(tmp_path):
    def fill_the_disk():
        with replacing(path) as draft:
            draft.write_text("half")
            raise OSError(28, "No space left on device")

    write_whole(path := tmp_path / "out.txt", "old")
    with pytest.raises(InputError, match=r"out.txt: cannot be written \(No space"):
        fill_the_disk()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out.txt", "old")]


@pytest.mark.parametrize("alias", ["in.csv", "sub/../in.csv", "soft", "hard"])
def test_an_input_is_never_written_over_under_any_name(tmp_path, alias):
    (tmp_path / "sub").mkdir()
    write_whole(source := tmp_path / "in.csv", "data")
    (tmp_path / "soft").symlink_to(source)
    (tmp_path / "hard").hardlink_to(source)
    with pytest.raises(InputError, match="is an input"):
        write_whole(tmp_path / alias, "lost", inputs=[source])
    assert source.read_text() == "data"


def test_a_replaced_file_keeps_its_rights_and_the_links_to_it(tmp_path):
    write_whole(path := tmp_path / "private", "old")
    path.chmod(0o600)
    (tmp_path / "link").symlink_to(path)
    write_whole(tmp_path / "link", b"new")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o600)


@pytest.mark.parametrize(("name", "message"), [("none/out.csv", "no folder"), ("", "is a folder")])
def test_a_place_that_cannot_take_a_file_is_refused(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        write_whole(tmp_path / name, "text")


def test_names_that_look_like_formulas_stay_text_and_read_back(tmp_path):
    names = ["=1+1", "+a", "-1", "@b", "'=c", "'d", "e"]
    frame = pd.DataFrame({"=name": names, "MW": -1.5, "mixed": [-2, *names[1:]]})
    write_csv(frame, path := tmp_path / "out.csv")
    assert path.read_text().splitlines()[:3] == ["'=name,MW,mixed", "'=1+1,-1.5,-2", "'+a,-1.5,'+a"]
    table = read_table(path, columns=["=name"])
    assert table.text("=name").tolist() == names
    assert set(table.numbers("MW")) == {-1.5}


@pytest.mark.parametrize("control", ["\r", "\n", "\r\n", "\t", "\x0b", "\x01", "\x85", ";"])
def test_a_control_character_cannot_start_a_formula(tmp_path, control):
    names = [f"a{control}=1+1", f"{control}@b", f"c{control}{control}-2"]
    write_csv(pd.DataFrame({"name": names, names[0]: 1}), path := tmp_path / "out.csv")
    with path.open(newline="", encoding="utf-8") as file:
        assert [row[1] for row in csv.reader(file)][1:] == ["1"] * 3
    pieces = re.split(r'[\x00-\x1f\x85,;"]', path.read_bytes().decode())
    assert not [piece for piece in pieces if piece.startswith(tuple("=+-@"))]
    found = read_table(path, columns=["name"]).text("name").tolist()
    assert found == [re.sub(r"\r\n?", "\n", name) for name in names]


def test_a_workbook_keeps_names_as_text_and_numbers_as_numbers(tmp_path):
    times = pd.date_range("2024-01-15", periods=3, freq="h", tz="UTC", name="time")
    columns = {"=name": ["=1+1", "007", "#N/A\x01"], "MW": [-1.5, np.nan, np.inf], "n": [1, 2, 3]}
    write_table(pd.DataFrame(columns, index=times), path := tmp_path / "out.XLSX")
    with path.open("rb") as file:
        sheet = openpyxl.load_workbook(file).active
    assert list(sheet.values) == [
        ("time", "=name", "MW", "n"),
        ("2024-01-15 00:00:00+00:00", "=1+1", -1.5, 1),
        ("2024-01-15 01:00:00+00:00", "007", None, 2),
        ("2024-01-15 02:00:00+00:00", "#N/A ", "inf", 3),
    ]
    assert {cell.data_type for cell in sheet["B"]} == {"s"}


def test_a_table_without_an_ending_is_csv_and_an_unknown_ending_is_refused(tmp_path):
    frame = pd.DataFrame({"a": [1]})
    write_table(frame, tmp_path / "plain")
    assert (tmp_path / "plain").read_text() == "a\n1\n"
    with pytest.raises(InputError, match=r'".xls" is unknown. Use .csv .* .xlsx'):
        write_table(frame, tmp_path / "out.xls")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no /dev/fd")
def test_standard_output_is_added_to_a_log_in_its_turn(tmp_path):
    # A link like /dev/stdout, so that a fault cannot replace the real one.
    (tmp_path / "stdout").symlink_to("/dev/fd/1")
    script = (
        "import sys; from rld_opt.files.writing import write_whole; print('before');"
        "write_whole(sys.argv[1], 'one '); write_whole('/dev/fd/1', 'two '); print('after')"
    )
    (log := tmp_path / "log").write_text("old\n")
    with log.open("a") as file:
        subprocess.run([sys.executable, "-c", script, tmp_path / "stdout"], stdout=file, check=True)
    assert log.read_text().split() == ["old", "before", "one", "two", "after"]


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx"])
def test_a_table_that_does_not_fit_on_the_disk_leaves_the_old_file(tmp_path, name):
    pytest.importorskip("resource")
    script = (
        "import resource, sys; from rld_opt.cli import main; sys.dont_write_bytecode = True;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (50, 50)); sys.exit(main())"
    )
    (path := tmp_path / name).write_text("old")
    command = [sys.executable, "-c", script, "solve", "three_markets", "--out", path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, path.read_text(), list(tmp_path.iterdir())) == (2, "old", [path])
    assert "cannot be written" in done.stderr
    assert "Traceback" not in done.stderr

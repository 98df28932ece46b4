import pandas as pd
import pytest

from rld_opt.errors import InputError
from rld_opt.files.table import read_table
from rld_opt.files.writing import replacing, write_csv, write_whole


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

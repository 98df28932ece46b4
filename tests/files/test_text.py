import pytest

from rld_opt.errors import InputError
from rld_opt.files.text import read_text
from rld_opt.model.file import load

TEXT = 'name = "Liège\u00a0€"\nblock = "1h"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_text_is_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


def test_a_model_pasted_from_a_page_and_saved_on_windows_loads(tmp_path, cases):
    text = (cases / "three_markets.toml").read_text().replace(" = ", "\u00a0= ")
    (tmp_path / "m.toml").write_text(f"```toml\n{text}```\n", "utf-16", newline="\r\n")
    assert load(tmp_path / "m.toml") == load(cases / "three_markets.toml")


def test_what_cannot_be_read_says_why(tmp_path):
    (tmp_path / "model.toml").write_bytes(bytes(range(128)))
    with pytest.raises(InputError, match=r'no such file. Did you mean "model.toml"'):
        read_text(tmp_path / "modle.toml")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    with pytest.raises(InputError, match="not a text file"):
        read_text(tmp_path / "model.toml")


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("需要予測", "cp932"),
        ("表", "cp932"),
        ("전력수요", "cp949"),
        ("负荷预测", "gbk"),
        ("負載功率", "cp950"),
        ("Прогноз", "cp1251"),
        ("l\u2019élément “Größe”", "cp1252"),
    ],
)
def test_text_in_an_old_encoding_is_recognised(tmp_path, name, encoding):
    (tmp_path / "a").write_bytes(f'name = "{name}"'.encode(encoding))
    assert read_text(tmp_path / "a") == f'name = "{name}"'

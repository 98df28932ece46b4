import pytest
from scipy import stats

import rld_opt as rld
from tests.builders import fan, row_of_markets


def test_every_reference_model_reads_back_equal(cases, tmp_path):
    for path in cases.glob("*.toml"):
        model = rld.load(path)
        model.save(tmp_path / path.name)
        assert rld.load(tmp_path / path.name) == model


def test_a_model_made_in_python_reads_back_equal(tmp_path):
    laws = [rld.Sum(stats.t(3, 1, 40), stats.poisson(2), [0, 5.5]), stats.laplace(scale=9)]
    model = row_of_markets(
        [{"steps": [[10, 50], [float("inf"), 60]]}, (70, {"price": 20, "limit": 5})],
        revisions=laws,
        name='A "quoted" name, Øresund',
        start="2024-03-31T00:00",
        timezone="Europe/Copenhagen",
        reliability={"max_crar": {"tail_probability": 0.1, "mw": 3}},
        settlement={"buy": 200},
    )
    model.save(tmp_path / "model.toml")
    assert rld.load(tmp_path / "model.toml") == model


def test_a_tree_is_saved_beside_its_model(tmp_path):
    model = row_of_markets([52], demand=fan([1 / 3, 2e-7, 5e8], [0.333333] * 3))
    model.save(tmp_path / "model.toml")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.toml", "model.tree.csv"]
    assert rld.load(tmp_path / "model.toml") == model


def test_a_python_function_cannot_be_saved_and_nothing_is_written(tmp_path):
    with pytest.raises(rld.InputError, match="cannot hold a Python function"):
        row_of_markets([lambda q: q**2], demand=fan([1, 2])).save(tmp_path / "model.toml")
    assert not list(tmp_path.iterdir())


def test_paths_start_at_the_model_or_at_the_data_folder(cases, tmp_path):
    (tmp_path / "model.toml").write_text((cases / "small_tree.toml").read_text())
    assert rld.load(tmp_path / "model.toml", data=cases) == rld.load(cases / "small_tree.toml")
    with pytest.raises(rld.InputError, match=r"small_tree\.csv"):
        rld.load(tmp_path / "model.toml")


def test_a_bundled_model_is_found_by_name(cases):
    assert rld.load("three_markets") == rld.load(cases / "three_markets.toml")
    with pytest.raises(rld.InputError, match='Did you mean "three_markets"'):
        rld.load("three-markets")

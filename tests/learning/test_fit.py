import json

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from rld_opt.errors import InputError
from rld_opt.history.record import read_record
from rld_opt.learning.fit import fit
from rld_opt.model.file import load
from tests.history.samples import model_of


def with_revisions(first, second):
    early = np.full(len(first), 1000.0)
    frame = pd.DataFrame(
        {"early": early, "late": early + first, "actual": early + first + second},
        index=pd.date_range("2022-01-01", periods=len(first), freq="h", tz="UTC"),
    )
    entry = {"file": frame, "actual": "actual", "forecasts": ["early", "late"]}
    return model_of(entry, leads=("5h", "1h"))


@pytest.mark.parametrize("name", ["elexon", "elia_load", "elia_wind", "energinet"])
def test_operators_own_files_give_the_reference_errors(cases, data, name):
    expected = json.loads((cases / f"file_{name}.json").read_text())
    found = fit(load(cases / f"file_{name}.toml", data=data)).to_dict()
    assert found["periods"] == expected["periods"]
    for market, reference in zip(found["markets"], expected["markets"], strict=True):
        assert {key: market[key] for key in reference} == pytest.approx(reference, abs=1e-3)


def test_the_statistics_are_those_of_the_complete_periods():
    first, second = np.random.default_rng(1).laplace([[5], [-20]], [[40], [15]], (2, 500))
    result = fit(with_revisions(np.append(first, np.nan), np.append(second, 0)))
    errors = np.array([first + second, second])
    assert (result.periods, result.skipped_periods) == (500, 1)
    assert result.bias == pytest.approx(stats.tmean(errors, axis=1))
    assert result.error_std == pytest.approx(stats.tstd(errors, axis=1))
    assert result.excess_kurtosis == pytest.approx(stats.kurtosis(errors, axis=1))
    assert result.tails[1] == pytest.approx(stats.scoreatpercentile(second, [1, 5, 95, 99]))
    assert result.correlation[0, 1] == pytest.approx(stats.pearsonr(first, second).statistic)
    assert result.warnings == []
    assert result.to_frame()["forecast_1h"].iloc[0] == 1000 + first[0]


def test_revisions_are_the_samples_of_the_chosen_periods_with_their_bias():
    record = read_record(with_revisions([10, 20, np.nan, 40], [1, 2, 3, 4]))
    revisions = record.revisions(record.complete & np.array([True, True, True, False]))
    assert revisions.tolist() == [[10, 20], [1, 2]]


def test_a_forecast_that_overreacts_draws_a_warning():
    first, noise = np.random.default_rng(2).normal(0, 30, (2, 500))
    result = fit(with_revisions(first, noise - first))
    assert 'after "5h" and "1h" are not independent (correlation -0.7' in result.warnings[0]
    assert "Warning: The revisions" in repr(result)


def test_chance_correlation_between_slow_errors_draws_none():
    shocks = np.random.default_rng(5).normal(0, 5, (2, 400))
    result = fit(with_revisions(*signal.lfilter([1], [1, -0.98], shocks)))
    assert abs(result.correlation[0, 1]) > 0.2
    assert result.warnings == []


def test_a_revision_that_never_varies_has_no_correlation():
    result = fit(with_revisions([0, 0, 0], [1, 2, 4]))
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["correlation"][0] == [None] * 2
    assert "3 periods of 1h" in repr(result)


def test_a_saved_fit_needs_no_history(tmp_path):
    fit(with_revisions([12.3, -4.1, 0.2], [1, 2, 4])).to_model().save(tmp_path / "fitted.toml")
    model = load(tmp_path / "fitted.toml")
    assert (model.history, model.missing, model.demand.forecast) == ((), None, 1000)
    assert [law.values.tolist() for law in model.demand.revisions] == [[-4.1, 0.2, 12.3], [1, 2, 4]]


def test_one_period_is_too_few():
    with pytest.raises(InputError, match="at least two"):
        fit(with_revisions([1], [2]))

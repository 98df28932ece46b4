from dataclasses import replace

import rld_opt as rld
from validation import reserves, studies
from validation.common import Run


def test_the_studies_match_models_written_by_hand(tmp_path):
    assert studies.main(["--quick", "--data", str(tmp_path)]) == 0


def test_each_study_fails_on_a_model_with_another_penalty():
    model = rld.load("three_markets").replace(penalty=rld.Penalty(shortfall=1001))
    for check in (studies.check_sweep, studies.check_worth, studies.check_closing_times):
        check(run := Run(quick=True), model)
        assert run.failed


def test_the_belgian_needs_match_the_files_quantiles_and_larger_ones_do_not(data):
    model = rld.load("belgium_nested", data=data)
    result = rld.reserves(model, 0.33, percentiles=reserves.PERCENTILES, paths=4)
    traces = [reserves.Scaled.read(data / reserves.FILE, 0.33)]
    reserves.check_needs(right := Run(quick=True), result, traces)
    reserves.check_needs(wrong := Run(quick=True), replace(result, up=1.1 * result.up), traces)
    assert not right.failed
    assert wrong.failed

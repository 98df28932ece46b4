from validation import backtests


def test_without_the_data_the_simulation_is_checked_and_the_rest_is_skipped(tmp_path, capsys):
    assert backtests.main(["--quick", "--data", str(tmp_path / "absent")]) == 0
    said = capsys.readouterr().out
    assert "lacks elia/net_demand_2022.csv" in said
    assert "1 claims held" in said

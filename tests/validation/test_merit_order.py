import pandas as pd

from validation import merit_order


def test_a_unit_offers_the_convex_envelope_of_its_cost():
    # 40 MW at 25, 30 MW at 11 and 30 MW at 31. The first two pool to 1,330 / 70 = 19.
    unit = {
        "PMax MW": 100,
        "Fuel Price $/MMBTU": 2,
        "VOM": 1,
        "Output_pct_0": 0.4,
        "Output_pct_1": 0.7,
        "Output_pct_2": 1.0,
        "Output_pct_3": None,
        "HR_avg_0": 12_000,
        "HR_incr_1": 5_000,
        "HR_incr_2": 15_000,
    }
    assert merit_order.merit_order(pd.DataFrame([unit, unit])) == [(140, 19), (60, 31)]


def test_the_bundled_merit_orders_are_those_of_the_data(data, capsys):
    assert merit_order.main(["--data", str(data)]) == 0
    assert "4 claims held" in capsys.readouterr().out


def test_a_changed_step_fails_and_is_written_back(data, tmp_path):
    right, model = merit_order.MODEL.read_text(), tmp_path / "model.toml"
    model.write_text(right.replace("[400, 8.02]", "[400, 8.03]"))
    arguments = ["--data", str(data), "--model", str(model)]
    assert merit_order.main(arguments) == 1
    assert merit_order.main([*arguments, "--write"]) == 0
    assert model.read_text() == right


def test_without_the_data_the_check_says_what_it_lacks(tmp_path, capsys):
    assert merit_order.main(["--data", str(tmp_path)]) == 0
    assert "lacks rts_gmlc/gen.csv" in capsys.readouterr().out

from pytest import approx

import rld_opt as rld
from validation import battery, linked_periods


def test_the_dynamic_program_finds_a_spread_worked_by_hand():
    # A day's two cycles each draw 500 MWh at 10 and give 400 in place of purchases at 100.
    market = rld.Market("only", lead="1h", buy=[10, 100, 10, 100])
    store = rld.Storage(energy=1000, power=500, efficiency=0.8)
    model = rld.Model(
        markets=[market], demand=rld.Forecast([900] * 4, revisions=[0]), storage=store
    )
    assert battery.arbitrage(model, days=3) == approx(3 * 2 * (400 * 100 - 500 * 10))


def test_the_valuation_holds_on_three_training_days(data):
    assert battery.main(["--quick", "--data", str(data)]) == 0


def test_a_store_saves_less_where_errors_last():
    assert linked_periods.main(["--quick"]) == 0

import pytest
from pytest import approx

import rld_opt as rld

PEAK = rld.Model(
    markets=[rld.Market("spot", lead="1h", buy=[10, 90])],
    demand=rld.Forecast([0, 100], error_std=[0]),
    penalty=rld.Penalty(shortfall=500, surplus=40),
)
GOOD = rld.Storage(name="good", energy=40, efficiency=0.8)
POOR = rld.Storage(name="poor", energy=100, efficiency=0.5)


def test_two_stores_worked_by_hand():
    # A MWh costs 12.5 through the good store and 20 through the poor one, so the good one fills.
    solution = rld.solve(PEAK.replace(storage=[GOOD, POOR]))
    assert solution.expected_cost == approx(40 * 12.5 + 60 * 20)
    rows = solution.to_frame()
    assert rows["charge_good"].tolist() == approx([50, 0])
    assert rows["stored_poor"].tolist() == approx([60, 0])
    assert rows["discharge_poor"].tolist() == approx([0, 60])


def test_a_store_that_is_split_into_two_halves_gives_the_same_cost():
    model = rld.load("battery")
    half = model.storage.replace(energy=model.storage.energy / 2, power=model.storage.power / 2)
    halves = model.replace(storage=[half.replace(name="a"), half.replace(name="b")])
    assert rld.solve(halves).expected_cost == approx(rld.solve(model).expected_cost, rel=1e-9)


def test_the_ramp_limit_reaches_back_to_the_initial_supply():
    solution = rld.solve(PEAK.replace(ramp=rld.Ramp(limit=30, initial=10)))
    assert solution.first_trade.tolist() == approx([40, 70])


def test_several_stores_survive_saving(tmp_path):
    model = PEAK.replace(storage=[GOOD, POOR])
    model.save(tmp_path / "model.toml")
    assert rld.load(tmp_path / "model.toml").stores == (GOOD, POOR)


@pytest.mark.parametrize(
    ("other", "message"),
    [("good", "storage.good: two stores have this name"), ("", "storage.2.name: each of several")],
)
def test_stores_that_cannot_be_told_apart_are_refused(other, message):
    with pytest.raises(rld.InputError, match=message):
        PEAK.replace(storage=[GOOD, POOR.replace(name=other)])

import math
from datetime import timedelta

import pytest

import rld_opt as rld
from rld_opt.sweeps.keys import with_values

MODEL = rld.Model(
    markets=[
        rld.Market("d.a", closes="D-1 12:00", buy={"price": [50, 51], "limit": 900}),
        rld.Market("d.a.buy", lead="1h", buy={"steps": [[100, 60], [200, 90]]}),
    ],
    demand=rld.Forecast([1000, 1100], error_std=[170, 60]),
)


@pytest.mark.parametrize(
    ("key", "value", "read", "expected"),
    [
        ("penalty.shortfall", 9, lambda m: m.penalty, rld.Penalty(shortfall=9)),
        ("market.d.a.buy", 9, lambda m: m.markets[0].buy, rld.Offer(9, limit=900)),
        ("market.d.a.buy.2", 9, lambda m: m.markets[0].buy.price, (50, 9)),
        ("market.d.a.buy.limit", 9, lambda m: m.markets[0].buy, rld.Offer([50, 51], limit=9)),
        ("market.d.a.sell", 9, lambda m: m.markets[0].sell, rld.Offer(9)),
        ("market.d.a.buy.buy", 9, lambda m: m.markets[1].buy, rld.Offer(9)),
        ("market.d.a.buy.buy.steps.1.mw", 9, lambda m: m.markets[1].buy.steps[0], (9, 60)),
        ("market.d.a.lead", "9h", lambda m: m.markets[0].lead, timedelta(hours=9)),
        ("demand.forecast", 9, lambda m: m.demand.forecast, (9, 9)),
        ("demand.forecast.1", 9, lambda m: m.demand.forecast, (9, 1100)),
        ("demand.error_std.d.a.buy", 9, lambda m: m.demand.error_std, (170, 9)),
        ("reliability.max_lolp", 0.1, lambda m: m.reliability.max_lolp, 0.1),
        ("storage.energy", 9, lambda m: m.storage, rld.Storage(energy=9)),
        ("demand.correlation", 0.5, lambda m: m.demand.correlation, 0.5),
        ("learn.guard", "false", lambda m: m.learn.guard, False),
        ("learn.window", "30d", lambda m: m.learn.window, timedelta(days=30)),
        ("settlement.buy", 9, lambda m: m.settlement, rld.Settlement(buy=9)),
    ],
)
def test_a_dotted_key_sets_its_number(key, value, read, expected):
    assert read(with_values(MODEL, {key: value})) == expected


def test_keys_that_are_valid_only_together_are_set_together():
    values = {"risk_aversion.weight": 0.5, "risk_aversion.tail_probability": 0.1}
    assert with_values(MODEL, values).risk_aversion.weight == 0.5


def test_a_distributions_parameters_are_numbers_too():
    revisions = [{"distribution": "uniform", "scale": 4}, {"values": [-1, 3]}]
    model = MODEL.replace(demand=rld.Forecast([1000, 1100], revisions=revisions))
    changed = with_values(model, {"demand.revisions.d.a.scale": 6, "demand.revisions.2.times": 2})
    assert [law.bounds for law in changed.demand.revisions] == [(0, 6), (-2, 6)]


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("penalty.shortfal", 'Did you mean "penalty.shortfall"'),
        ("penalty", 'Choose from "penalty.shortfall", "penalty.surplus"'),
        ("demand.forecast.3", "Count from 1 to 2"),
    ],
)
def test_a_wrong_key_says_what_would_fit(key, message):
    with pytest.raises(rld.InputError, match=message):
        with_values(MODEL, {key: 1})


def test_one_of_several_stores_goes_by_its_name_or_its_number():
    model = MODEL.replace(storage=[{"name": "a", "energy": 1}, {"name": "b", "energy": 2}])
    changed = with_values(model, {"storage.b.energy": 9, "storage.1.power": 4})
    assert [(one.energy, one.power) for one in changed.stores] == [(1, 4), (9, math.inf)]
    with pytest.raises(rld.InputError, match=r'"storage\.a\.power", "storage\.b\.power"'):
        with_values(model, {"storage.power": 9})
    alone = model.replace(storage=model.stores[:1])
    assert with_values(alone, {"storage.energy": 9}) == with_values(alone, {"storage.a.energy": 9})

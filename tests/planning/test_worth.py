import math

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

import rld_opt as rld
from rld_opt.probability.by_block import ByBlock
from rld_opt.probability.distributions import normal
from tests.builders import row_of_markets
from tests.linked_models import history, trading


def cost(model, **demand):
    return rld.solve(model.replace(demand=rld.Forecast(1000, **demand))).expected_cost


def test_one_market_follows_the_newsvendor_formula():
    model = rld.Model(
        markets=[rld.Market("only", lead="24h", block="2h", buy=52)],
        demand=rld.Forecast(1000, error_std=170),
        penalty=rld.Penalty(shortfall=1000),
    )
    hedge = 2 * 1000 * 170 * norm.pdf(norm.isf(52 / 1000))
    worth = rld.worth(model)
    assert worth.cost_of_uncertainty_per_mwh == approx(hedge / 2000, rel=1e-5)
    assert worth.markets[0].forecast_value == approx(hedge / 10, rel=1e-5)
    assert worth.markets[0].value == approx(2 * (1000 - 52) * 1000 - hedge, rel=1e-5)
    found = worth.to_dict()
    assert (found["horizon_hours"], found["energy_mwh"]) == (2, 2000)
    assert found["markets"][0]["value_per_mwh"] == approx(1000 - 52 - hedge / 2000, rel=1e-5)
    assert found["markets"][0]["forecast_value_per_mwh"] == approx(hedge / 20_000, rel=1e-5)
    assert "over 2h" in worth.summary().headline


def test_errors_that_differ_by_block_keep_their_own_bias_and_shrink_alike():
    revision = ByBlock([normal(30, mean=100), normal(90, mean=-100)])
    model = row_of_markets([[52, 104]], forecast=[1000, 2000], revisions=[revision])
    hedge = 1000 * np.dot([30, 90], norm.pdf(norm.isf([0.052, 0.104])))
    worth = rld.worth(model)
    assert worth.certain_cost == approx(52 * 1100 + 104 * 1900)
    assert worth.markets[0].forecast_value == approx(hedge / 10, rel=1e-4)


def test_it_says_why_its_errors_differ_from_those_of_fit():
    # The second revision repeats the first, so the error is 2 x 10 MW, not sqrt(2) x 10 MW.
    step = np.tile([10, -10], 500)
    markets = [rld.Market("early", lead="4h", buy=40), rld.Market("late", lead="1h", buy=85)]
    model = trading(history(early=100 + 0 * step, late=100 + step, actual=100 + 2 * step), markets)
    note = next(note for note in rld.worth(model).notes if "rld fit" in note)
    assert '"early" is 14.14 MW here and 20.01 MW in rld fit' in note
    assert "independent" in note
    given = model.replace(demand=rld.Forecast(100, error_std=[9, 3]))
    assert "those of [demand]" in repr(rld.worth(given))


def test_less_error_at_one_lead_leaves_the_others_unless_a_later_one_would_be_larger(cases):
    model = rld.load(cases / "three_markets.toml")
    base = cost(model, error_std=[100, 95, 20])
    better = [[90, 90, 20], [100, 85.5, 20], [100, 95, 18]]
    expected = [base - cost(model, error_std=errors) for errors in better]
    stds = np.sqrt([100**2 - 95**2, 95**2 - 20**2, 20**2])
    as_revisions = [{"distribution": "norm", "scale": std} for std in stds]
    for demand in ({"error_std": [100, 95, 20]}, {"revisions": as_revisions}):
        worth = rld.worth(model.replace(demand=rld.Forecast(1000, **demand)))
        assert [one.forecast_value for one in worth.markets] == approx(expected, rel=1e-6)
        assert [one.error_std for one in worth.markets] == approx([100, 95, 20])


TWO = rld.Model(
    markets=[rld.Market("early", lead="24h", buy=50), rld.Market("late", lead="1h", buy=60)],
    demand=rld.Forecast(1000, revisions=[{"values": [-20, 40]}, {"values": [-50, 50]}]),
    penalty=rld.Penalty(shortfall=500),
)
AS_TREE = rld.Tree(
    parent=[-1, 0, 0, 1, 1, 2, 2],
    probability=[1] + [0.5] * 6,
    demand=[np.nan] * 3 + [930, 1030, 990, 1090],
)


@pytest.mark.parametrize("model", [TWO, TWO.replace(demand=AS_TREE)])
def test_a_bias_is_no_uncertainty_and_a_tree_gives_what_its_revisions_do(model):
    worth = rld.worth(model, less_error=0.2)
    base = 50 * 1030 + 60 * 60 / 2
    sooner = math.sqrt(30**2 + 50**2 - 40**2)
    assert worth.certain_cost == approx(50 * 1010)
    assert worth.cost_of_uncertainty_per_mwh == approx((base - 50 * 1010) / 1010)
    assert worth.markets[1].value == approx(50 * 1090 - base)
    assert worth.markets[1].forecast_value == approx(base - 50 * (1050 - sooner) - 60 * sooner)


def test_a_skewed_law_keeps_its_mean_when_it_shrinks():
    def one_market(scale):
        law = {"distribution": "expon", "loc": -scale + 7, "scale": scale}
        return TWO.replace(markets=TWO.markets[:1], demand=rld.Forecast(1000, revisions=[law]))

    saving = 50 * (100 - 90) * math.log(500 / 50)
    assert rld.worth(one_market(100)).markets[0].forecast_value == approx(saving, rel=1e-4)


def test_a_market_that_the_limits_need_is_marked_so():
    late = rld.Market("late", lead="1h", buy={"price": 60, "limit": 10})
    model = TWO.replace(markets=[TWO.markets[0], late], reliability=rld.Reliability(max_lolp=0))
    worth = rld.worth(model)
    assert worth.markets[0].value == math.inf
    assert worth.to_dict()["markets"][0]["value"] is None
    assert "needed" in repr(worth)


def test_branches_by_market_follow_the_merged_revisions():
    assert rld.worth(TWO, branches=[2, 2]).markets[1].value == approx(50 * 1090 - 53_300)


def test_on_a_timed_tree_each_block_has_the_error_left_at_its_own_close():
    def timed(first, second):
        """The first revision becomes known between the closes of the two hours."""
        signs = [(-1, -1), (-1, 1), (1, -1), (1, 1)]
        leaves = 1000 + np.array(signs) @ np.transpose([first, second])
        demand = np.vstack([np.full((3, 2), np.nan), leaves])
        tree = AS_TREE.replace(demand=demand, known_at=["-24h", "-23.5h", "2h"])
        return TWO.replace(markets=TWO.markets[:1], demand=tree)

    (market,) = rld.worth(timed((30, 40), (30, 40)), less_error=0.25).markets
    sharper = timed((22.5, 30), (40, 30))
    saving = rld.solve(timed((30, 40), (30, 40))).expected_cost - rld.solve(sharper).expected_cost
    assert market.error_std == approx(math.sqrt((50**2 + 40**2) / 2))
    assert market.forecast_value == approx(saving)
    assert saving == approx(50 * (17.5 + 10))


def test_a_better_forecast_is_not_said_to_cost_money_because_it_serves_more():
    outage = rld.Discrete([0, 400], [0.96, 0.04])
    model = row_of_markets([50], shortfall=0, revisions=[outage], reliability={"max_lolp": 0.05})
    found = rld.worth(model).to_dict()
    assert (found["expected_cost"], found["certain_cost"]) == approx((50 * 1000, 50 * 1016))
    assert (found["cost_of_uncertainty"], found["markets"][0]["forecast_value"]) == (None, None)
    assert any("reliability limit lets rare outcomes" in note for note in found["notes"])


def test_with_a_correlation_a_store_of_no_size_leaves_the_closed_forms_values():
    model = row_of_markets([50, 70], forecast=[100, 200], revisions=[[-30, 30], [-10, 10]])
    linked = model.replace(storage={"energy": 0}, demand=model.demand.replace(correlation=0))
    done = []
    for own, closed in zip(
        rld.worth(linked, progress=lambda *counts: done.append(counts)).markets,
        rld.worth(model).markets,
        strict=True,
    ):
        assert own.forecast_value == approx(closed.forecast_value, rel=1e-6)
        assert own.value == approx(closed.value, rel=1e-6)
    assert done == [(0, 2), (1, 2), (2, 2)]

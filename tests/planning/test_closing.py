import math
from datetime import timedelta
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import rld_opt as rld
from rld_opt.planning.subsets import cheapest_subset, is_exhaustive

CURVES = {
    "lead": [0.5, 2, 6, 12, 24],
    "error_std": [20, 50, 90, 130, 170],
    "buy": [68, 58, 54, 53, 52],
}


def by_hand(*leads):
    leads = [24, *leads]
    prices, errors = (np.interp(leads, CURVES["lead"], CURVES[key]) for key in ("buy", "error_std"))
    return rld.Model(
        markets=[
            rld.Market(str(lead), lead=f"{lead}h", buy=buy)
            for lead, buy in zip(leads, prices, strict=True)
        ],
        demand=rld.Forecast(1000, error_std=errors),
        penalty=rld.Penalty(shortfall=1000),
    )


def test_the_best_closing_times_are_those_of_brute_force():
    leads = [12, 4, 1, 0.5]
    result = rld.best_closing_times(by_hand(2), 2, curves=CURVES, leads=leads)
    for count, choice in enumerate(result.choices, 1):
        costs = {
            some: rld.solve(by_hand(*sorted([2, *some], reverse=True))).expected_cost
            for some in combinations(leads, count)
        }
        best = min(costs, key=costs.get)
        assert choice.leads == tuple(timedelta(hours=lead) for lead in best)
        assert choice.expected_cost == approx(costs[best], rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_the_local_search_finds_the_optimum_where_adding_one_at_a_time_does_not(seed):
    weights = np.random.default_rng(seed).uniform(0.2, 2, 31).cumsum()

    def cost(subset):
        return sum(np.diff([0, *weights[list(subset)], weights[-1]]) ** 2)

    subsets = [()]
    for _ in range(3):
        subsets.append(cheapest_subset(cost, 30, subsets[-1]))
    assert not is_exhaustive(30, 3)
    assert not set(subsets[1]) <= set(subsets[2])
    assert subsets[3] == min(combinations(range(30), 3), key=cost)


def test_a_file_and_a_frame_may_have_durations_and_blanks(tmp_path):
    (file := tmp_path / "curves.csv").write_text(
        "Lead;Error std;Buy\n24h;170;52\n30min;20;68\n2,5;;58,5\nTotal;190;178,5\n"
    )
    frame = pd.DataFrame(
        {
            "lead": pd.to_timedelta([24, 0.5, 2.5], "h"),
            "error_std": [170, 20, None],
            "buy": [52, 68, 58.5],
        }
    )
    for curves in (file, frame):
        result = rld.best_closing_times(by_hand(), curves=curves, leads=["150min"])
        assert result.error_std == approx([20 + 150 * 2 / 23.5])
        assert result.buy == approx([58.5])


def test_without_curves_the_models_own_markets_are_joined():
    result = rld.best_closing_times(by_hand(2), step="13h")
    assert [*result.hours, *result.error_std, *result.buy] == approx([13, 110, 55])
    assert math.isnan(result.sell[0])


def test_a_new_market_has_the_shape_of_the_prices_before_it():
    def cost(prices):
        first = rld.Market("first", lead="24h", buy=prices)
        demand = rld.Forecast([1000] * len(prices), error_std=170)
        model = by_hand().replace(markets=[first], demand=demand)
        curves = CURVES | {"buy": np.add(CURVES["buy"], np.mean(prices) - 52)}
        return rld.best_closing_times(model, curves=curves, leads=[2]).choices[0].expected_cost

    assert cost([30, 90]) == approx(cost([30]) + cost([90]), rel=1e-6)


def test_an_unused_column_and_an_unfair_lack_of_limits_are_pointed_out(tmp_path):
    (file := tmp_path / "curves.csv").write_text("lead,error_std,price\n24,170,52\n2,50,58\n")
    plain = by_hand(2)
    limited = plain.markets[1].replace(buy={"price": 58, "limit": 50})
    model = plain.replace(markets=[plain.markets[0], limited])
    unused, unfair = ('"price" in', "any volume at one price")
    assert unused in repr(rld.best_closing_times(plain, curves=file, leads=[6]))
    assert unfair in repr(rld.best_closing_times(model, leads=[6]))
    assert "Warning" not in repr(rld.best_closing_times(plain, leads=[6]))


def test_an_error_in_percent_is_not_read_as_megawatts(tmp_path):
    (file := tmp_path / "curves.csv").write_text("lead,error_std,buy\n24,17%,52\n2,5%,58\n")
    with pytest.raises(rld.InputError, match=r"row 2.*Give errors in MW"):
        rld.best_closing_times(by_hand(), curves=file)


def test_curves_that_allow_a_profit_without_limit_are_blamed():
    with pytest.raises(rld.UnboundedError, match=r'55 in "2h ahead".*Change the price curves'):
        rld.best_closing_times(by_hand(), curves=CURVES | {"sell": [55] * 5}, leads=[2])


def test_no_market_is_put_among_the_closes_of_a_daily_auction():
    auction = rld.Market("auction", closes="D-1 12:00", buy=52)
    result = rld.best_closing_times(by_hand().replace(markets=[auction]), curves=CURVES, step="4h")
    assert result.hours.tolist() == [4, 8]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": 0}, "at least 1"),
        ({"count": 21}, "Give 1 to 20"),
        ({"count": 2, "leads": [1]}, "there are 1"),
        ({"leads": [30]}, "at 30 h"),
        ({"step": "1s"}, "limit of 2,000"),
        ({"curves": None}, "there are 0"),
        ({"curves": CURVES | {"error_std": [20, 95, 90, 130, 170]}}, "grows from 90 MW"),
        ({"curves": CURVES | {"lead": [1, 1, 6, 12, 24]}}, "two values at a lead of 1 h"),
        ({"curves": CURVES | {"byu": [1] * 5}}, 'Did you mean "buy"'),
        ({"curves": CURVES | {"buy": [1]}}, "one entry for each lead"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(rld.InputError, match=message):
        rld.best_closing_times(by_hand(), **{"curves": CURVES} | options)


def test_the_saving_is_given_with_its_span_of_time_and_per_mwh():
    model = by_hand().replace(demand=rld.Forecast([1000, 500, 300], error_std=170))
    result = rld.best_closing_times(model, curves=CURVES, leads=[2])
    found = result.to_dict()
    assert (found["horizon_hours"], found["energy_mwh"]) == (3, 1800)
    assert found["choices"][0]["saving_per_mwh"] == approx(found["choices"][0]["saving"] / 1800)
    assert "over 3h" in result.summary().headline


@pytest.mark.parametrize("index", [range(5), CURVES["lead"]])
def test_a_series_of_a_curve_is_aligned_by_its_index_or_refused(index):
    prices = pd.Series(CURVES["buy"], index).iloc[::-1]
    result = rld.best_closing_times(by_hand(), curves=CURVES | {"buy": prices}, leads=[2])
    assert result.buy == [58]
    with pytest.raises(rld.InputError, match="buy: the index of this series"):
        rld.best_closing_times(by_hand(), curves=CURVES | {"buy": prices.set_axis(range(1, 6))})

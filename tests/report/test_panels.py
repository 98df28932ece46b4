"""What is drawn is what was computed."""

from itertools import pairwise

import numpy as np
from pytest import approx
from scipy.stats import norm

import rld_opt as rld
from rld_opt.report.layout import compose
from rld_opt.report.plots import panels
from tests.builders import fan, row_of_markets
from tests.report.results import NAMES, result_of


def panel(result, title):
    return compose([each for each in panels(result) if each.title.startswith(title)]).axes[0]


def points(axes, label=None, marker=None):
    """The x and the y of the first line that has that label or marker."""
    found = (
        line for line in axes.lines if label == line.get_label() or marker == line.get_marker()
    )
    return [np.asarray(values) for values in next(found).get_data()]


def heights(axes, label):
    """The bottom and the top of an area."""
    [area] = [area for area in axes.collections if area.get_label() == label]
    y = area.get_paths()[0].vertices[:, 1]
    return y.min(), y.max()


def test_the_value_curve_of_one_market_is_the_newsvendors_and_meets_both_prices():
    axes = panel(rld.solve(row_of_markets([(52, 30)], error_std=[170])), "Marginal values")
    position, value = points(axes, "m0")
    assert value == approx(1000 * norm.sf(position / 170), abs=0.05)
    for marker, price in (("^", 52), ("v", 30)):
        at = np.concatenate(points(axes, marker=marker))
        assert at == approx([170 * norm.isf(price / 1000), price], abs=0.01)


def test_the_band_lies_at_the_quantiles_around_each_forecast():
    model = row_of_markets([(52, 30)], forecast=[800, 1100, 900], error_std=[100])
    axes, forecast = panel(rld.solve(model), "The band in"), np.array([800, 1100, 900])
    for label, chance in (("buy threshold", 0.052), ("forecast", 0.5), ("sell threshold", 0.03)):
        hours, level = points(axes, label)
        assert hours.tolist() == [0, 1, 1, 2, 2, 3]
        assert level[::2] == approx(forecast + 100 * norm.isf(chance), abs=0.01)


def test_of_a_year_the_band_shows_the_hours_around_the_peak():
    forecast = np.full(8760, 1000.0)
    forecast[4800] = 1500
    solution = rld.solve(row_of_markets([52], forecast=forecast, error_std=[100]))
    days, level = points(panel(solution, "The band in"), "forecast")
    assert days[level.argmax()] == 200
    assert np.ptp(days) < 10


def test_the_names_of_many_markets_do_not_overlap():
    solution = rld.solve(row_of_markets(range(50, 74), error_std=list(range(120, 0, -5))))
    axes = panel(solution, "Each market's band")
    axes.figure.draw_without_rendering()
    for texts in (axes.get_yticklabels(), axes.texts):
        boxes = [text.get_window_extent() for text in texts]
        assert len(boxes) > 8
        assert not any(one.overlaps(other) for one, other in pairwise(boxes))


def test_a_short_block_is_stacked_on_a_long_one_up_to_the_demand():
    markets = [
        rld.Market("long", lead="2h", block="1h", buy=50),
        rld.Market("short", lead="1h", block="30min", buy=60),
    ]
    demand = rld.Forecast([100, 160], error_std=[0, 0])
    model = rld.Model(markets=markets, demand=demand, penalty=rld.Penalty(shortfall=1000))
    for method in ("threshold", "lp"):
        axes = panel(rld.solve(model, method=method), "Blocks under net demand")
        assert heights(axes, "long") == approx((0, 100))
        assert heights(axes, "short") == approx((100, 160))
        assert points(axes, "net demand")[1] == approx([100, 100, 160, 160])


def test_a_small_tree_shows_the_trade_at_each_node():
    """A MW above 100 is needed half of the time, so waiting for it costs 30 in place of 50."""
    model = row_of_markets([50, 60], demand=fan([100, 250]))
    axes = panel(rld.solve(model), "The tree")
    assert [text.get_text() for text in axes.texts] == ["+100", "0", "+150"]
    assert [tick.get_text().split()[0] for tick in axes.get_yticklabels()] == ["100", "250"]


def test_the_cumulative_saving_is_the_running_sum_of_the_written_costs():
    backtest = result_of("backtest")
    rows, axes = backtest.to_frame(), panel(backtest, "Saving against each")
    for baseline in ("decoupled", "forecast", "three_sigma", "margin"):
        times, saving = points(axes, baseline)
        assert saving == approx([0, *(rows[f"{baseline}_cost"] - rows["rld_cost"]).cumsum()])
        assert times[-1] == np.datetime64("2024-01-13")


def test_a_rolling_backtest_shows_the_store():
    backtest = result_of("rolling backtest")
    _, stored = points(panel(backtest, "Energy in the store"), "rld")
    assert stored.max() > 0
    assert stored == approx(backtest.to_frame()["rld_stored"].to_numpy())


def test_the_bars_of_a_simulation_are_the_mean_costs_above_the_oracle():
    simulation = result_of("simulate")
    axes, means = panel(simulation, "Mean cost"), simulation.to_frame().mean()
    names = [tick.get_text() for tick in axes.get_yticklabels()]
    expected = [means[f"{name}_cost"] - means["oracle_cost"] for name in names]
    assert len(names) == 5
    assert [bar.get_width() for bar in axes.patches] == approx(expected)


def test_a_baseline_that_breaks_a_limit_is_starred():
    axes = panel(rld.simulate(rld.load("lolp_limit"), paths=200), "Mean cost")
    assert {"rld", "forecast *"} <= {tick.get_text() for tick in axes.get_yticklabels()}


def test_a_sweep_has_a_curve_for_each_value_of_the_other_key_and_marks_a_failure():
    model = row_of_markets([50], error_std=[0])
    sweep = rld.sweep(model, {"initial_supply": [0, 400], "market.m0.buy": [30, -1, 10, 20]})
    axes = panel(sweep, "Expected cost")
    for held in (0, 400):
        price, cost = points(axes, f"initial_supply = {held}")
        assert price.tolist() == [-1, 10, 20, 30]
        assert cost == approx([np.nan, *(1000 - held) * price[1:]], nan_ok=True)
    assert points(axes, marker="x")[0].tolist() == [-1]


def test_a_sweep_in_which_every_point_failed_says_so():
    sweep = rld.sweep(row_of_markets([50], error_std=[0]), {"market.m0.buy": [-1, -2]})
    assert [text.get_text() for text in sweep.plot().axes[0].texts] == ["Every point failed."]


def test_the_bid_curve_holds_every_step_of_the_bids():
    dispatch = rld.dispatch(
        rld.load("three_markets"), "hour-ahead", forecast=1040, position=872, bids=True
    )
    quantity, price = panel(dispatch, "The bid curve").lines[0].get_data()
    assert quantity[1::2] == approx(dispatch.bids.quantity)
    assert price[1::2] == approx(dispatch.bids.price)


def test_the_bars_of_worth_are_what_each_market_saves():
    worth = result_of("worth")
    cost = rld.solve(worth.model).expected_cost
    savings = [rld.solve(rld.without(worth.model, name)).expected_cost - cost for name in NAMES]
    assert [bar.get_width() for bar in panel(worth, "What each").patches] == approx(savings)

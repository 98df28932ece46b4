"""Backtests at prices that come from files."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import rld_opt as rld
from tests.recorded import AT_REAL_PRICES, recorded, spot, trading

FROM = "2024-01-06"


def test_a_plan_takes_one_price_and_is_settled_at_another():
    frame = recorded()
    test, errors = frame[FROM:], (frame["actual"] - frame["early"])[:"2024-01-05 03:00"]
    rows = rld.backtest(trading(frame, ["1h"], **AT_REAL_PRICES), test_from=FROM).to_frame()
    held = test["early"] + np.quantile(errors, 40 / (40 + 15), method="inverted_cdf")
    short = test["actual"] - held
    cost = held * test["spot"] + short * np.where(short > 0, test["short"], test["long"])
    assert rows["rld_trade_early"].to_numpy() == approx(held)
    assert rows["rld_cost"].to_numpy() == approx(cost)


def test_a_block_is_bought_at_the_mean_of_a_finer_series():
    frame = recorded(step="15min", days=6)
    model = trading(frame, ["1h", "15min"], [(spot(), spot()), (spot(30), spot(-15))])
    rows, test = rld.backtest(model, test_from=FROM).to_frame(), frame[FROM:]
    hourly = test.groupby(test.index.floor("1h")).transform("mean")
    late, short = test["middle"] - hourly["early"], np.maximum(test["actual"] - test["middle"], 0)
    cost = hourly["early"] * hourly["spot"] + late * (test["spot"] + np.where(late > 0, 30, -15))
    assert rows["forecast_cost"].to_numpy() == approx((cost + 400 * short) / 4)


def test_a_price_level_below_zero_changes_no_trade_where_spreads_decide():
    frame = recorded()
    lowered = frame.assign(spot=frame["spot"] - 45)
    assert (lowered["spot"][FROM:] < 0).sum() > 20
    one, other = (
        rld.backtest(trading(each, **AT_REAL_PRICES), test_from=FROM) for each in (frame, lowered)
    )
    assert other.periods_without_optimum == 0
    assert np.array(other.ledgers["rld"].trades) == approx(np.array(one.ledgers["rld"].trades))


def test_a_negative_price_with_free_surplus_buys_for_the_highest_demand_and_no_more():
    frame, hour = recorded(), f"{FROM} 05:00"
    frame.loc[hour, "spot"] = -8
    result = rld.backtest(trading(frame, ["1h"], [(spot(), None)]), test_from=FROM)
    row = result.to_frame().set_index("time").loc[hour]
    most = frame["early"][hour] + (frame["actual"] - frame["early"])[:"2024-01-05 03:00"].max()
    assert (row["rld_trade_early"], row["rld_cost"]) == approx((most, -8 * most))
    assert (result.periods, result.periods_without_optimum) == (72, 1)
    assert "In 1 period some trade would pay without limit" in str(result)


def test_prices_that_always_pay_without_limit_are_refused():
    model = trading(recorded(), ["1h"] * 2, [(spot(), None), (None, spot(1))])
    with pytest.raises(rld.UnboundedError, match=r'bought at .* "early" .* sold at .* "middle"'):
        rld.backtest(model, test_from=FROM)


def test_a_settlement_that_is_planned_at_the_markets_price_leaves_nothing_to_trade():
    one_price = {"buy": spot(paid="short"), "sell": spot(paid="short")}
    frame = recorded()
    model = trading(frame, ["1h"], [(spot(), spot())], settlement=one_price)
    result = rld.backtest(model, test_from=FROM)
    assert result.policies["rld"].cost == approx(frame["actual"][FROM:] @ frame["short"][FROM:])
    assert "rld never trades" in str(result)


def test_a_period_without_a_price_is_skipped_and_counted():
    frame = recorded()
    frame.loc[f"{FROM} 05:00", "short"] = None
    result = rld.backtest(trading(frame, **AT_REAL_PRICES), test_from=FROM)
    assert (result.periods, result.skipped) == (71, {'without the price "short"': 1})


@pytest.mark.parametrize(("day", "closes"), [("03-31", "03-30 11:00"), ("04-01", "03-31 10:00")])
def test_an_auction_is_fitted_on_what_had_ended_at_its_local_close(day, closes):
    frame = recorded(start="2024-03-27")
    model = trading(frame, ["1h"], leads=["D-1 12:00"], timezone="Europe/Paris")
    result = rld.backtest(model, test_from=f"2024-{day} 06:00")
    assert result.training_periods == (frame.index < pd.Timestamp(f"2024-{closes}", tz="UTC")).sum()


def test_the_danish_model_names_the_downloads_that_it_lacks(tmp_path):
    with pytest.raises(rld.InputError) as refusal:
        rld.backtest(rld.load("dk2_wind", data=tmp_path), test_from="2020-02-01")
    lines = str(refusal.value).splitlines()
    assert sum("Download: https://www.energidataservice.dk" in line for line in lines) == 3
    assert sum("Download: https://transparency.entsoe.eu" in line for line in lines) == 1


def test_the_danish_forecast_earns_what_the_downloads_say(data):
    def read(name):
        keys = {"sep": ";", "decimal": ",", "index_col": "HourUTC", "parse_dates": True}
        return pd.read_csv(data / "energinet" / f"{name}_2020.csv", **keys).sort_index()

    first, last = "2020-04-01", "2020-04-30"
    forecast = read("Forecasts_Hour").query("ForecastType == 'Offshore Wind'")["ForecastDayAhead"]
    output = read("ProductionConsumptionSettlement").filter(like="Offshore").sum(axis=1)
    imbalance = pd.read_csv(next((data / "energinet").glob("Imbalance*")))
    summer = pd.to_datetime(imbalance.iloc[:, 0].str[:16], dayfirst=True) - pd.Timedelta("2h")
    long, short = (
        imbalance.iloc[:, column].set_axis(summer).sort_index()[first:last].astype(float)
        for column in (1, 2)
    )
    sold, price = forecast[first:last], read("Elspotprices")["SpotPriceEUR"][first:last]
    surplus = output[first:last] - sold
    revenue = sold * price + surplus * long.where(surplus > 0, short)
    assert (price < 0).any()

    model = rld.load("dk2_wind", data=data)
    result = rld.backtest(model, test_from=first, test_until="2020-05-01")
    assert result.periods == revenue.count()
    assert result.policies["forecast"].cost == approx(-revenue.sum(), rel=1e-9)


def test_without_a_planning_spread_the_oracle_leaves_no_imbalance_and_the_margin_is_zero():
    frame, settlement = recorded(), {"buy": spot(paid="short"), "sell": spot(paid="long")}
    model = trading(frame, ["1h"], [(spot(), spot())], settlement=settlement)
    result = rld.backtest(model, test_from=FROM)
    rows, test = result.to_frame(), frame[FROM:]
    assert rows["oracle_cost"].to_numpy() == approx(test["actual"] * test["spot"])
    assert rows["margin_trade_early"].to_numpy() == approx(test["early"])
    assert "give the settlement a spread" in str(result)


def test_a_saved_fit_with_recorded_prices_solves_the_last_recorded_block():
    frame = recorded()
    model = rld.fit(trading(frame, ["1h"], [(spot(), None)])).to_model()
    chance = 1 - frame["spot"].iloc[-1] / 400
    error = np.quantile(frame["actual"] - frame["early"], chance, method="inverted_cdf")
    assert rld.solve(model).first_trade[0] == approx(frame["early"].mean() + error)


def test_a_refit_of_1m_in_capitals_is_not_taken_for_a_minute():
    with pytest.raises(rld.InputError, match="refit: '1M' may be months or minutes"):
        rld.backtest(trading(recorded()), test_from=FROM, refit="1M")

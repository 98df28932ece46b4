"""RTS-GMLC out of sample: schedule on past wind errors, and pay on the real-time wind."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import rld_opt as rld
from rld_opt.network.solve import solve_problem
from rld_opt.solving.network import network_problem
from validation.common import Run, table

NAMES = "RTS_GMLC.m", "DAY_AHEAD_regional_Load.csv", "DAY_AHEAD_wind.csv", "REAL_TIME_wind.csv"
FILES = [f"rts_gmlc/{name}" for name in NAMES]
FIRST_DAY, WEEKS, SCENARIOS = 60, 43, 50
"""The test starts on 1 March 2020, so that the first day has two months of errors behind it."""
OF_LOAD, OF_WIND = 0.03, 0.05
CAPACITY = {309: 148.3, 317: 799.1, 303: 847.0, 122: 713.5}
"""Of the wind farms, by bus."""
LIMITS = 40, 10
"""The MW by which each unit can move in real time."""
DAY_AHEAD = rld.Market("day-ahead", lead="24h", buy={"plus": 0})


@dataclass(frozen=True)
class Year:
    network: rld.Network
    load: pd.DataFrame
    """By hour and bus."""
    forecast: np.ndarray
    """By hour and wind farm."""
    wind: np.ndarray
    """By hour, five minutes and wind farm."""

    @classmethod
    def read(cls, folder: Path) -> "Year":
        case, regions, forecast, wind = (folder / name for name in FILES)
        network, farms = rld.Network(case), [f"{bus}_WIND_1" for bus in CAPACITY]
        peak = pd.Series(network._grid.demand, network._grid.buses)
        region = (peak.index // 100).astype(str)
        shares = peak / peak.groupby(region).transform("sum")
        load = pd.read_csv(regions)[region].set_axis(peak.index, axis=1) * shares
        forecast, wind = (pd.read_csv(file)[farms].to_numpy() for file in (forecast, wind))
        return cls(network, load, forecast, wind.reshape(len(forecast), 12, -1))

    def peak_hour(self, day: int) -> int:
        """The hour of the day's highest forecast of net demand."""
        hours = np.arange(24 * day, 24 * day + 24)
        return int(
            hours[np.argmax(self.load.to_numpy()[hours].sum(1) - self.forecast[hours].sum(1))]
        )

    def scenarios(self, hour: int) -> np.ndarray:
        """The forecast plus the errors of the past hours whose total forecast was nearest."""
        totals = self.forecast.sum(axis=1)
        past = totals[: 24 * (hour // 24 - 1)]  # Up to the midnight before the market closes.
        alike = np.argsort(np.abs(past - totals[hour]), kind="stable")[:SCENARIOS]
        errors = self.wind[alike, 6] - self.forecast[alike]
        return np.clip(self.forecast[hour] + errors, 0, list(CAPACITY.values()))

    def model(self, hours: list[int], wind: np.ndarray, markets: list, more_load=0.0) -> rld.Model:
        """A period for each of `hours`. `wind` is by hour, equally likely outcome and farm."""
        count = wind.shape[1]
        demand = {
            bus: np.tile(mw * (1 + more_load), (count + 1, 1))
            for bus, mw in self.load.iloc[hours].items()
        }
        for farm, bus in enumerate(CAPACITY):
            demand[bus][1:] -= wind[:, :, farm].T
        tree = rld.Tree(
            parent=[-1, *[0] * count], probability=[1, *[1 / count] * count], demand=demand
        )
        return rld.Model(
            network=self.network, markets=markets, penalty={"shortfall": 1000}, demand=tree
        )


def one_week(year: Year, week: int, limit: float) -> dict[str, tuple[float, float]]:
    """For each policy, what the week's seven hours cost, and the MWh that they leave unserved."""
    hours = [year.peak_hour(FIRST_DAY + 7 * week + day) for day in range(7)]
    forecast = year.forecast[hours, None]
    sides = {"buy": {"plus": 8, "limit": limit}, "sell": {"plus": -5, "limit": limit}}
    markets = [DAY_AHEAD, rld.Market("real-time", lead="5min", **sides)]
    plans = {
        "conventional": year.model(hours, forecast, [DAY_AHEAD]),
        "fixed reserve": year.model(hours, forecast * (1 - OF_WIND), [DAY_AHEAD], OF_LOAD),
        "risk-limiting": year.model(
            hours, np.array([year.scenarios(hour) for hour in hours]), markets
        ),
    }
    real = network_problem(year.model(hours, year.wind[hours], markets))
    paid = {}
    for name, model in plans.items():
        schedule = rld.solve(model, method="fast")._dispatch.outputs[0]
        paid[name] = solve_problem(replace(real, schedule=schedule))
    paid["oracle"] = solve_problem(real)
    return {name: (each.expected_cost, each.shortfall_mwh) for name, each in paid.items()}


def report(run: Run) -> None:
    year = Year.read(run.data)
    for limit in LIMITS:
        report_one(run, year, limit)


def report_one(run: Run, year: Year, limit: float) -> None:
    weeks = [one_week(year, week, limit) for week in ((10, 20) if run.quick else range(WEEKS))]
    costs, unserved = (
        pd.DataFrame([{name: each[part] for name, each in week.items()} for week in weeks])
        for part in (0, 1)
    )
    costs /= 7
    run.claim(
        "no policy beats the oracle in any week", (costs.min(axis=1) > costs["oracle"] - 1e-3).all()
    )

    def saving(name: str, against: str) -> str:
        if name == against:
            return ""
        gains = costs[against] - costs[name]
        low, high = stats.t.interval(0.95, gains.size - 1, gains.mean(), gains.sem())
        return f"{gains.mean():,.0f} ({low:,.0f} to {high:,.0f})"

    rows = [
        (
            name,
            f"{costs[name].mean():,.0f}",
            saving(name, "conventional"),
            saving(name, "fixed reserve"),
            f"{unserved[name].sum():,.0f}",
        )
        for name in costs
    ]
    header = (
        "Schedule",
        "Cost, $ an hour",
        "Saving on conventional",
        "Saving on fixed reserve",
        "Unserved MWh",
    )
    print(text := table(header, rows))
    run.write("networks.md", f"study-{limit}", text)

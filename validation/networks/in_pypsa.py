"""The two-market dispatch in PyPSA, which runs in a Python of its own. See `speed.pypsa`.

Each snapshot is a scenario. A generator's schedule is a capacity that must run in all of them.
Its output passes one link that keeps it from Pmin to Pmax, and a second that lets it spill no
more than it makes.
"""

import json
import sys
import time

import numpy as np
import pandas as pd
import pypsa


def network(facts: dict) -> pypsa.Network:
    grid = pypsa.Network()
    grid.set_snapshots(range(len(facts["probability"])))
    grid.snapshot_weightings["objective"] = facts["probability"]
    demand = pd.DataFrame(facts["demand"], grid.snapshots).rename(columns=str)
    grid.add("Bus", demand.columns)
    start, end, susceptance, rating = map(np.array, facts["lines"])
    ends = {"bus0": start.astype(str), "bus1": end.astype(str)}
    grid.add("Line", np.arange(start.size).astype(str), **ends, x=1e4 / susceptance, s_nom=rating)

    demand = demand.loc[:, demand.any()]
    buses = demand.columns
    grid.add("Load", buses, bus=buses, p_set=demand)
    grid.add(
        "Generator",
        buses,
        bus=buses,
        p_nom=1,
        p_max_pu=demand.clip(lower=0),
        marginal_cost=facts["shortfall"],
    )

    running = np.array(facts["units"][2]) > 0
    bus, low, high, price = (np.array(each)[running] for each in facts["units"])
    (up_plus, up), (down_plus, down) = np.array(facts["sides"])[:, :, running]

    def named(role: str) -> list[str]:
        return [f"{role} {unit}" for unit in range(bus.size)]

    unit, plant = named("unit"), named("plant")
    grid.add("Bus", unit + plant)
    grid.add("Link", unit, bus0=unit, bus1=plant, p_nom=high, p_min_pu=low / high)
    grid.add("Link", plant, bus0=plant, bus1=bus.astype(str), p_nom=high)
    sized = {"p_nom_extendable": True, "p_nom_min": low, "p_nom_max": high, "capital_cost": price}
    grid.add("Generator", named("schedule"), bus=unit, p_min_pu=1, **sized)
    grid.add("Generator", named("up"), bus=unit, p_nom=up, marginal_cost=price + up_plus)
    taking = {"p_min_pu": -1, "p_max_pu": 0}
    grid.add(
        "Generator", named("down"), bus=unit, p_nom=down, marginal_cost=price + down_plus, **taking
    )
    grid.add("Generator", named("spill"), bus=plant, p_nom=high, **taking)
    return grid


if __name__ == "__main__":
    grid = network(json.load(sys.stdin))
    begun = time.process_time()
    grid.optimize(solver_name="highs", io_api="direct", output_flag=False)
    print(json.dumps([time.process_time() - begun, grid.objective]))

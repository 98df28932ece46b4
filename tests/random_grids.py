"""Cases as PYPOWER dicts, and seeded random models on them."""

import numpy as np

import rld_opt as rld


def bus(number, demand=0, shunt=0, kind=1):
    return [number, kind, demand, 0, shunt, 0, 1, 1, 0, 230, 1, 1.1, 0.9]


def gen(at, high, low=0, status=1):
    return [at, 0, 0, 0, 0, 1, 100, status, high, low]


def line(start, end, x=0.1, rating=0, tap=0, shift=0, status=1, angles=(-360, 360)):
    return [start, end, 0, x, 0, rating, 0, 0, tap, shift, status, *angles]


def dc_line(start, end, low, high, loss=0, share_lost=0):
    return [start, end, 1, 0, 0, 0, 0, 1, 1, low, high, 0, 0, 0, 0, loss, share_lost]


def polynomial(*factors):
    return [2, 0, 0, len(factors), *factors, *[0] * (8 - len(factors))]


def points(*pairs):
    return [1, 0, 0, len(pairs), *np.ravel(pairs), *[0] * (8 - 2 * len(pairs))]


def case(buses, gens, lines, costs, **more):
    return {"baseMVA": 100, "bus": buses, "gen": gens, "branch": lines, "gencost": costs, **more}


def spot(grid, shortfall=1000, **keys):
    """One market, which knows the case's demand."""
    market = rld.Market("spot", lead="1h", buy={"plus": 0})
    keys = {"markets": [market], "penalty": {"shortfall": shortfall}, **keys}
    return rld.Model(network=rld.Network(grid), **keys)


def random_case(rng, *, curved=False, limited=True):
    """With few distinct prices, so that many optima tie. Unless `limited`, it is a copper plate."""
    numbers = rng.choice(40, rng.integers(2, 9), replace=False).tolist()
    buses = [bus(each, rng.choice([0, 30, 50, 80, -15])) for each in numbers]
    joins = [(numbers[rng.integers(k)], numbers[k]) for k in range(1, len(numbers))]
    joins += [rng.choice(numbers, 2, replace=False) for _ in range(rng.integers(4))]
    lines = [line(*ends, x=rng.choice([0.05, 0.1, 0.3])) for ends in joins]
    for each in lines if limited else ():
        each[5], each[10] = rng.choice([0, 20, 40, 60]), int(rng.random() > 0.15)
        each[8], each[9] = rng.choice([0, 0.95]), rng.choice([0, 0, 0, 0.3])
        each[11:] = rng.choice([360, 360, 3]) * np.array([-1, 1])
    gens, costs = [], []
    for count in range(rng.integers(2, 7)):
        low, price = rng.choice([0, 0, 10, -20]), rng.choice([10, 20, 20, 35])
        high = low + rng.choice([0, 40, 100, 150])
        gens.append(
            gen(rng.choice(numbers), high, low, status=int(not count or rng.random() > 0.1))
        )
        kinked = points((0, 5), (30, 5 + 30 * price), (60, 305 + 60 * price))
        curve = polynomial(rng.choice([0, 1e-4]) * (low >= 0), 0.05, price, 7)
        costs.append([polynomial(price, 0), kinked, curve][rng.integers(2 + curved)])
    links = [
        dc_line(*rng.choice(numbers, 2, replace=False), rng.choice([0, -25]), 25, 0, 0.02 * limited)
    ]
    return case(buses, gens, lines, costs, dcline=links[: rng.integers(2)])


def random_model(seed, **habits):
    """One to three markets with nested blocks, limits by generator, and reserves."""
    rng = np.random.default_rng(seed)
    grid = random_case(rng, **habits)
    rows, count = range(1, len(grid["gen"]) + 1), rng.integers(1, 4)

    def side(sign):
        plus = sign * rng.choice([0, 3, 8])
        keys = {"plus": plus if rng.random() < 0.6 else {row: plus for row in rows if row % 2}}
        keys |= {"limit": rng.choice([10, 30])} if rng.random() < 0.6 else {}
        keys |= (
            {"reserve": {row: rng.choice([0, 2, 5]) for row in rows}} if rng.random() < 0.3 else {}
        )
        return keys if rng.random() < 0.85 else None

    blocks = sorted(rng.choice(["60min", "60min", "30min"], count), reverse=True)
    markets = [rld.Market("m0", lead="9h", block=blocks[0], buy={"plus": rng.choice([0, 1])})]
    markets += [
        rld.Market(f"m{k}", lead=f"{9 - k}h", block=blocks[k], buy=side(1), sell=side(-1))
        for k in range(1, count)
    ]
    uncertain = [row[0] for row in grid["bus"][:3]]

    def revision():
        draws = rng.integers(2, 4)
        values = {each: rng.integers(-4, 5, draws) * 5 for each in uncertain}
        return {"values": values, "probabilities": rng.dirichlet(np.ones(draws))}

    return rld.Model(
        network=rld.Network(grid),
        markets=markets,
        penalty={"shortfall": rng.choice([100, 5000]), "surplus": rng.choice([0, 15])},
        demand=rld.Forecast(
            {
                uncertain[0]: rng.uniform(-20, 90, rng.choice([2, 4]))
                if rng.random() < 0.4
                else 41.5
            },
            revisions=[revision() if rng.random() < 0.7 else 0 for _ in markets],
        ),
    )

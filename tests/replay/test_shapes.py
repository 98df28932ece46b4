import numpy as np
import pytest
from pytest import approx
from scipy import stats

import rld_opt as rld
from rld_opt.problem.horizon import lay_out
from rld_opt.replay.shapes import SharedCurves
from rld_opt.threshold.recursion import COARSE, FINE, Recursion

SHAPES = np.random.default_rng(0).normal(1000, 60, 16) * np.repeat([1, 0, 1, 300], 4)
MODELS = {
    "normal": {},
    "errors by block": {"demand": {"error_std": [[90, 50, 30, 70], [30, 20, 0, 40]]}},
    "skewed": {"demand": {"revisions": [stats.gamma(2, scale=30), stats.laplace(0, 20)]}},
    "penalty by period": {"penalty": {"shortfall": [300, 900] * 8}},
    "floor": {"reliability": {"max_lolp": 0.01}},
    "slopes": {"penalty": None, "settlement": {"buy": {"price": 90, "slope": 2}}},
}


def bands(keys, recursion, resolution):
    keys = {"penalty": {"shortfall": 500}, "demand": {"error_std": [90, 30]}} | keys
    markets = [
        rld.Market("hours", lead="6h", buy=52, sell=44),
        rld.Market("quarters", lead="1h", block="15min", buy=[60, 70] * 8, sell=35),
    ]
    model = rld.Model(markets=markets, **keys | {"demand": {"forecast": SHAPES, **keys["demand"]}})
    layer = recursion(lay_out(model), resolution).own_layers[0]
    return np.array(layer.trading.band)[:, layer.owner]


@pytest.mark.parametrize("keys", MODELS.values(), ids=MODELS)
def test_pooling_after_the_convolution_gives_the_thresholds_of_pooling_before_it(keys):
    assert bands(keys, SharedCurves, COARSE) == approx(bands(keys, Recursion, FINE), abs=0.1)


def test_jumps_stay_exact():
    keys = {"demand": {"revisions": [rld.Discrete([-50, 10, 80]), rld.Discrete([-20, 30])]}}
    assert bands(keys, SharedCurves, COARSE) == approx(bands(keys, Recursion, FINE), abs=1e-9)

import numpy as np
from pytest import approx
from scipy.signal import lfilter

from rld_opt.replay.bootstrap import Bootstrap


def test_the_interval_covers_the_true_total_of_days_that_resemble_their_neighbours():
    noise = np.random.default_rng(0).normal(size=(400, 170))
    samples, bootstrap = lfilter([1], [1, -0.5], noise)[:, 50:], Bootstrap(120)
    covered = np.mean([one.low < 0 < one.high for one in map(bootstrap.total, samples)])
    reach = 1.96 * samples.std(axis=1, ddof=1) * np.sqrt(120)
    assert np.mean(np.abs(samples.sum(axis=1)) < reach) < 0.8 < 0.9 < covered < 0.98


def test_the_interval_of_independent_days_is_the_usual_one():
    days = np.random.default_rng(0).normal(7, 3, 3000)
    total = Bootstrap(days.size).total(days)
    assert total.value == approx(days.sum())
    assert (total.high - total.low) / 2 == approx(1.96 * 3 * np.sqrt(3000), rel=0.1)


def test_a_run_is_as_long_as_an_error_lasts():
    assert (Bootstrap(36).run, Bootstrap(36, memory=7).run) == (6, 7)


def test_three_days_give_no_interval():
    total = Bootstrap(3).total(np.array([1.0, 2, 4]))
    assert total.value == 7
    assert np.isnan([total.low, total.high]).all()

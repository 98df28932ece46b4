import json
import shlex
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from rld_opt.cli import main

RECORDED = """
name = "Recorded"
[[market]]
name = "day-ahead"
lead = "6h"
buy = 52
sell = 44
[[market]]
name = "intraday"
lead = "1h"
buy = 60
sell = 35
[penalty]
shortfall = 1000
[[history]]
name = "load"
kind = "load"
file = "history.csv"
time = "time"
actual = "load"
forecasts = ["early", "late"]
[[history]]
name = "wind"
kind = "generation"
file = "history.csv"
time = "time"
actual = "wind"
forecasts = ["wind", "wind"]
"""


class Ended(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        """All of standard output, which may hold no NaN and no infinity."""
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def run(capfd, monkeypatch, tmp_path):
    """Runs a command line in this process, in an empty folder, at 80 columns."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.delenv("RLD_TRACEBACK", raising=False)

    def run(line, *more):
        return Ended(main([*shlex.split(line), *map(str, more)]), *capfd.readouterr())

    return run


@pytest.fixture
def history(tmp_path):
    """Ten days from 2024-01-01, in the file that recorded.toml reads."""
    steps = np.random.default_rng(5).normal([[1000], [0], [8], [200]], 40, (4, 240)).round(1)
    early, late, load = steps[:3].cumsum(axis=0).round(1)
    times = pd.date_range("2024-01-01", periods=240, freq="h", tz="UTC")
    frame = pd.DataFrame(
        {"time": times, "early": early, "late": late, "load": load, "wind": steps[3]}
    )
    frame.to_csv(tmp_path / "history.csv", index=False)
    (tmp_path / "recorded.toml").write_text(RECORDED)
    return frame

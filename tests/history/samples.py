"""Small files in the layouts of operators' downloads, and models that read them."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from rld_opt.history.record import read_record
from rld_opt.model.model import Model

HOUR = timedelta(hours=1)
QUARTER = timedelta(minutes=15)


def model_of(*history, block="1h", leads=("1h",), **keys):
    markets = [{"name": lead, "lead": lead, "block": block, "buy": 50} for lead in leads]
    return Model(**{"markets": markets, "penalty": {"shortfall": 900}, "history": history, **keys})


def write(folder, lines, name="data.csv", encoding="utf-8"):
    path = folder / name
    path.write_bytes("".join(f"{line}\n" for line in lines).encode(encoding))
    return path


def read(folder, lines, *, block="1h", encoding="utf-8", **keys):
    """The record of a file whose actuals are by default in "load", by "time"."""
    entry = {"file": write(folder, lines, encoding=encoding), "time": "time", "actual": "load"}
    return read_record(model_of(entry | keys, block=block), need_forecasts=False)


def known(record):
    """Each period that has an actual, as {"2022-09-01T12:00": MW}."""
    times = np.datetime_as_string(record.times, "m").tolist()
    pairs = zip(times, record.actual.tolist(), strict=True)
    return {time: value for time, value in pairs if not np.isnan(value)}


def local_days(first, zone, *, days=3, step=HOUR):
    """Whole local days as (local start, local end, MW), and what `known` should make of them."""
    midnight = datetime.fromisoformat(first).replace(tzinfo=ZoneInfo(zone))
    begin, end = midnight.astimezone(UTC), (midnight + timedelta(days=days)).astimezone(UTC)
    starts = [begin + count * step for count in range((end - begin) // step)]
    rows = [
        (start.astimezone(midnight.tzinfo), (start + step).astimezone(midnight.tzinfo), 1000 + at)
        for at, start in enumerate(starts)
    ]
    return rows, {f"{start:%Y-%m-%dT%H:%M}": 1000 + at for at, start in enumerate(starts)}

"""Timing one piece of work against another in the same run, and the memory at its peak."""

import gc
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Work:
    """`run` is timed. It is handed what `prepare` gives, which is not."""

    run: Callable[[Any], Any]
    prepare: Callable[[], Any] = lambda: None
    batch: int = 1
    """Short work is repeated, and its median taken."""

    def timed(self) -> tuple[float, Any]:
        """The seconds that it takes, and its answer."""
        seconds = []
        gc.collect()
        for _ in range(self.batch):
            given = self.prepare()
            start = time.perf_counter()
            answer = self.run(given)
            seconds.append(time.perf_counter() - start)
        return float(np.median(seconds)), answer

    def peak_bytes(self) -> int:
        """What Python and NumPy hold at most. HiGHS's own memory is not seen."""
        given = self.prepare()
        tracemalloc.start()
        try:
            self.run(given)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()


@dataclass(frozen=True)
class Timing:
    """The seconds of each round, and the last answer."""

    seconds: np.ndarray
    answer: Any

    @property
    def median(self) -> float:
        return float(np.median(self.seconds))

    def over(self, other: "Timing") -> "Ratio":
        return Ratio(self.seconds / other.seconds)


@dataclass(frozen=True)
class Ratio:
    rounds: np.ndarray

    @property
    def median(self) -> float:
        return float(np.median(self.rounds))

    def __str__(self) -> str:
        return f"{short(self.median)} ({short(self.rounds.min())} to {short(self.rounds.max())})"


def race(rounds: int, **works: Work) -> dict[str, Timing]:
    """Time all in turn, round after round, so that a busy spell slows each alike."""
    results = [{name: work.timed() for name, work in works.items()} for _ in range(rounds)]
    return {
        name: Timing(np.array([each[name][0] for each in results]), results[-1][name][1])
        for name in works
    }


def short(value: float) -> str:
    """Three significant digits, with no exponent."""
    return f"{float(f'{value:.3g}'):,g}" if value < 1e6 else f"{value:,.0f}"


def duration(seconds: float) -> str:
    return f"{short(seconds)} s" if seconds >= 1 else f"{short(1000 * seconds)} ms"

"""What a simulation found."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import stdtrit

from rld_opt.arrays import Floats
from rld_opt.files.cells import chunks, counted
from rld_opt.replay.scores import CONFIDENCE, Estimate, Score, Scoreboard, in_words
from rld_opt.results.result import Summary, strict_json

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Scoreboard):
    """Policies run on the same drawn paths. Costs and energies are means over the paths."""

    paths: int
    """How many were drawn."""
    seed: int
    """The seed that drew them."""
    given_demand: float | tuple[float, ...] | None
    """The outcome that every path was given, or `None`."""
    costs: Mapping[str, Floats]
    """By policy that could be run: the cost of the horizon on each path."""
    margin: float
    """The MW that the `margin` policy adds to the forecast."""
    _as_if_certain: Score | None = None
    """Of planning on expectations, where that is not what the `forecast` policy does."""

    @property
    def value_of_stochastic_solution(self) -> Estimate:
        """What `rld` saves against planning as if expectations were certain.

        NaN where such plans break a limit, or have no optimum.
        """
        certain = self._as_if_certain or self.policies["forecast"]
        return Estimate() if certain.fault else certain.above_rld

    @property
    def value_of_perfect_information(self) -> Estimate:
        """What knowing each path in advance saves against `rld`, at no more risk than it takes.

        A reliability limit lets `rld` fall short now and then, and the oracle never. Where that
        makes the oracle dearer, one who knew the path could have traded as `rld` did.
        """
        if "oracle" not in self.costs:
            return Estimate()
        return mean_of_paths(np.maximum(self.costs["rld"] - self.costs["oracle"], 0))

    def summary(self) -> Summary:
        title = f"Mean over {counted(self.paths, 'path')} from seed {self.seed}"
        if (demand := self.given_demand) is not None:
            size = "that was named" if isinstance(demand, tuple) else f"of {demand:,g} MW"
            title += f", given the net demand {size}"
        certain = self._as_if_certain or self.policies["forecast"]
        values = [
            _value_in_words(
                "the stochastic solution",
                self.value_of_stochastic_solution,
                f"planning as if the forecast were certain {certain.fault}",
            ),
            _value_in_words(
                "perfect information",
                self.value_of_perfect_information,
                "the oracle cannot be run.",
            ),
        ]
        notes = [*values, *self._all_notes()]
        return Summary(self.model.name, self._headline(), self._tables(title, "paths"), notes)

    def to_dict(self) -> dict[str, Any]:
        fields = {
            "paths": self.paths,
            "seed": self.seed,
            "given_demand": self.given_demand,
            "margin": self.margin,
            "value_of_stochastic_solution": asdict(self.value_of_stochastic_solution),
            "value_of_perfect_information": asdict(self.value_of_perfect_information),
        }
        return dict(strict_json(fields | self._fields()))

    def to_frame(self) -> "pd.DataFrame":
        """A row per path, with each policy's cost."""
        import pandas as pd

        costs = {f"{name}_cost": costs for name, costs in self.costs.items()}
        return pd.DataFrame({"path": np.arange(self.paths), **costs})


def _value_in_words(name: str, worth: Estimate, why_none: str) -> str:
    if math.isnan(worth.value):
        return f"Value of {name}: none is given, as {why_none}"
    interval = "" if math.isnan(worth.low) else f" ({worth.interval()})"
    return f"Value of {name}: {in_words(worth.value)}{interval}."


def mean_of_paths(costs: Floats) -> Estimate:
    """The mean, with Student's interval."""
    mean = float(costs.mean())
    if costs.size < 2:
        return Estimate(mean)
    # In pieces that stay in the cache: a fresh array of all the paths takes longer than the sum.
    apart = (costs[part] - mean for part in chunks(costs.size))
    squares = sum(float(np.square(each, out=each).sum()) for each in apart)
    error = math.sqrt(squares / costs.size / (costs.size - 1))
    reach = float(stdtrit(costs.size - 1, (1 + CONFIDENCE) / 2)) * error
    return Estimate(mean, mean - reach, mean + reach)

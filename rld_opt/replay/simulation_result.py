"""What a simulation found."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.files.cells import counted
from rld_opt.replay.scores import Estimate, Scoreboard, in_words
from rld_opt.results.result import Summary, strict_json

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Scoreboard):
    """Policies run on the same drawn paths. Costs and energies are means over the paths."""

    paths: int
    seed: int
    given_demand: float | tuple[float, ...] | None
    costs: Mapping[str, Floats]
    """By policy that could be run: the cost of the horizon on each path."""
    margin: float
    """The MW that the `margin` policy adds to the forecast."""

    @property
    def value_of_stochastic_solution(self) -> Estimate:
        """What `rld` saves against trading to the forecast, unless that breaks a limit."""
        forecast = self.policies["forecast"]
        return Estimate() if forecast.fault else forecast.above_rld

    @property
    def value_of_perfect_information(self) -> Estimate:
        """What the oracle saves against `rld`."""
        return self.policies["rld"].above_oracle

    def summary(self) -> Summary:
        title = f"Mean over {counted(self.paths, 'path')} from seed {self.seed}"
        if (demand := self.given_demand) is not None:
            size = "that was named" if isinstance(demand, tuple) else f"of {demand:,g} MW"
            title += f", given the net demand {size}"
        values = [
            f"Value of {name}: {in_words(worth.value)}"
            + ("." if math.isnan(worth.low) else f" ({worth.interval()}).")
            for name, worth in (
                ("the stochastic solution", self.value_of_stochastic_solution),
                ("perfect information", self.value_of_perfect_information),
            )
            if not math.isnan(worth.value)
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

"""The paths that the leaves of a tree stand for. Few leaves have thin tails; these do not."""

from dataclasses import dataclass, replace

import numpy as np

from rld_opt.arrays import Floats, Ints
from rld_opt.probability.distributions import Distribution


@dataclass(frozen=True, eq=False)
class Sample:
    """Each array has a row per path."""

    parent: Ints
    """The node whose leaves stand for the path."""
    probability: Floats
    """Given that node."""
    demand: Floats
    errors: tuple[Distribution, ...] = ()
    """By period, an error that is still to be added to `demand`, if there is one."""
    is_given: bool = True
    """Whether the paths are the user's own scenarios, rather than past errors."""

    def chance_above(self, supply: Floats) -> Floats:
        """By path and period, the chance that demand exceeds `supply`."""
        if not self.errors:
            return (self.demand > supply).astype(float)
        room = (supply - self.demand).T
        pairs = zip(self.errors, room, strict=True)
        return np.column_stack([1 - error.measure.up_to(margin) for error, margin in pairs])

    def spread(self, mean: Floats, factor: float) -> "Sample":
        """With every distance from `mean` that many times as large."""
        scaled = {error: error.scaled(factor) for error in set(self.errors)}
        errors = tuple(scaled[error] for error in self.errors)
        return replace(self, demand=mean + factor * (self.demand - mean), errors=errors)

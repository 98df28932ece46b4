"""The options of a solve, and the solver that they choose."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rld_opt.backend.highs import Highs, Solver
from rld_opt.errors import InputError

if TYPE_CHECKING:
    from rld_opt.backend.other_solver import OtherSolver


@dataclass(frozen=True)
class Settings:
    """What a user may say about a solve."""

    solver: str | None = None
    time_limit: float | None = None
    options: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.options, Mapping | None):
            raise InputError('options: give them by name, such as {"mip_rel_gap": 0.01}.')

    def for_matrix(self) -> Solver:
        return Highs(self.options) if self.solver in (None, "highs") else self.through_pyomo()

    def through_pyomo(self) -> "OtherSolver":
        from rld_opt.backend.other_solver import OtherSolver

        return OtherSolver("highs" if self.solver is None else self.solver, self.options)

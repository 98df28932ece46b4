"""The DC power flow: what lines carry for given injections, and what can be balanced at all."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rld_opt.arrays import Floats, Ints, sums
from rld_opt.errors import InfeasibleError
from rld_opt.grids.case import Case
from rld_opt.network.problem import Problem


def incidence(places: Ints, count: int, factor: Any = 1.0) -> Any:
    """The sparse matrix that adds up columns at their `places`, each times its `factor`."""
    entries = np.broadcast_to(factor, places.shape), (places, np.arange(places.size))
    return sparse.csr_array(entries, shape=(count, places.size))


class PowerFlow:
    """Arrays have a row for each bus or line. An island's first bus takes what is left over."""

    def __init__(self, case: Case) -> None:
        lines, count = case.lines, case.buses.size
        ends = incidence(lines.start, count) - incidence(lines.end, count)
        self._others = np.setdiff1d(np.arange(count), case.references)
        self._count, ends = count, ends[self._others]
        self._by_angle = sparse.csr_array((ends * lines.susceptance).T)
        self._solver = splu(sparse.csc_array(ends @ self._by_angle))
        shifted = lines.susceptance * lines.shift
        self.loop_flow = self._by_angle @ self._solver.solve(ends @ shifted) - shifted
        """What phase shifters drive round when nothing is injected."""

    def flows(self, injection: Floats) -> Floats:
        angles = self._solver.solve(injection[self._others])
        return np.asarray(self._by_angle @ angles + self.loop_flow[:, None])

    def factors(self, lines: Ints) -> Floats:
        """By line and bus, the share of an injection that the line carries (its PTDF)."""
        factors = np.zeros((lines.size, self._count))
        factors[:, self._others] = self._solver.solve(self._by_angle[lines].toarray().T).T
        return factors


def check_islands(problem: Problem) -> tuple[str, ...]:
    """Refuse an island that cannot balance whatever its lines carry. Note one with no supply."""
    case, count = problem.case, problem.case.references.size
    units, dc, island = case.generators, case.dc_lines, case.island
    highest = units.low + sum(stage.buy.limit.max(axis=0) for stage in problem.stages)
    highest = np.minimum(highest, units.high)
    ends = incidence(island[dc.end], count, dc.efficiency) - incidence(island[dc.start], count)
    imports = ends.toarray() * np.array([dc.low, dc.high])[:, None]
    drawn = sums(island, case.shunt) + sums(island[dc.end], dc.loss, count)
    supply = sums(island[units.bus], highest, count) + imports.max(axis=0).sum(axis=1)
    intake = sums(island[units.bus], np.minimum(units.low, 0), count) + imports.min(axis=0).sum(
        axis=1
    )
    joined = incidence(island, count).T
    load, infeed = (np.maximum(sign * problem.demand, 0) @ joined for sign in (1, -1))
    for missing, words in (
        (drawn - supply - infeed, "is short even with all its demand shed"),
        (intake - drawn - load, "is left over even with all its generation spilled"),
    ):
        outcome, worst = np.unravel_index(np.argmax(missing), missing.shape)
        if missing[outcome, worst] > 1e-9 * problem.scale:
            where = outcome_name(problem, int(outcome))
            raise InfeasibleError(
                f"{case.island_name(int(worst))} cannot balance{where}: "
                f"{missing[outcome, worst]:.6g} MW {words}. Check its shunts (Gs), DC lines and "
                "generators, and the status of the lines that should join it to the rest."
            )
    dark = np.flatnonzero((supply + infeed.max(axis=0) <= 0) & (load.max(axis=0) > 0))
    return tuple(
        f"With no supply, {case.island_name(each)} cannot balance: all its demand is shed."
        for each in dark.tolist()
    )


def outcome_name(problem: Problem, outcome: int) -> str:
    """Such as ' in scenario "s4", period 2'. Empty if there is only one outcome."""
    outcomes, parts = problem.outcomes, []
    if len(outcomes) > problem.periods:
        parts.append(f'scenario "{problem.names[outcomes.node[outcome]]}"')
    if problem.periods > 1:
        parts.append(f"period {outcomes.block[outcome] + 1}")
    return f" in {', '.join(parts)}" if parts else ""

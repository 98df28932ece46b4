"""The Newton equations of many outcomes, factorised side by side along the last axis."""

from collections.abc import Sequence

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.network.fast.variables import TINY


class Equations:
    """For the changes in price that remove given residuals, when each variable has some give.

    An outcome has these rows, all but the last for each generator:

        reserve    trade + unused = reserve held              (for each side that is priced)
        trade      output - up + down = output before
        delivery   delivered + spilled - output = 0
        grid       factors @ injections - flow = constant     (each island, each watched line)

    A generator's rows are eliminated by hand, in that order: gives add up like resistances, in
    series or in parallel. That leaves a small dense matrix of the grid's rows.
    """

    def __init__(self, give: dict[str, Floats], factors: Floats, priced: Sequence[int]) -> None:
        trades, self._reserve, shares = list(give["trades"]), [], []
        for way, unused in zip(priced, give["unused"], strict=True):
            self._reserve.append(1 / (trades[way] + unused + TINY))
            shares.append((-1) ** way * trades[way] * self._reserve[-1])
            trades[way] = trades[way] * unused * self._reserve[-1]
        output, traded, injected = (
            give["output"],
            trades[0] + trades[1] + TINY,
            give["injected"].copy(),
        )
        self._shares = np.array([np.ones_like(output), *shares])
        """How much of a residual in the trade row, and in each reserve row, reaches the first."""
        self._trade = 1 / (output + traded)
        self._passed = output * self._trade
        behind = give["spilled"] + traded * self._passed + TINY
        delivered = injected[: len(output)]
        self._delivery = 1 / (delivered + behind)
        self._delivered = delivered * self._delivery
        injected[: len(output)] = behind * self._delivered
        self._at_units = factors[:, : len(output)]
        self._root = _inverse_root(factors, injected, give["flow"])

    def solve(
        self, linked: Floats, delivery: Floats, grid: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """`linked` holds the trade rows and then the reserve rows."""
        trade = (self._shares * linked).sum(axis=0)
        delivery = delivery + self._passed * trade
        grid = grid - self._at_units @ (self._delivered * delivery)
        grid = np.einsum("ijs,is->js", self._root, np.einsum("ijs,js->is", self._root, grid))
        delivery = self._delivery * delivery - self._delivered * (self._at_units.T @ grid)
        prices = self._shares * (self._trade * trade + self._passed * delivery)
        for row, reserve in enumerate(self._reserve, 1):
            prices[row] += reserve * linked[row]
        return prices, delivery, grid

    def curvature(self, weight: Floats, starts: Sequence[int]) -> Floats:
        """The weighted sum, over each run of outcomes, of how `solve` maps `linked` to itself."""
        kinds, units, _ = self._shares.shape
        through = (self._at_units.T @ self._root).transpose(1, 2, 0)
        scale = self._shares * (self._passed * self._delivered * np.sqrt(weight))
        through = np.multiply(scale[..., None], through, order="C").reshape(
            kinds * units, weight.size, -1
        )
        runs = (run.reshape(kinds * units, -1) for run in np.split(through, starts[1:], axis=1))
        total = np.array([run @ run.T for run in runs]).reshape(-1, kinds, units, kinds, units)
        own = (
            self._shares[:, None] * self._shares * (self._trade + self._passed**2 * self._delivery)
        )
        for row, reserve in enumerate(self._reserve, 1):
            own[row, row] += reserve
        unit = np.arange(units)
        total[:, :, unit, :, unit] += np.add.reduceat(own * weight, starts, axis=3).transpose(
            2, 3, 0, 1
        )
        return total


def _inverse_root(factors: Floats, give: Floats, flow_give: Floats) -> Floats:
    """For each outcome, the inverse of Cholesky's factor of F diag(give) F' + diag(flow_give)."""
    size = len(factors)
    lower, inverse = np.zeros((2, size, size, give.shape[1]))
    for row in range(size):
        column = (factors[row:] * factors[row]) @ give
        column[0] += flow_give[row] + TINY
        # Where lines bind together, such as parallel ones, rounding leaves no pivot.
        least = 1e-14 * column[0]
        column[0] += least
        column -= np.einsum("iks,ks->is", lower[row:, :row], lower[row, :row])
        scale = 1 / np.sqrt(np.maximum(column[0], least))
        lower[row:, row] = column * scale
        inverse[row, :row] = np.einsum("ks,kjs->js", -scale * lower[row, :row], inverse[:row, :row])
        inverse[row, row] = scale
    return inverse

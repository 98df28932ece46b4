"""A result as a Matplotlib figure, or as an image file."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from rld_opt.errors import InputError
from rld_opt.files.writing import StrPath, check_output, replacing
from rld_opt.learning.fit import Fit
from rld_opt.model.model import Model
from rld_opt.network.solution import NetworkSolution
from rld_opt.planning.closing_result import ClosingTimes
from rld_opt.planning.reserves_result import Reserves
from rld_opt.planning.worth import Worth
from rld_opt.replay.backtest_result import Backtest
from rld_opt.replay.simulation_result import Simulation
from rld_opt.report.layout import Panel, compose
from rld_opt.report.panels.dispatch import dispatch_panels
from rld_opt.report.panels.fit import fit_panels
from rld_opt.report.panels.network import network_comparison_panels, network_panels
from rld_opt.report.panels.planning import closing_panels, reserves_panels, worth_panels
from rld_opt.report.panels.policies import backtest_panels, simulation_panels
from rld_opt.report.panels.solution import comparison_panels, solution_panels
from rld_opt.report.panels.sweep import sweep_panels
from rld_opt.report.style import styled
from rld_opt.results.result import Result
from rld_opt.results.solution import Solution
from rld_opt.solving.compare import Comparison
from rld_opt.solving.network_compare import NetworkComparison
from rld_opt.sweeps.result import Sweep
from rld_opt.trading.dispatch_result import Dispatch

_PANELS: dict[type[Result], Callable[[Any], list[Panel]]] = {
    NetworkSolution: network_panels,
    NetworkComparison: network_comparison_panels,
    Solution: solution_panels,
    Comparison: comparison_panels,
    Fit: fit_panels,
    Simulation: simulation_panels,
    Backtest: backtest_panels,
    Dispatch: dispatch_panels,
    Sweep: sweep_panels,
    Worth: worth_panels,
    ClosingTimes: closing_panels,
    Reserves: reserves_panels,
}
_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "tif", "tiff", "webp")
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
"""Without a date inside, the same result gives the same bytes."""
_DPI = 150


def panels(result: Result) -> list[Panel]:
    """The charts that show `result`, the most telling first."""
    for kind, make in _PANELS.items():
        if isinstance(result, kind):
            return make(result)
    raise InputError(f"a {type(result).__name__} has no picture. Give a result, as from solve().")


def model_of(result: Any) -> Model:
    model: Model = result.model
    return model


def plot(result: Result) -> Figure:
    """All the panels of `result` in one figure, which pyplot does not know of."""
    return compose(panels(result), model_of(result).name)


def check_plot(path: StrPath, *, inputs: Iterable[StrPath] = ()) -> str:
    """The image format of `path`. Refuses one that cannot be written, before the work is done."""
    kind = Path(path).suffix[1:].lower()
    if kind not in _FORMATS:
        endings = ", ".join(f".{each}" for each in _FORMATS)
        raise InputError(f"{path}: the name tells no image format. End it in one of {endings}.")
    check_output(path, inputs=inputs)
    return kind


def save_plot(result: Result, path: StrPath, *, inputs: Iterable[StrPath] = ()) -> None:
    """Write the figure in the format that `path` ends in, but never over one of `inputs`."""
    kind, figure = check_plot(path), plot(result)
    options: dict[str, Any] = {"metadata": _UNDATED[kind]} if kind in _UNDATED else {}
    with replacing(path, inputs=[*inputs, *model_of(result).files()]) as draft, styled():
        figure.savefig(draft, format=kind, dpi=_DPI, **options)

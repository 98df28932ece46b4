"""Risk-limiting dispatch: what to buy and sell in a row of power markets, and what it costs.

The names here are the public API. Each is loaded on first use, so that importing is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rld_opt.version import __version__ as __version__

if TYPE_CHECKING:
    from rld_opt.errors import DisagreementError as DisagreementError
    from rld_opt.errors import InfeasibleError as InfeasibleError
    from rld_opt.errors import InputError as InputError
    from rld_opt.errors import NoOptimumError as NoOptimumError
    from rld_opt.errors import RldError as RldError
    from rld_opt.errors import UnboundedError as UnboundedError
    from rld_opt.history.fit import fit as fit
    from rld_opt.model.demand import Forecast as Forecast
    from rld_opt.model.demand import Sum as Sum
    from rld_opt.model.file import load as load
    from rld_opt.model.laws import Discrete as Discrete
    from rld_opt.model.market import Market as Market
    from rld_opt.model.market import Offer as Offer
    from rld_opt.model.model import Model as Model
    from rld_opt.model.solution import Solution as Solution
    from rld_opt.model.sources import History as History
    from rld_opt.model.sources import Series as Series
    from rld_opt.model.terms import Penalty as Penalty
    from rld_opt.model.terms import Ramp as Ramp
    from rld_opt.model.terms import Reliability as Reliability
    from rld_opt.model.terms import RiskAversion as RiskAversion
    from rld_opt.model.terms import Settlement as Settlement
    from rld_opt.model.terms import Storage as Storage
    from rld_opt.model.tree import Tree as Tree
    from rld_opt.report.page import write_report as write_report
    from rld_opt.study.compare import compare as compare
    from rld_opt.study.export import export as export
    from rld_opt.study.planning.closing import best_closing_times as best_closing_times
    from rld_opt.study.planning.reserves import reserves as reserves
    from rld_opt.study.planning.worth import worth as worth
    from rld_opt.study.replay.backtest import backtest as backtest
    from rld_opt.study.replay.simulate import simulate as simulate
    from rld_opt.study.solve import build_lp as build_lp
    from rld_opt.study.solve import solve as solve
    from rld_opt.study.sweeps.sweep import sweep as sweep
    from rld_opt.study.trading.dispatch import dispatch as dispatch
    from rld_opt.study.variants import scale_errors as scale_errors
    from rld_opt.study.variants import without as without

_HOMES = {
    "DisagreementError": "errors",
    "InfeasibleError": "errors",
    "InputError": "errors",
    "NoOptimumError": "errors",
    "RldError": "errors",
    "UnboundedError": "errors",
    "fit": "history.fit",
    "Forecast": "model.demand",
    "Sum": "model.demand",
    "load": "model.file",
    "Discrete": "model.laws",
    "Market": "model.market",
    "Offer": "model.market",
    "Model": "model.model",
    "Solution": "model.solution",
    "History": "model.sources",
    "Series": "model.sources",
    "Penalty": "model.terms",
    "Ramp": "model.terms",
    "Reliability": "model.terms",
    "RiskAversion": "model.terms",
    "Settlement": "model.terms",
    "Storage": "model.terms",
    "Tree": "model.tree",
    "write_report": "report.page",
    "compare": "study.compare",
    "build_lp": "study.solve",
    "solve": "study.solve",
    "simulate": "study.replay.simulate",
    "backtest": "study.replay.backtest",
    "best_closing_times": "study.planning.closing",
    "dispatch": "study.trading.dispatch",
    "export": "study.export",
    "reserves": "study.planning.reserves",
    "sweep": "study.sweeps.sweep",
    "worth": "study.planning.worth",
    "without": "study.variants",
    "scale_errors": "study.variants",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rld_opt' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"rld_opt.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

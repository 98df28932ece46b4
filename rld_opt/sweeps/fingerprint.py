"""A short text that changes whenever a model, its data or a study's options do."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from rld_opt.files.embedded import Embedded
from rld_opt.model.spec import Spec
from rld_opt.model.terms import Penalty
from rld_opt.probability.distributions import Distribution
from rld_opt.trees.tree import Tree

_PROBES = np.concatenate([[0], np.geomspace(1e-3, 1e10, 131)]).tolist()
_CHANCES = np.linspace(0.001, 0.999, 101).tolist()


def fingerprint(*things: Any) -> str:
    """Of models whose files are in memory, and of plain values.

    It is stored, so it must not change between releases or machines: keys at their defaults and
    the paths of files do not count. A function counts by its values at fixed points.
    """
    digest = hashlib.sha256()
    for piece in _pieces(things):
        digest.update(len(piece).to_bytes(8, "little") + piece)
    return digest.hexdigest()[:16]


def _pieces(value: Any) -> Iterator[bytes]:
    value = _plain(value)
    if isinstance(value, Mapping):
        value = [(key, value[key]) for key in sorted(value) if value[key] is not None]
    if isinstance(value, tuple | list):
        yield b"[%d" % len(value)
        for entry in value:
            yield from _pieces(entry)
    elif isinstance(value, np.ndarray):
        yield np.where(np.isnan(value), np.inf, value).astype("<f8").tobytes()
    else:
        yield str(value).encode(errors="backslashreplace")


def _plain(value: Any) -> Any:
    if isinstance(value, Penalty) and (penalty := value.function):
        demands = [sign * size for size in _PROBES[::10] for sign in (1, -1)]
        gaps = [sign * size for size in _PROBES[::3] for sign in (1, -1)]
        return [_probed(penalty, demand, demand + gap) for demand in demands for gap in gaps]
    if isinstance(value, Spec):
        return value.given()
    if isinstance(value, Embedded):
        return value.digest.hex()
    if isinstance(value, Tree):
        keys = ("parent", "probability", "demand", "buy", "sell", "known_at")
        return {key: getattr(value, key) for key in keys}
    if isinstance(value, Distribution):
        return value.spelling()
    if hasattr(value, "cdf"):
        quantile = value.ppf if hasattr(value, "ppf") else value.icdf
        return [_probed(quantile, chance) for chance in _CHANCES]
    return [_probed(value, size) for size in _PROBES] if callable(value) else value


def _probed(function: Callable[..., Any], *arguments: float) -> str:
    try:
        with np.errstate(all="ignore"):
            return f"{float(function(*arguments)):.10g}"
    except Exception:  # A user's function need not be defined everywhere.
        return "undefined"

"""The model file: reading it into a `Model`, and the bundled models."""

import os
import re
import tomllib
from itertools import accumulate
from pathlib import Path
from typing import Any

from rld_opt.errors import InputError, located, suggest
from rld_opt.files.text import read_text
from rld_opt.files.writing import StrPath
from rld_opt.model.model import Model
from rld_opt.model.saving import FORMAT
from rld_opt.values import unquoted, usual_characters

MAX_DEPTH = 100
"""Of a dotted key, and of brackets. The parser's memory grows with the square of a key's depth."""

_STRING_OR_COMMENT = re.compile(
    r"""("{3}(?:[^\\]|\\.)*?(?:"{3,5}|\Z)|'{3}.*?(?:'{3,5}|\Z)"""
    r"""|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*'?|#[^\n]*)""",
    re.DOTALL,
)
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]*+[ \t]*+){{{MAX_DEPTH}}}")


def bundled() -> dict[str, Path]:
    """The models that ship with the package, by name."""
    package = Path(__file__).parents[1]
    folder = package / "models" if (package / "models").is_dir() else package.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find(model: StrPath) -> Path:
    """The file at that path, or else that of the bundled model of that name."""
    path = Path(model)
    if os.path.isfile(path) or path.name != os.fspath(model):  # noqa: PTH113 (never raises)
        return path
    models = bundled()
    if path.name in models:
        return models[path.name]
    if path.suffix or os.path.exists(path):  # noqa: PTH110
        return path
    hint = suggest(path.name, models)
    raise InputError(f'"{model}" is neither a file nor a bundled model. {hint}')


def load(model: StrPath, *, data: StrPath | None = None) -> Model:
    """Read a model file, or the bundled model of that name.

    The files that it names lie relative to it, or to the folder `data`.
    """
    path = find(model)
    if data is not None and not Path(data).is_dir():
        raise InputError(f"{data}: this is not a folder. Name the one that holds the data files.")
    text = read_text(path)
    with located(model):
        keys = _parse(text)
        version = keys.pop("format", FORMAT)
        if unquoted(version) not in range(1, FORMAT + 1):
            raise InputError(f"format: {version!r} is not known to this release. Upgrade rld_opt.")
        _anchor_paths(keys, path.parent, None if data is None else Path(data))
        return Model(**keys)


def _parse(text: str) -> dict[str, Any]:
    """Outside quotes, full-width digits, signs and spaces count as the usual ones."""
    parts = _STRING_OR_COMMENT.split(text)
    parts[::2] = [usual_characters(part) for part in parts[::2]]
    bare = "_".join(parts[::2])
    depths = accumulate(1 if mark in "[{" else -1 for mark in re.findall(r"[\[\]{}]", bare))
    if _DEEP_KEY.search(bare) or any(depth > MAX_DEPTH for depth in depths):
        raise InputError(f"a key or a list is nested more than {MAX_DEPTH} deep. Flatten it.")
    try:
        return tomllib.loads("".join(parts))
    except ValueError as error:
        raise InputError(f"this is not valid TOML: {error}. {_hint(text)}") from None


def _hint(text: str) -> str:
    if "\u201c" in text or "\u201d" in text:
        return 'Replace curly quotes by straight ones (").'
    if "\\" in text:
        return "Write paths with / in place of \\, or put them in single quotes."
    return 'Text and durations need quotes, as in lead = "24h", and decimals a point.'


def _anchor_paths(keys: dict[str, Any], beside: Path, data: Path | None) -> None:
    history, series = keys.get("history"), keys.get("series")
    sources = [*(history if isinstance(history, list) else [history])]
    sources += series.values() if isinstance(series, dict) else []
    named = [(keys.get("demand"), key) for key in ("tree", "paths")]
    named += [(keys.get("network"), "case"), *((source, "file") for source in sources)]
    for table, key in named:
        if isinstance(table, dict) and isinstance(table.get(key), str) and table[key].strip():
            name = os.path.expanduser(table[key].replace("\\", "/"))  # noqa: PTH111
            local = data is None or (not (data / name).exists() and (beside / name).exists())
            table[key] = os.path.abspath((beside if local else data or beside) / name)  # noqa: PTH100

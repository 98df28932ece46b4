"""The model file: reading TOML into a `Model`, writing it back, and the bundled models."""

import os
import tomllib
from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any

from rld_opt.errors import InputError, located, suggest
from rld_opt.files.embedded import Embedded
from rld_opt.files.text import read_text
from rld_opt.files.writing import StrPath, check_output, write_csv, write_whole
from rld_opt.model.clock import Closes
from rld_opt.model.market import Offer
from rld_opt.model.model import Model
from rld_opt.model.spec import Spec
from rld_opt.probability.distributions import Distribution
from rld_opt.trees.tree import Tree
from rld_opt.values import spell_duration

FORMAT = 1
"""The newest version of the model file. A file without a `format` key has version 1."""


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
        try:
            keys = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"this is not valid TOML: {error}. {_toml_hint(text)}") from None
        if (version := keys.pop("format", FORMAT)) not in range(1, FORMAT + 1):
            raise InputError(f"format: {version!r} is not known to this release. Upgrade rld_opt.")
        _anchor_paths(keys, path.parent, None if data is None else Path(data))
        return Model(**keys)


def _toml_hint(text: str) -> str:
    if "\u201c" in text or "\u201d" in text:
        return 'Replace curly quotes by straight ones (").'
    if "\\" in text:
        return "Write paths with / in place of \\, or put them in single quotes."
    return 'Text and durations need quotes, as in lead = "24h", and decimals a point.'


def _anchor_paths(keys: dict[str, Any], beside: Path, data: Path | None) -> None:
    history, series = keys.get("history"), keys.get("series")
    sources = [*(history if isinstance(history, list) else [history])]
    sources += series.values() if isinstance(series, dict) else []
    trees = [(keys.get("demand"), key) for key in ("tree", "paths")]
    for table, key in [*trees, *((source, "file") for source in sources)]:
        if isinstance(table, dict) and isinstance(table.get(key), str) and table[key].strip():
            name = os.path.expanduser(table[key].replace("\\", "/"))  # noqa: PTH111
            local = data is None or (not (data / name).exists() and (beside / name).exists())
            table[key] = os.path.abspath((beside if local else data or beside) / name)  # noqa: PTH100


def dumps(model: Model, folder: Path | None = None, tree_file: str | None = None) -> str:
    """The text of the model file, with paths relative to `folder`, or else by their names alone."""
    import tomli_w

    def spelt(value: Any) -> Any:
        if isinstance(value, Tree):
            times = {"known_at": spelt(value.known_at)} if value.known_at else {}
            return {"tree": tree_file or (value.file.name if value.file else "tree.csv"), **times}
        if isinstance(value, Offer) and set(value.given()) == {"price"}:
            return spelt(value.price)
        if isinstance(value, Spec):
            fields = type(value).model_fields
            given = value.given().items()
            return {fields[key].serialization_alias or key: spelt(entry) for key, entry in given}
        if isinstance(value, Distribution):
            return spelt(value.spelling())
        if isinstance(value, Mapping):
            return {key: spelt(entry) for key, entry in value.items()}
        if isinstance(value, tuple | list):
            return [spelt(entry) for entry in value]
        return _scalar(value, folder)

    return tomli_w.dumps({"format": FORMAT, **spelt(model)})


def _scalar(value: Any, folder: Path | None) -> Any:
    if isinstance(value, timedelta):
        return spell_duration(value)
    if isinstance(value, Closes):
        return str(value)
    if isinstance(value, Path):
        return value.name if folder is None else Path(os.path.relpath(value, folder)).as_posix()
    if callable(value) or isinstance(value, Embedded) or hasattr(value, "cdf"):
        if folder is None:
            return f"<{getattr(value, '__name__', type(value).__name__)} in Python>"
        raise InputError(
            "a model file cannot hold a Python function, a frame or a distribution of your own. "
            "Give steps, a file or samples in its place."
        )
    return value


def save(model: Model, path: StrPath) -> None:
    """Write `model` so that `load` reads it back. A tree goes beside it, as NAME.tree.csv."""
    path, inputs = Path(path), model.files()
    check_output(path, inputs=inputs)
    tree_path = path.with_suffix(".tree.csv")
    text = dumps(model, path.absolute().parent, tree_path.name)
    if isinstance(tree := model.demand, Tree):
        write_csv(tree.to_frame(), tree_path, inputs=[file for file in inputs if file != tree.file])
    write_whole(path, text, inputs=inputs)

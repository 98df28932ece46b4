"""Writing a model as a model file."""

import os
from collections.abc import Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

from rld_opt.errors import InputError
from rld_opt.files.embedded import Embedded
from rld_opt.files.writing import check_output, write_csv, write_whole
from rld_opt.model.clock import Closes
from rld_opt.model.market import Offer
from rld_opt.model.spec import Spec
from rld_opt.probability.distributions import Distribution
from rld_opt.trees.tree import Tree
from rld_opt.values import spell_duration

FORMAT = 1
"""The newest version of the model file. A file without a `format` key has version 1."""


def dumps(model: Spec, folder: Path | None = None, tree_file: str | None = None) -> str:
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
            return {str(key): spelt(entry) for key, entry in value.items()}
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


def save(model: Spec, path: Path, *, inputs: Sequence[Path]) -> None:
    """Write `model` so that `load` reads it back. A tree goes beside it, as NAME.tree.csv."""
    check_output(path, inputs=inputs)
    tree_path = path.with_suffix(".tree.csv")
    text = dumps(model, path.absolute().parent, tree_path.name)
    if isinstance(tree := model.given().get("demand"), Tree):
        write_csv(
            tree.to_frame(paths=True),
            tree_path,
            inputs=[file for file in inputs if file != tree.file],
        )
    write_whole(path, text, inputs=inputs)

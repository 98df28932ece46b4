"""What a report records of its model, so that a reader can tell what was computed and redo it."""

import hashlib
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import tomli_w

from rld_opt.model.model import Model
from rld_opt.model.saving import dumps
from rld_opt.trees.tree import Tree

_LONGEST_LIST = 1500
"""A day of minutes is recorded in full."""
_MOST_TREE_CELLS = 20_000
_NUMBER_LINES = re.compile(r"\[\n(?: +[-+.\deinf]+,\n)+ *\]")


@dataclass(frozen=True)
class Provenance:
    model_file: str
    abridged: bool
    """Whether long lists were cut from `model_file`."""
    tree_nodes: int
    tree_file: str
    """Empty without a tree, and for one that is too large to list."""
    checksums: list[tuple[str, str]]
    """The name and the SHA-256 of each data file."""

    @classmethod
    def of(cls, model: Model) -> Self:
        keys = tomllib.loads(dumps(model))
        short = _abridged(keys)
        text = _NUMBER_LINES.sub(_on_one_line, tomli_w.dumps(short))
        nodes, listing = 0, ""
        if isinstance(tree := model.demand, Tree):
            nodes = len(tree)
            if tree.demand.size + 3 * nodes <= _MOST_TREE_CELLS:
                listing = tree.to_frame().to_csv(index=False, lineterminator="\n")
        sums = [(file.name, _checksum(file)) for file in dict.fromkeys(model.files())]
        return cls(text, short != keys, nodes, listing, sums)


def _on_one_line(numbers: re.Match[str]) -> str:
    return f"[{' '.join(numbers[0][1:-1].split()).removesuffix(',')}]"


def _abridged(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _abridged(entry) for key, entry in value.items()}
    if not isinstance(value, list):
        return value
    if len(value) > _LONGEST_LIST and all(isinstance(entry, int | float) for entry in value):
        span = f"from {min(value):.6g} to {max(value):.6g}, mean {sum(value) / len(value):.6g}"
        return f"<{len(value):,} numbers {span}>"
    return [_abridged(entry) for entry in value]


def _checksum(file: Path) -> str:
    """A model may name a history that it does not need, and that is not there."""
    try:
        if file.is_file():
            with file.open("rb") as content:
                return hashlib.file_digest(content, "sha256").hexdigest()
    except OSError:
        pass
    return "not at hand"

"""A program as an LP or MPS file, with names that every reader takes."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import count
from pathlib import Path
from typing import Any

from rld_opt.backend.highs import Highs
from rld_opt.backend.matrix import Compiled, Matrix
from rld_opt.files.writing import StrPath, replacing

_LONGEST_PART = 40


def write_program(
    compiled: Compiled, matrix: Matrix, path: StrPath, inputs: Iterable[StrPath] = ()
) -> None:
    """Write `matrix`, which is that of `compiled` or extends it. `path` ends in .lp or .mps."""
    highs, (rows, columns) = Highs().load(matrix), matrix.coefficients.shape
    for column, name in zip(range(columns), _names(compiled.variables, "piece"), strict=False):
        highs.passColName(column, name)
    for row, name in zip(range(rows), _names(compiled.constraints, "pieces"), strict=False):
        highs.passRowName(row, name)
    with replacing(path, inputs=inputs) as draft:
        # HiGHS goes by the ending too, and only in lower case.
        written = draft.with_name(f"program{Path(path).suffix.lower()}")
        # It reports no write that fails, so see that the last line is there.
        if highs.writeModel(str(written)).name == "kError" or not _is_complete(written):
            raise OSError("only a part of it was written")
        written.replace(draft)


def _is_complete(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - 16, 0))
        return bool(re.search(rb"\n(end|ENDATA)\r?\n\Z", file.read()))


def _names(parts: list[Any], further: str) -> Iterator[str]:
    """Distinct names that every reader takes, such as `buy(day_ahead,root,0)`, and then numbers."""
    seen = set()
    for place, part in enumerate(parts):
        index = () if part.index() is None else part.index()
        words = map(_plain, index if isinstance(index, tuple) else [index])
        component = _plain(part.parent_component().name)
        # An LP file reads a leading "e" as an exponent.
        name = "_" * component.startswith("e") + f"{component}({','.join(words)})".removesuffix(
            "()"
        )
        yield f"{name}#{place}" if name in seen else name
        seen.add(name)
    yield from (f"{further}({number})" for number in count())


def _plain(word: Any) -> str:
    letters = unicodedata.normalize("NFKD", str(word)).encode("ascii", "ignore").decode()
    return re.sub(r"\W", "_", letters)[:_LONGEST_PART]

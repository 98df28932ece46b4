"""A program as an LP or MPS file, with names that every reader takes."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import replace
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
    highs, (rows, columns) = Highs().load(replace(matrix, offset=0.0)), matrix.coefficients.shape
    if matrix.offset:
        # Each reader takes a constant in the objective its own way: CBC drops it, GLPK negates it.
        highs.addCol(matrix.offset, 1, 1, 0, [], [])
        highs.passColName(columns, "constant_one")
    for column, name in zip(range(columns), _names(compiled.variables, "piece"), strict=False):
        highs.passColName(column, name)
    for row, name in zip(range(rows), _names(compiled.constraints, "pieces"), strict=False):
        highs.passRowName(row, name)
    with replacing(path, inputs=inputs) as draft:
        # HiGHS goes by the ending too, and only in lower case.
        written = draft.with_name(f"program{Path(path).suffix.lower()}")
        highs.writeModel(str(written))
        _finish(written)
        written.replace(draft)


def _finish(path: Path) -> None:
    """See that the last line is there, as HiGHS reports no write that fails."""
    with path.open("r+b") as file:
        start = file.seek(max(file.seek(0, os.SEEK_END) - 32, 0))
        if not re.search(rb"\n(end|ENDATA)\r?\n\Z", tail := file.read()):
            raise OSError("only a part of it was written")
        # GLPK would take these empty headings of an LP file for the names of integers.
        file.seek(start)
        file.write(re.sub(rb"bin\s+gen\s+semi\s+(?=end)", b"", tail))
        file.truncate()


def _names(parts: list[Any], further: str) -> Iterator[str]:
    """Distinct names that every reader takes, such as `buy(day_ahead,root,0)`, and then numbers."""
    seen = set()
    for place, part in enumerate(parts):
        index = () if part.index() is None else part.index()
        words = map(_plain, index if isinstance(index, tuple) else [index])
        component = _plain(part.parent_component().name)
        # An LP file reads a leading "e" as an exponent.
        lead = "_" * component.startswith("e")
        name = f"{lead}{component}({','.join(words)})".removesuffix("()")
        yield f"{name}#{place}" if name in seen else name
        seen.add(name)
    yield from (f"{further}({number})" for number in count())


def _plain(word: Any) -> str:
    letters = unicodedata.normalize("NFKD", str(word)).encode("ascii", "ignore").decode()
    return re.sub(r"\W", "_", letters)[:_LONGEST_PART]

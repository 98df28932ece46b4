"""The program as a file for any solver, or its tree as a table."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import count
from pathlib import Path
from typing import Any

from pyomo.common.gc_manager import PauseGC

from rld_opt.backend.highs import Clock, Highs
from rld_opt.errors import InputError
from rld_opt.files.writing import StrPath, check_output, replacing, write_csv
from rld_opt.lp.optimise import linear_form
from rld_opt.lp.zero_probability import leanest
from rld_opt.problem.decisions import DecisionTree

_LONGEST_PART = 40


def export(decisions: DecisionTree, path: StrPath, *, inputs: Iterable[StrPath] = ()) -> None:
    """Write the program as `.lp` or `.mps`, in MW and money, or the tree as `.csv`.

    Curves are written as the pieces that a solve ends with, so any LP solver finds the same cost.
    """
    kind, inputs = Path(path).suffix.lower(), list(inputs)
    if kind not in (".lp", ".mps", ".csv"):
        raise InputError(
            f"{path}: the ending says what to write. "
            "Use .lp or .mps for the program, or .csv for the tree."
        )
    check_output(path, inputs=inputs)
    if kind == ".csv":
        write_csv(decisions.tree.to_frame(), path, inputs=inputs)
        return
    with PauseGC():
        program = leanest(decisions)
        compiled, search = linear_form(program, Highs())
        if search.pieces:
            search.run(Clock(None))
        highs = Highs().load(search.matrix)
        for column, name in zip(
            range(highs.getNumCol()), _names(compiled.variables, "piece"), strict=False
        ):
            highs.passColName(column, name)
        for row, name in zip(
            range(highs.getNumRow()), _names(compiled.constraints, "pieces"), strict=False
        ):
            highs.passRowName(row, name)
    with replacing(path, inputs=inputs) as draft:
        # HiGHS goes by the ending too, and only in lower case.
        written = draft.with_name(f"program{kind}")
        if highs.writeModel(str(written)).name == "kError":
            raise OSError("HiGHS could not write it")
        written.replace(draft)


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

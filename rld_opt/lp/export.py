"""The program as a file for any solver, or its tree as a table."""

from collections.abc import Iterable
from pathlib import Path

from pyomo.common.gc_manager import PauseGC

from rld_opt.backend.export import write_program
from rld_opt.backend.highs import Clock, Highs
from rld_opt.errors import InputError
from rld_opt.files.writing import StrPath, check_output, write_csv
from rld_opt.lp.optimise import linear_form
from rld_opt.lp.program import Program
from rld_opt.problem.decisions import DecisionTree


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
        compiled, search = linear_form(Program(decisions), Highs())
        if search.pieces:
            search.run(Clock(None))
        write_program(compiled, search.matrix, path, inputs)

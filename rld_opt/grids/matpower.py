"""The tables of a MATPOWER case, from its file or from a PYPOWER dict. No code is ever run."""

import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rld_opt.arrays import Floats
from rld_opt.errors import InputError, located
from rld_opt.files.text import read_bytes, read_text
from rld_opt.values import usual_characters

TABLES = ("baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost")
EXTENSIONS = ("A", "N", "if", "reserves", "softlims")
"""Fields with which a case adds constraints or costs of its own to MATPOWER's program."""

_TEXT = r"""'(?:[^'\n]|'')*'|"[^"\n]*\""""
_BLOCK_COMMENT = re.compile(r"^[ \t]*[%#]\{[ \t]*$.*?^[ \t]*[%#]\}[ \t]*$", re.M | re.S)
_NOT_DATA = re.compile(rf"(?P<text>{_TEXT})|[%#].*|(?P<joined>\.\.\..*\n)")
_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?|Inf|inf|NaN|nan)"
_STATEMENT = re.compile(
    r"(?:function\b[^\n;]*|end(?:function)?|return"
    rf"|(?P<name>[A-Za-z][\w.]*)\s*=\s*(?P<value>\[[^\[\]=]*\]|\{{[^{{}}=]*\}}|''|{_NUMBER}))"
    r"[ \t\v]*(?:[;,\n]|\Z)"
)
_GAP = re.compile(r"[\s;,]*")
_SAVE_AGAIN = "In MATPOWER, savecase('plain.m', loadcase('this.m')) writes it as plain numbers."


def read_tables(path: Path) -> dict[str, Floats]:
    """The tables in a `.m` or `.mat` file. An extension comes back as an empty table."""
    if path.suffix.lower() == ".mat":
        return _from_mat(path)
    text = read_text(path)
    with located(path):
        return _from_text(text)


def dict_tables(case: Mapping[str, Any]) -> dict[str, Floats]:
    """The tables of a PYPOWER dict, or of one that holds it under "mpc"."""
    case, tables = case.get("mpc", case), {}
    for name in (name for name in TABLES if case.get(name) is not None):
        try:
            # pandapower's branch table may be complex.
            tables[name] = np.array(case[name], complex, ndmin=2).real
        except (TypeError, ValueError):
            raise InputError(f"{name}: give rows of numbers, all of one length.") from None
    return tables | {name: np.empty((0, 0)) for name in EXTENSIONS if name in case}


def _from_mat(path: Path) -> dict[str, Floats]:
    from scipy.io import loadmat

    content: Any = io.BytesIO(read_bytes(path))
    with located(path):
        try:
            saved = loadmat(content, simplify_cells=True)
        except Exception as error:  # SciPy has no one exception for a damaged file.
            raise InputError(
                f"this is no MAT-file up to version 7 ({error}). {_SAVE_AGAIN}"
            ) from None
        structs = (value for value in saved.values() if isinstance(value, dict) and "bus" in value)
        return dict_tables(next(structs, saved))


def _from_text(text: str) -> dict[str, Floats]:
    def without(match: re.Match[str]) -> str:
        # A continued line ends in a vertical tab, so that it still counts as a line.
        return "''" if match["text"] else "\v" if match["joined"] else ""

    uncommented = _BLOCK_COMMENT.sub(lambda match: "\n" * match[0].count("\n"), text)
    data = _NOT_DATA.sub(without, usual_characters(uncommented))
    if not re.search(r"\bbus\s*=", data):
        raise InputError(
            "this is no MATPOWER case, as it sets no mpc.bus. Give a .m or .mat file, or in "
            "Python a PYPOWER dict."
        )
    tables, at = {}, 0
    while (gap := _GAP.match(data, at)) and (at := gap.end()) < len(data):
        if not (statement := _STATEMENT.match(data, at)):
            raise _not_data(text, data, at)
        # Version 1 has plain variables, and version 2 the fields of a struct.
        name = (statement["name"] or "").split(".")[:2][-1]
        if name in TABLES:
            tables[name] = _table(name, statement["value"].strip("[]"))
        elif name in EXTENSIONS:
            tables[name] = np.empty((0, 0))
        at = statement.end()
    return tables


def _not_data(text: str, data: str, at: int) -> InputError:
    line = data.count("\n", 0, at) + data.count("\v", 0, at)
    if opened := re.compile(r"([\w.]+)\s*=\s*\[[^\]=]*(?:=|\Z)").match(data, at):
        return InputError(
            f'line {line + 1}: the table {opened[1]} has no closing "]". Add it, or fetch the '
            "file again if it is cut short."
        )
    shown = text.split("\n")[line].strip()[:60]
    return InputError(
        f'line {line + 1}: "{shown}" is MATLAB code, which is not run here and may change the '
        f"tables. {_SAVE_AGAIN}"
    )


def _table(name: str, text: str) -> Floats:
    rows = [cells for row in re.split("[;\n]", text) if (cells := row.replace(",", " ").split())]
    numbers = re.compile(rf"(?:{_NUMBER} )*+")
    for count, row in enumerate(rows, 1):
        if not numbers.fullmatch(" ".join(row) + " "):
            cell = next(cell for cell in row if not re.fullmatch(_NUMBER, cell))
            raise InputError(
                f'{name}, row {count}: "{cell:.40}" is not a number, and MATLAB code is not run '
                "here. Write the number itself."
            )
    lengths = list(map(len, rows))
    usual = max(dict.fromkeys(lengths), key=lengths.count, default=0)
    # Costs of different forms may be written with no zeros to fill the row.
    table = np.full((len(rows), max(lengths, default=0)), np.nan)
    for count, row in enumerate(rows):
        if len(row) != usual and not name.endswith("cost"):
            raise InputError(
                f"{name}, row {count + 1}: it has {len(row)} numbers where other rows have "
                f"{usual}. Give every row as many, with a point for decimals."
            )
        table[count, : len(row)] = [float(cell.lower().replace("d", "e")) for cell in row]
    return table

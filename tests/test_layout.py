"""The source has no circle of imports and no crowded folder. `make lint` checks the layers."""

import ast
from collections import Counter
from pathlib import Path

import networkx as nx

ROOT = Path(__file__).parents[1]
SOURCE = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
    for file in (ROOT / "rld_opt").rglob("*.py")
}


def imported_by(module):
    """Every import counts: those inside functions and under TYPE_CHECKING too."""
    for node in ast.walk(ast.parse(SOURCE[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in SOURCE else node.module


def test_no_import_runs_in_a_circle_but_that_of_a_results_plot():
    graph = nx.DiGraph((module, other) for module in SOURCE for other in imported_by(module))
    graph.remove_edge("rld_opt.results.result", "rld_opt.report.plots")
    assert not [group for group in nx.strongly_connected_components(graph) if len(group) > 1]


def test_no_module_imports_the_public_names():
    """They load on first use, which would hide a circle."""
    assert not [module for module in SOURCE if "rld_opt" in imported_by(module)]


def test_the_textbook_program_shares_no_layout_with_the_solvers():
    own = {name.split(".")[1] for name in imported_by("rld_opt.textbook") if name in SOURCE}
    assert own == {"model", "trees"}


def test_no_folder_has_more_than_20_files():
    files = [file for top in ("rld_opt", "tests") for file in (ROOT / top).rglob("*.py")]
    assert not {folder: n for folder, n in Counter(f.parent for f in files).items() if n > 20}


def test_the_folders_of_the_tests_mirror_the_sources():
    tested = {file.parent.relative_to(ROOT / "tests") for file in ROOT.glob("tests/**/test_*.py")}
    assert [folder for folder in tested if not (ROOT / "rld_opt" / folder).is_dir()] == [
        Path("validation")
    ]

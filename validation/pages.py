"""The fenced blocks of the manual's pages, for the tests and the scripts that run them."""

import re
import sys
from pathlib import Path

FENCED = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)


def blocks(page: Path, language: str) -> list[str]:
    """Each fenced block, led by empty lines so that a traceback gives its line on the page."""
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, found.start(3)) + re.sub(f"(?m)^{found[1]}", "", found[3])
        for found in FENCED.finditer(text)
        if found[2] == language
    ]


def run_python(page: Path) -> dict:
    """Run the page's `python` blocks in order, and return the names that they define."""
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), namespace)
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
    return namespace

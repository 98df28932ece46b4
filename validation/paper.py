"""Rerun the examples of Rajagopal, Bitar, Varaiya and Wu (2011), and write docs/paper.md.

A claim fails when a computed value leaves the one that is known to be right. A printed value that
does not reproduce is reported on the page, and is no failure.
"""

import sys
from collections.abc import Sequence
from pathlib import Path

import rld_opt as rld
from validation import paper_example_1, paper_example_2
from validation.common import MODELS, Run, parser

EXAMPLES = {
    "1": paper_example_1.check,
    "2a": paper_example_2.check_2a,
    "2b": paper_example_2.check_2b,
    "2c": paper_example_2.check_2c,
}


def check_both_solvers(run: Run, models: Path) -> None:
    for example in EXAMPLES:
        model = rld.load(models / f"example_{example}.toml")
        branches = 2 if run.quick or len(model.markets) > 3 else None
        found = rld.compare(model, branches=branches)
        run.claim(f"Example {example.upper()}. The solvers agree on a tree", found.agree)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser(__doc__)
    arguments.add_argument("--models", type=Path, default=MODELS, help="the examples' folder")
    given = arguments.parse_args(argv)
    run = Run(quick=given.quick)
    for check in (*EXAMPLES.values(), check_both_solvers):
        check(run, given.models)
    return run.finish()


if __name__ == "__main__":
    sys.exit(main())

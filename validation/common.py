"""What the validation scripts share: arguments, claims, and writing into the docs.

A script has this shape:

    def main(argv: Sequence[str] | None = None) -> int:
        run = Run.from_arguments(__doc__, argv)
        run.close("the first trade", computed, 1012.9, within=0.1)
        run.write("paper.md", "example-1", table(["Market", "Threshold"], rows))
        run.save("example-1.png", figure)
        return run.finish()

    if __name__ == "__main__":
        sys.exit(main())
"""

from __future__ import annotations

import argparse
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
MODELS = ROOT / "models"
DATA = ROOT.parent / "shared" / "data"


def parser(description: str | None) -> argparse.ArgumentParser:
    """The arguments that every script takes. A script may add its own."""
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("--quick", action="store_true", help="a short run that writes nothing")
    arguments.add_argument("--data", type=Path, default=DATA, help="the operators' downloads")
    return arguments


@dataclass
class Run:
    """One run of a script: how it was called, and which of its claims held."""

    quick: bool = False
    data: Path = DATA
    docs: Path = DOCS
    held: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)

    @classmethod
    def from_arguments(cls, description: str | None, argv: Sequence[str] | None = None) -> Run:
        arguments = parser(description).parse_args(argv)
        return cls(quick=arguments.quick, data=arguments.data.resolve())

    def has_data(self, *names: str) -> bool:
        """Whether these files are in the data folder. Says which are not."""
        missing = [name for name in names if not (self.data / name).exists()]
        if missing:
            print(f"skipped  {self.data} lacks {', '.join(missing)}; give the folder with --data")
        return not missing

    def claim(self, statement: str, holds: object) -> bool:
        """Record and print a claim. One that fails makes `finish` return 1."""
        (self.held if holds else self.failed).append(statement)
        print(f"{'ok     ' if holds else 'FAILED '}  {statement}", flush=True)
        return bool(holds)

    def close(self, what: str, value: float, expected: float, *, within: float) -> bool:
        """Claim that a value is within an absolute distance of what is expected. NaN is not."""
        statement = f"{what}: {value:.8g}, expected {expected:.8g} within {within:.2g}"
        return self.claim(statement, abs(value - expected) <= within)

    def write(self, page: str, key: str, text: str) -> None:
        """Rewrite a marked section of docs/PAGE, unless the run is quick."""
        if not self.quick:
            rewrite_section(self.docs / page, key, text)

    def save(self, name: str, figure: Figure) -> None:
        """Save a picture as docs/img/NAME, unless the run is quick."""
        if not self.quick:
            save_picture(self.docs / "img" / name, figure)

    def finish(self) -> int:
        """Print the count of claims and return the exit status."""
        print(f"{len(self.held)} claims held, {len(self.failed)} failed")
        for statement in self.failed:
            print(f"FAILED   {statement}")
        return 1 if self.failed else 0


def rewrite_section(page: Path, key: str, text: str) -> None:
    """Replace what stands between `<!-- begin KEY -->` and `<!-- end KEY -->`."""
    begin, end = f"<!-- begin {key} -->", f"<!-- end {key} -->"
    before, _, rest = page.read_text(encoding="utf-8").partition(begin)
    _, found, after = rest.partition(end)
    if not found:
        raise ValueError(f"{page} needs the line {begin} and, below it, {end}")
    page.write_text(f"{before}{begin}\n{text.strip()}\n{end}{after}", encoding="utf-8")


def table(header: Sequence[str], rows: Iterable[Sequence[object]], *, text_columns: int = 1) -> str:
    """A Markdown table. The first `text_columns` columns are set left and the others right."""
    rule = ["---" if column < text_columns else "---:" for column in range(len(header))]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in [header, rule, *rows])


def new_figure(width: float = 7.5, height: float = 3.6) -> Figure:
    """An empty figure, sized in inches, that needs no display."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def save_picture(path: Path, figure: Figure) -> None:
    """Save a figure as a PNG of 128 colours, which is a third of the size of a full one."""
    from PIL import Image

    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=110)
    picture = Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    path.parent.mkdir(parents=True, exist_ok=True)
    picture.save(path, format="png", optimize=True)

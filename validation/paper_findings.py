"""A value that the paper prints, beside the computed one and one that is known to be right."""

from collections.abc import Sequence
from dataclasses import dataclass

from validation.common import Run, table

ABOUT = 0.05
"""The paper reads most of its values off plots of 100 draws, and says "about"."""


@dataclass(frozen=True)
class Finding:
    what: str
    printed: str
    """As the paper has it, so that its last digit tells how it was rounded. Empty if none."""
    computed: float
    reference: str = ""
    """From outside this project's solvers. The run fails unless `computed` is `within` of it."""
    within: float = 0.0
    decimals: int = 2

    @property
    def rounds_to_printed(self) -> bool:
        return round(self.computed, len(self.printed.partition(".")[2])) == float(self.printed)

    @property
    def reproduced(self) -> bool:
        printed = float(self.printed)
        return self.rounds_to_printed or abs(self.computed - printed) <= ABOUT * abs(printed)


@dataclass(frozen=True)
class ExactFinding(Finding):
    """One that the paper works out by hand, so that only rounding is forgiven."""

    @property
    def reproduced(self) -> bool:
        return self.rounds_to_printed


def report(run: Run, example: str, findings: Sequence[Finding]) -> None:
    """Claim that each finding matches its reference, and write the example's table."""
    for found in findings:
        if found.reference:
            what = f"Example {example}. {found.what}"
            run.close(what, found.computed, float(found.reference), within=found.within)
    rows = [
        (
            found.what,
            found.printed,
            f"{found.computed:z.{found.decimals}f}",
            found.reference,
            found.printed and ("yes" if found.reproduced else "**no**"),
        )
        for found in findings
    ]
    header = ["Quantity", "Printed", "Computed", "Reference", "Printed value reproduced"]
    run.write("paper.md", f"example-{example.lower()}", table(header, rows))

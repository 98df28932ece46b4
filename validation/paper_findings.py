"""A printed value of the paper beside the computed one."""

from collections.abc import Iterable
from dataclasses import dataclass

from validation.common import table

ABOUT = 0.05
"""The paper reads most of its values off plots of 100 draws, and says "about"."""


@dataclass(frozen=True)
class Finding:
    what: str
    printed: str
    """As the paper has it, so that its last digit tells how it was rounded. Empty if none."""
    computed: float
    decimals: int = 2

    @property
    def reproduced(self) -> bool:
        """Whether the computed value rounds to the printed one, or is within `ABOUT` of it."""
        printed, decimals = float(self.printed), len(self.printed.partition(".")[2])
        return abs(self.computed - printed) <= max(0.5 * 10**-decimals, ABOUT * abs(printed))


@dataclass(frozen=True)
class ExactFinding(Finding):
    """One that the paper works out by hand, so that only rounding is forgiven."""

    @property
    def reproduced(self) -> bool:
        return round(self.computed, len(self.printed.partition(".")[2])) == float(self.printed)


def findings_table(findings: Iterable[Finding]) -> str:
    rows = [
        (
            finding.what,
            finding.printed,
            f"{finding.computed:z.{finding.decimals}f}",
            finding.printed and ("yes" if finding.reproduced else "**no**"),
        )
        for finding in findings
    ]
    return table(["Quantity", "Printed", "Computed", "Reproduced"], rows)

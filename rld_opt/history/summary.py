"""What was read from a file, in a form that lets a user spot a misreading."""

from dataclasses import dataclass

from rld_opt.files.cells import counted


@dataclass(frozen=True)
class Summary:
    """The rows that one history or series took from its file. The notes count those left out."""

    file: str
    columns: tuple[str, ...]
    rows: int
    start: str
    """The start of the first interval in UTC, such as "2022-09-01 00:00"."""
    end: str
    """The end of the last interval."""
    resolution: str
    """Such as "15min", or "1h and 15min" where it changes."""
    zone: str
    """The clock that the times were read by, such as "Europe/Paris" or "UTC+1 as written"."""
    unit: str
    """What the values were read as, such as "MW", "kWh" or "price per MWh"."""

    def __str__(self) -> str:
        columns = ", ".join(f'"{name}"' for name in self.columns)
        return (
            f"{self.file}: read {counted(self.rows, 'row')} of {columns} from {self.start} to "
            f"{self.end} UTC. Resolution: {self.resolution}. Zone: {self.zone}. Unit: {self.unit}."
        )

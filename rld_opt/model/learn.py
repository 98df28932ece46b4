"""What a model learns from its record: the `[learn]` table."""

from datetime import timedelta
from typing import TYPE_CHECKING, Self

from pydantic import StrictBool, model_validator

from rld_opt.model.spec import BadKeyError, Spec
from rld_opt.values import Duration, spell_duration


class Learn(Spec):
    """What to learn from the record. Prices are learned wherever a series has `published`."""

    forecasts: StrictBool = False
    """Correct each market's forecast, and its spread, by the errors published at its close."""
    window: Duration = timedelta(days=365)
    """How much of the past prices are learned from."""
    guard: StrictBool = True
    """Where prices are learned, leave the plain forecast only as far as the record has earned."""

    if TYPE_CHECKING:

        def __init__(
            self, *, forecasts: bool = False, window: str | timedelta = "365d", guard: bool = True
        ) -> None: ...

    @model_validator(mode="after")
    def _holds_every_hour(self) -> Self:
        if self.window < timedelta(days=1):
            raise BadKeyError(
                "window",
                f"{spell_duration(self.window)} does not hold a price for every hour of the day. "
                'Give "1d" or more.',
            )
        return self

"""The exceptions that rld_opt raises, and the wording that their messages share."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class Option(str):
    """The name of a keyword argument in a message. The command spells it as its flag."""

    @property
    def flag(self) -> str:
        # The command takes a solver's options one at a time.
        return "--option" if self == "options" else f"--{self.replace('_', '-')}"


class RldError(Exception):
    """Base of every error that rld_opt raises on purpose.

    The message may come in parts, so that it carries the options that it names:
    `InputError("the test is empty. Make ", Option("test_from"), " earlier.")`.
    """

    def __init__(self, *parts: object) -> None:
        super().__init__("".join(map(str, parts)))
        self._parts = parts

    def in_flags(self) -> str:
        """The message, with each option spelt as a flag of the command."""
        return "".join(part.flag if isinstance(part, Option) else str(part) for part in self._parts)


class InputError(RldError, ValueError):
    """A model, file or argument that cannot be used as given. Exit status 2."""


class NoOptimumError(RldError):
    """The model is valid, but no optimal dispatch exists or none was found. Exit status 3."""


class InfeasibleError(NoOptimumError):
    """No dispatch keeps every limit."""


class UnboundedError(NoOptimumError):
    """Some trade earns an expected profit without limit."""


class DisagreementError(RldError):
    """One solver found an optimum where the other found none. Exit status 4."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place`, such as a file or an `Option`, before the message of an error raised inside."""
    try:
        yield
    except RldError as error:
        if place and not str(error).startswith(f"{place}: "):
            error.args, error._parts = (f"{place}: {error}",), (place, ": ", *error._parts)
        raise


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to `word`, or lists them if none is near."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f'Did you mean "{by_folded[nearest[0]]}"?'
    shown = [f'"{choice}"' for choice in by_folded.values()]
    more = f" and {len(shown) - 20} more" if len(shown) > 20 else ""
    return f"Choose from {', '.join(shown[:20])}{more}." if shown else "There is none."

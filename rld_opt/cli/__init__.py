"""The command `rld`: argument parsing and nothing else.

A command imports what it needs when it runs, so that each starts as fast as it can.
"""

import io
import os
import sys
from collections.abc import Sequence
from contextlib import suppress

from rld_opt.errors import DisagreementError, NoOptimumError, RldError

FAULT, BAD_INPUT, NO_OPTIMUM, DISAGREEMENT = 1, 2, 3, 4
INTERRUPTED, CLOSED_PIPE = 130, 141
"""What a shell reports for a process that SIGINT or SIGPIPE has ended."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A failure is one message on standard error."""
    _prepare_streams()
    try:
        from rld_opt.cli.app import invoke

        invoke(sys.argv[1:] if arguments is None else arguments)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        return CLOSED_PIPE
    except MemoryError:
        return _fail("There is not enough memory. Use fewer branches, paths or periods.", BAD_INPUT)
    except DisagreementError as error:
        return _fail(error.in_flags(), DISAGREEMENT)
    except NoOptimumError as error:
        return _fail(error.in_flags(), NO_OPTIMUM)
    except RldError as error:
        return _fail(error.in_flags(), BAD_INPUT)
    except Exception as error:
        if os.environ.get("RLD_TRACEBACK"):
            raise
        return _fail(
            f"rld met a fault of its own ({type(error).__name__}: {error}). Please report it, "
            "with the model and what the command prints when RLD_TRACEBACK=1 is set.",
            FAULT,
        )
    finally:
        _drop_what_cannot_be_written()
    return 0


def _prepare_streams() -> None:
    """Let a stream be closed, or lack the letters of a name."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:
            setattr(sys, name, io.StringIO())
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _fail(message: object, status: int) -> int:
    from rld_opt.results.result import printable

    with suppress(OSError):
        print(*map(printable, str(message).split("\n")), sep="\n", file=sys.stderr)
    return status


def _drop_what_cannot_be_written() -> None:
    """Python would try again as it exits, complain, and change the exit status."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())

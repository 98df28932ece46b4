"""Refusing a program that would not fit in memory, before it is built."""

import os
from contextlib import suppress
from pathlib import Path

from rld_opt.errors import InputError

_ASSUMED = 16 * 2**30
"""Where the system does not tell."""


def memory() -> int:
    """The bytes that the machine has, or its container if that has fewer."""
    size = _ASSUMED
    with suppress(AttributeError, ValueError, OSError):
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(ValueError, OSError):
        size = min(size, int(Path("/sys/fs/cgroup/memory.max").read_text(encoding="ascii")))
    return size


def check_memory(needed: float, program: str = "the program", otherwise: str = "") -> None:
    if needed > (size := memory()):
        raise InputError(
            f"{program} would need about {needed / 1e9:,.0f} GB of memory, and this machine has "
            f"{size / 1e9:,.0f}. Use fewer scenarios, branches or periods{otherwise}."
        )

"""The text of a model file as nested tables, read as people type it."""

import re
import tomllib
from itertools import accumulate
from typing import Any

from rld_opt.errors import InputError
from rld_opt.values import usual_characters

MAX_DEPTH = 100
"""Of a dotted key, and of brackets. The parser's memory grows with the square of a key's depth."""

_STRING_OR_COMMENT = re.compile(
    r"""("{3}(?:[^\\]|\\.)*?(?:"{3,5}|\Z)|'{3}.*?(?:'{3,5}|\Z)"""
    r"""|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*'?|#[^\n]*)""",
    re.DOTALL,
)
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]*+[ \t]*+){{{MAX_DEPTH}}}")


def parse_toml(text: str) -> dict[str, Any]:
    """Outside quotes, full-width digits, signs and spaces count as the usual ones."""
    parts = _STRING_OR_COMMENT.split(text)
    parts[::2] = [usual_characters(part) for part in parts[::2]]
    bare = "_".join(parts[::2])
    depths = accumulate(1 if mark in "[{" else -1 for mark in re.findall(r"[\[\]{}]", bare))
    if _DEEP_KEY.search(bare) or any(depth > MAX_DEPTH for depth in depths):
        raise InputError(f"a key or a list is nested more than {MAX_DEPTH} deep. Flatten it.")
    try:
        return tomllib.loads("".join(parts))
    except ValueError as error:
        raise InputError(f"this is not valid TOML: {error}. {_hint(text)}") from None


def _hint(text: str) -> str:
    if "\u201c" in text or "\u201d" in text:
        return 'Replace curly quotes by straight ones (").'
    if "\\" in text:
        return "Write paths with / in place of \\, or put them in single quotes."
    return 'Text and durations need quotes, as in lead = "24h", and decimals a point.'

"""The bytes of a file, and their text in whichever encoding they were saved."""

import codecs
import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

from rld_opt.errors import InputError, located, suggest
from rld_opt.files import limits

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Old encodings, each with what words look like in it if that tells it from Western European text.
_CODE_PAGES = {
    "cp932": rb"(?:[\x81-\x9f][\x40-\xfc]){2}|[\x81-\x9f]\\",
    "cp949": rb"\A(?=.*[\xb0-\xc8].[\xb0-\xc8])(?:[\0-\x7f]|[\xa1-\xa3\xb0-\xc8][\xa1-\xfe])*+\Z",
    "gbk": rb"(?<![\x80-\xff])(?:[\xb0-\xd7][\xa1-\xfe]){2}",
    "cp950": rb"(?<![\x80-\xffA-Za-z])(?:[\xa4-\xc6][\x40-\xfe]){2}",
    "cp1251": rb"[\xc0-\xff]{4}",
    **dict.fromkeys(["cp1250", "cp850", "mac_roman", "cp1253", "cp1254", "cp1257"], rb"(?!)"),
}
_GLANCE = 1 << 16
_PASTED = re.compile(r"""(?P<quoted>"[^"\n]*"|'[^'\n]*')|[\u00a0\u202f\u200b]|^```\w*$""", re.M)

STRAY_BYTES = "rld_opt.cp1252"
"""An error handler that reads as Western European Windows does whatever else fails to decode."""


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "backslashreplace"), error.end


codecs.register_error(STRAY_BYTES, _as_windows)


def read_bytes(path: str | os.PathLike[str], *, limit: int | None = None) -> bytes:
    """The content of a file of at most `limit` bytes."""
    path, limit = Path(path), limit or limits.MAX_FILE_BYTES
    advice = "Keep only the columns and dates that you need."
    with located(path):
        try:
            size = path.stat().st_size
            limits.check_limit(size, limit, "bytes", advice)
            pieces: list[bytes] = []
            with path.open("rb") as file:
                # A pipe has no size to check beforehand.
                while piece := file.read(size or 1 << 24):
                    pieces.append(piece)
                    limits.check_limit(sum(map(len, pieces)), limit, "bytes", advice)
        except FileNotFoundError:
            raise InputError(f"there is no such file. {nearest_file(path)}") from None
        except IsADirectoryError:
            raise InputError("this is a folder. Name a file in it.") from None
        except InputError:
            raise
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(f"cannot be read ({cause}). Check its path and rights.") from None
    return b"".join(pieces)


def matching(file: Path) -> list[Path]:
    """The files that a path names. Only `*` is special, as brackets are common in real names."""
    if "*" not in file.name:
        return [file]
    pattern = "*".join(map(glob.escape, re.split(r"\*+", file.name)))
    return sorted(file.parent.glob(pattern))


def nearest_file(path: Path) -> str:
    """A sentence that offers the file meant by a path that does not exist."""
    try:
        offer = suggest(path.name, (entry.name for entry in path.parent.iterdir()))
    except OSError:
        offer = ""
    return offer if offer.startswith("Did") else "Check the path."


def encodings_of(content: bytes, mentions: Sequence[str] = ()) -> tuple[str, ...]:
    """The one encoding that `content` shows itself to have, or else all, the likeliest first.

    It is expected to hold the text of `mentions`. With `STRAY_BYTES`, UTF-8 also reads cp1252.
    """
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return (encoding,)
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > min(even, odd):
        return ("utf-16-le" if odd > even else "utf-16-be",)
    if content.isascii() or _fits(content, "utf-8"):
        return ("utf-8-sig",)
    head = content[:_GLANCE]

    def likelihood(encoding: str) -> tuple[int, bool]:
        spelt = (text.encode(encoding, "namereplace") for text in mentions if not text.isascii())
        words = re.search(_CODE_PAGES.get(encoding, rb"(?!)"), head, re.S)
        return sum(text in content for text in spelt), bool(words) and _fits(head, encoding)

    ranked = sorted(["cp1252", *_CODE_PAGES], key=likelihood, reverse=True)
    return tuple("utf-8-sig" if encoding == "cp1252" else encoding for encoding in ranked)


def _fits(content: bytes, encoding: str) -> bool:
    """Whether `content`, which may be cut short in a character, is valid in that encoding."""
    try:
        codecs.getincrementaldecoder(encoding)().decode(content)
    except UnicodeDecodeError:
        return False
    return True


def decoded(content: bytes) -> str:
    """The text of `content` in its likeliest encoding."""
    return content.decode(encodings_of(content)[0], STRAY_BYTES).lstrip("\ufeff").rstrip("\x1a\0")


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a model file, without what Windows or a copy from a web page adds to it."""
    text = decoded(read_bytes(path, limit=limits.MAX_MODEL_BYTES))
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save it as plain text.")
    text = re.sub(r"\r+\n|\r", "\n", text)
    return _PASTED.sub(lambda match: match["quoted"] or " ", text)

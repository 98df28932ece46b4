"""Telling formats apart by content, as endings lie, and opening those that hold others."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from rld_opt.errors import InputError, located, suggest
from rld_opt.files import limits
from rld_opt.files.cells import fold
from rld_opt.files.delimited import read_delimited
from rld_opt.files.frames import read_parquet
from rld_opt.files.headers import NoTableError, UnreadableError, Wanted
from rld_opt.files.records import JSON_START, XML_START, entsoe_points, json_tables, read_records
from rld_opt.files.sheets import Sheet, check_size
from rld_opt.files.text import decoded
from rld_opt.files.workbooks import unpacking, worksheets

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_XLS = b"\xd0\xcf\x11\xe0"
_COMPRESSED: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7z": lzma.open,
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}
# Folders, hidden and lock files, what an operating system leaves behind, and documents.
_NOT_DATA = re.compile(
    r"/$|(?:^|/)(?:\.[^/]*$|~\$|__MACOSX/)|thumbs\.db$|desktop\.ini$|\.(?:docx?|pptx?|msg|pdf)$",
    re.I,
)
_MAX_DEPTH = 3


class _Candidate(NamedTuple):
    """Where in a file a table may lie, by member and sheet, and a function that reads it."""

    path: tuple[str, ...]
    read: Callable[[Wanted], list[Sheet]]
    hidden: bool = False


def read_sheets(content: bytes, wanted: Wanted, sheet: str | None) -> tuple[list[Sheet], list[str]]:
    """Every table in `content` that has the columns, and notes on what else is there."""
    found: dict[bool, list[Sheet]] = {False: [], True: []}
    misses: dict[str, NoTableError] = {}
    names: list[str] = []
    rows = 0
    for path, read, hidden in _Opener(len(content)).candidates(content, ()):
        names += path
        known_as = {fold(name) for part in path for name in (part, PurePosixPath(part).name)}
        if sheet is not None and fold(sheet) not in known_as:
            continue
        label = ", ".join(path)
        try:
            with located(label):
                sheets = read(wanted)
        except NoTableError as miss:
            misses[label] = miss
            continue
        for one in sheets:
            # Only the first table's sample is needed.
            one.label, one.sample = label, [] if found[hidden] else one.sample
            found[hidden].append(one)
            check_size(rows := rows + len(one.row_numbers), len(one.names))
    if sheets := found[False] or found[True]:
        return sheets, list(_notes(found[False], found[True], misses))
    if misses:
        raise max(misses.values(), key=lambda miss: miss.found)
    if sheet is not None:
        raise InputError(f'there is no sheet "{sheet}". {suggest(sheet, names)}')
    raise InputError("this archive is empty. Download it again.")


def _notes(
    shown: list[Sheet], hidden: list[Sheet], misses: dict[str, NoTableError]
) -> Iterator[str]:
    unreadable = [label for label, miss in misses.items() if isinstance(miss, UnreadableError)]
    for label in unreadable:
        yield f"Warning: not read: {misses[label]!s}".removesuffix(".")
    if others := [label for label in misses if label and label not in unreadable]:
        yield f"not read, as the columns are not there: {', '.join(others):.200}"
    if hidden:
        labels = ", ".join(dict.fromkeys(sheet.label for sheet in hidden))
        outcome = "not read, as it" if shown else "read, though it"
        yield f"{outcome} is hidden: {labels:.200}"
    if (count := len({sheet.label for sheet in shown or hidden})) > 1:
        yield f"{count} sheets or files read as one"


class _Opener:
    """Opens archives within archives, and holds their sum to the limit on unpacked size."""

    def __init__(self, packed: int) -> None:
        self.packed, self.unpacked = packed, 0

    def candidates(
        self, content: bytes, path: tuple[str, ...], depth: int = 0
    ) -> Iterator[_Candidate]:
        if depth > _MAX_DEPTH:
            raise InputError("archives are packed too deep in one another. Unpack the table.")
        archive = self._open(content) if content.startswith(_ZIP) else None
        if opener := _COMPRESSED.get(content[:3]):
            yield from self.candidates(self._expanded(content, opener), path, depth + 1)
        elif archive and _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
            for member in sorted(name for name in archive.namelist() if not _NOT_DATA.search(name)):
                with located(member):
                    with unpacking("zip"):
                        inner = archive.read(member)
                    yield from self.candidates(inner, (*path, member), depth + 1)
        elif archive or content.startswith(_XLS):
            for name, read, hidden in worksheets(content, archive):
                yield _Candidate((*path, name), read, hidden)
        elif content.startswith(b"PAR1"):
            yield _Candidate(path, partial(read_parquet, content))
        else:
            yield from _in_text(content, path)

    def _count(self, size: int) -> None:
        self.unpacked += size
        limits.check_unpacked(self.unpacked, self.packed)

    def _open(self, content: bytes) -> zipfile.ZipFile:
        with unpacking("zip or workbook"):
            archive = zipfile.ZipFile(io.BytesIO(content))
        # A member is never unpacked past the size that it declares.
        self._count(sum(member.file_size for member in archive.infolist()))
        return archive

    def _expanded(self, content: bytes, opener: Callable[[io.BytesIO], Any]) -> bytes:
        """Measured first and only then kept, as the size that such a file declares may be false."""
        with unpacking("compressed file"), opener(io.BytesIO(content)) as file:
            while piece := file.read(1 << 24):
                self._count(len(piece))
            file.seek(0)
            return bytes(file.read())


def _in_text(content: bytes, path: tuple[str, ...]) -> Iterator[_Candidate]:
    def refuse(miss: NoTableError, wanted: Wanted) -> list[Sheet]:
        raise miss

    start = decoded(content[:4096])
    if XML_START.match(start):
        yield _Candidate(path, lambda wanted: read_records(entsoe_points(decoded(content)), wanted))
    elif JSON_START.match(start):
        try:
            for key, records in json_tables(decoded(content)).items():
                yield _Candidate((*path, key) if key else path, partial(read_records, records))
        except NoTableError as miss:
            yield _Candidate(path, partial(refuse, miss))
    else:
        yield _Candidate(path, partial(read_delimited, content))

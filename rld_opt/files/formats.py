"""Telling formats apart by content, as extensions lie, and opening those that hold others."""

import gzip
import io
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import PurePosixPath

from rld_opt.errors import InputError, located, suggest
from rld_opt.files.cells import fold
from rld_opt.files.delimited import read_delimited
from rld_opt.files.sheets import NoTableError, Sheet, Wanted, check_size
from rld_opt.files.typed import check_extent, check_unpacked, read_parquet, unpacking, worksheets

Candidate = tuple[tuple[str, ...], Callable[[Wanted], Sheet]]
"""Where in a file a table may lie, by member and sheet, and a function that reads it."""

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_GZIP = b"\x1f\x8b"
_XLS = b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}
_MAX_DEPTH = 3


def read_sheets(content: bytes, wanted: Wanted, sheet: str | None) -> tuple[list[Sheet], list[str]]:
    """Every table in `content` that has the columns, and the names of the others."""
    sheets: list[Sheet] = []
    misses: dict[str, NoTableError] = {}
    names: list[str] = []
    rows = 0
    for path, read in _Opener(len(content)).candidates(content, ()):
        names += path
        known_as = {fold(name) for part in path for name in (part, PurePosixPath(part).name)}
        if sheet is not None and fold(sheet) not in known_as:
            continue
        label = ", ".join(path)
        try:
            with located(label):
                sheets.append(read(wanted))
        except NoTableError as miss:
            misses[label] = miss
        else:
            sheets[-1].label = label
            rows += len(sheets[-1].row_numbers)
            check_size(rows, len(sheets[-1].names))
    if sheets:
        return sheets, list(misses)
    if misses:
        raise max(misses.values(), key=lambda miss: miss.found)
    if sheet is not None:
        raise InputError(f'there is no sheet "{sheet}". {suggest(sheet, names)}')
    raise InputError("this archive is empty. Download it again.")


class _Opener:
    """Opens archives within archives, and holds their sum to the limit on unpacked size."""

    def __init__(self, packed: int) -> None:
        self.packed, self.unpacked = packed, 0

    def candidates(
        self, content: bytes, path: tuple[str, ...], depth: int = 0
    ) -> Iterator[Candidate]:
        if depth > _MAX_DEPTH:
            raise InputError("archives are packed too deep in one another. Unpack the table.")
        if content.startswith(_GZIP):
            yield from self.candidates(self._gunzip(content), path, depth + 1)
        elif content.startswith(_ZIP) and not self._is_workbook(archive := self._open(content)):
            for member in filter(_is_data, sorted(archive.namelist())):
                with unpacking("zip"):
                    inner = archive.read(member)
                yield from self.candidates(inner, (*path, member), depth + 1)
        elif content.startswith((*_ZIP, _XLS)):
            yield from (((*path, name), read) for name, read in worksheets(content))
        elif content.startswith(b"PAR1"):
            yield path, partial(read_parquet, content)
        else:
            yield path, partial(read_delimited, content)

    def _count(self, size: int) -> None:
        self.unpacked += size
        check_unpacked(self.unpacked, self.packed)

    def _open(self, content: bytes) -> zipfile.ZipFile:
        with unpacking("zip or workbook"):
            archive = zipfile.ZipFile(io.BytesIO(content))
        # A member is never unpacked past the size that it declares.
        self._count(sum(member.file_size for member in archive.infolist()))
        return archive

    @staticmethod
    def _is_workbook(archive: zipfile.ZipFile) -> bool:
        with unpacking("workbook"):
            check_extent(archive)
        return not _WORKBOOK_PARTS.isdisjoint(archive.namelist())

    def _gunzip(self, content: bytes) -> bytes:
        """Measured first and only then kept, as the size that gzip declares may be false."""
        with unpacking("gzip file"), gzip.open(io.BytesIO(content)) as file:
            while piece := file.read(1 << 24):
                self._count(len(piece))
            file.seek(0)
            return file.read()


def _is_data(member: str) -> bool:
    hidden = PurePosixPath(member).name.startswith(".") or member.startswith("__MACOSX/")
    return not (hidden or member.endswith("/"))

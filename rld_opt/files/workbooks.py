"""Workbooks: xls, xlsx, xlsb and ods."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import PurePosixPath
from xml.etree.ElementTree import ParseError, fromstring

from rld_opt.errors import InputError
from rld_opt.files import limits
from rld_opt.files.headers import HEAD_ROWS, UnreadableError, Wanted, find_header
from rld_opt.files.sheets import Sheet, gather

_CELL_LETTERS = re.compile(rb' r="([A-Z]{1,3})\d')
_ROW_NUMBER = re.compile(rb'row r="(\d{1,9})"')


@contextmanager
def unpacking(kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one message."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    # A panic in a library written in Rust does not derive from Exception.
    except BaseException as error:
        raise InputError(
            f"this {kind} is damaged or locked ({error!s:.100}). "
            "Download it again, or save it without a password."
        ) from None


def worksheets(
    content: bytes, archive: zipfile.ZipFile | None
) -> Iterator[tuple[str, Callable[[Wanted], list[Sheet]], bool]]:
    """The name of each sheet, a function that reads it, and whether it is hidden."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    def read(name: str, wanted: Wanted) -> list[Sheet]:
        try:
            with unpacking("sheet"):
                if archive:
                    _check_extent(archive, name)
                rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        except InputError as error:
            raise UnreadableError(str(error), len(wanted.columns)) from None
        return gather(iter(rows), wanted, find_header(rows[:HEAD_ROWS], wanted))

    with unpacking("workbook"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    for sheet in book.sheets_metadata:
        yield sheet.name, partial(read, sheet.name), sheet.visible != SheetVisibleEnum.Visible


def _check_extent(workbook: zipfile.ZipFile, name: str) -> None:
    """Refuse a sheet with a stray cell far out, as every cell up to it would be allocated."""
    for part in _parts(workbook, name):
        rows = width = 0
        with workbook.open(part) as sheet:
            while piece := sheet.read(1 << 22) + sheet.readline(1 << 12):
                rows = max([rows, *map(int, _ROW_NUMBER.findall(piece))])
                width = max([width, *map(_column_number, set(_CELL_LETTERS.findall(piece)))])
        advice = "Delete the cells far below or to the right of the table."
        limits.check_limit(rows * width, limits.MAX_SHEET_CELLS, "cells of a sheet", advice)


def _parts(workbook: zipfile.ZipFile, name: str) -> list[str]:
    """The file in an xlsx workbook that holds the sheet `name`, or all that may hold it."""
    parts = [part for part in workbook.namelist() if re.fullmatch(r"xl/worksheets/.*\.xml", part)]
    with suppress(KeyError, ParseError):
        sheets, links = map(workbook.read, ("xl/workbook.xml", "xl/_rels/workbook.xml.rels"))
        if b"<!DOCTYPE" not in sheets + links:
            target = {link.get("Id"): link.get("Target", "") for link in fromstring(links)}
            named = {one.get("name"): one for one in fromstring(sheets).iterfind("{*}sheets/*")}
            files = {PurePosixPath(target.get(key, "")).name for _, key in named[name].items()}
            return [part for part in parts if PurePosixPath(part).name in files] or parts
    return parts


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(letters[::-1]))

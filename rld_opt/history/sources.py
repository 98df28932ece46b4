"""Reading what a model's sources name. A file is parsed once, however many entries name it."""

import io
import os
import zipfile
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rld_opt.errors import InputError, located
from rld_opt.files import limits
from rld_opt.files.embedded import Embedded
from rld_opt.files.frames import index_names
from rld_opt.files.headers import NoTableError
from rld_opt.files.table import Table, read_table
from rld_opt.files.text import matching, nearest_file, read_bytes
from rld_opt.history.columns import Columns
from rld_opt.history.intervals import Intervals
from rld_opt.history.rows import Names, read_rows
from rld_opt.history.stamps import spell_seconds, spell_time
from rld_opt.history.summary import Summary
from rld_opt.history.values import warnings_about_units, without_unpublished
from rld_opt.model.sources import Source, as_tuple

if TYPE_CHECKING:
    from rld_opt.model.model import Model


@dataclass(frozen=True)
class Request:
    """Columns to read from a source: those with one value for each time, and for each issue."""

    source: Source
    plain: Names
    issued: Names = ()
    by_issue: Names = ()

    @property
    def columns(self) -> Names:
        return tuple(dict.fromkeys(self.plain + self.by_issue))


@dataclass(frozen=True)
class Reading:
    """The columns of a request by name, and what was left out or filled on the way."""

    plain: Mapping[str, Intervals]
    by_issue: Mapping[str, Intervals]
    span: tuple[float, float]
    """From the first row to the last, with a value or without."""
    notes: tuple[str, ...]
    summary: Summary


def read_sources(requests: Sequence[Request], model: "Model") -> list[Reading]:
    refuse_missing(model, [request.source for request in requests])
    by_file: defaultdict[object, list[Request]] = defaultdict(list)
    for request in requests:
        by_file[request.source.file, request.source.sheet, request.source.header].append(request)
    readings: dict[Request, Reading] = {}
    for group in by_file.values():
        # A file on disk may have changed since it was last read.
        read = _read_remembered if isinstance(group[0].source.file, Embedded) else _read_file
        readings |= read(tuple(group), model.timezone, model.period_length.total_seconds())
    return [readings[request] for request in requests]


def _read_file(requests: tuple[Request, ...], zone: str, period: float) -> dict[Request, Reading]:
    first = requests[0].source
    # A single file needs no digest here.
    is_single = isinstance(first.file, Path) and matching(first.file) == [first.file]
    file = first.file if is_single else _embedded(first.file)
    filters = [request.source.where or {} for request in requests]
    columns = {
        name: None
        for request, where in zip(requests, filters, strict=True)
        for name in (*_time(request.source), *where, *request.issued, *request.columns)
    }
    mentions = [str(cell) for where in filters for one in where.values() for cell in as_tuple(one)]
    try:
        table = read_table(
            file,
            columns=list(columns),
            others=False,
            sheet=first.sheet,
            header=first.header,
            mentions=mentions,
        )
    except NoTableError:
        if len(requests) == 1:
            raise
        # Each may have its columns in another sheet.
        return {request: _read_file((request,), zone, period)[request] for request in requests}
    alike: defaultdict[object, list[Request]] = defaultdict(list)
    for request in requests:
        keys = {key: getattr(request.source, key) for key in Source.model_fields}
        patterns = tuple(name for name in request.columns if "*" in name)
        alike[Source(**keys), type(request.source), request.issued, patterns].append(request)
    readings: dict[Request, Reading] = {}
    with located(table.name):
        for group in alike.values():
            readings |= _read_alike(table, group, zone, period)
    return readings


def _read_alike(
    table: Table, requests: list[Request], zone: str, period: float
) -> dict[Request, Reading]:
    """The readings of requests that take the same rows of a table, by the same times."""
    source, file = requests[0].source, Path(table.name).name
    names = list(dict.fromkeys(name for request in requests for name in request.columns))
    rows = read_rows(table, source, _time(source), requests[0].issued, names, zone)
    ordered = Columns(rows, source, period)
    intervals = cache(ordered.intervals)
    readings = {}
    for request in requests:
        warnings: list[str] = []
        plain = {
            name: without_unpublished(
                name, intervals(name, by_issue=False), request.source, warnings
            )
            for name in request.plain
        }
        by_issue = {name: intervals(name, by_issue=True) for name in request.by_issue}
        warnings += warnings_about_units(rows.table, plain | by_issue, request.source)
        notes = dict.fromkeys([*rows.table.notes, *rows.notes, *ordered.notes, *warnings])
        # A warning is known by its first word.
        named = (f"{file}: {n}.".replace(f"{file}: Warning:", f"Warning: {file}:") for n in notes)
        summary = _summary(file, request, ordered)
        readings[request] = Reading(plain, by_issue, ordered.span(), tuple(named), summary)
    return readings


_read_remembered = lru_cache(maxsize=16)(_read_file)


def _summary(file: str, request: Request, ordered: Columns) -> Summary:
    steps, counts = np.unique(ordered.steps, return_counts=True)
    start, end = map(spell_time, ordered.span())
    return Summary(
        file,
        request.columns,
        len(ordered.rows.table),
        start,
        end,
        " and ".join(map(spell_seconds, steps[np.argsort(-counts)[:3]])),
        ordered.rows.timeline.zone,
        getattr(request.source, "unit", "price per MWh") or "MW",
    )


def _time(source: Source) -> Names:
    if source.time is not None:
        return as_tuple(source.time)
    assert isinstance(source.file, Embedded)
    return tuple(index_names(source.file.content))


def _embedded(file: Path | Embedded) -> Embedded:
    """A file's content. Several files become one archive, whose members are read in turn."""
    if isinstance(file, Embedded):
        return file
    if (paths := matching(file)) == [file]:
        return Embedded.of_bytes(str(file), read_bytes(file))
    with located(file):
        size = sum(path.stat().st_size for path in paths)
        limits.check_limit(size, limits.MAX_FILE_BYTES, "bytes", "Name fewer files.")
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for path in paths:
            archive.writestr(zipfile.ZipInfo(path.name), read_bytes(path))
    return Embedded.of_bytes(str(file), content.getvalue())


def _sources(model: "Model") -> list[Source]:
    return [*model.history, *model.series.values()]


def _is_missing(file: Path | Embedded) -> bool:
    return isinstance(file, Path) and not any(map(os.path.exists, matching(file)))


def refuse_missing(model: "Model", needed: Sequence[Source]) -> None:
    """If a file that is needed now is missing, name all that the model lacks, and their sources."""
    if not any(_is_missing(source.file) for source in needed):
        return
    missing: dict[Path, str | None] = {}
    for source in _sources(model):
        if isinstance(source.file, Path) and _is_missing(source.file):
            missing[source.file] = missing.get(source.file) or source.source
    lines = [
        f"{path}: there is no such file. "
        + (f"Download: {origin}" if origin else nearest_file(path))
        for path, origin in missing.items()
    ]
    lines.append("Paths start at the model file's folder, or at the one given with --data.")
    raise InputError("\n".join(lines))


def in_memory(model: "Model") -> "Model":
    """The same model with its files' contents in it, for workers that share no disk."""
    if not _sources(model):
        return model
    refuse_missing(model, _sources(model))
    embedded = cache(_embedded)
    return model.replace(
        history=tuple(entry.replace(file=embedded(entry.file)) for entry in model.history),
        series={name: one.replace(file=embedded(one.file)) for name, one in model.series.items()},
    )

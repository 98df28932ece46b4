"""Tables that come as records with named fields: JSON, and ENTSO-E's XML."""

import json
import re
from collections import ChainMap, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NoReturn
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser, fromstring

import numpy as np

from rld_opt.errors import InputError
from rld_opt.files.cells import Column
from rld_opt.files.headers import NoTableError, UnreadableError, Wanted, numbered
from rld_opt.files.sheets import Sheet, check_size

Record = Mapping[str, Any]

# A copy from a web page may bring a code fence or a comment.
_BLANKS = re.compile(r"(?:\s+|```\w*|//.*)*+")
JSON_START = re.compile(_BLANKS.pattern + r'(?:\[\s*[{\]]|\{\s*["}])')
XML_START = re.compile(r"\s*<(?:\?xml|!DOCTYPE (?!html)|[\w:]*Document\b)", re.I)
_RESOLUTION = re.compile(r"PT([1-9]\d{0,4})([HMS])")
_UNITS = {"H": "hours", "M": "minutes", "S": "seconds"}


def read_records(records: Sequence[Record], wanted: Wanted) -> list[Sheet]:
    """A row for each record, and a column for each field that any of them has."""
    fields = list(dict.fromkeys(name for record in records for name in record))
    names = [fields[position] for position in wanted.positions(fields)]
    if wanted.columns and not any(map(wanted.wants, _own_fields(records))):
        raise NoTableError("these records only repeat those around them.")
    check_size(len(records), len(names))
    columns = [Column.of_objects([record.get(name) for record in records]) for name in names]
    return [Sheet(names, columns, np.arange(len(records)) + 1, decimal_point=True)]


def _own_fields(records: Sequence[Record]) -> set[str]:
    return {name for one in records for name in (one.maps[0] if isinstance(one, ChainMap) else one)}


def json_tables(text: str) -> dict[str, list[Record]]:
    """Each list of records, by the keys that lead to it. The text may hold a value on each line."""
    tables: defaultdict[str, list[Record]] = defaultdict(list)
    try:
        for value in _json_values(text):
            for path, record in _json_records(value, "", {}):
                tables[path].append(record)
    except (ValueError, RecursionError) as error:
        raise UnreadableError(f"this is not valid JSON ({error}). Download it again.") from None
    if not tables:
        raise NoTableError(
            "this JSON holds no records. Check the dates of the download, or save it as CSV."
        )
    return tables


def _json_values(text: str) -> Iterator[Any]:
    decoder, at = json.JSONDecoder(parse_int=float), 0
    while (blanks := _BLANKS.match(text, at)) and blanks.end() < len(text):
        value, at = decoder.raw_decode(text, blanks.end())
        yield value


def _json_records(node: Any, path: str, outer: Record) -> Iterator[tuple[str, Record]]:
    """The records in and below `node`. Each takes on the fields of those around it."""
    if isinstance(node, list):
        for entry in node:
            yield from _json_records(entry, path, outer)
    elif isinstance(node, dict):
        fields = dict(_flattened(node))
        lists = {key: fields.pop(key) for key in list(fields) if isinstance(fields[key], list)}
        record = ChainMap(fields, dict(outer)) if outer else fields
        for key, entries in lists.items():
            if entries and all(isinstance(entry, list) for entry in entries):
                # Rows without names have those under "columns", or else "1", "2" and so on.
                names = list(map(str, lists.get("columns") or numbered(len(entries[0]))))
                lists[key] = [dict(zip(names, row, strict=False)) for row in entries]
        nested = [key for key, entries in lists.items() if entries and isinstance(entries[0], dict)]
        for key in nested:
            below = f"{path}.{key}".lstrip(".")
            yield from _json_records(lists.pop(key), below, record)
        if len(lists) > 1 and len(set(map(len, lists.values()))) == 1 and not path:
            # Lists of one length side by side are the columns of a table.
            for row in zip(*lists.values(), strict=True):
                yield path, {**record, **dict(zip(lists, row, strict=True))}
        elif fields:
            yield path, record


def _flattened(node: Record) -> Iterator[tuple[str, Any]]:
    """The fields of a record. Those of one inside it are named as "outer.inner"."""
    for key, value in node.items():
        if isinstance(value, dict):
            yield from ((f"{key}.{inner}", cell) for inner, cell in _flattened(value))
        else:
            yield key, value


class _WithoutEntities(TreeBuilder):
    """Stops at a document type, before any entity that it declares can be expanded."""

    def doctype(self, *_: object) -> NoReturn:
        raise UnreadableError(
            "this XML has a DOCTYPE, whose entities are not expanded. Remove it, or download the "
            "file again."
        )


def entsoe_points(text: str) -> list[Record]:
    """A record for each interval of an ENTSO-E document, with the fields of its time series."""
    try:
        root = fromstring(text.lstrip(), XMLParser(target=_WithoutEntities()))
    except ParseError as error:
        raise UnreadableError(f"this is not valid XML ({error}). Download it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    records: list[Record] = []
    for series in root.iter("TimeSeries"):
        fields = _leaves(series)
        for period in (child for child in series if child.tag.endswith("Period")):
            try:
                records += _intervals(period, fields, len(records))
            except InputError:
                raise
            except (KeyError, OverflowError, ValueError) as error:
                reason = f"a Period has no valid times or positions ({error}). Download it again."
                raise InputError(reason) from None
    if not records:
        reason = root.findtext("Reason/text") or "it has no TimeSeries, as ENTSO-E's have"
        raise NoTableError(f"this XML holds no table: {reason:.300}. Download it again, or as CSV.")
    return records


def _leaves(element: Element) -> dict[str, str]:
    """The text of an element's children and grandchildren, apart from its periods and points."""
    children = [child for child in element if not child.tag.endswith(("Period", "Point"))]
    leaves = [leaf for child in children for leaf in child] + children
    return {leaf.tag: leaf.text.strip() for leaf in leaves if leaf.text and leaf.text.strip()}


def _intervals(period: Element, series: Record, earlier: int) -> Iterator[Record]:
    fields = {**series, **_leaves(period)}
    if not (resolution := _RESOLUTION.fullmatch(fields["resolution"])):
        raise InputError(
            f'the resolution "{fields["resolution"]:.20}" is a day or more. Download finer values.'
        )
    step = timedelta(**{_UNITS[resolution[2]]: int(resolution[1])})
    start, end = (_instant(fields[key]) for key in ("start", "end"))
    points = [_leaves(point) for point in period.iter("Point")]
    positions = sorted({int(point["position"]) for point in points})
    following = dict(zip(positions, [*positions[1:], (end - start) // step + 1], strict=False))
    holds_until_next = fields.get("curveType") == "A03"
    for point in points:
        first = int(point["position"])
        beyond = max(following[first], first + 1) if holds_until_next else first + 1
        check_size(earlier := earlier + beyond - first, len(fields))
        for number in range(first, beyond):
            begins, ends = (f"{(start + at * step).isoformat()}Z" for at in (number - 1, number))
            # As a range, a start says how long its value holds, whatever rows are missing.
            yield {**fields, **point, "start": f"{begins}/{ends}", "end": ends}


def _instant(text: str) -> datetime:
    """In UTC, without a zone."""
    time = datetime.fromisoformat(text)
    return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time

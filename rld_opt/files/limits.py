"""How large an input may be. Each limit lies well above real use and is checked before work."""

from rld_opt.errors import InputError

MAX_FILE_BYTES = 2 * 10**9
"""Ten years of 1-minute data in a dozen columns take about 0.6 GB."""

MAX_UNPACKED_BYTES = 2 * 10**9
"""Of everything in a zip, a workbook or a Parquet file."""

MAX_PACKING_RATIO = 500
SMALL_UNPACKED_BYTES = 100 * 10**6
"""Tables shrink some tenfold in a zip. Up to this size, no ratio is refused."""

MAX_MODEL_BYTES = 200 * 10**6
"""Of a model file, whose sampled revisions may be long lists."""

MAX_PERIODS = 20_000_000
"""Ten years of 1-minute periods are 5.3 million."""

MAX_TREE_NODES = 30_000_000
"""A binary tree of ten million leaves has twenty million nodes."""

MAX_ROWS = MAX_TREE_NODES
"""Of any table."""

MAX_CELLS = 400_000_000
"""Rows times the columns that are read."""

MAX_SHEET_CELLS = 50_000_000
"""Rows times columns of a worksheet, which is held whole in memory."""


def check_limit(count: int, limit: int, what: str, advice: str) -> None:
    """Refuse `count` of `what`, such as "periods", if that is past `limit`."""
    if count > limit:
        raise InputError(f"{count:,} {what} are more than the limit of {limit:,}. {advice}")


def check_unpacked(size: int, packed: int) -> None:
    """Refuse `size` bytes if they are too many, or too many to have come from `packed` bytes."""
    plausible = max(SMALL_UNPACKED_BYTES, packed * MAX_PACKING_RATIO)
    advice = "Keep only the files, columns and dates that you need, or unpack the table."
    check_limit(size, min(MAX_UNPACKED_BYTES, plausible), "unpacked bytes", advice)

"""Kept until its last importer has moved."""

from rld_opt.files.workbooks import unpacking

__all__ = ["unpacking"]

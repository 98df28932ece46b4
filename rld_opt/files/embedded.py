"""A table that is held in memory and stands in for a file."""

import hashlib
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Embedded:
    """A file's bytes or a pandas frame. Two are equal if their names and contents are."""

    name: str
    digest: bytes
    content: Any = field(compare=False)

    @classmethod
    def of_bytes(cls, name: str, content: bytes) -> Self:
        return cls(name, hashlib.sha256(content).digest(), content)

    @classmethod
    def of_frame(cls, frame: "pd.DataFrame") -> Self:
        """A snapshot, which later changes to `frame` do not reach."""
        from pandas.util import hash_pandas_object

        try:
            rows = hash_pandas_object(frame)
        except TypeError:
            rows = hash_pandas_object(frame.astype(str))
        layout = [*frame.columns, *frame.dtypes, *frame.index.names, frame.index.dtype]
        digest = hashlib.sha256(repr(layout).encode() + rows.to_numpy().tobytes()).digest()
        return cls("the frame", digest, frame.copy())

    def __repr__(self) -> str:
        return f"<{self.name}, in memory>"

    def __str__(self) -> str:
        return self.name

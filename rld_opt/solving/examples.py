"""The bundled models as starting points: a list of them, and copies that work anywhere."""

import json
import re
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from rld_opt.errors import InputError, suggest
from rld_opt.files.text import read_bytes, read_text
from rld_opt.files.writing import check_output, write_whole
from rld_opt.model.file import bundled
from rld_opt.results.result import Result, Summary, Table

if TYPE_CHECKING:
    import pandas as pd

_FILE_NAME = re.compile(
    r'^(?P<key>\s*(?:tree|paths|file|case)\s*=\s*)"(?P<name>[^"\n]+)"', re.MULTILINE
)


@dataclass(frozen=True)
class Example:
    """A bundled model. Its companions are the files that ship beside it, such as a tree."""

    path: Path

    @classmethod
    def named(cls, name: str) -> Self:
        models, stem = bundled(), name.removesuffix(".toml")
        if stem not in models:
            raise InputError(f'there is no bundled model "{name}". {suggest(stem, models)}')
        return cls(models[stem])

    def fields(self) -> dict[str, Any]:
        title = tomllib.loads(read_text(self.path)).get("name", "")
        needs_data = not all(file.is_file() for file in self._files())
        return {"name": self.path.stem, "title": title, "needs_data": needs_data}

    @property
    def text(self) -> str:
        """The model file, which names its companions by their full paths."""
        return self._naming(Path.as_posix)

    def copy_to(self, path: Path) -> list[Path]:
        """Write the model file, and its companions beside it. Returns all that it wrote."""
        companions = [file for file in self._files() if file.is_file()]
        inputs = [self.path, *companions]
        check_output(path, inputs=inputs)
        copies = {file: path.with_name(f"{path.stem}.{file.name}") for file in companions}
        for file, copy in copies.items():
            write_whole(copy, read_bytes(file), inputs=inputs)
        write_whole(path, self._naming(lambda file: copies[file].name), inputs=inputs)
        return [path, *copies.values()]

    def _files(self) -> list[Path]:
        found = _FILE_NAME.finditer(read_text(self.path))
        return [self.path.parent / match["name"] for match in found]

    def _naming(self, new_name: Callable[[Path], str]) -> str:
        def renamed(match: re.Match[str]) -> str:
            if not (file := self.path.parent / match["name"]).is_file():
                return match[0]
            return match["key"] + json.dumps(new_name(file), ensure_ascii=False)

        return _FILE_NAME.sub(renamed, read_text(self.path))


@dataclass(frozen=True, eq=False, repr=False)
class Examples(Result):
    """The list of bundled models."""

    rows: tuple[dict[str, Any], ...]

    @classmethod
    def bundled(cls) -> Self:
        return cls(tuple(Example(path).fields() for path in bundled().values()))

    def summary(self) -> Summary:
        rows = [(row["name"], row["title"] + " *" * row["needs_data"]) for row in self.rows]
        notes = ['Solve one with "rld solve NAME". Copy one with "rld examples NAME > model.toml".']
        if any(row["needs_data"] for row in self.rows):
            notes.insert(0, "* Reads downloads from the folder given with --data.")
        return Summary("", "The bundled models.", [Table(("name", "title"), rows)], notes)

    def to_dict(self) -> dict[str, Any]:
        return {"examples": list(self.rows)}

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(list(self.rows))

"""The base of every part of a model: immutable, checked when made, and spelt as in the file."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from rld_opt.errors import InputError, suggest

_EXPECTED = {
    "string_type": "text in quotes",
    "tuple_type": "a list",
    "dict_type": "a table",
    "model_type": "a table",
}


class BadKeyError(InputError):
    """An input error that knows its key, such as `market.day-ahead.buy`."""

    def __init__(self, key: str, reason: str = "") -> None:
        super().__init__(f"{key}: {reason}" if key and reason else key or reason)
        self.key, self.reason = key, reason


@contextmanager
def under_key(key: object) -> Iterator[None]:
    """Put `key` at the start of the dotted key of an input error that is raised inside."""
    try:
        yield
    except InputError as error:
        if isinstance(error, BadKeyError) and error.key and error.reason:
            raise BadKeyError(f"{key}.{error.key}", error.reason) from None
        raise BadKeyError(str(key), str(error)) from None


class Spec(BaseModel):
    """One definition of a concept, for Python and for the model file."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True
    )
    positional: ClassVar[str | None] = None
    """The one key that may be given without its name."""

    def __init__(self, /, *values: Any, **keys: Any) -> None:
        if values:
            if self.positional is None or len(values) > 1 or self.positional in keys:
                raise TypeError(f"{type(self).__name__} takes its options by keyword")
            keys[self.positional] = values[0]
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise _explain(type(self), error, keys) from None

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable. Use .replace({name}=...).")

    def given(self) -> dict[str, Any]:
        """The keys that differ from their defaults."""
        fields = type(self).model_fields
        return {
            name: value
            for name, value in ((name, getattr(self, name)) for name in fields)
            if value != fields[name].get_default(call_default_factory=True)
        }

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some keys changed."""
        return type(self)(**{**self.given(), **changes})

    def __repr__(self) -> str:
        keys = ", ".join(f"{name}={_brief(value)}" for name, value in self.given().items())
        return f"{type(self).__name__}({keys})"

    __str__ = __repr__


def _brief(value: object) -> str:
    if isinstance(value, tuple) and len(value) > 8:
        return f"({value[0]!r}, {value[1]!r}, ... {len(value)} in all)"
    return repr(value)


def _explain(spec: type[Spec], error: ValidationError, keys: Mapping[str, Any]) -> BadKeyError:
    """The one fault to report. A misspelt key comes first, as it also causes a missing one."""
    fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    path = _path(fault["loc"], keys)
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, BadKeyError) and cause.reason:
        return BadKeyError(".".join(filter(None, [path, cause.key])), cause.reason)
    if cause is not None:
        return BadKeyError(path, str(cause))
    if fault["type"] == "extra_forbidden":
        known = [field.serialization_alias or name for name, field in spec.model_fields.items()]
        return BadKeyError(path, f"unknown key. {suggest(str(fault['loc'][-1]), known)}")
    if fault["type"] == "missing":
        return BadKeyError(path, "this key is missing. Add it.")
    wanted = _EXPECTED.get(fault["type"]) or fault["msg"].removeprefix("Input should be ")
    return BadKeyError(path, f"{fault['input']!r:.60} does not fit here. Give {wanted}.")


def _path(location: tuple[int | str, ...], value: Any) -> str:
    """A dotted key, with an entry of a list called by its name or else counted from 1."""
    parts = []
    for step in location:
        try:
            value = value[step]
        except (LookupError, TypeError):
            value = None
        name = value.get("name") if isinstance(value, Mapping) else None
        if isinstance(step, int):
            parts.append(name if isinstance(name, str) and name else str(step + 1))
        else:
            parts.append(step)
    return ".".join(parts)

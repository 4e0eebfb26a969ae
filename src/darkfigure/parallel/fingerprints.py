"""A digest of a function, its options or its data: the same in every process and later release.

So that a release can be rearranged without losing its users' saved work, a digest leaves out the
module of anything of ours, and any field or keyword that has its default. `saved_as` frees a
function or class of its own name too.
"""

import dataclasses
import hashlib
import inspect
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from types import MappingProxyType
from typing import Any, TypeAlias, TypeVar

import numpy as np

from darkfigure.errors import RunError
from darkfigure.files.writing import file_digest
from darkfigure.inference.mappings import Deferred

__all__ = [
    "Description",
    "changed_fields",
    "defaults_of",
    "described",
    "fields_of",
    "fingerprint",
    "is_ours",
    "name_of",
    "saved_as",
]

Named = TypeVar("Named")

Description: TypeAlias = tuple[bytes, list[Any]]
"""What a value is, and the values that it holds."""

_DIGITS = 32


def saved_as(name: str) -> Callable[[Named], Named]:
    """Give a function or class the name that checkpoints know it by, whatever it is called later.

    A class of ours may have a property ``identity``, a mapping that then stands for its fields.
    """

    def mark(named: Any) -> Any:
        named._saved_as = name
        return named

    return mark


def fingerprint(value: Any, describe: Callable[[Any], Description] | None = None) -> str:
    """Return a digest of everything that the value holds. A file counts by name and content."""
    digest = hashlib.sha256()
    try:
        _feed(digest.update, describe or described, value)
    except (TypeError, RecursionError) as error:
        raise RunError(
            f"A checkpoint could not tell whether this run's options have changed: {error}. "
            "Use plain values and functions defined at the top of a module, or no checkpoint."
        ) from error
    return digest.hexdigest()[:_DIGITS]


def name_of(function: Any) -> str:
    """Return the lasting name of a function or class, whatever arguments are bound to it."""
    while isinstance(function, partial):
        function = function.func
    named = function if hasattr(function, "__qualname__") else type(function)
    # Not by getattr, which would give a subclass the name of its base.
    if name := getattr(named, "__dict__", {}).get("_saved_as"):
        return name
    if is_ours(named):
        return named.__qualname__
    return f"{getattr(named, '__module__', None)}.{named.__qualname__}"


def is_ours(named: Any) -> bool:
    """Return whether a function or class is defined in this package."""
    return str(getattr(named, "__module__", None)).startswith("darkfigure.")


def described(value: Any) -> Description:
    """Return what the value is, and the values that it holds. Stored digests depend on this."""
    kind = type(value)
    if isinstance(value, np.generic):
        return described(value.item())
    if value is None or kind in (bool, int, float, complex, str):
        return ascii(value).encode(), []
    if kind in (bytes, bytearray):
        return b"bytes " + value, []
    if kind is np.ndarray:
        label = f"array {value.dtype.str} {value.shape} ".encode()
        return (
            (label, value.ravel().tolist())
            if value.dtype.hasobject
            else (label + value.tobytes(), [])
        )
    if kind in (list, tuple):
        return b"sequence", list(value)
    if kind in (set, frozenset):
        return b"set", sorted(map(fingerprint, value))
    if isinstance(value, dict | Deferred | MappingProxyType):
        return b"mapping", list(value.items())
    if isinstance(value, Path):
        return b"path", _file(value)
    if isinstance(value, partial):
        keywords = _without_defaults(value.keywords, _keyword_defaults(value.func))
        return b"partial", [value.func, value.args, sorted(keywords.items())]
    if inspect.ismethod(value):
        return b"method", [value.__func__, value.__self__]
    if callable(value) and hasattr(value, "__qualname__"):
        if "<" in value.__qualname__:
            raise TypeError(f"{value.__qualname__} is a lambda or is local to a function")
        return f"named {name_of(value)}".encode(), []
    if (fields := changed_fields(value)) is not None:
        return b"record", [kind, *sorted(fields.items())]
    # Any other object counts by what it would send to a worker.
    state = value.__reduce_ex__(4)
    return b"object", [list(each) if isinstance(each, Iterator) else each for each in state]


def fields_of(value: Any) -> dict[str, Any] | None:
    """Return the fields of a named tuple, a dataclass or an object of ours, and otherwise None."""
    kind = type(value)
    if is_ours(kind) and isinstance(getattr(kind, "identity", None), property):
        return dict(value.identity)
    if dataclasses.is_dataclass(kind):
        return {each.name: getattr(value, each.name) for each in dataclasses.fields(kind)}
    if isinstance(value, tuple) and hasattr(kind, "_fields"):
        return dict(zip(kind._fields, value, strict=True))
    if is_ours(kind) and hasattr(value, "__dict__") and not hasattr(value, "__qualname__"):
        return {name.removeprefix("_"): item for name, item in vars(value).items()}
    return None


def changed_fields(value: Any) -> dict[str, Any] | None:
    """Return those of `fields_of` that count in a digest."""
    if (fields := fields_of(value)) is None:
        return None
    kind: type = type(value)
    defaults = dict.fromkeys(fields) | defaults_of(kind)
    # A table's notes say how it was read, in words that change between releases.
    if is_ours(kind):
        fields.pop("notes", None)
    return _without_defaults(fields, defaults)


@cache
def defaults_of(kind: type) -> dict[str, Any]:
    """Return the defaults of a class's fields. They are shared, so do not change them."""
    defaults = _keyword_defaults(kind)
    for each in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
        if each.default is not dataclasses.MISSING:
            defaults[each.name] = each.default
        elif each.default_factory is not dataclasses.MISSING:
            defaults[each.name] = each.default_factory()
    return defaults


def _keyword_defaults(function: Any) -> dict[str, Any]:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return {}
    return {each.name: each.default for each in parameters if each.default is not each.empty}


def _without_defaults(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: value
        for name, value in values.items()
        if name not in defaults or not _is_default(value, defaults[name])
    }


def _is_default(value: Any, default: Any) -> bool:
    if isinstance(default, Mapping):
        return isinstance(value, Mapping) and not value and not default
    if isinstance(default, list | tuple) and not default:
        return isinstance(value, list | tuple) and not value
    if isinstance(default, int | float | str):
        return type(value) is type(default) and value == default
    return value is default


def _feed(
    update: Callable[[bytes], None], describe: Callable[[Any], Description], value: Any
) -> None:
    label, parts = describe(value)
    # With its length and its count of parts, no value can pass for a run of others.
    update(f"{len(label)} {len(parts)} ".encode() + label)
    for part in parts:
        _feed(update, describe, part)


def _file(path: Path) -> list[Any]:
    try:
        if path.expanduser().is_file():
            return [path.name, bytes.fromhex(file_digest(path.expanduser()))]
    except OSError:
        pass  # Whoever reads the file will say what is wrong with it.
    return [str(path)]

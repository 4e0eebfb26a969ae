"""A digest of a function, its options or its data, which is the same in every process."""

import dataclasses
import hashlib
import inspect
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import Any, TypeVar

import numpy as np

from darkfigure.errors import RunError
from darkfigure.inference.mappings import Deferred

__all__ = ["fingerprint", "name_of", "saved_as"]

Named = TypeVar("Named")

_DIGITS = 32


def saved_as(name: str) -> Callable[[Named], Named]:
    """Give a function or class the name that checkpoints know it by, whatever it is called later.

    A class that is so named may have a property ``identity``, which then stands for its objects.
    """

    def mark(named: Any) -> Any:
        named._saved_as = name
        return named

    return mark


def fingerprint(value: Any) -> str:
    """Return a digest of everything that the value holds. A file counts by name and content."""
    digest = hashlib.sha256()
    try:
        _feed(digest.update, value)
    except (TypeError, RecursionError) as error:
        raise RunError(
            f"A checkpoint could not tell whether this run's options have changed: {error}. "
            "Use plain values and functions defined at the top of a module, or no checkpoint."
        ) from error
    return digest.hexdigest()[:_DIGITS]


def name_of(function: Any) -> str:
    """Return the module and name of a function, whatever arguments are bound to it."""
    while isinstance(function, partial):
        function = function.func
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{getattr(named, '__module__', None)}.{named.__qualname__}"


def _feed(update: Callable[[bytes], None], value: Any) -> None:
    label, parts = _described(value)
    # With its length and its count of parts, no value can pass for a run of others.
    update(f"{len(label)} {len(parts)} ".encode() + label)
    for part in parts:
        _feed(update, part)


def _described(value: Any) -> tuple[bytes, list[Any]]:
    """Return what the value is, and the values that it holds."""
    kind = type(value)
    if isinstance(value, np.generic):
        return _described(value.item())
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
        return b"partial", [value.func, value.args, sorted(value.keywords.items())]
    if inspect.ismethod(value):
        return b"method", [value.__func__, value.__self__]
    if callable(value) and hasattr(value, "__qualname__"):
        if "<" in value.__qualname__:
            raise TypeError(f"{value.__qualname__} is a lambda or is local to a function")
        return f"named {name_of(value)}".encode(), []
    if dataclasses.is_dataclass(kind):
        return b"record", [kind, *(getattr(value, each.name) for each in dataclasses.fields(kind))]
    if isinstance(value, tuple):
        return b"record", [kind, *value]
    # Any other object counts by what it would send to a worker.
    state = value.__reduce_ex__(4)
    return b"object", [list(each) if isinstance(each, Iterator) else each for each in state]


def _file(path: Path) -> list[Any]:
    try:
        if path.expanduser().is_file():
            with path.expanduser().open("rb") as stream:
                return [path.name, hashlib.file_digest(stream, "sha256").digest()]
    except OSError:
        pass  # Whoever reads the file will say what is wrong with it.
    return [str(path)]

"""The outcome of a task as bytes, and back, exactly and without pickle.

The bytes are one line of JSON and then the contents of the arrays. In the JSON, whatever is not
a number, a text, a truth value or null is a list that starts with the name of its kind. Loading
calls no constructor, and imports no module but our own.

A public record is known by its public name, wherever it is defined. A field that it has gained
since it was saved gets its default.
"""

import dataclasses
import importlib
import json
import sys
from copy import copy
from functools import cache
from pathlib import Path
from types import MappingProxyType, ModuleType
from typing import Any

import numpy as np

from darkfigure.inference.mappings import Deferred, frozen
from darkfigure.parallel.fingerprints import defaults_of, is_ours

__all__ = ["decode", "encode"]

_SCALARS = (type(None), bool, int, float, str)
_COLLECTIONS: dict[str, Any] = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
_READ_ONLY_MAPPINGS = (Deferred, MappingProxyType, type(frozen({})))


def encode(value: Any) -> bytes:
    """Return the bytes of plain values, arrays, named tuples and dataclasses, nested at will.

    Raises
    ------
    TypeError
        If the value holds anything else.
    """
    contents = bytearray()
    tree = _tree(value, contents)
    return json.dumps(tree, separators=(",", ":")).encode() + b"\n" + contents


def decode(encoded: bytes) -> Any:
    """Return the value that `encode` was given.

    Raises
    ------
    ValueError
        If the bytes are not such a value, or its records' fields have changed in another way.
    """
    line, _, contents = encoded.partition(b"\n")
    try:
        return _value(json.loads(line), memoryview(contents))
    except (AttributeError, ImportError, LookupError, RecursionError, TypeError) as error:
        raise ValueError("not an encoded value") from error


def _tree(value: Any, contents: bytearray) -> Any:
    kind: type = type(value)
    if kind in _SCALARS:
        return value
    if kind in _COLLECTIONS.values():
        return [kind.__name__, [_tree(item, contents) for item in value]]
    if kind is dict or kind in _READ_ONLY_MAPPINGS:
        keys, items = (_tree(list(part), contents)[1] for part in (value, value.values()))
        return ["dict" if kind is dict else "frozen", keys, items]
    if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind not in "OVT":
        start, array = len(contents), np.asarray(value)
        contents += array.tobytes()
        layout = [array.dtype.str, array.shape, start, len(contents), array.flags.writeable]
        return ["array" if kind is np.ndarray else "scalar", *layout]
    if kind is bytes:
        return ["bytes", value.hex()]
    if isinstance(value, Path):
        return ["path", str(value)]
    if (names := _fields(kind)) is not None and "<" not in kind.__qualname__:
        fields = {name: _tree(getattr(value, name), contents) for name in names}
        return ["record", _home_of(kind), kind.__qualname__, fields]
    raise TypeError(f"a {kind.__name__} cannot be saved")


def _value(tree: Any, contents: memoryview) -> Any:
    if not isinstance(tree, list):
        return tree
    match tree:
        case [name, items] if name in _COLLECTIONS:
            return _COLLECTIONS[name](_value(item, contents) for item in items)
        case ["dict" | "frozen" as name, keys, items]:
            pairs = zip(keys, items, strict=True)
            mapping = {_value(key, contents): _value(item, contents) for key, item in pairs}
            return mapping if name == "dict" else frozen(mapping)
        case ["array" | "scalar" as name, dtype, shape, start, end, is_writable]:
            # NumPy refuses to make Python objects from a buffer.
            array = np.frombuffer(contents[start:end], dtype).reshape(shape).copy()
            array.flags.writeable = is_writable
            return array if name == "array" else array[()]
        case ["bytes", digits]:
            return bytes.fromhex(digits)
        case ["path", text]:
            return Path(text)
        case ["record", module, name, fields]:
            values = {field: _value(item, contents) for field, item in fields.items()}
            return _record(_record_type(module, name), values)
    raise ValueError("an unknown kind of value")


def _fields(kind: Any) -> tuple[str, ...] | None:
    """Return the field names of a named tuple or a dataclass, and None for any other type."""
    if issubclass(kind, tuple):
        return getattr(kind, "_fields", None)
    if dataclasses.is_dataclass(kind):
        return tuple(field.name for field in dataclasses.fields(kind))
    return None


@cache
def _home_of(kind: type) -> str:
    public = _public_home(kind.__module__, kind.__qualname__) if is_ours(kind) else None
    return public.__name__ if public and getattr(public, kind.__name__) is kind else kind.__module__


def _public_home(module: str, name: str) -> ModuleType | None:
    """Return the package above a module of ours that makes this name public, if one does."""
    for depth in (1, 2):
        package = importlib.import_module(".".join(module.split(".")[:depth]))
        if name in getattr(package, "__all__", ()):
            return package
    return None


def _record_type(module: str, name: str) -> Any:
    if module.split(".")[0] != "darkfigure":
        found = sys.modules[module]
    # Format 1 gave the defining module even for a public record.
    elif public := _public_home(module, name):
        return getattr(public, name)
    else:
        found = importlib.import_module(module)
    for part in name.split("."):
        found = vars(found)[part]
    return found


def _record(kind: Any, saved: dict[str, Any]) -> Any:
    names, defaults = _fields(kind), defaults_of(kind)
    if names is None or not set(saved) <= set(names) <= {*saved, *defaults}:
        raise ValueError("a record with other fields")
    values = {name: saved[name] if name in saved else copy(defaults[name]) for name in names}
    if issubclass(kind, tuple):
        return tuple.__new__(kind, values.values())
    record = object.__new__(kind)
    for name, value in values.items():
        object.__setattr__(record, name, value)
    return record

"""The outcome of a task as bytes, and back, exactly and without pickle.

The bytes are one line of JSON and then the contents of the arrays. In the JSON, whatever is not
a number, a text, a truth value or null is a list that starts with the name of its kind. Loading
calls no constructor, and imports no module but our own.
"""

import dataclasses
import importlib
import json
import sys
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from darkfigure.inference.mappings import Deferred, frozen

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
        If the bytes are not such a value, or its records no longer have the same fields.
    """
    line, _, contents = encoded.partition(b"\n")
    try:
        return _value(json.loads(line), memoryview(contents))
    except (AttributeError, ImportError, LookupError, RecursionError, TypeError) as error:
        raise ValueError("not an encoded value") from error


def _tree(value: Any, contents: bytearray) -> Any:
    kind = type(value)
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
        return ["record", kind.__module__, kind.__qualname__, fields]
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


def _record_type(module: str, name: str) -> Any:
    is_ours = module.startswith("darkfigure.")
    found = importlib.import_module(module) if is_ours else sys.modules[module]
    for part in name.split("."):
        found = vars(found)[part]
    return found


def _record(kind: Any, values: dict[str, Any]) -> Any:
    if _fields(kind) != tuple(values):
        raise ValueError("a record with other fields")
    if issubclass(kind, tuple):
        return tuple.__new__(kind, values.values())
    record = object.__new__(kind)
    for name, value in values.items():
        object.__setattr__(record, name, value)
    return record

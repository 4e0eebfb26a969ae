"""The digests that format 1 of saved tasks gave, so that its runs can be recognised and resumed.

Format 1 knew a function or a record by its module, and a call by the whole of its private state.
`first_format.json` holds those names and fields as they were, and is never changed. A value is
rebuilt here in that old shape. One that the shape cannot hold, such as a new method or option,
has no old digest. So saved work may fail to be recognised, but is never taken for other work.
"""

import copyreg
import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from darkfigure.inference.options import flag
from darkfigure.parallel.fingerprints import (
    Description,
    changed_fields,
    described,
    fields_of,
    fingerprint,
    is_ours,
    name_of,
)

__all__ = ["VERSION", "Notes", "differences", "old_digest", "old_name"]

VERSION = "0.1.0"
"""The one release that wrote format 1."""

Notes = tuple[tuple[str, str], ...]
"""The codes and messages that say how a table was read."""


class _Described(NamedTuple):
    """A part of an old value, for which there is no longer a class."""

    label: bytes
    parts: list[Any]


class _NewError(Exception):
    """The value holds something that format 1 did not know."""


def old_name(name: str) -> str:
    """Return what format 1 called the function or class that has this lasting name."""
    return _frozen()["names"].get(name, name)


def old_digest(value: Any, notes: Notes | None = None) -> str | None:
    """Return format 1's digest of a value, or None if it cannot have had one.

    Format 1 counted the words of a table's notes. If they have changed, `notes` gives the old.
    """
    try:
        return fingerprint(value, lambda part: _as_it_was(part, notes))
    except _NewError:
        return None


def differences(
    kind: str, description: Mapping[str, Any], stored: Mapping[str, str], notes: Notes | None
) -> list[str]:
    """Return the names under which a run's description differs from the stored digests."""
    # Format 1 spelled out a list that the user left to its default, and switches that were off.
    now = dict.fromkeys(stored, False) | _frozen()["defaults"].get(kind, {}) | dict(description)
    return [key for key, value in now.items() if old_digest(value, notes) != stored.get(key, "")]


def _as_it_was(value: Any, notes: Notes | None) -> Description:
    if isinstance(value, _Described):
        return value
    description = label, _ = described(value)
    if label.startswith(b"named ") and is_ours(value):
        return _named(name_of(value))
    if label != b"record":
        return description
    name, fields = name_of(type(value)), fields_of(value) or {}
    if not is_ours(type(value)):
        return b"record", [type(value), *fields.values()]
    old_fields = _frozen()["fields"].get(name)
    if not (old_fields and set(changed_fields(value) or ()) <= set(old_fields) <= set(fields)):
        raise _NewError
    if fields.get("notes"):
        known = notes or [each for each in fields["notes"] if each[0] in _frozen()["note codes"]]
        fields["notes"] = [_record("Notice", *each) for each in known]
    if name == "call":
        return _call(**{field: fields[field] for field in old_fields})
    if name == "Strata":
        return _object(name, {f"_{field}": fields[field] for field in old_fields})
    return _record(name, *(fields[field] for field in old_fields))


def _call(
    method: str, seed: int, level: float, options: Mapping[str, Any], unused: list[str]
) -> _Described:
    record, every_option = _frozen()["methods"].get(method), _frozen()["options"]
    if record is None or not (set(options) <= set(record[1]) and set(unused) <= set(every_option)):
        raise _NewError
    state = {
        "method": _record("Method", *record),
        "request": _record("Request", method, seed, level),
        "_options": {name: options[name] for name in record[1] if name in options},
        "_ignored": [
            _record("Notice", "option_ignored", f"The method {method} does not use {flag(name)}.")
            for name in every_option
            if name in unused
        ],
    }
    return _object("call", state)


def _named(name: str) -> _Described:
    if name not in _frozen()["names"]:
        raise _NewError
    return _Described(f"named {old_name(name)}".encode(), [])


def _record(name: str, *values: Any) -> _Described:
    return _Described(b"record", [_named(name), *values])


def _object(name: str, state: dict[str, Any]) -> _Described:
    """Describe an object as its ``__reduce_ex__`` did."""
    return _Described(b"object", [vars(copyreg)["__newobj__"], [_named(name)], state, None, None])


@cache
def _frozen() -> dict[str, Any]:
    return json.loads(Path(__file__).with_suffix(".json").read_bytes())

"""The command that does what a Python call does."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from darkfigure.files.questions import hint_of
from darkfigure.files.quoting import shell_command
from darkfigure.inference.options import flag

__all__ = ["command_line"]

_REPEATED = ("marks", "roles", "merge", "bands", "not_covered", "outbreak")


def command_line(words: Iterable[str], keywords: Mapping[str, Any]) -> str:
    """Return a command to paste into any shell, with a flag for each keyword.

    Parameters
    ----------
    words
        What follows ``darkfigure``: the command's name and its arguments.
    keywords
        Options as Python takes them. One that is None or False is left out.

    Examples
    --------
    >>> print(command_line(["estimate", "my lists.csv"], {"censored": (1, 4), "by": ["a", "b"]}))
    darkfigure estimate "my lists.csv" --censored 1-4 --by a,b
    """
    parts = [shell_command(["darkfigure", *words])]
    for name, value in keywords.items():
        if value is True:
            parts.append(flag(name))
        elif value is not None and value is not False:
            parts += [hint_of(**{name: each}) for each in _values(name, value)]
    return " ".join(parts)


def _values(name: str, value: Any) -> list[Any]:
    """Return the value of each flag that a keyword becomes."""
    if isinstance(value, Mapping):
        return [f"{key}={_item(name, item)}" for key, item in value.items()]
    if not isinstance(value, list | tuple):
        return [value]
    if name in _REPEATED:
        return list(value)
    if name == "censored" or name.endswith("_matches"):
        return [_range(*value)]
    return [[str(each) for each in value]]


def _item(name: str, item: Any) -> str:
    if not isinstance(item, list | tuple):
        return str(item)
    return (
        _range(*item) if name == "marks" else ("+" if name == "merge" else ",").join(map(str, item))
    )


def _range(lower: float, upper: float | None) -> str:
    if upper is None or upper == math.inf:
        return f"{lower:.15g}+" if lower else "unknown"
    return f"{lower:.15g}" if lower == upper else f"{lower:.15g}-{upper:.15g}"

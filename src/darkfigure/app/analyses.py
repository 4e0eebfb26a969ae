"""What the user has asked for, and the command and Python code that ask for the same."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from darkfigure import report

__all__ = ["FOR_PEOPLE", "Analysis", "Source", "Study"]

FOR_PEOPLE = "huggins"
"""The method that takes each person's own covariates, and not strata."""

_LONGEST_LINE = 80


@dataclass(frozen=True)
class Source:
    """Files in a folder of their own, or the name of a bundled example.

    `kind` is ``files``, ``pasted``, ``typed`` or ``example``.
    """

    kind: str
    folder: Path
    names: tuple[str, ...]

    @property
    def argument(self) -> str | list[str]:
        """What to pass to a reader, from inside the folder. Its messages then name no folder."""
        return self.names[0] if len(self.names) == 1 else list(self.names)

    @property
    def paths(self) -> list[Path]:
        return [] if self.kind == "example" else [self.folder / name for name in self.names]


@dataclass(frozen=True)
class Analysis:
    """An estimate from lists.

    Attributes
    ----------
    reading, options
        The keywords of the reader and of the estimate.
    joint
        Whether the columns in ``reading["by"]`` are the covariates of one model.
    method
        None for the robust estimate with the main model's beside it.
    """

    source: Source
    reading: Mapping[str, Any] = field(default_factory=dict)
    joint: bool = False
    method: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    def reading_with(self, changes: Mapping[str, Any]) -> "Analysis":
        """Lay keywords over the reader's, or name a ``method``. An empty one is taken away."""
        reading = {name: value for name, value in {**self.reading, **changes}.items() if value}
        method, options = reading.pop("method", self.method), dict(self.options)
        if "by" in reading:
            return replace(self, reading=reading, method=method)
        options.pop("pool", None)
        return Analysis(self.source, reading, False, method, options)

    @property
    def reader(self) -> tuple[str, dict[str, Any]]:
        """The function of `mse` that reads the data, and its keywords."""
        keywords = dict(self.reading)
        if self.joint and self.method == FOR_PEOPLE:
            return "read_people", {"covariates": keywords.pop("by"), **keywords}
        return "read_strata" if "by" in keywords else "read_table", keywords

    @property
    def keywords(self) -> dict[str, Any]:
        """The keywords of every function that estimates."""
        return {**({"joint": True} if self.joint else {}), **self.options}

    def command(self, verb: str = "estimate", **more: Any) -> str:
        reading = {
            "covariates" if name == "by" and self.joint else name: value
            for name, value in self.reading.items()
        }
        flags = {**reading, "method": self.method, **self.options, **more}
        return report.command_line([verb, *self.source.names], flags)

    def python(self) -> str:
        reader, reading = self.reader
        read = _call(f"data = mse.{reader}", [repr(self.source.argument)], reading)
        if self.method is None:
            estimate = _call("result = mse.headline", ["data"], self.keywords)
        else:
            estimate = _call("result = mse.estimate", ["data", repr(self.method)], self.keywords)
        return f"from darkfigure import mse\n\n{read}\n{estimate}\nprint(result)"


@dataclass(frozen=True)
class Study:
    """One call of `function` in the public `package`, such as ``epidemic.households``.

    Attributes
    ----------
    source
        The call's first argument, if that is a file or an example.
    margins
        The file of that keyword, which lies in a folder of its own.
    """

    package: str
    function: str
    keywords: Mapping[str, Any]
    source: Source | None = None
    margins: Source | None = None

    @property
    def arguments(self) -> tuple[str, ...]:
        return self.source.names if self.source else ()

    def command(self) -> str:
        group = [] if self.package == "mse" else [self.package]
        words = [*group, self.function.replace("_", "-"), *self.arguments]
        return report.command_line(words, self._named_keywords())

    def python(self) -> str:
        name, arguments = f"{self.package}.{self.function}", list(map(repr, self.arguments))
        call = _call(f"result = {name}", arguments, self._named_keywords())
        return f"from darkfigure import {self.package}\n\n{call}\nprint(result)"

    def _named_keywords(self) -> dict[str, Any]:
        return {**({"margins": self.margins.names[0]} if self.margins else {}), **self.keywords}


def _call(start: str, arguments: list[str], keywords: Mapping[str, Any]) -> str:
    parts = [*arguments, *(f"{name}={_literal(value)}" for name, value in keywords.items())]
    line = f"{start}({', '.join(parts)})"
    if len(line) <= _LONGEST_LINE:
        return line
    return "\n".join([f"{start}(", *(f"    {part}," for part in parts), ")"])


def _literal(value: Any) -> str:
    """Write a value as Python reads it. A range with no upper bound ends in None."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_literal, value))}]"
    return "None" if value == float("inf") else repr(value)

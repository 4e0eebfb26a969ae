"""The options of reading, checked and brought into one form."""

import csv
import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from darkfigure.errors import InputError
from darkfigure.files.cells import DASHES, clean, fold, quoted, to_text, truth
from darkfigure.mse.reading.count_cells import CellError, parse_count

__all__ = ["BY_OPTION", "LAYOUTS", "Options", "Range", "checked_options", "mark_key", "split_names"]

Range: TypeAlias = tuple[float, float]

LAYOUTS = (
    "counts",
    "people",
    "groups",
    "inclusive",
    "histories",
    "transposed",
    "long",
    "ids",
    "hub",
)
BY_OPTION = "--by or --covariates"
"""How a message names the option `by`, which either flag sets."""

_UNKNOWN = ("unknown", "missing", "any")


@dataclass(frozen=True)
class Options:
    """What `read_table` takes, with names as tuples and ranges as pairs of floats."""

    censored: Range | None = None
    rounded: int | Literal["midpoint6"] | None = None
    marks: Mapping[str, Range] = field(default_factory=dict)
    lists: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    merge: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    omit: tuple[str, ...] = ()
    totals: tuple[str, ...] = ()
    layout: str | None = None
    count: tuple[str, ...] = ()
    id: str | None = None
    id_match: str | None = None
    sheet: tuple[str, ...] = ()
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None


def checked_options(**given: Any) -> Options:
    """Check the options, given as Python values or as on the command line."""
    readers: dict[str, Any] = {
        "censored": lambda value: _range(value, "--censored"),
        "rounded": _rounding,
        "marks": _marks,
        "lists": lambda value: split_names(value, "--lists"),
        "by": lambda value: split_names(value, "--by"),
        "merge": _merges,
        "omit": lambda value: split_names(value, "--omit"),
        "totals": lambda value: split_names(value, "--totals"),
        "layout": lambda value: _choice(value, "--layout", LAYOUTS),
        "count": lambda value: split_names(value, "--count"),
        "id": to_text,
        "id_match": lambda value: _choice(value, "--id-match", ("exact", "loose")),
        "sheet": lambda value: tuple(map(to_text, _several(value))),
        "encoding": str,
        "separator": str,
        "decimal": lambda value: _choice(value, "--decimal", (".", ",")),
    }
    if unknown := sorted(set(given) - set(readers)):
        raise TypeError(f"There is no reading option {unknown[0]!r}.")
    values = {name: readers[name](value) for name, value in given.items() if value is not None}
    # As on the Hidden Harms Hub, the bounds 0 and 0 say that nothing is censored.
    if values.get("censored") == (0, 0):
        del values["censored"]
    return Options(**values)


def mark_key(text: str) -> str:
    """Return the form in which a mark is looked up. All dashes are one mark."""
    return "-" if len(text) == 1 and text in DASHES else fold(text)


def split_names(value: Any, option: str) -> tuple[str, ...]:
    """Read ``A,B,"C, D"`` or a sequence of names."""
    if isinstance(value, str):
        value = next(csv.reader([clean(value)], skipinitialspace=True), [])
    names = tuple(filter(None, map(to_text, _several(value))))
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{option} names {quoted(twice)} twice. Name it once.")
    return names


def _several(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _choice(value: Any, option: str, choices: tuple[str, ...]) -> str:
    if fold(str(value)) not in choices:
        raise InputError(
            f"{option} {quoted(str(value))} is not known. Choose among "
            f"{', '.join(map(repr, choices))}."
        )
    return fold(str(value))


def _range(value: Any, option: str) -> Range:
    parts = _several(value)
    text = "-".join(map(to_text, parts))
    if len(parts) == 2 and to_text(parts[1]) in ("", "inf"):
        text = f"{to_text(parts[0])}+"
    if fold(text) in _UNKNOWN:
        return 0, math.inf
    try:
        cell = parse_count(text)
    except CellError:
        cell = None
    if cell is not None and cell.kind == "below":
        raise InputError(
            f"{option} {quoted(text)} does not say whether 0 is included. "
            f"Write 0-{cell.upper:.0f} or 1-{cell.upper:.0f}."
        )
    if cell is None or cell.kind == "mark" or (cell.kind == "shown" and option == "--censored"):
        raise InputError(
            f"{option} {quoted(text)} is not a range of counts. Write the lower and then the "
            "upper bound, as in 1-4, or 10+, or unknown."
        )
    return cell.lower, cell.upper


def _rounding(value: Any) -> int | str:
    text = fold(to_text(value)).replace("-", "")
    if text == "midpoint6":
        return text
    whole = isinstance(value, str | numbers.Real) and to_text(value).isascii()
    if not (whole and to_text(value).isdigit() and len(text) < 10 and int(text) >= 2):
        raise InputError(
            f"--rounded {quoted(str(value))} cannot be used. Give the base that counts are "
            "rounded to, such as 5 or 10, or midpoint6."
        )
    return int(text)


def _pairs(value: Any) -> list[tuple[str, Any]]:
    if isinstance(value, Mapping):
        return [(to_text(key), item) for key, item in value.items()]
    return [
        (clean(key) if sign else "\0", item)
        for key, sign, item in (str(text).rpartition("=") for text in _several(value))
    ]


def _marks(value: Any) -> dict[str, Range]:
    marks = {}
    for mark, meaning in _pairs(value):
        if mark == "\0":
            raise InputError(
                f"--mark {quoted(meaning)} gives no meaning. Write MARK=MEANING, as in '*=1-4'."
            )
        flag = truth(to_text(meaning)) if isinstance(meaning, str | bool) else None
        key = "" if fold(mark) == "blank" else mark_key(mark)
        marks[key] = _range(meaning if flag is None else int(flag), "--mark")
    return marks


def _merges(value: Any) -> dict[str, tuple[str, ...]]:
    merges = {}
    for name, members in _pairs(value):
        parts = members.split("+") if isinstance(members, str) else _several(members)
        names = split_names(parts, "--merge")
        name = "+".join(names) if name in ("\0", "") else name
        if len(names) < 2 or name in merges:
            raise InputError(
                f"--merge {quoted(name)} needs a name of its own and at least two lists, "
                "as in --merge police=PF+NCA."
            )
        merges[name] = names
    return merges

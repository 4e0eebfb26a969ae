"""The options of reading, checked and brought into one form."""

import csv
import fnmatch
import math
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

from darkfigure.errors import InputError
from darkfigure.files.cells import DASHES, clean, fold, quoted, to_text, truth
from darkfigure.files.dates import DATE_ORDERS
from darkfigure.mse.reading.bands import Banding, read_bands
from darkfigure.mse.reading.count_cells import CellError, parse_count

__all__ = [
    "BY_OPTION",
    "LAYOUTS",
    "ROLES",
    "Options",
    "Range",
    "checked_options",
    "expanded",
    "mark_key",
    "split_known",
    "split_names",
    "with_keywords",
]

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
    "rows",
    "sizes",
    "exclusive",
    "rounds",
    "times-seen",
)
ROLES = (
    "list",
    "count",
    "lower",
    "upper",
    "person",
    "record",
    "date",
    "covariate",
    "replicate",
    "pattern",
    "empty",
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
    id: tuple[str, ...] = ()
    id_match: str | None = None
    conflicts: str | None = None
    imputations: str | None = None
    bands: Mapping[str, Banding] = field(default_factory=dict)
    not_covered: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    roles: Mapping[str, str] = field(default_factory=dict)
    sheet: tuple[str, ...] = ()
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None

    @property
    def covariates(self) -> tuple[str, ...]:
        """Every column that the user has named as a covariate."""
        named = (name for name, role in self.roles.items() if role in ("covariate", "date"))
        return tuple(dict.fromkeys(filter(None, (self.imputations, *self.by, *named))))


def checked_options(**given: Any) -> Options:
    """Check the options, given as Python values or as on the command line."""
    return Options(**_checked(given))


def with_keywords(options: Options, keywords: Mapping[str, Any]) -> Options:
    """Return the options with those of a choice laid over them."""
    return replace(options, **_checked(keywords))


def _checked(given: Mapping[str, Any]) -> dict[str, Any]:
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
        "id": lambda value: split_names(value, "--id"),
        "conflicts": lambda value: _choice(value, "--conflicts", ("commonest", "separate")),
        "imputations": to_text,
        "bands": read_bands,
        "not_covered": _not_covered,
        "date_order": lambda value: _choice(value, "--date-order", DATE_ORDERS),
        "roles": _roles,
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
    return _from_roles(values.get("roles", {})) | values


def _from_roles(roles: Mapping[str, str]) -> dict[str, Any]:
    """The options that say what these roles do."""
    named = {role: tuple(name for name in roles if roles[name] == role) for role in ROLES}
    bounds = named["lower"] + named["upper"]
    if len(named["replicate"]) > 1 or (bounds and (len(bounds), len(named["lower"])) != (2, 1)):
        raise InputError(
            "--role takes one replicate at most, and either no bound or one lower and one upper."
        )
    implied = {
        "id": named["person"],
        "count": ("..".join(bounds),) if bounds else named["count"],
        "imputations": "".join(named["replicate"]),
        "lists": named["pattern"] if len(named["pattern"]) == 1 else (),
    }
    return {name: value for name, value in implied.items() if value}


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


def split_known(parts: Sequence[str], names: Sequence[str], separator: str) -> list[str]:
    """Join again the `parts` that were split at a `separator` inside one of these names.

    Examples
    --------
    >>> split_known("A&E, north,night + day".split(","), ["A&E, north", "night + day"], ",")
    ['A&E, north', 'night + day']
    """

    def key(text: str) -> str:
        return fold(text).replace(" ", "").strip(separator)

    known = {key(name): name for name in names if separator in name}
    longest = max((name.count(separator) + 1 for name in known.values()), default=1)
    plain = {fold(name) for name in names if separator not in name}
    found, start = [], 0
    while start < len(parts):
        for stop in range(min(len(parts), start + longest), start, -1):
            run = [part.strip() for part in parts[start:stop]]
            whole = known.get(key(separator.join(run)))
            # Parts that are all names as they stand mean what they say.
            if whole is not None and not plain.issuperset(map(fold, run)):
                break
        else:
            whole = run[0]
        found.append(whole)
        start = stop
    return found


def expanded(wanted: Sequence[str], names: Sequence[str]) -> tuple[str, ...]:
    """Return the names that an option gives, where ``*`` stands for any text and ``?`` a letter.

    What matches no name is left as it is.

    Examples
    --------
    >>> expanded(["in_*", "court"], ["id", "in_a", "IN_b", "court"])
    ('in_a', 'IN_b', 'court')
    """
    found: list[str] = []
    for text in split_known(wanted, names, ","):
        matches = []
        if set(text) & set("*?") and fold(text) not in map(fold, names):
            pattern = fnmatch.translate(fold(text).replace("[", "[[]"))
            matches = [name for name in names if re.match(pattern, fold(name))]
        found += matches or [text]
    return tuple(dict.fromkeys(found))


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
                f"--mark {quoted(meaning)} gives no meaning. Write MARK=MEANING, as in x=1-4."
            )
        flag = truth(to_text(meaning)) if isinstance(meaning, str | bool) else None
        key = "" if fold(mark) == "blank" else mark_key(mark)
        marks[key] = _range(meaning if flag is None else int(flag), "--mark")
    return marks


def _roles(value: Any) -> dict[str, str]:
    roles = {}
    for name, role in _pairs(value):
        if name == "\0":
            raise InputError(
                f"--role {quoted(role)} gives no role. Write COLUMN=ROLE, as in sex=covariate."
            )
        roles[name] = _choice(role, "--role", ROLES)
    return roles


def _not_covered(value: Any) -> dict[str, tuple[str, ...]]:
    strata: dict[str, tuple[str, ...]] = {}
    for name, values in _pairs(value):
        if name == "\0" or not (named := split_names(values, "--not-covered")):
            raise InputError(
                "--not-covered needs a list and the strata that it leaves out, as in "
                "shelter=south,east."
            )
        strata[name] = strata.get(name, ()) + named
    return strata


def _merges(value: Any) -> dict[str, tuple[str, ...]]:
    merges = {}
    for name, members in _pairs(value):
        parts = members.split("+") if isinstance(members, str) else _several(members)
        # A name may hold a plus, so its parts may repeat. They are checked against the lists.
        names = tuple(filter(None, map(to_text, parts)))
        name = "+".join(names) if name in ("\0", "") else name
        if len(names) < 2 or name in merges:
            raise InputError(
                f"--merge {quoted(name)} needs a name of its own and at least two lists, "
                "as in --merge police=PF+NCA."
            )
        merges[name] = names
    return merges

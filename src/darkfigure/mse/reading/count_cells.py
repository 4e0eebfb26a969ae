"""What the text of one count says: a number, a range, or that it is hidden."""

import math
import re
from contextlib import suppress
from functools import lru_cache
from typing import Literal, NamedTuple

from darkfigure.files.cells import DASHES, UNSAVED_FORMULA, fold, is_error, is_mark, parse_number
from darkfigure.mse.table import MAX_COUNT

__all__ = ["CellError", "CountCell", "count_guess", "is_countlike", "parse_count", "span"]

_DASH = re.compile(f"[{DASHES}]")
_OVER = r"(?:(?P<strict>>|more than|greater than|over|above)|>=|=>|≥|⩾|at least) ?(?P<n>.+)"
_UNDER = (
    r"(?:(?P<strict><|less than|fewer than|under|below)|<=|=<|≤|⩽|≦|at most|up to) ?(?P<n>\d.*)"
)
_FROM = (re.compile(_OVER), re.compile(r"(?P<n>.+?) ?(?:\+|or more|and over)"))
_UP_TO = (re.compile(_UNDER), re.compile(r"(?P<n>.+?) or (?:less|fewer)"))
_RANGE = re.compile(r"(\d[^-]*?) ?(?:--?|to|\.\.) ?(\d[^-]*)")
_FOOTNOTED = re.compile(
    r"(.*\d)(?: ?(?:[*†‡§¶#]{1,3}|[⁰¹²³⁴-⁹ᵃ-ᶿª]+|\([^()]{1,12}\)|\[[^\[\]]{1,12}\]|[a-d]\)?))+"
)
_NOTHING = re.compile(r"\W*(?:none|nil|zero|nought)\W*")
_MONTH = r"(?:[jy]an|ene|gen|fe[bv]|fév|m[aä]r|mrz|mrt|a[pbv]r|ma[iyg]|mei|ju[nli]|giu|lug|aug|ago"
_MONTH += r"|aoû|se[pt]|o[ckut]t|nov|d[eéi][czs])[^\W\d]*\.?"
_DATE = re.compile(
    rf"\d{{1,2}}\.?[-/ ]?{_MONTH}(?:[-/ ]\d{{2,4}})?|{_MONTH}[-/ ]?\d{{1,2}}(?:,? \d{{4}})?"
    r"|(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(?:\d\d)?)(?:[ t].*)?|\d\d?/\d\d?"
)


class CellError(ValueError):
    """A cell cannot be a count. The text follows the quoted cell in a message.

    `meanings` are the counts or ranges that it may stand for, of which the user can choose one.
    """

    def __init__(self, message: str, meanings: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.meanings = meanings


class CountCell(NamedTuple):
    """A count as written. That of the kind ``below`` does not say whether 0 is included."""

    kind: Literal["shown", "range", "below", "mark"]
    lower: float = 0
    upper: float = math.inf
    has_footnote: bool = False


def span(lower: float, upper: float) -> str:
    """Write an interval of counts in words."""
    if upper == math.inf:
        return f"{lower:,.0f} or more" if lower else "not known at all"
    return f"{lower:,.0f}" if lower == upper else f"{lower:,.0f} to {upper:,.0f}"


@lru_cache(maxsize=4096)
def is_countlike(text: str) -> bool:
    """Whether the text is a count, an interval or a mark, with either decimal mark."""
    for decimal in ".,":
        try:
            parse_count(text, decimal)
        except CellError:
            continue
        return True
    return False


@lru_cache(maxsize=4096)
def count_guess(text: str) -> float:
    """Return a number that the cell allows, taking a hidden or unreadable count to be small."""
    if text.isascii() and text.isdecimal() and len(text) < 13:
        return float(text)
    for decimal in ".,":
        with suppress(CellError):
            cell = parse_count(text, decimal)
            return cell.lower if cell.kind in ("shown", "range") else 2.0
    return 2.0


def parse_count(text: str, decimal: str = ".") -> CountCell:
    """Read one cell.

    Examples
    --------
    >>> parse_count("<5")[:3], parse_count("10+")[:3]
    (('below', 0, 4.0), ('range', 10.0, inf))
    """
    if _NOTHING.fullmatch(fold(text)):
        raise CellError(
            "may mean zero, so --censored does not apply to it", ("0", "1-4", "unknown")
        )
    if text == UNSAVED_FORMULA:
        raise CellError(
            "is a formula with no saved value. Open the workbook in a spreadsheet program and "
            "save it again"
        )
    if is_error(text):
        raise CellError("is the error of a formula, not a count. Correct the cell")
    if is_mark(text):
        return CountCell("mark")
    if len(text) <= 60 and (footnoted := _FOOTNOTED.fullmatch(text)):
        return parse_count(footnoted[1], decimal)._replace(has_footnote=True)
    # Folding would turn the footnote in "12²" into a digit.
    if len(text) > 60 or any(letter.isdigit() and not letter.isdecimal() for letter in text):
        raise _unreadable()
    plain = _DASH.sub("-", fold(text)).removeprefix("'")
    if parse_number(plain, decimal) is not None:
        number = _whole(plain, decimal)
        return CountCell("shown", number, number)
    if _DATE.fullmatch(plain):
        raise CellError(
            "is a date. Excel turns a range such as 1-4 into a date. Format the column as text "
            "and type the range again, or give it with --mark",
            ("1-4", "1-5", "1-9", "unknown"),
        )
    if re.fullmatch(r"\[.*\]|\([<>≤≥].*\)", plain):
        inner = plain[1:-1].strip()
        plain = inner if inner.isdigit() else re.sub(r"^(\d+) ?[,;] ?(\d+)$", r"\1-\2", inner)
    return _interval(plain, decimal)


def _interval(plain: str, decimal: str) -> CountCell:
    for pattern in _UP_TO:
        if match := pattern.fullmatch(plain):
            upper = _whole(match["n"], decimal) - _is_strict(match)
            if upper < 0:
                raise CellError("allows no count at all. Correct the cell")
            return CountCell("below" if upper else "range", 0, upper)
    for pattern in _FROM:
        if match := pattern.fullmatch(plain):
            return CountCell("range", _whole(match["n"], decimal) + _is_strict(match))
    if match := _RANGE.fullmatch(plain):
        lower, upper = (_whole(part, decimal) for part in match.groups())
        if lower > upper:
            raise CellError("runs from high to low. Write the lower bound first")
        return CountCell("range", lower, upper)
    raise _unreadable()


def _is_strict(match: re.Match[str]) -> bool:
    return bool(match.groupdict().get("strict"))


def _whole(text: str, decimal: str) -> float:
    number = parse_number(text.strip(), decimal)
    if number is None:
        raise _unreadable()
    if number < 0:
        raise CellError(
            "is negative, and a count cannot be. If it stands for a hidden count, write * in "
            "its place, or give its range with --mark",
            ("1-4", "unknown"),
        )
    if number >= MAX_COUNT:
        raise CellError(f"is too large: a count must be below {MAX_COUNT:,}. Correct the cell")
    if not number.is_integer():
        raise CellError("is not a whole number. Give numbers of people, not weights or shares")
    return abs(number)


def _unreadable() -> CellError:
    return CellError(
        "is not a count. Write a whole number or a range such as 1-4, <5 or 10+, or give the "
        "meaning of a mark with --mark MARK=RANGE"
    )

"""When two spellings, in the sample and in the margins, name the same variable or level."""

import calendar
import re
from collections.abc import Sequence

from darkfigure.files.cells import DASHES, fold, truth
from darkfigure.files.numbers import parse_number

__all__ = ["match_level", "spelling"]

_NUMBER = re.compile(r"(?<![\d.,])0*(\d+)(?:[.,]0{1,2}|\.0{4,})?(?![\d.,])")
_RANGE = re.compile(rf"(?<=\d) ?(?:[{DASHES}]+|to) ?(?=\d)")
_SIGN = re.compile(r" ?([^\w ]) ?")
_MONTHS = {name.lower(): str(number) for number, name in enumerate(calendar.month_abbr) if number}
_DATE = re.compile(r"(\w{1,4})[-./ ]+(\w{1,3})(?:[-./ ]+(\d{1,4}))?\.?(?:[ t]00:00(?::00)?)?")


def spelling(text: str) -> str:
    """Return the one form of a name, whatever its case, spaces, dashes and idle zeros.

    Examples
    --------
    >>> spelling("00 to 09"), spelling("1.0"), spelling("80 +"), spelling("Birth_country")
    ('0-9', '1', '80+', 'birth country')
    """
    text = " ".join(fold(text).replace("_", " ").split())
    text = _RANGE.sub("-", text).replace("\N{GREATER-THAN OR EQUAL TO}", ">=")
    text = _SIGN.sub(r"\1", re.sub(f"[{DASHES}]", "-", text))
    return re.sub(r"(?<=\d),(?=\d{1,2}\b)", ".", _NUMBER.sub(r"\1", text))


def match_level(text: str, levels: Sequence[str]) -> int | None:
    """Return the index of the one level that a cell of the sample means, or None.

    If no level has its spelling, a number, a yes or a no may be written another way, or a
    spreadsheet may have turned a range such as ``3-4`` into a date in either file.
    """
    own, spellings = spelling(text), list(map(spelling, levels))
    if own in spellings:
        return spellings.index(own)
    answers = list(map(truth, levels))
    if len(answers) == 2 and set(answers) == {True, False} and truth(text) is not None:
        return answers.index(truth(text))
    readings, number = _ranges_behind(text), parse_number(own, ".")
    alike = [
        index
        for index, level in enumerate(levels)
        if spellings[index] in readings
        or own in _ranges_behind(level)
        or (number is not None and number == parse_number(spellings[index], "."))
    ]
    return alike[0] if len(alike) == 1 else None


def _ranges_behind(text: str) -> set[str]:
    """The ranges that a spreadsheet shows as this date: day and month, or month and year."""
    found = _DATE.fullmatch(fold(text))
    parts = [part for part in found.groups() if part] if found else []
    if len(parts) == 2 and not set(parts) & set(_MONTHS):
        return set()
    parts = [_MONTHS.get(part, part) for part in parts]
    if not parts or not all(part.isascii() and part.isdigit() for part in parts):
        return set()
    numbers = list(map(int, parts[::-1] if len(parts[0]) == 4 else parts))
    pairs = [sorted(numbers[:2])]
    if len(numbers) == 3 and pairs[0][0] == 1:
        pairs.append([pairs[0][1], numbers[2] % 100])
    return {f"{low}-{high}" for low, high in pairs}

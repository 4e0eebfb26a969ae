"""Tell what separates the columns of a text file, and split its lines."""

import csv
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

from darkfigure.errors import InputError
from darkfigure.files.cells import clean, is_mark, is_numberlike, quoted, truth

__all__ = ["NO_SEPARATOR", "checked_separator", "guess_separator", "split"]

NO_SEPARATOR = "\x1f"
_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
# On a tie the earlier wins: commas also occur inside numbers and names.
_COMMON = "\t;|,"


def checked_separator(separator: str) -> str:
    """Return the character that an option names."""
    character = _NAMED.get(str(separator).lower(), str(separator))
    if len(character) != 1 or character in '\r\n"\0' or not character.isascii():
        raise InputError(
            f"--separator {quoted(str(separator))} cannot be used. "
            "Give one character, or 'tab' or 'space'."
        )
    return character


def split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """Split lines into rows of cells. A space stands for any run of blanks."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def guess_separator(lines: list[str], *, spaces: bool = True) -> str:
    """Return the separator that splits the most lines into equally many cells."""
    lines = [line for line in lines if line.strip()]
    scores = {each: _agreement(_tried(lines, each)) for each in _COMMON}
    best = max(scores, key=scores.__getitem__)
    if spaces and 2 * scores[best] < len(lines):
        for other in " :":
            rows = _tried(lines, other)
            ends = [clean(row[-1]) for row in rows if len(row) > 1]
            values = sum(is_numberlike(end) or is_mark(end) or bool(truth(end)) for end in ends)
            if _agreement(rows) > max(scores[best], len(lines) / 2) and 3 * values >= len(ends):
                return other
    if scores[best] >= max(2, len(lines) / 10) or scores[best] == len(lines):
        return best
    # A single column, perhaps with the empty cells that a spreadsheet adds.
    ending = Counter(line.rstrip("\r\n")[-1] for line in lines)
    return next((each for each in _COMMON if 2 * ending[each] > len(lines)), NO_SEPARATOR)


def _tried(lines: list[str], separator: str) -> list[list[str]]:
    try:
        return list(islice(split(lines, separator), len(lines)))
    except csv.Error:
        return []


def _agreement(rows: list[list[str]]) -> int:
    widths = Counter(len(row) for row in rows if len(row) > 1 and any(row[1:]))
    usual = max(widths, key=widths.__getitem__, default=0)
    # Some writers leave out the empty cells at the end of a row.
    return sum(len(row) == usual or 1 < len(row) < usual for row in rows) if usual else 0

"""What the columns of a table usually hold, to tell its rows from headers, titles and notes."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import zip_longest

from darkfigure.files.cells import fold, is_error, is_mark, is_numberlike, truth, words

__all__ = ["Profile", "is_header_word"]

_HEADER_WORD = re.compile(
    r"ids?|[a-z]{1,8}id|identifiers?|names?|nombres?|nom|naam|codes?|keys?|ref|reference|number|no"
    r"|nr|case|person|patient|client|victim|subject|record|hash|pseudonym|uuid|email|group|label"
    r"|lists?|source|count|freq|ch|history|pattern"
)
_NAMES_ENDING_IN_ID = re.compile(r"(?!(?:[pu]|case|person|patient|client|record|user|uu)id)\w+id")


class Profile:
    """The habits of each column in some rows of a table."""

    def __init__(self, rows: Sequence[Sequence[str]]) -> None:
        self._columns = [_Habit(cells) for cells in zip_longest(*rows, fillvalue="")]

    def judge(self, row: Sequence[str]) -> tuple[int, int]:
        """Count the cells of `row` that are like their column, and those that are unlike it."""
        verdicts = [
            habit.fits(cell) for habit, cell in zip(self._columns, row, strict=False) if cell
        ]
        return verdicts.count(True), verdicts.count(False)

    @property
    def spells_out_no(self) -> bool:
        """Whether flags are written as 0 or no, and not left blank."""
        return any(habit.spells_out_no for habit in self._columns)


def is_header_word(text: str) -> bool:
    """Whether the text holds a word that usually names a column, such as ``id``."""
    return any(
        _HEADER_WORD.fullmatch(word) and not _NAMES_ENDING_IN_ID.fullmatch(word)
        for word in words(text)
    )


class _Habit:
    def __init__(self, cells: Sequence[str]) -> None:
        filled = [cell for cell in cells if cell and not is_error(cell)]
        shown = [cell for cell in filled if not is_mark(cell)]
        self.spells_out_no = False in map(truth, filled)
        self._seen = set(map(fold, set(filled)))
        self._numbers = _mostly(is_numberlike, shown or filled)
        self._flags = _mostly(lambda cell: truth(cell) is not None, filled)
        # Small counts are often 1, but a column of flags has nothing else, and is not all 1.
        self._only_flags = None not in map(truth, filled) and len(set(cells)) > 1
        self._marks = bool(filled) and not shown
        self._repeats = len(filled) >= 4 and len(self._seen) <= len(filled) / 2
        self._coded = _mostly(_has_digit, shown)
        self._skeletons = set(map(_skeleton, set(shown)))
        self._names = _mostly(is_header_word, shown)

    def fits(self, cell: str) -> bool | None:
        """Whether the cell is like this column. None if the column's habits do not tell."""
        if is_error(cell):
            return None
        if self._flags and (self._numbers or not self._marks):
            if truth(cell) is not None and is_numberlike(cell) == self._numbers:
                return True
            if self._numbers and is_numberlike(cell) and not self._only_flags:
                return True
            return None if is_mark(cell) and not cell.isalpha() else False
        if self._marks and fold(cell) in self._seen:
            return True
        if self._numbers or self._marks:
            return True if is_numberlike(cell) else None if is_mark(cell) else False
        if fold(cell) in self._seen:
            return True
        if self._coded and _has_digit(cell):
            return _skeleton(cell) in self._skeletons or (len(self._skeletons) > 2 and None)
        if self._coded or self._repeats or (is_header_word(cell) and not self._names):
            return False
        return None


def _mostly(test: Callable[[str], bool], cells: list[str]) -> bool:
    return sum(rows for cell, rows in Counter(cells).items() if test(cell)) > 0.6 * len(cells)


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def _skeleton(cell: str) -> str:
    return "".join(filter(str.isalpha, fold(cell)))

"""Find where a table starts, past its titles, from what its columns usually hold."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import zip_longest
from operator import and_
from statistics import median_high
from typing import NamedTuple

from darkfigure.files.cells import fold, is_error, is_mark, is_numberlike, truth, words

__all__ = ["HEAD_ROWS", "Heading", "Profile", "find_heading", "is_decoration"]


_HEADER_WORD = re.compile(
    r"ids?|[a-z]{1,8}id|identifiers?|names?|nombres?|nom|naam|codes?|keys?|ref|reference|number|no"
    r"|nr|case|person|patient|client|victim|subject|record|hash|pseudonym|uuid|email|group|label"
    r"|lists?|source|count|freq|ch|history|pattern"
)
_NAMES_ENDING_IN_ID = re.compile(r"(?!(?:[pu]|case|person|patient|client|record|user|uu)id)\w+id")

_YEAR = re.compile(r"(?:19|20)\d\d")

HEAD_ROWS = 300
_MOST_TITLES = 30
_PROFILED_ROWS = 100
_DECORATION = re.compile(r":?[-=_+]{3,}:?|#+(?: .*)?|```\w*")

_Rows = Sequence[Sequence[str]]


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


@lru_cache(maxsize=4096)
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


@lru_cache(maxsize=4096)
def _skeleton(cell: str) -> str:
    return "".join(filter(str.isalpha, fold(cell)))


class Heading(NamedTuple):
    """The rows above a table, its header if it has one, and the index of its first row."""

    above: tuple[tuple[str, ...], ...]
    header: list[str] | None
    start: int


def is_decoration(row: Sequence[str]) -> bool:
    """Whether the row is a ruled line or a comment."""
    cells = [cell for cell in row if cell]
    ruled = all(_DECORATION.fullmatch(cell) for cell in cells)
    return bool(cells) and (ruled or cells[0].startswith("# "))


def find_heading(rows: _Rows) -> Heading:
    """Split the first rows of a source into titles, header and data."""
    used = [index for index, row in enumerate(rows) if any(row)]
    # NumPy and others write the header as a comment, so a comment as wide as the table stays.
    least = _least_width([rows[index] for index in used])
    used = [
        index
        for index in used
        if not is_decoration(rows[index])
        or (_width(rows[index]) >= max(least, 2) and any(map(str.isalpha, "".join(rows[index]))))
    ]
    if not used:
        return Heading((), None, len(rows))

    def profile_below(index: int) -> Profile:
        below = [rows[other] for other in used if other > index]
        wide = [row for row in below if _width(row) >= min(least, 2)]
        return Profile(wide[:_PROFILED_ROWS])

    wide = [index for index in used if _width(rows[index]) >= least] or used
    reaches = [_reach(rows[index]) for index in wide]
    usual, furthest = median_high(reaches), max(reaches)
    untitled = (
        i for i in wide if not _is_split_title(rows[i], usual if i + 1 in used else furthest)
    )
    first = next(untitled, wide[0])
    for index in used[used.index(first) + 1 :][:_MOST_TITLES]:
        if _width(rows[index]) >= least and _may_be_names(rows[index]):
            skipped = [rows[other] for other in used if first <= other < index]
            after_gap = index - 1 not in used
            if _is_later_header(rows[index], skipped, profile_below(index), after_gap, least):
                first = index

    profile = profile_below(first)
    earlier = [index for index in used if index < first]
    if _is_header(rows[first], profile):
        header = _completed(rows[first], rows[first - 1] if first - 1 in earlier else ())
        return Heading(_filled(rows, earlier), header, first + 1)
    while earlier and _is_sparse_data(rows[earlier[-1]], profile):
        first = earlier.pop()
    return Heading(_filled(rows, earlier), None, first)


def _width(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def _reach(row: Sequence[str]) -> int:
    return max(place for place, cell in enumerate(row) if cell)


def _is_split_title(row: Sequence[str], reach: int) -> bool:
    """Whether the row is ``Year:,2020``, or a short sentence that its commas have split."""
    cells = [cell for cell in row if cell]
    if len(cells) == 2 and cells[0].endswith(":") and not cells[1].endswith(":"):
        return True
    return _reach(row) < reach and len(cells[0].split()) >= 3 and not any(map(truth, cells))


def _filled(rows: _Rows, indices: list[int]) -> tuple[tuple[str, ...], ...]:
    return tuple(tuple(filter(None, rows[index])) for index in indices)


def _may_be_names(row: Sequence[str]) -> bool:
    """A quick test that spares most rows of data a closer look."""
    return "0" not in row and len(set(filter(None, row))) == _width(row)


def _least_width(rows: _Rows) -> int:
    """The number of cells that a row needs to be more than a title."""
    wide = [row for row in rows if _width(row) >= 2]
    if len(wide) < max(min(2, len(rows)), len(rows) / 10):
        return 1
    use = Counter(place for row in wide for place, cell in enumerate(row) if cell)
    live = sum(count >= len(wide) / 3 for count in use.values())
    return max(2, round(0.6 * live))


def _is_header(row: Sequence[str], profile: Profile) -> bool:
    cells = [cell for cell in row if cell]
    like, unlike = profile.judge(row)
    if len(cells) == 1:
        # Taking the first ID of a list for its header would lose a person.
        has_digit = any(map(str.isdigit, cells[0]))
        return unlike == 1 and (not has_digit or is_header_word(cells[0]))
    if len(cells) >= 4 and cells == [str(number) for number in range(len(cells))]:
        return True
    if all(map(is_numberlike, cells)):
        return unlike > like and len(set(cells)) == len(cells)
    if unlike == 0:
        # Columns of counts are often named by year, and no row of data is a run of years.
        years = [int(cell) for cell in cells if _YEAR.fullmatch(cell)]
        is_run = len(years) > 1 and years == list(range(years[0], years[0] + len(years)))
        return like == 0 or (is_run and like == len(years))
    says_no = any(truth(cell) is False and len(cell) != 1 for cell in cells) or "0" in cells
    return unlike > like or (len(set(cells)) == len(cells) and not says_no)


def _is_later_header(
    row: Sequence[str], skipped: _Rows, profile: Profile, after_gap: bool, least: int
) -> bool:
    like, unlike = profile.judge(row)
    if unlike <= like or list(row) == list(skipped[0]) or not _is_header(row, profile):
        return False
    data = [each for each in skipped if _width(each) >= least and _is_data(each, profile)]
    if data:
        # A line such as "Year, 2020" above a table of two columns looks like one of its rows.
        return after_gap and len(data) == len(skipped) <= 2
    if sum(_width(each) == _width(row) > 1 and profile.judge(each)[0] > 0 for each in skipped) > 2:
        return False
    top, *between = skipped
    # The last row of a first group, whose label never recurs, has that label like those above.
    if len(between) > 1 and not after_gap and row[0] and all(each[0] == row[0] for each in between):
        return False
    if between and not after_gap and _continues(row, top, between):
        return False
    if _width(row) == 1:
        return after_gap or is_header_word(next(filter(None, row)))
    return (
        unlike >= 2
        or _width(top) < _width(row)
        or any(cell.endswith(":") or is_numberlike(cell) for cell in top)
        or (after_gap and _width(row) == 2)
    )


def _continues(row: Sequence[str], top: Sequence[str], between: _Rows) -> bool:
    """Whether the row ends a first group of data under `top`, whose labels never recur."""
    numbers = list(map(is_numberlike, row))
    return (
        any(numbers)
        and _width(top) >= _width(row)
        and not any(map(is_numberlike, top))
        and all(_width(each) == _width(row) for each in between)
        and all(any(map(and_, map(is_numberlike, each), numbers)) for each in between)
    )


def _is_data(row: Sequence[str], profile: Profile) -> bool:
    like, unlike = profile.judge(row)
    return like > unlike and not next(filter(None, row)).endswith(":")


def _is_sparse_data(row: Sequence[str], profile: Profile) -> bool:
    _, unlike = profile.judge(row)
    if all(truth(cell) for cell in row if cell) and not profile.spells_out_no:
        return True
    return unlike == 0 and _width(row) > 1 and _is_data(row, profile)


def _completed(header: Sequence[str], upper: Sequence[str]) -> list[str]:
    """Fill the gaps of a header from the upper row of a header of two rows."""
    names = list(header)
    if _width(upper) >= 2:
        names += [""] * (len(upper) - len(names))
        for place, cell in enumerate(upper):
            names[place] = names[place] or cell
    names[0] = names[0].removeprefix("# ")
    return names

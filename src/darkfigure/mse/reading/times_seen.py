"""The layout ``times-seen``: one register, with how often its people were seen.

A row's code is twice its times seen, plus 1 if that means "or more".
"""

import re
from collections.abc import Sequence

import numpy as np

from darkfigure.errors import InputError
from darkfigure.files.cells import fold, is_total, listed, quoted
from darkfigure.files.column import Column
from darkfigure.files.sheet import Sheet, gathered
from darkfigure.inference.result import Notice
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.count_cells import CellError, parse_count
from darkfigure.mse.reading.count_columns import count_values, holds_counts, named_count
from darkfigure.mse.reading.options import Options
from darkfigure.mse.reading.records import Cells, Records
from darkfigure.mse.reading.roles import free_columns, is_serial
from darkfigure.mse.register import Register

__all__ = ["read_times_seen", "register_of"]

_TIMES = re.compile(r"(\D{0,12})(0|[1-9]\d{0,5})(?:\.0)?(\D{0,16})")
_MOST_ROWS = 20_000


def read_times_seen(sheet: Sheet, options: Options) -> Records | None:
    """Return the records if the layout was named, or if counts fall as labels 1, 2, 3 rise."""
    is_named = options.layout == "times-seen"
    if not is_named and len(sheet) > _MOST_ROWS:
        return None
    columns = {name: sheet.columns[name] for name in free_columns(sheet, options)}
    counts = {name: count_values(each) for name, each in columns.items() if holds_counts(each)}
    across = [name for name in counts if not is_total(name)]
    if sheet.has_header and _fall(across, [counts[name].sum() for name in across]):
        sheet = gathered(sheet, across)
        return _records(sheet, sheet.gathered[1], sheet.gathered[:1])

    found = [
        (name, count)
        for name, column in columns.items()
        if not (vocabulary.is_covariate(name) or vocabulary.is_label(name))
        and not vocabulary.is_identifier(name)
        and _is_even(column)
        for count, values in counts.items()
        if count != name and not is_serial(columns[count])
        if _fall(column.texts, np.bincount(column.codes, values).tolist())
    ]
    if not (found or is_named):
        return None
    times = _column_of_times(sheet, list(columns), [name for name, _ in found], options)
    if len(options.count) > 1:
        sheet = gathered(sheet, [sheet.find(name, "--count") for name in options.count])
        return _records(sheet, times, sheet.gathered[:1])
    count = named_count(sheet, [name for name in columns if name != times], options)
    likely = [each for name, each in found if name == times]
    if not count and not likely and not columns[times].has_repeats():
        likely = [name for name in counts if name != times]
    if not count and len(likely) > 1:
        raise InputError(
            f"{sheet.where} counts people by the times that they were seen, and {listed(likely)} "
            "may hold the counts. Name the column with --count, or several to add them."
        )
    return _records(sheet, times, count or tuple(likely))


def _column_of_times(sheet: Sheet, free: list[str], likely: list[str], options: Options) -> str:
    if options.lists:
        return sheet.find(options.lists[0], "--lists")
    counts = () if likely else named_count(sheet, free, options)
    names = likely or [
        name
        for name in free
        if name not in counts
        and not vocabulary.is_identifier(name)
        and all(map(_TIMES.fullmatch, sheet.columns[name].sample))
    ]
    if len(set(names)) != 1:
        raise InputError(
            f"{sheet.where}: name the column that says how many times people were seen, with "
            f"--lists. Choose among {listed(names or free)}."
        )
    return names[0]


def _is_even(column: Column) -> bool:
    """Whether the two commonest values have equally many rows, as in a table by strata."""
    rows = sorted(column.tally.values())
    return len(rows) > 1 and rows[-1] == rows[-2]


def _fall(labels: Sequence[str], counts: Sequence[float]) -> bool:
    """Whether the labels number 1, 2, 3 and on, and the counts fall as they do."""
    rows = [
        (_TIMES.fullmatch(x), n) for x, n in zip(labels, counts, strict=True) if not is_total(x)
    ]
    times = {int(found[2]): count for found, count in rows if found}
    # In n1, n2, m2 a number comes twice, and not as in 3 and >3.
    distinct = {(found[2], ">" in found[1]) for found, _ in rows if found}
    if len(distinct) < len(rows) or not {1, 2} <= set(times):
        return False
    # Labels that number their lists jump from the last list to 12.
    is_run = max(times) < 12 or (set(range(1, 7)) <= set(times) and not {12, 13, 23} <= set(times))
    is_commonest = 5 * times[1] > sum(times.values()) - times.get(0, 0)
    return is_run and is_commonest and times[1] > 1.3 * times[2] >= 1.3 * times.get(3, 0)


def _records(sheet: Sheet, times: str, count: tuple[str, ...]) -> Records:
    sheet = sheet.without(sheet.columns[times].where(is_total))
    column = sheet.columns[times]
    codes = np.array([_code(sheet, times, text) for text in column.texts], np.int64)[column.codes]
    is_open = codes % 2 == 1
    if is_open.any() and codes[is_open].min() < codes.max():
        raise InputError(
            f'{sheet.place(int(np.argmax(is_open & (codes < codes.max()))), times)} means "or '
            'more", but another row has more times than it. Give the times in full, or merge them.'
        )
    where = "the columns' names" if times in sheet.gathered else quoted(times)
    each = "a count of people" if count else "a row for each person"
    description = f"one register, with the times seen in {where}, and {each}"
    return Records(sheet, "times-seen", description, ("register",), codes, (times,), count)


def _code(sheet: Sheet, name: str, text: str) -> int:
    if found := _TIMES.fullmatch(text):
        try:
            lower, upper = parse_count(text)[1:3]
        except CellError:
            # Words around the number, as in "f2" or "3 or more visits".
            lower = int(found[2])
            is_open = re.search(r"[+>≥]|\bor more|plus\b|_or_more", fold(text))
            upper = np.inf if is_open else lower
            lower += ">" in found[1] and "=" not in found[1]
        if lower == upper or (upper == np.inf and lower):
            return 2 * int(lower) + (lower < upper)
    raise InputError(
        f"{sheet.place(sheet.columns[name].first(text), name)}: {quoted(text)} is no number of "
        "times seen. Write a whole number, or for the last class something like 5+."
    )


def register_of(cells: Cells, notes: Sequence[Notice]) -> Register:
    """Return the register that these cells are."""
    codes = cells.codes
    or_more = bool((codes % 2).any())
    return Register(
        codes // 2, cells.lower, cells.upper, or_more=or_more, notes=dict.fromkeys(notes)
    )

"""Find the column that holds the counts, or establish that each row is one person."""

from collections.abc import Sequence

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import fold, is_error, is_mark, is_numberlike, listed, quoted
from darkfigure.files.column import Column
from darkfigure.files.sheet import Sheet
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.count_cells import is_countlike
from darkfigure.mse.reading.flags import is_flags
from darkfigure.mse.reading.notes import Notes
from darkfigure.mse.reading.options import Options
from darkfigure.mse.reading.records import counted, flags_of, numbered
from darkfigure.mse.table import MAX_LISTS

__all__ = ["holds_numbers", "named_count", "row_keys", "settle_count"]


def holds_numbers(column: Column) -> bool:
    """Whether most of what the column shows is numbers or ranges."""
    shown = [text for text in column.sample if not _shows_no_value(text)]
    return 2 * sum(is_numberlike(text) or is_countlike(text) for text in shown) > len(shown)


def row_keys(sheet: Sheet, codes: Array, names: Sequence[str]) -> Array:
    """Number the rows so that those with one pattern and equal cells under `names` are equal."""
    keys = numbered(codes)[1]
    for name in names:
        column = sheet.columns[name]
        keys = numbered(keys.astype(np.int64) * len(column.texts) + column.codes)[1]
    return keys


def named_count(sheet: Sheet, names: Sequence[str], options: Options) -> tuple[str, ...]:
    """Return the column of counts, or the two of bounds, if an option or a name gives it."""
    if options.count:
        wanted = options.count[0]
        parts = [wanted] if sheet.lookup(wanted) else wanted.split("..", 1)
        return tuple(sheet.find(part.strip(), "--count") for part in parts)
    if options.layout in ("people", "long", "ids"):
        return ()
    counts = [name for name in names if vocabulary.is_count(name)]
    lower, upper = (
        [name for name in names if vocabulary.bound_named(name) == side]
        for side in ("lower", "upper")
    )
    if len(lower) == len(upper) == 1 and not counts:
        return lower[0], upper[0]
    bounds = [n for n in lower + upper if (upper and lower) or fold(n) in ("lower", "upper")]
    if bounds or len(counts) > 1:
        raise _which_count(sheet, counts + bounds)
    if counts:
        return (counts[0],)
    weak = [
        name
        for name in names
        if vocabulary.is_possible_count(name) and _may_hold_counts(name, sheet.columns[name])
    ]
    if len(weak) > 1:
        raise _which_count(sheet, weak)
    return tuple(weak)


def settle_count(
    sheet: Sheet,
    count: tuple[str, ...],
    codes: Array,
    others: Sequence[str],
    options: Options,
    notes: Notes,
) -> tuple[str, ...]:
    """Check a count found by its name against the patterns, or look for one among `others`."""
    if options.count or options.layout in ("people", "long") or len(count) == 2:
        return count
    required = options.layout in ("counts", "hub", "inclusive")
    if count:
        return count if required else _checked(sheet, count[0], codes, others, notes)
    candidates = [name for name in others if _could_be_count(sheet, name, options)]
    if not sheet.has_header and candidates and (required or _is_mostly_distinct(codes)):
        last = list(sheet.columns)[-1]
        if len(candidates) == 1 or (last in candidates and options.layout == "hub"):
            return (candidates[-1],)
    if not sheet.has_header and required and not candidates:
        candidates = [name for name in others if holds_numbers(sheet.columns[name])]
    if required and len(candidates) != 1:
        raise _which_count(sheet, candidates)
    if required or not candidates:
        return tuple(candidates)
    return _guessed(sheet, candidates, codes, others, notes)


def _shows_no_value(text: str) -> bool:
    return is_mark(text) or is_error(text)


def _may_hold_counts(name: str, column: Column) -> bool:
    """A column of flags named Y or N is a list, and one named n that holds only 1 is a count."""
    if is_flags(column) and column.filled.any():
        return column.texts == ["1"] or (name == "n" and holds_numbers(column))
    return holds_numbers(column) or all(map(_shows_no_value, column.sample))


def _is_mostly_distinct(keys: Array) -> bool:
    return 2 * len(counted(keys)[0]) > len(keys)


def _is_serial(column: Column) -> bool:
    """Whether the column numbers the rows."""
    if len(column) < 3:
        return False
    start = [column.text(row) for row in range(min(len(column), 50))]
    if not all(text.isdecimal() and len(text) < 19 for text in start):
        return False
    steps = np.diff([int(text) for text in start])
    return bool((steps == 1).all() and (len(start) > 7 or int(start[0]) <= 1))


def _could_be_count(sheet: Sheet, name: str, options: Options) -> bool:
    column = sheet.columns[name]
    if name in options.by or vocabulary.is_covariate(name) or vocabulary.is_identifier(name):
        return False
    if options.censored and not column.bulky and all(t and is_mark(t) for t in column.texts):
        return True
    is_row_index = name == next(iter(sheet.columns)) and name in sheet.unnamed and sheet.has_header
    if is_row_index or is_flags(column) or _is_serial(column) or not holds_numbers(column):
        return False
    return 2 * sum(map(is_countlike, column.sample[:50])) > len(column.sample[:50])


def _table_keys(sheet: Sheet, codes: Array, others: Sequence[str]) -> Array:
    """Keys that are all distinct if the sheet is a table of counts by its covariates."""
    covariates = [
        name
        for name in others
        if not sheet.columns[name].bulky and 2 * len(sheet.columns[name].texts) <= len(sheet) + 1
    ]
    return row_keys(sheet, codes, covariates)


def _checked(
    sheet: Sheet, name: str, codes: Array, others: Sequence[str], notes: Notes
) -> tuple[str, ...]:
    column = sheet.columns[name]
    if len(counted(codes)[0]) == len(codes):
        return (name,)
    if not column.bulky and all(text.isdecimal() and len(text) < 3 for text in column.texts):
        distinct, position = numbered(codes)
        lists_held = flags_of(distinct, MAX_LISTS).sum(axis=1)[position]
        stated = np.array(list(map(int, column.texts)))[column.codes]
        if np.array_equal(lists_held, stated) and column.texts != ["1"]:
            notes.add(
                "count_guessed",
                f"Column {quoted(name)} equals the number of lists in every row, so it was not "
                "read as a number of people. If it is one, name it with --count.",
            )
            return ()
    if len(sheet) > 7 and _is_serial(column):
        return ()
    if not column.bulky and column.texts == ["1"]:
        return (name,)
    ids = [each for each in others if vocabulary.is_person_id(each) or vocabulary.is_person(each)]
    plainly_named = vocabulary.is_count(name)
    if plainly_named and not ids:
        return (name,)
    # Beside an ID, even "count" may be a person's number of contacts. A table repeats no cell.
    keys = _table_keys(sheet, codes, others)
    like_people = (ids and not _is_mostly_distinct(codes)) or (
        len(sheet) > 30 and not _is_mostly_distinct(keys)
    )
    if (ids and keys.max() + 1 < len(sheet)) or (like_people and not plainly_named):
        raise _count_or_people(sheet, [name])
    if ids and np.ptp(counted(codes)[1]) > 0:
        notes.add(
            "count_guessed",
            f"Column {quoted(name)} was read as numbers of people, though {quoted(ids[0])} may "
            "identify a person. If each row is one person, use --layout people; --count confirms "
            "this reading.",
        )
    return (name,)


def _guessed(
    sheet: Sheet, candidates: list[str], codes: Array, others: Sequence[str], notes: Notes
) -> tuple[str, ...]:
    """Decide whether a column of numbers with an unknown name holds counts."""
    rest = [name for name in others if name not in candidates]
    if not sheet.has_header:
        if all(not sheet.columns[name].has_repeats() for name in candidates) and len(sheet) > 30:
            return ()
        if _has_unique_column(sheet, rest) and not _is_mostly_distinct(codes) and len(sheet) > 30:
            return _people_after_all(candidates, notes)
        if len(candidates) == 1 and _table_keys(sheet, codes, rest).max() + 1 == len(sheet):
            return (candidates[0],)
        raise _count_or_people(sheet, candidates)
    rows = counted(codes)[1]
    has_ids = any(map(vocabulary.is_identifier, rest))
    # People are spread unevenly over the patterns, and the rows of a table evenly.
    even = rows.max() <= max(2, 2 * np.median(rows))
    keys = _table_keys(sheet, codes, rest)
    like_a_table = keys.max() + 1 == len(sheet) and even
    if has_ids and not like_a_table:
        return ()
    if like_a_table and len(candidates) == 1 and not has_ids:
        notes.add(
            "count_guessed",
            f"Column {quoted(candidates[0])} was read as the counts, since no pattern repeats. "
            "If each row is one person, use --layout people.",
        )
        return (candidates[0],)
    balanced = rows.max() <= max(3, 1.1 * np.median(rows)) and len(sheet) < 1000
    if balanced or _is_mostly_distinct(keys):
        raise _count_or_people(sheet, candidates)
    return _people_after_all(candidates, notes)


def _has_unique_column(sheet: Sheet, names: Sequence[str]) -> bool:
    return any(sheet.columns[n].filled.all() and not sheet.columns[n].has_repeats() for n in names)


def _people_after_all(candidates: list[str], notes: Notes) -> tuple[str, ...]:
    notes.add(
        "count_possible",
        f"Each row was read as one person, and the numbers in {listed(candidates)} were not "
        "used. If they are counts, name their column with --count.",
    )
    return ()


def _count_or_people(sheet: Sheet, names: list[str]) -> InputError:
    return InputError(
        f"{sheet.where}: {listed(names)} may hold counts, or each row may be one person. Name "
        "the column of counts with --count (several, to add them), or use --layout people."
    )


def _which_count(sheet: Sheet, names: list[str]) -> InputError:
    found = f"{listed(names)} may hold the counts" if names else "no column of counts was found"
    return InputError(
        f"{sheet.where}: {found}. Name one with --count COLUMN, or a pair of bounds with "
        "--count LOWER..UPPER."
    )

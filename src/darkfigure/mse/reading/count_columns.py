"""Find the column that holds the counts, or establish that each row is one person.

A table of counts has each pattern once for each value of its covariates, and its counts fall as
lists are added. People crowd into a few patterns, and their ages do not depend on the pattern.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import Choice, InputError
from darkfigure.files.cells import fold, is_mark, listed, quoted
from darkfigure.files.column import Column
from darkfigure.files.questions import ask, choice
from darkfigure.files.sheet import Sheet
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.count_cells import count_guess, is_countlike
from darkfigure.mse.reading.notes import Notes
from darkfigure.mse.reading.options import Options
from darkfigure.mse.reading.records import counted, crossed, flags_of, numbered
from darkfigure.mse.reading.roles import (
    free_columns,
    holds_dates,
    holds_measures,
    holds_numbers,
    is_flags,
    is_record_number,
    is_serial,
    shows_no_value,
)

__all__ = ["count_values", "holds_counts", "named_count", "row_keys", "settle_count"]

_ROWS_JUDGED = 10_000
# People would give this many pairs of equal rows by chance, and none about 1 time in 150.
_TELLING_PAIRS = 5
_MOST_OFFERED = 8
_SUFFIX = re.compile(r"(?: \(column \d+\)|[\W_]*\d+)$")


def row_keys(sheet: Sheet, codes: Array, names: Sequence[str]) -> Array:
    """Number the rows so that those with one pattern and equal cells under `names` are equal."""
    return crossed(codes, *(sheet.columns[name].distinct() for name in names))


def holds_counts(column: Column) -> bool:
    """Whether most of a column could be counts, hidden or shown."""
    start = column.sample[:50]
    is_whole = 2 * sum(map(is_countlike, start)) > len(start)
    return is_whole and holds_numbers(column) and (len(start) < 7 or not holds_measures(column))


def count_values(column: Column) -> Array:
    """Return a rough number for each row, which is enough to judge what the column is."""
    return np.array([count_guess(text) for text in column.texts])[column.codes]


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
        pair = [choice("Bounds", count=f"{lower[0]}..{upper[0]}")] if lower and upper else []
        raise _which_count(sheet, counts + bounds, pair, may_add=not bounds)
    if counts:
        return (counts[0],)
    weak = [
        name
        for name in names
        if vocabulary.is_possible_count(name) and _may_hold_counts(name, sheet.columns[name])
    ]
    return tuple(weak) if len(weak) == 1 else ()


def _may_hold_counts(name: str, column: Column) -> bool:
    """A column of flags named Y or N is a list, and one named n that holds only 1 is a count."""
    if is_flags(column) and column.filled.any():
        return column.texts == ["1"] or (name == "n" and holds_numbers(column))
    return holds_counts(column) or all(map(shows_no_value, column.sample))


class _Table(NamedTuple):
    """The first rows of a sheet, with their patterns and the columns that give no pattern."""

    sheet: Sheet
    codes: Array
    n_lists: int
    others: Sequence[str]
    replicate: str | None = None

    def first_copy(self) -> "_Table":
        """The rows of one replicate, if several are stacked, whose copies are no evidence."""
        patterns = numbered(self.codes)[1]
        for name in self.others:
            column = self.sheet.columns[name]
            sizes = list(column.tally.values())
            if 1 < len(sizes) <= len(self.codes) / 8 and min(sizes) == max(sizes):
                copies = patterns[np.lexsort([patterns, column.codes])].reshape(len(sizes), -1)
                if (copies == copies[0]).all() and np.ptp(np.bincount(copies[0])) > 2:
                    rows = column.codes == column.codes[0]
                    return _Table(
                        self.sheet.take(rows), self.codes[rows], self.n_lists, self.others, name
                    )
        return self

    def factors(self, count: str) -> list[str]:
        """The columns with few enough values to be covariates in a table of this `count`."""
        columns = {name: self.sheet.columns[name] for name in self.others if name != count}
        few = [n for n in columns if 2 * len(columns[n].texts) <= len(self.sheet) + 1]
        # What fixes the pattern, as a person's ID does in replicates, tells no cells apart.
        return [
            n
            for n in few
            if row_keys(self.sheet, self.codes, [n]).max() >= 1.1 * len(columns[n].texts) - 1
        ]

    def cells(self, count: str) -> int:
        """The number of distinct cells, which is that of the rows in a table."""
        return int(row_keys(self.sheet, self.codes, self.factors(count)).max()) + 1

    def is_even(self) -> bool:
        """Whether the rows are spread evenly over the patterns."""
        rows = counted(self.codes)[1]
        return bool(rows.max() <= max(2, 2 * np.median(rows)))

    def is_planned(self, count: str) -> bool:
        """Whether rows that repeat no cell are too many, or too orderly, to be people."""
        rows = counted(self.codes)[1]
        if len(rows) >= max(3, 0.7 * (2**self.n_lists - 1)) and np.ptp(rows) <= rows.min() / 2:
            return True
        shares = flags_of(self.codes, self.n_lists).mean(axis=0)
        chance = np.prod(shares**2 + (1 - shares) ** 2)
        for name in self.factors(count):
            tally = np.array(list(self.sheet.columns[name].tally.values()))
            chance *= np.square(tally / tally.sum()).sum()
        return bool(chance * len(self.codes) ** 2 / 2 >= _TELLING_PAIRS)

    def falls(self, count: str) -> bool:
        """Whether the numbers are clearly smaller for several lists than for one."""
        held = flags_of(self.codes, self.n_lists).sum(axis=1)
        logs = np.log1p(count_values(self.sheet.columns[count]))
        is_shown = ~self.sheet.columns[count].holding({"", "NA"})
        one, more = logs[is_shown & (held == 1)], logs[is_shown & (held > 1)]
        if not (len(one) and len(more)):
            return False
        error = np.sqrt(one.var() / len(one) + more.var() / len(more)) if len(logs) > 15 else 0
        return bool(one.mean() - more.mean() > max(0.4, 3 * error))


def settle_count(
    sheet: Sheet,
    count: tuple[str, ...],
    codes: Array,
    n_lists: int,
    others: Sequence[str],
    options: Options,
    notes: Notes,
) -> tuple[str, ...]:
    """Check a count found by its name against the patterns, or look for one among `others`."""
    if options.count or options.layout in ("people", "long") or len(count) == 2:
        return count
    required = options.layout in ("counts", "hub", "inclusive")
    free = free_columns(sheet, options)
    candidates = [n for n in others if n in free and _could_be_count(sheet, n, options)]
    if not (count or candidates or required):
        return ()
    # Rows spread over the sheet show crowding as all do, and a part of a table is a table.
    step = slice(None, None, -(-len(sheet) // _ROWS_JUDGED))
    table = _Table(sheet.take(step), codes[step], n_lists, [*others, *count]).first_copy()
    if count and (required or not _is_numbering(table, count[0], candidates)):
        if not _has_rivals(table, count[0], candidates, notes):
            return count if required else _checked(table, count[0], notes)
        candidates = [name for name in sheet.columns if name in (*candidates, *count)]
    if not sheet.has_header and candidates and (required or _is_mostly_distinct(codes)):
        last = list(sheet.columns)[-1]
        if len(candidates) == 1 or (last in candidates and options.layout == "hub"):
            return (candidates[-1],)
    if not sheet.has_header and required and not candidates:
        candidates = [name for name in others if holds_numbers(sheet.columns[name])]
    fitting = _without_derived(table, [n for n in candidates if table.cells(n) == len(table.codes)])
    if required:
        likely = [name for name in fitting or candidates if not _is_named_otherwise(name)]
        if len(fitting or candidates) == 1 or (len(likely) == 1 and len(fitting) < 2):
            return tuple(likely or fitting or candidates)
        raise _which_count(sheet, fitting or candidates)
    return _from_cells(table, fitting, notes) if fitting else _people(table, candidates, notes)


def _is_mostly_distinct(keys: Array) -> bool:
    return 2 * len(counted(keys)[0]) > len(keys)


def _is_named_otherwise(name: str) -> bool:
    return vocabulary.is_covariate(name) or vocabulary.is_identifier(name)


def _could_be_count(sheet: Sheet, name: str, options: Options) -> bool:
    column = sheet.columns[name]
    if options.censored and not column.bulky and all(t and is_mark(t) for t in column.texts):
        return not _is_named_otherwise(name)
    is_row_index = name == next(iter(sheet.columns)) and name in sheet.unnamed and sheet.has_header
    if is_row_index or is_flags(column) or is_serial(column) or not holds_counts(column):
        return False
    is_constant = len(set(column.sample)) == 1 and len(sheet) > 2 and _is_named_otherwise(name)
    return not (
        is_constant or holds_dates(column) or (len(sheet) > 30 and is_record_number(column))
    )


def _is_numbering(table: _Table, name: str, candidates: list[str]) -> bool:
    """Whether a column named like a count only numbers the rows."""
    repeats = len(counted(table.codes)[0]) < len(table.codes)
    is_long = repeats and len(table.codes) > 7
    return is_serial(table.sheet.columns[name]) and (is_long or bool(candidates))


def _without_derived(table: _Table, names: list[str]) -> list[str]:
    """Leave out the percentages of another column, its running sum, and the parts of a total."""
    values = {name: count_values(table.sheet.columns[name]) for name in names}

    def is_derived(own: Array, other: Array) -> bool:
        is_share = np.abs(own - 100 * other / max(other.sum(), 1)).max() < 1 and other.sum() != 100
        return bool(is_share or np.array_equal(own, np.cumsum(other)))

    kept = [
        name
        for name in names
        if not any(is_derived(values[name], values[n]) for n in names if n != name)
    ]
    everything = sum(values[name] for name in kept)
    totals = [name for name in kept if np.array_equal(2 * values[name], everything)]
    return totals[:1] if totals and len(kept) > 2 else kept or names


def _has_rivals(table: _Table, name: str, candidates: list[str], notes: Notes) -> bool:
    """Whether other columns could be the counts, so that a name is not enough to choose by."""
    fitting = [each for each in candidates if table.cells(each) == len(table.codes)]
    rivals = [each for each in _without_derived(table, [name, *fitting]) if each != name]
    rivals = [each for each in rivals if table.falls(each)]
    is_plain = vocabulary.is_count(name) or fold(name) in ("n", "total")
    twins = [each for each in fitting if fold(_SUFFIX.sub("", each)) == fold(name)]
    if twins or (rivals and not (is_plain and table.cells(name) == len(table.codes))):
        return True
    if rivals:
        notes.add(
            "count_possible",
            f"The counts were taken from {quoted(name)}, but {listed(rivals)} may hold counts too. "
            "--count chooses one column, or adds several.",
        )
    return False


def _checked(table: _Table, name: str, notes: Notes) -> tuple[str, ...]:
    sheet, codes, column = table.sheet, table.codes, table.sheet.columns[name]
    if len(counted(codes)[0]) == len(codes) or column.texts == ["1"]:
        return (name,)
    distinct, position = numbered(codes)
    if np.array_equal(
        flags_of(distinct, table.n_lists).sum(axis=1)[position], count_values(column)
    ):
        notes.add(
            "count_guessed",
            f"Column {quoted(name)} equals the number of lists in every row, so it was not "
            "read as a number of people. If it is one, name it with --count.",
        )
        return ()
    ids = [n for n in table.others if vocabulary.is_person_id(n) or vocabulary.is_person(n)]
    plainly_named, cells = vocabulary.is_count(name), table.cells(name)
    # Beside an ID, even "count" may be a person's number of contacts. A table repeats no cell.
    is_crowded = cells < len(sheet) > 30 and not table.is_even() and not table.falls(name)
    if plainly_named and not ids and not (is_crowded and _id_columns(table)):
        return (name,)
    like_people = (ids and not _is_mostly_distinct(codes)) or 2 * cells <= len(sheet) > 30
    if (ids and cells < len(sheet)) or is_crowded or (like_people and not plainly_named):
        raise _count_or_people(table, [name], people_first=is_crowded)
    if ids and np.ptp(counted(codes)[1]) > 0:
        notes.add(
            "count_guessed",
            f"Column {quoted(name)} was read as numbers of people, though {quoted(ids[0])} may "
            "identify a person. If each row is one person, use --layout people; --count confirms "
            "this reading.",
        )
    return (name,)


def _id_columns(table: _Table) -> list[str]:
    columns = table.sheet.columns
    return [
        name
        for name in table.others
        if vocabulary.is_identifier(name)
        or (len(table.codes) > 30 and is_record_number(columns[name]))
    ]


def _from_cells(table: _Table, fitting: list[str], notes: Notes) -> tuple[str, ...]:
    """Decide between counts and people, where no cell repeats if one of `fitting` is the count."""
    sheet = table.sheet
    falling = [name for name in fitting if table.falls(name)]
    plain = [name for name in fitting if not _is_named_otherwise(name)]
    is_planned = table.is_planned(fitting[0])
    if (plain or falling) and not is_planned:
        # Counts of two groups rise and fall together, whatever they are called.
        likeliest = count_values(sheet.columns[(falling or plain)[0]])
        fitting = [
            name
            for name in fitting
            if name in (*falling, *plain) or _agree(count_values(sheet.columns[name]), likeliest)
        ]
    if len(fitting) == 1:
        name, values = fitting[0], count_values(sheet.columns[fitting[0]])
        # A table with many lists has mostly small counts, and shows little else.
        is_sparse = (
            (table.is_even() or is_planned) and np.mean(values <= 1) > 0.25 and values.min() > 0
        )
        has_ids = bool(_id_columns(table))
        is_shaped = table.is_even() and is_planned and len(sheet) < 100 * 2**table.n_lists
        signs = sum([is_planned, bool(falling), name in plain and not has_ids, is_sparse])
        least = 3 if len(sheet) < 7 and name not in plain else 2
        if signs >= least and (falling or is_sparse or is_shaped):
            if sheet.has_header:
                notes.add(
                    "count_guessed",
                    f"Column {quoted(name)} was read as the counts, since no pattern repeats. "
                    "If each row is one person, use --layout people.",
                )
            return (name,)
    is_table = is_planned and bool(
        plain or len(sheet) > 6 or (fitting[1:] and not _id_columns(table))
    )
    # People seldom all differ in pattern, and an age or a weight seldom reaches down to 1.
    is_small = any(count_values(sheet.columns[name]).min() <= 1 for name in fitting)
    is_table |= is_small and len(counted(table.codes)[0]) == len(sheet) > 6
    if falling or is_table or (plain and table.is_even()):
        raise _count_or_people(table, fitting, people_first=not (falling or is_planned))
    if table.is_even() and not _id_columns(table):
        _note_unused(fitting, notes)
    return _people(table, fitting, notes)


def _agree(first: Array, second: Array) -> bool:
    one, other = (np.log1p(each) - np.log1p(each).mean() for each in (first, second))
    return bool(one @ other > 0.3 * np.linalg.norm(one) * np.linalg.norm(other) or len(one) < 8)


def _people(table: _Table, candidates: list[str], notes: Notes) -> tuple[str, ...]:
    """Take each row for a person, unless some column is too much like counts for that."""
    sheet, rows = table.sheet, counted(table.codes)[1]
    plain = [name for name in candidates if not _is_named_otherwise(name)]
    falling = [n for n in candidates if (n in plain or len(sheet) > 15) and table.falls(n)]
    has_ids = bool(_id_columns(table))
    is_balanced = rows.max() <= max(3, 1.1 * np.median(rows)) and len(sheet) < 1000
    if falling and (len(sheet) > 15 or not has_ids):
        raise _count_or_people(table, falling)
    if plain and not has_ids and (is_balanced or len(sheet) <= 30):
        raise _count_or_people(table, plain)
    if plain and not any(map(vocabulary.is_identifier, table.others)):
        _note_unused(plain, notes)
    return ()


def _note_unused(names: list[str], notes: Notes) -> None:
    notes.add(
        "count_possible",
        f"Each row was read as one person, and the numbers in {listed(names)} were not used. If "
        "they are counts, name their column with --count.",
    )


def _count_choices(sheet: Sheet, names: list[str], may_add: bool = True) -> list[Choice]:
    given = [name.removeprefix("column ") if name in sheet.unnamed else name for name in names]
    choices = [
        choice(f"The counts are {quoted(name)}", count=[each])
        for name, each in list(zip(names, given, strict=True))[:_MOST_OFFERED]
    ]
    if may_add and len(names) > 1:
        # Columns with one name are of several years, and may well count the same people.
        are_twins = len({fold(_SUFFIX.sub("", name)) for name in names}) == 1
        added = choice(f"Add up {listed(names)}", count=given)
        choices.insert(len(choices) if are_twins else 0, added)
    return choices


def _count_or_people(table: _Table, names: list[str], people_first: bool = False) -> InputError:
    sheet, people = table.sheet, [choice("Each row is one person", layout="people")]
    if table.replicate is not None:
        label = f"Each row is one person in one replicate of {quoted(table.replicate)}"
        people.insert(0, choice(label, layout="people", imputations=table.replicate))
    counts = _count_choices(sheet, names)
    choices = [*people, *counts] if people_first else [*counts, *people]
    problem = f"{sheet.where}: {listed(names)} may hold counts, or each row may be one person."
    return ask(problem, "What counts the people?", choices)


def _which_count(
    sheet: Sheet, names: list[str], first: Sequence[Choice] = (), may_add: bool = True
) -> InputError:
    if not names:
        return InputError(
            f"{sheet.where}: no column of counts was found. Name one with --count COLUMN, or a "
            "pair of bounds with --count LOWER..UPPER."
        )
    problem = f"{sheet.where}: {listed(names)} may hold the counts."
    return ask(
        problem, "Which counts the people?", [*first, *_count_choices(sheet, names, may_add)]
    )

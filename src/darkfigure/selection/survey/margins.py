"""Read the population: a row for each level of each variable, or a cross-table.

Either may hold shares, percentages or counts. Columns are known by what they have in common with
the sample, and by their names only where that leaves a choice.
"""

import calendar
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import (
    decimal_mark,
    fold,
    is_total,
    listed,
    natural_order,
    parse_number,
    quoted,
    truth,
    unaccented,
    words,
)
from darkfigure.files.columns import Columns, band_of, grouped, is_missing, read_columns, spelling
from darkfigure.files.sheet import gathered
from darkfigure.selection.survey.design import Joint, Variable

__all__ = ["Margins", "match_level", "read_margins"]

_MONTHS = {name.lower(): str(number) for number, name in enumerate(calendar.month_abbr) if number}
_DATE = re.compile(r"(\w{1,4})[-./ ]+(\w{1,3})(?:[-./ ]+(\d{1,4}))?\.?(?:[ t]00:00(?::00)?)?")

_COLUMNS = ("variable", "level", "share")
_POPULATION = ("share", "population", "pop")
_YEAR = re.compile(r"(?:19|20)\d\d")
_MAX_ROUNDING = {1: 0.0051, 100: 1.01}
_MAX_LEVELS = 500
# Below this, a total that is not 100 is more likely a fault in percentages than a population.
_SURELY_PEOPLE = 1000
_MAX_GAP_OF_TOTALS = 0.01
_FORMS = (
    "Give the columns variable, level and share, or a cross-table: columns named as in the sample, "
    "and one of the population in each cell."
)


class Margins(NamedTuple):
    """The variables and their levels in a fixed order, a cross-table's cells, and warnings."""

    variables: tuple[Variable, ...]
    joint: Joint | None
    layout: str
    notes: tuple[tuple[str, str], ...]


def match_level(text: str, levels: Sequence[str]) -> int | None:
    """Return the index of the one level that a cell of the sample means, or None.

    If no level has its spelling, its accents may differ, a number, a yes or a no may be written
    another way, a spreadsheet may have turned a range such as ``3-4`` into a date in either file,
    or it may be a number within a band.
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
        if unaccented(spellings[index]) == unaccented(own)
        or spellings[index] in readings
        or own in _ranges_behind(level)
        or (number is not None and number == parse_number(spellings[index], "."))
    ]
    if not alike and number is not None:
        bands = [band_of(level) or (0, 0) for level in levels]
        alike = [index for index, (low, high) in enumerate(bands) if low <= number < high]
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


def read_margins(
    source: Any,
    sample: Columns,
    taken: Collection[str] = (),
    *,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Margins:
    """Read a file or data frame. The order of its rows changes nothing.

    The sample's columns `taken` have another use, and are no variables.
    """
    remedy = "Choose that of the margins with --margins-sheet."
    table = read_columns(source, sheet=sheet, encoding=encoding, holding="share", remedy=remedy)
    if table.sheet.where == "The data":
        # Both tables may be data frames, and an error must say which one it means.
        table = Columns(replace(table.sheet, where="The table of margins"))
    if any(set(_COLUMNS) <= set(map(spelling, row)) for row in table.sheet.above):
        raise InputError(
            f"{table.sheet.where} has a faulty row between its header and row "
            f"{table.sheet.row_numbers[0]}. Give each a variable, a level and a number."
        )
    variable = table.called("variable") or _column_of_variables(table, sample)
    found = _of_levels(table, variable, sample) if variable else _crossed(table, sample, taken)
    if (levels := sum(len(each.levels) for each in found.variables)) > _MAX_LEVELS:
        raise InputError(
            f"{table.sheet.where} has {levels:,} levels, and at most {_MAX_LEVELS} can be used. "
            "Merge levels, or leave variables out."
        )
    return found._replace(notes=table.notes + found.notes)


def _column_of_variables(table: Columns, sample: Columns) -> str | None:
    """Return the column whose cells name the sample's columns."""
    for name in table:
        texts = list(filter(None, table.distinct(name)))
        if len(texts) <= _MAX_LEVELS and not table.is_numeric(name) and not sample.called(name):
            named = [text for text in texts if sample.called(text)]
            if len(named) >= max(len(texts) / 2, 1):
                return name
    return None


def _of_levels(table: Columns, variable: str, sample: Columns) -> Margins:
    """Read a row for each level."""
    reference = table.called("reference")
    others = [name for name in table if name not in (variable, reference)]
    level = table.called("level") or _column_of_levels(table, others, variable, sample)
    share = _column_of_amounts(table, [name for name in others if name != level])
    rows: dict[str, list[int]] = {}
    names: dict[str, str] = {}
    current = ""
    for row in range(len(table)):
        # A spreadsheet often names a variable only beside its first level.
        current = spelling(table.text(variable, row)) or current
        if not current:
            raise InputError(f"{table.sheet.place(row, variable)} is blank. Name the variable.")
        names.setdefault(current, table.text(variable, row))
        if not is_total(table.text(level, row)):
            rows.setdefault(current, []).append(row)
    parts = {names[key]: table.take(np.array(rows[key])) for key in sorted(rows, key=natural_order)}
    amounts, layout, notes = _amounts(parts, share)
    variables = (_of_rows(x, part, level, amounts[x], reference) for x, part in parts.items())
    return Margins(tuple(variables), None, layout, notes)


def _column_of_levels(table: Columns, others: Sequence[str], variable: str, sample: Columns) -> str:
    if not others:
        raise InputError(f"{table.sheet.where} has no column 'level'. {_FORMS}")
    named = filter(None, map(sample.called, table.distinct(variable)))
    known = {spelling(text) for name in named for text in sample.distinct(name)[:_MAX_LEVELS]}
    return max(others, key=lambda x: sum(spelling(text) in known for text in table.distinct(x)))


def _holds_amounts(table: Columns, name: str) -> bool:
    texts = table.sheet.columns[name].sample
    return sum(_smallest_reading(text) is not None for text in texts) > len(texts) / 2


def _column_of_amounts(table: Columns, names: Sequence[str]) -> str:
    """Return the one column of numbers. Of several, it must be named so, or they must agree."""
    numeric = [x for x in names if _holds_amounts(table, x) or spelling(x) == "share"]
    years = [x for x in numeric if _YEAR.fullmatch(" ".join(table.distinct(x)))]
    numeric = [name for name in numeric if name not in years] or years
    named = [x for word in _POPULATION for x in numeric if words(x) == [word]]
    if named or len(numeric) == 1:
        return (named or numeric)[0]
    if not numeric:
        raise InputError(
            f"{table.sheet.where} has no column 'share', and no other of numbers. {_FORMS} It has "
            f"{listed(table)}."
        )
    # Counts beside their own percentages are one thing twice, and the counts are not rounded.
    values = np.array([_roughly(table, name) for name in numeric])
    totals = values.sum(axis=1, keepdims=True)
    if totals.min() > 0 and np.ptp(values / totals, axis=0).sum() < _MAX_GAP_OF_TOTALS:
        return numeric[int(totals.argmax())]
    raise InputError(
        f"{table.sheet.where} has numbers in {listed(numeric)}. Rename the population's column "
        "to share. If these are the levels of one variable, spell them as the sample does."
    )


def _roughly(table: Columns, name: str) -> Array:
    mark = decimal_mark(text.removesuffix("%").strip() for text in table.distinct(name)) or "."
    return table.converted(name, lambda x: parse_number(x.removesuffix("%").strip(), mark) or 0, "")


def _smallest_reading(text: str) -> Decimal | None:
    """Read a share or a percentage, in which 1,000 can only be 1."""
    readings = {parse_number(text.removesuffix("%").strip(), mark) for mark in ".,"}
    number = min((each for each in readings if each is not None), default=-1.0)
    return (
        Decimal(repr(number)) / (100 if text.endswith("%") else 1) if 0 <= number < 1e15 else None
    )


def _amounts(
    parts: Mapping[str, Columns], name: str
) -> tuple[dict[str, Array], str, tuple[tuple[str, str], ...]]:
    """Read each part of a column that should make a whole, and say of what kind the numbers are."""
    amounts, kinds = {}, {}
    for label, part in parts.items():
        fault = "is not a share, a percentage or a count. Give a number of 0 or more."
        amounts[label] = part.converted(name, _smallest_reading, fault)  # type: ignore[arg-type]
        kinds[label] = _kind(part, name, amounts[label].sum())
    totals = {}
    for label in (label for label, kind in kinds.items() if kind is None):
        people = _people(parts[label], name)
        is_plain = not any(kinds.values()) and not (people % 1).any() and people.sum() > 110
        if not is_plain and people.sum() < _SURELY_PEOPLE:
            total = amounts[label].sum()
            raise InputError(
                f"{parts[label].sheet.place(0)}: the shares of {quoted(label)} sum to {total:.7g}, "
                f"not {1 if total < 10 else 100}. Add any level that is left out. If they are "
                "rounded, divide them by their sum."
            )
        amounts[label], totals[label] = people, people.sum()
    notes: tuple[tuple[str, str], ...] = ()
    if totals and max(totals.values()) > (1 + _MAX_GAP_OF_TOTALS) * min(totals.values()):
        shown = ", ".join(f"{total:,.0f} for {quoted(label)}" for label, total in totals.items())
        message = (
            f"The counts of the margins add up to different populations: {shown}. Each was divided "
            "by its own total. Check that no level is left out."
        )
        notes = (("margins_differ", message),)
    return amounts, " and ".join(sorted({kind or "counts" for kind in kinds.values()})), notes


def _kind(part: Columns, name: str, total: float) -> str | None:
    """Tell shares and percentages by their total, within what their rounding explains."""
    readings = (_smallest_reading(text) or Decimal(0) for text in part.distinct(name))
    decimals = max(0, *(-int(each.normalize().as_tuple().exponent) for each in readings))
    for whole, kind in ((1, "shares"), (100, "percentages")):
        rounding = min(len(part) * 10.0**-decimals / 2 - 1e-9, _MAX_ROUNDING[whole])
        if abs(total - whole) <= max(rounding, 1e-6 * whole):
            return kind
    return None


def _people(part: Columns, name: str) -> Array:
    """Read counts, in which 1.000 and 1,000 are a thousand unless other numbers say otherwise."""
    texts = part.distinct(name)
    mark = decimal_mark(texts) or ("," if any("." in text for text in texts) else ".")
    # Percentages that miss their total must not pass for counts.
    return part.converted(name, lambda x: 0 if "%" in x else parse_number(x, mark), "is no count.")


def _of_rows(
    name: str, part: Columns, level: str, amounts: Array, reference: str | None
) -> Variable:
    labels = [part.text(level, row) for row in range(len(part))]
    keys = list(map(spelling, labels))
    part.refuse(np.array(keys) == "", level, f"it is blank. Name the level of {quoted(name)}.")
    part.refuse(
        np.array([key in keys[:row] for row, key in enumerate(keys[: _MAX_LEVELS + 1])]),
        level,
        lambda row: (
            f"{quoted(name)} has the level {quoted(labels[row])} a second time. Give each level "
            "one row."
        ),
    )
    marked = np.zeros(len(part), bool)
    if reference:
        remedy = (
            "Write 1 for the reference level of each variable, and 0 or nothing for the others."
        )
        said = part.converted(reference, _marks_reference, f"is not understood. {remedy}")
        marked = said == 1
        part.refuse(
            marked & ((marked.cumsum() > 1) | (amounts == 0)),
            reference,
            f"mark only one level of {quoted(name)} as the reference, and one whose share is "
            "above 0.",
        )
    return _variable(name, labels, amounts, int(marked.argmax()) if marked.any() else None)


def _marks_reference(text: str) -> float | None:
    return 0 if is_missing(text) else truth(text)


def _variable(
    name: str, labels: Sequence[str], amounts: Array, reference: int | None = None
) -> Variable:
    """Put the levels that anyone has in order. The reference is by default the most common."""
    order = sorted(range(len(labels)), key=lambda at: natural_order(spelling(labels[at])))
    kept, total = [at for at in order if amounts[at]], math.fsum(amounts)
    reference = max(kept, key=amounts.__getitem__) if reference is None else reference
    shares = tuple(float(f"{amounts[at] / total:.9g}") for at in kept)
    return Variable(name, tuple(labels[at] for at in kept), shares, kept.index(reference))


def _crossed(table: Columns, sample: Columns, taken: Collection[str]) -> Margins:
    """Read a row for each cell, or a table with one variable's levels across."""
    free = [name for name in sample if name not in taken]
    table, spread = _gathered_levels(table, sample, free)
    shared = {
        x: own for x in table if (own := spread.get(x) or _counterpart(table, x, sample, free))
    }
    # The sample may be its own cross-table, with a column of the population beside its results.
    own_names = [name for name in table if sample.called(name) not in taken]
    unshared = [x for x in table if not sample.called(x) and _holds_amounts(table, x)]
    share = table.sheet.gathered[0] if spread else _column_of_amounts(table, unshared or own_names)
    names = _dimensions(table, [name for name in shared if name != share])
    if not names:
        raise InputError(
            f"{table.sheet.where} has no column 'variable', and none that the sample has too. "
            f"{_FORMS} It has {listed(table)}, and the sample {listed(sample, 20)}."
        )
    others = [x for x in table if x not in (*names, share) and not _holds_amounts(table, x)]
    totals = [table.sheet.columns[name].where(is_total) for name in (*names, *others)]
    table = table.take(~np.any(totals, axis=0))
    names.sort(key=lambda name: natural_order(spelling(shared[name])))
    read, kind, notes = _amounts({"the cross-table": table}, share)
    (amounts,) = read.values()
    variables, places = [], []
    for name in names:
        codes, labels = _spellings(table, name)
        variables.append(_variable(shared[name], labels, np.bincount(codes, amounts)))
        kept = variables[-1].levels
        places.append(np.array([kept.index(x) if x in kept else -1 for x in labels])[codes])
    cells, groups = grouped(places)
    if len(cells) < len(table):
        rest = [x for x in table if x not in (*names, share) and len(table.distinct(x)) > 1]
        repeated = ~np.isin(np.arange(len(table)), np.unique(groups, return_index=True)[1])
        table.refuse(
            repeated & (not rest), None, "an earlier row has this cell. Give each one row."
        )
        message = (
            f"The population was added up over {listed(rest)}. Check that "
            "those rows count different people."
        )
        notes = (("rows_added", message),)
    shares = np.bincount(groups, amounts) / amounts.sum()
    joint = dict(zip(map(tuple, cells.tolist()), shares.tolist(), strict=True))
    return Margins(
        tuple(variables),
        joint if names[1:] else None,
        f"a cross-table of {kind}" + ("" if spread else f" in {quoted(share)}"),
        notes,
    )


def _spellings(table: Columns, name: str) -> tuple[Array, list[str]]:
    """Return each row's level, and their labels. ``NA`` may be a level of the population."""
    column = table.sheet.columns[name]
    shown = {spelling(text): text for text in sorted(column.texts, reverse=True) if text}
    codes = np.array([list(shown).index(spelling(x)) if x else -1 for x in column.texts])
    codes = codes[column.codes]
    # A spreadsheet often names a level only beside its first row.
    latest = np.maximum.accumulate(np.where(codes < 0, 0, np.arange(len(codes))))
    table.refuse(codes[latest] < 0, name, "it is blank. Name the level.")
    return codes[latest], list(shown.values())


def _has_levels(sample: Columns, name: str, levels: Sequence[str]) -> bool:
    """Whether a column of the sample has just these levels."""
    texts = sample.distinct(name)
    if not 2 <= len(levels) <= len(texts) <= _MAX_LEVELS:
        return False
    found = {match_level(text, levels) for text in texts if not is_missing(text)}
    return found == set(range(len(levels)))


def _counterpart(table: Columns, name: str, sample: Columns, free: Sequence[str]) -> str | None:
    """Return the sample's column of this name, or else the only one with the same words in it."""
    if (found := sample.called(name)) is not None:
        return found if found in free else None
    if _holds_amounts(table, name):
        return None
    levels = [text for text in table.distinct(name) if text and not is_total(text)]
    if all(truth(text) is not None for text in levels):
        return None
    alike = [x for x in free if not table.called(x) and _has_levels(sample, x, levels)]
    return alike[0] if len(alike) == 1 else None


def _gathered_levels(
    table: Columns, sample: Columns, free: Sequence[str]
) -> tuple[Columns, dict[str, str]]:
    """Stack the columns that are one variable's levels, and name the sample's column for them."""
    across = [x for x in table if _holds_amounts(table, x) and not sample.called(x)]
    levels = [name for name in across if not is_total(name)]
    alike = [name for name in free if not table.called(name) and _has_levels(sample, name, levels)]
    if len(alike) != 1:
        return table, {}
    sheet = gathered(table.sheet, levels)
    return Columns(sheet), {sheet.gathered[1]: alike[0]}


def _dimensions(table: Columns, shared: Sequence[str]) -> list[str]:
    """Keep the columns of words, and those of numbers that are needed to tell the rows apart."""
    names = [name for name in shared if not _holds_amounts(table, name)]
    for name in sorted(set(shared) - set(names), key=lambda x: (len(table.distinct(x)), x)):
        codes = [table.sheet.columns[each].codes for each in names]
        if not names or len(grouped(codes)[0]) < len(table):
            names.append(name)
    return names

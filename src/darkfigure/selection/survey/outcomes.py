"""How many people each row of a sample stands for, and what their tests showed."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import fold, listed, quoted, truth
from darkfigure.files.loading import decimal_mark_of
from darkfigure.files.numbers import parse_number
from darkfigure.files.sheet import Sheet
from darkfigure.selection.survey.margins import column_called
from darkfigure.selection.words import is_missing, result_of

__all__ = ["CountColumns", "Outcomes", "read_outcomes"]

_FREQUENCIES = ("count", "n", "freq", "frequency")
_MAX_COUNT = 10**9


@dataclass(frozen=True)
class CountColumns:
    """The columns that the user named: of cell counts, or of the people that share a row."""

    tested: str | None = None
    sampled: str | None = None
    count: str | None = None


class Outcomes(NamedTuple):
    """Each row's positive, tested and untested people (3, rows), in words how they were found,
    and warnings."""

    counts: Array
    layout: str
    notes: tuple[tuple[str, str], ...] = ()
    are_people: bool = False


def read_outcomes(
    sheet: Sheet, outcome: str, named: CountColumns, groups: Array, decimal: str | None
) -> Outcomes:
    """Read a row for each person, for each cell, or for each cell and result.

    `sheet` holds only the outcome and the columns that have no other use. Rows with the same
    covariates and round share a number in `groups`.
    """
    tested, sampled, count = (
        None if name is None else column_called(sheet, name) or sheet.find(name, f"--{option}")
        for option, name in asdict(named).items()
    )
    if count and (tested or sampled):
        raise InputError(
            "Give --count for rows that each have one result, or --tested and --sampled for rows "
            "that count positives, but not both."
        )
    notes, recurs = [], len(np.unique(groups)) < len(groups)
    if not count:
        found = [_counting(sheet, name, outcome) for name in ("tested", "sampled")]
        # Like rows with results of 0 and 1 are people, whatever another column is called.
        if tested or sampled or all(found) or not recurs or _holds_counts(sheet, outcome):
            tested, sampled = tested or found[0], sampled or found[1]
        else:
            notes += [_ignored(name, "--tested") for name in found if name]
    if tested:
        return _cell_counts(sheet, outcome, tested, sampled, decimal)
    if sampled:
        raise InputError(
            f"{sheet.where} counts the sampled in {quoted(sampled)}, but not those with a result. "
            "Name that column with --tested. It may be the same one."
        )
    results = _results(sheet, outcome)
    is_tally = len(np.unique(3 * groups + results + 1)) == len(groups)
    if not count and (frequency := _frequency(sheet, outcome, recurs)):
        if is_tally:
            count = frequency
        elif fold(frequency) == "count":
            count = frequency
            message = (
                f"Each row was read as the number of people in {quoted(count)}, although like rows "
                "recur. Rename that column if each row is one person."
            )
            notes.append(("count_assumed", message))
        else:
            notes.append(_ignored(frequency, "--count"))
    elif not count and is_tally:
        notes += _possible_counts(sheet, outcome)
    notes += _untested_with_results(sheet, outcome, results)
    people = _whole_numbers(sheet, count, decimal) if count else 1
    layout = f"people counted in {quoted(count)}" if count else "a row for each person"
    counts = people * np.array([results == 1, results >= 0, results < 0])
    return Outcomes(counts, layout, tuple(notes), are_people=not count)


def _holds_counts(sheet: Sheet, name: str) -> bool:
    """Whether a column has a number above 1, as no column of flags does."""
    texts = sheet.columns[name].texts
    return any((parse_number(text, mark) or 0) > 1 for text in texts for mark in ".,")


def _counting(sheet: Sheet, name: str, outcome: str) -> str | None:
    found = column_called(sheet, name)
    return found if found and found != outcome and _holds_counts(sheet, found) else None


def _frequency(sheet: Sheet, outcome: str, recurs: bool) -> str | None:
    """Return the column that may count the people who share a row and its result."""
    name = next(filter(None, (_counting(sheet, each, outcome) for each in _FREQUENCIES)), None)
    if name and not recurs:
        raise InputError(
            f"{sheet.where} has one row for each cell, and a column {quoted(name)}. Name it with "
            "--tested if the outcome counts the positives among that many people, or with --count "
            "if they all share the row's result."
        )
    return name


def _possible_counts(sheet: Sheet, outcome: str) -> list[tuple[str, str]]:
    """Warn of the columns that may count people, in a table whose rows all differ."""
    others = (name for name in sheet.columns if name != outcome and fold(name) != "id")
    names = [name for name in others if _holds_counts(sheet, name)]
    message = (
        f"Each row was read as one person, but no two are alike, so {listed(names)} may count "
        "people. Name such a column with --count if they all share the row's result, or with "
        "--tested if the outcome counts the positives among them."
    )
    return [("column_ignored", message)] if names else []


def _ignored(name: str, option: str) -> tuple[str, str]:
    return "column_ignored", (
        f"Each row was read as one person, and the column {quoted(name)} was ignored, since like "
        f"rows recur. If it counts people, name it with {option}."
    )


def _untested_with_results(sheet: Sheet, outcome: str, results: Array) -> list[tuple[str, str]]:
    name = column_called(sheet, "tested")
    if name is None or name == outcome:
        return []
    odd = sheet.columns[name].where(lambda text: truth(text) is False) & (results >= 0)
    message = (
        f"{sheet.place(int(odd.argmax()), name)} says no, but the row has a result, which was "
        f"used. So were {odd.sum() - 1:,} more. Leave the outcome blank for people with no result."
    )
    return [("column_ignored", message)] if odd.any() else []


def _cell_counts(
    sheet: Sheet, outcome: str, tested: str, sampled: str | None, decimal: str | None
) -> Outcomes:
    with_result = _whole_numbers(sheet, tested, decimal)
    everyone = _whole_numbers(sheet, sampled, decimal) if sampled else with_result
    positive = _whole_numbers(sheet, outcome, decimal, may_be_blank=with_result == 0)
    for part, name, whole, other in (
        (positive, outcome, with_result, tested),
        (with_result, tested, everyone, sampled),
    ):
        if (part > whole).any():
            row = int(np.argmax(part > whole))
            raise InputError(
                f"{sheet.place(row, name)}: {part[row]:,} is more than the {whole[row]:,} in "
                f"{quoted(str(other))}, of which it is a part. Correct the counts."
            )
    layout = f"cell counts, with {quoted(outcome)} out of {quoted(tested)}"
    layout += f" out of {quoted(sampled)}" if sampled else ""
    return Outcomes(np.array([positive, with_result, everyone - with_result]), layout)


def _results(sheet: Sheet, name: str) -> Array:
    """Return 1, 0, or -1 for no result."""
    result = partial(result_of, has_signs="+" in sheet.columns[name].texts)
    remedy = (
        "is not a result. Write 1 or 0, and nothing if there is none. If the column counts "
        "positives, name the column of people tested with --tested."
    )
    return _converted(sheet, name, result, remedy)


def _whole_numbers(
    sheet: Sheet, name: str, decimal: str | None, may_be_blank: Array | bool = False
) -> Array:
    mark = decimal or decimal_mark_of(sheet, name)

    def number(text: str) -> int | None:
        value = parse_number(text, mark)
        if value is None:
            return -1 if is_missing(text) else None
        return int(value) if 0 <= value <= _MAX_COUNT and value.is_integer() else None

    remedy = "is not a count. Give a whole number of people, unweighted, from 0 to a billion."
    numbers = _converted(sheet, name, number, remedy)
    if (blank := (numbers < 0) & np.logical_not(may_be_blank)).any():
        raise InputError(
            f"{sheet.place(int(blank.argmax()), name)} has no count. Write 0 for none."
        )
    return np.maximum(numbers, 0)


def _converted(sheet: Sheet, name: str, convert: Callable[[str], int | None], remedy: str) -> Array:
    column = sheet.columns[name]
    values = list(map(convert, column.texts))
    if None in values:
        row = int(np.argmax(np.array([value is None for value in values])[column.codes]))
        raise InputError(f"{sheet.place(row, name)}: {quoted(column.text(row))} {remedy}")
    return np.array(values, np.int64)[column.codes]

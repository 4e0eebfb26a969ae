"""Read a sample into counts of covariate patterns, for each of its rounds."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.files.cells import fold, listed, natural_order, parse_number, quoted, truth
from darkfigure.files.loading import decimal_mark_of, read_sheets
from darkfigure.files.sheet import Sheet
from darkfigure.selection.survey.design import MISSING, Cells, Counts, Variable
from darkfigure.selection.survey.margins import column_called, match_level, sheet_with, spelling
from darkfigure.selection.words import is_missing, result_of

__all__ = ["CountColumns", "Round", "Sample", "read_sample"]


_FREQUENCIES = ("count", "n", "freq", "frequency")
_MAX_COUNT = 10**9

_ROUND_NAMES = ("round", "wave")
_MAX_ROUNDS = 200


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


class Round(NamedTuple):
    """One round's patterns and their counts (1, patterns). A lone round has no label."""

    label: str | None
    cells: Cells
    counts: Counts

    @property
    def quantity(self) -> str:
        """The name of its estimate."""
        return "prevalence" if self.label is None else f"prevalence.{self.label}"

    @property
    def subject(self) -> str:
        """What a message calls it."""
        return "the sample" if self.label is None else f"round {quoted(self.label)}"

    @property
    def people(self) -> Array:
        """Everyone of each pattern (1, patterns), with a result or without."""
        return self.counts.tested + self.counts.untested

    @property
    def totals(self) -> dict[str, int]:
        """The people sampled, with a result, positive, and with a missing covariate."""
        incomplete = self.people[0, (self.cells.patterns == MISSING).any(axis=1)]
        parts = self.people, self.counts.tested, self.counts.positive, incomplete
        names = "sampled", "tested", "positive", "incomplete"
        return {name: int(part.sum()) for name, part in zip(names, parts, strict=True)}

    def by_level(self, people: Array, place: int, variable: Variable) -> Array:
        """Add up people (1, patterns) for each level of a variable, where it is known."""
        codes = self.cells.patterns[:, place] - MISSING
        return np.bincount(codes, people[0], len(variable.levels) + 1)[1:].astype(int)


class Sample(NamedTuple):
    """The rounds, in words how the rows were read, and warnings about the file."""

    rounds: list[Round]
    layout: str
    notes: tuple[tuple[str, str], ...]


def read_sample(
    source: Any,
    variables: tuple[Variable, ...],
    outcome: str,
    *,
    round_column: str | None = None,
    named: CountColumns,
    sheet: str | None = None,
    decimal: str | None = None,
    **text_options: Any,
) -> Sample:
    """Read a file or data frame. Columns that are not asked for are not looked at."""
    sheets = read_sheets(source, sheet=() if sheet is None else (sheet,), **text_options)
    table = sheet_with(sheets, outcome, "Choose one with --sheet.")
    outcome = column_called(table, outcome) or table.find(outcome, "--outcome")
    covariates = [_column_of(table, each) for each in variables]
    if round_column is None:
        usual = (column_called(table, name) for name in _ROUND_NAMES)
        round_column = next((x for x in usual if x and x not in (outcome, *covariates)), None)
    else:
        round_column = column_called(table, round_column) or table.find(round_column, "--round")
    used = [*covariates, *filter(None, [round_column])]
    if twice := [name for name in used if [outcome, *used].count(name) > 1]:
        raise InputError(
            f"The column {quoted(twice[0])} is more than one of the outcome, the round and a "
            "variable of the margins. Give each its own column."
        )
    labels, rounds = _rounds(table, round_column)
    levels = (_levels(table, *pair) for pair in zip(covariates, variables, strict=True))
    keys, groups = _grouped([rounds, *levels])
    others = {name: column for name, column in table.columns.items() if name not in used}
    outcomes = read_outcomes(replace(table, columns=others), outcome, named, groups, decimal)
    totals = np.array([np.bincount(groups, each) for each in outcomes.counts], np.int64)
    found = []
    for index, label in enumerate(labels):
        own = (keys[:, 0] == index) & totals.any(axis=0)
        cells, counts = Cells(variables, keys[own, 1:]), Counts(*totals[:, None, own])
        found.append(Round(label, cells, counts))
        _require_everyone(found[-1], variables, table.where)
    layout = outcomes.layout + (f", in rounds by {quoted(str(round_column))}" if labels[1:] else "")
    notes = table.notes + outcomes.notes
    if outcomes.are_people:
        notes += _repeated_people(table, rounds)
    return Sample(found, layout, notes)


def _repeated_people(table: Sheet, rounds: Array) -> tuple[tuple[str, str], ...]:
    name = column_called(table, "id")
    if name is None or not (column := table.columns[name]).has_repeats():
        return ()
    repeated = ~column.where(is_missing)
    repeated[np.unique(_grouped([rounds, column.codes])[1], return_index=True)[1]] = False
    message = (
        f"{table.place(int(repeated.argmax()), name)} repeats an earlier one, and each row is "
        "counted as another person. Give one row a person, or name the column that tells their "
        "visits apart with --round."
    )
    return (("repeated_id", message),) if repeated.any() else ()


def _column_of(table: Sheet, variable: Variable) -> str:
    name = column_called(table, variable.name)
    if name is None:
        raise InputError(
            f"{table.where} has no column {quoted(variable.name)}, which the margins name. Add it, "
            f"or leave that variable out of them. The columns are {listed(table.columns, 20)}."
        )
    return name


def _levels(table: Sheet, name: str, variable: Variable) -> Array:
    column, codes = table.columns[name], []
    for text in column.texts:
        code = match_level(text, variable.levels)
        if code is None and text in column.labels:
            code = match_level(column.labels[text], variable.levels)
        if code is None and not is_missing(text):
            raise InputError(
                f"{table.place(column.first(text), name)}: the margins give no share to the level "
                f"{quoted(text)}. They have {listed(variable.levels, 12)}. Add it to the margins, "
                "recode it, or leave it blank if it is not known."
            )
        codes.append(MISSING if code is None else code)
    return np.array(codes, np.int16)[column.codes]


def _rounds(table: Sheet, name: str | None) -> tuple[list[str | None], Array]:
    if name is None:
        return [None], np.zeros(len(table), np.int16)
    column = table.columns[name]
    if len(column.texts) > _MAX_ROUNDS:
        raise InputError(
            f"{table.where} has {len(column.texts):,} rounds in the column {quoted(name)}, and at "
            f"most {_MAX_ROUNDS} can be used. Merge rounds, or rename the column if it is not one."
        )
    for text in filter(is_missing, column.texts):
        raise InputError(
            f"{table.place(column.first(text), name)} names no round. Give every row one, or "
            "rename the column if it does not hold rounds."
        )
    # The shortest of a round's spellings is its label.
    shown = {spelling(x): x for x in sorted(column.texts, key=lambda x: (len(x), x), reverse=True)}
    keys = sorted(shown, key=natural_order)
    codes = np.array([keys.index(spelling(text)) for text in column.texts], np.int16)
    return [shown[key] if keys[1:] else None for key in keys], codes[column.codes]


def _grouped(columns: list[Array]) -> tuple[Array, Array]:
    """Return the distinct rows in order, and each row's place among them."""
    groups = np.zeros(len(columns[0]), np.int64)
    for codes in columns:
        # One column at a time, since sorting whole rows is many times slower.
        joined = groups * (int(codes.max()) + 2) + codes + 1
        _, first, groups = np.unique(joined, return_index=True, return_inverse=True)
    return np.column_stack([codes[first] for codes in columns]), groups


def _require_everyone(found: Round, variables: tuple[Variable, ...], where: str) -> None:
    for place, variable in enumerate(variables):
        people = found.by_level(found.people, place, variable)
        if not people.all():
            level = int(people.argmin())
            raise InputError(
                f"{where}: nobody in {found.subject} has the level "
                f"{quoted(variable.levels[level])} of {quoted(variable.name)}, which is "
                f"{variable.shares[level]:.1%} of the population. Merge it with another level, in "
                "both the sample and the margins."
            )
    if not found.counts.tested.any():
        raise NotEstimableError(
            f"{where}: nobody in {found.subject} has a result. Check the outcome's column."
        )

"""Read a sample into counts of covariate patterns, for each of its rounds."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.files.cells import listed, natural_order, quoted
from darkfigure.files.loading import read_sheets
from darkfigure.files.sheet import Sheet
from darkfigure.selection.survey.cells import MISSING, Cells, Counts
from darkfigure.selection.survey.design import Variable
from darkfigure.selection.survey.levels import match_level, spelling
from darkfigure.selection.survey.margins import column_called, sheet_with
from darkfigure.selection.survey.outcomes import CountColumns, read_outcomes
from darkfigure.selection.words import is_missing

__all__ = ["Round", "Sample", "read_sample"]

_ROUND_NAMES = ("round", "wave")
_MAX_ROUNDS = 200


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

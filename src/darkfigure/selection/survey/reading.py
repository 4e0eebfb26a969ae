"""Read a sample into counts of covariate patterns, for each of its rounds."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError, OptionError
from darkfigure.files.cells import fold, listed, quoted, words
from darkfigure.files.columns import Columns, Levels, band_of, grouped, is_missing, read_columns
from darkfigure.files.dates import DAYS_PER_YEAR, date_readings, day_of
from darkfigure.files.questions import hint_of
from darkfigure.inference.keywords import READING
from darkfigure.selection.survey.design import MISSING, Cells, Counts, Variable
from darkfigure.selection.survey.layouts import COUNT_OPTIONS, Outcomes, read_outcomes
from darkfigure.selection.survey.margins import Margins, match_level, read_margins

__all__ = ["SAMPLE_OPTIONS", "Round", "Sample", "read_sample"]

SAMPLE_OPTIONS = (
    *("outcome", "positive", "margins", "margins_sheet", "round", "id", "age_on", "date_order"),
    *COUNT_OPTIONS,
    *READING,
)

_ROUND_NAMES = ("round", "wave")
_MAX_ROUNDS = 200
_MOST_ROUNDS_ASSUMED = 24
_ROUNDS_SHOWN = 5
_ALPHA = 0.001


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
    """The population's variables, the rounds, in words how they were read, and warnings."""

    variables: tuple[Variable, ...]
    rounds: list[Round]
    layout: str
    notes: tuple[tuple[str, str], ...]


def read_sample(source: Any, given: Mapping[str, Any]) -> Sample:
    """Read a sample and its margins, under the options of `prevalence` that the user gave."""
    reading: dict[str, Any] = {name: given.get(name) for name in (*READING, "date_order")}
    table = read_columns(source, holding=str(given["outcome"]), **reading)
    named = {
        option: table.find(str(given[option]), f"--{option}")
        for option in ("outcome", "id", *COUNT_OPTIONS)
        if option in given
    }
    round_names = [str(given["round"])] if "round" in given else _ROUND_NAMES
    taken = [*named.values(), *filter(None, map(table.called, round_names))]
    margins = read_margins(
        given["margins"],
        table,
        taken,
        sheet=given.get("margins_sheet"),
        encoding=reading["encoding"],
    )
    variables, outcome = margins.variables, named["outcome"]
    covariates = [_column_of(table, each) for each in variables]
    pairs = zip(covariates, variables, strict=True)
    levels = [_levels(table, *pair, given.get("age_on")) for pair in pairs]
    cells = grouped(levels)[1]
    free = [name for name in table if name not in (*covariates, *named.values())]
    round_column, notes = _round_column(table, given.get("round"), free, cells)
    used = [*covariates, *filter(None, [round_column])]
    if twice := [name for name in used if [outcome, *used].count(name) > 1]:
        raise InputError(
            f"The column {quoted(twice[0])} is more than one of the outcome, the round and a "
            "variable of the margins. Give each its own column."
        )
    rounds, labels = _rounds(table, round_column)
    keys, groups = grouped([rounds, *levels])
    free = [name for name in free if name != round_column]
    outcomes = read_outcomes(table, named, free, groups, given.get("positive", ()))
    totals = np.array([np.bincount(groups, each) for each in outcomes.counts], np.int64)
    found = []
    for index, label in enumerate(labels):
        own = (keys[:, 0] == index) & totals.any(axis=0)
        patterns, counts = (
            Cells(variables, keys[own, 1:], margins.joint),
            Counts(*totals[:, None, own]),
        )
        found.append(Round(label if labels[1:] else None, patterns, counts))
        _require_everyone(found[-1], variables, table.sheet.where)
    free = [name for name in free if name not in outcomes.columns]
    notes += outcomes.notes + _unsampled_cells(found, margins)
    if outcomes.are_people:
        notes += _repeated_people(table, free, cells, rounds, named.get("id"))
    if "round" not in given:
        notes += _possible_rounds(table, free, groups, outcomes)
    layout = outcomes.layout + (f", in rounds by {quoted(str(round_column))}" if labels[1:] else "")
    if margins.layout != "shares":
        layout += f", and the population as {margins.layout}"
    return Sample(variables, found, layout, (*margins.notes, *table.notes, *notes))


def _column_of(table: Columns, variable: Variable) -> str:
    name = table.called(variable.name)
    if name is None:
        raise InputError(
            f"{table.sheet.where} has no column {quoted(variable.name)}, which the margins name. "
            f"Add it, or leave that variable out of them. The columns are {listed(table, 20)}."
        )
    return name


def _levels(table: Columns, name: str, variable: Variable, age_on: str | None) -> Array:
    """Return each row's level. A code may be matched by its label, and a birth by the age."""
    labels, levels = table.sheet.columns[name].labels, variable.levels

    def level_of(text: str) -> int | None:
        found = match_level(labels[text], levels) if text in labels else None
        own = match_level(text, levels)
        found = found if own is None else own
        return MISSING if found is None and is_missing(text) else found

    # A few dates may be what a spreadsheet made of ranges, and many are births.
    are_births = len(table.distinct(name)) > 2 * len(levels) and table.holds_dates(name)
    if are_births and all(map(band_of, levels)):
        ages, codes = np.unique(_ages(table, name, age_on), return_inverse=True)
        found = np.array([level_of("" if np.isnan(x) else f"{x:g}") for x in ages], float)[codes]
        fault = f"this birth gives an age in none of the margins' levels, {listed(levels, 12)}."
        table.refuse(np.isnan(found), name, f"{fault} Correct it, or --age-on.")
        return found.astype(np.int16)
    fault = (
        f"is a level to which the margins give no share. They have {listed(levels, 12)}. Add it "
        "to the margins, recode it, or leave it blank if it is not known."
    )
    return table.converted(name, level_of, fault).astype(np.int16)


def _ages(table: Columns, name: str, age_on: str | None) -> Array:
    """Return the completed years from each birth to a day, or to the day in another column."""
    if age_on is None:
        raise InputError(
            f"{table.sheet.where} has dates in the column {quoted(name)}, and the margins have "
            "ages. If they are births, give the day of the survey, or the column that holds it, "
            "with --age-on."
        )
    column = table.called(str(age_on))
    days = table.times([name, *filter(None, [column])]).values
    if column:
        day = days[column]
    elif table.date_order and (own := day_of(str(age_on), table.date_order)) is not None:
        day = np.array([own])
    elif len(readings := date_readings([str(age_on)])) == 1:
        day = np.array(*readings.values())
    else:
        raise OptionError(f"--age-on is {age_on!r}. Give a column, or a date such as 2020-03-25.")
    # Half a day more, so that someone is a year older on their birthday.
    return np.floor((day - days[name] + 0.5) / DAYS_PER_YEAR)


def _round_column(
    table: Columns, wanted: Any, free: Sequence[str], cells: Array
) -> tuple[str | None, list[tuple[str, str]]]:
    """Return the named column, or one that is called like a round and repeats the cells."""
    if wanted is not None:
        is_none = fold(str(wanted)) == "none" and not table.called("none")
        return None if is_none else table.find(str(wanted), "--round"), []
    for name in filter(None, map(table.called, _ROUND_NAMES)):
        if name in free:
            return name, []
    alike = [
        name
        for name in free
        if set(words(name)) & set(_ROUND_NAMES)
        and len(table.distinct(name)) <= _MOST_ROUNDS_ASSUMED
        and _repeating(table, name, cells)
    ]
    if len(alike) != 1:
        return None, []
    message = (
        f"The column {quoted(alike[0])} repeats the cells, so it was taken for the round. To pool "
        "its rows instead, add --round none"
    )
    return alike[0], [("round_assumed", message)]


def _repeating(table: Columns, name: str, cells: Array) -> Levels | None:
    """Return a column's levels if they are few, and half the rows' cells occur under several."""
    column = table.sheet.columns[name]
    if column.bulky or not 2 <= len(column.texts) <= _MAX_ROUNDS:
        return None
    found = table.levels(name)
    pairs = grouped([cells, found.codes])[0]
    several = np.bincount(pairs[pairs[:, 1] >= 0, 0], minlength=cells.max() + 1) > 1
    numbers_the_rows = len(found.labels) == len(table) > cells.max() + 1 > 1
    return found if several[cells].mean() >= 0.5 and not numbers_the_rows else None


def _possible_rounds(
    table: Columns, free: Sequence[str], groups: Array, outcomes: Outcomes
) -> list[tuple[str, str]]:
    """Warn of an ignored column under which the cells recur, as they do in rounds.

    Among people every trait does that, so there the results must differ by it too.
    """
    positive, tested, _ = outcomes.counts
    rates = np.bincount(groups, positive) / np.maximum(np.bincount(groups, tested), 1)
    expected, candidates = tested * rates[groups], []
    for name in free:
        if (found := _repeating(table, name, groups)) is None:
            continue
        parts = positive, tested, expected, expected * (1 - rates[groups])
        seen, people, mean, variance = (
            np.bincount(found.codes + 1, each, len(found.labels) + 1)[1:] for each in parts
        )
        statistic = np.sum((seen - mean) ** 2 / np.maximum(variance, 1))
        differs = chdtrc(len(seen) - 1, statistic) < _ALPHA
        # A second spelling of the result, or a titre, leaves no level with both results.
        is_result = not ((seen > 0) & (seen < people)).any()
        if outcomes.are_added or (outcomes.are_people and differs and not is_result):
            shares = seen / np.maximum(people, 1)
            shown = [f"{x:.1%} in {quoted(y)}" for x, y in zip(shares, found.labels, strict=True)]
            candidates.append((statistic / len(seen), name, shown))
    if not candidates:
        message = (
            "Several rows count the same cell, and were added. If they come from separate rounds, "
            "give them a column round."
        )
        return [("rows_added", message)] if outcomes.are_added else []
    _, name, shown = max(candidates)
    message = (
        f"The column {quoted(name)} was ignored and its rows were pooled, although it repeats the "
        f"cells as a round does. The positives are {', '.join(shown[:_ROUNDS_SHOWN])}"
        f"{' and so on' * (len(shown) > _ROUNDS_SHOWN)}. If it is no round, --round none says so. "
        f"For an estimate in each, add {hint_of(round=name)}"
    )
    return [("column_ignored", message)]


def _rounds(table: Columns, name: str | None) -> Levels:
    """Return each row's round. Rounds that are dates are put in the order of the calendar."""
    if name is None:
        return Levels(np.zeros(len(table), np.int16), ("",))
    remedy = "or pool the rows with --round none."
    table.refuse(table.missing(name), name, f"it names no round. Give every row one, {remedy}")
    found = table.levels(name)
    if table.holds_dates(name):
        days = table.times([name]).values[name]
        _, first, codes = np.unique(days, return_index=True, return_inverse=True)
        found = Levels(codes, tuple(found.labels[found.codes[row]] for row in first))
    if len(found.labels) > _MAX_ROUNDS:
        raise InputError(
            f"{table.sheet.where} has {len(found.labels):,} rounds in the column {quoted(name)}, "
            f"and at most {_MAX_ROUNDS} can be used. Merge rounds, {remedy}"
        )
    return found


def _repeated_people(
    table: Columns, free: Sequence[str], cells: Array, rounds: Array, named: str | None
) -> list[tuple[str, str]]:
    repeated = table.repeated_id(free, cells, rounds, named=named)
    if repeated is None:
        return []
    name, rows = repeated
    message = (
        f"{table.sheet.place(int(rows.argmax()), name)} repeats an earlier one, as {rows.sum():,} "
        "rows do in all, and each row is counted as another person. Give one row a person, or "
        "name the column that tells their visits apart with --round."
    )
    return [("repeated_id", message)]


def _unsampled_cells(rounds: Sequence[Round], margins: Margins) -> list[tuple[str, str]]:
    """Refuse a cell that a cross-table lacks, and warn of those that the sample lacks."""
    if margins.joint is None:
        return []
    gaps = []
    for found in rounds:
        for cell in map(tuple, found.cells.patterns.tolist()):
            if MISSING not in cell and cell not in margins.joint:
                levels = (each.levels[at] for each, at in zip(margins.variables, cell, strict=True))
                raise InputError(
                    f"The cross-table of the population has no row for {listed(levels)}, which "
                    f"occurs in {found.subject}. Add it."
                )
        tested = found.cells.spread(found.counts.tested)[0] > 0
        cells = map(tuple, found.cells.levels[tested].tolist())
        gaps.append(1 - sum(margins.joint.get(cell, 0) for cell in cells))
    message = (
        f"Cells that hold {max(gaps):.2%} of the population have nobody with a result in "
        f"{rounds[int(np.argmax(gaps))].subject}. Other cells stand in for them, so that each "
        "margin is met, but not the whole cross-table."
    )
    return [("cells_unsampled", message)] if max(gaps) > 1e-9 else []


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

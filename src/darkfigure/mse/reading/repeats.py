"""Stop before people are counted twice: in stacked replicates, or in rows with one ID."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtr

from darkfigure.arrays import Array
from darkfigure.files.cells import is_mark, quoted
from darkfigure.files.column import Column
from darkfigure.files.questions import ask, choice
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.count_columns import count_values
from darkfigure.mse.reading.linkage import equal_pairs, id_choice
from darkfigure.mse.reading.notes import Notes
from darkfigure.mse.reading.options import Options
from darkfigure.mse.reading.records import Records, crossed, numbered
from darkfigure.mse.reading.roles import (
    has_many_values,
    holds_dates,
    holds_measures,
    holds_numbers,
    is_wordy,
    whole_numbers,
)

__all__ = ["check_repeats"]

_MOST_REPLICATES = 5_000
_TELLING_CHANCE = 1e-4
_CHANCE_OF_COPIES = 0.05
_MOST_CELLS = 10**7
_ROWS_JUDGED = 200_000


def check_repeats(records: Records, others: Sequence[str], options: Options, notes: Notes) -> None:
    """Ask about each of these columns, which would be summed over, that may repeat people."""
    others = [name for name in others if name not in options.roles]
    if records.layout == "rounds":
        return
    for name in others if not options.imputations else ():
        _check_replicates(records, name, others, options, notes)
    if records.person and not options.id:
        _check_numbering(records, others, notes)
    elif not (records.person or records.count or options.layout == "people"):
        for name in others:
            _check_ids(records, name, others, options, notes)


def _check_replicates(
    records: Records, name: str, others: Sequence[str], options: Options, notes: Notes
) -> None:
    sheet, column = records.sheet, records.sheet.columns[name]
    if column.bulky or not 1 < len(column.texts) <= min(_MOST_REPLICATES, len(sheet) / 3):
        return
    sizes = list(column.tally.values())
    if max(sizes) > 1.25 * min(sizes) or name in sheet.gathered:
        return
    is_alike, is_copy = _likeness(records, column)
    is_in_blocks = np.count_nonzero(np.diff(column.codes)) < len(sizes)
    if not (is_alike or is_in_blocks or len(sheet) < _ROWS_JUDGED):
        return
    ids = records.person or [each for each in others if has_many_values(sheet.columns[each])]
    shares_ids = not records.count and any(_recurs_in(records, each, column) for each in ids)
    is_unnamed = not vocabulary.is_covariate(name)
    is_likely = shares_ids or (
        is_alike and is_unnamed and (is_in_blocks or is_copy or bool(records.count))
    )
    if is_likely and options.layout != "people":
        as_people = records.layout == "people" and not records.person
        added = {"layout": "people"} if as_people else {"roles": {name: "covariate"}}
        given = name.removeprefix("column ") if name in sheet.unnamed else name
        raise ask(
            f"{sheet.where}: the {len(sizes):,} values of {quoted(name)} seem to hold the same "
            "people, as imputations or other replicates do.",
            "Are they the same people?",
            [
                choice("The same: fit each, and pool them", imputations=given),
                choice("Not replicates: take all the rows together", **added),
            ],
        )
    if is_likely or (is_alike and (is_in_blocks or records.count or is_unnamed)):
        notes.add(
            "may_be_replicates",
            f"The values of {quoted(name)} were added up, but their counts are more alike than "
            "those of different people. If they are replicates, name the column in --imputations.",
        )


def _likeness(records: Records, column: Column) -> tuple[bool, bool]:
    """Whether the levels' counts agree as Poisson counts seldom would, and whether exactly."""
    patterns = numbered(records.codes)[1]
    shape = (len(column.texts), int(patterns.max()) + 1)
    if shape[0] * shape[1] > _MOST_CELLS:
        return False, False
    people = count_values(records.sheet.columns[records.count[0]]) if records.count else None
    cells = column.codes.astype(np.int64) * shape[1] + patterns
    table = np.bincount(cells, people, shape[0] * shape[1]).reshape(shape)
    table = table[:, table.mean(axis=0) >= 3]
    if table.shape[1] < 2:
        return False, False
    # Whole numbers agree exactly more often than the chi-square allows, which the sixth mends.
    statistic = ((table.var(axis=0) + 1 / 6) * shape[0] / table.mean(axis=0)).sum()
    chance = chdtr((shape[0] - 1) * table.shape[1], statistic)
    is_copy = not table.var(axis=0).any()
    return bool(
        chance < (_CHANCE_OF_COPIES if is_copy else _TELLING_CHANCE)
    ), is_copy and chance < _TELLING_CHANCE


def _recurs_in(records: Records, name: str, levels: Column) -> bool:
    """Whether most IDs come once in every level, with the same pattern."""
    column, n_levels = records.sheet.columns[name], len(levels.texts)
    if column is levels or not column.has_repeats():
        return False
    ids = crossed(column.distinct(), records.codes) if records.person else column.distinct()
    if records.person:
        cells = crossed(ids, levels.codes).max() + 1
        return bool(cells > 0.8 * n_levels * (ids.max() + 1))
    pairs = equal_pairs(ids)
    is_once_each = equal_pairs(ids, levels.codes) == 0 and pairs > 0.4 * len(ids) * (n_levels - 1)
    return is_once_each and equal_pairs(ids, records.codes) > 0.8 * pairs


def _check_numbering(records: Records, others: Sequence[str], notes: Notes) -> None:
    """Doubt IDs that start again on each list, or in each value of a covariate."""
    sheet = records.sheet
    if len(records.person) > 1 or not 20 < len(sheet) < _ROWS_JUDGED:
        return
    name = records.person[0]
    ids = sheet.columns[name].distinct()
    if _starts_again(ids, numbered(records.codes)[1]) and _is_dense(sheet.columns[name]):
        notes.add(
            "ids_may_be_row_numbers",
            f"The IDs on each list are the first of those on the longest, so {quoted(name)} may "
            "only number the rows. --id confirms it, or names the columns that identify a person.",
        )
    twice = equal_pairs(ids, records.codes)
    for other in others if twice > len(sheet) / 10 else ():
        column = sheet.columns[other]
        if column.bulky or has_many_values(column) or not _is_dense(sheet.columns[name]):
            continue
        if equal_pairs(ids, records.codes, column.codes) < twice / 20 and _starts_again(
            ids, column.codes
        ):
            raise ask(
                f"{sheet.where}: the IDs in {quoted(name)} start again in each value of "
                f"{quoted(other)}.",
                "Is an ID the same person in all of them?",
                [id_choice(sheet, [name, other], "No"), id_choice(sheet, [name], "Yes")],
            )


def _starts_again(ids: Array, levels: Array) -> bool:
    firsts = np.unique(crossed(ids, levels), return_index=True)[1]
    sizes = np.bincount(levels[firsts])
    return bool(np.count_nonzero(sizes) > 1 and ids.max() < 1.02 * sizes.max())


def _is_dense(column: Column) -> bool:
    """Whether whole numbers leave fewer gaps in their range than numbers drawn at random would."""
    numbers = whole_numbers(column)
    numbers = numbers[numbers >= 0]
    if 2 * len(numbers) < len(column):
        return False
    distinct, width = len(np.unique(numbers)), int(np.ptp(numbers)) + 1
    return (distinct > 0.95 * width and numbers.min() <= 1) or _gaps_by_chance(
        width, len(numbers)
    ) > 10 + 3 * (width - distinct)


def _gaps_by_chance(width: int, draws: int) -> float:
    return width * float(np.exp(-draws / width))


def _check_ids(
    records: Records, name: str, others: Sequence[str], options: Options, notes: Notes
) -> None:
    """Ask about a column that seems to identify people, if rows of one stratum share a value."""
    sheet, column = records.sheet, records.sheet.columns[name]
    is_named = vocabulary.is_person_id(name)
    if not (is_named or _looks_like_ids(name, column)) or not column.has_repeats():
        return
    gaps = {text for text in ("", *column.sample) if is_mark(text)} | column.missing
    rows = np.flatnonzero(~column.holding(gaps) if column.bulky else ~column.where(is_mark))
    strata = [sheet.columns[each].distinct()[rows] for each in options.by]
    ids = crossed(column.distinct()[rows], *strata)
    pairs = equal_pairs(ids)
    if not pairs:
        return
    repeated = np.ones(len(rows), dtype=bool)
    repeated[np.unique(ids, return_index=True)[1]] = False
    row = int(rows[repeated.argmax()])
    problem = f"{sheet.place(row, name)}: {quoted(column.text(row))} is also on an earlier row."
    traits = [
        sheet.columns[each].codes[rows]
        for each in others
        if each != name and not has_many_values(sheet.columns[each])
    ]
    is_copied = equal_pairs(ids, records.codes[rows], *traits) >= 0.8 * pairs
    agrees = equal_pairs(ids, *traits) >= 0.8 * pairs and not is_wordy(column)
    has_no_overlap = not (records.codes & (records.codes - 1)).any()
    is_grouping = vocabulary.is_grouping(name)
    if is_named or (not is_grouping and (agrees or has_no_overlap or (is_copied and pairs > 3))):
        raise ask(
            problem,
            "Are rows that share this ID one person?",
            [
                id_choice(sheet, [name], "One person"),
                choice("Every row is a person", layout="people"),
            ],
        )
    if not is_grouping:
        notes.add(
            "may_repeat_people",
            f"{problem} Each row was read as a person. If rows that share this value are one "
            "person, name the column in --id.",
        )


def _looks_like_ids(name: str, column: Column) -> bool:
    """Whether a column is mostly distinct, and not for the reason that an age or an income is."""
    if (not column.bulky and 3 * len(column.texts) < np.count_nonzero(column.filled)) or len(
        column
    ) < 20:
        return False
    if vocabulary.is_covariate(name) or vocabulary.is_remark(name):
        return False
    if holds_dates(column) or holds_measures(column):
        return False
    if not holds_numbers(column) or not column.has_repeats():
        return True
    lengths = {len(text) for text in column.sample}
    return (len(lengths) == 1 and lengths.pop() > 5) or _is_dense(column.take(slice(_ROWS_JUDGED)))

"""Find rows that add up other rows, and would count their people twice."""

from collections.abc import Sequence

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import is_total, quoted
from darkfigure.files.numbers import parse_number
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.notes import Notes
from darkfigure.mse.reading.records import Records, numbered

__all__ = ["margin_rows", "stated_total"]

_TELLING_PEOPLE = 30
_MOST_LEVELS = 1000


def margin_rows(
    records: Records, names: Sequence[str], bounds: tuple[Array, Array] | None, notes: Notes
) -> Array:
    """Mark the rows whose value in one of these columns stands for all its other values."""
    sheet = records.sheet
    dropped = np.zeros(len(sheet), dtype=bool)
    for name in names:
        column = sheet.columns[name]
        if column.bulky or not 1 < len(column.texts) <= _MOST_LEVELS:
            continue
        named = [text for text in column.texts if vocabulary.is_margin(text)]
        if bounds is None and not named:
            continue
        lower, upper = bounds or (np.ones(len(sheet)),) * 2
        lower, upper = np.where(dropped, 0, lower), np.where(dropped, 0, upper)
        sizes = np.bincount(column.codes, lower)
        level = max(named or column.texts, key=lambda text: sizes[column.texts.index(text)])
        rows = column.where(named.__contains__ if named else level.__eq__)
        own, rest = (_by_pattern(records.codes, lower, upper, part) for part in (rows, ~rows))
        agrees = bool(((own[0] <= rest[1]) & (rest[0] <= own[1])).all())
        place = f"{sheet.place(column.first(level), name)}: {quoted(level)}"
        if agrees and (named or _is_telling(own, rest, sizes)):
            dropped |= rows
            notes.add(
                "total_left_out" if named else "margin_left_out",
                f"{place} adds up the other values of this column, so its rows were left out.",
            )
        elif named and bounds and (is_total(level) or 2 * own[0].sum() >= rest[0].sum()):
            raise InputError(
                f"{place} reads as a total, but its counts are not the sums of the other values "
                "of this column. Delete its rows, or rename it if they are other people. If the "
                "counts are rounded, say so with --rounded."
            )
    return dropped


def stated_total(records: Records) -> float | None:
    """Return the number of people in the sheet's total row, if it has just one."""
    totals = records.sheet.totals
    if len(totals) != 1 or len(records.count) != 1:
        return None
    text = totals[0].get(records.count[0], "")
    readings = [parse_number(text, mark) for mark in ".,"]
    return next((each for each in readings if each is not None and each.is_integer()), None)


def _by_pattern(codes: Array, lower: Array, upper: Array, rows: Array) -> tuple[Array, Array]:
    position = numbered(codes)[1]
    least, most = (np.bincount(position, np.where(rows, each, 0)) for each in (lower, upper))
    return least, most


def _is_telling(own: tuple[Array, Array], rest: tuple[Array, Array], sizes: Array) -> bool:
    """Whether the agreement is too close to be chance."""
    close = (own[0] >= 5) & (rest[1] - rest[0] <= own[0] / 10) & (own[1] - own[0] <= own[0] / 10)
    enough = own[0].sum() >= _TELLING_PEOPLE and np.count_nonzero(close) >= 3
    return bool(enough and np.count_nonzero(sizes) >= 3)

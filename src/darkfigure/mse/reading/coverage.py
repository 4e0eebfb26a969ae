"""Lists that do not cover a stratum: those that a file marks so, and those that the user names."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from darkfigure.errors import InputError
from darkfigure.files.cells import fold, listed, quoted, truth
from darkfigure.files.column import Column
from darkfigure.files.columns import is_missing
from darkfigure.files.sheet import Sheet
from darkfigure.mse.reading.notes import Notes
from darkfigure.mse.reading.options import Options, mark_key
from darkfigure.mse.reading.records import Rows, Unreached, crossed
from darkfigure.mse.reading.splitting import with_bands
from darkfigure.mse.strata import BLANK

__all__ = ["lists_not_covering", "without_unreached"]

_MOST_SPELLINGS = 8


def without_unreached(sheet: Sheet, options: Options) -> tuple[Sheet, Unreached]:
    """Find the flags that are missing in whole strata and nowhere else, and read them as no.

    Returns the changed sheet, and those strata for each such column.
    """
    changes = {
        name: change
        for name, column in sheet.columns.items()
        if options.by and name not in options.by and (change := _as_no(column, options))
    }
    if not changes:
        return sheet, {}
    by = [with_bands(sheet, options, Notes()).columns[name] for name in options.by]
    stratum = crossed(*(column.codes for column in by))
    _, first, sizes = np.unique(stratum, return_index=True, return_counts=True)
    # Somebody whose stratum is unknown may be from a place that the list does not reach.
    is_unknown = np.any([column.where(is_missing)[first] for column in by], axis=0)
    columns, unreached = dict(sheet.columns), {}
    for name, change in changes.items():
        column = columns[name]
        gaps = np.bincount(stratum, column.where(change.__contains__))
        is_whole = gaps == sizes
        if is_whole.any() and (is_whole | is_unknown | (gaps == 0)).all():
            columns[name] = Column(column.codes, [change.get(text, text) for text in column.texts])
            unreached[name] = {tuple(_value(each, row) for each in by) for row in first[is_whole]}
    return replace(sheet, columns=columns), unreached


def _as_no(column: Column, options: Options) -> dict[str, str]:
    """For a column of flags with gaps, return its text for no in place of each text for a gap."""
    if column.bulky or len(column.texts) > _MOST_SPELLINGS:
        return {}
    answers = {text: truth(text) for text in column.texts}
    noes = [text for text, answer in answers.items() if answer is False]
    noes = noes or [""] * ("" in answers)
    gaps = [text for text, answer in answers.items() if answer is None and text not in noes]
    is_open = all(is_missing(text) and mark_key(text) not in options.marks for text in gaps)
    return dict.fromkeys(gaps, noes[0]) if noes and is_open and True in answers.values() else {}


def _value(column: Column, row: int) -> str:
    text = column.text(row)
    return fold(column.labels.get(text) or text or BLANK)


def lists_not_covering(
    rows: Rows, options: Options, notes: Notes
) -> Mapping[tuple[str, ...], list[str]]:
    """Return the lists that do not cover each stratum, and note those that the file implied."""
    levels, found = list(rows.levels.values()), dict[tuple[str, ...], list[str]]()
    own = slice(bool(options.imputations), None)
    for wanted, values in options.not_covered.items():
        name = next((each for each in rows.lists if fold(each) == fold(wanted)), wanted)
        for value in values:
            matching = [level for level in levels if fold(value) in _names(level[own])]
            if not matching:
                known = dict.fromkeys(part for level in levels for part in level[own])
                raise InputError(
                    f"There is no stratum {quoted(value)}, which --not-covered names. Choose among "
                    f"{listed(known, 20)}."
                )
            for level in matching:
                found.setdefault(level, []).append(name)
    for name, marked in rows.unreached.items():
        if rows.roles.get(name) != "list":
            continue
        matching = [level for level in levels if tuple(map(fold, level)) in marked]
        if implied := [level for level in matching if name not in found.get(level, ())]:
            labels = dict.fromkeys(" / ".join(level[own]) for level in implied)
            notes.add(
                "list_not_covering",
                f"The list {quoted(name)} is missing in every row of {listed(labels)}, so it was "
                "taken not to cover them. --not-covered confirms that. If it looked there and "
                "found nobody, write 0.",
            )
        for level in implied if name in rows.lists else ():
            found.setdefault(level, []).append(name)
    return found


def _names(level: tuple[str, ...]) -> set[str]:
    """A stratum answers to its label, and to its value of each column."""
    return set(map(fold, [*level, " / ".join(level)]))

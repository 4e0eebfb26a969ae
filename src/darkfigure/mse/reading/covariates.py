"""Read `People`: each person's pattern of lists, with covariates that may be numbers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from darkfigure.errors import InputError
from darkfigure.files.cells import fold, listed, quoted
from darkfigure.files.columns import Columns, is_missing
from darkfigure.files.dates import DAYS_PER_YEAR
from darkfigure.inference.result import Notice
from darkfigure.mse.covariates.imputations import Imputations
from darkfigure.mse.covariates.people import Covariate, People
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.bands import missing_code_cautions
from darkfigure.mse.reading.notes import Notes
from darkfigure.mse.reading.options import BY_OPTION, Options, checked_options, split_names
from darkfigure.mse.reading.records import Rows
from darkfigure.mse.reading.splitting import level_order
from darkfigure.mse.reading.tables import read_rows
from darkfigure.mse.strata import BLANK

__all__ = ["read_people"]

_FEW_VALUES = 20


def read_people(
    source: Any,
    covariates: str | Sequence[str],
    *,
    by: str | Sequence[str] | None = None,
    **options: Any,
) -> Any:
    """Read `People`, or with ``imputations`` the `Imputations` of them.

    Parameters
    ----------
    covariates
        The columns to keep. One of numbers is numeric, and so is one of dates, in years. One of
        words, or one with ``bands``, is categorical.
    by
        The columns whose subgroups get a total of their own.

    The other options are those of `read_strata`.

    Examples
    --------
    >>> rows = {"A": [1, 0, 1, 1], "B": [0, 1, 1, 0], "age": [31, 8, None, 54]}
    >>> read_people(rows, "age").covariates["age"].values.tolist()
    [31.0, 8.0, nan, 54.0]
    """
    names, groups = split_names(covariates, "--covariates"), split_names(by or (), "--by")
    given = checked_options(**options)
    if given.not_covered:
        raise InputError("--not-covered needs an estimate in each stratum. Use --by alone.")
    first = (given.imputations,) if given.imputations else ()
    banded = [name for name in names if fold(name) in map(fold, given.bands)]
    split = {fold(name): name for name in (*first, *groups, *banded)}
    roles = dict.fromkeys(names, "covariate") | dict(given.roles)
    given, notes = replace(given, by=tuple(split.values()), roles=roles), Notes()
    rows = read_rows(source, given, notes)
    if len(rows.lists) == 1:
        raise InputError("A register takes no covariates. Use --by, with --method chao.")
    if rows.unreached.keys() & set(rows.lists):
        raise InputError(
            f"{rows.sheet.where}: {listed(rows.unreached)} is missing in whole strata, which needs "
            "an estimate in each stratum. Use --by alone, or --omit that list."
        )
    in_strata = {key: (rows.by[at], _categories(rows, at)) for at, key in enumerate(split)}
    columns = dict(
        in_strata[fold(name)] if name in banded else _column(rows, name, given) for name in names
    )
    for name, column in columns.items():
        _refuse_useless(rows, name, column)
        if column.labels is None:
            notes += missing_code_cautions(name, column.values)
    subgroups = dict(in_strata[fold(name)] for name in groups)
    kept = _own_notes(notes, rows, [*columns, *subgroups])
    if not first:
        return _people(rows, slice(None), columns, subgroups, kept)
    name, (which, labels) = in_strata[fold(first[0])]
    if (which < 0).any():
        raise InputError(
            f"{rows.sheet.place(int(which.argmin()), name)}: the row belongs to no imputation. "
            "Fill in the cell, or leave the row out."
        )
    versions = {
        label: _people(rows, which == place, columns, subgroups, [])
        for place, label in enumerate(labels or ())
    }
    return Imputations(versions, column=name, notes=kept)


def _people(
    rows: Rows,
    chosen: Any,
    columns: dict[str, Covariate],
    subgroups: dict[str, Covariate],
    notes: Sequence[Notice],
) -> People:
    codes = rows.codes[chosen].astype(np.int64)
    patterns = np.column_stack([(codes >> k & 1).astype(np.int8) for k in range(len(rows.lists))])
    covariates, by = (
        {name: each.take(chosen) for name, each in own.items()} for own in (columns, subgroups)
    )
    bounds = [bound[chosen] for bound in rows.bounds or ()]
    return People(rows.lists, patterns, covariates, *bounds, by=by, notes=notes)


def _categories(rows: Rows, place: int) -> Covariate:
    """Return one of the columns that define the rows' strata."""
    values = {number: level[place] for number, level in rows.levels.items() if number >= 0}
    known = {value for value in values.values() if value != BLANK and not is_missing(value)}
    labels = sorted(known, key=lambda value: level_order((value,)))
    places = {label: code for code, label in enumerate(labels)}
    codes = np.full(max(values) + 1, -1, np.int32)
    codes[list(values)] = [places.get(value, -1) for value in values.values()]
    return Covariate(codes[rows.strata], tuple(labels))


def _column(rows: Rows, wanted: str, options: Options) -> tuple[str, Covariate]:
    columns = Columns(rows.sheet, options.decimal, options.date_order)
    name = columns.find(wanted, "--covariates")
    if rows.roles.get(name) in ("list", "pattern", "count", "person"):
        raise InputError(
            f"--covariates names {quoted(name)}, which has another role. Choose another."
        )
    column = rows.sheet.columns[name]
    if columns.holds_dates(name):
        return name, Covariate(1970 + columns.times([name]).values[name] / DAYS_PER_YEAR)
    # The sample decides, so that one mistyped number is refused and does not make categories.
    sample = columns.take(np.linspace(0, len(column) - 1, min(len(column), 50)).astype(int))
    numbers = sum(sample.take(slice(at, at + 1)).is_numeric(name) for at in range(len(sample)))
    is_numeric = numbers > 0.8 * np.count_nonzero(~sample.missing(name)) or columns.is_numeric(name)
    if is_numeric and not column.labels:
        remedy = "Correct it, or group the column with --bands."
        return name, Covariate(columns.numbers(name, blanks=True, remedy=remedy))
    codes, labels = columns.levels(name)
    return name, Covariate(codes, tuple(column.labels.get(label) or label for label in labels))


def _refuse_useless(rows: Rows, name: str, column: Covariate) -> None:
    known = column.values[~column.gaps]
    distinct = np.unique(known)
    if column.labels is None:
        # A measurement that never repeats has fractions or gaps, and a numbering has neither.
        is_numbering = not (distinct % 1).any() and len(distinct) == len(known) > 0
        is_id = is_numbering and (
            np.ptp(distinct) < 2 * len(known) or vocabulary.is_identifier(name)
        )
    else:
        is_id = 2 * len(distinct) > len(known)
    if not len(distinct):
        fault = "is blank for everybody"
    elif len(distinct) == 1:
        fault = "has only one value"
    elif is_id and len(distinct) > _FEW_VALUES:
        fault = f"has {len(distinct):,} values for {len(known):,} rows, as an ID has"
    else:
        return
    raise InputError(
        f"{rows.sheet.where}: the covariate {quoted(name)} {fault}, so it cannot explain who is on "
        "a list. Leave it out of --covariates."
    )


def _own_notes(notes: Notes, rows: Rows, kept: Sequence[str]) -> list[Notice]:
    """Return the notes as they hold of people, whose gaps and covariates form no strata."""
    own = [note for note in notes if note.code not in ("blank_stratum", "summed_over")]
    idle = ("covariate", "date", "record")
    if others := [name for name, role in rows.roles.items() if role in idle and name not in kept]:
        message = f"Summed over, being neither lists nor in {BY_OPTION}: {listed(others, 30)}."
        own.append(Notice("summed_over", message))
    return own

"""What a column's content says that it holds, and the role that it has in a reading."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from darkfigure.arrays import Array
from darkfigure.files.cells import is_error, is_mark, is_numberlike, truth
from darkfigure.files.column import Column
from darkfigure.files.dates import is_date, is_digits_date
from darkfigure.files.sheet import Sheet
from darkfigure.mse.reading import vocabulary
from darkfigure.mse.reading.count_cells import is_countlike
from darkfigure.mse.reading.options import Options
from darkfigure.mse.reading.records import Records

__all__ = [
    "free_columns",
    "has_many_values",
    "holds_dates",
    "holds_measures",
    "holds_numbers",
    "is_flags",
    "is_record_number",
    "is_serial",
    "is_wordy",
    "likely_roles",
    "roles_of",
    "shows_no_value",
    "whole_numbers",
]

_FRACTION = re.compile(r"[-+]?\d*[.,]\d*[1-9]\d*(?: ?%)?|.*\d ?%")
_WHOLE = re.compile(r"([0-9]{1,18})(?:\.0+)?")
_LOOKED_AT = 100


def free_columns(sheet: Sheet, options: Options, *taken: str) -> list[str]:
    """Return the columns that could still be lists or counts."""
    idle = (name for name, role in options.roles.items() if role in ("record", "empty"))
    given = {sheet.lookup(name) for name in (*options.covariates, *options.id, *idle)}
    skipped = {*given, *taken, *sheet.gathered[1:]}
    return [name for name in sheet.columns if name not in skipped]


def shows_no_value(text: str) -> bool:
    """Whether a cell is blank, a mark or an error."""
    return is_mark(text) or is_error(text)


def is_flags(column: Column) -> bool:
    """Whether every cell that is filled says yes or no."""
    return not column.bulky and all(truth(text) is not None for text in column.texts if text)


def holds_numbers(column: Column) -> bool:
    """Whether most of what the column shows is numbers or ranges."""
    sample = column.sample[:: 1 + len(column.sample) // _LOOKED_AT]
    return _share(sample, lambda text: is_numberlike(text) or is_countlike(text)) > 0.5


def holds_dates(column: Column) -> bool:
    """Whether most of what the column shows is calendar dates."""
    sample = column.sample[:_LOOKED_AT]
    return _share(sample, is_date) > 0.5 or _share(sample, is_digits_date) > 0.9


def holds_measures(column: Column) -> bool:
    """Whether the column has fractions or percentages, which neither count nor identify."""
    sample = column.sample[:_LOOKED_AT]
    return (
        _share(sample, lambda text: bool(_FRACTION.fullmatch(text)) and not is_countlike(text))
        > 0.3
    )


def has_many_values(column: Column) -> bool:
    """Whether the column could hold IDs, each on a few rows at most."""
    return column.bulky or 8 * len(column.texts) > int(column.filled.sum()) > 0


def is_wordy(column: Column) -> bool:
    """Whether the column holds words, as names are, and no codes."""
    return 2 * sum(any(map(str.isdigit, text)) for text in column.sample) < len(column.sample)


def is_serial(column: Column) -> bool:
    """Whether the column numbers the rows."""
    if len(column) < 3:
        return False
    start = [column.text(row) for row in range(min(len(column), 50))]
    if not all(text.isdecimal() and len(text) < 19 for text in start):
        return False
    steps = np.diff([int(text) for text in start])
    return bool((steps == 1).all() and (len(start) > 7 or int(start[0]) <= 1))


def is_record_number(column: Column) -> bool:
    """Whether the column is nearly distinct, and is of codes or of a numbering, not of amounts."""
    sample = column.sample
    if len(set(sample)) <= 0.9 * len(sample) or holds_measures(column) or holds_dates(column):
        return False
    if not holds_numbers(column) or is_serial(column):
        return True
    numbers = [int(text) for text in sample if text.isdecimal() and len(text) < 19]
    is_dense = len(numbers) > 7 and max(numbers) - min(numbers) < 1.2 * len(column)
    return is_dense or (len(sample[0]) > 4 and len(set(map(len, sample))) <= 2)


def whole_numbers(column: Column) -> Array:
    """Return the number in each row, or -1 where there is no plain whole number."""
    numbers = [int(found[1]) if (found := _WHOLE.fullmatch(t)) else -1 for t in column.texts]
    return np.array(numbers, dtype=np.int64)[column.codes]


def _share(sample: Sequence[str], test: Callable[[str], bool]) -> float:
    shown = [text for text in sample if not shows_no_value(text)]
    return sum(map(test, shown)) / len(shown) if shown else 0.0


def roles_of(records: Records, options: Options) -> dict[str, str]:
    """Return the role of each column of the source in this reading."""
    sheet = records.sheet
    known = dict.fromkeys(options.by, "covariate") | dict(options.roles)
    known |= dict.fromkeys(records.person, "person")
    bounds = ("lower", "upper") if records.count[1:] else ("count",)
    known |= zip(records.count, bounds, strict=False)
    is_wide = records.layout in ("people", "counts", "hub")
    is_crossed = not set(sheet.gathered).isdisjoint(records.used)
    known |= dict.fromkeys(records.used, "list" if is_wide and not is_crossed else "pattern")
    if options.imputations:
        known[options.imputations] = "replicate"
    roles = {name: known.get(name) or _idle_role(sheet, name) for name in sheet.columns}
    if sheet.parts is not None and records.layout == "ids":
        del roles[records.used[0]]
    if sheet.gathered:
        value, key = sheet.gathered
        role = "list" if records.layout == "ids" else "count"
        roles = {name: roles[name] for name in roles if name not in (value, key)}
        roles |= dict.fromkeys(sheet.columns[key].texts, role)
    if not records.person and not records.count and records.layout != "rounds":
        _promote_id(sheet, roles, options)
    return roles


def likely_roles(sheet: Sheet, options: Options) -> dict[str, str]:
    """Return what each column seems to hold, taken alone, in a sheet that was not understood."""
    roles = {}
    for name, column in sheet.columns.items():
        if is_flags(column) and column.filled.any():
            roles[name] = "list"
        elif vocabulary.is_count(name) and holds_numbers(column):
            roles[name] = "count"
        else:
            roles[name] = _idle_role(sheet, name)
    return roles | {name: role for name, role in options.roles.items() if name in roles}


def _idle_role(sheet: Sheet, name: str) -> str:
    """The role of a column that gives neither patterns nor counts."""
    column = sheet.columns[name]
    if not column.filled.any():
        return "empty"
    if holds_dates(column):
        return "date"
    is_named = vocabulary.is_identifier(name) and has_many_values(column)
    return "record" if is_named or (len(sheet) > 7 and is_record_number(column)) else "covariate"


def _promote_id(sheet: Sheet, roles: dict[str, str], options: Options) -> None:
    """Where each row is a person, a column that tells all rows apart identifies them."""
    found = [name for name, role in roles.items() if role == "record" and name not in options.roles]
    for name in sorted(found, key=lambda name: not vocabulary.is_person_id(name))[:1]:
        column = sheet.columns[name]
        if (
            column.filled.all()
            and not any(map(is_mark, column.sample))
            and not column.has_repeats()
        ):
            roles[name] = "person"

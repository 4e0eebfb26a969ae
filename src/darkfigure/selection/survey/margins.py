"""Read the population's margins: a row for each level of each variable, with its share."""

import calendar
import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple

from darkfigure.errors import InputError
from darkfigure.files.cells import DASHES, fold, listed, natural_order, parse_number, quoted, truth
from darkfigure.files.loading import read_sheets
from darkfigure.files.sheet import Sheet
from darkfigure.selection.survey.design import Variable
from darkfigure.selection.words import is_missing

__all__ = ["column_called", "match_level", "read_margins", "sheet_with", "spelling"]


_NUMBER = re.compile(r"(?<![\d.,])0*(\d+)(?:[.,]0{1,2}|\.0{4,})?(?![\d.,])")
_RANGE = re.compile(rf"(?<=\d) ?(?:[{DASHES}]+|to) ?(?=\d)")
_SIGN = re.compile(r" ?([^\w ]) ?")
_MONTHS = {name.lower(): str(number) for number, name in enumerate(calendar.month_abbr) if number}
_DATE = re.compile(r"(\w{1,4})[-./ ]+(\w{1,3})(?:[-./ ]+(\d{1,4}))?\.?(?:[ t]00:00(?::00)?)?")

_COLUMNS = ("variable", "level", "share")
_MAX_ROUNDING = 0.0051
_MAX_LEVELS = 500


def spelling(text: str) -> str:
    """Return the one form of a name, whatever its case, spaces, dashes and idle zeros.

    Examples
    --------
    >>> spelling("00 to 09"), spelling("1.0"), spelling("80 +"), spelling("Birth_country")
    ('0-9', '1', '80+', 'birth country')
    """
    text = " ".join(fold(text).replace("_", " ").split())
    text = _RANGE.sub("-", text).replace("\N{GREATER-THAN OR EQUAL TO}", ">=")
    text = _SIGN.sub(r"\1", re.sub(f"[{DASHES}]", "-", text))
    return re.sub(r"(?<=\d),(?=\d{1,2}\b)", ".", _NUMBER.sub(r"\1", text))


def match_level(text: str, levels: Sequence[str]) -> int | None:
    """Return the index of the one level that a cell of the sample means, or None.

    If no level has its spelling, a number, a yes or a no may be written another way, or a
    spreadsheet may have turned a range such as ``3-4`` into a date in either file.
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
        if spellings[index] in readings
        or own in _ranges_behind(level)
        or (number is not None and number == parse_number(spellings[index], "."))
    ]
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


class Margins(NamedTuple):
    """The variables and their levels in a fixed order, and notes on how the file was read."""

    variables: tuple[Variable, ...]
    notes: tuple[tuple[str, str], ...] = ()


def column_called(sheet: Sheet, name: str) -> str | None:
    """Return the column that has this name in any spelling."""
    alike = [each for each in sheet.columns if spelling(each) == spelling(name)]
    return sheet.lookup(name) or (alike[0] if len(alike) == 1 else None)


def sheet_with(sheets: Sequence[Sheet], column: str, remedy: str) -> Sheet:
    """Return the only table, or among several the only one that has the column."""
    filled = [each for each in sheets if len(each)]
    fitting = [each for each in filled if column_called(each, column)] or filled
    if len(fitting) > 1:
        raise InputError(f"There are several tables: {listed(x.title for x in fitting)}. {remedy}")
    return fitting[0]


def read_margins(source: Any, *, encoding: str | None = None) -> Margins:
    """Read a file or data frame. The order of its rows changes nothing."""
    sheets = read_sheets(source, encoding=encoding)
    sheet = sheet_with(sheets, "share", "Keep one table of margins in the workbook.")
    if sheet.where == "The data":
        # Both tables may be data frames, and an error must say which one it means.
        sheet = replace(sheet, where="The table of margins")
    names = {role: column_called(sheet, role) or "" for role in (*_COLUMNS, "reference")}
    if absent := [role for role in _COLUMNS if not names[role]]:
        if any(set(_COLUMNS) <= set(map(spelling, row)) for row in sheet.above):
            raise InputError(
                f"{sheet.where} has a faulty row between its header and row "
                f"{sheet.row_numbers[0]}. Give each a variable, a level and a number from 0 to 1."
            )
        raise InputError(
            f"{sheet.where} has no column {quoted(absent[0])}. Margins need the columns variable, "
            f"level and share, but it has {listed(sheet.columns)}."
        )
    if len(sheet) > _MAX_LEVELS:
        raise InputError(
            f"{sheet.where} has {len(sheet):,} levels, and at most {_MAX_LEVELS} can be used. "
            "Merge levels, or leave variables out."
        )
    rows: dict[str, list[int]] = {}
    current = ""
    for row in range(len(sheet)):
        # A spreadsheet often names a variable only beside its first level.
        current = spelling(sheet.columns[names["variable"]].text(row)) or current
        if not current:
            raise InputError(f"{sheet.place(row, names['variable'])} is blank. Name the variable.")
        rows.setdefault(current, []).append(row)
    variables = (_variable(sheet, names, rows[key]) for key in sorted(rows, key=natural_order))
    return Margins(tuple(variables), sheet.notes)


def _variable(sheet: Sheet, names: dict[str, str], rows: list[int]) -> Variable:
    name, labels = sheet.columns[names["variable"]].text(rows[0]), sheet.columns[names["level"]]
    by_level: dict[str, int] = {}
    for row in rows:
        level, place = spelling(labels.text(row)), sheet.place(row, names["level"])
        if not level:
            raise InputError(f"{place} is blank. Name the level of {quoted(name)}.")
        if by_level.setdefault(level, row) != row:
            raise InputError(
                f"{place}: {quoted(name)} has the level {quoted(labels.text(row))} a second time. "
                "Give each level one row."
            )
    shares = {row: _share(sheet, row, names["share"]) for row in rows}
    total = float(sum(shares.values()))
    decimals = max(-int(share.normalize().as_tuple().exponent) for share in shares.values())
    rounding = min(len(rows) * 10.0**-decimals / 2 - 1e-9, _MAX_ROUNDING)
    if abs(total - 1) > max(rounding, 1e-6):
        remedy = "Add any level that is left out. If they are rounded, divide them by their sum."
        raise InputError(
            f"{sheet.place(rows[0])}: the shares of {quoted(name)} sum to {total:.7g}, not 1. "
            + ("Divide percentages or counts by their total." if total > 50 else remedy)
        )
    kept = [by_level[key] for key in sorted(by_level, key=natural_order) if shares[by_level[key]]]
    marked = [row for row in rows if _is_reference(sheet, row, names["reference"])]
    if marked[1:] or not set(marked) <= set(kept):
        raise InputError(
            f"{sheet.place(marked[-1], names['reference'])}: mark only one level of {quoted(name)} "
            "as the reference, and one whose share is above 0."
        )
    reference = marked[0] if marked else max(kept, key=shares.__getitem__)
    return Variable(
        name,
        tuple(labels.text(row) for row in kept),
        tuple(float(f"{float(shares[row]) / total:.9g}") for row in kept),
        kept.index(reference),
    )


def _share(sheet: Sheet, row: int, name: str) -> Decimal:
    text = sheet.columns[name].text(row)
    readings = {parse_number(text.removesuffix("%").strip(), mark) for mark in ".,"}
    # Of the two readings of 1,000, a share can only be the smaller.
    number = min((each for each in readings if each is not None), default=-1.0)
    if not 0 <= number < 1e15:
        raise InputError(
            f"{sheet.place(row, name)}: {quoted(text)} is not a share. Give a number from 0 to 1."
        )
    return Decimal(repr(number)) / (100 if text.endswith("%") else 1)


def _is_reference(sheet: Sheet, row: int, name: str) -> bool:
    text = sheet.columns[name].text(row) if name else ""
    if truth(text) is None and not is_missing(text):
        raise InputError(
            f"{sheet.place(row, name)} holds {quoted(text)}. Write 1 for the reference level of "
            "each variable, and 0 or nothing for the others."
        )
    return bool(truth(text))

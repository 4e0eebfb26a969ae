"""Read the population's margins: a row for each level of each variable, with its share."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple

from darkfigure.errors import InputError
from darkfigure.files.cells import listed, natural_order, quoted, truth
from darkfigure.files.loading import read_sheets
from darkfigure.files.numbers import parse_number
from darkfigure.files.sheet import Sheet
from darkfigure.selection.survey.design import Variable
from darkfigure.selection.survey.levels import spelling
from darkfigure.selection.words import is_missing

__all__ = ["Margins", "column_called", "read_margins", "sheet_with"]

_COLUMNS = ("variable", "level", "share")
_MAX_ROUNDING = 0.0051
_MAX_LEVELS = 500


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

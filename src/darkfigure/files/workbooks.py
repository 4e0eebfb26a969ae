"""Read Excel and OpenDocument workbooks as their users see them.

The loader gives bare values. What it leaves out comes from `workbook_parts`.
"""

import io
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import Any

from darkfigure.errors import DarkfigureError, InputError, import_extra
from darkfigure.files import limits
from darkfigure.files.cells import (
    UNSAVED_FORMULA,
    fold,
    is_numberlike,
    listed,
    quoted,
    to_text,
    truth,
)
from darkfigure.files.grid import sheet_from_rows
from darkfigure.files.sheet import Sheet
from darkfigure.files.workbook_parts import Extras, check_workbook_size, read_extras

__all__ = ["chosen_sheets", "is_workbook", "read_workbook", "refusing_damage"]


_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    """Whether the content starts as a workbook does, whatever the file is called."""
    return content.startswith((_ZIP, _OLD_EXCEL))


@contextmanager
def refusing_damage(where: str, kind: str) -> Iterator[None]:
    """Turn whatever a format's library raises for a damaged file into our own error."""
    try:
        yield
    except (DarkfigureError, KeyboardInterrupt, SystemExit):
        raise
    # A panic in a library written in Rust is not an Exception.
    except BaseException as error:
        raise InputError(
            f"{where} cannot be read as {kind}: it is damaged, of another format, or protected "
            f"by a password ({quoted(str(error))}). Save it again, with no password or as CSV."
        ) from error


def read_workbook(content: bytes, *, where: str, wanted: Sequence[str] = ()) -> list[Sheet]:
    """Read the `wanted` sheets, by name or number from 1, or else all that are visible."""
    calamine = import_extra("python_calamine", extra=None, purpose="Reading a workbook")
    archive = None
    with refusing_damage(where, "a workbook"):
        if content.startswith(_ZIP):
            archive = zipfile.ZipFile(io.BytesIO(content))
            _refuse_other_archive(archive, where)
            check_workbook_size(archive, where)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = list(book.sheet_names)
        visible = [
            each.name
            for each in book.sheets_metadata
            if each.visible == calamine.SheetVisibleEnum.Visible
            and each.typ == calamine.SheetTypeEnum.WorkSheet
        ]
    limits.check_limit(where, len(names), limits.MAX_SHEETS, "sheets")
    chosen = chosen_sheets(wanted, names, where) or visible
    with refusing_damage(where, "a workbook"):
        extras = read_extras(archive, names, chosen) if archive else {}
    sheets = []
    for name in chosen:
        own = extras.get(name, Extras())
        with refusing_damage(where, "a workbook"):
            rows = _rows(book.get_sheet_by_name(name), own)
        sheets.append(_sheet(rows, own, f"{where}, sheet {quoted(name)}", name.strip()))
    hidden = [name for name in names if name not in visible]
    if hidden and not wanted:
        message = f"{where} has hidden sheets or charts, which were not read: {listed(hidden)}."
        sheets = [sheet.noting("sheets_left_out", message) for sheet in sheets]
    return sheets


def chosen_sheets(wanted: Sequence[str], names: list[str], where: str) -> list[str]:
    """Return the sheets that are wanted, by name in any case or by number from 1."""
    index = {str(number): name for number, name in enumerate(names, start=1)}
    index |= {fold(name): name for name in names}
    if len(wanted) == 1 and fold(wanted[0]) not in index:
        wanted = wanted[0].split(",")
    for name in wanted:
        if fold(name) not in index:
            raise InputError(
                f"{where} has no sheet {quoted(name)}. With --sheet, choose among "
                f"{listed(names, 20)}."
            )
    return list(dict.fromkeys(index[fold(name)] for name in wanted))


def _refuse_other_archive(archive: zipfile.ZipFile, where: str) -> None:
    names = archive.namelist()
    if not any(name.lower().startswith(("xl/", "content.xml", "[content_")) for name in names):
        raise InputError(
            f"{where} is a zip archive of {listed(names, 3)}, not a workbook. Unzip it, and name "
            "the file that holds the table."
        )


def _rows(cells: Any, extras: Extras) -> list[list[Any]]:
    rows = [] if cells.start is None else cells.to_python(skip_empty_area=False)
    for (row, column), text in (extras.errors or {}).items():
        rows.extend([] for _ in range(row + 1 - len(rows)))
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = text
    _fill_merged(rows, getattr(cells, "merged_cell_ranges", None) or extras.merges)
    return rows


def _sheet(rows: list[list[Any]], extras: Extras, where: str, title: str) -> Sheet:
    errors = extras.errors
    first = next((index for index, row in enumerate(rows) if set(row) - {""}), 0)
    sheet = sheet_from_rows(rows[first:], where=where, title=title, first_number=first + 1)
    if unsaved := [row for (row, _), text in (errors or {}).items() if text == UNSAVED_FORMULA]:
        sheet = sheet.noting(
            "formulas_unsaved",
            f"{where} has formulas with no saved value, first in row {min(unsaved) + 1}. If the "
            "table needs them, open the workbook in a spreadsheet program and save it again.",
        )
    return _noting_hidden(replace(sheet, hides_errors=errors is None), extras)


def _noting_hidden(sheet: Sheet, extras: Extras) -> Sheet:
    """Say where the table holds what its author, looking at the sheet, does not see."""
    read = set((sheet.row_numbers - 1).tolist()) if extras.hidden_rows or extras.masked else set()
    if hidden := [row for row in extras.hidden_rows if row in read]:
        sheet = sheet.noting(
            "hidden_rows",
            f"{sheet.where} has rows that are hidden or filtered out, first row {hidden[0] + 1}. "
            "They were read like the others. Delete them if they do not belong to the table.",
        )
    masked = [place for place in extras.masked if place[0] in read]
    if masked or extras.masks_by_rule:
        first = f", first in row {masked[0][0] + 1}, column {masked[0][1] + 1}" if masked else ""
        sheet = sheet.noting(
            "hidden_by_format",
            f"{sheet.where} has a format that shows a number as other text, such as <5{first}. "
            "The stored number was read, and results may disclose it. To keep it suppressed, "
            "type the text in its place.",
        )
    return sheet


def _fill_merged(rows: list[list[Any]], ranges: Iterable[Any]) -> None:
    """Give a label or flag that is merged down several rows to each. A count must not repeat."""

    @cache
    def holds_flags(column: int) -> bool:
        texts = [to_text(row[column]) for row in rows if column < len(row)]
        numbers = list(filter(is_numberlike, texts))
        others = sum(truth(text) is None for text in numbers)
        # The header and the total of a column of flags may be other numbers.
        return others <= 2 and 2 * others < len(numbers)

    for (top, left), (bottom, right) in ranges:
        if left == right and top < len(rows) and left < len(rows[top]):
            value = rows[top][left]
            is_label = isinstance(value, str | bool) and any(map(str.isalpha, str(value)))
            if is_label or (truth(to_text(value)) is not None and holds_flags(left)):
                for row in rows[top + 1 : bottom + 1]:
                    row[left : left + 1] = [""] * (left - len(row)) + [value]

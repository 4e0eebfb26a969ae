"""Read Excel and OpenDocument workbooks."""

import io
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from darkfigure.errors import DarkfigureError, InputError, import_extra
from darkfigure.files import limits
from darkfigure.files.cells import fold, listed, quoted
from darkfigure.files.grid import sheet_from_rows
from darkfigure.files.sheet import Sheet
from darkfigure.files.workbook_size import check_workbook_size

__all__ = ["is_workbook", "read_workbook", "refusing_damage"]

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
    with refusing_damage(where, "a workbook"):
        if content.startswith(_ZIP):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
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
    chosen = _chosen(wanted, names, where) or visible
    sheets = []
    for name in chosen:
        with refusing_damage(where, "a workbook"):
            rows = _rows(book.get_sheet_by_name(name))
        first = next((index for index, row in enumerate(rows) if set(row) - {""}), 0)
        place = f"{where}, sheet {quoted(name)}"
        sheets.append(
            sheet_from_rows(rows[first:], where=place, title=name.strip(), first_number=first + 1)
        )
    hidden = [name for name in names if name not in visible]
    if hidden and not wanted:
        message = f"{where} has hidden sheets or charts, which were not read: {listed(hidden)}."
        sheets = [sheet.noting("sheets_left_out", message) for sheet in sheets]
    return sheets


def _chosen(wanted: Sequence[str], names: list[str], where: str) -> list[str]:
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


def _rows(sheet: Any) -> list[list[Any]]:
    if sheet.start is None:
        return []
    rows = sheet.to_python(skip_empty_area=False)
    # A label merged down several rows belongs to each. A merged number must not count twice.
    for (top, left), (bottom, right) in getattr(sheet, "merged_cell_ranges", None) or ():
        if left == right and top < len(rows) and left < len(rows[top]):
            label = rows[top][left]
            if isinstance(label, str) and any(map(str.isalpha, label)):
                for row in rows[top + 1 : bottom + 1]:
                    row[left] = label
    return rows

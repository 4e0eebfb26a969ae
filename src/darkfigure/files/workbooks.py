"""Read Excel and OpenDocument workbooks, after measuring them, with their error cells.

The loader allocates the whole rectangle that a sheet's cells span, so a file of a few kilobytes
with one far cell could take all memory.

These are errors such as ``#DIV/0!``, and formulas that were saved without their value.
"""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import Any
from xml.etree import ElementTree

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

__all__ = ["is_workbook", "read_workbook", "refusing_damage"]


_BLOCK = 2**20
# A cell that closes itself has a style but no value, and takes no room.
_EXCEL_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]{1,7})(\d{1,12})[^<>]*(?<!/)>""")
_OPEN_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^<>]*|/)?>")
_REPEATS = re.compile(rb"""number-(?:rows|columns)-repeated=["'](\d{1,18})""")

_BOOK = "xl/workbook.xml"
_LINKS = "xl/_rels/workbook.xml.rels"
_SUSPECT = re.compile(rb"""t=["']e["']|[<:]f[\s/>]""")
_CELL = re.compile(
    rb"<(?:\w+:)?c(?P<attributes>\s[^<>]*)?(?<!/)>\s*"
    rb"(?P<formula><(?:\w+:)?f\b[^<>]*(?:/>|>[^<]*</[^<>]*>))?\s*"
    rb"(?:<(?:\w+:)?(?:v|is)\b[^<>]*>(?P<value>[^<]*))?"
)
_TYPE = re.compile(rb"""\st=["'](\w+)""")
_ADDRESS = re.compile(rb"""\sr=["']([A-Za-z]{1,7})([1-9]\d{0,11})""")

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"

_Errors = dict[tuple[int, int], str]


def check_workbook_size(archive: zipfile.ZipFile, where: str) -> None:
    """Refuse a workbook that unpacks to too many bytes, or spans too many cells."""
    members = archive.infolist()
    unpacked = sum(member.file_size for member in members)
    limits.check_limit(where, unpacked, limits.MAX_WORKBOOK_BYTES, "bytes when unpacked")
    cells = 0
    for member in members:
        # Every part is read to its end, which proves the size that the archive declares.
        blocks = _blocks(archive, member)
        spans = _open_spans(blocks) if member.filename == "content.xml" else _excel_spans(blocks)
        span = 0
        for span in spans:
            unit = "cells between its first and its last filled cell"
            limits.check_limit(where, cells + span, limits.MAX_WORKBOOK_CELLS, unit)
        cells += span


def _blocks(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    """Yield the part in pieces that do not end inside a tag."""
    rest = b""
    with archive.open(member) as stream:
        while block := stream.read(_BLOCK):
            whole, bracket, rest = (rest + block).rpartition(b">")
            rest = rest[-_BLOCK:]
            yield whole + bracket


def _excel_spans(blocks: Iterator[bytes]) -> Iterator[int]:
    height = width = 0
    for block in blocks:
        if cells := _EXCEL_CELL.findall(block):
            letters, rows = map(set, zip(*cells, strict=True))
            height = max(height, *map(int, rows))
            width = max(width, *map(column_number, letters))
            yield height * width


def column_number(letters: bytes) -> int:
    """Return the number from 1 of the column with these letters."""
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1]))


def _open_spans(blocks: Iterator[bytes]) -> Iterator[int]:
    earlier = height = width = row = column = 0
    for block in blocks:
        for tag, attributes in _OPEN_TAG.findall(block):
            repeated = _REPEATS.search(attributes)
            repeats = int(repeated[1]) if repeated else 1
            if tag == b"table":
                earlier, height, width, row = earlier + height * width, 0, 0, 0
            elif tag == b"table-row":
                row, column = row + repeats, 0
            else:
                column += repeats
                if b"value" in attributes:
                    height, width = row, max(width, column)
        yield earlier + height * width


def sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Return the part of the archive that holds each sheet. Formats other than xlsx have none."""
    members = set(archive.namelist())
    if not {_BOOK, _LINKS} <= members:
        return {}
    book, links = (ElementTree.fromstring(archive.read(part)) for part in (_BOOK, _LINKS))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    parts = {
        sheet.get("name", ""): "xl/" + targets.get(link, "").lstrip("/").removeprefix("xl/")
        for sheet in book.iterfind("{*}sheets/{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id")
    }
    return {name: part for name, part in parts.items() if part in members}


def error_cells(part: bytes) -> dict[tuple[int, int], str] | None:
    """Return the text of each such cell by row and column from 0, or None if one has no address."""
    found = {}
    for cell in _CELL.finditer(part) if _SUSPECT.search(part) else ():
        attributes, value = cell["attributes"] or b"", cell["value"]
        kind = typed[1] if (typed := _TYPE.search(attributes)) else b"n"
        # A formula may rightly give an empty text.
        saved = bool(value) or (value is not None and kind in (b"str", b"inlineStr"))
        if kind != b"e" and (saved or not cell["formula"]):
            continue
        address = _ADDRESS.search(attributes)
        if address is None:
            return None
        place = int(address[2]) - 1, column_number(address[1]) - 1
        found[place] = value.decode(errors="replace") if value else UNSAVED_FORMULA
    return found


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
    parts: dict[str, str] = {}
    with refusing_damage(where, "a workbook"):
        if content.startswith(_ZIP):
            archive = zipfile.ZipFile(io.BytesIO(content))
            _refuse_other_archive(archive, where)
            check_workbook_size(archive, where)
            parts = sheet_parts(archive)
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
            errors = error_cells(archive.read(parts[name])) if name in parts else None
            rows = _rows(book.get_sheet_by_name(name), errors or {})
        sheets.append(_sheet(rows, errors, f"{where}, sheet {quoted(name)}", name.strip()))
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


def _refuse_other_archive(archive: zipfile.ZipFile, where: str) -> None:
    names = archive.namelist()
    if not any(name.lower().startswith(("xl/", "content.xml", "[content_")) for name in names):
        raise InputError(
            f"{where} is a zip archive of {listed(names, 3)}, not a workbook. Unzip it, and name "
            "the file that holds the table."
        )


def _rows(cells: Any, errors: _Errors) -> list[list[Any]]:
    rows = [] if cells.start is None else cells.to_python(skip_empty_area=False)
    for (row, column), text in errors.items():
        rows.extend([] for _ in range(row + 1 - len(rows)))
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = text
    _fill_merged(rows, getattr(cells, "merged_cell_ranges", None) or ())
    return rows


def _sheet(rows: list[list[Any]], errors: _Errors | None, where: str, title: str) -> Sheet:
    first = next((index for index, row in enumerate(rows) if set(row) - {""}), 0)
    sheet = sheet_from_rows(rows[first:], where=where, title=title, first_number=first + 1)
    if unsaved := [row for (row, _), text in (errors or {}).items() if text == UNSAVED_FORMULA]:
        sheet = sheet.noting(
            "formulas_unsaved",
            f"{where} has formulas with no saved value, first in row {min(unsaved) + 1}. If the "
            "table needs them, open the workbook in a spreadsheet program and save it again.",
        )
    return replace(sheet, hides_errors=errors is None)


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

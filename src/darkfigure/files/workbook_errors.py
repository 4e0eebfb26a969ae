"""Find the cells of an Excel workbook that the loader gives as blanks, though they are not.

These are errors such as ``#DIV/0!``, and formulas that were saved without their value.
"""

import re
import zipfile
from xml.etree import ElementTree

from darkfigure.files.cells import UNSAVED_FORMULA
from darkfigure.files.workbook_size import column_number

__all__ = ["error_cells", "sheet_parts"]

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

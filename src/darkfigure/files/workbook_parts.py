"""What a zipped workbook holds besides its values: its size, errors, merges and hidden things.

The loader allocates the whole rectangle that a sheet's cells span, so a file of a few kilobytes
with one far cell could take all memory. It is therefore measured first.
"""

import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from operator import eq, ge, gt, le, lt, ne
from xml.etree import ElementTree

from darkfigure.files import limits
from darkfigure.files.cells import UNSAVED_FORMULA

__all__ = ["Extras", "check_workbook_size", "read_extras"]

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

_STYLES = "xl/styles.xml"
_STYLE = re.compile(rb"""\ss=["'](\d{1,9})""")
_HIDDEN_ROW = re.compile(
    rb"""<(?:\w+:)?row(?=[^<>]*\shidden=["'](?:1|true))[^<>]*?\sr=["'](\d{1,9})"""
)
_DIFFERENTIAL = re.compile(rb"""\sdxfId=["'](\d{1,9})""")
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) ?(-?\d+(?:\.\d+)?)\]")
_COMPARISONS = {"<=": le, ">=": ge, "<>": ne, "<": lt, ">": gt, "=": eq}
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')
_SHOWS_VALUE = re.compile(r"[0#?@ymdhs]|general", re.IGNORECASE)

_OPEN_SPAN = re.compile(rb"""number-rows-spanned=["'](\d{1,9})""")
_OPEN_WIDE = re.compile(rb"""number-columns-spanned=["'](?!1["'])""")
_OPEN_HIDDEN = re.compile(rb"""visibility=["'](?:collapse|filter)""")
_OPEN_NUMBER = re.compile(rb"""value-type=["']float["'][^<>]*?value=["'](?!0["'])""")
_OPEN_MASK = re.compile(rb"\s*<text:p>(?:&[lg]t;[^<]*|[^<\d#]*)</text:p>")

Place = tuple[int, int]


@dataclass
class Extras:
    """What the loader does not say of one sheet. Rows and columns are numbered from 0.

    Attributes
    ----------
    errors
        The text of each error such as ``#DIV/0!``, and of each formula that was saved without its
        value. None if the format does not let them be told from blanks.
    merges
        The first and last cell of each range that is merged down, where the loader misses them.
    hidden_rows, masked
        The rows that are hidden, and the cells whose format does not show their number.
    masks_by_rule
        Whether conditional formatting does that to some cells.
    """

    errors: dict[Place, str] | None = None
    merges: list[tuple[Place, Place]] = field(default_factory=list)
    hidden_rows: list[int] = field(default_factory=list)
    masked: list[Place] = field(default_factory=list)
    masks_by_rule: bool = False


def read_extras(
    archive: zipfile.ZipFile, names: Sequence[str], wanted: Sequence[str]
) -> dict[str, Extras]:
    """Return the extras of the `wanted` sheets, where `names` are all sheets in order."""
    if "content.xml" in archive.namelist():
        return dict(zip(names, _open_extras(archive.read("content.xml")), strict=False))
    parts = _sheet_parts(archive)
    formats = _number_formats(archive) if parts else ([], [])
    return {
        name: _excel_extras(archive.read(parts[name]), *formats) for name in wanted if name in parts
    }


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
            width = max(width, *map(_column_number, letters))
            yield height * width


def _column_number(letters: bytes) -> int:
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


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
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


def _error_cells(part: bytes) -> dict[Place, str] | None:
    """Return the text of each error or unsaved formula, or None if one has no address."""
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
        place = int(address[2]) - 1, _column_number(address[1]) - 1
        found[place] = value.decode(errors="replace") if value else UNSAVED_FORMULA
    return found


def _number_formats(archive: zipfile.ZipFile) -> tuple[list[str], list[str]]:
    """The custom number format of each style of cells, and of each conditional format."""
    if _STYLES not in archive.namelist():
        return [], []
    styles = ElementTree.fromstring(archive.read(_STYLES))
    custom = {
        each.get("numFmtId"): each.get("formatCode", "")
        for each in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    cells = [custom.get(each.get("numFmtId"), "") for each in styles.iterfind("{*}cellXfs/{*}xf")]
    rules = [each.find("{*}numFmt") for each in styles.iterfind("{*}dxfs/{*}dxf")]
    return cells, ["" if each is None else each.get("formatCode", "") for each in rules]


def _masks(code: str, value: float) -> bool:
    """Whether a number format shows a positive value as fixed text, or not at all."""
    sections = _LITERAL.sub("", code).split(";")
    for section in sections if code else ():
        condition = _CONDITION.search(section)
        if condition is None or _COMPARISONS[condition[1]](value, float(condition[2])):
            return not _SHOWS_VALUE.search(re.sub(r"\[[^\]]*\]", "", section))
    return False


def _excel_extras(part: bytes, formats: list[str], rules: list[str]) -> Extras:
    extras = Extras(_error_cells(part))
    extras.hidden_rows = [int(row) - 1 for row in _HIDDEN_ROW.findall(part)]
    used = [rules[int(rule)] for rule in _DIFFERENTIAL.findall(part) if int(rule) < len(rules)]
    extras.masks_by_rule = any(_masks(code, 1) for code in used)
    suspect = {
        str(style).encode(): code
        for style, code in enumerate(formats)
        if _CONDITION.search(code) or _masks(code, 1)
    }
    for cell in _CELL.finditer(part) if suspect else ():
        attributes, value = cell["attributes"] or b"", cell["value"] or b""
        style, kind, address = (each.search(attributes) for each in (_STYLE, _TYPE, _ADDRESS))
        is_count = value.isdigit() and value != b"0" and (kind is None or kind[1] == b"n")
        if is_count and style and address and _masks(suspect.get(style[1], ""), float(value)):
            extras.masked.append((int(address[2]) - 1, _column_number(address[1]) - 1))
    return extras


def _open_extras(content: bytes) -> list[Extras]:
    found: list[Extras] = []
    row = next_row = column = 0
    for tag in _OPEN_TAG.finditer(content):
        attributes = tag[2] or b""
        repeats = int(repeated[1]) if (repeated := _REPEATS.search(attributes)) else 1
        if tag[1] == b"table":
            found.append(Extras())
            next_row = 0
        elif tag[1] == b"table-row":
            row, next_row, column = next_row, next_row + repeats, 0
            if _OPEN_HIDDEN.search(attributes):
                found[-1].hidden_rows.append(row)
        else:
            if (span := _OPEN_SPAN.search(attributes)) and not _OPEN_WIDE.search(attributes):
                found[-1].merges.append(((row, column), (row + int(span[1]) - 1, column)))
            if _OPEN_NUMBER.search(attributes) and _OPEN_MASK.match(content, tag.end()):
                found[-1].masked.append((row, column))
            column += repeats
    return found

"""Measure a zipped workbook before it is loaded.

The loader allocates the whole rectangle that a sheet's cells span, so a file of a few kilobytes
with one far cell could take all memory.
"""

import re
import zipfile
from collections.abc import Iterator

from darkfigure.files import limits

__all__ = ["check_workbook_size", "column_number"]

_BLOCK = 2**20
# A cell that closes itself has a style but no value, and takes no room.
_EXCEL_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]{1,7})(\d{1,12})[^<>]*(?<!/)>""")
_OPEN_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^<>]*|/)?>")
_REPEATS = re.compile(rb"""number-(?:rows|columns)-repeated=["'](\d{1,18})""")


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

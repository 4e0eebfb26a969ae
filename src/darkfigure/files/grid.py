"""From rows of cells, whatever their source, to a trimmed `Sheet`."""

from collections.abc import Iterable, Sequence
from itertools import chain, islice, zip_longest
from typing import Any

import numpy as np

from darkfigure.files.cells import listed, to_text
from darkfigure.files.column import Column, joined
from darkfigure.files.heading import HEAD_ROWS, Heading, find_heading
from darkfigure.files.limits import check_shape
from darkfigure.files.sheet import Sheet, column_names
from darkfigure.files.trimming import trimmed

__all__ = ["assemble", "columns_of", "head_of", "sheet_from_rows"]

_BATCH_ROWS = 20_000


def sheet_from_rows(
    rows: Iterable[Sequence[Any]], *, where: str, title: str, first_number: int = 1
) -> Sheet:
    """Find the table in rows of any values. `first_number` is the number of the first row."""
    rows = iter(rows)
    head = head_of(rows, where)
    heading = find_heading(head)
    columns = columns_of(chain(head[heading.start :], rows), where)
    return trimmed(assemble(heading, columns, where=where, title=title, first_number=first_number))


def head_of(rows: Iterable[Sequence[Any]], where: str) -> list[list[str]]:
    """Take from `rows` enough of them, as text, to find the header."""
    head = []
    for row in islice(rows, HEAD_ROWS):
        check_shape(where, 1, len(row))
        head.append([to_text(value) for value in row])
    return head


def columns_of(rows: Iterable[Sequence[Any]], where: str) -> list[Column]:
    """Turn rows into columns, a batch at a time. Short rows end in blanks."""
    rows = iter(rows)
    batches: list[tuple[int, list[Column]]] = []
    height = width = 0
    while batch := list(islice(rows, _BATCH_ROWS)):
        height, width = height + len(batch), max(width, *map(len, batch))
        check_shape(where, height, width)
        batches.append((len(batch), list(map(_column, zip_longest(*batch, fillvalue="")))))
    return [
        joined([part[place] if place < len(part) else _blank(size) for size, part in batches])
        for place in range(width)
    ]


def assemble(
    heading: Heading, columns: list[Column], *, where: str, title: str, first_number: int = 1
) -> Sheet:
    """Put the header on the columns below it."""
    header = heading.header or []
    height = len(columns[0]) if columns else 0
    columns = columns + [_blank(height)] * (len(header) - len(columns))
    names, unnamed = column_names(header + [""] * (len(columns) - len(header)))
    first = first_number + heading.start
    sheet = Sheet(
        where,
        title,
        dict(zip(names, columns, strict=True)),
        np.arange(first, first + height, dtype=np.int32),
        has_header=heading.header is not None,
        unnamed=unnamed,
        above=heading.above,
    )
    if not heading.above:
        return sheet
    titles = listed((" ".join(row) for row in heading.above), 3)
    return sheet.noting("titles_left_out", f"{where} has lines above its table: {titles}.")


def _column(values: Sequence[Any]) -> Column:
    if not all(type(value) is str for value in values):
        return Column.of(values)
    index = {text: code for code, text in enumerate(dict.fromkeys(values))}
    codes = np.fromiter(map(index.__getitem__, values), np.int32, len(values))
    return Column(codes, [to_text(text) for text in index])


def _blank(height: int) -> Column:
    return Column(np.zeros(height, dtype=np.int8), [""])

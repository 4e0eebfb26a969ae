"""Read the rows of a large text file into columns, a block of lines at a time.

A block is split into cells with array operations, and not line by line.

`pandas.read_csv` is not used here. It either guesses types, so that ``007`` and ``1.000`` are no
longer what was written, or takes several times as long.
"""

import os
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.files.cells import to_text
from darkfigure.files.column import BulkColumn, Column, number_bytes
from darkfigure.files.limits import check_shape

__all__ = ["IrregularTextError", "read_in_bulk"]


_LINE_FEED, _RETURN, _QUOTE = b'\n\r"'
_PADDING = bytes(256)
_FIRST_BYTES = np.array([b"\xff" * count for count in range(9)], dtype="S8").view(np.uint64)

BLOCK_BYTES = 2**20
_MOST_THREADS = 8
_LONGEST_PACKED = 248
_NOTE_WIDTH = 32
_DAY = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}")

_Numbered = tuple[Array, Sequence[bytes | str]]


class IrregularTextError(Exception):
    """The text needs a full CSV parser: it has line ends in cells, stray quotes or the like."""


class Spans(NamedTuple):
    """Where the cells of one column lie in a block."""

    block: bytes
    starts: Array
    lengths: Array

    def letters(self, place: int) -> Array:
        """Return one byte of each cell, or 0 where the cell is too short."""
        text = np.frombuffer(self.block, dtype=np.uint8)
        return text[place:].take(self.starts) * (self.lengths > place)

    def packed(self, longest: int) -> Array:
        """Return the cells, none longer than `longest` or 255, as bytes of one width."""
        # This view holds the eight bytes that start at each position.
        eights = np.ndarray(len(self.block) - 7, np.uint64, self.block, strides=(1,))
        words = np.empty((len(self.starts), max(1, -(-longest // 8))), dtype=np.uint64)
        for place in range(words.shape[1]):
            kept = _FIRST_BYTES.take(self.lengths - 8 * place, mode="clip")
            words[:, place] = eights[8 * place :][self.starts] & kept
        return words.view(f"S{8 * words.shape[1]}").ravel()

    def cells(self) -> list[bytes]:
        """Return the cells one by one."""
        spans = zip(self.starts.tolist(), self.lengths.tolist(), strict=True)
        return [self.block[start : start + length] for start, length in spans]


def split_block(block: bytes, separator: str, width: int) -> Iterator[Spans]:
    """Yield the `width` columns of whole lines. Quotes round a cell are not part of it."""
    has_quotes, has_returns = _QUOTE in block, _RETURN in block
    if separator == " " and any(gap in block for gap in (b"  ", b"\t", b"\n ", b" \n", b" \r")):
        raise IrregularTextError
    padded = block + _PADDING
    text = np.frombuffer(padded, dtype=np.uint8)
    line_ends = text == _LINE_FEED
    breaks = line_ends | (text == ord(separator))
    if has_returns and ((text[:-1] == _RETURN) & ~line_ends[1:]).any():
        raise IrregularTextError
    if has_quotes:
        breaks &= ~_inside_quotes(text, breaks, line_ends)
    ends = np.flatnonzero(breaks)
    for place, (starts, stops) in enumerate(_columns(ends, line_ends, width)):
        lengths = stops - starts
        if has_returns and (place == width - 1 or len(ends) != len(stops) * width):
            lengths -= (text.take(stops - 1) == _RETURN) & (lengths > 0)
        if has_quotes:
            quoted = (text.take(starts) == _QUOTE) & (lengths > 0)
            starts, lengths = starts + quoted, lengths - 2 * quoted
        yield Spans(padded, starts, lengths)


def _inside_quotes(text: Array, breaks: Array, line_ends: Array) -> Array:
    quotes = text == _QUOTE
    inside = np.logical_xor.accumulate(quotes)
    edge = breaks | quotes | (text == _RETURN)
    opens_midway = quotes[1:] & inside[1:] & ~edge[:-1]
    closes_midway = quotes[:-1] & ~inside[:-1] & ~edge[1:]
    if (inside & line_ends).any() or opens_midway.any() or closes_midway.any():
        raise IrregularTextError
    return inside


def _columns(ends: Array, line_ends: Array, width: int) -> Iterator[tuple[Array, Array]]:
    """Yield where each column's cells start and stop. Those that a short row lacks are empty."""
    height = np.count_nonzero(line_ends)
    if len(ends) == height * width and line_ends.take(ends[width - 1 :: width]).all():
        starts = np.concatenate([[0], ends[width - 1 : -1 : width] + 1])
        for place in range(width):
            stops = ends[place::width]
            yield starts, stops
            starts = stops + 1
        return
    last = np.flatnonzero(line_ends.take(ends))
    first = np.concatenate([[0], last[:-1] + 1])
    if (last - first).max() >= width:
        raise IrregularTextError
    starts = np.concatenate([[0], ends[last[:-1]] + 1])
    for place in range(width):
        stops = ends.take(np.minimum(first + place, last))
        yield np.minimum(starts, stops), stops
        starts = stops + 1


def read_in_bulk(
    content: bytes,
    lines: range,
    separator: str,
    *,
    sample: list[list[str]],
    foot: list[list[str]],
    where: str,
) -> list[Column]:
    """Return as columns the whole lines at these positions, and then the rows of `foot`.

    `sample` holds the first rows. Raises `IrregularTextError` if a full parser is needed.
    """
    width = max(map(len, sample))
    varied = [_is_varied(_cells(sample, place)) for place in range(width)]

    def read(block: slice) -> list[_Numbered]:
        columns = zip(split_block(content[block], separator, width), varied, strict=True)
        return [(_packed(spans), ()) if bulky else _numbered(spans) for spans, bulky in columns]

    blocks = _blocks(content, lines)
    parts: list[list[_Numbered]] = []
    height = 0
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        while batch := list(islice(blocks, 4 * _MOST_THREADS)):
            for part in pool.map(read, batch):
                height += len(part[0][0])
                check_shape(where, height, max([width, *map(len, foot)]))
                parts.append(part)
        jobs = [
            pool.submit(
                _bulk_column if bulky else _column, [each[k] for each in parts], _cells(foot, k)
            )
            for k, bulky in enumerate(varied)
        ]
    blank = [(np.zeros(height, dtype=np.uint8), [""])]
    beyond = range(width, max(map(len, foot), default=0))
    return [job.result() for job in jobs] + [_column(blank, _cells(foot, k)) for k in beyond]


def _blocks(content: bytes, lines: range) -> Iterator[slice]:
    start = lines.start
    while start < lines.stop:
        stop = content.index(b"\n", min(start + BLOCK_BYTES, lines.stop - 1)) + 1
        if stop - start > BLOCK_BYTES + 2**20:
            raise IrregularTextError
        yield slice(start, stop)
        start = stop


def _numbered(spans: Spans) -> _Numbered:
    """Number the cells of a column with few distinct values, and list those values."""
    longest = int(spans.lengths.max())
    if longest <= 1:
        letters = spans.letters(0)
        least, most = int(letters.min()), int(letters.max())
        return letters - least, [chr(each).strip("\0") for each in range(least, most + 1)]
    if longest == 2:
        pairs = spans.letters(0) + spans.letters(1).astype(np.intp) * 256
        present = np.flatnonzero(np.bincount(pairs))
        numbers = np.zeros(present[-1] + 1, dtype=np.min_scalar_type(len(present)))
        numbers[present] = np.arange(len(present))
        codes, values = numbers.take(pairs), present.astype("<u2").view("S2").tolist()
    elif longest > _LONGEST_PACKED:
        codes, values = np.arange(len(spans.starts)), spans.cells()
    else:
        packed = spans.packed(longest)
        codes, examples = number_bytes(packed)
        values = packed[examples].tolist()
    return codes.astype(np.min_scalar_type(len(values))), [v.replace(b'""', b'"') for v in values]


def _packed(spans: Spans) -> Array:
    longest = int(spans.lengths.max())
    if longest > _LONGEST_PACKED:
        raise IrregularTextError
    values = spans.packed(longest)
    if b'"' in spans.block and (values.view(np.uint8) == ord('"')).any():
        return np.char.replace(values, b'""', b'"').astype(values.dtype)
    return values


def _column(parts: Sequence[_Numbered], foot: list[str]) -> Column:
    parts = [*parts, (np.arange(len(foot)), foot)]
    index: dict[str, int] = {}
    spellings = dict.fromkeys(chain.from_iterable(values for _, values in parts))
    places = {each: index.setdefault(to_text(each), len(index)) for each in spellings}
    known = [list(map(places.__getitem__, values)) for _, values in parts]
    kind = np.int8 if len(index) < 2**7 else np.int16 if len(index) < 2**15 else np.int32
    codes = [
        numbers.astype(kind) if new == list(range(len(new))) else np.array(new, kind).take(numbers)
        for (numbers, _), new in zip(parts, known, strict=True)
    ]
    return Column(np.concatenate(codes), list(index))


def _bulk_column(parts: Sequence[_Numbered], foot: list[str]) -> Column:
    # The start of a note below the table is enough, and spares widening the whole column.
    room = max(_NOTE_WIDTH, *(values.itemsize for values, _ in parts))
    last = [cell.encode()[: room if " " in cell else _LONGEST_PACKED] for cell in foot]
    width = max(1, -(-max(map(len, last), default=0) // 8)) * 8
    arrays = [*(values for values, _ in parts), np.array(last, dtype=f"S{width}")]
    return BulkColumn(np.concatenate(arrays))


def _cells(rows: list[list[str]], place: int) -> list[str]:
    return [row[place] if place < len(row) else "" for row in rows]


def _is_varied(sample: list[str]) -> bool:
    """Whether the column's first cells look like IDs or measurements, and not like categories."""
    filled = [cell for cell in sample if cell]
    distinct = len(set(filled))
    if distinct <= max(len(filled) / 5, 20) or max(map(len, filled)) > _LONGEST_PACKED / 2:
        return False
    # Dates that few rows have take far less room as codes.
    if len(filled) < 0.7 * len(sample) and all(map(_DAY.fullmatch, filled)):
        return False
    # Ages have many values too, but unlike the first of a run of IDs they are not in order.
    in_order = filled == sorted(filled, key=lambda cell: (len(cell), cell))
    return in_order or distinct > 0.6 * len(filled)

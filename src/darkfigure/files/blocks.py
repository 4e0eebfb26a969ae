"""Split a block of lines into cells with array operations, and no object for each cell.

`pandas.read_csv` is not used here. It either guesses types, so that ``007`` and ``1.000`` are no
longer what was written, or takes several times as long.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array

__all__ = ["IrregularTextError", "Spans", "split_block"]

_LINE_FEED, _RETURN, _QUOTE = b'\n\r"'
_PADDING = bytes(256)
_FIRST_BYTES = np.array([b"\xff" * count for count in range(9)], dtype="S8").view(np.uint64)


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

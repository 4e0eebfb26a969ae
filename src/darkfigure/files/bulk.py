"""Read a large text file with the parser of pandas, without an object for each cell.

Every column is parsed as bytes of a fixed width, so that pandas guesses no types: ``007`` and
``1.000`` stay as they are written.
"""

import io
import warnings

import numpy as np

from darkfigure.arrays import Array
from darkfigure.files.cells import to_text
from darkfigure.files.column import BulkColumn, Column, number_bytes

__all__ = ["read_in_bulk"]

_CHUNK_BYTES = 2**22
_MAX_WIDTH = 4096
_MAX_BULKY_WIDTH = 128
_NOTE_WIDTH = 32


class _TooNarrowError(Exception):
    """A cell filled the width that its column was parsed with, so it may be cut short."""


def read_in_bulk(
    content: bytes,
    separator: str,
    *,
    skip: int,
    height: int,
    sample: list[list[str]],
    foot: list[list[str]],
) -> list[Column] | None:
    """Return the `height` rows below the first `skip`, and then the rows of `foot`, as columns.

    `sample` holds the first of those rows. The result is None for a file that needs the careful
    reader: one with rows longer than its first ones, or with line ends inside cells.
    """
    import pandas as pd

    samples = [_cells(sample, place) for place in range(max(map(len, sample)))]
    widths = [(max(len(cell.encode()) for cell in cells) * 3 // 16 + 1) * 8 for cells in samples]
    while max(widths) <= _MAX_WIDTH:
        stores = [
            (_Bytes if _is_varied(cells) and width <= _MAX_BULKY_WIDTH else _Codes)(
                height + len(foot)
            )
            for cells, width in zip(samples, widths, strict=True)
        ]
        try:
            if _fill(stores, widths, content, separator, skip, height) != height:
                return None
        except _TooNarrowError as error:
            for place in error.args:
                widths[place] *= 4
        except (pd.errors.ParserError, pd.errors.ParserWarning, pd.errors.EmptyDataError):
            return None
        else:
            columns = [store.finish(_cells(foot, place)) for place, store in enumerate(stores)]
            for place in range(len(stores), max(map(len, foot), default=0)):
                columns.append(_Codes(height + len(foot), [""]).finish(_cells(foot, place)))
            return columns
    return None


class _Codes:
    """Collects a column with few distinct values."""

    def __init__(self, height: int, texts: list[str] | None = None) -> None:
        self._codes: Array = np.zeros(height, dtype=np.int8)
        self._index = {text: code for code, text in enumerate(texts or ())}

    def add(self, values: Array, rows: slice) -> None:
        words = values.view(np.uint64)
        if values.itemsize == 8 and not (words & ~np.array(b"\xff", "S8").view(np.uint64)).any():
            # Flags are single characters, which are their own numbers.
            numbers: Array = values.view(np.uint8)[::8].astype(np.intp)
            present = np.flatnonzero(np.bincount(numbers))
            known = np.zeros(256, dtype=np.int32)
            known[present] = self._known([bytes([each]).strip(b"\0") for each in present.tolist()])
        else:
            numbers, examples = number_bytes(values)
            known = self._known(values[examples].tolist())
        self._codes[rows] = known.astype(self._codes.dtype).take(numbers)

    def finish(self, foot: list[str]) -> Column:
        known = self._known(foot)
        self._codes[len(self._codes) - len(foot) :] = known
        return Column(self._codes, list(self._index))

    def _known(self, values: list[bytes] | list[str]) -> Array:
        codes = [self._index.setdefault(to_text(value), len(self._index)) for value in values]
        if len(self._index) > np.iinfo(self._codes.dtype).max:
            self._codes = self._codes.astype(np.int32)
        return np.array(codes, dtype=np.int32)


class _Bytes:
    """Collects a column with many distinct values, as bytes of the least width that holds them."""

    def __init__(self, height: int) -> None:
        self._values = np.zeros(height, dtype="S8")

    def add(self, values: Array, rows: slice) -> None:
        words = values.view(np.uint64).reshape(len(values), -1)
        needed = self._values.itemsize // 8
        while needed < words.shape[1] and words[:, needed].any():
            needed += 1
        if 8 * needed > self._values.itemsize:
            self._values = self._values.astype(f"S{8 * needed}")
        self._values[rows] = values

    def finish(self, foot: list[str]) -> Column:
        # The start of a note below the table is enough, and spares widening the whole column.
        room = max(self._values.itemsize, _NOTE_WIDTH)
        cells = [cell.encode()[: room if " " in cell else _MAX_BULKY_WIDTH] for cell in foot]
        if cells:
            rows = slice(len(self._values) - len(cells), None)
            self.add(np.array(cells, dtype=f"S{_MAX_BULKY_WIDTH}"), rows)
        return BulkColumn(self._values)


def _fill(
    stores: list[_Codes | _Bytes],
    widths: list[int],
    content: bytes,
    separator: str,
    skip: int,
    height: int,
) -> int:
    """Parse the rows into the stores, and return how many there were."""
    import pandas as pd

    done = 0
    with warnings.catch_warnings():
        warnings.simplefilter("error", pd.errors.ParserWarning)
        chunks = pd.read_csv(
            io.BytesIO(content),
            sep=r"\s+" if separator == " " else separator,
            header=None,
            names=range(len(widths)),
            index_col=False,
            skiprows=skip,
            nrows=height,
            dtype={place: f"S{width}" for place, width in enumerate(widths)},
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            chunksize=max(2000, _CHUNK_BYTES // sum(widths)),
        )
        for chunk in chunks:
            parts = [
                np.ascontiguousarray(chunk[place].to_numpy(), dtype=f"S{width}")
                for place, width in enumerate(widths)
            ]
            full = [place for place, values in enumerate(parts) if _fills_its_width(values)]
            if full:
                raise _TooNarrowError(*full)
            for store, values in zip(stores, parts, strict=True):
                store.add(values, slice(done, done + len(chunk)))
            done += len(chunk)
    return done


def _fills_its_width(values: Array) -> bool:
    return bool(values.view(np.uint8)[values.itemsize - 1 :: values.itemsize].max(initial=0))


def _cells(rows: list[list[str]], place: int) -> list[str]:
    return [row[place] if place < len(row) else "" for row in rows]


def _is_varied(sample: list[str]) -> bool:
    """Whether the column's first cells look like IDs or measurements, and not like categories."""
    filled = [cell for cell in sample if cell]
    distinct = len(set(filled))
    if distinct <= max(len(filled) / 5, 20):
        return False
    # Ages have many values too, but unlike the first of a run of IDs they are not in order.
    in_order = filled == sorted(filled, key=lambda cell: (len(cell), cell))
    return in_order or distinct > 0.6 * len(filled)
